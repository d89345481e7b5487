"""The game on a known network."""

from typing import Any, Self

from scipy import sparse

from stackopt.games import carried
from stackopt.games.game import PER_USER, Game
from stackopt.games.network import Network, as_ties
from stackopt.games.values import PerUser


class NetworkGame(Game):
    """Users on a known network. User i picks 0 <= x_i <= x_max_i to maximize

        a_i x_i - b_i x_i^2 + x_i sum_j g_ij x_j + r_i x_i - c_i x_i - q_i x_i^2.

    G is an array, a sparse matrix, a labelled DataFrame, a NetworkX graph or the result of
    `read_network`. An edge u -> v means that u listens to v: it is g_uv. Every other value is a
    number, a sequence in user order, or a mapping or Series matched by label.
    `nonnegative=False` drops x >= 0. Malformed input raises InputError.

    >>> game = NetworkGame([[0, 1], [1, 0]], a=[3, 0], b=1)
    >>> game.equilibrium(rewards=0).round(6)
    array([2., 1.])
    """

    network: Network

    def __init__(
        self,
        G: Any,
        a: PerUser,
        b: PerUser,
        c: PerUser = 0,
        q: PerUser = 0,
        x_max: PerUser = None,
        nonnegative: bool = True,
    ) -> None:
        network, ties = as_ties(G)
        self._set(network=network, _arguments={"G": network})
        self._describe_users(network.labels, ties, x_max, nonnegative, a=a, b=b, c=c, q=q)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. Under a new G, each user keeps their label and their values.

        A matrix of the same size is in the order of `labels`. A labelled G is matched by label, and if it has
        the same users, they stay in this game's order.
        """
        if "G" in changes:
            given = {name: changes[name] for name in PER_USER if name in changes}
            changes["G"] = network = carried.network_for(self.network, changes["G"], given)
            changes |= carried.values_for(self.network, network, self._kept(PER_USER, changes))
        return super().replace(**changes)

    @property
    def G(self) -> sparse.csr_array:
        return self.network.matrix

    def __repr__(self) -> str:
        ties = self.G.nnz if self.network.directed else self.G.nnz // 2
        kind = "directed" if self.network.directed else "undirected"
        return f"<NetworkGame: {len(self.labels):,} users, {ties:,} {kind} ties>"

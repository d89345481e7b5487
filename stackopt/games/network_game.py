"""The game on a known network."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from stackopt.errors import InputError
from stackopt.games import carried, values
from stackopt.games.game import PER_USER, Game
from stackopt.games.labels import Labels, find, name_users
from stackopt.games.network import Network, as_ties, weighted
from stackopt.games.values import PerUser
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import Ties


class NetworkGame(Game):
    """Users on a known network. User i picks 0 <= x_i <= x_max_i to maximize

        a_i x_i - b_i x_i^2 + x_i sum_j g_ij x_j + r_i x_i - c_i x_i - q_i x_i^2.

    G is an array, a sparse matrix, a labelled DataFrame, a NetworkX or igraph graph or the result of
    `read_network`. An edge u -> v means that u listens to v: it is g_uv. `weight` names the edges' attribute, or is
    False for ties of 1, and `spectral_radius` scales the ties to that radius of |G| / (2b + 2q). Every other value is a
    number, a sequence in user order, or a mapping or Series matched by label.
    `nonnegative=False` drops x >= 0. `congestion` is taken off g_ij for every two different users, whether
    or not they have a tie. `a_sd` is the deviation of a normal shock to a_i that only user i sees, and all then respond
    to the expected influence. Malformed input raises InputError.

    >>> game = NetworkGame([[0, 1], [1, 0]], a=[3, 0], b=1)
    >>> game.equilibrium(rewards=0).round(6)
    array([2., 1.])
    """

    network: Network
    congestion: float

    def __init__(
        self,
        G: Any,
        a: PerUser,
        b: PerUser,
        c: PerUser = 0,
        q: PerUser = 0,
        x_max: PerUser = None,
        nonnegative: bool = True,
        congestion: float = 0,
        a_sd: PerUser = 0,
        weight: str | bool | None = None,
        spectral_radius: float | None = None,
    ) -> None:
        network, ties = as_ties(weighted(G, weight))
        if spectral_radius is not None:
            # The radius is that of the ties alone, so that a change of congestion leaves them as they are.
            network, ties = as_ties(_at_radius(NetworkGame(network, a=0, b=b, q=q), spectral_radius))
        congestion = values.number(congestion, "congestion", at_least=0)
        # The last two have done their work, so `replace` applies them only if they are given again.
        arguments = {"G": network, "congestion": congestion, "weight": None, "spectral_radius": None}
        self._set(network=network, congestion=congestion, _arguments=arguments)
        ties = _congested(ties, congestion) if congestion and ties.size > 1 else ties
        self._describe_users(network.labels, ties, x_max, nonnegative, a=a, b=b, c=c, q=q, a_sd=a_sd)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. Under a new G, each user keeps their label and their values.

        A matrix of the same size is in the order of `labels`. A labelled G is matched by label, and if it has
        the same users, they stay in this game's order.
        """
        if "G" in changes:
            given = {name: changes[name] for name in PER_USER if name in changes}
            changes["G"] = network = carried.network_for(
                self.network, weighted(changes["G"], changes.pop("weight", None)), given
            )
            changes |= carried.values_for(self.network, network, self._kept(PER_USER, changes))
        return super().replace(**changes)

    @property
    def G(self) -> sparse.csr_array:
        """The ties, without any congestion. Entry (i, j) is how much user i listens to user j."""
        return self.network.matrix

    def __repr__(self) -> str:
        ties = self.G.nnz if self.network.directed else self.G.nnz // 2
        kind = "directed" if self.network.directed else "undirected"
        crowding = f", congestion {self.congestion:g}" if self.congestion else ""
        private = ", private values" * (self._users.spread is not None)
        return f"<NetworkGame: {len(self.labels):,} users, {ties:,} {kind} ties{crowding}{private}>"


def positions_in(game: Game, labels: Labels, title: str, other: str) -> Array:
    """Those of these labels, which must be all its users. `title` names the game, and `other` the labels' owner."""
    if game.labels == labels:
        return np.arange(len(labels))
    order = find(game.labels, labels)
    is_stranger = np.bincount(order[order >= 0], minlength=len(game.labels)) == 0
    if (order < 0).any():
        raise InputError(f"The {title} lacks {name_users(labels, order < 0)} of {other}. Give both the same users.")
    if is_stranger.any() or order.size != is_stranger.size:
        who = name_users(game.labels, is_stranger) if is_stranger.any() else "fewer users"
        raise InputError(f"The {title} has {who}, unlike {other}. Give both the same users.")
    return order


def in_order_of(labels: Labels, game: NetworkGame, title: str, other: str) -> NetworkGame:
    """The same game with these labels in this order."""
    if game.labels == labels:
        return game
    order = positions_in(game, labels, title, other)
    network = replace(game.network, matrix=game.G[order][:, order], labels=labels)
    per_user = {name: getattr(game, name)[order] for name in PER_USER}
    return NetworkGame(**{**game._arguments, "G": network, **per_user})


def _at_radius(game: NetworkGame, spectral_radius: float) -> Network:
    radius = values.number(spectral_radius, "spectral_radius", at_least=0)
    if radius and not game.spectral_radius:
        raise InputError("The ties form no cycle, so their spectral radius is 0 at any scale. Set a scale instead.")
    return game.network.scaled(radius and radius / game.spectral_radius)


def _congested(ties: Ties, congestion: float) -> Ties:
    """The same is taken off every entry, which has rank one, and is given back on the diagonal."""
    ones = np.ones((ties.size, 1))
    matrix = ties.matrix + congestion * sparse.eye_array(ties.size, format="csr")
    return Ties(matrix, -congestion * ones, ones, symmetric=ties.symmetric)

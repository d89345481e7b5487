"""How a small matrix of ties becomes a game of the template's kind."""

from collections.abc import Callable
from functools import partial

import numpy as np

from stackopt.errors import InputError
from stackopt.games.bayesian import BayesianGame
from stackopt.games.game import Game
from stackopt.games.network_game import NetworkGame
from stackopt.numerics.arrays import Array

# A function of the users' values, and for each of the game's users, the row whose values they have.
Built = tuple[Callable[..., Game], Array]


class OfNetwork:
    def __init__(self, game: NetworkGame) -> None:
        self._congestion, self.is_symmetric = game.congestion, not game.network.directed
        self.signs, self.strongest = np.unique(np.sign(game.G.data)), float(abs(game.G.data).max(initial=0))

    def radius(self, game: Game) -> float:
        return (game.replace(congestion=0) if self._congestion else game).spectral_radius

    def built(self, ties: Array) -> Built | None:
        return partial(NetworkGame, ties, congestion=self._congestion), np.arange(len(ties))


class OfTypes:
    """The degrees of the matrix's users give the distribution. They are independent if the template's are."""

    def __init__(self, game: BayesianGame) -> None:
        self._game, self._is_joint = game, game._arguments["joint"] is not None
        self.is_symmetric = bool((game.k == game.l).all())
        # Only who has a tie counts. A Bayesian game has a cycle through its mean, so no spectral radius rules one out.
        self.signs, self.strongest = np.ones(1), 1.0

    def radius(self, game: Game) -> float:
        return np.inf

    def built(self, ties: Array) -> Built | None:
        game, k, l = self._game, np.count_nonzero(ties, axis=1), np.count_nonzero(ties, axis=0)
        # A few users have few ties, so all get as many more as the template's least degree.
        k, l = (degrees + min(game.k.min(), game.l.min()) for degrees in (k, l))
        if k.max() > game.k.max() or l.max() > game.l.max():
            return None
        joint = np.zeros((k.max() + 1, l.max() + 1))
        np.add.at(joint, (k, l), 1 / k.size)
        given = (
            {"joint": joint} if self._is_joint else {"out_degree": joint.sum(axis=1), "in_degree": joint.sum(axis=0)}
        )
        types = np.argwhere(joint if self._is_joint else np.outer(*given.values()))
        owners = (2 * (types[:, :1] == k) + (types[:, 1:] == l)).argmax(axis=1)
        return partial(BayesianGame, game.gamma, **given), owners


def of(game: Game) -> OfNetwork | OfTypes:
    if isinstance(game, NetworkGame | BayesianGame):
        return OfNetwork(game) if isinstance(game, NetworkGame) else OfTypes(game)
    raise InputError(f"refute needs a NetworkGame or a BayesianGame in its template, not a {type(game).__name__}.")

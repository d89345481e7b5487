"""The keenness that explains observed participation."""

import numpy as np

from stackopt.errors import InputError
from stackopt.games import values
from stackopt.games.bayesian import BayesianGame
from stackopt.games.game import Game
from stackopt.games.labels import name_users
from stackopt.games.network_game import NetworkGame
from stackopt.games.users import Users
from stackopt.games.values import PerUser
from stackopt.numerics.arrays import Array

# Beyond so many deviations from a corner a shock moves no mean, and so many bisections find a root to its last digit.
_FARTHEST, _BISECTIONS = 40.0, 110


def calibrate(game: Game, participation: PerUser, rewards: PerUser = 0, idle_margin: PerUser = None) -> Game:
    """The same game with the `a` at which this participation is the equilibrium under these rewards.

    The data only bound the keenness of an idle or a capped user. So `idle_margin` must then say how far the reward of
    each is from waking them, or from letting them leave the cap. A user whose cap is 0 keeps the game's own `a`.
    Under `a_sd`, the participation is each user's mean.

    >>> game = NetworkGame([[0, 1], [1, 0]], a=0, b=1)
    >>> calibrate(game, participation=[2, 0], idle_margin=0.5).a
    array([ 4. , -2.5])
    """
    if not isinstance(game, NetworkGame | BayesianGame):
        raise InputError(f"calibrate needs a NetworkGame or a BayesianGame, not {type(game).__name__}.")
    users, labels = game._users, game.labels
    x, offered = values.per_user(participation, labels, "participation"), values.per_user(rewards, labels, "rewards")
    users.require_well_posed()
    for is_outside, text, fix in (
        (x < users.lower, "negative", "set nonnegative=False"),
        (x > users.cap, "over x_max", "raise x_max"),
    ):
        if is_outside.any():
            raise InputError(f"participation is {text} for {name_users(labels, is_outside)}. Mend the data, or {fix}.")
    side = users.movable * (1.0 * (x == users.cap) - (x == users.lower))
    if users.spread is not None and (is_impossible := (side != 0) & (users.spread > 0)).any():
        raise InputError(
            f"participation is 0 or x_max for {name_users(labels, is_impossible)}, but under a_sd it is a mean, which "
            "always lies between those. Give each user's mean, or set a_sd to 0 for them."
        )
    pull = users.diagonal * _wanted(users, x) + side * _margins(idle_margin, side != 0, game)
    return game.replace(a=np.where(users.movable, pull - users.ties @ x - offered + game.c, game.a))


def _margins(given: PerUser, is_open: Array, game: Game) -> Array:
    margins = np.full(is_open.size, np.inf)
    if given is not None:
        margins = values.per_user(given, game.labels, "idle_margin", may_be=np.inf, absent=np.inf)
    if (is_missing := is_open & np.isinf(margins)).any():
        raise InputError(
            f"The data only bound the keenness of {name_users(game.labels, is_missing)}, who took no part or reached "
            "x_max. Set idle_margin to how far the reward is from moving them, and try several values."
        )
    if (margins < 0).any():
        raise InputError(f"idle_margin is negative for {name_users(game.labels, margins < 0)}. It must be at least 0.")
    return np.where(is_open, margins, 0.0)


def _wanted(users: Users, x: Array) -> Array:
    """The best response before the shock and the corners. The mean rises with it."""
    if users.spread is None:
        return x
    low, high = x - _FARTHEST * users.spread, x + _FARTHEST * users.spread
    for _ in range(_BISECTIONS):
        is_under = users.response(middle := (low + high) / 2) < x
        low, high = np.where(is_under, middle, low), np.where(is_under, high, middle)
    return (low + high) / 2

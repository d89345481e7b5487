"""Several activities on the same users, as one game whose users are their accounts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.errors import IllPosedError, InputError
from stackopt.games import values
from stackopt.games.game import PER_USER, Game
from stackopt.games.labels import locate
from stackopt.games.network import Network
from stackopt.games.network_game import NetworkGame, positions_in
from stackopt.games.scenarios import Scenarios
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array

# The largest safe share of a substitution is found by so many bisections.
_BISECTIONS = 12


def combine(games: Mapping[str, Game], substitution: Any = 0) -> Game:
    """One game in which each user has an account for each activity, labelled (activity, user).

    `games` maps the activities' names to network games with the same users. A user loses `substitution` times x^A x^B
    for each two activities, so it is negative for complements. It is a number, or a symmetric matrix or DataFrame over
    the activities with a diagonal of 0. Wherever a label may stand, an activity's name stands for all its accounts.
    If some of the games are Scenarios, so is the result. Raises IllPosedError if the equilibrium may not be unique.

    >>> alone = NetworkGame([[0]], a=3, b=0.5)
    >>> game = combine({"maps": alone, "noise": alone}, substitution=0.5)
    >>> game.labels, game.equilibrium(rewards={"maps": 0.75, "noise": 0})
    ((('maps', 0), ('noise', 0)), array([3. , 1.5]))
    """
    if not isinstance(games, Mapping) or not games or not all(isinstance(name, str) for name in games):
        raise InputError('The activities must map names to games, as in {"A": game, "B": other}.')
    matrix = substitution_matrix(substitution, list(games))
    drawn = {name: game for name, game in games.items() if isinstance(game, Scenarios)}
    if not drawn:
        return _combined(games, matrix)
    (first_name, first), found = next(iter(drawn.items())), {}
    for name, game in drawn.items():
        if game.names != first.names or not np.array_equal(game.probabilities, first.probabilities):
            raise InputError(
                f"The activity {name!r} has other scenarios or probabilities than {first_name!r}. Give all the same."
            )
    for number, scenario in enumerate(first.names):
        try:
            found[scenario] = _combined({**games, **{name: one.games[number] for name, one in drawn.items()}}, matrix)
        except IllPosedError as error:
            raise IllPosedError(f"In scenario {scenario!r}: {error}") from None
    return first.replace(games=found)


def substitution_matrix(given: Any, names: list[str]) -> Array:
    count = len(names)
    if values.is_single(given):
        return values.number(given, "substitution") * (1 - np.eye(count))
    matrix = values.floats(given.to_numpy() if hasattr(given, "columns") else given, "substitution")
    if matrix.shape != (count, count) or not np.isfinite(matrix).all():
        raise InputError(f"substitution must be a number, or a matrix of {count} by {count} finite numbers.")
    if hasattr(given, "columns"):
        rows, columns = (np.argsort(locate(names, list(axis), "substitution")) for axis in (given.index, given.columns))
        matrix = matrix[np.ix_(rows, columns)]
    if matrix.diagonal().any():
        name = names[int(np.flatnonzero(matrix.diagonal())[0])]
        raise InputError(f"substitution is not 0 between {name!r} and itself. Put that effect in the game's b.")
    if (matrix != matrix.T).any():
        one, other = (names[index] for index in np.argwhere(matrix != matrix.T)[0])
        raise InputError(
            f"substitution has two values for {one!r} and {other!r}, but it is one loss. Make it symmetric."
        )
    return matrix


def _combined(given: Mapping[str, Game], substitution: Array) -> NetworkGame:
    games = {
        name: _checked(name, game, bool(own.any()))
        for (name, game), own in zip(given.items(), substitution, strict=True)
    }
    (first_name, first), listed = next(iter(games.items())), list(games.values())
    if other := next((name for name, game in games.items() if game.nonnegative != first.nonnegative), None):
        raise InputError(f"The activities {first_name!r} and {other!r} differ in `nonnegative`. Give all the same.")
    size = len(first.labels)
    # Row i of each has a 1 for that activity's account of the first game's user i.
    accounts = [
        sparse.eye_array(size, format="csr")[positions_in(game, first.labels, f"activity {name!r}", repr(first_name))]
        for name, game in games.items()
    ]
    owners = sparse.block_diag(accounts, format="csr")
    losses = owners.T @ sparse.kron(substitution, sparse.eye_array(size), format="csr") @ owners
    ties, labels = (
        _side_by_side([game.G for game in listed]),
        tuple((n, user) for n in games for user in games[n].labels),
    )
    is_directed, notices = any(game.network.directed for game in listed), (n for g in listed for n in g.network.notices)
    network = Network(
        ties - losses, labels, is_directed, tuple(dict.fromkeys(notices)), has_substitution=bool(substitution.any())
    )
    own: dict[str, Any] = {name: np.concatenate([getattr(game, name) for game in listed]) for name in PER_USER}
    game = NetworkGame(network, nonnegative=first.nonnegative, **own)
    if not game._users.is_well_posed:
        raise _too_strong(games, game._users, ties, losses)
    return game


def _side_by_side(matrices: list[sparse.csr_array]) -> sparse.csr_array:
    """As `sparse.block_diag`, which would sort every entry again."""
    size, total = matrices[0].shape[0], matrices[0].shape[0] * len(matrices)
    index = np.int32 if total < 2**31 else np.int64
    shifted = (
        sparse.csr_array((one.data, one.indices + index(number * size), one.indptr), (size, total))
        for number, one in enumerate(matrices)
    )
    return sparse.vstack(list(shifted), format="csr")


def _checked(name: str, game: Game, is_coupled: bool) -> NetworkGame:
    if not isinstance(game, NetworkGame):
        raise InputError(
            f"The activity {name!r} must be a NetworkGame or Scenarios of those, not {type(game).__name__}."
        )
    if game.congestion:
        raise InputError(
            f"The activity {name!r} has congestion, which in the combined game would reach across the activities. "
            "Write it into that game's G, or set congestion on the combined game if that is meant."
        )
    if is_coupled and game.a_sd.any():
        raise InputError(
            f"The activity {name!r} has private values, but a user would know the shocks of all their accounts, "
            "which a_sd cannot express. Draw Scenarios instead, or set its substitution to 0."
        )
    return game


def _too_strong(games: dict[str, NetworkGame], users: Users, ties: sparse.csr_array, losses: Any) -> IllPosedError:
    for name, game in games.items():
        try:
            game._users.require_well_posed()
        except IllPosedError as error:
            return IllPosedError(f"In the activity {name!r}: {error}")
    safe, unsafe = 0.0, 1.0
    for _ in range(_BISECTIONS):
        share = (safe + unsafe) / 2
        is_safe = NetworkGame(ties - share * losses, a=0, b=users.diagonal / 2)._users.is_well_posed
        safe, unsafe = (share, unsafe) if is_safe else (safe, share)
    digits = 10.0 ** (np.floor(np.log10(safe)) - 2) if safe else 1.0
    fix = f"Multiply it by {np.floor(safe / digits) * digits:.3g} or less" if safe else "Make it far smaller"
    return IllPosedError(
        "The substitution is too strong to show that the users have exactly one equilibrium, although each activity "
        f"alone has one. {fix}, weaken the ties, or raise b."
    )

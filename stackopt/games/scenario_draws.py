"""Seeded variations on one game, which lose some ties and have their values perturbed."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.errors import InputError, unknown
from stackopt.games import values
from stackopt.games.game import Game
from stackopt.games.labels import name_users
from stackopt.games.network import Network
from stackopt.games.network_game import NetworkGame
from stackopt.numerics.arrays import Array

# Each has a stream of its own, numbered by its place here, so that perturbing one leaves the other draws alone.
_PERTURBED = ("a", "b", "c", "q", "x_max")


def games(game: Game, count: int, keep: float, sd: Any, shared_sd: Any, seed: int) -> Iterator[Game]:
    count, seed = values.whole(count, "count", at_least=1), values.whole(seed, "seed")
    if (keep := values.number(keep, "keep", at_least=0)) > 1:
        raise InputError(f"keep is the probability that a tie is kept, so it must be at most 1, not {keep:g}.")
    if keep < 1 and not isinstance(game, NetworkGame):
        raise InputError("A Bayesian game has no single ties to drop. Leave keep at 1, and perturb its values.")
    if keep < 1 and isinstance(game, NetworkGame) and game.network.has_substitution:
        raise InputError("keep would drop the substitution too. Draw scenarios for each activity, and combine those.")
    own, shared = _deviations(game, sd, "sd"), _deviations(game, shared_sd, "shared_sd")
    if keep == 1 and not own and not shared:
        raise InputError('Every scenario would be the same. Set keep under 1, or give a deviation, as in sd={"a": 1}.')

    def variation(number: int) -> Game:
        changes: dict[str, Any] = {}
        for stream, name in enumerate(_PERTURBED):
            if name in own or name in shared:
                random = np.random.default_rng([seed, number, stream])
                shock = shared.get(name, 0.0) * random.normal() + own.get(name, 0.0) * random.normal(size=game.a.size)
                changes[name] = getattr(game, name) + shock
        if keep < 1 and isinstance(game, NetworkGame):
            changes["G"] = _thinned(game.network, keep, np.random.default_rng([seed, number, len(_PERTURBED)]))
        try:
            return game.replace(**changes)
        except InputError as error:
            raise InputError(
                f"Scenario {number} drew a value that no game allows, so lower the deviations. {error}"
            ) from None

    return map(variation, range(count))


def _deviations(game: Game, given: Any, argument: str) -> dict[str, Array]:
    if not isinstance(given, Mapping | None):
        raise InputError(f'{argument} must say which values it perturbs, as in {argument}={{"a": 0.5}}.')
    found = {}
    for name, value in (given or {}).items():
        if name not in _PERTURBED:
            raise unknown(f"value in {argument}", name, _PERTURBED)
        found[name] = deviations = values.per_user(value, game.labels, f"{argument} of {name}", absent=0)
        if (deviations < 0).any():
            who = name_users(game.labels, deviations < 0)
            raise InputError(f"{argument} of {name} is negative for {who}. A deviation must be at least 0.")
        if deviations.any() and np.isinf(getattr(game, name)).all():
            raise InputError(f"{argument} perturbs {name}, but the game has none. Set it first.")
    return found


def _thinned(network: Network, keep: float, random: np.random.Generator) -> Network:
    """An undirected tie is kept or dropped in both directions at once."""
    ties = network.matrix if network.directed else sparse.triu(network.matrix, format="csr")
    kept = sparse.csr_array((ties.data * (random.random(ties.nnz) < keep), ties.indices, ties.indptr), ties.shape)
    return replace(network, matrix=kept if network.directed else kept + kept.T)

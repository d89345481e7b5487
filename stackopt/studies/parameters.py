"""A problem's parameters by name, so that a study can change any of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stackopt.core import benefits
from stackopt.core.constraints import ENDS
from stackopt.errors import InputError, NotApplicableError, unknown
from stackopt.games import values
from stackopt.games.bayesian import BayesianGame
from stackopt.games.game import PER_USER
from stackopt.games.network_game import NetworkGame
from stackopt.numerics.arrays import Array, typical
from stackopt.problem import OF_LEADER, Problem

# A name may begin with the table that holds it in a model file.
_TABLES = ("users.", "leader.", "constraints.", "network.", "bayesian.", "rewards.")
_STEPPED = ("max_rewarded", "levels", "menu", "groups", "traits", "scheme", "nonnegative", "budget_on")
_OF_DEGREES = {"mean_degree": "mean", "degree_variance": "variance"}
_DEGREES = ("out_degree", "in_degree")


@dataclass(frozen=True)
class Parameter:
    name: str
    value: Array | float  # an array if it may differ by user
    unit: float  # a change of this size is a large one
    set_to: Callable[[Problem, Any], Problem]  # for this problem, or for one that is like it


def parameter(problem: Problem, name: Any) -> Parameter:
    if not isinstance(name, str):
        raise InputError(f'A parameter is named by text, such as "a" or "budget", not by {name!r}.')
    known = {**_of_limits(problem), **_of_leader(problem), **_of_game(problem)}
    short = name if name in known or not name.startswith(_TABLES) else name.partition(".")[2]
    if short in known:
        return known[short]()
    if short in _STEPPED:
        raise NotApplicableError(
            f"{short} changes only in steps, and has no slope. Solve at each value, as sweep does."
        )
    if short in ("budget", "min_total"):
        raise InputError(f"The problem has no {short}. Give it one first.")
    raise unknown("parameter", name, known)


def _of_game(problem: Problem) -> dict[str, Callable[[], Parameter]]:
    game, form = problem.game, problem._form

    def own(name: str, unit: Array | float) -> Callable[[], Parameter]:
        def set_to(given: Problem, value: Any) -> Problem:
            return given.replace(game=given.game.replace(**{name: value}))

        return lambda: Parameter(name, getattr(game, name), typical(np.atleast_1d(unit)), set_to)

    diagonal, reward = form.users.diagonal, form.units.reward
    known = dict(
        zip(PER_USER, map(own, PER_USER, (reward, diagonal, reward, diagonal, form.units.x, reward)), strict=True)
    )
    known["ties"] = lambda: Parameter("ties", 1.0, 1.0, _with_ties_scaled)
    if isinstance(game, NetworkGame):
        known["congestion"] = own("congestion", diagonal / diagonal.size)
    if isinstance(game, BayesianGame):
        known["gamma"] = own("gamma", diagonal / max(float(game.masses @ game.k), 1.0))
        densities = [game._arguments[side] for side in _DEGREES]
        for name, key in _OF_DEGREES.items():
            if all(isinstance(one, Mapping) for one in densities) and densities[0][key] == densities[1][key]:
                known[name] = _of_degrees(name, key, densities[0][key])
    return known


def _of_degrees(name: str, key: str, value: float) -> Callable[[], Parameter]:
    def set_to(given: Problem, new: float) -> Problem:
        changed = {side: {**given.game._arguments[side], key: new} for side in _DEGREES}
        return given.replace(game=given.game.replace(**changed))

    return lambda: Parameter(name, float(value), 1.0, set_to)


def _with_ties_scaled(problem: Problem, factor: float) -> Problem:
    game = problem.game
    if isinstance(game, NetworkGame):
        return problem.replace(game=game.replace(G=game.network.scaled(factor)))
    assert isinstance(game, BayesianGame)
    return problem.replace(game=game.replace(gamma=factor * game.gamma))


def _of_leader(problem: Problem) -> dict[str, Callable[[], Parameter]]:
    leader, units, size = problem.leader, problem._form.units, problem._form.users.total_mass
    weight, money = units.revenue / units.payment, leader.mu or 1.0

    def own(name: str, unit: float) -> Callable[[], Parameter]:
        def set_to(given: Problem, value: Any) -> Problem:
            # A mu of 0 is then meant, and needs no warning.
            return given.replace(leader=given.leader.replace(**{"mu": given.leader.mu, name: value}))

        value = getattr(leader, name)
        return lambda: Parameter(
            name, values.per_user(value, problem.game.labels, name) if name in OF_LEADER else value, unit, set_to
        )

    def of_benefit(index: int, name: str) -> Callable[[], Parameter]:
        def set_to(given: Problem, value: float) -> Problem:
            listed = [one.replace(weight=value) if k == index else one for k, one in enumerate(given.leader.benefits)]
            return given.replace(leader=given.leader.replace(benefits=listed))

        return lambda: Parameter(
            name, leader.benefits[index].weight, leader.benefits[index].weight or units.revenue, set_to
        )

    s = weight * typical(units.reward) / money
    sizes = {"mu": money, "s": s, "t": s / typical(units.x), "payment_weight": weight, "welfare_weight": weight}
    known = {name: own(name, unit) for name, unit in (sizes | {"fixed_cost": units.revenue / size}).items()}
    return known | {name: of_benefit(index, name) for index, name in enumerate(benefits.names(leader.benefits))}


def _of_limits(problem: Problem) -> dict[str, Callable[[], Parameter]]:
    form, labels = problem._form, problem.game.labels

    def own(name: str, value: Array | float, unit: Array) -> Callable[[], Parameter]:
        return lambda: Parameter(name, value, typical(unit), lambda given, new: given.replace(**{name: new}))

    def of_constraint(index: int, name: str, unit: Array) -> Callable[[], Parameter]:
        """Its value is the amount by which both of its ends are raised."""

        def set_to(given: Problem, shift: Any) -> Problem:
            listed, ends = list(given.constraints), {}
            for side, unlimited in ENDS.items():
                if (end := getattr(listed[index], side)) is not None:
                    is_single = values.is_single(end)
                    ends[side] = shift + (
                        end if is_single else values.limit_per_user(end, given.game.labels, side, unlimited)
                    )
            listed[index] = listed[index].replace(**ends)
            return given.replace(constraints=listed)

        is_each = problem.constraints[index].over == "each"
        return lambda: Parameter(name, np.zeros(len(labels)) if is_each else 0.0, typical(unit), set_to)

    known = {name: own(name, getattr(form, name), form.units.reward) for name in ("r_min", "r_max")}
    for limit in form.limits[: len(form.limits) - len(problem.constraints)]:
        known[limit.name] = own(limit.name, getattr(problem, limit.name), form.units.of(limit))
    for index, limit in enumerate(form.limits[len(form.limits) - len(problem.constraints) :]):
        known[limit.name] = of_constraint(index, limit.name, form.units.of(limit))
    return known

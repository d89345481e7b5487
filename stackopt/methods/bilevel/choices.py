"""The scheme's choices in the Pyomo model, on one reward for each group. None of them needs a big M.

menu     r = the sum of each entry times its binary, of which one is 1
levels   r - level = distance for each level, where a mark excludes a distance, and the marks add up to 1
traits   r = basis z
unpaid   a mark excludes a reward; enough are marked for max_rewarded, and each saves its fixed cost
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackopt.core import menus
from stackopt.core.form import Form
from stackopt.numerics.arrays import Array, typical

Pair = tuple[Any, Any]


def add(form: Form, model: Any, rewards: list[Any]) -> list[Pair]:
    """Returns the complementary pairs."""
    model.stackopt_scheme = block = pyo.Block()
    block.rows, groups = pyo.ConstraintList(), range(len(rewards))
    block.takes = pyo.Var(groups, range(0 if form.menu is None else form.menu.size), within=pyo.Binary)
    block.levels = pyo.Var(range(form.levels or 0))
    block.marks, block.distances = (
        pyo.Var(groups, range(form.levels or 0), bounds=(0, 1)),
        pyo.Var(groups, range(form.levels or 0)),
    )
    block.coordinates = pyo.Var(range(0 if form.traits is None else form.traits.basis.shape[1]))
    for group, reward in enumerate(rewards):
        if form.menu is not None:
            block.rows.add(sum(block.takes[group, :]) == 1)
            block.rows.add(reward == sum(entry * block.takes[group, k] for k, entry in enumerate(form.menu.tolist())))
        if form.levels is not None:
            block.rows.add(sum(block.marks[group, :]) == 1)
            for k, level in block.levels.items():
                block.rows.add(reward - level == block.distances[group, k])
        if form.traits is not None:
            block.rows.add(
                reward == sum(c * block.coordinates[k] for k, c in enumerate(form.traits.basis[group].tolist()))
            )
    for lower, higher in pairwise(block.levels.values()):
        block.rows.add(lower <= higher)
    model.unpaid = pyo.Var(groups if form.chooses_paid else (), bounds=(0, 1))
    if form.max_rewarded is not None:
        unpaid = sum(mass * mark for mass, mark in zip(form.scheme.masses.tolist(), model.unpaid.values(), strict=True))
        model.count = pyo.Constraint(expr=unpaid >= form.users.total_mass - form.max_rewarded)
    return [
        *zip(rewards, model.unpaid.values(), strict=False),
        *zip(block.distances.values(), block.marks.values(), strict=True),
    ]


def fixed_costs(form: Form, model: Any) -> Any:
    costs = form.scheme.totals(form.fixed_cost * np.ones(form.users.size)).tolist()
    return sum(cost * (1 - mark) for cost, mark in zip(costs, model.unpaid.values(), strict=False) if cost)


def units(form: Form, model: Any) -> dict[int, float]:
    """Those of its variables, by id."""
    block, usual = model.stackopt_scheme, typical(form.units.reward)
    own = form.units.shared_reward[form.scheme.first_members].tolist()
    known = {id(mark): 1.0 for mark in (*model.unpaid.values(), *block.marks.values())}
    known |= {id(variable): usual for variable in (*block.levels.values(), *block.coordinates.values())}
    return known | {id(distance): own[group] for (group, _), distance in block.distances.items()}


def values_at(form: Form, model: Any, rewards: Array) -> list[tuple[Any, Array]]:
    """Each of its variables, with the values that go with every user's reward."""
    block, distinct = model.stackopt_scheme, rewards[form.scheme.first_members]
    found = [(model.unpaid, (distinct == 0)[: len(model.unpaid)])]
    if form.menu is not None:
        found.append((block.takes, _nearest(distinct[:, None] - form.menu)))
    if form.levels is not None:
        levels = menus.typical_levels(rewards, form.levels, *form.scheme.range)
        levels = np.pad(levels, (0, form.levels - levels.size), "edge")
        distances = distinct[:, None] - levels
        found += [(block.levels, levels), (block.distances, distances.ravel()), (block.marks, _nearest(distances))]
    if form.traits is not None:
        found.append((block.coordinates, form.traits.coordinates(rewards)))
    return found


def exact(form: Form, model: Any, rewards: Array) -> Array:
    """The groups' rewards without a solver's rounding: equal to their levels, and 0 where they are marked unpaid."""

    def held(variable: Any) -> Array:
        return np.array([entry.value or 0.0 for entry in variable.values()], float)

    is_unpaid = np.zeros(rewards.size, bool)
    if form.chooses_paid:
        is_unpaid = abs(rewards) < form.units.reward[form.scheme.first_members] * held(model.unpaid)
    if form.levels is not None:
        levels = held(model.stackopt_scheme.levels)
        taken = abs(rewards[:, None] - levels).argmin(axis=1)
        low, high = (ends[form.scheme.first_members] for ends in form.scheme.range)
        for level in np.unique(taken):
            takers = taken == level
            rewards[takers] = (
                0.0 if is_unpaid[takers].any() else min(max(levels[level], low[takers].max()), high[takers].min())
            )
    return np.where(is_unpaid, 0.0, rewards)


def _nearest(distances: Array) -> Array:
    """A mark for each entry, which is 1 for the nearest of its row."""
    return (abs(distances).argmin(axis=1)[:, None] == np.arange(distances.shape[1])).ravel()

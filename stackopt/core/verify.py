"""The verifier: what given rewards really earn, and which limits they break.

It works from the raw definitions and never uses the substitution that the methods rely on.
"""

import math
from dataclasses import dataclass

import numpy as np

from stackopt.core.constraints import Rows
from stackopt.core.form import BUDGETS, Form
from stackopt.games import equilibrium
from stackopt.games.labels import name_users
from stackopt.numerics.arrays import Array, typical

# How far, relative to its size, a method's answer may break a limit.
FEASIBILITY = 1e-7
# A level nearer to 0 than this share of its unit is measured against that share instead.
UNIT_SHARE = 1e-2
# Where terms cancel, a level is measured against at least this share of their magnitudes.
TERMS_SHARE = 1e-3


@dataclass(frozen=True)
class Breach:
    size: float  # relative to the size of the limit
    text: str


@dataclass(frozen=True)
class Outcome:
    rewards: Array
    state: equilibrium.Equilibrium
    objective: float
    payment: float
    breaches: tuple[Breach, ...]

    @property
    def violation(self) -> float:
        return max((breach.size for breach in self.breaches), default=0.0)

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBILITY

    def broken(self, tol: float = FEASIBILITY) -> tuple[str, ...]:
        return tuple(breach.text for breach in self.breaches if breach.size > tol)


def verify(form: Form, rewards: Array, guess: Array | None = None) -> Outcome:
    """Find the users' response to the rewards, and check every limit. A guess at x only saves time."""
    return outcome_at(form, rewards, equilibrium.solve(form.users, rewards, guess))


def outcome_at(form: Form, rewards: Array, state: equilibrium.Equilibrium) -> Outcome:
    payment = form.users.inner(rewards, state.x)
    objective = form.revenue(state.x, payment)
    if form.welfare_weight:
        objective += form.welfare_weight * form.users.total(form.users.utilities(state.x, rewards, state.influence))
    return Outcome(rewards, state, objective + 0.0, payment + 0.0, breaches(form, rewards, state.x, payment))


def breaches(form: Form, rewards: Array, x: Array, payment: float) -> tuple[Breach, ...]:
    """Every limit that an equilibrium breaks, however slightly."""
    found = [
        *_reward_breaches(form, rewards),
        _budget_breach(form, rewards, x, payment),
        *(_row_breach(form, rows, rewards, x) for rows in form.rows),
    ]
    return tuple(breach for breach in found if breach)


def _reward_breaches(form: Form, rewards: Array) -> list[Breach]:
    labels, found = form.users.labels, []
    excesses = []
    if form.has_floor.any():
        excesses.append((form.r_min - rewards, "the reward is under r_min"))
    if form.has_ceiling.any():
        excesses.append((rewards - form.r_max, "the reward is over r_max"))
    if form.groups is not None:
        excesses.append((rewards - form.group_extreme(rewards, np.minimum), "the scheme's common reward is exceeded"))
    for excess, text in excesses:
        if excess.max() > 0:
            relative = excess / np.maximum(abs(rewards), np.minimum(form.units.reward, typical(form.units.reward)))
            who = name_users(labels, relative > min(FEASIBILITY, relative.max() / 2))
            found.append(Breach(float(relative.max()), f"{text} for {who}, by up to {excess.max():.6g}"))
    if form.max_rewarded is not None:
        paid = form.users.total(rewards != 0)
        if paid > form.max_rewarded * (1 + 1e-12):
            found.append(Breach(1.0, f"{paid:g} users are rewarded, over max_rewarded = {form.max_rewarded:g}"))
    return found


def budget_room(form: Form, rewards: Array, x: Array, payment: float) -> float:
    """What is left of the budget, relative to its size."""
    budget, spent, users = form.any_budget, form.spent(rewards, payment), form.users
    assert budget is not None
    if form.budget_on == "squared_rewards":
        # In roots, which are in the units of a reward.
        length, allowed = math.sqrt(spent), math.copysign(math.sqrt(abs(budget)), budget)
        return (allowed - length) / max(abs(allowed), length, UNIT_SHARE * math.sqrt(form.units.spent))
    terms = users.inner(abs(rewards), abs(x)) if form.budget_on == "payment" else users.total(abs(rewards))
    return (budget - spent) / max(abs(budget), terms, UNIT_SHARE * form.units.spent)


def row_room(form: Form, rows: Rows, rewards: Array, x: Array) -> tuple[Array, Array]:
    """How far each row is above its lower limit and under its upper, relative to its size."""
    levels, magnitudes = _row_levels(rows, rewards, x), rows.magnitudes(x, rewards)
    if rows.floating:
        magnitudes = magnitudes + magnitudes[levels.argmin()]
    size = np.maximum(np.maximum(abs(levels), TERMS_SHARE * magnitudes), UNIT_SHARE * form.units.of_rows(rows))
    return (levels - rows.lower) / size, (rows.upper - levels) / size


def _row_levels(rows: Rows, rewards: Array, x: Array) -> Array:
    levels = rows.levels(x, rewards)
    return levels - levels.min() if rows.floating else levels


def _budget_breach(form: Form, rewards: Array, x: Array, payment: float) -> Breach | None:
    budget = form.any_budget
    if budget is None or (spent := form.spent(rewards, payment)) <= budget:
        return None
    text = f"{BUDGETS[form.budget_on]} {spent:.8g} is over the budget {budget:.8g}"
    return Breach(-budget_room(form, rewards, x, payment), text)


def _row_breach(form: Form, rows: Rows, rewards: Array, x: Array) -> Breach | None:
    excess = -np.minimum(*row_room(form, rows, rewards, x))
    worst = int(excess.argmax())
    if excess[worst] <= 0:
        return None
    level = _row_levels(rows, rewards, x)[worst]
    side = f"under {rows.lower:.8g}" if level < rows.lower else f"over {rows.upper:.8g}"
    who = "" if rows.members is None or rows.floating else f" for user {form.users.labels[rows.members[worst]]!r}"
    return Breach(float(excess[worst]), f"{rows.name} is not met{who}: {level:.8g} is {side}")

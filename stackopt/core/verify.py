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
from stackopt.numerics.arrays import Array, clip, typical

# How far, relative to its size, a method's answer may break a limit.
FEASIBILITY = 1e-7
# A level nearer to 0 than this share of its unit is measured against that share instead.
UNIT_SHARE = 1e-2
# Where terms cancel, a level is measured against at least this share of their magnitudes.
TERMS_SHARE = 1e-3
_NEGLIGIBLE_PARTICIPATION = 1e-6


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
        _offer_breach(form, rewards, payment),
        *(_row_breach(form, rows, rewards, x) for rows in form.rows),
    ]
    return tuple(breach for breach in found if breach)


def tidy(form: Form, outcome: Outcome, exact_corners: bool) -> Outcome:
    """Settle the rewards that the optimum leaves open, and verify again.

    An idle user gets the allowed reward nearest 0, and a capped user the least that keeps them capped.
    """
    users, rewards, x = form.users, outcome.rewards, outcome.state.x
    if not users.has_corners:
        return outcome
    # Interior-point solvers stop just short of a corner, so first try counting "nearly" as "there".
    for margin in (0.0,) if exact_corners else (_NEGLIGIBLE_PARTICIPATION * form.units.x, 0.0):
        idle = form.group_extreme((x <= users.lower + margin) & ~form.in_reward_rows, np.minimum)
        capped = form.group_extreme((x >= users.cap) & ~form.in_reward_rows & (rewards != 0), np.minimum)
        guess = np.where(idle, 0.0, x)
        exact = np.array_equal(guess, x)
        threshold = users.diagonal * x - outcome.state.influence - users.alpha if exact else users.threshold(guess)
        # A cap of 0 keeps a user idle at any reward.
        lowest = form.group_extreme(np.where(users.cap > 0, threshold, 0.0), np.minimum)
        wanted = np.where(capped, form.group_extreme(threshold, np.maximum), rewards)
        wanted = clip(np.where(idle, np.minimum(lowest, 0.0), wanted), *form.reward_range)
        if np.array_equal(wanted, rewards):
            return outcome
        tidied = verify(form, wanted, guess)
        loss = (outcome.objective - tidied.objective) / form.gap_scale(outcome.objective)
        if tidied.feasible and loss <= 1e-9:
            return tidied
    return outcome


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


def _budget_breach(form: Form, rewards: Array, x: Array, payment: float) -> Breach | None:
    if form.budget is None or payment <= form.budget:
        return None
    size = max(abs(form.budget), form.users.inner(abs(rewards), abs(x)), UNIT_SHARE * form.units.payment)
    return Breach((payment - form.budget) / size, f"the payment {payment:.8g} is over the budget {form.budget:.8g}")


def _offer_breach(form: Form, rewards: Array, payment: float) -> Breach | None:
    budget = form.offer_budget
    if budget is None or (spent := form.spent(rewards, payment)) <= budget:
        return None
    if form.budget_on == "rewards":
        excess = (spent - budget) / max(abs(budget), form.users.total(abs(rewards)), UNIT_SHARE * form.units.spent)
    else:
        # In roots, which are in the units of a reward.
        length, allowed = math.sqrt(spent), math.copysign(math.sqrt(abs(budget)), budget)
        excess = (length - allowed) / max(abs(allowed), length, UNIT_SHARE * math.sqrt(form.units.spent))
    return Breach(excess, f"{BUDGETS[form.budget_on]} {spent:.8g} is over the budget {budget:.8g}")


def _row_breach(form: Form, rows: Rows, rewards: Array, x: Array) -> Breach | None:
    levels = rows.levels(x, rewards)
    magnitudes = rows.magnitudes(x, rewards)
    if rows.floating:
        levels, magnitudes = levels - levels.min(), magnitudes + magnitudes[levels.argmin()]
    size = np.maximum(np.maximum(abs(levels), TERMS_SHARE * magnitudes), UNIT_SHARE * form.units.of_rows(rows))
    excess = np.maximum(rows.lower - levels, levels - rows.upper) / size
    worst = int(excess.argmax())
    if excess[worst] <= 0:
        return None
    side = f"under {rows.lower:.8g}" if levels[worst] < rows.lower else f"over {rows.upper:.8g}"
    who = "" if rows.members is None or rows.floating else f" for user {form.users.labels[rows.members[worst]]!r}"
    return Breach(float(excess[worst]), f"{rows.name} is not met{who}: {levels[worst]:.8g} is {side}")

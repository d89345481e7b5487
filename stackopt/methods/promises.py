"""What each solver can do for a problem, and why it can do no more. Nothing here loads a solver.

A test holds the table in docs/methods.md to these functions, and the solvers to the table.
"""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from stackopt.core.limit import Limit
from stackopt.core.relaxation import Relaxation
from stackopt.core.terms import is_zero
from stackopt.methods.shared import surcharge
from stackopt.methods.shared.line import LARGEST_SPREAD, can_follow

# The formula takes one linear solve for each group.
_MOST_FORMULA_GROUPS = 200
# Each step of the search for prices solves a dense problem in this many at most.
MOST_PRICED = 200
NO_PEAK = "The formula has no maximum to find, because the objective is not strictly concave."
_LINEAR = "native needs a payment weight, a budget or t above 0 for every user."


class Level(StrEnum):
    NO = "no"
    CHECKED = "only checked"  # it leaves a limit out, and fails if its answer breaks it
    LOCAL = "local"
    BOUND = "bound"  # a verified answer and an upper bound, which may not meet
    INTERVALS = "by intervals"  # the same, but they usually meet
    OPTIMAL = "optimal"


@dataclass(frozen=True)
class Promise:
    level: Level
    refusal: str = ""


def no(refusal: str) -> Promise:
    return Promise(Level.NO, refusal)


def closed_form(problem: Relaxation) -> Promise:
    form = problem.form
    if form.benefits:
        return no("There is no formula for a benefit that is not linear.")
    if form.choice not in ("", "max_rewarded") or not is_zero(form.fixed_cost):
        return no("There is no formula for a menu, for levels or for a fixed cost.")
    if not form.scheme.is_shared and problem.minorant(form.payment_weight) is None:
        return no(NO_PEAK)
    if form.groups is not None and form.scheme.count > _MOST_FORMULA_GROUPS:
        return no(f"The formula takes up to {_MOST_FORMULA_GROUPS} groups, not {form.scheme.count:,}.")
    if form.limits or form.max_rewarded is not None or form.has_floor.any() or form.has_ceiling.any():
        return Promise(Level.CHECKED)
    return Promise(Level.LOCAL if form.scheme.is_shared and form.users.has_corners else Level.OPTIMAL)


def certain_only(problem: Relaxation) -> Promise:
    return no(f"It cannot express {'scenarios' if problem.form.has_scenarios else 'private values'}.")


def uncertain(problem: Relaxation) -> Promise:
    return Promise(Level.BOUND)


def smoothed_kkt(problem: Relaxation) -> Promise:
    if problem.form.choice:
        return no(f"Under uncertainty kkt cannot make the choice that {problem.form.choice} asks for.")
    return Promise(Level.LOCAL)


def scenario_branching(problem: Relaxation) -> Promise:
    if problem.form.users.spread is not None:
        return no("global cannot express private values, since SCIP has no normal distribution.")
    return Promise(Level.OPTIMAL)


def unpaid(problem: Relaxation) -> Promise:
    return Promise(Level.OPTIMAL)


def uniform(problem: Relaxation) -> Promise:
    for limit in problem.form.limits:
        if limit.is_spread and limit.is_linear and not can_follow(limit):
            return no(f"native takes a spread over at most {LARGEST_SPREAD} users.")
        if not can_follow(limit) or limit.game is not None:
            return no(f"native cannot follow the constraint {limit.name!r} as one reward for all moves.")
    return Promise(Level.OPTIMAL)


def planner(problem: Relaxation) -> Promise:
    form = problem.form
    if form.budget is not None and form.groups is not None:
        return no("native takes no shared rewards with welfare, caps and a budget on the payment.")
    if form.budget is not None:
        return per_user(Relaxation(surcharge.charged(form)))
    is_squared = form.offer_budget is not None and form.budget_on == "squared_rewards"
    is_strict = problem.minorant(form.payment_weight) is not None
    if form.groups is None and is_strict and problem.is_exact and not is_squared:
        return per_user(problem)
    if form.constraints:
        return Promise(Level.CHECKED)
    is_ball = is_squared and np.isinf(form.scheme.range).all() and not problem.disjunction
    return Promise(Level.OPTIMAL if is_ball else Level.BOUND)


def groups(problem: Relaxation) -> Promise:
    # Its climb takes a limit on each user by the worst row, which is too rough for a curved one.
    is_smooth = all(limit.is_linear or (limit.is_sum and limit.game is None) for limit in problem.form.limits)
    return Promise(Level.BOUND if is_smooth else Level.CHECKED)


def choices(problem: Relaxation) -> Promise:
    return Promise(Level.BOUND)


def per_user(problem: Relaxation) -> Promise:
    form, unpriced = problem.form, _unpriced(problem)
    if problem.needs_intervals:
        is_imposed = len(unpriced) <= 1 and all(limit.is_reward_spread for limit in unpriced)
        return no(_LINEAR) if form.is_linear else Promise(Level.INTERVALS if is_imposed else Level.CHECKED)
    if problem.strictly_concave_price is None:
        return no("native needs a strictly concave objective.")
    if problem.disjunction or any(limit.is_spread or not limit.is_linear for limit in form.constraints):
        return Promise(Level.CHECKED)
    return Promise(Level.OPTIMAL if problem.is_exact else Level.BOUND)


def variants(problem: Relaxation) -> Promise:
    return Promise(Level.OPTIMAL if problem.is_exact and problem.strictly_concave_price is not None else Level.BOUND)


def _unpriced(problem: Relaxation) -> list[Limit]:
    """The limits that the search for prices leaves out."""
    limits = problem.form.limits
    is_crowded = sum(limit.count for limit in limits if not limit.is_spread) > MOST_PRICED
    return [limit for limit in limits if not limit.can_be_priced() or (is_crowded and limit.count > 1)]


def qp(problem: Relaxation) -> Promise:
    form = problem.form
    if form.choice:
        return no(f"qp needs a convex problem, but {problem.disjunction}.")
    if curved := [limit.name for limit in form.constraints if not problem.is_convex(limit)]:
        return no(f"qp cannot express the constraint {curved[0]!r}, which is not convex.")
    if not problem.is_concave(form.payment_weight) and problem.strictly_concave_price is None:
        ties = "these ties make" if form.has_one_weight else "these ties and weights make"
        cause = "welfare makes" if form.welfare_weight else ties
        return no(f"qp needs a concave objective, and {cause} it indefinite.")
    return Promise(Level.OPTIMAL if problem.is_exact else Level.BOUND)


def kkt(problem: Relaxation) -> Promise:
    if problem.form.menu is not None:
        return no("kkt cannot choose from a menu, since Ipopt takes no whole numbers.")
    return Promise(Level.LOCAL)


def branching(problem: Relaxation) -> Promise:
    return Promise(Level.OPTIMAL)

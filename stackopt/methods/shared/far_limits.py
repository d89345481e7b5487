"""Limits far beyond the size of the problem, such as x_max=1e20 for "no cap".

Numbers that large ruin any solver's arithmetic, so a method first sees the problem without them.
Leaving out a reward bound, the budget or a row only adds feasible points, so the method's bound
holds. Leaving out a cap also removes points, those at which a user is held back by it: these are
shown to earn less. If a far limit turns out to bind, the units are enlarged until it is near.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.verify import breaches
from stackopt.errors import InfeasibleError, UnboundedError
from stackopt.methods.interface import Answer
from stackopt.methods.shared.reach import largest_participation
from stackopt.methods.shared.relaxation import Relaxation
from stackopt.numerics.arrays import Array

# A limit is far when it is this many units away, on the side where it allows more.
FAR = 1e3


@dataclass(frozen=True)
class _Near:
    form: Form  # without the far limits
    kept_rows: list[int]
    distance: float  # by how much participation could grow before it meets one of them; infinite if there is none


def far_caps(form: Form) -> Array:
    return form.users.has_cap & (form.users.cap > FAR * form.units.x)


def enlarged(form: Form, factor: float) -> Form:
    return replace(form, least_units=factor * form.units.x)


def solve(form: Form, method: Callable[[Form], Answer], tol: float) -> Answer:
    near = _without_far_limits(form)
    if near.distance == math.inf:
        return method(form)
    try:
        answer = _solve_near(form, near, method)
    except UnboundedError:
        return _solve_enlarged(form, near.distance, method, tol)
    if _reaches_far_limit(form, near, answer):
        return _solve_enlarged(form, near.distance, method, tol)
    return _with_all_prices(form, near, answer)


def _without_far_limits(form: Form) -> _Near:
    users, units, distances = form.users, form.units, [math.inf]

    def kept(limit: Array, unit: Array | float) -> Array:
        """An upper limit, made infinite where it is far."""
        if not np.isfinite(limit).any():
            return limit
        far = np.isfinite(limit) & (limit > FAR * unit)
        distances.append(float(np.where(far, limit / unit, np.inf).min()))
        return np.where(far, np.inf, limit)

    cap, r_max, r_min = kept(users.cap, units.x), kept(form.r_max, units.reward), -kept(-form.r_min, units.reward)
    budget = form.any_budget
    if budget is not None and budget > FAR * units.spent:
        # A payment or a sum of squares grows with the square of participation.
        distances.append((budget / units.spent) ** (1.0 if form.budget_on == "rewards" else 0.5))
        budget = None
    rows = {}
    for index, given in enumerate(form.rows):
        upper, negated_lower = kept(np.array([given.upper, -given.lower]), float(units.of_rows(given).max())).tolist()
        if upper < math.inf or (negated_lower < math.inf and not given.floating):
            rows[index] = replace(given, lower=-negated_lower, upper=upper)
    if min(distances) == math.inf:
        return _Near(form, [], math.inf)
    users = users if np.array_equal(cap, users.cap) else users.with_caps(cap)
    near = replace(form, users=users, r_min=r_min, r_max=r_max, rows=tuple(rows.values())).with_budget(budget)
    return _Near(near, list(rows), min(distances))


def _solve_near(form: Form, near: _Near, method: Callable[[Form], Answer]) -> Answer:
    """Leave out the far caps too, unless a point at one of them might be the best."""
    capped = replace(near.form, users=form.users)
    # Other users are never paid more than holds them at the cap, so their caps take no point away.
    held_back = far_caps(form) & Relaxation(capped).needs_nu
    try:
        answer = method(near.form)
    except InfeasibleError:
        if not _may_reach_a_cap(capped, held_back):
            raise
        return method(capped)
    if answer.upper_bound is None or _most_at_a_cap(capped, held_back) <= answer.upper_bound:
        return answer
    return method(capped) if _may_reach_a_cap(capped, held_back) else answer


def _may_reach_a_cap(form: Form, chosen: Array) -> bool:
    """False if the reward bounds or the budget keep every chosen user under their cap."""
    chosen = chosen & (largest_participation(form) >= form.users.cap)
    if form.budget is None or not chosen.any():
        return bool(chosen.any())
    savings = replace(form, budget=None).aiming_at(np.zeros(form.users.size), payment_weight=1.0)
    return _most_at_a_cap(savings, chosen) >= -form.budget


def _reaches_far_limit(form: Form, near: _Near, answer: Answer) -> bool:
    x, rewards = answer.participation, answer.rewards
    if x is None:
        return False
    payment = form.users.inner(rewards, x)
    with_far, without = (
        max((breach.size for breach in breaches(limits, rewards, x, payment)), default=0.0)
        for limits in (form, near.form)
    )
    return with_far > 2 * without + 1e-9 or bool((far_caps(form) & (x > form.users.cap)).any())


def _most_at_a_cap(form: Form, chosen: Array) -> float:
    """A bound on revenue where any chosen user is at their cap.

    With the budget priced, revenue is at most the sum of pull_i x_i - minorant_i x_i^2 / 2.
    """
    if not chosen.any():
        return -math.inf
    users, price = form.users, 0.0 if form.budget is None else form.units.revenue / form.units.payment
    bounds = [math.inf]
    for weight in {form.payment_weight, form.payment_weight + price}:
        if (minorant := Relaxation(form).minorant(weight)) is not None:
            peak = (form.value + weight * users.alpha) / minorant
            least_loss = (users.mass * minorant * (users.cap - peak) ** 2)[chosen].min() / 2
            allowance = (weight - form.payment_weight) * (form.budget or 0.0)
            bounds.append(users.inner(minorant * peak, peak) / 2 - float(least_loss) + allowance)
    return min(bounds)


def _solve_enlarged(form: Form, factor: float, method: Callable[[Form], Answer], tol: float) -> Answer:
    larger = enlarged(form, factor)
    return with_doubt(form, larger, solve(larger, method, tol), tol)


def with_doubt(form: Form, larger: Form, answer: Answer, tol: float) -> Answer:
    """A bound found in larger units is only as accurate as those allow."""
    if answer.upper_bound is None or not math.isfinite(answer.upper_bound):
        return answer
    doubt = 0.01 * tol * (larger.gap_scale(answer.upper_bound) - form.gap_scale(answer.upper_bound))
    return replace(answer, upper_bound=answer.upper_bound + max(doubt, 0.0))


def _with_all_prices(form: Form, near: _Near, answer: Answer) -> Answer:
    """A limit that was left out, and holds anyway, costs nothing."""
    if near.form.any_budget is None:
        answer = replace(answer, budget_price=0.0)
    if answer.row_prices is None:
        return answer
    known = dict(zip(near.kept_rows, answer.row_prices, strict=True))
    return replace(answer, row_prices=tuple(known.get(i, np.zeros(rows.count)) for i, rows in enumerate(form.rows)))

"""Limits far beyond the size of the problem, such as x_max=1e20 for "no cap".

Numbers that large ruin any solver's arithmetic, so a method first sees the problem without them.
Leaving out a reward bound or a limit only adds feasible points, so the method's bound
holds. Leaving out a cap also removes points, those at which a user is held back by it: these are
shown to earn less. If a far limit turns out to bind, the units are enlarged until it is near.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.verify import breaches
from stackopt.errors import InfeasibleError, UnboundedError
from stackopt.methods.interface import Answer
from stackopt.methods.shared.implied_bounds import largest_participation
from stackopt.numerics.arrays import Array

# A limit is far when it is this many units away, on the side where it allows more.
FAR = 1e3
# A breach this small is no sign that a far limit binds.
_ROUNDING = 1e-9
# A solver's bound is off by this share of the tolerance at most.
_ERROR_SHARE = 0.01


@dataclass(frozen=True)
class _Near:
    form: Form  # without the far limits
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
    return answer


def _without_far_limits(form: Form) -> _Near:
    users, units, distances = form.users, form.units, [math.inf]

    def kept(end: Array, unit: Array | float, power: float = 1.0) -> Array:
        """An upper limit, made infinite where it is far."""
        if end.min() == np.inf or not (far := np.isfinite(end) & (end > FAR * unit)).any():
            return end
        distances.append(float(np.where(far, end / unit, np.inf).min()) ** power)
        return np.where(far, np.inf, end)

    cap, r_max = kept(users.cap, units.x), kept(form.r_max, units.reward)
    r_min, limits = -kept(-form.r_min, units.reward) if form.has_floor.any() else form.r_min, []
    for limit in form.limits:
        # A curved level grows with the square of participation.
        ends = np.array(np.broadcast_arrays(limit.upper, -limit.lower))
        near = kept(ends, float(units.of(limit).max()), 1.0 if limit.is_linear else 0.5)
        upper, negated_lower = near.tolist() if near.ndim == 1 else near
        if near is ends:
            limits.append(limit)
        elif np.isfinite(upper if limit.is_spread else near).any():
            limits.append(replace(limit, lower=-negated_lower, upper=upper))
    if min(distances) == math.inf:
        return _Near(form, math.inf)
    users = users if cap is users.cap else users.with_caps(cap)
    return _Near(replace(form, users=users, r_min=r_min, r_max=r_max, limits=tuple(limits)), min(distances))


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
    savings = form.with_budget(None).aiming_at(np.zeros(form.users.size), payment_weight=1.0)
    return _most_at_a_cap(savings, chosen) >= -form.budget


def _reaches_far_limit(form: Form, near: _Near, answer: Answer) -> bool:
    x, rewards = answer.participation, answer.rewards
    if x is None:
        return False
    with_far, without = (
        max((breach.size for breach in breaches(limits, rewards, x)), default=0.0) for limits in (form, near.form)
    )
    return with_far > 2 * without + _ROUNDING or bool((far_caps(form) & (x > form.users.cap)).any())


def _most_at_a_cap(form: Form, chosen: Array) -> float:
    """A bound on revenue where any chosen user is at their cap.

    With the budget priced, revenue is at most the sum of pull_i x_i - minorant_i x_i^2 / 2.
    """
    if not chosen.any():
        return -math.inf
    users, price = form.users, 0.0 if form.budget is None else form.units.revenue / form.units.payment
    bounds, (form, constant) = [math.inf], form.tangent(form.units.x)
    for charge in {0.0, price}:
        if (minorant := Relaxation(form).minorant(weight := form.payment_weight + charge)) is not None:
            peak = (form.value + weight * users.alpha) / minorant
            least_loss = (users.mass * minorant * (users.cap - peak) ** 2)[chosen].min() / 2
            allowance = constant + charge * (form.budget or 0.0)
            bounds.append(users.inner(minorant * peak, peak) / 2 - float(least_loss) + allowance)
    return min(bounds)


def _solve_enlarged(form: Form, factor: float, method: Callable[[Form], Answer], tol: float) -> Answer:
    larger = enlarged(form, factor)
    return with_larger_error(form, larger, solve(larger, method, tol), tol)


def with_larger_error(form: Form, larger: Form, answer: Answer, tol: float) -> Answer:
    """A bound found in larger units is only as accurate as those allow."""
    if answer.upper_bound is None or not math.isfinite(answer.upper_bound):
        return answer
    error = _ERROR_SHARE * tol * (larger.gap_scale(answer.upper_bound) - form.gap_scale(answer.upper_bound))
    return replace(answer, upper_bound=answer.upper_bound + max(error, 0.0))

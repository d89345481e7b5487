"""What users at corners can add to the quadratic of `interior.py`: nothing, or at most so much.

Both arguments start from the *anchor*, the allowed rewards that take least from the budget, and from the
equilibrium x0 there. Any allowed rewards are the anchor plus a step s.
"""

import math
from dataclasses import replace

import numpy as np

from stackopt.core.budget import budget_limits
from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.verify import Outcome
from stackopt.methods.shared.implied_bounds import supersolution
from stackopt.numerics.arrays import Array


def are_useless(form: Form, anchor: Outcome | None) -> bool:
    """Whether every equilibrium is also reached, at no greater cost, with nobody held at a corner."""
    users = form.users
    may_idle, may_cap = np.full(users.size, users.nonnegative), users.has_cap
    if form.groups is None and (form.budget_on == "squared_rewards" or form.offer_budget is None):
        # Offering such a user the threshold instead costs no more.
        may_idle &= ~(Relaxation(form).idle_only_if_charged & (form.r_max >= 0))
    if anchor is None or not (may_idle.any() or may_cap.any()):
        return not (may_idle.any() or may_cap.any())
    rise, fall = _largest_moves(form, anchor.rewards)
    wanted = anchor.state.wanted
    return bool((wanted - fall >= 0)[may_idle].all() and (wanted + rise <= users.cap)[may_cap].all())


def _largest_moves(form: Form, anchor: Array) -> tuple[Array, Array]:
    """How far each user's unclipped best response can rise and fall: by (s + G e) / d, where e = x - x0."""
    users, (low, high) = form.users, form.affordable_range
    if users.ties.nonnegative:
        more, less = (_largest_influence(form, anchor, steps) for steps in (high - anchor, anchor - low))
    else:
        more = less = _largest_influence(form, anchor, np.maximum(high - anchor, anchor - low))
    return (high - anchor + more) / users.diagonal, (anchor - low + less) / users.diagonal


def _largest_influence(form: Form, anchor: Array, steps: Array) -> Array:
    """A bound on each |G e|, if no step is longer than `steps`."""
    users, ties = form.users, form.users.ties
    bound = np.full(users.size, np.inf if steps.any() else 0.0)
    if not steps.any() or not np.isfinite(steps).all():
        return bound
    if users.contraction is not None:
        bound = ties.absolute @ supersolution(users.diagonal, ties, users.contraction, steps)
    if form.offer_budget is not None and users.minorant is not None:
        # <e, minorant e> <= <e, s> holds with corners too, and Cauchy-Schwarz does the rest.
        spare = max(form.offer_budget - form.spent(anchor, math.nan), 0.0)
        length = math.sqrt(spare if form.budget_on == "squared_rewards" else spare * steps.max())
        bound = np.minimum(bound, ties.row_norms() * length / users.minorant.min())
    return bound


def majorant(form: Form, anchor: Outcome) -> Form | None:
    """A problem without corners in |s|, whose optimum is at least what any allowed step gains.

    A clipped response moves no more than an unclipped one, so |e| <= E, where (d - |G|) E = |s|. A user's
    utility is convex in what pushes the user, with slope x and curvature at most 1 / d, and the push
    moves by at most d E. So, with w for payment_weight and W for welfare_weight, the gain is at most

        <|v - 2 mu t x0 - w r0| + W d |x0|, E> + W <d / 2, E^2> + w <|x0|, |s|> + w <|s|, E>.

    If no step and no tie is negative, then neither is e, and the terms that can only be losses drop out.
    Waking an idle user is free here, which is where the bound is loose.
    """
    users, weight, x = form.users, form.least_weight, anchor.state.x
    low, high = form.affordable_range
    steps = np.maximum(high - anchor.rewards, anchor.rewards - low)
    if users.contraction is None or not np.isfinite(steps).all():
        return None
    size, is_rising = users.size, bool((low >= anchor.rewards).all())
    free = replace(users, ties=users.ties.absolute, alpha=np.zeros(size), nonnegative=False, cap=np.full(size, np.inf))
    marginal = form.value - 2 * form.leader_saturation * x - weight * anchor.rewards
    welfare = form.welfare_weight * users.diagonal * x
    if is_rising and users.ties.nonnegative and not form.values_caps:
        marginal, on_step, on_both = np.maximum(marginal + welfare, 0.0), -weight * x, 0.0
    else:
        marginal, on_step, on_both = abs(marginal) + abs(welfare), weight * (-x if is_rising else abs(x)), weight
    # <on_step, |s|> is linear in E too, as |s| = (d - |G|) E.
    value = marginal + free.diagonal * on_step - free.ties.adjoint @ on_step
    spare = None if form.offer_budget is None else max(form.offer_budget - form.spent(anchor.rewards, math.nan), 0.0)
    return replace(
        form,
        users=free,
        value=value,
        leader_saturation=np.zeros(size),
        payment_weight=-on_both,  # the one place where it is negative
        r_min=np.zeros(size),
        r_max=steps,
        limits=budget_limits(form.budget_on, spare, free),
        max_rewarded=None,
        least_units=form.units.x,
    )

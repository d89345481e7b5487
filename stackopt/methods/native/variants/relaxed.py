"""Problems that allow at least as much as a given one, and that the other solvers of native can take."""

from dataclasses import dataclass

import numpy as np

from stackopt.core import members
from stackopt.core.form import Form
from stackopt.core.limit import BUDGET, Limit, charges
from stackopt.core.terms import least
from stackopt.methods.native.lagrangian.rows import Rows
from stackopt.numerics.arrays import Array


@dataclass(frozen=True)
class Relaxed:
    """The optimum of this form, plus the constant, is an upper bound."""

    form: Form
    constant: float


def unpriced(form: Form, x: Array) -> Relaxed:
    """With the benefits' tangents at x, and no other limit than those that are always kept."""
    tangent, constant = form.tangent(x)
    return Relaxed(tangent.in_same_units(limits=_kept(form), r_max=_ceilings(form)), constant)


def priced(form: Form, blocks: tuple[Rows, ...], share: float) -> Relaxed | None:
    """At these blocks' prices, with this share of those of the curved limits. None if a payment would then earn.

    The objective has no term in r alone, so the limits on what is offered are left out.
    """
    users, kept = form.users, _kept(form)
    unpriced_limits = (*kept, *_paying_nobody(form))
    parts = [
        (rows, 1.0 if rows.block.limit.is_linear else share)
        for rows in blocks
        if not rows.block.limit.is_on_offers and rows.block.limit not in unpriced_limits
    ]
    terms = charges((rows.block.limit, part * rows.prices) for rows, part in parts)
    if least(weight := form.payment_weight + terms.payment) < 0:
        return None
    # What rewards x^2 or the surplus is no more than so much more welfare, whose surplus is never negative.
    welfare = max(
        -least(2 * terms.x_squared / users.diagonal + 2 * form.leader_saturation / users.diagonal),
        -least(terms.surplus),
        0.0,
    )
    changed = form.in_same_units(
        value=form.value - terms.x,
        leader_saturation=np.maximum(form.leader_saturation + terms.x_squared + welfare * users.diagonal / 2, 0.0),
        payment_weight=members.own(weight, np.arange(users.size)),
        welfare_weight=form.welfare_weight + welfare,
        benefits=(),
        limits=kept,
        r_max=_ceilings(form),
    )
    return Relaxed(changed, sum(part * rows.allowance for rows, part in parts))


def _kept(form: Form) -> tuple[Limit, ...]:
    """The budget, and one spread of rewards where the intervals can take it."""
    takes_a_spread = form.groups is None and form.offer_budget is None
    spreads = [limit for limit in form.limits if limit.is_reward_spread and takes_a_spread and not form.welfare_weight]
    return (*(limit for limit in form.limits if limit.name == BUDGET), *spreads[:1])


def _paying_nobody(form: Form) -> list[Limit]:
    """The limits of 0 on payments that cannot be negative. No finite price may prove those."""
    return [
        limit
        for limit in form.constraints
        if limit.kinds == {"payment"}
        and least(limit.terms.payment) > 0
        and not limit.is_spread
        and np.all(limit.upper == 0)
        and form.users.nonnegative
        and limit.own(form.r_min).min() >= 0
        and form.groups is None
        and not any(kept.is_spread for kept in _kept(form))
    ]


def _ceilings(form: Form) -> Array:
    """Whoever takes part under such a limit is paid nothing, and lowering an idle user's reward changes nothing."""
    ceilings = form.r_max
    for limit in _paying_nobody(form):
        ceilings = ceilings.copy()
        ceilings[limit.places] = limit.own(form.r_min)
    return ceilings

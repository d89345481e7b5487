"""How far participation can get under the reward bounds."""

from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.numerics import linear
from stackopt.numerics.arrays import Array, clip
from stackopt.numerics.spectrum import Contraction
from stackopt.numerics.ties import Ties

# Bounds are padded by this factor, far more than a rough solve misses by, and by this share of terms that may cancel.
_PADDING, _ROUGH, _ROUNDING = 1.001, 1e-5, 1e-9


def largest_participation(form: Form) -> Array:
    """|x| <= (diagonal - |G|)^-1 (the largest pull on each user), where best response is a contraction.

    The result is infinite if an uncapped user's reward is unbounded, or if there is no contraction.
    """
    users, (low, high) = form.users, form.affordable_range
    pull = np.maximum(users.alpha + high, 0.0 if users.nonnegative else abs(users.alpha + low))
    if users.nonnegative and users.has_cap.any():
        pull = np.minimum(pull, users.diagonal * users.cap)
    if not np.isfinite(pull).all() or users.contraction is None:
        return np.full(users.size, np.inf)
    return supersolution(users.diagonal, users.ties, users.contraction, pull)


def cheapest_offer(form: Form) -> Array:
    """The rewards within their bounds that take least from a budget on offers. They may be -inf."""
    low, high = form.scheme.range
    return low if form.budget_on == "rewards" else clip(np.zeros(low.size), low, high)


def least_offer(form: Form) -> float:
    return form.spent(cheapest_offer(form), payment=np.nan)


def with_implied_ceilings(form: Form) -> Form:
    """With the r_max that the budget implies, which removes no feasible point.

    If no reward and no tie is negative, each user alone is paid at most the budget, and takes part at
    least min((alpha + r) / diagonal, cap).
    """
    users = form.users
    if form.budget is None or not (users.nonnegative and users.ties.nonnegative and (form.r_min >= 0).all()):
        return form
    most = max(form.budget, 0.0) / users.mass
    uncapped = (np.sqrt(users.alpha**2 + 4 * users.diagonal * most) - users.alpha) / 2
    capped = np.divide(most, users.cap, out=np.full(users.size, np.inf), where=users.cap > 0)
    implied = _PADDING * np.maximum(uncapped, capped) + _ROUNDING * abs(users.alpha)
    return replace(form, r_max=np.maximum(np.minimum(form.r_max, implied), form.r_min))


def supersolution(diagonal: Array, ties: Ties, contraction: Contraction, pull: Array) -> Array:
    """A vector z with (diagonal - |G|) z >= pull. It bounds every |x| with diagonal |x| <= pull + |G| |x|."""
    absolute = ties.absolute
    guess = _PADDING * np.nan_to_num(linear.solve(diagonal, absolute, pull, rtol=_ROUGH))
    shortfall = pull - diagonal * guess + absolute @ guess
    return guess + contraction.vector * max((shortfall / contraction.margin).max(), 0.0)

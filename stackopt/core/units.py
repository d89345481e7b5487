"""Units: the typical size of each user's participation and reward, estimated before anything is solved.

Every tolerance is a share of the quantity that it tests. Where that quantity is near 0, it is a share
of the quantity's unit instead. General solvers also see each variable divided by its unit. So no
answer depends on how money or participation is measured, and one large user loosens nobody's limits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stackopt.core.constraints import Rows
from stackopt.numerics.arrays import Array, clip, typical

if TYPE_CHECKING:
    from stackopt.core.form import Form

# In a total, nobody counts for more than this many typical users.
_MOST_WEIGHT = 100.0
_INFLUENCE_ROUNDS = 3


@dataclass(frozen=True)
class Units:
    x: Array
    reward: Array
    payment: float
    revenue: float
    spent: float  # of what the budget limits

    def of_rows(self, rows: Rows) -> Array:
        """The unit of each row of a constraint."""
        if rows.members is not None:
            terms = rows.absolute[0] @ self.x + rows.absolute[1] @ self.reward
            return _trimmed(np.where(terms > 0, terms, typical(terms)))
        on_x, on_r = rows.absolute
        terms = np.concatenate([on_x.data * self.x[on_x.indices], on_r.data * self.reward[on_r.indices]])
        return _trimmed(terms).sum(keepdims=True)


def estimate(form: Form) -> Units:
    """Start from what each user would do with no ties, and give those who would do nothing a typical size."""
    users = form.users
    x = _with_typical_floor(form, _standalone_participation(form))
    for rows in form.rows:
        _raise_to_quota(x, rows)
    if form.least_units is not None:
        x = np.maximum(x, form.least_units)
    spending = _spending(form, x)
    if spending.max() > _MOST_WEIGHT**2 * typical(spending):
        # Whoever listens to a giant can be one too.
        for _ in range(_INFLUENCE_ROUNDS):
            x = np.maximum(x, np.minimum(users.ties.absolute @ x / users.diagonal, users.cap))
        spending = _spending(form, x)
    payment = users.total(_trimmed(spending))
    bending = (
        form.leader_saturation + form.welfare_weight * users.diagonal / 2 if form.welfare_weight else form.saturation
    )
    revenue = users.total(_trimmed((abs(form.value) + bending * x) * x)) + abs(form.payment_weight) * payment
    reward = _reward_units(form, x, spending)
    spent = payment if form.budget_on == "payment" else form.spent(_trimmed(reward), payment)
    return Units(x, reward, payment, revenue or payment, spent)


def _trimmed(sizes: Array) -> Array:
    return np.minimum(sizes, _MOST_WEIGHT * typical(sizes))


def _spending(form: Form, x: Array) -> Array:
    """The size of the payment that brings about x, if there are no ties."""
    return x * (form.users.diagonal * x - np.minimum(form.users.alpha, 0.0))


def _bought_with(spending: float, diagonal: Array, alpha: Array) -> Array:
    """The x at which x (diagonal x - alpha) equals the spending, written so that nothing cancels."""
    root = np.sqrt(alpha**2 + 4 * spending * diagonal) + abs(alpha)
    return np.where(alpha >= 0, root / (2 * diagonal), 2 * spending / np.maximum(root, 1e-300))


def _standalone_participation(form: Form) -> Array:
    users, weight = form.users, form.payment_weight
    curvature = form.saturation + weight * users.diagonal
    with np.errstate(divide="ignore", invalid="ignore"):
        wanted = (form.value + weight * users.alpha) / (2 * curvature)
    if form.welfare_weight:
        wanted[curvature < 0] = np.inf
    if not users.nonnegative:
        wanted = abs(wanted)
    if form.budget is not None:
        wanted = np.fmin(wanted, _bought_with(abs(form.budget) / users.total_mass, users.diagonal, users.alpha))
    if form.offer_budget is not None:
        wanted = np.fmin(wanted, (abs(users.alpha) + _equal_offer(form, form.offer_budget)) / users.diagonal)
    if form.has_ceiling.any():
        wanted = np.fmin(wanted, (users.alpha + form.r_max) / users.diagonal)
    if form.has_floor.any():
        wanted = np.fmax(wanted, (users.alpha + form.r_min) / users.diagonal)
    if form.max_rewarded is not None:
        together = users.mass if form.groups is None else np.bincount(form.groups, users.mass)[form.groups]
        wanted = np.where(together > form.max_rewarded, users.alpha / users.diagonal, wanted)
    for rows in form.rows:
        if not rows.on_r.nnz and not rows.floating:
            limit = rows.upper if rows.on_x.data.min() > 0 else -rows.lower if rows.on_x.data.max() < 0 else np.inf
            wanted[rows.on_x.indices] = np.fmin(wanted[rows.on_x.indices], limit / abs(rows.on_x.data))
    x = clip(wanted, 0.0, users.cap)
    x[~np.isfinite(x)] = 0
    return x


def _equal_offer(form: Form, budget: float) -> float:
    """The size of each reward if all users share the budget on offers."""
    share = abs(budget) / form.users.total_mass
    return math.sqrt(share) if form.budget_on == "squared_rewards" else share


def _with_typical_floor(form: Form, x: Array) -> Array:
    """Raise each size to what a typical payment buys, but not beyond the user's own scale or cap."""
    users, weight = form.users, form.payment_weight
    curvature = form.saturation + weight * users.diagonal
    own = abs(users.alpha) / users.diagonal + abs(form.value) / (2 * np.where(curvature > 0, curvature, np.inf))
    if form.welfare_weight:
        # A planner may set no value on participation, and then the ties are all that gives some users a size.
        own += users.ties.absolute @ x / users.diagonal
    if form.offer_budget is not None:
        own += np.minimum(_equal_offer(form, form.offer_budget) / users.diagonal, typical(x))
    # What is left when large terms cancel says nothing about size.
    x[x <= 1e-13 * own] = 0
    spending = typical(_spending(form, x)) or typical(_spending(form, np.minimum(own, users.cap))) or 1.0
    cost = np.minimum(users.alpha, 0.0)
    if users.has_cap.any():
        # No term of a user who is held at 0 may set the size of a sum.
        cost = np.where(users.movable, cost, -abs(users.alpha) - abs(form.value))
    floor = _bought_with(spending, users.diagonal, cost)
    for limit in (own, users.cap):
        np.minimum(floor, limit, out=floor, where=limit > 0)
    return np.maximum(x, floor, out=x)


def _raise_to_quota(x: Array, rows: Rows) -> None:
    """Scale up the members of each row that they could not meet at their sizes."""
    needed = max(rows.lower, -rows.upper)
    if needed > 0 and not rows.on_r.nnz:
        factors = needed / np.maximum(rows.absolute[0] @ x, 1e-300)
        x[rows.on_x.indices] *= np.maximum(np.repeat(factors, np.diff(rows.on_x.indptr)), 1.0)


def _reward_units(form: Form, x: Array, spending: Array) -> Array:
    """A shared reward is at least as large as that of the member with the most money at stake."""
    own = form.users.diagonal * x + abs(form.users.alpha)
    if form.groups is None:
        return own
    leading = spending == form.group_extreme(spending, np.maximum)
    return np.maximum(own, form.group_extreme(own * leading, np.maximum))

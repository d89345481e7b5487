"""Units: the typical size of each user's participation and reward, estimated before anything is solved.

Every tolerance is a share of the quantity that it tests. Where that quantity is near 0, it is a share
of the quantity's unit instead. General solvers also see each variable divided by its unit. So no
answer depends on how money or participation is measured, and one large user loosens nobody's limits.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from stackopt.core.limit import BUDGET, Limit, charges
from stackopt.core.reward_map import RewardMap
from stackopt.core.terms import Coefficient
from stackopt.core.valuation import Valuation
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array, clip, typical

# In a total, nobody counts for more than this many typical users.
_MOST_WEIGHT = 100.0
# How many ties away a giant's size is passed on.
_INFLUENCE_ROUNDS = 3
# A size under this share of the terms that it came from is their rounding.
_CANCELLED = 1e-13
# The mean of the positive part of a standard normal.
_MEAN_OF_A_SHOCK = 0.4


class Sized(Protocol):
    """What the estimate reads of a `Form`."""

    @property
    def users(self) -> Users: ...
    @property
    def scheme(self) -> RewardMap: ...
    @property
    def value(self) -> Array: ...
    @property
    def saturation(self) -> Array: ...
    @property
    def leader_saturation(self) -> Array: ...
    @property
    def payment_weight(self) -> Coefficient: ...
    @property
    def benefits(self) -> tuple[Valuation, ...]: ...
    @property
    def welfare_weight(self) -> float: ...
    @property
    def limits(self) -> tuple[Limit, ...]: ...
    @property
    def budget(self) -> float | None: ...
    @property
    def offer_budget(self) -> float | None: ...
    @property
    def budget_on(self) -> str: ...
    @property
    def max_rewarded(self) -> float | None: ...
    @property
    def least_units(self) -> Array | None: ...


@dataclass(frozen=True)
class Units:
    x: Array
    reward: Array
    payment: float
    revenue: float
    spent: float  # of what the budget limits

    shared_reward: Array  # the least unit in each user's group
    _known: dict[Limit, Array] = field(default_factory=dict)

    def of(self, limit: Limit) -> Array:
        """The unit of each row of a limit."""
        if limit.name == BUDGET:
            return np.array([self.spent])
        if limit not in self._known:
            x, reward = limit.own(self.x), limit.own(self.reward)
            terms = abs(limit.terms).at(x, reward)
            self._known[limit] = limit.rows_of(
                _trimmed(terms if limit.is_sum else np.where(terms > 0, terms, typical(terms)))
            )
        return self._known[limit]


def estimate(form: Sized) -> Units:
    """Start from what each user would do with no ties, and give those who would do nothing a typical size."""
    users = form.users
    value = _with_benefits(form) if form.benefits else form.value
    x = _participation(form, value)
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
    weight = form.payment_weight
    revenue = users.total(_trimmed((abs(value) + bending * x) * x))
    revenue += (float(abs(weight).mean()) if isinstance(weight, np.ndarray) else abs(weight)) * payment
    reward = _reward_units(form, x, spending)
    spent = (
        payment
        if form.budget_on == "payment"
        else users.total(_trimmed(reward) ** (1 if form.budget_on == "rewards" else 2))
    )
    return Units(x, reward, payment, revenue or payment, spent, form.scheme.extreme(reward, np.minimum))


def _participation(form: Sized, value: Array) -> Array:
    x = _with_typical_floor(form, value, _standalone_participation(form, value))
    if (spread := form.users.spread) is not None:
        # A shock alone makes a user take part.
        x = np.maximum(x, np.minimum(_MEAN_OF_A_SHOCK * spread, form.users.cap))
    for limit in (limit.straight or limit for limit in form.limits):
        if limit.kinds == {"x"} or limit.kinds == {"x_squared"}:
            _raise_to_quota(x, limit)
    return x if form.least_units is None else np.maximum(x, form.least_units)


def _with_benefits(form: Sized) -> Array:
    """`value`, plus the slope that each benefit has if there are no ties, or more where limits hold its users back."""
    users = form.users
    curvature = 2 * (form.leader_saturation + form.payment_weight * users.diagonal)
    curvature = np.where(curvature > 0, curvature, 2 * users.diagonal)
    alone, tangents = np.maximum(form.value + form.payment_weight * users.alpha, 0.0) / curvature, []
    for benefit in form.benefits:
        rows, shape = benefit.rows, benefit.shape
        # How far each level moves for a unit of its price. The least user's moves only with all the others'.
        give = rows.rows_of(rows.terms.x**2 / rows.own(curvature)) / (1.0 if rows.is_sum else rows.mass)
        levels, weights = benefit.levels(alone), benefit.weights / (rows.count if benefit.is_least else 1)
        slopes = np.maximum(shape.nearest(levels, weights * give) - levels, 0.0) / give
        tangents.append((benefit, weights, slopes))
    x = _participation(form, form.value + charges((benefit.rows, slopes) for benefit, _, slopes in tangents).x)
    steeper = (
        (benefit.rows, np.maximum(slopes, weights * benefit.shape.slope(benefit.levels(x))))
        for benefit, weights, slopes in tangents
    )
    return form.value + charges(steeper).x


def _trimmed(sizes: Array) -> Array:
    return np.minimum(sizes, _MOST_WEIGHT * typical(sizes))


def _spending(form: Sized, x: Array) -> Array:
    """The size of the payment that brings about x, if there are no ties."""
    return x * (form.users.diagonal * x - np.minimum(form.users.alpha, 0.0))


def _bought_with(spending: Coefficient, diagonal: Array, alpha: Array) -> Array:
    """The x at which x (diagonal x - alpha) equals the spending, written so that nothing cancels."""
    root = np.sqrt(alpha**2 + 4 * spending * diagonal) + abs(alpha)
    return np.where(alpha >= 0, root / (2 * diagonal), 2 * spending / np.maximum(root, 1e-300))


def _standalone_participation(form: Sized, value: Array) -> Array:
    users, weight = form.users, form.payment_weight
    curvature = form.saturation + weight * users.diagonal
    with np.errstate(divide="ignore", invalid="ignore"):
        wanted = (value + weight * users.alpha) / (2 * curvature)
    if form.welfare_weight:
        wanted[curvature < 0] = np.inf
    if not users.nonnegative:
        wanted = abs(wanted)
    if form.budget is not None:
        wanted = np.fmin(wanted, _bought_with(abs(form.budget) / users.total_mass, users.diagonal, users.alpha))
    if form.offer_budget is not None:
        wanted = np.fmin(wanted, (abs(users.alpha) + _equal_offer(form, form.offer_budget)) / users.diagonal)
    r_min, r_max = (form.scheme.r_min, form.scheme.r_max) if form.scheme.menu is None else form.scheme.range
    if r_max.min() < np.inf:
        wanted = np.fmin(wanted, (users.alpha + r_max) / users.diagonal)
    if r_min.max() > -np.inf:
        wanted = np.fmax(wanted, (users.alpha + r_min) / users.diagonal)
    if form.max_rewarded is not None:
        wanted = np.where(
            form.scheme.expand(form.scheme.masses) > form.max_rewarded, users.alpha / users.diagonal, wanted
        )
    for limit in (limit.straight or limit for limit in form.limits):
        if limit.name != BUDGET and not limit.is_spread and limit.kinds in ({"x"}, {"payment"}):
            wanted[limit.users] = np.fmin(limit.own(wanted), _most_within(limit, users))
    x = clip(wanted, 0.0, users.cap)
    x[~np.isfinite(x)] = 0
    return x


def _most_within(limit: Limit, users: Users) -> Array | float:
    """What each member can do under a limit on x alone, or with an equal share of a limit on the payment."""
    (coefficient,) = limit.terms.present.values()
    most = limit.upper if np.min(coefficient) >= 0 else -limit.lower if np.max(coefficient) <= 0 else np.inf
    with np.errstate(divide="ignore", invalid="ignore"):
        if limit.is_linear:
            return most / np.abs(coefficient * (limit.mass if limit.is_sum else 1.0))
        share = np.abs(most / limit.rows_of(coefficient * np.ones(limit.users.size)))
        return _bought_with(share, limit.own(users.diagonal), limit.own(users.alpha))


def _equal_offer(form: Sized, budget: float) -> float:
    """The size of each reward if all users share the budget on offers."""
    share = abs(budget) / form.users.total_mass
    return math.sqrt(share) if form.budget_on == "squared_rewards" else share


def _with_typical_floor(form: Sized, value: Array, x: Array) -> Array:
    """Raise each size to what a typical payment buys, but not beyond the user's own scale or cap."""
    users, weight = form.users, form.payment_weight
    curvature = form.saturation + weight * users.diagonal
    own = abs(users.alpha) / users.diagonal + abs(value) / (2 * np.where(curvature > 0, curvature, np.inf))
    if form.welfare_weight:
        # A planner may set no value on participation, and then the ties are all that gives some users a size.
        own += users.ties.absolute @ x / users.diagonal
    if form.offer_budget is not None:
        own += np.minimum(_equal_offer(form, form.offer_budget) / users.diagonal, typical(x))
    # What is left when large terms cancel says nothing about size.
    x[x <= _CANCELLED * own] = 0
    spending = typical(_spending(form, x)) or typical(_spending(form, np.minimum(own, users.cap))) or 1.0
    cost = np.minimum(users.alpha, 0.0)
    if users.has_cap.any():
        # No term of a user who is held at 0 may set the size of a sum.
        cost = np.where(users.movable, cost, -abs(users.alpha) - abs(value))
    floor = _bought_with(spending, users.diagonal, cost)
    for limit in (own, users.cap):
        np.minimum(floor, limit, out=floor, where=limit > 0)
    return np.maximum(x, floor, out=x)


def _raise_to_quota(x: Array, limit: Limit) -> None:
    """Scale up the members of each row that they could not meet at their sizes."""
    if ((needed := np.maximum(limit.lower, -limit.upper)) > 0).any():
        magnitudes = replace(limit, game=None).magnitudes(x, x)
        factors = np.maximum(np.maximum(needed, 0.0) / np.where(magnitudes > 0, magnitudes, np.inf), 1.0)
        factors = factors if limit.is_linear else np.sqrt(factors)
        counts = np.ones(limit.users.size) * (limit.terms.x + limit.terms.x_squared) != 0
        x[limit.users] *= np.where(counts, factors, 1.0)


def _reward_units(form: Sized, x: Array, spending: Array) -> Array:
    """A shared reward is at least as large as that of the member with the most money at stake."""
    own = form.users.diagonal * x + abs(form.users.alpha)
    if form.scheme.groups is None:
        return own
    leading = spending == form.scheme.extreme(spending, np.maximum)
    return np.maximum(own, form.scheme.extreme(own * leading, np.maximum))

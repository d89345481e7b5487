"""The canonical form of the leader's problem: all that a method sees."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stackopt.constraints import Rows
from stackopt.games.arrays import Array, clip, largest
from stackopt.games.users import Users

# Revenue nearer to 0 than this share of its natural size is measured against that share instead.
_REVENUE_FLOOR = 1e-3


@dataclass(frozen=True)
class Units:
    """Typical sizes of one user's participation and reward, and of the totals."""

    x: float
    reward: float
    payment: float
    revenue: float


@dataclass(frozen=True, eq=False)
class Form:
    """Maximize <value, x> - <saturation, x^2> - payment_weight <r, x>, where x is the users' response to r.

    `groups` numbers each user's reward group, and is None when every user has a reward of their own.
    """

    users: Users
    value: Array
    saturation: Array
    payment_weight: float
    groups: Array | None
    r_min: Array
    r_max: Array
    budget: float | None
    rows: tuple[Rows, ...]
    max_rewarded: float | None

    def benefit(self, x: Array) -> float:
        return self.users.inner(self.value - self.saturation * x, x)

    def revenue(self, x: Array, rewards: Array) -> float:
        return self.benefit(x) - self.payment_weight * self.users.inner(rewards, x)

    def gap_scale(self, revenue: float) -> float:
        """What a difference in revenue is divided by to make it relative."""
        return max(abs(revenue), _REVENUE_FLOOR * self.units.revenue)

    def row_size(self, rows: Rows) -> float:
        """The natural size of a constraint's level."""
        return largest(rows.magnitudes[0] * self.units.x + rows.magnitudes[1] * self.units.reward)

    def aiming_at(self, value: Array, payment_weight: float) -> "Form":
        """The same users and limits under a linear benefit."""
        return replace(self, value=value, saturation=np.zeros(self.users.size), payment_weight=payment_weight)

    @property
    def is_uniform(self) -> bool:
        return self.groups is not None and self.group_count == 1

    @cached_property
    def group_count(self) -> int:
        return self.users.size if self.groups is None else int(self.groups.max()) + 1

    @cached_property
    def has_floor(self) -> Array:
        return np.isfinite(self.r_min)

    @cached_property
    def has_ceiling(self) -> Array:
        return np.isfinite(self.r_max)

    @cached_property
    def in_reward_rows(self) -> Array:
        """The users whose reward appears in a linear constraint."""
        chosen = np.zeros(self.users.size, bool)
        for rows in self.rows:
            chosen[rows.on_r.indices] = True
        return chosen

    def group_extreme(self, values: Array, pick: np.ufunc) -> Array:
        """Give each user the np.minimum or np.maximum of the values in their group."""
        if self.groups is None:
            return values
        extremes = np.empty(self.group_count, values.dtype)
        extremes[self.groups] = values
        pick.at(extremes, self.groups, values)
        return extremes[self.groups]

    @cached_property
    def reward_range(self) -> tuple[Array, Array]:
        """Each user's lowest and highest reward, once their group's limits are counted."""
        return self.group_extreme(self.r_min, np.maximum), self.group_extreme(self.r_max, np.minimum)

    def allowed(self, rewards: Array) -> Array:
        """Remove a solver's rounding, so that the scheme and the reward bounds hold exactly."""
        if self.groups is not None:
            means = np.bincount(self.groups, self.users.mass * rewards) / np.bincount(self.groups, self.users.mass)
            rewards = means[self.groups]
        return clip(rewards, *self.reward_range)

    @cached_property
    def units(self) -> Units:
        """Sizes from what each user would do with no ties. Tolerances refer to them, never to 1."""
        users = self.users
        x = self._standalone_participation()
        x_unit = np.sqrt(users.inner(x, x) / users.total_mass)
        payment = users.inner(users.diagonal * x, x)
        revenue = users.inner(abs(self.value) + self.saturation * x, x) + self.payment_weight * payment
        return Units(float(x_unit), payment / users.total_mass / float(x_unit), payment, revenue or payment)

    def _standalone_participation(self) -> Array:
        users, weight = self.users, self.payment_weight
        unpaid = users.alpha / users.diagonal
        with np.errstate(divide="ignore", invalid="ignore"):
            paid = (self.value + weight * users.alpha) / (2 * (self.saturation + weight * users.diagonal))
        wanted = paid if users.nonnegative else abs(paid)
        if self.budget is not None:
            affordable = np.sqrt(abs(self.budget) / users.total_mass / users.diagonal) + np.maximum(unpaid, 0)
            wanted = np.fmin(wanted, affordable)
        if self.has_ceiling.any():
            wanted = np.fmin(wanted, unpaid + self.r_max / users.diagonal)
        if self.has_floor.any():
            wanted = np.fmax(wanted, unpaid + self.r_min / users.diagonal)
        for rows in self.rows:
            if rows.lower > 0 and not rows.on_r.nnz:
                wanted = np.fmax(wanted, rows.lower / rows.magnitudes[0].max())
        # Each later guess stands in when the one before leaves everyone at or next to 0.
        for guess in (wanted, np.fmin(abs(paid), abs(unpaid)), abs(paid), abs(unpaid)):
            x = clip(guess, 0.0, users.cap)
            x[~np.isfinite(x)] = 0
            if x.max() > 1e-9 * abs(unpaid).min():
                return x
        return np.ones(users.size)

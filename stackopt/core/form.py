"""The canonical form of the leader's problem: all that a method sees."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stackopt.core import units
from stackopt.core.constraints import Rows
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array, clip

# Revenue nearer to 0 than this share of its unit is measured against that share instead.
_REVENUE_FLOOR = 1e-3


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
    group_names: tuple[Hashable, ...] = ()  # under the scheme "groups"
    least_units: Array | None = None  # of participation, once a first answer has shown the estimate to be too low

    def benefit(self, x: Array) -> float:
        return self.users.inner(self.value - self.saturation * x, x)

    def revenue(self, x: Array, rewards: Array) -> float:
        return self.benefit(x) - self.payment_weight * self.users.inner(rewards, x)

    def gap_scale(self, revenue: float) -> float:
        """What a difference in revenue is divided by to make it relative."""
        return max(abs(revenue), _REVENUE_FLOOR * self.units.revenue)

    def is_proved(self, revenue: float, bound: float, tol: float) -> bool:
        return bound - revenue <= tol * self.gap_scale(revenue)

    def aiming_at(self, value: Array, payment_weight: float) -> "Form":
        """The same users and limits under a linear benefit."""
        return replace(self, value=value, saturation=np.zeros(self.users.size), payment_weight=payment_weight)

    def without_rows(self) -> "Form":
        return replace(self, rows=())

    @property
    def is_uniform(self) -> bool:
        return self.groups is not None and self.group_count == 1

    @cached_property
    def group_count(self) -> int:
        return self.users.size if self.groups is None else int(self.groups.max()) + 1

    @cached_property
    def group_leaders(self) -> Array:
        """The first user of each group."""
        return np.arange(self.users.size) if self.groups is None else np.unique(self.groups, return_index=True)[1]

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
    def units(self) -> units.Units:
        return units.estimate(self)

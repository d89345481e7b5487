"""The rewards that the scheme allows: r = B z, with each reward between its bounds, and perhaps from a short list."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stackopt.core import menus
from stackopt.core.limit import Limit
from stackopt.core.terms import Terms
from stackopt.core.traits import Traits
from stackopt.games.users import Users
from stackopt.numerics.arrays import CANCELLED, Array, clip, largest

# A solver meets the traits to this share of the largest reward.
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class RewardMap:
    """`groups` numbers the entry of z that each user gets, and is None where each has a reward of their own.

    Those rewards may further have to be on a sorted `menu`, take at most so many `levels`, or be linear in `traits`.
    """

    users: Users
    groups: Array | None
    r_min: Array
    r_max: Array
    menu: Array | None = None
    levels: int | None = None
    traits: Traits | None = None

    @property
    def is_shared(self) -> bool:
        """Whether B ties the rewards of some users together."""
        return self.groups is not None or self.traits is not None

    @property
    def is_listed(self) -> bool:
        return self.menu is not None or self.levels is not None

    @cached_property
    def count(self) -> int:
        return self.users.size if self.groups is None else int(self.groups.max()) + 1

    @property
    def is_uniform(self) -> bool:
        return self.groups is not None and self.count == 1

    @cached_property
    def entries(self) -> Array:
        """The entry of z that each user gets."""
        return np.arange(self.users.size) if self.groups is None else self.groups

    @cached_property
    def first_members(self) -> Array:
        """The first user of each group."""
        if self.groups is None or self.count == 1:
            return np.arange(self.count)
        return np.unique(self.groups, return_index=True)[1]

    @cached_property
    def masses(self) -> Array:
        return self.totals(np.ones(self.users.size))

    @cached_property
    def range(self) -> tuple[Array, Array]:
        """Each user's lowest and highest reward, once their group's limits and the menu are counted."""
        low, high = self.extreme(self.r_min, np.maximum), self.extreme(self.r_max, np.minimum)
        if self.menu is None:
            return low, high
        return np.maximum(menus.rounded_up(self.menu, low), low), np.minimum(menus.rounded_down(self.menu, high), high)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The ends of z. The traits' coordinates have none, so there the bounds on rewards are `bounds`."""
        if self.traits is None:
            return self.range[0][self.first_members], self.range[1][self.first_members]
        unlimited = np.full(self.traits.basis.shape[1], np.inf)
        return -unlimited, unlimited

    @cached_property
    def bounds(self) -> tuple[Limit, ...]:
        """The bounds on rewards as a limit, where `box` cannot hold them."""
        if self.traits is None or np.isinf(self.range).all():
            return ()
        return (Limit.on(self.users, np.arange(self.users.size), "bounds", Terms(r=1.0), *self.range, "each"),)

    def coordinates(self, rewards: Array) -> Array:
        """The z of allowed rewards."""
        return rewards[self.first_members] if self.traits is None else self.traits.coordinates(rewards)

    def rewards_at(self, coordinates: Array) -> Array:
        """B z."""
        return self.expand(coordinates) if self.traits is None else self.traits.basis @ coordinates

    def gradient(self, in_rewards: Array) -> Array:
        """B' times a gradient in r for each unit of mass, which is the gradient in z."""
        return self.totals(in_rewards) if self.traits is None else self.totals(in_rewards) @ self.traits.basis

    def curvatures(self, of_groups: Array) -> Array:
        """Those along each entry of z, of a function that is separable in the groups' rewards."""
        return of_groups if self.traits is None else of_groups @ self.traits.basis**2

    def expand(self, shared: Array) -> Array:
        """Give each user the value of their group."""
        return shared if self.groups is None else shared[self.groups]

    def totals(self, values: Array) -> Array:
        """Each group's total of the values, weighted by mass."""
        weighted = self.users.mass * values
        return weighted if self.groups is None else np.bincount(self.groups, weighted)

    def means(self, values: Array) -> Array:
        """Give each user the mean of the values in their group."""
        return values if self.groups is None else self.expand(self.totals(values) / self.masses)

    def extreme(self, values: Array, pick: np.ufunc) -> Array:
        """Give each user the np.minimum or np.maximum of the values in their group."""
        if self.groups is None:
            return values
        if self.count == 1:
            return np.full(values.size, pick.reduce(values))
        extremes = np.empty(self.count, values.dtype)
        extremes[self.groups] = values
        pick.at(extremes, self.groups, values)
        return extremes[self.groups]

    def nearest(self, rewards: Array) -> Array:
        """Allowed rewards near these. Under traits or levels, bounds that bind may leave them not allowed."""
        if self.traits is not None:
            fitted = self.traits.nearest(rewards)
            # A reward of exactly 0 has no fixed cost.
            rewards = np.where((rewards == 0) & (abs(fitted) <= _ROUNDING * largest(fitted)), 0.0, fitted)
        if self.is_listed and np.array_equal(rewards, self.extreme(rewards, np.minimum)):
            # A mean of equal rewards may differ from them in its last digit.
            return self._listed(clip(rewards, *self.range))
        return self._listed(clip(self.means(rewards), *self.range))

    def allows_ray(self, start: Array, push: Array) -> bool:
        """Whether start + step * push keeps to the groups, the levels and the traits at every step."""
        if self.levels is not None and np.unique(start + 1j * push).size > self.levels:
            return False
        if self.traits is not None and largest(push - self.traits.nearest(push)) > CANCELLED * largest(push):
            return False
        return self.groups is None or np.array_equal(push, self.extreme(push, np.minimum))

    def _listed(self, rewards: Array) -> Array:
        if self.levels is not None:
            rewards = menus.rounded(menus.typical_levels(rewards, self.levels, *self.range), rewards, *self.range)
        return rewards if self.menu is None else menus.rounded(self.menu, rewards, *self.range)

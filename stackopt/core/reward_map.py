"""The rewards that the scheme allows: r = B z, with each entry of z between its bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stackopt.games.users import Users
from stackopt.numerics.arrays import Array, clip


@dataclass(frozen=True, eq=False)
class RewardMap:
    """`groups` numbers the entry of z that each user gets, and is None where B is the identity."""

    users: Users
    groups: Array | None
    r_min: Array
    r_max: Array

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
        """Each user's lowest and highest reward, once their group's limits are counted."""
        return self.extreme(self.r_min, np.maximum), self.extreme(self.r_max, np.minimum)

    def expand(self, shared: Array) -> Array:
        """B z."""
        return shared if self.groups is None else shared[self.groups]

    def totals(self, values: Array) -> Array:
        """B' values, weighted by mass. It turns a gradient in r into one in z."""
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
        return clip(self.means(rewards), *self.range)

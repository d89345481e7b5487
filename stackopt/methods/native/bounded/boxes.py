"""The priced problem, in which only the bounds on each reward remain.

With d = users.diagonal, let base = (alpha + G x) / d be what a user wants to do when unpaid, and let
bottom = base + low / d and top = base + high / d be the same at the lowest and the highest reward.
The equilibria that the leader can bring about are exactly the x with

    clip(bottom) <= x <= clip(top),   where clip is into [lower, cap].

The least payment for such an x is the sum of d x (x - base) + d cap max(bottom - cap, 0). The second
term is what a floor wastes on a user who is capped even without it. The leader maximizes

    F(x) = <value - saturation x, x> - <weight, each user's payment> + constant.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.numerics.arrays import Array, clip


@dataclass(frozen=True, eq=False)
class Box:
    """Each user's lowest and highest reward, divided by d: how far each moves the participation that the user wants."""

    low: Array
    high: Array
    low_rate: Array | float = 0.0  # the slope of `low` in the level of the spread
    high_rate: Array | float = 0.0


class Bounds:
    """r_min and r_max, and at most one limit on the spread of rewards.

    A spread of `width` says that level <= coefficient * r <= level + width for each member, at some
    `level`. So at each level the bounds are a box.
    """

    def __init__(self, form: Form) -> None:
        self._form, diagonal = form, form.users.diagonal
        self._own = Box(form.r_min / diagonal, form.r_max / diagonal)
        self.spread = next((limit for limit in form.limits if limit.is_reward_spread), None)
        self.levels = (0.0, 0.0)  # the range in which every box is within r_min and r_max somewhere
        if self.spread is not None:
            self.members, self.width = self.spread.on_r.indices, self.spread.most
            self.coefficients = abs(self.spread.on_r.data)
            lowest, highest = (limits[self.members] * self.coefficients for limits in (form.r_min, form.r_max))
            self.levels = (float(lowest.max()) - self.width, float(highest.min()))
            self.unit = float(np.median(form.units.reward[self.members] * self.coefficients))

    def at(self, level: float) -> Box:
        if self.spread is None:
            return self._own
        rate = np.zeros(self._form.users.size)
        rate[self.members] = 1 / (self.coefficients * self._form.users.diagonal[self.members])
        lifts, holds = (
            (rate > 0) & (level * rate > self._own.low),
            (rate > 0) & ((level + self.width) * rate < self._own.high),
        )
        low, high = (
            np.where(lifts, level * rate, self._own.low),
            np.where(holds, (level + self.width) * rate, self._own.high),
        )
        return Box(low, np.maximum(high, low), rate * lifts, rate * holds)

    def level_around(self, offers: Array) -> float:
        """The level that centres the spread on the members' mean of these rewards, each divided by d."""
        users = self._form.users
        mean = np.average((users.diagonal * offers)[self.members] * self.coefficients, weights=users.mass[self.members])
        return float(np.clip(mean - self.width / 2, *self.levels))

    def rewards(self, level: float, x: Array, base: Array) -> Array:
        """The rewards in the box that come nearest to bringing about x, with nothing offered to the idle in vain."""
        users, box = self._form.users, self.at(level)
        needed = np.where(x <= users.lower, np.minimum(x - base, 0.0), x - base)
        return clip(users.diagonal * clip(needed, box.low, box.high), self._form.r_min, self._form.r_max)

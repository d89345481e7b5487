"""Intervals that hold every optimum of the priced problem, for every box between two given ones.

`stationary.py` states the conditions that an optimum meets, with some y. Solved for y, they say

    y = weight x, moved into [held(top, high), held(bottom, low)]
    held(z, r) = (value + spillover - 2 saturation z) / d - weight r

where each end applies only while its z is between lower and cap, and y = 0 for a user who is capped even
at the lowest reward. Each piece is monotone in base and spillover. So intervals for those two give intervals
for x and y, and G turns these into new intervals for base and spillover. No step can lose an optimum.

Every interval is widened by a bound on the rounding errors of the step that made it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stackopt.core.priced import Priced
from stackopt.methods.native.bounded.boxes import Box
from stackopt.numerics.arrays import Array, clip
from stackopt.numerics.ties import Ties

# Generously more than the operations in a step besides the product.
_OTHER_OPERATIONS = 64


class Interval(NamedTuple):
    low: Array
    high: Array

    @property
    def width(self) -> Array:
        return self.high - self.low

    @property
    def magnitude(self) -> Array:
        return np.maximum(self.high, -self.low)

    def meet(self, other: "Interval") -> "Interval":
        return Interval(np.maximum(self.low, other.low), np.minimum(self.high, other.high))


@dataclass(frozen=True)
class Ranges:
    """What a bound needs to know of an enclosure."""

    bottom: Interval
    top: Interval
    x: Interval
    x_error: Array  # by how much rounding may have narrowed x
    error: float  # the relative error of one step


@dataclass(frozen=True)
class Cut:
    """One side of a branch: this user's top, or else bottom, lies within [low, high]."""

    user: int
    on_top: bool
    low: float = -np.inf
    high: float = np.inf


def straddles(interval: Interval, lower: float, cap: Array) -> Array:
    """The users whose interval reaches both sides of a kink."""
    return ((interval.low <= lower) & (interval.high > lower)) | ((interval.low < cap) & (interval.high >= cap))


def rounding(ties: Ties) -> float:
    """A bound on the relative error of one product with G or its adjoint, and of a few operations around it."""
    rows, columns = np.diff(ties.matrix.indptr), np.diff(ties.adjoint.matrix.indptr)
    terms = int(max(rows.max(), columns.max())) + ties.rank * ties.size
    # Where a sparse and a low-rank part cancel, the error is a share of each, which |G| does not show.
    parts = (
        (abs(ties.matrix).sum(axis=1) + abs(ties.left) @ abs(ties.gather).sum(axis=1)) if ties.has_both_parts else None
    )
    cancelling = 1.0 if parts is None else float((parts / np.maximum(ties.absolute.row_sums, 1e-300)).max())
    return (terms + _OTHER_OPERATIONS) * cancelling * float(np.finfo(float).eps)


def spread_by(ties: Ties, given: Interval, error: Array | float) -> Interval:
    """An interval for G times any vector that is within `error` of the given interval."""
    middle, radius = ties @ ((given.low + given.high) / 2), ties.absolute @ (given.width / 2 + error)
    return Interval(middle - radius, middle + radius)


class Enclosure:
    """The intervals `base`, `spillover`, `bottom`, `top`, `x` and `y`, for every box between two given ones."""

    def __init__(
        self, priced: Priced, boxes: tuple[Box, Box], cuts: tuple[Cut, ...], base: Interval, spillover: Interval
    ) -> None:
        self._priced, self._users, self._cuts = priced, priced.form.users, cuts
        first, last = boxes
        self._low, self._high = Interval(first.low, last.low), Interval(first.high, last.high)
        self._may_be_fixed = last.low >= first.high
        self.error = rounding(self._users.ties)
        # The magnitudes of the constant terms, to which rounding errors are proportional.
        self._x_terms = abs(self._users.alpha) / self._users.diagonal + largest_bound(boxes)
        self._y_terms = (abs(priced.value) + priced.curvature * self._x_terms) / self._users.diagonal
        self._x_terms = self._x_terms + abs(priced.value) / priced.curvature
        self._update(base, spillover)

    @property
    def is_empty(self) -> bool:
        return any((part.low > part.high).any() for part in (self.base, self.spillover, self.bottom, self.top))

    @property
    def ranges(self) -> Ranges:
        return Ranges(self.bottom, self.top, self.x, self.x_error, self.error)

    def narrow(self) -> None:
        """One round: four products with G."""
        users, priced = self._users, self._priced
        y_error = self.error * (self._y_terms + priced.curvature / users.diagonal * self.x.magnitude + self.y.magnitude)
        base = base_of(priced, self.x, self.x_error, self.error * self._x_terms)
        self._update(self.base.meet(base), self.spillover.meet(spread_by(users.ties.adjoint, self.y, y_error)))

    def _update(self, base: Interval, spillover: Interval) -> None:
        users, priced = self._users, self._priced
        self.base, self.spillover = base, spillover
        self.bottom = Interval(base.low + self._low.low, base.high + self._low.high)
        self.top = Interval(base.low + self._high.low, base.high + self._high.high)
        for cut in self._cuts:
            low, high = self.top if cut.on_top else self.bottom
            low[cut.user], high[cut.user] = max(low[cut.user], cut.low), min(high[cut.user], cut.high)
        least, most = (Interval(*map(users.clip, ends)) for ends in (self.bottom, self.top))
        self.x = Interval(*map(clip, map(priced.wanted, base, spillover), least, most))
        self.x_error = self.error * (self._x_terms + base.magnitude + spillover.magnitude / priced.curvature)
        self.y = self._earnings(least, most)

    def _held(self, x: Interval, reward: Interval) -> Interval:
        """y for a user whose reward stays on a bound, while x moves with the others' influence."""
        priced, diagonal = self._priced, self._users.diagonal
        ends = zip(self.spillover, reversed(x), reversed(reward), strict=True)
        # An infinite bound gives infinity or NaN here, which its mask then discards.
        with np.errstate(invalid="ignore"):
            return Interval(
                *((priced.value + h - 2 * priced.saturation * z) / diagonal - priced.weight * r for h, z, r in ends)
            )

    def _earnings(self, least: Interval, most: Interval) -> Interval:
        """The interval of y. On a kink y may lie anywhere between its values on the two sides, with two exceptions.

        At top = lower it has the idle side's value, and at bottom = cap it is between 0 and weight * cap.
        Neither exception applies to a user whose reward is fixed, for whom both kinks coincide.
        """
        users, weight, top, bottom = self._users, self._priced.weight, self.top, self.bottom
        at_top, at_bottom = self._held(most, self._high), self._held(least, self._low)
        top_may_hold = (top.high > users.lower) & (top.low <= users.cap) & np.isfinite(top.low)
        bottom_may_hold = (bottom.high >= users.lower) & (bottom.low < users.cap) & np.isfinite(bottom.high)
        if self._may_be_fixed.any():
            top_may_hold |= self._may_be_fixed & (top.high >= users.lower) & (top.low <= users.cap)
            bottom_may_hold |= self._may_be_fixed & (bottom.high >= users.lower) & (bottom.low <= users.cap)
        low, high = weight * self.x.low, weight * self.x.high
        high = np.where(top_may_hold, np.maximum(high, at_top.high), high)
        low = np.where(bottom_may_hold, np.minimum(low, at_bottom.low), low)
        high = np.where((bottom.low > users.lower) & (bottom.high < users.cap), np.minimum(high, at_bottom.high), high)
        low = np.where((top.low > users.lower) & (top.high < users.cap), np.maximum(low, at_top.low), low)
        if users.has_cap.any():
            low = np.where(bottom.high >= users.cap, np.minimum(low, 0.0), low)
            high = np.where(bottom.low > users.cap, 0.0, high)
        return Interval(low, high)


def base_of(priced: Priced, x: Interval, x_error: Array | float, error: Array) -> Interval:
    users = priced.form.users
    low, high = spread_by(users.ties, x, x_error)
    return Interval((users.alpha + low) / users.diagonal - error, (users.alpha + high) / users.diagonal + error)


def largest_bound(boxes: tuple[Box, Box]) -> Array:
    """Each user's largest finite bound, in magnitude."""
    ends = (np.where(np.isfinite(end), abs(end), 0.0) for box in boxes for end in (box.low, box.high))
    return np.maximum.reduce(list(ends))

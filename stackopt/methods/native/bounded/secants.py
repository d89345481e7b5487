"""An upper bound on the priced problem, from intervals that hold its optimum.

Over the intervals, a secant lies above max(top, lower) and another below min(bottom, cap). Each is exact
for a decided user. With any `Slopes` between 0 and 1, the optimum then meets three linear inequalities:

    x <= most  = uncapped * (secant of top) + (1 - uncapped) * cap
    x >= least = lifted * (secant of bottom) + (1 - lifted) * lower
    max(bottom - cap, 0) >= wasted * (bottom - cap)

So at the optimum F is at most the Lagrangian

    L(x) = F(x) with the third line + <up, most - x> + <down, x - least>

for any up >= 0 and down >= 0. L is a quadratic in x, and linear in the level. The bound is its value at
a point, plus the most that its gradient and its curvature there can gain within the intervals.
`stationary.py` supplies a point, slopes and pushes at which that gradient all but vanishes.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core.priced import Priced
from stackopt.methods.native.bounded.boxes import Box
from stackopt.methods.native.bounded.enclosure import Interval, Ranges
from stackopt.methods.native.bounded.stationary import Lines, Point
from stackopt.numerics.arrays import Array, clip, times

# In units. It keeps s positive for a user whose interval is one point.
_LEAST_STEP = 1e-12


@dataclass(frozen=True)
class Bound:
    value: float
    top_losses: Array  # what each user's line for the top adds to the bound, beyond the true kinks
    bottom_losses: Array
    level_loss: float  # what the range of levels adds


class Secants:
    def __init__(self, priced: Priced, ranges: Ranges) -> None:
        self._priced, self._ranges, self._users = priced, ranges, priced.form.users
        users, top, bottom = self._users, ranges.top, ranges.bottom
        top_slope, bottom_slope = _share(top, users.lower, np.inf), _share(bottom, -np.inf, users.cap)
        # A line is above a convex function if it is so at both ends, whatever rounding did to its slope.
        top_offset = np.maximum(*(np.maximum(end, users.lower) - times(top_slope, end) for end in top))
        bottom_offset = np.minimum(*(np.minimum(end, users.cap) - times(bottom_slope, end) for end in bottom))
        self.lines = Lines(top_offset, top_slope, bottom_offset, bottom_slope)

    def bound(self, point: Point, box: Box, level_reach: float, minorant: Array | None) -> Bound:
        """`box` is that of the middle level, and the others are within `level_reach` of it.

        The point must have been found with these lines, but need not have converged.
        """
        priced, users, slopes, x = self._priced, self._users, point.slopes, point.x
        bottom, top = point.base + box.low, point.base + box.high
        least, most = self.lines.at(bottom, top)
        most = times(slopes.uncapped, most) + times(1.0 - slopes.uncapped, users.cap)
        least = times(slopes.lifted, least) + times(1.0 - slopes.lifted, users.lower)
        up, down = np.maximum(point.push, 0), np.maximum(-point.push, 0)
        waste_cost, waste = priced.weight * users.diagonal * priced.cap, times(slopes.wasted, bottom - priced.cap)
        terms = (
            (priced.value - priced.saturation * x) * x,
            -priced.weight * users.diagonal * x * (x - point.base),
            -waste_cost * waste,
            times(up, most - x) + times(down, x - least),
        )
        y = priced.weight * (x - priced.cap * slopes.wasted) + slopes.of_pushes(point.push) / users.diagonal
        gradient = priced.curvature * (priced.wanted(point.base, users.ties.adjoint @ y) - x) - point.push
        level_loss = level_reach * abs(sum(point.level_slopes(priced, box))) if level_reach else 0.0
        value = users.total(sum(terms) + self._gains(x, gradient, minorant)) + level_loss + priced.constant
        sizes = sum(map(abs, terms)) + (abs(point.push) + waste_cost * slopes.wasted) * (abs(x) + abs(point.base))
        value += self._ranges.error * (users.total(sizes) + abs(priced.constant))
        with np.errstate(invalid="ignore"):
            top_losses = times(up, most - users.clip(top))
            bottom_losses = times(down, users.clip(bottom) - least)
        bottom_losses += waste_cost * (np.maximum(bottom - users.cap, 0) - waste)
        value = value if np.isfinite(value) else np.inf
        return Bound(value, users.mass * top_losses, users.mass * bottom_losses, level_loss)

    def _gains(self, x: Array, gradient: Array, minorant: Array | None) -> Array:
        """Each user's most of gradient * step - curvature * step^2 / 2, for steps that stay in the interval of x."""
        priced, ranges = self._priced, self._ranges
        steps = Interval(ranges.x.low - ranges.x_error - x, ranges.x.high + ranges.x_error - x)
        curvature = minorant
        if curvature is None:
            # For any s > 0, step' G step <= the sum of step^2 (|sym G| s) / s. This curvature may be negative.
            size, ties = steps.magnitude + _LEAST_STEP * priced.form.units.x, self._users.ties
            if isinstance(priced.weight, float):
                heard = 2 * priced.weight * (ties.symmetric_part.absolute @ size)
            else:
                heard = priced.weight * (ties.absolute @ size) + ties.adjoint.absolute @ (priced.weight * size)
            curvature = priced.curvature - heard / size
        peak = clip(gradient / np.where(curvature > 0, curvature, np.inf), *steps)
        return np.maximum.reduce([step * (gradient - curvature * step / 2) for step in (*steps, peak)])


def _share(interval: Interval, start: Array | float, end: Array | float) -> Array:
    """The share of each interval that lies between start and end, or 0 if it is at infinity."""
    with np.errstate(invalid="ignore", divide="ignore"):
        share = (np.minimum(interval.high, end) - np.maximum(interval.low, start)) / interval.width
    return np.where(np.isfinite(share), clip(share, 0.0, 1.0), 0.0)

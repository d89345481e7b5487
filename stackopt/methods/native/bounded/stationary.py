"""A point that meets the conditions for an optimum of the priced problem. No bound relies on its convergence.

Let y be what one more unit of G x, at each user, earns the leader, and spillover = G' y. The conditions are

    wanted = (value + spillover + weight d base) / curvature
    x      = wanted, clipped to [clip(bottom), clip(top)]
    push   = curvature (wanted - x)
    y      = weight (x - wasted cap) + (top_slope max(push, 0) + bottom_slope min(push, 0)) / d

where the `Slopes` are those of clip(top), clip(bottom) and max(bottom - cap, 0). They are iterated with
Anderson mixing. Two of the five kinks, top = lower and bottom = cap, are not convex, and `Lines` stand
for them. An optimum can sit exactly on one of the other three, with a slope between 0 and 1. There y
moves towards the side on which the user is, as a multiplier does, and the slope follows from y.
"""

from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.priced import Priced
from stackopt.games.users import Users
from stackopt.methods.interface import Settings
from stackopt.methods.native.bounded.boxes import Box
from stackopt.numerics.anderson import fixed_point
from stackopt.numerics.arrays import Array, clip, largest, times

# An iteration that ends this many times short of its accuracy has stalled.
_STALLED = 10
# It keeps the stiffness finite for a user without ties.
_LEAST_FEEDBACK = 1e-4


@dataclass(frozen=True, eq=False)
class Lines:
    """offset + slope * z, in place of max(top, lower) and of min(bottom, cap)."""

    top_offset: Array
    top_slope: Array
    bottom_offset: Array
    bottom_slope: Array

    def at(self, bottom: Array, top: Array) -> tuple[Array, Array]:
        return self.bottom_offset + times(self.bottom_slope, bottom), self.top_offset + times(self.top_slope, top)


@dataclass(frozen=True, eq=False)
class Slopes:
    """top_slope = active * uncapped, and bottom_slope = unwasted * lifted. Each factor is between 0 and 1."""

    active: Array  # of max(top, lower)
    uncapped: Array  # of the minimum of that and the cap
    unwasted: Array  # of min(bottom, cap)
    lifted: Array  # of the maximum of that and lower
    wasted: Array  # of max(bottom - cap, 0)

    def of_pushes(self, push: Array) -> Array:
        return push * np.where(push > 0, self.active * self.uncapped, self.unwasted * self.lifted)


@dataclass(frozen=True, eq=False)
class Point:
    x: Array
    y: Array
    base: Array  # exactly (alpha + G x) / d
    push: Array  # what one more unit of x would earn, which is 0 unless a bound holds the user
    slopes: Slopes
    error: float  # the distance from a fixed point, in units

    @property
    def state(self) -> tuple[Array, Array]:
        """From which a nearby solve can start."""
        return self.x, self.y

    def rewards(self, users: Users, box: Box) -> Array:
        """The least that bring x about. Those of idle users may lie above the box, and cost nothing."""
        return users.diagonal * np.maximum(self.x - self.base, box.low)

    def reward_slopes(self, priced: Priced) -> Array:
        """The slope of F in each user's reward, if its two bounds are equal and move together."""
        users = priced.form.users
        pushes = self.slopes.of_pushes(self.push) / users.diagonal
        return users.mass * (pushes - priced.weight * priced.cap * self.slopes.wasted)

    def level_slopes(self, priced: Priced, box: Box) -> tuple[float, float]:
        """The slope of F in the spread's level, through the lowest rewards and through the highest."""
        users, pushes = priced.form.users, self.slopes.of_pushes(self.push)
        on_low = np.minimum(pushes, 0) - priced.weight * users.diagonal * priced.cap * self.slopes.wasted
        return users.total(on_low * box.low_rate), users.total(np.maximum(pushes, 0) * box.high_rate)


def solve(
    priced: Priced,
    box: Box,
    start: tuple[Array, Array] | None,
    accuracy: float,
    settings: Settings,
    slopes: Slopes | None = None,
    lines: Lines | None = None,
) -> Point:
    """Without `slopes` they follow the point. Without `lines` x is a true equilibrium."""
    point = _FixedPointMap(priced, box, slopes, lines, on_kinks=False).solve(start, accuracy, settings)
    if slopes is None and point.error > _STALLED * accuracy and not settings.expired:
        # A user who belongs on a kink flips between its sides for ever.
        point = _FixedPointMap(priced, box, None, lines, on_kinks=True).solve(point.state, accuracy, settings)
        if point.error > _STALLED * accuracy and not settings.expired:
            # With every slope fixed, the conditions are continuous.
            point = _FixedPointMap(priced, box, point.slopes, lines, on_kinks=False).solve(
                point.state, accuracy, settings
            )
    return point


class _FixedPointMap:
    def __init__(self, priced: Priced, box: Box, slopes: Slopes | None, lines: Lines | None, on_kinks: bool) -> None:
        self._priced, self._box, self._slopes, self._lines = priced, box, slopes, lines
        self._users = users = priced.form.users
        y_per_x = priced.curvature / (2 * users.diagonal)
        self._units = np.concatenate([priced.form.units.x, priced.form.units.x * y_per_x])
        # About the change in y that moves the user's own base by 1, through the neighbours' response.
        self._stiffness = y_per_x / (users.feedback + _LEAST_FEEDBACK) if on_kinks else None

    def solve(self, start: tuple[Array, Array] | None, accuracy: float, settings: Settings) -> Point:
        users, units = self._users, self._units
        state = np.zeros(units.size) if start is None else np.concatenate(start) / units
        state, _ = fixed_point(self._respond, state, accuracy, lambda: settings.expired)
        x, y, push, slopes = self._step(*np.split(state * units, 2))
        error = largest(np.concatenate([x, y]) / units - state)
        return Point(x, y, (users.alpha + users.ties @ x) / users.diagonal, push, slopes, error)

    def _respond(self, state: Array) -> Array:
        x, y, _, _ = self._step(*np.split(state * self._units, 2))
        return np.concatenate([x, y]) / self._units

    def _step(self, x: Array, y: Array) -> tuple[Array, Array, Array, Slopes]:
        priced, users, lines = self._priced, self._users, self._lines
        base = (users.alpha + users.ties @ x) / users.diagonal
        bottom, top = base + self._box.low, base + self._box.high
        least, most = lines.at(bottom, top) if lines else (np.minimum(bottom, users.cap), np.maximum(top, users.lower))
        wanted = priced.wanted(base, users.ties.adjoint @ y)
        x = clip(wanted, np.maximum(least, users.lower), np.minimum(most, users.cap))
        push = priced.curvature * (wanted - x)
        if (slopes := self._slopes) is None:
            active, unwasted = (
                (lines.top_slope, lines.bottom_slope) if lines else (top > users.lower, bottom < users.cap)
            )
            slopes = Slopes(active, most < users.cap, unwasted, least > users.lower, bottom >= users.cap)
        if self._stiffness is not None:
            with np.errstate(invalid="ignore"):
                pulls = [self._stiffness * distance for distance in (least, users.cap - most, bottom - users.cap)]
            slopes = self._on_kinks(slopes, y - priced.weight * x, push / users.diagonal, pulls)
        y = priced.weight * x + slopes.of_pushes(push) / users.diagonal
        if users.has_cap.any():
            y -= priced.weight * priced.cap * slopes.wasted
        return x, y, push, slopes

    def _on_kinks(self, sides: Slopes, extra: Array, force: Array, pulls: list[Array]) -> Slopes:
        """The slopes at which y - weight * x is its last value `extra`, moved by the pull of the nearest kink."""
        priced, users, (from_lower, from_cap, from_waste) = self._priced, self._users, pulls
        slopes = replace(sides, uncapped=_share_of(extra + from_cap, sides.active * force, sides.uncapped))
        if users.nonnegative:
            slopes = replace(slopes, lifted=_share_of(from_lower - extra, sides.unwasted * -force, sides.lifted))
        wasted = _share_of(slopes.of_pushes(force) - extra + from_waste, priced.weight * priced.cap, sides.wasted)
        return replace(slopes, wasted=wasted)


def _share_of(part: Array, whole: Array, otherwise: Array) -> Array:
    """part / whole within [0, 1], where the whole is positive."""
    usable = (whole > 0) & ~np.isnan(part)
    return np.where(usable, clip(part, 0.0, np.maximum(whole, 0.0)) / np.where(usable, whole, 1.0), otherwise)

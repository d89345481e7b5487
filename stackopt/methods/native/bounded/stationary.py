"""A point that meets the conditions for an optimum of the priced problem. No bound relies on its convergence.

Let y be what one more unit of G x, at each user, earns the leader, and onward = G' y. The conditions are

    wanted = (value + onward + weight d base) / curvature
    x      = wanted, clipped to [clip(bottom), clip(top)]
    push   = curvature (wanted - x)
    y      = weight (x - wasted cap) + (top_slope max(push, 0) + bottom_slope min(push, 0)) / d

where the `Slopes` are those of clip(top), clip(bottom) and max(bottom - cap, 0). They are iterated with
Anderson mixing. Two of the five kinks, top = lower and bottom = cap, are not convex, and `Lines` stand
for them. An optimum can sit exactly on one of the other three, with a slope between 0 and 1. There y
moves towards the side on which the user is, as a multiplier does, and the slope follows from y.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.games.users import Users
from stackopt.methods.interface import Settings
from stackopt.methods.native.bounded.priced import Box, Priced
from stackopt.numerics.anderson import fixed_point
from stackopt.numerics.arrays import Array, clip, largest, times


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

    def payment(self, users: Users, box: Box) -> float:
        return users.inner(users.diagonal * np.maximum(self.x - self.base, box.low), self.x)

    def level_slopes(self, priced: Priced, box: Box) -> tuple[float, float]:
        """The slope of F in the spread's level, through the lowest rewards and through the highest."""
        users, pushes = priced.form.users, self.slopes.of_pushes(self.push)
        on_low = np.minimum(pushes, 0) - priced.weight * users.diagonal * priced.cap * self.slopes.wasted
        return users.total(on_low * box.low_rate), users.total(np.maximum(pushes, 0) * box.high_rate)


def solve(
    priced: Priced,
    box: Box,
    start: Point | None,
    accuracy: float,
    settings: Settings,
    slopes: Slopes | None = None,
    lines: Lines | None = None,
) -> Point:
    """Without `slopes` they follow the point. Without `lines` x is a true equilibrium."""
    conditions = _Conditions(priced, box, slopes, lines)
    state = np.zeros(conditions.units.size) if start is None else np.concatenate([start.x, start.y]) / conditions.units
    point = conditions.point(fixed_point(conditions.respond, state, accuracy, lambda: settings.expired))
    if slopes is None and point.error > 10 * accuracy and not settings.expired:
        # A few slopes may flip or drift for ever. With all of them fixed, the conditions are continuous.
        return solve(priced, box, point, accuracy, settings, point.slopes, lines)
    return point


class _Conditions:
    def __init__(self, priced: Priced, box: Box, slopes: Slopes | None, lines: Lines | None) -> None:
        self._priced, self._box, self._slopes, self._lines = priced, box, slopes, lines
        self._users = users = priced.form.users
        y_per_x = priced.curvature / (2 * users.diagonal)
        self.units = np.concatenate([priced.form.units.x, priced.form.units.x * y_per_x])
        # About the change in y that moves the user's own base by 1, through the neighbours' response.
        self._stiffness = y_per_x / (users.feedback + 1e-4)

    def respond(self, state: Array) -> Array:
        x, y, _, _ = self._step(*np.split(state * self.units, 2))
        return np.concatenate([x, y]) / self.units

    def point(self, state: Array) -> Point:
        users = self._users
        x, y, push, slopes = self._step(*np.split(state * self.units, 2))
        error = largest(np.concatenate([x, y]) / self.units - state)
        return Point(x, y, (users.alpha + users.ties @ x) / users.diagonal, push, slopes, error)

    def _step(self, x: Array, y: Array) -> tuple[Array, Array, Array, Slopes]:
        priced, users, lines = self._priced, self._users, self._lines
        base = (users.alpha + users.ties @ x) / users.diagonal
        bottom, top = base + self._box.low, base + self._box.high
        least, most = lines.at(bottom, top) if lines else (np.minimum(bottom, users.cap), np.maximum(top, users.lower))
        wanted = priced.wanted(base, users.ties.adjoint @ y)
        x = clip(wanted, np.maximum(least, users.lower), np.minimum(most, users.cap))
        push = priced.curvature * (wanted - x)
        slopes = self._slopes or self._slopes_towards(y - priced.weight * x, push, (bottom, top), (least, most))
        y = priced.weight * x + slopes.of_pushes(push) / users.diagonal
        if users.has_cap.any():
            y -= priced.weight * priced.cap * slopes.wasted
        return x, y, push, slopes

    def _slopes_towards(
        self, extra: Array, push: Array, ends: tuple[Array, Array], range_: tuple[Array, Array]
    ) -> Slopes:
        """`extra` is the last y less weight * x, which the slopes are to reproduce for a user on a convex kink."""
        priced, users, lines, stiffness = self._priced, self._users, self._lines, self._stiffness
        (bottom, top), (least, most), force = ends, range_, push / users.diagonal
        active, unwasted = (lines.top_slope, lines.bottom_slope) if lines else (top > users.lower, bottom < users.cap)
        uncapped, lifted, wasted = most < users.cap, least > users.lower, bottom >= users.cap
        with np.errstate(invalid="ignore"):
            if users.nonnegative and (push < 0).any():
                lifted = _share_of(stiffness * least - extra, unwasted * -force, lifted)
            if users.has_cap.any():
                uncapped = _share_of(extra + stiffness * (users.cap - most), active * force, uncapped)
                pushes = Slopes(active, uncapped, unwasted, lifted, wasted).of_pushes(force)
                wasted = _share_of(
                    pushes - extra + stiffness * (bottom - users.cap), priced.weight * priced.cap, wasted
                )
        return Slopes(active, uncapped, unwasted, lifted, wasted)


def _share_of(part: Array, whole: Array, otherwise: Array) -> Array:
    """part / whole within [0, 1], where the whole is positive."""
    usable = (whole > 0) & ~np.isnan(part)
    return np.where(usable, clip(part, 0.0, np.maximum(whole, 0.0)) / np.where(usable, whole, 1.0), otherwise)

"""Each user alone, with the threshold t = M x - alpha as a second variable of their own.

An equilibrium is a point at which every user is in one of three cases:

    idle: x = 0 and r <= t        active: r = t        capped: x = cap and r >= t.

The payment is t x, plus cap (r - t) for a capped user. Around a centre (x0, t0), user i earns

    level + slope_x dx + slope_t dt - (on_x dx^2 + 2 cross dx dt + on_t dt^2) + terms in r alone + spare cap (r - t),

where the slopes hold the price y of the equation for t, and `spare` is what a unit of a capped user's surplus earns.
Each case is a concave quadratic on a box, so its maximum is a formula. A corner whose own best t is not allowed has its
maximum at r = t, which the active case holds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stackopt.core.terms import Coefficient, Terms, is_zero
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array, clip, times


class Squares(NamedTuple):
    """A positive definite quadratic form in (dx, dt) for each user."""

    on_x: Array
    cross: Array
    on_t: Array


class Centre(NamedTuple):
    x: Array
    threshold: Array  # exactly M x - alpha
    y: Array


class Picks(NamedTuple):
    """Each user's best value at a given reward, and where it is reached."""

    value: Array
    x: Array
    threshold: Array


@dataclass(frozen=True)
class _Corner:
    side: int  # the sign of r - t
    x: Array | float
    threshold: Array  # the best one
    value: Array  # there, but for the terms in r; -inf for a user who has no such corner
    rate: Coefficient  # what a unit of reward adds through the surplus


class Separated:
    def __init__(
        self,
        users: Users,
        terms: Terms,
        squares: Squares,
        centre: Centre,
        penalty: Callable[[Array, Array], Array] | None = None,
    ) -> None:
        """The coefficient of r^2 must be at most 0. `penalty(x, r)` is taken off each value, and is not maximized."""
        self.users, self.squares, self.centre, self._terms, self._penalty = users, squares, centre, terms, penalty
        own = Terms(x=terms.x, payment=terms.payment, x_squared=terms.x_squared)
        self._level = own.at(centre.x, centre.threshold)
        self._slope_x, self._slope_t = own.partials(centre.x, centre.threshold)
        self._slope_x -= users.diagonal * centre.y - users.ties.adjoint @ centre.y
        self._slope_t += centre.y
        # The active case's best x at the centre's threshold, and how it moves with the threshold.
        self._best_x, self._give = centre.x + self._slope_x / (2 * squares.on_x), squares.cross / squares.on_x
        self._corners = [self._corner(-1, 0.0, 0.0, True)] if users.nonnegative else []
        if users.has_cap.any():
            cap = np.where(users.has_cap, users.cap, 0.0)
            self._corners.append(self._corner(+1, cap, (terms.surplus + terms.payment) * cap, users.has_cap))

    @property
    def bend(self) -> Array:
        """Adding bend r^2 makes a user's best value convex in r. At a fixed x and t - r, it makes it linear."""
        return self.squares.on_t - self._terms.r_squared

    def at(self, rewards: Array) -> Picks:
        (x0, t0, _), (on_x, cross, on_t) = self.centre, self.squares
        dt = rewards - t0
        x, threshold = self.users.clip(self._best_x - self._give * dt), rewards
        dx = x - x0
        value = self._level + (self._slope_x - on_x * dx - 2 * cross * dt) * dx + (self._slope_t - on_t * dt) * dt
        for corner in self._corners:
            own = corner.value if is_zero(corner.rate) else corner.value + corner.rate * rewards
            is_allowed = rewards <= corner.threshold if corner.side < 0 else rewards >= corner.threshold
            wins = is_allowed & (own > value)
            value, x = np.where(wins, own, value), np.where(wins, corner.x, x)
            threshold = np.where(wins, corner.threshold, threshold)
        if not (is_zero(self._terms.r) and is_zero(self._terms.r_squared)):
            value += (self._terms.r + self._terms.r_squared * rewards) * rewards
        return Picks(value if self._penalty is None else value - self._penalty(x, rewards), x, threshold)

    def within(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Each user's best value between these rewards, and the reward. The value is infinite if there is no best."""
        best, rewards = np.full(low.size, -np.inf), low
        for peak in self.peaks(low, high):
            is_finite = np.isfinite(peak)
            peak = peak if is_finite.all() else np.where(is_finite, peak, clip(np.zeros(low.size), low, high))
            value = np.where(is_finite, self.at(peak).value, np.inf)
            best, rewards = np.maximum(best, value), np.where(value > best, peak, rewards)
        return best, rewards

    def peaks(self, low: Array, high: Array) -> list[Array]:
        """A best reward of each case, the active one first. Away from it, the case's value does not rise."""
        (x0, t0, _), terms = self.centre, self._terms
        x = self.users.clip(self._best_x - self._give * (clip(self._free_peak(), low, high) - t0))
        slope = self._slope_t + terms.r + 2 * terms.r_squared * t0 - 2 * self.squares.cross * (x - x0)
        peaks = [clip(t0 + slope / (2 * self.bend), low, high)]
        for corner in self._corners:
            rate = np.zeros(low.size) + terms.r + corner.rate
            wanted = np.divide(rate, -2 * terms.r_squared, out=times(rate, np.inf), where=terms.r_squared < 0)
            wanted = np.minimum(wanted, corner.threshold) if corner.side < 0 else np.maximum(wanted, corner.threshold)
            peaks.append(np.where(corner.value > -np.inf, clip(wanted, low, high), peaks[0]))
        return peaks

    def _free_peak(self) -> Array:
        """The best reward of a user who is at no corner."""
        t0, terms, curvature = self.centre.threshold, self._terms, self.bend - self._give * self.squares.cross
        slope = self._slope_t + terms.r + 2 * terms.r_squared * t0 - self._give * self._slope_x
        return t0 + slope / (2 * curvature)

    def newton(self, rewards: Array, picks: Picks) -> tuple[Array, Array]:
        """The slope of each value in the reward, and half the rate at which that slope falls within the user's case."""
        (x0, t0, _), (_, cross, on_t), terms, users = self.centre, self.squares, self._terms, self.users
        slope, own = self._slope_t - 2 * (cross * (picks.x - x0) + on_t * (rewards - t0)), on_t - self._give * cross
        curvature = np.where((picks.x > users.lower) & (picks.x < users.cap), own, on_t)
        for corner in self._corners:
            is_in = corner.side * (rewards - picks.threshold) > 0
            # A capped user's value is linear until they leave the cap, so it borrows a curvature to keep a step finite.
            slope, curvature = np.where(is_in, corner.rate, slope), np.where(is_in, own * (corner.side > 0), curvature)
        return slope + terms.r + 2 * terms.r_squared * rewards, curvature - terms.r_squared

    def _corner(self, side: int, x: Array | float, rate: Coefficient, exists: Array | bool) -> _Corner:
        (x0, t0, _), (on_x, cross, on_t) = self.centre, self.squares
        dx = x - x0
        dt = (self._slope_t - 2 * cross * dx - rate) / (2 * on_t)
        value = self._level + (self._slope_x - on_x * dx) * dx + on_t * dt**2 - rate * t0
        return _Corner(side, x, t0 + dt, value if exists is True else np.where(exists, value, -np.inf), rate)

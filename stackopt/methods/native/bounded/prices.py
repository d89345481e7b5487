"""The prices of the budget and the rows, and the level of the spread, at which a stationary point meets them.

The optimum of the priced problem is convex in the prices, and its gradient is minus each limit's excess.

1. Take a quasi-Newton step in the prices of the limits that are broken or already priced.
2. Search along it for where the excesses balance.
3. Near the end hold the slopes and the level fixed, which makes the excesses continuous in the prices.

Nothing here has to succeed for a bound to be valid: any prices >= 0 give one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from stackopt.core.form import Form
from stackopt.methods.interface import Settings
from stackopt.methods.native.bounded import stationary
from stackopt.methods.native.bounded.couplings import Couplings
from stackopt.methods.native.bounded.priced import Bounds, Priced
from stackopt.methods.native.bounded.stationary import Point, Slopes
from stackopt.numerics.arrays import Array, dot, largest

Result = TypeVar("Result")

# Limits are met to this share of their size, which leaves the verifier a wide margin.
FEASIBILITY = 2e-9
_MOST_PRICED = 200
_MOST_STEPS = 60
_MOST_PROBES = 40
# In units of revenue for a limit's whole size. A price beyond this suggests that the limits cannot be met.
_HIGHEST_PRICE = 1e7


@dataclass(frozen=True)
class Trial:
    prices: Array  # scaled
    priced: Priced
    level: float
    point: Point
    payment: float
    excess: Array


class PriceSearch:
    def __init__(self, form: Form, bounds: Bounds, settings: Settings) -> None:
        self._form, self._bounds, self.settings = form, bounds, settings
        self.couplings = Couplings(form)
        self.within_limits: Trial | None = None  # the trial of the highest revenue that seemed to meet them

    def miss(self, trial: Trial) -> float:
        """The largest excess of a limit, or slack of one that has a price."""
        return largest(np.where(trial.prices > self.couplings.least, trial.excess, np.maximum(trial.excess, 0)))

    def solve(
        self, prices: Array | None, level: float, point: Point | None, accuracy: float, hold: bool = False
    ) -> Trial:
        """From a nearby answer, if there is one. `hold` keeps the point's slopes and the level from the start."""
        couplings = self.couplings
        if prices is None:
            prices = couplings.least * 1e9
        slopes = point.slopes if hold and point is not None else None
        trial = self._try(
            prices, level, point, 1e-4 if couplings.least.size > 1 or couplings.has_budget else accuracy, slopes
        )
        if slopes is None:
            trial = self._balance(trial, 1e-4, None)
        slopes = trial.point.slopes
        accuracy = min(accuracy, 0.01 * FEASIBILITY) if self.miss(trial) > 0 else accuracy
        if trial.point.error > accuracy:
            trial = self._try(trial.prices, trial.level, trial.point, max(accuracy, 1e-3 * self.miss(trial)), slopes)
        trial = self._balance(trial, FEASIBILITY, slopes)
        if trial.point.error > 10 * accuracy:
            trial = self._balance(
                self._try(trial.prices, trial.level, trial.point, accuracy, slopes), FEASIBILITY, slopes
            )
        return trial

    def _balance(self, trial: Trial, goal: float, slopes: Slopes | None) -> Trial:
        chosen, hessian = np.zeros(0, int), np.zeros((0, 0))
        for _ in range(_MOST_STEPS if slopes is not None else _MOST_STEPS // 5):
            if self.miss(trial) <= goal or self.settings.expired or trial.prices.max() > _HIGHEST_PRICE:
                break
            needed = np.union1d(chosen, np.flatnonzero((trial.prices > self.couplings.least) | (trial.excess > 0)))
            if needed.size > _MOST_PRICED:
                break
            if needed.size > chosen.size:
                chosen, hessian = needed, self.couplings.sensitivity(trial.priced, trial.point, needed)
            step, room = np.zeros(trial.prices.size), trial.prices - self.couplings.least
            step[chosen] = _newton_step(hessian, trial.excess[chosen], room[chosen])
            moved = self._search_line(trial, step, room, slopes)
            if np.array_equal(moved.prices, trial.prices):
                break
            hessian = _updated(hessian, (moved.prices - trial.prices)[chosen], (trial.excess - moved.excess)[chosen])
            trial = moved
        return trial

    def _search_line(self, trial: Trial, step: Array, room: Array, slopes: Slopes | None) -> Trial:
        latest, accuracy = trial, min(max(3e-3 * self.miss(trial), 0.01 * FEASIBILITY), 1e-4)

        def probe(length: float) -> tuple[float, Trial]:
            nonlocal latest
            prices = np.maximum(trial.prices + length * step, self.couplings.least)
            prices = np.where(prices - self.couplings.least <= 1e-12 * room, self.couplings.least, prices)
            latest = self._try(prices, latest.level, latest.point, accuracy, slopes)
            return dot(latest.excess, step), latest

        rate = dot(trial.excess, step)
        if not rate > 0:
            return trial
        longest = min((room[step < 0] / -step[step < 0]).min(initial=np.inf), 2 * _HIGHEST_PRICE / largest(step))
        return _root(probe, rate, min(1.0, longest), longest, 0.4 * rate, self.settings)

    def _try(self, prices: Array, level: float, near: Point | None, accuracy: float, slopes: Slopes | None) -> Trial:
        form, priced = self._form, self.couplings.priced(prices)
        if slopes is None and self._bounds.spread is not None:
            level, point = self._best_level(priced, level, near, accuracy)
        else:
            point = stationary.solve(
                priced, self._bounds.at(level), near.state if near else None, accuracy, self.settings, slopes
            )
        payment = point.payment(form.users, self._bounds.at(level))
        trial = Trial(prices, priced, level, point, payment, self.couplings.excess(point.x, payment))
        best = self.within_limits
        if trial.excess.max() <= -10 * point.error and (best is None or self._revenue(trial) > self._revenue(best)):
            self.within_limits = trial
        return trial

    def _revenue(self, trial: Trial) -> float:
        return self._form.benefit(trial.point.x) - self._form.payment_weight * trial.payment

    def _best_level(self, priced: Priced, level: float, near: Point | None, accuracy: float) -> tuple[float, Point]:
        """Climb to where the slope of F in the level vanishes."""
        bounds, users, units = self._bounds, self._form.users, self._form.units
        tried: list[tuple[float, float, Point]] = []

        def slope_at(level: float) -> float:
            box = bounds.at(level)
            last = tried[-1][2] if tried else near
            point = stationary.solve(priced, box, last.state if last else None, accuracy, self.settings)
            tried.append((priced.objective(point.x, point.payment(users, box)), level, point))
            return sum(point.level_slopes(priced, box))

        slope = slope_at(level)
        if slope == 0 and tried[0][2].push.any():
            # Where every member is idle F is flat, so the level that the leader would like is tried too.
            point = tried[0][2]
            level = bounds.level_around(users.clip(point.x + point.push / priced.curvature) - point.base)
            slope = slope_at(level)
        side, enough, start = math.copysign(1, slope), 1e-4 * units.revenue / bounds.unit, tried[-1][0]
        longest = min(abs(bounds.levels[side > 0] - level), 1e6 * bounds.unit)
        noise = 10 * accuracy * units.revenue

        def probe(length: float) -> tuple[float, None]:
            rate = side * slope_at(level + side * length)
            return rate if tried[-1][0] >= start - noise else min(rate, -abs(slope)), None

        if abs(slope) > enough and longest > 0:
            first = abs(slope) * bounds.unit**2 / units.revenue
            _root(probe, abs(slope), min(first, bounds.unit, longest), longest, enough, self.settings)
        best = max(tried, key=lambda entry: entry[0])
        return (tried[-1] if tried[-1][0] >= best[0] - noise else best)[1:]


def _root(
    probe: Callable[[float], tuple[float, Result]],
    at_zero: float,
    first: float,
    longest: float,
    enough: float,
    settings: Settings,
) -> Result:
    """The result where a falling function, positive at 0, is within `enough` of 0, or jumps across it, or ends."""
    (low, above), (high, below), length = (0.0, at_zero), (math.inf, 0.0), first
    for count in range(_MOST_PROBES):
        value, result = probe(length)
        if abs(value) <= enough or (value > 0 and length >= longest) or settings.expired:
            break
        if value > 0 and high == math.inf:
            reach = (length - low) * value / (above - value) if value < above else math.inf
            low, above, length = length, value, min(length + min(1.1 * reach, 7 * length), longest)
            continue
        (low, above), (high, below) = ((length, value), (high, below)) if value > 0 else ((low, above), (length, value))
        if high - low <= 1e-5 * high:
            break
        # Secants alone creep towards a jump or a flat stretch, so every third probe halves the bracket.
        length = low + (high - low) * (0.5 if count % 3 == 2 else above / (above - below))
    return result


def _newton_step(hessian: Array, excess: Array, room: Array) -> Array:
    """The step >= -room that maximizes excess' step - step' hessian step / 2."""
    if excess.size == 1:
        return np.maximum(excess / hessian[0], -room)
    from scipy.optimize import nnls

    scale = np.sqrt(hessian.diagonal())
    values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
    root = (vectors * np.sqrt(np.maximum(values, 1e-10))).T
    target = root @ (scale * room) + np.linalg.solve(root.T, excess / scale)
    return nnls(root, target, maxiter=100 * excess.size)[0] / scale - room


def _updated(hessian: Array, step: Array, fall: Array) -> Array:
    """The BFGS update, with Powell's damping so that a flat stretch keeps it positive definite."""
    expected = hessian @ step
    predicted, seen = dot(step, expected), dot(step, fall)
    if seen < 0.02 * predicted:
        share = 0.98 * predicted / (predicted - seen)
        fall, seen = share * fall + (1 - share) * expected, 0.02 * predicted
    return hessian - np.outer(expected, expected) / predicted + np.outer(fall, fall) / seen

"""A stationary point that meets the priced limits, at the best level of the spread.

`search.prices` moves the prices, first roughly. Then the slopes at the kinks and the level are held fixed, which makes
the excesses continuous in the prices, and it moves them again. No bound relies on any of this.
"""

import math
from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.core.priced import Priced
from stackopt.core.prices.duals import Duals
from stackopt.methods.interface import Settings
from stackopt.methods.native.bounded import stationary
from stackopt.methods.native.bounded.boxes import Bounds
from stackopt.methods.native.bounded.stationary import Point, Slopes
from stackopt.methods.native.search.incumbent import FEASIBILITY, NEARLY_FEASIBLE
from stackopt.methods.native.search.prices import PriceSearch, Trial
from stackopt.methods.native.search.shared_limits import SharedLimits
from stackopt.numerics import line_search
from stackopt.numerics.arrays import Array, largest

# The accuracy and the steps of the rough search, and the steps of the fine one.
_ROUGH, _ROUGH_STEPS, _FINE_STEPS = 1e-4, 12, 60
# A point is solved to this share of its miss, but to no less than the second accuracy, which any limit can trust.
_MISS_SHARE, _FINEST = 3e-3, 0.01 * FEASIBILITY
# A point's figures can be off by this many times its distance from a fixed point.
_AMPLIFIED = 10
# The multipliers of a point this near to a fixed point are good to five digits.
_STATIONARY = 1e-5
# In units: the slope in the level that counts as none, and the farthest that the level is moved.
_LEVEL_SLOPE, _FARTHEST_LEVEL = 1e-4, 1e6
# The trial from which the fine search starts gives its first slope, so it is solved more accurately.
_FIRST_MISS_SHARE = 1e-3


@dataclass(frozen=True)
class BoxTrial(Trial):
    level: float
    point: Point


class BoxSearch:
    def __init__(self, form: Form, bounds: Bounds, settings: Settings) -> None:
        self._form, self._bounds, self.settings = form, bounds, settings
        self.limits = SharedLimits(form, form.limits)
        self.within_limits: BoxTrial | None = None  # the trial of the highest revenue that seemed to meet them

    def solve(
        self, prices: Array | None, level: float, point: Point | None, accuracy: float, hold: bool = False
    ) -> BoxTrial:
        """From a nearby answer, if there is one. `hold` keeps the point's slopes and the level from the start."""
        limits, slopes = self.limits, point.slopes if hold and point is not None else None
        prices = limits.usual * (limits.least > 0) if prices is None else prices
        trial = self._try(prices, level, point, _ROUGH if limits.count else accuracy, slopes)
        if slopes is None:
            trial = self._balance(trial, _ROUGH, _ROUGH_STEPS, None)
        slopes, miss = trial.point.slopes, self._miss(trial)
        accuracy = min(accuracy, _FINEST) if miss > 0 else accuracy
        if trial.point.error > accuracy:
            trial = self._try(trial.prices, trial.level, trial.point, max(accuracy, _FIRST_MISS_SHARE * miss), slopes)
        trial = self._balance(trial, FEASIBILITY, _FINE_STEPS, slopes)
        if trial.point.error > _AMPLIFIED * accuracy:
            trial = self._try(trial.prices, trial.level, trial.point, accuracy, slopes)
            trial = self._balance(trial, FEASIBILITY, _FINE_STEPS, slopes)
        return trial

    def duals(self, trial: BoxTrial) -> Duals | None:
        """None unless the trial is a local optimum within the limits."""
        if self._miss(trial) > NEARLY_FEASIBLE or trial.point.error > _STATIONARY:
            return None
        multipliers, bounds = self.limits.multipliers(trial.prices), self._bounds
        if bounds.spread is not None:
            # More width can lower the lowest reward or raise the highest, which earn the same at the best level.
            on_low, on_high = trial.point.level_slopes(trial.priced, bounds.at(trial.level))
            at_low, at_high = trial.level <= bounds.levels[0], trial.level >= bounds.levels[1]
            multipliers[bounds.spread.name] = np.array(
                [-on_low if at_low else on_high if at_high else (on_high - on_low) / 2]
            )
        return Duals(multipliers, trial.point.y)

    def _miss(self, trial: BoxTrial) -> float:
        return largest(self.limits.miss(trial.prices, trial.excess))

    def _balance(self, trial: BoxTrial, goal: float, steps: int, slopes: Slopes | None) -> BoxTrial:
        def attempt(prices: Array, near: BoxTrial, miss: float) -> BoxTrial:
            return self._try(prices, near.level, near.point, min(max(_MISS_SHARE * miss, _FINEST), _ROUGH), slopes)

        return PriceSearch(self.limits, attempt, lambda one: self._miss(one) <= goal, self.settings).balance(
            trial, steps
        )

    def _try(self, prices: Array, level: float, near: Point | None, accuracy: float, slopes: Slopes | None) -> BoxTrial:
        form, priced = self._form, self.limits.priced(prices)
        if slopes is None and self._bounds.spread is not None:
            level, point = self._best_level(priced, level, near, accuracy)
        else:
            point = stationary.solve(
                priced, self._bounds.at(level), near.state if near else None, accuracy, self.settings, slopes
            )
        rewards = point.rewards(form.users, self._bounds.at(level))
        trial = BoxTrial(prices, priced, point.x, rewards, self.limits.excess(point.x, rewards), level, point)
        if self.limits.count and trial.excess.max() <= -_AMPLIFIED * point.error:
            trials = filter(None, [self.within_limits, trial])
            self.within_limits = max(trials, key=lambda one: form.objective(one.x, one.rewards))
        return trial

    def _best_level(self, priced: Priced, level: float, near: Point | None, accuracy: float) -> tuple[float, Point]:
        """Climb to where the slope of F in the level vanishes."""
        bounds, users, units = self._bounds, self._form.users, self._form.units
        tried: list[tuple[float, float, Point]] = []

        def slope_at(level: float) -> float:
            box, last = bounds.at(level), tried[-1][2] if tried else near
            point = stationary.solve(priced, box, last.state if last else None, accuracy, self.settings)
            tried.append((priced.objective(point.x, point.rewards(users, box)), level, point))
            return sum(point.level_slopes(priced, box))

        slope = slope_at(level)
        if slope == 0 and tried[0][2].push.any():
            # Where every member is idle F is flat, so the level that the leader would like is tried too.
            point = tried[0][2]
            level = bounds.level_around(users.clip(point.x + point.push / priced.curvature) - point.base)
            slope = slope_at(level)
        side, enough, start = math.copysign(1, slope), _LEVEL_SLOPE * units.revenue / bounds.unit, tried[-1][0]
        longest = min(abs(bounds.levels[side > 0] - level), _FARTHEST_LEVEL * bounds.unit)
        noise = _AMPLIFIED * accuracy * units.revenue

        def probe(length: float) -> float:
            rate = side * slope_at(level + side * length)
            return 0.0 if self.settings.expired else rate if tried[-1][0] >= start - noise else min(rate, -abs(slope))

        if abs(slope) > enough and longest > 0:
            first = abs(slope) * bounds.unit**2 / units.revenue
            line_search.root(probe, abs(slope), min(first, bounds.unit, longest), longest, enough)
        best = max(tried, key=lambda entry: entry[0])
        return (tried[-1] if tried[-1][0] >= best[0] - noise else best)[1:]

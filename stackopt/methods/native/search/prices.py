"""The search for the prices at which an inner solver's answer meets the limits.

The optimum of the priced problem is convex in the prices, and its gradient is minus each limit's excess.

1. Take a quasi-Newton step in the prices of the limits that are broken or already priced.
2. Search along it for where the excesses balance.

Without ties, a curved limit's level is linear in 1 / (distance of its price from the pole)^2. The steps are taken in
that variable. Nothing here has to succeed for a bound to be valid, since any prices of at least 0 give one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from stackopt.core.priced import Priced
from stackopt.methods.interface import Settings
from stackopt.methods.native.search.shared_limits import SharedLimits
from stackopt.methods.promises import MOST_PRICED
from stackopt.numerics import line_search
from stackopt.numerics.arrays import Array, dot, largest

# One step moves a price at most this many times as far from its pole, or as near.
_LONGEST_STRETCH = 10.0
# Powell's damping: an update takes the curvature along a step down to this share at most.
_LEAST_CURVATURE = 0.02
# Shares that are 0 but for rounding: of the way to the least price, and of a model's largest eigenvalue.
_ARRIVED, _SINGULAR = 1e-12, 1e-10


@dataclass(frozen=True)
class Trial:
    """An inner solver's answer at some prices."""

    prices: Array
    priced: Priced
    x: Array
    rewards: Array
    excess: Array


T = TypeVar("T", bound=Trial)


@dataclass(frozen=True)
class PriceSearch(Generic[T]):
    limits: SharedLimits
    # Solves at these prices, from a trial nearby, accurately enough beside this miss. It may stop short of the prices.
    attempt: Callable[[Array, T, float], T]
    is_done: Callable[[T], bool]
    settings: Settings
    highest_price: float = 1e7  # one beyond it suggests that the limits cannot be met
    flat_enough: float = 0.4  # a step is accepted once the slope along it has fallen to this share: Wolfe's condition

    def miss(self, trial: T) -> float:
        return largest(self.limits.miss(trial.prices, trial.excess))

    def balance(self, trial: T, steps: int, earlier: T | None = None) -> T:
        """The last of at most so many steps. An `earlier` trial tells the first step how the excesses move."""
        model: _QuasiNewton | None = None
        for _ in range(steps):
            if self.is_done(trial) or self.settings.expired or trial.prices.max(initial=0) > self.highest_price:
                break
            is_needed = (trial.prices > self.limits.least) | (trial.excess > 0)
            is_needed[model.chosen if model else []] = True
            if not 0 < np.count_nonzero(is_needed) <= MOST_PRICED:
                break
            if model is None or np.count_nonzero(is_needed) > model.chosen.size:
                model = _QuasiNewton(self.limits, earlier or trial, np.flatnonzero(is_needed))
                model.learn(earlier or trial, trial)
            moved, earlier = self.along(trial, model.step(trial)), None
            if np.array_equal(moved.prices, trial.prices):
                break
            model.learn(trial, moved)
            trial = moved
        return trial

    def along(self, trial: T, step: Array, longest: float = math.inf, probes: int = line_search.PROBES) -> T:
        """The trial at the multiple of the step, up to `longest`, where the excesses balance."""
        least, latest, miss, rate = self.limits.least, trial, self.miss(trial), dot(trial.excess, step)
        if not rate > 0:
            return trial
        room = trial.prices - least

        def slope(length: float) -> float:
            nonlocal latest
            prices = trial.prices + length * step
            prices = np.where(prices - least <= _ARRIVED * room, least, prices)
            latest = self.attempt(prices, latest, miss)
            is_last = self.is_done(latest) or self.settings.expired or not np.array_equal(latest.prices, prices)
            return 0.0 if is_last else dot(latest.excess, step)

        to_least = (room[step < 0] / -step[step < 0]).min(initial=np.inf)
        longest = min(longest, to_least, 2 * self.highest_price / largest(step))
        line_search.root(slope, rate, min(1.0, longest), longest, self.flat_enough * rate, probes)
        return latest


class _QuasiNewton:
    """How the chosen excesses fall with their prices, near the last trial that it has learnt from."""

    def __init__(self, limits: SharedLimits, trial: Trial, chosen: Array) -> None:
        self.chosen, self._least = chosen, limits.least[chosen]
        self._hessian, distances = limits.sensitivity(trial.priced, trial.x, trial.rewards, chosen)
        self._is_curved = np.isfinite(distances) & (distances > 0)
        distances = np.where(self._is_curved, distances, 1.0)
        self._poles = np.minimum(trial.prices[chosen] - distances, self._least - _SINGULAR * distances)

    def step(self, trial: Trial) -> Array:
        prices = trial.prices[self.chosen]
        distance, to_least = prices - self._poles, self._straightened(prices, self._least)
        room = np.where(self._is_curved, np.minimum(-to_least, distance * _LONGEST_STRETCH**2 / 2), -to_least)
        straight = _newton_step(self._hessian, trial.excess[self.chosen], room)
        stretch = np.maximum(1 - 2 * straight / distance, _LONGEST_STRETCH**-2) ** -0.5
        # Written so that a short step loses no digits.
        curved = np.minimum(2 * straight * stretch**2 / (1 + stretch), distance * (_LONGEST_STRETCH - 1))
        step = np.zeros(trial.prices.size)
        step[self.chosen] = np.where(
            straight <= to_least, self._least - prices, np.where(self._is_curved, curved, straight)
        )
        return step

    def learn(self, before: Trial, after: Trial) -> None:
        """The BFGS update, with Powell's damping so that a flat stretch keeps the model positive definite."""
        start, end = before.prices[self.chosen], after.prices[self.chosen]
        step, fall = self._straightened(start, end), (before.excess - after.excess)[self.chosen]
        expected = self._hessian @ step
        predicted, seen = dot(step, expected), dot(step, fall)
        if not predicted > 0:
            return
        if seen < _LEAST_CURVATURE * predicted:
            share = (1 - _LEAST_CURVATURE) * predicted / (predicted - seen)
            fall, seen = share * fall + (1 - share) * expected, _LEAST_CURVATURE * predicted
        updated = self._hessian - np.outer(expected, expected) / predicted + np.outer(fall, fall) / seen
        flattening = self._nearness(start, end) ** 1.5
        self._hessian = updated * flattening * flattening[:, None]

    def _nearness(self, start: Array, end: Array) -> Array:
        return np.where(self._is_curved, (start - self._poles) / (end - self._poles), 1.0)

    def _straightened(self, start: Array, end: Array) -> Array:
        """The step that would change the levels as much as this one, if they kept their slopes at the start."""
        ratio = self._nearness(start, end)
        return (end - start) * ratio * (1 + ratio) / 2


def _newton_step(hessian: Array, excess: Array, room: Array) -> Array:
    """The step >= -room that maximizes excess' step - step' hessian step / 2."""
    if excess.size == 1:
        return np.maximum(excess / hessian[0], -room)
    from scipy.optimize import nnls

    scale = np.sqrt(hessian.diagonal())
    values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
    root = (vectors * np.sqrt(np.maximum(values, _SINGULAR))).T
    target = root @ (scale * room) + np.linalg.solve(root.T, excess / scale)
    return nnls(root, target, maxiter=MOST_PRICED * excess.size)[0] / scale - room

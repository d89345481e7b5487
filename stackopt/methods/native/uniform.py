"""One reward for all: branch and bound on that one number.

Problem: maximize revenue(r, x(r)) over low <= r <= high, where x(r) is the equilibrium, subject to the
budget and the rows. x(r) is piecewise linear, so revenue can have many peaks.

1. Walk outwards until no user changes corner any more. Beyond that x(r) is a line, solved exactly.
2. Bound each interval between two verified rewards, and split the one with the highest bound.
3. Stop when no bound exceeds the best verified revenue by more than the goal, and polish that reward.

Why the bound is valid: along the chord between the two equilibria, revenue is a quadratic. `chord.py`
bounds how far the true equilibrium strays from the chord. Revenue is concave in x at a fixed reward, so
its gradient times that distance bounds the error. The budget and the rows are loosened likewise.
Where welfare makes the objective convex in x, the square of that distance bounds the rest.
On a large network the ends need only be near their equilibria, and what they miss by adds to the distance.
"""

import heapq
import itertools
import math
from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.core.verify import Outcome, outcome_at, verify
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError
from stackopt.games import equilibrium
from stackopt.methods.interface import ITERATION_LIMIT, TIME_LIMIT, Answer, Settings
from stackopt.methods.native.chord import ChordDistance
from stackopt.methods.shared import rays
from stackopt.methods.shared.line import Line, Piece, piece
from stackopt.numerics.arrays import Array, typical

_MOST_INTERVALS = 5000
_LARGEST_SPREAD = 1000
_FEASIBILITY = 1e-9
# No part of a split interval is less than this share of it.
_LEAST_SHARE = 0.1
# An estimated equilibrium is off by this share of its interval's relative gap, and by _ROUGHEST at most.
_ROUGHNESS = 1e-2
_ROUGHEST = 1e-3


@dataclass(frozen=True)
class _Point:
    outcome: Outcome
    slip: float = 0.0  # its distance from the equilibrium, in the sense of `ChordDistance`
    doubt: float = 0.0  # how far its revenue may be off


@dataclass(frozen=True)
class _Interval:
    left: _Point
    right: _Point
    bound: float
    peak: float  # the share of the way at which the bound is highest
    promise: tuple[float, float] | None  # a share of the way, and a revenue that is sure there


def solve(form: Form, settings: Settings) -> Answer:
    if any(rows.floating and rows.count > _LARGEST_SPREAD for rows in form.rows):
        raise NotApplicableError(f"native takes a spread over at most {_LARGEST_SPREAD} users.")
    low, high = (float(limits[0]) for limits in form.reward_reach)
    if form.max_rewarded is not None:
        low, high = max(low, 0.0), min(high, 0.0)
    if low > high:
        raise InfeasibleError("No one reward is within every user's bounds.")
    return _Search(form, settings, low, high).run()


def _reward(outcome: Outcome) -> float:
    return float(outcome.rewards[0])


class _Search:
    def __init__(self, form: Form, settings: Settings, low: float, high: float) -> None:
        self._form, self._settings, self._low, self._high = form, settings, low, high
        self._straying = ChordDistance(form.users)
        self._ones = np.ones(form.users.size)
        self._unit = float(form.units.reward.min())
        self._unit_size = self._straying.size(self._ones)
        self._row_sizes = [self._straying.row_sizes(rows.on_x) for rows in form.rows]
        self._goal = settings.tol * (1e-4 if form.users.ties.solves_directly else 0.5)
        self._has_limits = form.any_budget is not None or bool(form.rows)
        self._may_estimate = form.is_diminishing and equilibrium.suits_sweeps(form.users)
        self._best: Outcome | None = None
        self._assured = -math.inf  # the best reward earns at least this
        self._closed_bound = -math.inf
        self._open: list[tuple[float, int, _Interval]] = []
        self._order = itertools.count()

    def run(self) -> Answer:
        alpha = self._form.users.alpha
        self._add(_Point(self._end(-1, -float(alpha.max()))), _Point(self._end(+1, -float(alpha.min()))))
        stopped = ""
        for count in itertools.count():
            if not self._open or -self._open[0][0] <= self._enough():
                break
            if count == _MOST_INTERVALS or self._settings.expired:
                stopped = ITERATION_LIMIT if count == _MOST_INTERVALS else TIME_LIMIT
                break
            self._split(heapq.heappop(self._open)[2])
        bound = max(self._closed_bound, -self._open[0][0] if self._open else -math.inf)
        if self._best is None and bound > -math.inf:
            self._evaluate(0.0)  # under a budget of 0 it may be the only reward allowed, and rounding misses it
        if self._best is None:
            if bound == -math.inf:
                raise InfeasibleError("No uniform reward meets the limits.")
            raise SolverError(f"native found no uniform reward within the limits ({stopped or 'rounding'}).")
        if self._may_estimate:
            self._best = verify(self._form, self._best.rewards, self._best.state.x)
            self._assured = self._best.objective
        self._polish(self._best)
        return Answer(self._best.rewards, self._best.state.x, bound, stopped=stopped)

    def _enough(self) -> float:
        """An interval whose bound is under this needs no more work."""
        if self._best is None:
            return -math.inf
        return self._assured + self._goal * self._form.gap_scale(self._assured)

    def _evaluate(self, reward: float, guess: Array | None = None) -> Outcome:
        outcome = verify(self._form, min(max(reward, self._low), self._high) * self._ones, guess)
        self._settings.say(f"reward {reward:.10g}: revenue {outcome.objective:.10g}")
        if self._is_feasible(outcome) and outcome.objective > self._assured:
            self._best, self._assured = outcome, outcome.objective
        return outcome

    def _is_feasible(self, outcome: Outcome) -> bool:
        budget = math.inf if self._form.budget is None else self._form.budget
        return outcome.violation <= _FEASIBILITY and outcome.payment <= budget + _FEASIBILITY * abs(budget)

    def _piece(self, outcome: Outcome) -> Piece:
        return piece(self._form, outcome.rewards, outcome.state, self._ones)

    def _end(self, side: int, reward: float) -> Outcome:
        """A reward beyond which no user changes corner within the bounds. What lies beyond is solved exactly."""
        limit, stride = self._high if side > 0 else self._low, self._unit
        outcome = self._evaluate(reward + side * 1e-3 * stride)
        for _ in range(200):
            room = limit - _reward(outcome)
            if room == 0:
                return outcome
            path = self._piece(outcome)
            reach = path.last if side > 0 else path.first
            if abs(reach) >= abs(room):
                best = path.line.best(min(room, 0.0), max(room, 0.0))
                if best is not None and math.isinf(best[0]):
                    raise rays.unbounded(
                        self._form, f"it grows without end as the reward {'rises' if side > 0 else 'falls'}"
                    )
                if best is not None:
                    self._closed_bound = max(self._closed_bound, best[1])
                    if best[0] and best[1] > self._enough():
                        self._evaluate(_reward(outcome) + best[0], path.line.x + best[0] * path.line.slope)
                return outcome
            stride = 2 * max(stride, abs(reach))
            outcome = self._evaluate(_reward(outcome) + side * stride, path.line.x + side * stride * path.line.slope)
        raise SolverError("native found no last change of corners as the reward grows. Set r_min and r_max.")

    def _marginal(self, outcome: Outcome) -> Array:
        """The gradient of revenue in x, at a fixed reward."""
        form = self._form
        return form.value - 2 * form.saturation * outcome.state.x - form.payment_weight * _reward(outcome)

    def _add(self, first: _Point, second: _Point) -> None:
        """Bound the interval between two rewards, and keep it open if it may hold a better one."""
        form, straying, left, right = self._form, self._straying, first.outcome, second.outcome
        chord = Line(form, left.rewards, left.state.x, right.rewards - left.rewards, right.state.x - left.state.x)
        marginals, slip = [self._marginal(left), self._marginal(right)], max(first.slip, second.slip)
        bending, bulge = straying.gain(marginals, left.state, right.state)
        doubt = slip and slip * max(map(straying.size, marginals))
        if not form.is_diminishing:
            doubt += straying.square(np.maximum(-form.saturation, 0.0), left.state, right.state)
        distance, budget_doubt = 0.0, 0.0
        if self._has_limits:
            distance = straying.distance(left.state, right.state) + slip
            budget_doubt = distance * self._unit_size * max(abs(_reward(left)), abs(_reward(right)))
            budget_doubt *= form.budget is not None
        slacks = [distance * sizes for sizes in self._row_sizes]
        if (hope := chord.best(0.0, 1.0, budget_doubt, slacks)) is None:
            return
        bound = hope[1] + bending + doubt
        if bulge is not None:
            hope = chord.best(0.0, 1.0, budget_doubt, slacks, bulge) or hope
            bound = min(bound, hope[1] + doubt)
        if bound <= self._enough() or _reward(right) - _reward(left) <= 1e-13 * self._unit:
            self._closed_bound = max(self._closed_bound, bound)
            return
        sure = chord.best(0.0, 1.0, -budget_doubt, [-slack for slack in slacks])
        interval = _Interval(first, second, bound, hope[0], sure and (sure[0], sure[1] - bending - doubt))
        heapq.heappush(self._open, (-bound, next(self._order), interval))

    def _split(self, interval: _Interval) -> None:
        ends, excess = (interval.left, interval.right), interval.bound - self._enough()
        left, right = (end.outcome for end in ends)
        if max(end.doubt for end in ends) > 0.3 * excess:
            self._add(*(self._sharpened(end) if end.doubt > 0.3 * excess else end for end in ends))
            return
        share = min(max(interval.peak, _LEAST_SHARE), 1 - _LEAST_SHARE)
        if interval.promise is not None:
            sure_share, revenue = interval.promise
            # Go straight to a point that is sure to close most of the gap.
            if 1e-12 < sure_share < 1 - 1e-12 and revenue - self._enough() > interval.bound - revenue:
                share = sure_share
        width, best = _reward(right) - _reward(left), self._best
        guess = left.state.x + share * (right.state.x - left.state.x)
        middle = self._estimate(_reward(left) + share * width, guess, excess)
        if best is not self._best and width > 0.1 * typical(self._form.units.reward):
            self._straying.focus(self._marginal(middle.outcome))
        self._add(interval.left, middle)
        self._add(middle, interval.right)

    def _estimate(self, reward: float, guess: Array, excess: float) -> _Point:
        """On a large network, an equilibrium only as accurate as an interval with this excess needs."""
        form = self._form
        if not self._may_estimate or self._best is None:
            return _Point(self._evaluate(reward, guess))
        accuracy = min(_ROUGHNESS * excess / form.gap_scale(self._best.objective), _ROUGHEST)
        rewards = reward * self._ones
        outcome = outcome_at(form, rewards, equilibrium.approach(form.users, rewards, guess, accuracy))
        slip = self._straying.slip(outcome.state)
        point = _Point(outcome, slip, slip * self._straying.size(self._marginal(outcome)))
        if self._has_limits and outcome.objective + point.doubt > self._assured and outcome.violation < 30 * accuracy:
            return self._sharpened(point)
        self._settings.say(f"reward {reward:.10g}: revenue about {outcome.objective:.10g}")
        if not self._has_limits and outcome.objective - point.doubt > self._assured:
            self._best, self._assured = outcome, outcome.objective - point.doubt
        return point

    def _sharpened(self, point: _Point) -> _Point:
        return _Point(self._evaluate(_reward(point.outcome), point.outcome.state.x))

    def _polish(self, outcome: Outcome) -> None:
        """Newton steps, since a small gap pins the reward down only to its square root."""
        for _ in range(3):
            path, reward = self._piece(outcome), _reward(outcome)
            near, scale = 0.05 * self._unit, self._form.gap_scale(outcome.objective)
            best = path.line.best(max(self._low - reward, -near), min(self._high - reward, near))
            if best is None or best[1] - outcome.objective <= 1e-13 * scale:
                return
            moved = self._evaluate(reward + best[0], path.line.x + best[0] * path.line.slope)
            # A step that gains what it promised has left nothing for the next.
            if moved is not self._best or abs(moved.objective - best[1]) <= 1e-3 * self._goal * scale:
                return
            outcome = moved

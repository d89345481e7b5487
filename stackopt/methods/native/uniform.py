"""One reward for all: branch and bound on that one number.

Problem: maximize revenue(r, x(r)) over low <= r <= high, where x(r) is the equilibrium, subject to the
limits. x(r) is piecewise linear, so revenue can have many peaks.

1. Walk outwards until no user changes corner any more. Beyond that x(r) is a line, solved exactly.
2. Bound each interval between two verified rewards, and split the one with the highest bound.
3. Stop when no bound exceeds the best verified revenue by more than the goal, and polish that reward.

Why the bound is valid: along the chord between the two equilibria, revenue is a quadratic. `chord.py`
bounds how far the true equilibrium strays from the chord. Revenue is concave in x at a fixed reward, so
its gradient times that distance bounds the error. The limits are loosened likewise.
Where welfare makes the objective convex in x, the square of that distance bounds the rest.
On a large network the ends need only be near their equilibria, and what they miss by adds to the distance.
"""

import math
from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.core.verify import Outcome, outcome_at, verify
from stackopt.errors import InfeasibleError, SolverError
from stackopt.games import equilibrium
from stackopt.methods.interface import ITERATION_LIMIT, Answer, Settings
from stackopt.methods.native.chord import ChordDistance
from stackopt.methods.native.search.branching import BranchAndBound
from stackopt.methods.shared import rays
from stackopt.methods.shared.line import EXACT_SLOPE, Line, Piece, piece
from stackopt.numerics.arrays import CANCELLED, Array, typical

_MOST_INTERVALS = 5000
# Limits are met to this share of their size, which leaves the verifier a wide margin.
_FEASIBILITY = 1e-9
# The share of the tolerance to aim for where solves are direct, and where each one counts.
_DIRECT_SHARE, _TOL_SHARE = 1e-4, 0.5
# In units: how far beyond the last user's threshold a walk starts, an interval that is one point, one that is wide
# enough to be worth a solve of its own, and the longest step of the polish.
_BEYOND, _NARROWEST, _WIDE, _NEAR = 1e-3, 1e-13, 0.1, 0.05
# Each stride doubles, so this many reach any reward.
_MOST_STRIDES = 200
# An end is solved exactly once its error is this share of what its interval still has to lose.
_ERROR_SHARE = 0.3
# An estimate may break a limit by this many times its accuracy and still be within it.
_AMPLIFIED = 30
# A step that only moves a reward by its fourth digit needs no more of its slope than single precision gives.
_ROUGH_SLOPE = 1e-3
# A guess comes from a cubic through the nearest of this many estimates.
_INTERPOLATED, _REMEMBERED = 4, 6
# The polish takes this many steps at most, and ends when one gains what it promised to this share of the goal.
_POLISHING_STEPS, _AS_PROMISED = 3, 1e-3
# No part of a split interval is less than this share of it.
_LEAST_SHARE = 0.1
# An estimated equilibrium is off by this share of its interval's relative gap, and by _ROUGHEST at most.
_ROUGHNESS = 3e-3
_ROUGHEST = 3e-3


@dataclass(frozen=True)
class _Estimate:
    outcome: Outcome
    offset: float = 0.0  # its distance from the equilibrium, in the sense of `ChordDistance`
    error: float = 0.0  # how far its revenue may be off


@dataclass(frozen=True)
class _Segment:
    left: _Estimate
    right: _Estimate
    bound: float
    peak: float  # the share of the way at which the bound is highest
    promise: tuple[float, float] | None  # a share of the way, and a revenue that is sure there


def solve(form: Form, settings: Settings) -> Answer:
    low, high = (float(limits[0]) for limits in form.affordable_range)
    if low > high:
        raise InfeasibleError("No one reward is within every user's bounds.")
    return _UniformSearch(form, settings, low, high).run()


def _reward(outcome: Outcome) -> float:
    return float(outcome.rewards[0])


class _UniformSearch:
    def __init__(self, form: Form, settings: Settings, low: float, high: float) -> None:
        self._form, self._settings, self._low, self._high = form, settings, low, high
        self._straying = ChordDistance(form.users)
        self._ones = np.ones(form.users.size)
        self._unit = float(form.units.reward.min())
        self._row_sizes = {limit: self._straying.row_sizes(limit.on_x) for limit in form.linear}
        self._goal = settings.tol * (_DIRECT_SHARE if form.users.ties.solves_directly else _TOL_SHARE)
        self._has_limits = bool(form.limits)
        has_squares = not form.is_diminishing or any("x_squared" in limit.kinds for limit in form.limits)
        self._may_estimate = not has_squares and equilibrium.suits_sweeps(form.users)
        self._best: Outcome | None = None
        self._estimates: dict[float, _Estimate] = {}  # the latest, by reward
        self._assured = -math.inf  # the best reward earns at least this
        self._intervals, self._splits = BranchAndBound[_Segment](settings), 0

    def run(self) -> Answer:
        alpha = self._form.users.alpha
        lowest = _Estimate(self._end(-1, -float(alpha.max())))
        self._add(lowest, self._break_even(lowest) or _Estimate(self._end(+1, -float(alpha.min()))))
        stopped = self._intervals.search(
            self._split, self._enough, lambda: ITERATION_LIMIT * (self._splits == _MOST_INTERVALS)
        )
        bound = self._intervals.bound
        if self._best is None and bound > -math.inf:
            self._evaluate(0.0)  # under a budget of 0 it may be the only reward allowed, and rounding misses it
        if self._best is None:
            if bound == -math.inf:
                raise InfeasibleError("No uniform reward meets the limits.")
            raise SolverError(f"native found no uniform reward within the limits ({stopped or 'rounding'}).")
        if self._may_estimate and not self._has_limits:
            self._finish_estimate(self._best)
        else:
            self._polish(self._best)
        assert self._best is not None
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
        # Any slack on a curved limit of 0 would buy its square root.
        is_over = any(
            (limit.levels(outcome.state.x, outcome.rewards) > limit.upper + _FEASIBILITY * np.abs(limit.upper)).any()
            for limit in self._form.curved
        )
        return outcome.violation <= _FEASIBILITY and not is_over

    def _piece(self, outcome: Outcome) -> Piece:
        return piece(self._form, outcome.rewards, outcome.state, self._ones)

    def _end(self, side: int, reward: float) -> Outcome:
        """A reward beyond which no user changes corner within the bounds. What lies beyond is solved exactly."""
        limit, stride = self._high if side > 0 else self._low, self._unit
        outcome = self._evaluate(reward + side * _BEYOND * stride)
        for _ in range(_MOST_STRIDES):
            room = limit - _reward(outcome)
            if room == 0:
                return outcome
            path = self._piece(outcome)
            last = path.last if side > 0 else path.first
            if abs(last) >= abs(room):
                best = path.line.best(min(room, 0.0), max(room, 0.0))
                if best is not None and math.isinf(best[0]):
                    raise rays.unbounded(
                        self._form, f"it grows without end as the reward {'rises' if side > 0 else 'falls'}"
                    )
                if best is not None:
                    self._intervals.add(best[1])
                    if best[0] and best[1] > self._enough():
                        self._evaluate(_reward(outcome) + best[0], path.line.x + best[0] * path.line.slope)
                return outcome
            stride = 2 * max(stride, abs(last))
            outcome = self._evaluate(_reward(outcome) + side * stride, path.line.x + side * stride * path.line.slope)
        raise SolverError("native found no last change of corners as the reward grows. Set r_min and r_max.")

    def _break_even(self, lowest: _Estimate) -> _Estimate | None:
        """The reward beyond which every unit costs more than it brings, if a point that earns at least 0 is known."""
        form = self._form
        if not (self._may_estimate and form.users.nonnegative and form.least_weight > 0 and self._assured >= 0):
            return None
        reward = float((form.value / form.payment_weight).max())
        if not _reward(lowest.outcome) < reward < min(self._high, -float(form.users.alpha.min())):
            return None
        self._intervals.add(0.0)
        return self._estimate(reward, form.users.clip((form.users.alpha + reward) / form.users.diagonal), math.inf)

    def _marginal(self, outcome: Outcome) -> Array:
        """The gradient of revenue in x, at a fixed reward."""
        form = self._form
        return form.value - 2 * form.saturation * outcome.state.x - form.payment_weight * _reward(outcome)

    def _add(self, first: _Estimate, second: _Estimate) -> None:
        """Bound the interval between two rewards, and keep it open if it may hold a better one."""
        form, straying, left, right = self._form, self._straying, first.outcome, second.outcome
        chord = Line(form, left.rewards, left.state.x, right.rewards - left.rewards, right.state.x - left.state.x)
        marginals, offset = [self._marginal(left), self._marginal(right)], max(first.offset, second.offset)
        bending, bulge = straying.gain(marginals, left.state, right.state)
        error = offset and offset * max(map(straying.size, marginals))
        if not form.is_diminishing:
            error += straying.square(np.maximum(-form.saturation, 0.0), left.state, right.state)
        slacks = self._slacks(left, right, offset)
        if (hope := chord.best(0.0, 1.0, slacks)) is None:
            return
        bound = hope[1] + bending + error
        if bulge is not None:
            hope = chord.best(0.0, 1.0, slacks, bulge) or hope
            bound = min(bound, hope[1] + error)
        if bound <= self._enough() or _reward(right) - _reward(left) <= _NARROWEST * self._unit:
            self._intervals.add(bound)
            return
        sure = chord.best(0.0, 1.0, {limit: -slack for limit, slack in slacks.items()})
        self._intervals.add(
            bound, _Segment(first, second, bound, hope[0], sure and (sure[0], sure[1] - bending - error))
        )

    def _slacks(self, left: Outcome, right: Outcome, offset: float) -> dict[Limit, Array]:
        """How far each limit's true levels can be from those on the chord."""
        form, straying = self._form, self._straying
        distance = straying.distance(left.state, right.state) + offset if form.limits else 0.0
        slacks = {limit: distance * sizes for limit, sizes in self._row_sizes.items()}
        for limit in form.curved:
            gradients = (
                limit.terms.partials(limit.own(end.state.x), limit.own(end.rewards))[0] for end in (left, right)
            )
            if limit.is_sum and limit.members is None:
                slacks[limit] = distance * np.array([max(map(straying.size, gradients))])
            else:
                slacks[limit] = distance * np.maximum(*(straying.row_sizes(limit.matrix(one)) for one in gradients))
            if "x_squared" in limit.kinds:
                slacks[limit] += straying.square(
                    np.abs(limit.priced(np.ones(limit.count)).x_squared), left.state, right.state
                )
        return slacks

    def _split(self, interval: _Segment) -> None:
        self._splits += 1
        ends, excess = (interval.left, interval.right), interval.bound - self._enough()
        left, right = (end.outcome for end in ends)
        if max(end.error for end in ends) > _ERROR_SHARE * excess:
            self._add(*(self._sharpened(end, excess) if end.error > _ERROR_SHARE * excess else end for end in ends))
            return
        share = min(max(interval.peak, _LEAST_SHARE), 1 - _LEAST_SHARE)
        if interval.promise is not None:
            sure_share, revenue = interval.promise
            # Go straight to a point that is sure to close most of the gap.
            if CANCELLED < sure_share < 1 - CANCELLED and revenue - self._enough() > interval.bound - revenue:
                share = sure_share
        width, best = _reward(right) - _reward(left), self._best
        guess = self._predicted(_reward(left) + share * width, left, right)
        middle = self._estimate(_reward(left) + share * width, guess, excess)
        if best is not self._best and width > _WIDE * typical(self._form.units.reward):
            self._straying.focus(self._marginal(middle.outcome))
        self._add(interval.left, middle)
        self._add(middle, interval.right)

    def _predicted(self, reward: float, left: Outcome, right: Outcome) -> Array:
        """The participation between two rewards, from the polynomial through the influence at the nearest known ones.

        The influence averages over many users' kinks, so it is far smoother than the participation.
        """
        users, known = self._form.users, {_reward(end): end.state.influence for end in (left, right)}
        width = _reward(right) - _reward(left)
        for other in sorted(self._estimates, key=lambda other: abs(other - reward)):
            if len(known) < _INTERPOLATED and min(abs(other - one) for one in known) > _LEAST_SHARE * width / 2:
                known[other] = self._estimates[other].outcome.state.influence
        push = users.alpha + reward
        for node, influence in known.items():
            push += math.prod((reward - other) / (node - other) for other in known if other != node) * influence
        return users.clip(push / users.diagonal)

    def _estimate(self, reward: float, guess: Array, excess: float) -> _Estimate:
        """On a large network, an equilibrium only as accurate as an interval with this excess needs."""
        form = self._form
        if not self._may_estimate or self._best is None:
            return _Estimate(self._evaluate(reward, guess))
        accuracy = min(_ROUGHNESS * excess / form.gap_scale(self._best.objective), _ROUGHEST)
        rewards = reward * self._ones
        outcome = outcome_at(form, rewards, equilibrium.approach(form.users, rewards, guess, accuracy))
        offset = self._straying.offset(outcome.state)
        point = _Estimate(outcome, offset, offset * self._straying.size(self._marginal(outcome)))
        self._estimates = dict([*self._estimates.items(), (reward, point)][-_REMEMBERED:])
        if (
            self._has_limits
            and outcome.objective + point.error > self._assured
            and outcome.violation < _AMPLIFIED * accuracy
        ):
            return _Estimate(self._evaluate(reward, outcome.state.x))
        self._settings.say(f"reward {reward:.10g}: revenue about {outcome.objective:.10g}")
        if not self._has_limits and outcome.objective - point.error > self._assured:
            self._best, self._assured = outcome, outcome.objective - point.error
        return point

    def _sharpened(self, point: _Estimate, excess: float) -> _Estimate:
        """Accurate enough for an interval with this excess, or exact if one more estimate does not get there."""
        reward = _reward(point.outcome)
        # The interval on its other side may have sharpened it already.
        sharper = self._estimates.get(reward, point)
        if sharper.error > _ERROR_SHARE * excess:
            sharper = self._estimate(reward, sharper.outcome.state.x, _ERROR_SHARE * excess)
        return (
            sharper
            if sharper.error <= _ERROR_SHARE * excess
            else _Estimate(self._evaluate(reward, sharper.outcome.state.x))
        )

    def _finish_estimate(self, estimate: Outcome) -> None:
        """The first Newton step needs no exact equilibrium, so only the point where it ends is verified."""
        self._best, assured, self._assured = None, self._assured, -math.inf
        step = self._newton_step(estimate)
        moved = self._evaluate(_reward(estimate) + step[0], step[2]) if step else None
        if moved is None or moved.objective < assured:
            self._evaluate(_reward(estimate), estimate.state.x)

    def _newton_step(self, outcome: Outcome) -> tuple[float, float, Array] | None:
        """The best step nearby if nobody changed corner, what it promises, and the participation there."""
        line = piece(
            self._form,
            outcome.rewards,
            outcome.state,
            self._ones,
            _ROUGH_SLOPE if self._may_estimate and not self._has_limits else EXACT_SLOPE,
        ).line
        reward, near = _reward(outcome), _NEAR * self._unit
        best = line.best(max(self._low - reward, -near), min(self._high - reward, near))
        return None if best is None else (*best, line.x + best[0] * line.slope)

    def _polish(self, outcome: Outcome) -> None:
        """Newton steps, since a small gap pins the reward down only to its square root."""
        for _ in range(_POLISHING_STEPS):
            best, scale = self._newton_step(outcome), self._form.gap_scale(outcome.objective)
            if best is None or best[1] - outcome.objective <= _NARROWEST * scale:
                return
            moved = self._evaluate(_reward(outcome) + best[0], best[2])
            # A step that gains what it promised has left nothing for the next.
            if moved is not self._best or abs(moved.objective - best[1]) <= _AS_PROMISED * self._goal * scale:
                return
            outcome = moved

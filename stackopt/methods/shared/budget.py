"""The search for the budget's price.

Problem: maximize benefit - payment_weight * payment, subject to payment <= budget and the other limits.

A *trial* drops the budget and maximizes benefit - weight * payment, at weight = payment_weight + price.

A solver that can look for the price itself goes first. Its trial counts like any other, and usually ends the search.

1. Try the price 0. If the payment is within the budget, that trial is the answer.
2. Otherwise choose the next weight by a secant. Without ties or corners the payment is linear in
   reach^2, where reach = 1 / (weight + offset), so the secant is taken in that variable.
3. Once one trial is over the budget and one under, blend them into the point that spends it exactly.
   The other limits are convex, so the blend meets them too.
4. Stop when the blend's revenue is within the goal of the least bound.

Why the bound is valid: at any price >= 0, a point within the budget earns at most
(benefit - weight * payment) + price * budget, and the trial bounds the part in brackets.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from stackopt.core.verify import UNIT_SHARE
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError
from stackopt.methods.interface import Settings
from stackopt.methods.shared.line import Quadratic
from stackopt.methods.shared.relaxation import Relaxation
from stackopt.numerics.arrays import Array

_MOST_TRIALS = 60
_KEPT_TRIALS = 4
# Trials whose weights differ by this share disagree only on users who are within it of a corner.
_SHARP = 1e-4
_ROUGH = 1e-4
# The share of the tolerance that a gap may take, where it no longer says how accurate the rewards are.
GOOD_ENOUGH = 1e-2
# Where `Settings.memory` keeps the last trial that minimized the payment alone.
CHEAPEST = "cheapest"


@dataclass(frozen=True)
class Trial:
    """A near maximum of benefit - weight * payment, which can be at most `bound`."""

    weight: float
    x: Array
    threshold: Array
    benefit: float
    payment: float
    bound: float
    solver_state: tuple[Array, ...] = ()  # the solver's other variables and multipliers, which blend linearly
    feasible: bool = True  # it meets every limit but the budget

    @property
    def error(self) -> float:
        return max(self.bound - self.benefit + self.weight * self.payment, 0.0)


class Subproblem(Protocol):
    exact: bool  # every trial is as accurate as the solver can make it

    def trial(self, weight: float, start: Trial | None, goal: float) -> Trial:
        """Solve to a relative gap of `goal`."""

    def cheapest(self, start: Trial | None, goal: float) -> Trial:
        """Minimize the payment alone: the trial at weight 1 with no benefit."""


# From the budget, a first weight, a start, the goal, and a check to call if the budget seems too small.
Aiming = Callable[[float, float, Trial | None, float, Callable[[], None]], Trial | None]


@dataclass(frozen=True)
class Found:
    point: Trial
    bound: float
    price: float | None


class PriceSearch:
    """Keeps its last trials, so that a run of nearby budgets costs little more than one."""

    def __init__(self, relaxation: Relaxation, subproblem: Subproblem, aiming: Aiming | None = None) -> None:
        self._relaxation, self._subproblem, self._aiming = relaxation, subproblem, aiming
        self._form, self._least = relaxation.form, relaxation.form.payment_weight
        self._trials: list[Trial] = []
        self._cheapest: Trial | None = None
        self._offset = 0.0  # the curvature of the benefit over that of the payment

    def solve(self, budget: float | None, goal: float, settings: Settings) -> Found:
        """The best point within the budget, to a relative gap of `goal`."""
        if budget is None:
            trial = self._subproblem.trial(self._least, None, goal)
            return Found(trial, trial.bound, None)
        size = max(abs(budget), UNIT_SHARE * self._form.units.payment)
        self._trials = self._trials[-_KEPT_TRIALS:]
        if (found := self._aimed(budget, size, goal, settings)) is not None:
            return found
        accuracy, miss = 1e-5 if not self._trials else goal / 4, 1.0
        for count in range(_MOST_TRIALS):
            over, under = self._bracket(budget, size, for_blend=True)
            if under is not None:
                found = self._blend(budget, over, under)
                if self._is_proved(found, goal) and (self._is_sharp(over, under) or count >= 8):
                    break
            weight = self._next_weight(budget, size, count, goal)
            if weight is None or (settings.expired and found is not None):
                break
            trial = self._try(weight, max(accuracy, goal / 4), settings)
            # A trial need only be accurate enough to tell on which side of the budget it falls.
            miss, last_miss = abs(trial.payment - budget) / max(size, abs(trial.payment)), miss
            is_answer = weight == self._least and trial.payment <= budget
            accuracy = 0.0 if is_answer or count > 5 else min(accuracy, (0.02 * miss * min(last_miss, 1.0)) ** 2)
            if under is None and trial.payment > budget and (count >= 5 or settings.expired):
                self._find_cheapest(budget, size, goal)
        if found is None:
            raise SolverError("The search for the budget's price found no rewards within the budget.")
        return found

    def _aimed(self, budget: float, size: float, goal: float, settings: Settings) -> Found | None:
        """The answer, if the solver finds it alone."""
        if self._aiming is None or self._relaxation.users.minorant is None or len(self._trials) > 1:
            return None
        weight = self._trials[-1].weight if self._trials else self._least or self._typical_weight()
        trial = self._aiming(budget, weight, self._predict(weight), goal, lambda: self._check(budget, size, goal))
        if trial is None:
            return None
        self._keep(trial, settings)
        if not trial.feasible or trial.payment > budget:
            return None
        found = self._blend(budget, None, trial)
        return found if self._is_proved(found, max(goal, 3 * GOOD_ENOUGH * settings.tol)) else None

    def _check(self, budget: float, size: float, goal: float) -> None:
        """Raise if the budget is too small. A rough answer shows that, unless the budget is nearly enough."""
        rough = self._require_enough(budget, size, None, _ROUGH)
        if -rough.bound > budget - 100 * _ROUGH * max(size, self._form.units.payment):
            self._require_enough(budget, size, rough, goal)

    def _is_proved(self, found: Found, goal: float) -> bool:
        revenue = found.point.benefit - self._least * found.point.payment
        noise = 2 * self._trials[-1].error if self._subproblem.exact else 0.0
        return found.bound - revenue <= goal * self._form.gap_scale(revenue) + noise

    def _is_sharp(self, over: Trial | None, under: Trial) -> bool:
        """A blend brings in everyone who takes part in either trial, which is right only if the two are near."""
        users = self._form.users
        if over is None or self._subproblem.exact or np.array_equal(over.x > users.lower, under.x > users.lower):
            return True
        return under.weight - over.weight <= _SHARP * (over.weight + self._offset)

    def _try(self, weight: float, goal: float, settings: Settings) -> Trial:
        return self._keep(self._subproblem.trial(weight, self._predict(weight), goal), settings)

    def _keep(self, trial: Trial, settings: Settings) -> Trial:
        settings.say(f"budget price {trial.weight - self._least:.8g}: payment {trial.payment:.10g}")
        if not self._trials:
            curvature = self._form.users.inner(trial.x, trial.threshold + self._form.users.alpha)
            saturation = self._form.users.inner(self._form.saturation * trial.x, trial.x)
            self._offset = saturation / curvature if curvature > 0 else 0.0
            self._offset = self._offset or (0.0 if self._least else 1e-9 * self._typical_weight())
        self._trials = [old for old in self._trials if old.weight != trial.weight] + [trial]
        return trial

    def _reach(self, weight: float) -> float:
        """Without ties or corners, x is linear in this and the payment in its square."""
        return 1 / (weight + self._offset)

    def _typical_weight(self) -> float:
        return self._least + self._form.units.revenue / self._form.units.payment

    def _predict(self, weight: float) -> Trial | None:
        """A start for the trial at this weight, on the line through the two nearest trials."""
        if self._subproblem.exact and self._form.users.size > 200 or not self._trials:
            return self._trials[-1] if self._trials else None
        reach = self._reach(weight)
        near, *others = sorted(self._trials, key=lambda trial: abs(self._reach(trial.weight) - reach))
        for other in others:
            wanted, apart = reach - self._reach(near.weight), self._reach(other.weight) - self._reach(near.weight)
            if apart and abs(wanted) <= 3 * abs(apart):
                return _mix(near, other, wanted / apart)
        return near

    def _bracket(self, budget: float, size: float, for_blend: bool) -> tuple[Trial | None, Trial | None]:
        """The nearest trials over and under the budget: feasible ones to blend, or sure ones to search between."""
        if for_blend:
            usable = [trial for trial in self._trials if trial.feasible]
        else:
            usable = [trial for trial in self._trials if self._is_sure(trial, budget, size)]
        over = max((t for t in usable if t.payment > budget), key=lambda t: t.weight, default=None)
        under = min((t for t in usable if t.payment <= budget), key=lambda t: t.weight, default=self._cheapest)
        return over, under

    def _is_sure(self, trial: Trial, budget: float, size: float) -> bool:
        """Whether solving the trial exactly could not move its payment across the budget."""
        if self._subproblem.exact:
            return True
        doubt = 16 * trial.error * max(size, self._form.units.payment) * self._reach(trial.weight)
        return (trial.payment - budget) ** 2 > doubt

    def _next_weight(self, budget: float, size: float, count: int, goal: float) -> float | None:
        """The weight of the next trial, or None if no other can help."""
        relaxation = self._relaxation
        free_is_strict = relaxation.minorant(self._least) is not None
        if not self._trials:
            return self._least if free_is_strict else self._concave_weight(self._typical_weight())
        over, under = self._bracket(budget, size, for_blend=False)
        if under is not None and under.weight == self._least:
            is_rough = under.error > goal * self._form.gap_scale(under.bound) or not under.feasible
            return self._least if is_rough and count < 8 else None
        low, high = over.weight if over else self._least, under.weight if under else math.inf
        if high - low <= 1e-13 * low:
            return None
        weight = self._secant(budget)
        if over is None and weight <= low:
            return low if free_is_strict else low + (min(high, self._trials[-1].weight) - low) / 100
        weight = self._concave_weight(self._safeguarded(weight, over, under, stalled=count >= 8 and count % 2 == 0))
        return weight if weight > low * (1 + 1e-9) or relaxation.users.minorant is not None else None

    def _safeguarded(self, weight: float, over: Trial | None, under: Trial | None, stalled: bool) -> float:
        """The secant's weight, unless it leaves the bracket or has stopped making progress."""
        low, high = over.weight if over else self._least, under.weight if under else math.inf
        if over is not None and under is not None and high < math.inf and (stalled or not low < weight < high):
            # Where the tangents of the bound meet: exact at a kink, and near the middle otherwise.
            weight = (over.benefit - under.benefit) / (over.payment - under.payment)
            weight = weight if low < weight < high else (low + high) / 2
        elif not low < weight < high or (high == math.inf and stalled):
            weight = min(10 * (low + self._offset or self._typical_weight()), (low + high) / 2)
        return weight

    def _secant(self, budget: float) -> float:
        """The weight at which the payment would meet the budget, if it were linear in the square of the reach."""
        near, *others = sorted(self._trials[-3:], key=lambda trial: abs(trial.payment - budget))
        square, miss = self._reach(near.weight) ** 2, near.payment - budget
        if others:
            rate = (others[0].payment - near.payment) / (self._reach(others[0].weight) ** 2 - square or math.nan)
        else:
            users = self._form.users
            keen = users.clip(users.alpha / (2 * users.diagonal))
            least = 0.0 if self._form.has_floor.any() else users.inner(keen, users.diagonal * keen - users.alpha)
            rate = (near.payment - min(least, budget - 0.05 * abs(miss))) / square
        if not rate > 0:
            return 10 * (near.weight + self._offset) if miss > 0 else (near.weight + self._offset) / 10 - self._offset
        # Aim a little past the budget, so that trials fall on both sides of it.
        one_sided = all((trial.payment > budget) == (miss > 0) for trial in self._trials[-2:])
        target = square - miss / rate * (1.02 if others and one_sided else 1.0)
        return 1 / math.sqrt(max(target, 1e-4 * square)) - self._offset

    def _concave_weight(self, weight: float) -> float:
        """The weight, or if the payment is not convex, nearly the largest at which the trial is concave."""
        if self._relaxation.is_concave(weight):
            return weight
        low, high = self._least, weight
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if self._relaxation.is_concave(middle) else (low, middle)
        if low == 0 or any(trial.weight >= 0.99 * low for trial in self._trials):
            raise NotApplicableError("The budget is not convex here, as (M + M')/2 is not positive definite.")
        return max(0.995 * low, self._least)

    def _find_cheapest(self, budget: float, size: float, goal: float) -> None:
        """Minimize the payment, which gives a point under the budget or proves that there is none."""
        if self._relaxation.users.minorant is None:
            return
        trial = self._require_enough(budget, size, self._trials[-1], goal)
        if trial.feasible and trial.payment <= budget + 1e-8 * size:
            self._cheapest = replace(trial, weight=math.inf, benefit=self._form.benefit(trial.x), bound=math.inf)
        elif self._trials[-1].weight > 1e6 * self._typical_weight():
            raise SolverError("The budget is too near the least possible payment to tell whether it is enough.")

    def _require_enough(self, budget: float, size: float, start: Trial | None, goal: float) -> Trial:
        """The cheapest point, unless its bound is over the budget."""
        trial = self._subproblem.cheapest(start, goal)
        if -trial.bound > budget + 1e-7 * size:
            raise InfeasibleError("The least payment is over the budget.")
        return trial

    def _blend(self, budget: float, over: Trial | None, under: Trial) -> Found:
        """The point between the two trials that spends the budget, with the least bound of all trials."""
        tightest = min(self._trials, key=lambda trial: trial.bound + (trial.weight - self._least) * budget)
        bound = tightest.bound + (tightest.weight - self._least) * budget
        if over is None or under.payment >= budget or under.weight == self._least:
            return Found(under, bound, None if under.weight == math.inf else under.weight - self._least)
        square = self._form.users.inner(over.x - under.x, over.threshold - under.threshold)
        payment = Quadratic(under.payment, over.payment - under.payment - square, square)
        share = min((min(step, 1.0) for step in payment.crossings(budget) if step >= 0), default=0.0)
        point = _mix(under, over, share)
        benefit = self._form.benefit(point.x)
        if self._form.values_caps:
            # The welfare that nu brings is linear, and no function of x.
            ends = ((1 - share, under), (share, over))
            benefit += sum(part * (end.benefit - self._form.benefit(end.x)) for part, end in ends)
        point = replace(point, benefit=benefit, payment=payment(share))
        reach = (1 - share) * self._reach(under.weight) + share * self._reach(over.weight)
        return Found(point, bound, 1 / reach - self._offset - self._least if reach else None)


def _mix(first: Trial, second: Trial, share: float) -> Trial:
    def between(start: Array, end: Array) -> Array:
        step = np.subtract(end, start)
        step *= share
        step += start
        return step

    solver_state = tuple(between(*pair) for pair in zip(first.solver_state, second.solver_state, strict=True))
    return replace(
        first,
        x=between(first.x, second.x),
        threshold=between(first.threshold, second.threshold),
        solver_state=solver_state,
    )

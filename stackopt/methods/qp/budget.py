"""The budget's price, for a solver whose every trial is exact. Clarabel loses accuracy on the budget as a cone.

A *trial* drops the budget and maximizes benefit - weight * payment, at weight = payment_weight + price. Where users
have weights of their own, the least counts here and the rest in the benefit. This search shares nothing with that of
`native`, so that each checks the other.

1. Try the price 0. If the payment is within the budget, that trial is the answer.
2. Otherwise choose the next weight by a secant. Without ties or corners the payment is linear in
   1 / (weight + offset)^2, so the secant is taken in that variable.
3. Once one trial is over the budget and one under, blend them into the point that spends it exactly.
   The other limits are convex, so the blend meets them too.
4. Stop when the blend's revenue is within the goal of the least bound.

Why the bound is valid: at any price >= 0, a point within the budget earns at most
(benefit - weight * payment) + price * budget, and the trial bounds the part in brackets.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.terms import Coefficient
from stackopt.core.verify import FEASIBILITY, UNIT_SHARE
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError
from stackopt.methods.interface import Settings
from stackopt.methods.shared.line import Quadratic
from stackopt.numerics.arrays import Array

# After the second number of trials over the budget it may be too small, and after the third the secants have stalled.
_MOST_TRIALS, _TRIALS_BEFORE_A_CHECK, _TRIALS_BEFORE_A_STALL = 60, 5, 8
# One trial moves the weight by this factor at most, and by the second where there is no secant yet.
_LONGEST_STEP, _BLIND_STEP = 100.0, 10.0
# Two trials on one side aim this far past the budget, so that the next falls on the other.
_OVERSHOOT = 1.02
# The edge of the concave weights is approached by this many halvings.
_MOST_HALVINGS = 24
# Shares: of two weights that are the same, of a usual weight that counts as none, and of the budget's size by which
# Clarabel's least payment may be over it.
_SAME, _NONE, _ROUNDING = 1e-13, 1e-9, 1e-8


@dataclass(frozen=True)
class Weighted:
    """The maximum of benefit - weight * payment, which can be at most `bound`."""

    weight: float
    x: Array
    threshold: Array
    benefit: float
    payment: float
    bound: float
    others: tuple[Array, ...]  # the solver's other variables and multipliers, which blend linearly


@dataclass(frozen=True)
class Spent:
    point: Weighted
    bound: float
    price: float | None


def weights_at(form: Form, weight: float) -> Coefficient:
    """Each user's, where the least is this one."""
    return weight if form.has_one_weight else form.payment_weight - form.least_weight + weight


def benefit_at(form: Form, x: Array, threshold: Array) -> float:
    return form.benefit(x) - form.users.inner(weights_at(form, 0.0) * threshold, x)


class BudgetSearch:
    def __init__(
        self, relaxation: Relaxation, maximize: Callable[[float, float], Weighted], settings: Settings
    ) -> None:
        """`maximize` takes the share of the benefit that counts, and the weight."""
        self._relaxation, self._form, self._maximize, self._settings = relaxation, relaxation.form, maximize, settings
        self._least, units = relaxation.form.least_weight, relaxation.form.units
        self._usual = self._least + units.revenue / units.payment
        self._trials: list[Weighted] = []
        self._cheapest: Weighted | None = None
        self._offset = 0.0  # the curvature of the benefit over that of the payment

    def solve(self, goal: float) -> Spent:
        """The best point within the budget, to a relative gap of `goal`."""
        budget, found = self._form.budget, None
        if budget is None:
            trial = self._maximize(1.0, self._least)
            return Spent(trial, trial.bound, None)
        weight = self._least + (self._relaxation.strictly_concave_price or 0.0)
        for count in range(_MOST_TRIALS):
            trial = self._try(weight)
            over = max((t for t in self._trials if t.payment > budget), key=lambda t: t.weight, default=None)
            under = min((t for t in self._trials if t.payment <= budget), key=lambda t: t.weight, default=None)
            if under is None and self._cheapest is None and (count >= _TRIALS_BEFORE_A_CHECK or self._settings.expired):
                self._find_cheapest(budget)
            if (within := under or self._cheapest) is not None:
                found = self._blend(budget, over, within)
                revenue, noise = (
                    found.point.benefit - self._least * found.point.payment,
                    trial.bound - trial.benefit + trial.weight * trial.payment,
                )
                if self._form.is_proved(revenue, found.bound - 2 * max(noise, 0.0), goal) or self._settings.expired:
                    break
            stalled = count >= _TRIALS_BEFORE_A_STALL and count % 2 == 0
            if (following := self._concave(self._next_weight(budget, over, under, stalled), trial.weight)) is None:
                break
            weight = following
        if found is not None:
            return found
        if self._form.users.minorant is None:
            raise NotApplicableError("The budget is not convex here, as (M + M')/2 is not positive definite.")
        raise SolverError("The search for the budget's price found no rewards within the budget.")

    def _try(self, weight: float) -> Weighted:
        trial, users = self._maximize(1.0, weight), self._form.users
        self._settings.say(f"budget price {weight - self._least:.8g}: payment {trial.payment:.10g}")
        if not self._trials:
            curvature = users.inner(trial.x, trial.threshold + users.alpha)
            offset = users.inner(self._form.saturation * trial.x, trial.x) / curvature if curvature > 0 else 0.0
            self._offset = max(offset, _NONE * self._usual - self._least)
        self._trials.append(trial)
        return trial

    def _straightened(self, weight: float) -> float:
        return (weight + self._offset) ** -2

    def _next_weight(self, budget: float, over: Weighted | None, under: Weighted | None, stalled: bool) -> float:
        low, high = over.weight if over else self._least, under.weight if under else math.inf
        weight = self._secant(budget)
        if over is None and weight <= low:
            is_strict = self._relaxation.minorant(weights_at(self._form, low)) is not None
            return low if is_strict else low + (high - low) / _LONGEST_STEP
        if over is not None and under is not None and (stalled or not low < weight < high):
            # Where the tangents of the bound meet: exact at a kink, and near the middle otherwise.
            weight = (over.benefit - under.benefit) / (over.payment - under.payment)
        if low < weight < high and not (stalled and under is None):
            return weight
        return (low + high) / 2 if under else _BLIND_STEP * (low + self._offset)

    def _secant(self, budget: float) -> float:
        near, *others = sorted(self._trials[-3:], key=lambda trial: abs(trial.payment - budget))
        here, miss = self._straightened(near.weight), near.payment - budget
        if others:
            rate = (others[0].payment - near.payment) / (self._straightened(others[0].weight) - here or math.nan)
        else:
            users = self._form.users
            keen = users.clip(users.alpha / (2 * users.diagonal))
            least = 0.0 if self._form.has_floor.any() else users.inner(keen, users.diagonal * keen - users.alpha)
            rate = (near.payment - min(least, budget - abs(miss) / _BLIND_STEP)) / here
        if not rate > 0:
            return (near.weight + self._offset) * (_BLIND_STEP if miss > 0 else 1 / _BLIND_STEP) - self._offset
        one_sided = others and all((trial.payment > budget) == (miss > 0) for trial in self._trials[-2:])
        target = here - miss / rate * (_OVERSHOOT if one_sided else 1.0)
        return max(target, here / _LONGEST_STEP**2) ** -0.5 - self._offset

    def _concave(self, weight: float, known: float) -> float | None:
        """The weight, moved towards a `known` one until the trial is concave, or None if that gives nothing new."""
        for _ in range(_MOST_HALVINGS):
            if any(abs(weight - trial.weight) <= _SAME * weight for trial in self._trials):
                return None
            if self._relaxation.is_concave(weights_at(self._form, weight)):
                return weight
            weight = (weight + known) / 2
        return None

    def _find_cheapest(self, budget: float) -> None:
        """Minimize the payment, which gives a point under the budget or proves that there is none."""
        if self._form.users.minorant is None:
            return
        trial, size = self._maximize(0.0, 1.0), max(abs(budget), UNIT_SHARE * self._form.units.payment)
        if -trial.bound > budget + FEASIBILITY * size:
            raise InfeasibleError("The least payment is over the budget.")
        if trial.payment > budget + _ROUNDING * size:
            raise SolverError("The budget is too near the least possible payment to tell whether it is enough.")
        self._cheapest = replace(
            trial, weight=math.inf, benefit=benefit_at(self._form, trial.x, trial.threshold), bound=math.inf
        )

    def _blend(self, budget: float, over: Weighted | None, under: Weighted) -> Spent:
        """The point between the two trials that spends the budget, with the least bound of all trials."""
        bound = min(trial.bound + (trial.weight - self._least) * budget for trial in self._trials)
        if over is None or under.payment >= budget or under.weight == self._least:
            return Spent(under, bound, None if under.weight == math.inf else under.weight - self._least)
        square = self._form.users.inner(over.x - under.x, over.threshold - under.threshold)
        payment = Quadratic(under.payment, over.payment - under.payment - square, square)
        share = min((min(step, 1.0) for step in payment.crossings(budget) if step >= 0), default=0.0)
        ends = ((1 - share, under), (share, over))
        pairs = zip((under.x, under.threshold, *under.others), (over.x, over.threshold, *over.others), strict=True)
        x, threshold, *others = (start + share * (end - start) for start, end in pairs)
        # The welfare that nu brings is linear, and no function of x.
        benefit = benefit_at(self._form, x, threshold)
        benefit += sum(part * (end.benefit - benefit_at(self._form, end.x, end.threshold)) for part, end in ends)
        inverse = sum(part / (end.weight + self._offset) for part, end in ends)
        point = Weighted(under.weight, x, threshold, benefit, payment(share), bound, tuple(others))
        return Spent(point, bound, 1 / inverse - self._offset - self._least if inverse else None)

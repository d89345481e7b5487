"""A reward for each user, where the problem in x alone is concave. `shared.relaxation` defines the symbols.

Problem: maximize f(x) = benefit(x) - weight <x, threshold(x)> over 0 <= x <= cap, subject to the
linear limits of `limits.py`. `shared.budget` chooses the weight.

1. Start from each user's own optimum or from a nearby trial, and improve that by a `guess`. It is
   usually accurate enough to pass step 4 at once, and it can find the weight as well.
2. Take projected Newton steps on the augmented Lagrangian (`newton.py`).
3. When they have little left to gain, update the limits' prices, and stiffen the penalty if need be.
4. Stop when the limits hold and the bound below meets f(x).

Why the bound is valid: for any prices of the right signs, the Lagrangian is at least f at every point
within the limits. It is concave with at least the minorant's curvature, so nowhere in the box does
it exceed its value at x by more than `Relaxation.gain_bound`. That holds at every x, converged or not.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.form import Form
from stackopt.errors import InfeasibleError, NotApplicableError
from stackopt.methods.interface import ITERATION_LIMIT, TIME_LIMIT, Answer, Settings
from stackopt.methods.native import through_ties
from stackopt.methods.native.guess.choice import Guesser
from stackopt.methods.native.guess.task import Guess, Task
from stackopt.methods.native.limits import Limits
from stackopt.methods.native.newton import Lagrangian, Point
from stackopt.methods.shared import row_conflict
from stackopt.methods.shared.budget import CHEAPEST, GOOD_ENOUGH, PriceSearch, Trial
from stackopt.methods.shared.relaxation import Relaxation
from stackopt.numerics.arrays import Array, largest
from stackopt.numerics.ties import SMALL

_NOT_CONCAVE = "native needs a strictly concave objective."
_MOST_STEPS = 400
# Limits that are still broken after this many steps may conflict.
_STEPS_BEFORE_A_DOUBT = 20
# Limits are met to this share of their size, which leaves the verifier a wide margin.
_FEASIBILITY = 1e-9
# A guess judges what is left by its last step, which overstates it by about this factor.
_OVERSTATEMENT = 3.0


class Discriminatory:
    """Solves one problem for any number of budgets, each from the trials of those before."""

    def __init__(self, form: Form) -> None:
        self._form, self._relaxation = form, Relaxation(form)
        weight = form.payment_weight
        if self._relaxation.minorant(weight) is None and (weight > 0 or form.budget is None):
            raise NotApplicableError(_NOT_CONCAVE)
        self._trials = Trials(self._relaxation)
        self._trials.limits.require_reachable()
        self._search = PriceSearch(self._relaxation, self._trials, self._trials.aim)

    def solve(self, budget: float | None, goal: float, settings: Settings) -> Answer:
        self._trials.settings, self._trials.stopped, self._trials.final_goal = settings, "", goal
        found = self._search.solve(budget, goal, settings)
        point, limits = found.point, self._trials.limits
        rewards = self._relaxation.rewards(point.x, point.threshold)
        return Answer(
            limits.onto_bounds(rewards, point.solver_state) if budget is None and not self._form.rows else rewards,
            point.x,
            found.bound,
            exact_corners=not self._form.users.ties.solves_directly,
            budget_price=found.price,
            row_prices=limits.row_prices(point.solver_state),
            stopped=self._trials.stopped,
            ignored=limits.ignored,
        )


@dataclass(frozen=True)
class _Progress:
    benefit: float
    payment: float
    scale: float  # what a difference in revenue is relative to
    gain_bound: float  # the most that the Lagrangian can still rise
    slackness: float  # the Lagrangian minus f
    violation: float  # the largest relative breach of a limit


class Trials:
    """The subproblem of the price search. A trial's `solver_state` holds the prices of the limits."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        self.limits = Limits(relaxation)
        self._guesser = Guesser(relaxation.form, self.limits)
        self.exact = self._has_looked_for_a_conflict = False
        self.settings, self.stopped = Settings(), ""
        self.final_goal = np.inf  # a trial with a wider goal only guides the search, so it may break limits a little

    def cheapest(self, start: Trial | None, goal: float) -> Trial:
        form = self._relaxation.form
        thrifty = Trials(Relaxation(form.aiming_at(np.zeros(form.users.size), payment_weight=1.0)))
        thrifty.settings, thrifty.final_goal = self.settings, self.final_goal
        if start is not None and start is not self.settings.memory.get(CHEAPEST):
            start = replace(start, solver_state=self.limits.no_prices())
        self.settings.memory[CHEAPEST] = trial = thrifty.trial(1.0, start, goal)
        return trial

    def trial(self, weight: float, start: Trial | None, goal: float) -> Trial:
        form = self._relaxation.form
        goal = min(goal, 1e-13) if form.users.size <= SMALL else goal
        guess = self._start(weight, start)
        # From a nearby trial, and with no limit to meet, one Newton step does it.
        if self._guesser.pays(seeks_weight=False) and (start is None or self.limits):
            guess = self._improved(guess, None, goal, lambda: None)
        return self._completed(guess, goal)

    def aim(
        self, budget: float, weight: float, start: Trial | None, goal: float, check: Callable[[], None]
    ) -> Trial | None:
        """Look for the trial that just spends the budget, beginning at this weight."""
        form = self._relaxation.form
        if not (self._guesser.pays(seeks_weight=True) and form.is_diminishing):
            return None
        # Rounding must not take the payment over the budget, and what is left unspent must not open the gap.
        unspent = 0.5 * min(goal, 1e-10) * form.units.payment
        guess = self._improved(self._start(weight, start), budget - unspent, goal, check)
        return self._completed(guess, goal) if guess.converged else None

    def _minorant(self, weight: float) -> Array:
        if (minorant := self._relaxation.minorant(weight)) is None:
            raise NotApplicableError(_NOT_CONCAVE)
        return minorant

    def _improved(self, start: Guess, budget: float | None, goal: float, check: Callable[[], None]) -> Guess:
        form, minorant = self._relaxation.form, self._minorant(start.weight)
        feasibility = self._feasibility(goal) if goal > self.final_goal or form.users.size <= SMALL else None
        allowed_gain = goal * _OVERSTATEMENT * form.units.revenue
        task = Task(form, self.limits, start, budget, minorant, allowed_gain, feasibility, self.settings)
        return self._guesser.guess(task, check)

    def _completed(self, guess: Guess, goal: float) -> Trial:
        """Steps 2 to 4."""
        form, limits, weight, x = self._relaxation.form, self.limits, guess.weight, guess.x
        minorant, feasibility = self._minorant(weight), self._feasibility(goal)
        if guess.converged and form.users.size > SMALL:
            # The guess has accurate rewards already. Newton steps would only tighten a bound that is tight enough.
            goal = max(goal, GOOD_ENOUGH * self.settings.tol)
        lagrangian = Lagrangian(form, limits, weight, guess.prices)
        point, violation_at_update = lagrangian.at(x), np.inf
        for step in range(_MOST_STEPS + 1):
            now = self._measure(point, minorant)
            is_settled = now.gain_bound <= goal * now.scale and self._is_settled(lagrangian, point, goal)
            prices_fit = abs(now.slackness) <= max(goal, GOOD_ENOUGH * self.settings.tol) * now.scale
            if is_settled and prices_fit and now.violation <= feasibility:
                break
            if step == _MOST_STEPS or self.settings.expired:
                self.stopped = TIME_LIMIT if step < _MOST_STEPS else ITERATION_LIMIT
                break
            if step == _STEPS_BEFORE_A_DOUBT and now.violation > feasibility:
                self._require_no_conflict()
            drift = lagrangian.drift(point)
            if limits and (is_settled or lagrangian.progress_left(point) <= 0.03 * drift):
                lagrangian.update(point, stiffen=now.violation > max(0.2 * violation_at_update, feasibility))
                point, violation_at_update = lagrangian.at(point.x, point.threshold), now.violation
            # No step needs to be more accurate than the goal, or than the prices that it uses.
            reduction = max(goal * now.scale, 0.003 * drift) / max(now.gain_bound, 1e-300)
            moved = lagrangian.step(point, 0.3 * min(reduction, 1.0) ** 0.5)
            if moved is None and not limits:
                break
            point = moved or point
        bound = now.benefit - weight * now.payment + now.slackness + now.gain_bound
        feasible = now.violation <= 10 * _FEASIBILITY
        return Trial(weight, point.x, point.threshold, now.benefit, now.payment, bound, point.prices, feasible)

    def _require_no_conflict(self) -> None:
        if not self._has_looked_for_a_conflict:
            self._has_looked_for_a_conflict = True
            form = self._relaxation.form
            if row_conflict.find(form) or through_ties.find(form, self.settings):
                raise InfeasibleError("The constraints conflict.")

    def _feasibility(self, goal: float) -> float:
        """How far the limits may be broken, relative to their sizes."""
        form = self._relaxation.form
        # Without a budget or rows, a reward can be moved onto its bound afterwards, and the equilibrium adapts.
        is_mended_later = form.budget is None and not form.rows and form.users.size > SMALL
        return max(goal**0.5, _FEASIBILITY) if is_mended_later or goal > self.final_goal else _FEASIBILITY

    def _measure(self, point: Point, minorant: Array) -> _Progress:
        form, limits = self._relaxation.form, self.limits
        benefit, payment = form.benefit(point.x), form.users.inner(point.x, point.threshold)
        return _Progress(
            benefit,
            payment,
            scale=form.gap_scale(benefit - form.payment_weight * payment),
            gain_bound=self._relaxation.gain_bound(point.x, point.ascent, minorant),
            slackness=limits.slackness(point.levels, point.prices),
            violation=limits.violation(point.levels, point.prices),
        )

    def _start(self, weight: float, near: Trial | None) -> Guess:
        form, users = self._relaxation.form, self._relaxation.users
        self._minorant(weight)
        if near is not None:
            return Guess(users.clip(near.x), weight, near.solver_state)
        alone = (form.value + weight * users.alpha) / (2 * (form.saturation + weight * users.diagonal))
        return Guess(users.clip(alone), weight, self.limits.no_prices())

    def _is_settled(self, lagrangian: Lagrangian, point: Point, goal: float) -> bool:
        """The gap cannot see types of tiny mass, so their steps are checked one by one."""
        form = self._relaxation.form
        if not form.users.ties.weighted:
            return True
        steps: Array = form.users.clip(point.x + point.ascent / lagrangian.curvature) - point.x
        return largest(steps / np.maximum(form.units.x, abs(point.x))) <= goal**0.5

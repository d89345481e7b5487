"""The priced problem, where it is concave in x. `core.relaxation` defines the symbols.

Problem: maximize f(x) = <value - saturation x - weight threshold(x), x> over 0 <= x <= cap, subject to the limits
of `linear_limits.py`.

1. Start from each user's own optimum or from a nearby point, and improve that by a `guess`. It is usually accurate
   enough to pass step 4 at once.
2. Take projected Newton steps on the augmented Lagrangian (`newton.py`).
3. When they have little left to gain, update the limits' multipliers, and stiffen the penalty if need be.
4. Stop when the limits hold and the bound below meets f(x).

Why the bound is valid: for any multipliers of the right signs, the Lagrangian is at least f at every point within the
limits. It is concave with at least the minorant's curvature, so nowhere in the box does it exceed its value at x by
more than `gain_bound`. That holds at every x, converged or not.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.priced import Priced
from stackopt.core.relaxation import gain_bound
from stackopt.methods.interface import ITERATION_LIMIT, TIME_LIMIT, Settings
from stackopt.methods.native.concave.guess.choice import Guesser
from stackopt.methods.native.concave.guess.task import Guess, Task
from stackopt.methods.native.concave.linear_limits import FEASIBILITY, LinearLimits
from stackopt.methods.native.concave.newton import Iterate, Lagrangian
from stackopt.numerics.arrays import Array, largest
from stackopt.numerics.ties import SMALL

# The share of the tolerance that a gap may take, where it no longer says how accurate the rewards are.
GOOD_ENOUGH = 1e-2
_MOST_STEPS = 400
# Limits that are still broken after this many steps may conflict.
_STEPS_BEFORE_A_DOUBT = 20
# Direct solves give this gap for nothing.
_EXACT = 1e-13
# A guess judges what is left by its last step, which overstates it by about this factor.
_OVERSTATEMENT = 3.0
# The multipliers are updated once steps can gain this share of what the update would move, and no step aims under
# the second share of it.
_UPDATE_SHARE, _STEP_SHARE = 0.03, 0.003
# The penalty stiffens if an update leaves more than this share of the violation.
_SLOW = 0.2
# A step aims this much beyond the accuracy that would just finish the job.
_BEYOND = 0.3
# Rounding must not take the payment over the budget, so a guess leaves this share of its unit unspent.
_UNSPENT = 5e-11


@dataclass(frozen=True)
class Solved:
    """A near maximum of the priced problem."""

    x: Array
    threshold: Array
    multipliers: tuple[Array, ...]  # of each block of the linear limits
    value: float  # f(x)
    error: float  # the bound less f(x)
    is_within: bool  # it meets the linear limits
    stopped: str


class Trials:
    """A trial with a goal wider than `final_goal` only guides a search, so it may break the limits a little."""

    def __init__(
        self, form: Form, limits: LinearLimits, settings: Settings, final_goal: float, doubt: Callable[..., None]
    ) -> None:
        """`doubt` is called when the linear limits seem to conflict, and raises if they do."""
        self._form, self._limits, self._settings, self._final_goal = form, limits, settings, final_goal
        self._guesser, self._doubt = Guesser(form, limits, doubt), doubt

    def solve(self, priced: Priced, start: Guess | None, goal: float) -> Solved:
        """To a relative gap of `goal`. The problem must have a minorant."""
        form = self._form
        goal, guess = min(goal, _EXACT) if form.users.size <= SMALL else goal, start or self._alone(priced)
        is_plain = (
            isinstance(priced.weight, float) and priced.value is form.value and priced.saturation is form.saturation
        )
        # From a nearby point, and with no limit to meet, one Newton step does it.
        if is_plain and self._guesser.pays(seeks_weight=False) and (start is None or self._limits):
            guess = self._guess(priced, guess, None, goal, lambda: None)
        return self.completed(priced, guess, goal)

    def spending(
        self, priced: Priced, start: Guess | None, budget: float, goal: float, check: Callable[[], None]
    ) -> Guess | None:
        """The fast path for a limit on the whole payment: a guess that finds its price too, or None.

        `check` is called if the budget seems too small.
        """
        if not (self._guesser.pays(seeks_weight=True) and self._form.is_diminishing):
            return None
        unspent = min(goal / 2, _EXACT if self._form.users.size <= SMALL else _UNSPENT) * self._form.units.payment
        guess = self._guess(priced, start or self._alone(priced), budget - unspent, goal, check)
        return guess if guess.converged else None

    def completed(self, priced: Priced, guess: Guess, goal: float) -> Solved:
        """Steps 2 to 4."""
        form, limits, settings, minorant = self._form, self._limits, self._settings, priced.minorant
        assert minorant is not None
        feasibility, good_enough, stopped = self._feasibility(goal), GOOD_ENOUGH * settings.tol, ""
        if guess.converged and form.users.size > SMALL and goal >= self._final_goal:
            # The guess has accurate rewards already. Newton steps would only tighten a bound that is tight enough.
            goal = max(goal, good_enough)
        lagrangian = Lagrangian(priced, limits, guess.prices)
        point, violation_at_update = lagrangian.at(guess.x, guess.threshold), np.inf
        for step in range(_MOST_STEPS + 1):
            value = priced.objective(point.x, point.threshold)
            scale, gain = form.gap_scale(value), gain_bound(form.users, point.x, point.ascent, minorant)
            slackness, violation = (
                limits.slackness(point.levels, point.prices),
                limits.violation(point.levels, point.prices),
            )
            is_settled = gain <= goal * scale and self._are_light_types_settled(priced, point, goal)
            if is_settled and abs(slackness) <= max(goal, good_enough) * scale and violation <= feasibility:
                break
            if step == _MOST_STEPS or settings.expired:
                stopped = TIME_LIMIT if step < _MOST_STEPS else ITERATION_LIMIT
                break
            if step == _STEPS_BEFORE_A_DOUBT and violation > feasibility:
                self._doubt()
            drift = lagrangian.drift(point)
            if limits and (is_settled or lagrangian.progress_left(point) <= _UPDATE_SHARE * drift):
                lagrangian.update(point, stiffen=violation > max(_SLOW * violation_at_update, feasibility))
                point, violation_at_update = lagrangian.at(point.x, point.threshold), violation
            reduction = max(goal * scale, _STEP_SHARE * drift) / max(gain, 1e-300)
            moved = lagrangian.step(point, _BEYOND * min(reduction, 1.0) ** 0.5)
            if moved is None and not limits:
                break
            point = moved or point
        return Solved(
            point.x, point.threshold, point.prices, value, slackness + gain, limits.are_met(violation), stopped
        )

    def _alone(self, priced: Priced) -> Guess:
        users = self._form.users
        return Guess(
            users.clip((priced.value + priced.weight * users.alpha) / priced.curvature), self._limits.no_prices()
        )

    def _guess(
        self, priced: Priced, start: Guess, budget: float | None, goal: float, check: Callable[[], None]
    ) -> Guess:
        form = self._form
        assert priced.minorant is not None
        feasibility = self._feasibility(goal) if goal > self._final_goal or form.users.size <= SMALL else None
        # Newton steps on the limits' penalties are dear, so a guess must then leave none to take.
        passing = max(goal, GOOD_ENOUGH * self._settings.tol) / _OVERSTATEMENT**2 if self._limits else np.inf
        start, allowed_gain = (
            replace(start, weight=float(priced.weight)),
            min(goal * _OVERSTATEMENT, passing) * form.units.revenue,
        )
        task = Task(form, self._limits, start, budget, priced.minorant, allowed_gain, feasibility, self._settings)
        return self._guesser.guess(task, check)

    def _feasibility(self, goal: float) -> float:
        """How far the limits may be broken, relative to their sizes."""
        # With bounds alone, a reward can be moved onto its bound afterwards, and the equilibrium adapts.
        is_mended_later = not self._form.limits and self._form.users.size > SMALL
        return max(goal**0.5, FEASIBILITY) if is_mended_later or goal > self._final_goal else FEASIBILITY

    def _are_light_types_settled(self, priced: Priced, point: Iterate, goal: float) -> bool:
        """The gap cannot see types of tiny mass, so their steps are checked one by one."""
        form = self._form
        if not form.users.ties.weighted:
            return True
        steps: Array = form.users.clip(point.x + point.ascent / priced.curvature) - point.x
        return largest(steps / np.maximum(form.units.x, abs(point.x))) <= max(goal, _EXACT) ** 0.5

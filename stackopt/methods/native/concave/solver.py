"""A reward for each user: the linear limits are imposed by `trials.py`, and the curved ones are priced.

1. If the only curved limit is on the whole payment, let a guess find its price. That usually ends the search.
2. Otherwise move the prices by `search.prices`, among those at which the problem is concave.
3. After each trial, move it along the line to the one before, until it meets the limits exactly.
4. Stop when such a point's objective is within the goal of the least bound, and its prices are next to a trial's.

Why the bound is valid: each trial bounds the priced problem, and that bounds the objective within the limits.
"""

import math
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import BUDGET, charges
from stackopt.core.prices.binding import STEEPEST
from stackopt.core.prices.duals import Duals
from stackopt.core.relaxation import Relaxation
from stackopt.errors import NotApplicableError, SolverError
from stackopt.methods.interface import TIME_LIMIT, Answer, Settings
from stackopt.methods.native.concave.between import ConcaveTrial, on_the_limit, start_for
from stackopt.methods.native.concave.trials import Trials
from stackopt.methods.native.conflicts import linear_conflict, over_budget
from stackopt.methods.native.lagrangian.blocks import FEASIBILITY, Blocks
from stackopt.methods.native.lagrangian.rounds import GOOD_ENOUGH
from stackopt.methods.native.search.incumbent import NEARLY_FEASIBLE
from stackopt.methods.native.search.prices import PriceSearch
from stackopt.methods.native.search.shared_limits import SharedLimits
from stackopt.methods.shared import surcharge
from stackopt.numerics.arrays import Array, dot, largest
from stackopt.numerics.ties import SMALL

# Far more than a search that converges takes.
_MOST_STEPS = 60
# Where the budget is the least possible payment, the gap closes only as the price grows without end.
_HIGHEST_PRICE = 1e12
# A trial's excess should be right to this share of the miss before it. Its gap is the square of that, within a range.
_MISS_SHARE, _GAPS = 0.02, (1e-22, 1e-5)
# A trial is solved again if its error could be this share of its own miss.
_UNSURE = 0.2
# After this many trials over the limits, they may be impossible to meet.
_TRIALS_BEFORE_A_CHECK = 6
# A step that leaves the concave prices is halved this many times at most.
_MOST_HALVINGS = 12
# A guess's gap may be this many times the usual, since its rewards are more accurate than the gap says.
_GUESS_SLACK = 3
# A single limit is met to rounding, since the line through two trials gives that point.
_ROUNDING = 1e-13
# The gap is of second order in a price's error, so a small gap alone can leave a high price wrong by a few percent.
# A price between two trials counts once it is within this share of one, or of this share of a usual price.
_SETTLED = 5e-4
# The last two trials may be too near each other to give a line, so one more is kept.
_REMEMBERED = 3
_LAST_START = f"{__name__}.start"


def solve(form: Form, settings: Settings) -> Answer:
    return surcharge.solve(form, lambda charged: _ConcaveSearch(charged, settings).solve())


class _ConcaveSearch:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._relaxation = form, settings, Relaxation(form)
        self._goal = settings.tol * settings.aim
        self._linear, self._shared = Blocks.convex(self._relaxation), SharedLimits(form, form.curved)
        self._linear.require_reachable()
        self._trials = Trials(form, self._linear, settings, self._goal, linear_conflict.conflict_check(form, settings))
        self._tried: list[ConcaveTrial] = []  # the latest
        self._is_warm = False
        self._best: ConcaveTrial | None = None  # within every limit
        self._objective, self._bound, self._count, self._is_blocked = -math.inf, math.inf, 0, False

    def solve(self) -> Answer:
        shared = self._shared
        if not shared.count:
            priced = shared.priced(prices := self._first_prices())
            # A study that gives a start solves one problem again, with other users' keenness.
            memory = {} if self._settings.memory is None or self._settings.start is None else self._settings.memory
            shapes = [block.limit.count for block in self._linear]
            known_shapes, start = memory.get(_LAST_START, (None, None))
            solved = self._trials.solve(priced, start if known_shapes == shapes else None, self._goal)
            self._bound, trial = solved.value + solved.error, ConcaveTrial.of(shared, prices, priced, solved)
            memory[_LAST_START] = shapes, trial.start
            return self._answer(trial)
        self._recall()
        self._is_warm = len(self._tried) > 1
        if self._linear or not self._is_warm or self._form.users.size <= SMALL:
            self._guess_the_price()
        if not self._tried:
            self._attempt(self._first_prices(), None, math.inf)
        search = PriceSearch(shared, self._attempt, self._is_done, self._settings, _HIGHEST_PRICE)
        search.balance(self._tried[-1], _MOST_STEPS, self._tried[-2:][0])
        if self._best is None and self._count < _TRIALS_BEFORE_A_CHECK:
            self._try_the_least(self._tried[-1])
        if self._settings.memory is not None:
            self._settings.memory[__name__] = shared, self._tried
        if self._best is not None:
            return self._answer(self._best)
        if self._is_blocked:
            raise NotApplicableError("The budget is not convex here, as (M + M')/2 is not positive definite.")
        stopped = f" before it {TIME_LIMIT}" * self._settings.expired
        raise SolverError(f"The search for prices found no rewards within the limits{stopped}.")

    def _first_prices(self) -> Array:
        """The least, unless the payment needs a price to make the problem strictly concave."""
        shared, price = self._shared, self._relaxation.strictly_concave_price
        if price is None:
            raise NotApplicableError("native needs a strictly concave objective.")
        return shared.scaled({BUDGET: np.array([price])})

    def _guess_the_price(self) -> None:
        form, shared, near = self._form, self._shared, self._tried[-1] if self._tried else None
        if form.budget is None or shared.count > 1 or form.users.minorant is None:
            return
        prices, start = (near.prices, near.start) if near else (self._first_prices(), None)
        guess = self._trials.spending(
            shared.priced(prices), start, float(prices @ shared.price_units), self._goal, self._require_enough
        )
        if guess is None:
            return
        priced = shared.priced(prices := shared.scaled({BUDGET: np.array([guess.price])}))
        self._note(ConcaveTrial.of(shared, prices, priced, self._trials.completed(priced, guess, self._goal)))
        if self._is_proved(passing := _GUESS_SLACK * GOOD_ENOUGH * self._settings.tol):
            self._goal = max(self._goal, passing)

    def _attempt(self, prices: Array, near: ConcaveTrial | None, miss: float) -> ConcaveTrial:
        """A trial that is accurate beside its own miss, at prices that are moved back until the problem is concave."""
        shared = self._shared
        for _ in range(_MOST_HALVINGS):
            if (priced := shared.priced(prices)).minorant is not None or near is None:
                break
            prices, self._is_blocked = (prices + near.prices) / 2, True
        else:
            assert near is not None
            return near
        start = near.start if near else None
        if len(self._tried) > 1 and shared.count == 1:
            start = start_for(priced, self._tried)
        # Next to earlier answers, one trial at the final accuracy usually ends the search.
        goal = min(self._gap_for(miss), self._goal / 2 if self._is_warm else math.inf)
        while True:
            trial = ConcaveTrial.of(shared, prices, priced, solved := self._trials.solve(priced, start, goal))
            self._note(trial)
            miss = largest(shared.miss(prices, trial.excess))
            error = max(solved.error / self._form.gap_scale(solved.value), 0.0 if solved.is_within else goal)
            is_unsure = error > (_UNSURE * miss) ** 2 and self._gap_for(miss) < _UNSURE * goal
            if self._is_done() or solved.stopped or not is_unsure:
                break
            start, goal = trial.start, self._gap_for(miss)
        self._count += 1
        if self._best is None and self._count == _TRIALS_BEFORE_A_CHECK:
            self._try_the_least(trial)
        return trial

    def _gap_for(self, miss: float) -> float:
        return self._goal / 2 if miss == 0 else min(max((_MISS_SHARE * miss) ** 2, _GAPS[0]), _GAPS[1])

    def _note(self, trial: ConcaveTrial) -> None:
        shared = self._shared
        if self._settings.verbose:
            prices = (f"{name} {price.max():.8g}" for name, price in shared.multipliers(trial.prices).items())
            self._settings.say(f"prices of {', '.join(prices)}: excess {trial.excess.max():.3g}")
        self._bound = min(self._bound, trial.solved.value + trial.solved.error)
        self._tried = [*[one for one in self._tried if one.prices is not trial.prices], trial][-_REMEMBERED:]
        allowed = _ROUNDING if shared.count == 1 else FEASIBILITY
        self._offer(trial, allowed)
        # A warm trial may be proved while it leaves a little of a budget unspent, which a table would show.
        is_off = self._is_warm and largest(shared.miss(trial.prices, trial.excess)) > FEASIBILITY
        if len(self._tried) > 1 and (is_off or not self._is_done()):
            near, other = sorted(self._tried[-2:], key=lambda one: largest(one.excess))
            self._offer(on_the_limit(shared, self._linear, near, other), allowed)

    def _offer(self, trial: ConcaveTrial | None, allowed_excess: float) -> None:
        """What a point earns by being a little over a limit must be too little to matter.

        Of two points that are both proved, the later has the more accurate prices.
        """
        if trial is None or not trial.solved.is_within or trial.excess.max() > allowed_excess:
            return
        form, objective = self._form, self._form.objective(trial.x, trial.rewards)
        unearned = dot(np.fmax(trial.prices, 0), np.maximum(trial.excess, 0)) * form.units.revenue
        is_better = objective > self._objective or form.is_proved(objective, self._bound, self._goal)
        if unearned <= self._goal * form.gap_scale(objective) and is_better:
            self._best, self._objective = trial, objective

    def _require_enough(self) -> None:
        over_budget.require_enough(self._shared, self._linear, self._shared.usual, self._settings)

    def _try_the_least(self, trial: ConcaveTrial) -> None:
        """Minimize the priced limits alone, which gives a point within them or proves that there is none."""
        solved = over_budget.require_enough(self._shared, self._linear, trial.prices, self._settings, exactly=True)
        if solved is not None:
            # That point has no prices that are known, and if it is the only one, its gap closes slowly.
            self._offer(ConcaveTrial.of(self._shared, trial.prices * math.nan, trial.priced, solved), NEARLY_FEASIBLE)
            self._goal = max(self._goal, GOOD_ENOUGH * self._settings.tol)

    def _recall(self) -> None:
        """The last trials of a problem that differed only in its budget are trials of this one too."""
        earlier, tried = (self._settings.memory or {}).get(__name__, (None, []))
        shared = self._shared
        if earlier is None or earlier.count != shared.count or not self._form.differs_in_budget_alone(earlier.form):
            return
        for trial in tried:
            prices, excess, gain = shared.carried(earlier, trial.prices, trial.excess)
            priced = replace(trial.priced, form=self._form, constant=trial.priced.constant + gain)
            solved = replace(trial.solved, value=trial.solved.value + gain)
            self._bound = min(self._bound, solved.value + solved.error)
            self._tried.append(ConcaveTrial(prices, priced, trial.x, trial.rewards, excess, solved))

    def _is_proved(self, goal: float) -> bool:
        return self._best is not None and self._form.is_proved(self._objective, self._bound, goal)

    def _is_done(self, _: ConcaveTrial | None = None) -> bool:
        if self._best is None or not self._is_proved(self._goal):
            return False
        prices, usual = self._best.prices, self._shared.usual
        if not prices.max() <= STEEPEST * usual.max():
            return True
        near = _SETTLED * (prices + _SETTLED * usual)
        return any((abs(prices - one.prices) <= near).all() for one in reversed(self._tried))

    def _answer(self, trial: ConcaveTrial) -> Answer:
        form, linear, multipliers = self._form, self._linear, trial.solved.multipliers
        rewards = self._relaxation.rewards(trial.x, trial.rewards)
        pairs = zip(linear, multipliers, strict=True)
        adjoint = (
            trial.priced.weight * trial.x + charges((one.limit, own) for one, own in pairs if one.limit.is_on_offers).r
        )
        duals = Duals(linear.named(multipliers) | self._shared.multipliers(trial.prices), adjoint)
        return Answer(
            rewards if form.limits else linear.onto_bounds(rewards, multipliers),
            trial.x,
            self._bound,
            exact_corners=not form.users.ties.solves_directly,
            duals=None if np.isnan(trial.prices).any() else duals,
            stopped=(self._tried[-1] if self._tried else trial).solved.stopped,
            ignored=linear.ignored,
        )

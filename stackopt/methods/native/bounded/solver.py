"""A reward a user within bounds, with a budget, rows in x and one spread of rewards.

1. Find prices for the budget and the rows, and a stationary point that meets them. Verify its rewards.
2. Bound the priced problem by `tree.py`. That bounds revenue too, since the prices only add to F at a
   point within the limits.
3. If the tree met a better point of the priced problem, price that one, and repeat.

Other limits are left out, which keeps the bound valid. The verifier has the last word on them.
"""

import math
import time
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.verify import Outcome, verify
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError
from stackopt.methods.interface import TIME_LIMIT, Answer, Progress, Settings
from stackopt.methods.native.bounded.priced import Bounds
from stackopt.methods.native.bounded.prices import FEASIBILITY, PriceSearch, Trial
from stackopt.methods.native.bounded.start import Start, first_intervals
from stackopt.methods.native.bounded.tree import Found, Tree
from stackopt.methods.shared.far_limits import FAR
from stackopt.methods.shared.reach import largest_participation
from stackopt.numerics.arrays import Array

_MOST_PASSES = 3


def solve(form: Form, settings: Settings) -> Answer:
    """Starts from the last answer in the settings' memory, if there is one."""
    if form.budget is None and form.payment_weight == 0 and form.saturation.min() == 0:
        raise NotApplicableError("native needs a payment weight, a budget or t above 0 for every user.")
    run = _Run(form, settings)
    answer = run.solve(*settings.memory.get(__name__, (None, None)))
    if run.trial is not None:
        settings.memory[__name__] = run.trial, run.trial.prices * run.search.couplings.price_units
    return answer


class _Run:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._bounds, self._settings = form, Bounds(form), settings
        if self._bounds.levels[0] > self._bounds.levels[1]:
            raise InfeasibleError("No rewards within r_min and r_max are near enough to each other.")
        # The rest of a time limit is for the bound.
        self.search = PriceSearch(form, self._bounds, settings.share(0.55))
        self._accuracy = 1e-12 if form.users.ties.solves_directly else 1e-2 * settings.tol
        self._progress = Progress(form, settings)
        self._best: Outcome | None = None
        self.trial: Trial | None = None  # the one that gave the best outcome
        self._bound = math.inf
        self._reserve = 0.0  # the seconds that the tree leaves for pricing and verifying its best point

    def solve(self, last: Trial | None, prices: Array | None) -> Answer:
        couplings, bounds, started = self.search.couplings, self._bounds, time.perf_counter()
        level = 0.0 if bounds.spread is None else last.level if last else -bounds.width / 2
        if prices is not None and prices.size == couplings.least.size and (couplings.has_budget or not prices[0]):
            prices = np.maximum(prices / couplings.price_units, couplings.least)
        else:
            prices = None
        trial = self.search.solve(
            prices, float(np.clip(level, *bounds.levels)), last.point if last else None, self._accuracy
        )
        found_at = time.perf_counter()
        outcome, why = self._offer(trial), ""
        verifying = time.perf_counter() - found_at
        if self._best is None and self.search.within_limits is not None:
            self._offer(self.search.within_limits)
        self._reserve = 3 * verifying + min(found_at - started, 0.2 * self._settings.remaining)
        self.search.settings = self._settings
        for _ in range(_MOST_PASSES):
            if self._settings.remaining <= self._reserve:
                why = TIME_LIMIT
                break
            try:
                start = first_intervals(trial.priced, bounds, outcome)
            except NotApplicableError as error:
                why = str(error)
                break
            tree, why = self._prove(trial, outcome, start)
            if self._is_proved() or tree.best.point is trial.point or self._settings.expired:
                break
            before, found = trial.prices, tree.best
            trial = self.search.solve(before, found.level, found.point, self._accuracy, hold=True)
            outcome = self._offer(trial)
            if self._is_proved() or why or np.array_equal(trial.prices, before):
                break
        return self._answer(why)

    def _offer(self, trial: Trial) -> Outcome:
        rewards = self._bounds.rewards(trial.level, trial.point.x, trial.point.base)
        outcome = verify(self._form, rewards, trial.point.x)
        if outcome.violation <= 10 * FEASIBILITY and (self._best is None or outcome.objective > self._best.objective):
            self._best, self.trial = outcome, trial
        return outcome

    def _prove(self, trial: Trial, outcome: Outcome, start: Start) -> tuple[Tree, str]:
        form, priced, best = self._form, trial.priced, self._best
        value = priced.objective(outcome.state.x, outcome.payment)
        if best is None:
            # Without a point within the limits, all that a bound can show is that there is none.
            allowance = 0.5 * abs(value - _least_revenue(form, start))
            allowance = allowance if 0 < allowance < math.inf else form.gap_scale(value)
        else:
            allowance = 0.8 * self._settings.tol * form.gap_scale(best.objective)
            allowance = max(allowance - (value - best.objective), 0.3 * allowance, 0.1 * (value - best.objective))
        settings = replace(self._settings, deadline=self._settings.deadline - self._reserve)
        tree = Tree(priced, self._bounds, Found(value, trial.level, trial.point), allowance, settings)
        revenue = None if best is None else best.objective
        why = tree.search(start, lambda bound: self._progress.show(revenue, min(bound, self._bound)))
        self._bound = min(self._bound, tree.bound)
        self._progress.show(revenue, self._bound, last=True)
        if best is None and self._bound < _least_revenue(form, start) - 1e-6 * form.gap_scale(self._bound):
            raise InfeasibleError("No rewards within the bounds meet the other limits.")
        return tree, why

    def _is_proved(self) -> bool:
        best = self._best
        return best is not None and self._form.is_proved(best.objective, self._bound, self._settings.tol)

    def _answer(self, why: str) -> Answer:
        form, best, trial = self._form, self._best, self.trial
        if best is None or trial is None:
            raise SolverError(f"native found no rewards within the limits{' in time' * self._settings.expired}.")
        is_balanced = self.search.miss(trial) <= 10 * FEASIBILITY and trial.point.error <= 1e-6
        row_prices = self.search.couplings.row_prices(trial.prices)
        if (spread := self._bounds.spread) is not None:
            row_prices[form.rows.index(spread)][0] = self._spread_price(trial)
        stopped = TIME_LIMIT if why == TIME_LIMIT or self._settings.expired else ""
        return Answer(
            best.rewards,
            best.state.x,
            self._bound,
            local=is_balanced,
            exact_corners=True,
            budget_price=trial.priced.weight - form.payment_weight if is_balanced else None,
            row_prices=tuple(row_prices) if is_balanced else None,
            note="" if stopped else why or "no prices for the limits close the gap",
            stopped=stopped,
        )

    def _spread_price(self, trial: Trial) -> float:
        """More width can lower the lowest reward or raise the highest, which earn the same at the best level."""
        on_low, on_high = trial.point.level_slopes(trial.priced, self._bounds.at(trial.level))
        low, high = self._bounds.levels
        return max(-on_low if trial.level <= low else on_high if trial.level >= high else (on_high - on_low) / 2, 0.0)


def _least_revenue(form: Form, start: Start) -> float:
    """What every point within all the limits earns at least, or -inf if that is not known."""
    users, reach = form.users, largest_participation(form)
    ends = users.clip(-reach), users.clip(reach)
    # Beyond that the first intervals hold only the optimum, and not every point.
    if (np.abs(ends) > 0.5 * FAR * form.units.x).any():
        return -math.inf
    benefit = users.total(np.minimum(*((form.value - form.saturation * x) * x for x in ends)))
    # No optimum pays a user more than the threshold, unless a lower bound on the reward says so.
    needed = users.diagonal * (start.x.high - start.base.low)
    rewards = np.maximum(abs(needed), abs(users.diagonal * (start.x.low - start.base.high)))
    floors = users.diagonal * Bounds(form).at(start.levels[1]).low
    payment = users.inner(np.maximum(rewards, floors), start.x.magnitude)
    return benefit - form.payment_weight * min(payment, math.inf if form.budget is None else form.budget)

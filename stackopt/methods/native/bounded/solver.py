"""A reward a user within bounds, with limits that can be priced and one spread of rewards.

1. Find prices for the limits, and a stationary point that meets them. Verify its rewards.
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
from stackopt.core.limit import BUDGET
from stackopt.core.verify import Outcome, verify
from stackopt.errors import InfeasibleError, NotApplicableError
from stackopt.methods.interface import TIME_LIMIT, Answer, Conflict, Settings
from stackopt.methods.native.bounded.boxes import Bounds
from stackopt.methods.native.bounded.prices import BoxSearch, BoxTrial
from stackopt.methods.native.bounded.start import MARGIN, Start, first_intervals
from stackopt.methods.native.bounded.tree import Found, Tree
from stackopt.methods.native.search.incumbent import Incumbent
from stackopt.methods.shared.far_limits import FAR
from stackopt.methods.shared.implied_bounds import largest_participation
from stackopt.numerics.arrays import Array

_MOST_PASSES = 3
# The share of a time limit for finding the answer. The rest is for the bound.
_SEARCH_SHARE = 0.55
# The tree leaves time for this many verifications, and for a search of up to this share of what remains.
_VERIFICATIONS, _RESERVE_SHARE = 3, 0.2
# Points are solved to rounding where solves are direct, and otherwise to this share of the tolerance.
_EXACT, _TOL_SHARE = 1e-12, 1e-2
# The tree aims at this share of the tolerance, less what the prices leave open. It aims no lower than the second
# share of that, nor than the third of what they leave.
_GAP_SHARE, _LEAST_OF_GAP, _LEAST_OF_OPEN = 0.8, 0.3, 0.1


def solve(form: Form, settings: Settings) -> Answer:
    """Starts from the last answer in the settings' memory, if there is one."""
    if form.is_flat and not any("payment" in limit.kinds for limit in form.limits):
        raise NotApplicableError("native needs a payment weight, a budget or t above 0 for every user.")
    run, memory = _BoundedProof(form, settings), {} if settings.memory is None else settings.memory
    answer = run.solve(*memory.get(__name__, (None, {})))
    if run.trial is not None:
        memory[__name__] = run.trial, run.search.limits.multipliers(run.trial.prices)
    return answer


class _BoundedProof:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._bounds, self._settings = form, Bounds(form), settings
        if self._bounds.levels[0] > self._bounds.levels[1]:
            raise InfeasibleError("No rewards within r_min and r_max are near enough to each other.")
        self.search = BoxSearch(form, self._bounds, settings.share(_SEARCH_SHARE))
        self._accuracy = _EXACT if form.users.ties.solves_directly else _TOL_SHARE * settings.tol
        self._incumbent = Incumbent(form, settings)
        self.trial: BoxTrial | None = None  # the one that gave the best outcome
        self._reserve = 0.0  # the seconds that the tree leaves for pricing and verifying its best point

    def solve(self, last: BoxTrial | None, multipliers: dict[str, Array]) -> Answer:
        bounds, incumbent, started = self._bounds, self._incumbent, time.perf_counter()
        level = 0.0 if bounds.spread is None else last.level if last else -bounds.width / 2
        prices = self.search.limits.scaled(multipliers) if multipliers else None
        trial = self.search.solve(
            prices, float(np.clip(level, *bounds.levels)), last.point if last else None, self._accuracy
        )
        found_at = time.perf_counter()
        outcome, why = self._offer(trial), ""
        verifying = time.perf_counter() - found_at
        if incumbent.best is None and self.search.within_limits is not None:
            self._offer(self.search.within_limits)
        self._reserve = _VERIFICATIONS * verifying + min(found_at - started, _RESERVE_SHARE * self._settings.remaining)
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
            if incumbent.is_proved or tree.best.point is trial.point or self._settings.expired:
                break
            before, found = trial.prices, tree.best
            trial = self.search.solve(before, found.level, found.point, self._accuracy, hold=True)
            outcome = self._offer(trial)
            if incumbent.is_proved or why or np.array_equal(trial.prices, before):
                break
        return self._answer(why)

    def _offer(self, trial: BoxTrial) -> Outcome:
        outcome = verify(self._form, self._bounds.rewards(trial.level, trial.x, trial.point.base), trial.x)
        if self._incumbent.offer(outcome):
            self.trial = trial
        return outcome

    def _prove(self, trial: BoxTrial, outcome: Outcome, start: Start) -> tuple[Tree, str]:
        form, priced, incumbent = self._form, trial.priced, self._incumbent
        value, best = priced.objective(outcome.state.x, outcome.rewards), incumbent.best
        if best is None:
            # Without a point within the limits, all that a bound can show is that there is none.
            allowance = abs(value - _least_revenue(form, start)) / 2
            allowance = allowance if 0 < allowance < math.inf else form.gap_scale(value)
        else:
            allowance, left_open = (
                _GAP_SHARE * self._settings.tol * form.gap_scale(best.objective),
                value - best.objective,
            )
            allowance = max(allowance - left_open, _LEAST_OF_GAP * allowance, _LEAST_OF_OPEN * left_open)
        settings = replace(self._settings, deadline=self._settings.deadline - self._reserve)
        tree = Tree(priced, self._bounds, Found(value, trial.level, trial.point), allowance, settings)
        why = tree.search(start, incumbent.tighten)
        incumbent.tighten(tree.bound)
        if best is None and incumbent.bound < _least_revenue(form, start) - MARGIN * form.gap_scale(incumbent.bound):
            # Every point within the bounds breaks some limit that has a price.
            priced_limits = [name for name, own in self.search.limits.multipliers(trial.prices).items() if own.any()]
            others = [limit.name for limit in form.limits if limit is self._bounds.spread or limit.name == BUDGET]
            raise Conflict(["r_min", "r_max", *priced_limits, *others]).error()
        return tree, why

    def _answer(self, why: str) -> Answer:
        duals = None if self.trial is None else self.search.duals(self.trial)
        stopped = TIME_LIMIT * (why == TIME_LIMIT or self._settings.expired)
        note = "" if stopped else why or "no prices for the limits close the gap"
        return self._incumbent.answer(local=duals is not None, duals=duals, note=note, stopped=stopped)


def _least_revenue(form: Form, start: Start) -> float:
    """What every point within all the limits earns at least, or -inf if that is not known."""
    users, extent = form.users, largest_participation(form)
    ends = users.clip(-extent), users.clip(extent)
    # Beyond that the first intervals hold only the optimum, and not every point.
    if (np.abs(ends) > FAR / 2 * form.units.x).any():
        return -math.inf
    benefit = users.total(np.minimum(*((form.value - form.saturation * x) * x for x in ends)))
    # No optimum pays a user more than the threshold, unless a lower bound on the reward says so.
    needed = users.diagonal * (start.x.high - start.base.low)
    rewards = np.maximum(abs(needed), abs(users.diagonal * (start.x.low - start.base.high)))
    floors = users.diagonal * Bounds(form).at(start.levels[1]).low
    cost = form.cost(np.maximum(rewards, floors), start.x.magnitude)
    has_budget = form.budget is not None and form.has_one_weight
    return benefit - (min(cost, form.least_weight * (form.budget or 0.0)) if has_budget else cost)

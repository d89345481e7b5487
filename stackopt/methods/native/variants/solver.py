"""Any benefits and any limits, by a local optimum and the bounds that its prices give.

1. Find a local optimum with every limit imposed. If nobody has a use for a corner, its own prices usually prove it.
2. Otherwise give the benefits and the limits those prices. That leaves a problem for one of the other solvers, whose
   bound, plus each price times its limit, is a bound here too.
3. That solver looks at every choice of idle and paid users. So climb again from its answer, and repeat.

Where corners matter, the first climb starts from such an answer as well, with the limits left out.
"""

import math
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.prices.duals import Duals
from stackopt.core.relaxation import Relaxation
from stackopt.core.verify import FEASIBILITY, Outcome, verify
from stackopt.errors import SolverError
from stackopt.methods.declarations import METHODS, SPECIALISED
from stackopt.methods.interface import TIME_LIMIT, Answer, Settings
from stackopt.methods.native.conflicts import feasibility, linear_conflict
from stackopt.methods.native.lagrangian.rounds import Reached
from stackopt.methods.native.relaxed_answer import relaxed_answer
from stackopt.methods.native.search.incumbent import Incumbent
from stackopt.methods.native.variants import relaxed
from stackopt.methods.native.variants.lagrangian_bound import lagrangian_bound
from stackopt.methods.native.variants.local import LocalOptimizer
from stackopt.methods.shared import rays
from stackopt.methods.shared.quick_bound import quick_bound

_MOST_PASSES = 3
# The shares of the remaining time for a start, for a climb and for a bound.
_STARTING_SHARE, _CLIMBING_SHARE, _BOUNDING_SHARE = 0.25, 0.6, 0.6
# A start needs no more than this gap, and a bound is asked for this share of the tolerance.
_STARTING_GAP, _TOL_SHARE = 1e-2, 0.3
# Where the prices of the curved limits leave a problem that has no bound, these shares of them are tried in turn.
_PRICE_SHARES = (1.0, 0.5, 0.0)


def solve(form: Form, settings: Settings) -> Answer:
    return _VariantProof(form, settings).solve()


class _VariantProof:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._relaxation = form, settings, Relaxation(form)
        self._incumbent = Incumbent(form, settings, FEASIBILITY)
        self._optimizer = LocalOptimizer(form, linear_conflict.conflict_check(form, settings))
        self._duals: Duals | None = None  # those of the last climb that reached the best point

    def solve(self) -> Answer:
        form, incumbent, settings = self._form, self._incumbent, self._settings
        start, last, search = None, None, self._optimizer
        search.blocks.require_reachable()
        if search.corners is None:
            last = search.climb(None, None, settings.share(_CLIMBING_SHARE))
            bound, point = lagrangian_bound(form, last), last.point
            if last.is_peak and form.is_proved(last.value, bound, _TOL_SHARE * settings.tol):
                rewards = self._relaxation.rewards(point.x, point.rewards)
                return Answer(rewards, point.x, bound, local=True, exact_corners=True, duals=last.duals)
            incumbent.tighten(bound if math.isfinite(bound) else math.inf)
            self._offer(last)
            if incumbent.best is None:
                feasibility.require_no_conflict(form, settings, point.rows)
        else:
            feasibility.require_no_conflict(form, settings)
            rough = replace(settings.share(_STARTING_SHARE), tol=max(settings.tol, _STARTING_GAP))
            start = self._bound(relaxed.unpriced(form, form.units.x), rough)
        if settings.start is not None and search.corners is not None:
            self._climb(verify(form, form.allowed(settings.start)), None)
        for count in range(_MOST_PASSES):
            before = incumbent.objective
            if start is not None or last is None:
                last = self._climb(start, last)
                if incumbent.best is None and not count:
                    # The limits may need users who are idle at that start, so the next has everyone take part.
                    last = self._climb(None, None)
            has_stalled = count and not incumbent.is_higher(incumbent.objective, before)
            if incumbent.is_proved or self._settings.expired or has_stalled:
                break
            start = self._bound_at(last)
        return self._answer(last)

    def _climb(self, start: Outcome | None, last: Reached | None) -> Reached:
        prices = last.point.prices if last is not None and last.is_within else None
        reached = self._optimizer.climb(start, prices, self._settings.share(_CLIMBING_SHARE))
        self._offer(reached)
        return reached

    def _offer(self, reached: Reached) -> None:
        form, incumbent, point = self._form, self._incumbent, reached.point
        if not np.isfinite(point.rewards).all():
            return
        rewards = form.allowed(point.rewards)
        if reached.stopped and incumbent.bound == math.inf:
            rays.refuse_towards(form, rewards)
        outcome = verify(form, rewards, point.x)
        if reached.is_peak and incumbent.offer_peak(outcome):
            self._duals = reached.duals
        else:
            incumbent.offer(outcome)

    def _bound_at(self, reached: Reached) -> Outcome | None:
        """Tighten the bound by this climb's prices, and return the answer of the priced problem."""
        form, settings = self._form, replace(self._settings, tol=_TOL_SHARE * self._settings.tol)
        if reached.is_within:
            for share in _PRICE_SHARES[: None if any(not limit.is_linear for limit in form.constraints) else 1]:
                if (problem := relaxed.priced(form, reached.point.rows, share)) is not None:
                    found = self._bound(problem, settings.share(_BOUNDING_SHARE))
                    if found is not None and self._incumbent.bound < math.inf:
                        return found
        best = self._incumbent.best
        return self._bound(
            relaxed.unpriced(form, form.units.x if best is None else best.state.x), settings.share(_BOUNDING_SHARE)
        )

    def _bound(self, problem: relaxed.Relaxed, settings: Settings) -> Outcome | None:
        """Tighten the bound by this problem's, and return its answer. If it is infeasible, so is ours."""
        # A budget on strong directed ties comes back here, but only once.
        is_simpler = (self._form.benefits or self._form.constraints) and not problem.form.constraints
        answer, incumbent = (
            relaxed_answer(problem.form, METHODS["native"] if is_simpler else SPECIALISED, settings),
            self._incumbent,
        )
        if answer is None:
            return None
        incumbent.tighten(answer.bound + problem.constant)
        try:
            found = verify(self._form, self._form.allowed(answer.rewards), answer.participation)
        except SolverError:
            return None
        if incumbent.is_higher(found.objective, incumbent.objective):
            incumbent.offer(found)
        return found

    def _answer(self, last: Reached | None) -> Answer:
        form, incumbent = self._form, self._incumbent
        if incumbent.best is None and last is not None:
            feasibility.require_no_conflict(form, self._settings, last.point.rows)
            if incumbent.bound == math.inf and np.isfinite(last.point.rewards).all():
                rays.refuse_runaway(form, last.point.rewards, "native")
        best = incumbent.required(self._settings)
        if not incumbent.is_proved:
            incumbent.tighten(quick_bound(form, best.state.x))
        cause = self._relaxation.obstacle or "the search fell short"
        return incumbent.answer(
            duals=self._duals if incumbent.is_peak and not self._relaxation.disjunction else None,
            note=f"{cause}, and {'no prices close the gap' if incumbent.bound < math.inf else 'no bound was found'}",
            stopped=TIME_LIMIT * self._settings.expired,
        )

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
# Two climbs to one peak differ by less than this share of revenue.
_SAME_PEAK = 1e-7


def solve(form: Form, settings: Settings) -> Answer:
    return _VariantProof(form, settings).solve()


class _VariantProof:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._relaxation = form, settings, Relaxation(form)
        self._incumbent = Incumbent(form, settings, FEASIBILITY)
        self._optimizer = LocalOptimizer(form, linear_conflict.doubter(form, settings))
        self._peak: Reached | None = None  # the climb that reached the best point, if it converged

    def solve(self) -> Answer:
        form, incumbent, settings = self._form, self._incumbent, self._settings
        start, last, search = None, None, self._optimizer
        search.blocks.require_reachable()
        if search.corners is None:
            last = search.climb(None, None, settings.share(_CLIMBING_SHARE))
            bound, point = lagrangian_bound(form, last), last.point
            if last.is_within and not last.stopped and form.is_proved(last.value, bound, _TOL_SHARE * settings.tol):
                rewards = self._relaxation.rewards(point.x, point.rewards)
                return Answer(rewards, point.x, bound, local=True, exact_corners=True, duals=_duals(last))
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
            has_stalled = count and not incumbent.objective > before + _SAME_PEAK * form.gap_scale(incumbent.objective)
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
            # A climb that ran away may have found a ray.
            rays.refuse(form, form.allowed(np.zeros(rewards.size)), rewards)
        outcome, before = verify(form, rewards, point.x), incumbent.objective
        margin = _SAME_PEAK * form.gap_scale(outcome.objective)
        if reached.is_within and not reached.stopped and outcome.feasible and outcome.objective >= before - margin:
            incumbent.best, self._peak = outcome, reached
        elif incumbent.offer(outcome) and outcome.objective > before + margin:
            self._peak = None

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
        incumbent.tighten(math.inf if answer.upper_bound is None else answer.upper_bound + problem.constant)
        try:
            found = verify(self._form, self._form.allowed(answer.rewards), answer.participation)
        except SolverError:
            return None
        if found.objective > incumbent.objective + _SAME_PEAK * self._form.gap_scale(found.objective):
            self._peak = None if incumbent.offer(found) else self._peak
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
        incumbent.show(last=True)
        cause = self._relaxation.obstacle or "the search fell short"
        return Answer(
            best.rewards,
            best.state.x,
            incumbent.bound,
            local=self._peak is not None,
            exact_corners=True,
            duals=None if self._peak is None or self._relaxation.disjunction else _duals(self._peak),
            note=f"{cause}, and {'no prices close the gap' if incumbent.bound < math.inf else 'no bound was found'}",
            stopped=TIME_LIMIT * self._settings.expired,
        )


def _duals(reached: Reached) -> Duals:
    point = reached.point
    return Duals({rows.block.limit.name: rows.prices for rows in point.rows if not rows.block.is_bounds}, point.adjoint)

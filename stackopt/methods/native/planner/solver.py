"""Welfare in the objective, or a budget on what is offered. The steps stop at the first proof.

1. If the objective is concave in x, or a price of the payment makes it so, use the solver for a reward a
   user. A budget on the sum of rewards is one more linear limit there.
2. Maximize the quadratic that holds while nobody is at a corner (`certificate.py`). Its bound is valid if
   corners are of no use to the leader (`corners.py`).
3. Climb on the true equilibrium (`climb.py`), and bound what corners can add (`corners.majorant`).

Steps 2 and 3 leave out the linear constraints, which only adds feasible points, and the
verifier checks them afterwards. They take no budget on the payment, and the quadratics need one weight for all
payments.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import BUDGET
from stackopt.core.prices.duals import Duals
from stackopt.core.relaxation import Relaxation
from stackopt.core.verify import FEASIBILITY, Outcome, verify
from stackopt.errors import NotApplicableError, SolverError
from stackopt.methods.interface import TIME_LIMIT, Answer, Settings
from stackopt.methods.native import per_user
from stackopt.methods.native.planner import certificate, corners
from stackopt.methods.native.planner.climb import Climb
from stackopt.methods.native.relaxed_answer import relaxed_bound
from stackopt.methods.native.search.incumbent import Incumbent
from stackopt.methods.shared import rays
from stackopt.methods.shared.implied_bounds import cheapest_offer
from stackopt.methods.shared.quick_bound import quick_bound
from stackopt.numerics.arrays import Array, clip

# The shares of the remaining time for the concave solver and for each climb, and for the quadratic if its bound is
# valid and if it only gives a start.
_CONCAVE_SHARE, _CLIMBING_SHARE, _BOUNDING_SHARE, _STARTING_SHARE = 0.5, 0.6, 0.8, 0.2
# A later answer must earn this share more, since an earlier one has the better prices.
_SAME = 1e-10


def solve(form: Form, settings: Settings) -> Answer:
    return per_user.solve(form, settings) if form.budget is not None else _PlannerProof(form, settings).solve()


class _PlannerProof:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._incumbent = form, settings, Incumbent(form, settings, FEASIBILITY)
        self._simple = form.without(*form.constraints)
        self._is_squared = form.offer_budget is not None and form.budget_on == "squared_rewards"
        self._best: Answer | None = None
        self._starts: list[Array] = []

    def solve(self) -> Answer:
        form, settings, incumbent = self._form, self._settings, self._incumbent
        for step in (self._try_concave, self._try_interior, self._try_climbing, self._bound_corners):
            if not incumbent.is_proved and not (settings.expired and self._best):
                with suppress(SolverError):
                    step()
        if self._best is None:
            left_out = "linear constraints" if self._simple is not form else "these limits"
            raise NotApplicableError(f"native cannot impose {left_out} beside welfare or a budget on what is offered.")
        note = f"{Relaxation(form).obstacle or 'the search fell short'}, and the bound is not tight"
        return replace(self._best, upper_bound=incumbent.bound, note=note, stopped=TIME_LIMIT * settings.expired)

    def _offer(self, answer: Answer) -> None:
        form = self._form
        outcome = verify(form, form.allowed(answer.rewards), answer.participation)
        self._starts.append(outcome.rewards)
        is_better = outcome.objective > self._incumbent.objective + _SAME * form.gap_scale(outcome.objective)
        if is_better and self._incumbent.offer(outcome):
            self._best = replace(answer, participation=outcome.state.x)

    def _try_concave(self) -> None:
        form, settings = self._form, self._settings.share(_CONCAVE_SHARE)
        if self._is_squared or form.groups is not None or Relaxation(form).minorant(form.payment_weight) is None:
            return
        with suppress(NotApplicableError):
            answer = per_user.solve(form, settings)
            self._incumbent.tighten(answer.bound)
            self._offer(replace(answer, local=False, ignored=""))

    def _try_interior(self) -> None:
        form = self._simple
        if not form.has_one_weight or not np.isfinite(form.affordable_range).all():
            return
        # The first test needs no equilibrium.
        is_bound_valid = corners.are_useless(form, None) or corners.are_useless(form, self._anchor())
        found = certificate.maximize(
            form, self._settings.share(_BOUNDING_SHARE if is_bound_valid else _STARTING_SHARE), is_bound_valid
        )
        self._incumbent.tighten(found.bound if is_bound_valid else math.inf)
        # Inside its bounds, a reward's gradient is what the budget charges for it.
        is_known = (
            self._is_squared
            and found.price is not None
            and form.groups is None
            and not (form.has_floor | form.has_ceiling).any()
        )
        price = found.price or 0.0
        adjoint = form.payment_weight * found.x + 2 * price * found.rewards
        duals = Duals({BUDGET: np.array([price])}, adjoint) if is_known and is_bound_valid else None
        self._offer(Answer(found.rewards, found.x, exact_corners=True, duals=duals))

    def _anchor(self) -> Outcome | None:
        form = self._simple
        rewards = (
            clip(np.zeros(form.users.size), *form.scheme.range) if form.offer_budget is None else cheapest_offer(form)
        )
        return verify(form, rewards) if np.isfinite(rewards).all() else None

    def _try_climbing(self) -> None:
        form, users = self._simple, self._form.users
        climb = Climb(form, self._settings.share(_CLIMBING_SHARE))
        outcome = climb.search([*self._starts, np.zeros(users.size)])
        if self._incumbent.bound == math.inf:
            rays.refuse_towards(self._form, outcome.rewards)
        self._offer(Answer(outcome.rewards, outcome.state.x, exact_corners=True))

    def _bound_corners(self) -> None:
        form, anchor = self._simple, self._anchor()
        if form.has_one_weight and anchor is not None and (majorant := corners.majorant(form, anchor)) is not None:
            self._incumbent.tighten(anchor.objective + certificate.maximize(majorant, self._settings).bound)
        if self._best is not None and self._best.participation is not None:
            self._incumbent.tighten(quick_bound(form, self._best.participation))
        if not self._incumbent.is_proved and (self._is_squared or form.groups is not None):
            unlimited = self._form.with_budget(None).loosened
            self._incumbent.tighten(relaxed_bound(unlimited, self._settings))

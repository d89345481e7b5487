"""Welfare in the objective, or a budget on what is offered. The steps stop at the first proof.

1. If the objective is concave in x, or a price of the payment makes it so, use the solver for a reward a
   user. A budget on the sum of rewards is then one more linear constraint.
2. Maximize the quadratic that holds while nobody is at a corner (`certificate.py`). Its bound is valid if
   corners are of no use to the leader (`corners.py`).
3. Climb on the true equilibrium (`climb.py`), and bound what corners can add (`corners.majorant`).

Steps 2 and 3 leave out the linear constraints and max_rewarded, which only adds feasible points, and the
verifier checks them afterwards. They take no budget on the payment.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from stackopt.core.constraints import Rows
from stackopt.core.form import Form
from stackopt.core.verify import Outcome, verify
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError
from stackopt.methods.interface import TIME_LIMIT, Answer, Settings
from stackopt.methods.native.per_user import PER_USER_GOAL, PerUser, relaxed_bound
from stackopt.methods.native.planner import certificate, corners
from stackopt.methods.native.planner.climb import Climb
from stackopt.methods.shared import rays
from stackopt.methods.shared.quick_bound import quick_bound
from stackopt.methods.shared.reach import cheapest_offer
from stackopt.methods.shared.relaxation import Relaxation
from stackopt.numerics.arrays import Array, clip


def solve(form: Form, settings: Settings) -> Answer:
    low, high = form.reward_range
    if (low > high).any():
        raise InfeasibleError("No one reward is within the bounds of every user in a group.")
    if form.budget is not None:
        if form.groups is not None:
            raise NotApplicableError("native takes no shared rewards with welfare, caps and a budget on the payment.")
        return PerUser().solve(form, settings.tol * PER_USER_GOAL, settings)
    return _Run(form, settings).solve()


class _Run:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._bound = form, settings, math.inf
        self._simple = replace(form, rows=(), max_rewarded=None) if form.rows or form.max_rewarded is not None else form
        self._is_squared = form.offer_budget is not None and form.budget_on == "squared_rewards"
        self._best: Answer | None = None
        self._objective, self._starts = -math.inf, list[Array]()

    def solve(self) -> Answer:
        form, settings = self._form, self._settings
        if not self._is_squared:
            self._try_concave()
            if not self._is_proved() and Relaxation(form).minorant(form.payment_weight) is None:
                rays.refuse_obvious(form)
        for step in (self._try_interior, self._try_climbing, self._bound_corners):
            if not self._is_proved() and not (settings.expired and self._best):
                with suppress(SolverError):
                    step()
        if self._best is None:
            left_out = "linear constraints or max_rewarded" if self._simple is not form else "these limits"
            raise NotApplicableError(f"native cannot impose {left_out} beside welfare or a budget on what is offered.")
        note = f"{Relaxation(form).obstacle or 'the search fell short'}, and the bound is not tight"
        return replace(self._best, upper_bound=self._bound, note=note, stopped=TIME_LIMIT * settings.expired)

    def _is_proved(self) -> bool:
        return self._best is not None and self._form.is_proved(self._objective, self._bound, self._settings.tol)

    def _offer(self, answer: Answer) -> None:
        form = self._form
        outcome = verify(form, form.allowed(answer.rewards), answer.participation)
        self._settings.say(f"objective {outcome.objective:.10g}{'' if outcome.feasible else ', outside the limits'}")
        self._starts.append(outcome.rewards)
        if outcome.feasible and outcome.objective > self._objective + 1e-10 * form.gap_scale(outcome.objective):
            self._best, self._objective = replace(answer, participation=outcome.state.x), outcome.objective

    def _unpriced_rows(self) -> tuple[Array, ...]:
        """A row that was left out and holds anyway costs nothing."""
        return tuple(np.zeros(rows.count) for rows in self._form.rows)

    def _try_concave(self) -> None:
        form, settings = self._form, self._settings.share(0.5)
        if form.groups is not None or Relaxation(form).minorant(form.payment_weight) is None:
            return
        with suppress(NotApplicableError, SolverError):
            answer = PerUser().solve(_with_budget_as_row(form), settings.tol * PER_USER_GOAL, settings)
            self._bound = math.inf if answer.upper_bound is None else answer.upper_bound
            if form.offer_budget is not None and answer.row_prices is not None:
                answer = replace(
                    answer, budget_price=float(answer.row_prices[-1][0]), row_prices=answer.row_prices[:-1]
                )
            self._offer(replace(answer, local=False, ignored=""))

    def _try_interior(self) -> None:
        form = self._simple
        if not np.isfinite(form.reward_reach[0]).all() or not np.isfinite(form.reward_reach[1]).all():
            return
        # The first test needs no equilibrium.
        is_bound_valid = corners.are_useless(form, None) or corners.are_useless(form, self._anchor())
        found = certificate.maximize(form, self._settings.share(0.8 if is_bound_valid else 0.2), is_bound_valid)
        self._bound = min(self._bound, found.bound if is_bound_valid else math.inf)
        prices = self._unpriced_rows()
        self._offer(Answer(found.rewards, found.x, exact_corners=True, budget_price=found.price, row_prices=prices))

    def _anchor(self) -> Outcome | None:
        form = self._simple
        rewards = (
            clip(np.zeros(form.users.size), *form.reward_range) if form.offer_budget is None else cheapest_offer(form)
        )
        return verify(form, rewards) if np.isfinite(rewards).all() else None

    def _try_climbing(self) -> None:
        form, users = self._simple, self._form.users
        climb = Climb(form, self._settings.share(0.6))
        outcome = climb.search([*self._starts, np.zeros(users.size)])
        if (most := self._form.max_rewarded) is not None and form.groups is None:
            # Keep the largest rewards, and those that may not be 0.
            order = np.argsort(np.where((form.r_min > 0) | (form.r_max < 0), -np.inf, -abs(outcome.rewards)))
            paid = np.zeros(users.size, bool)
            paid[order[np.cumsum(users.mass[order]) <= most]] = True
            few = replace(form, r_min=np.where(paid, form.r_min, 0.0), r_max=np.where(paid, form.r_max, 0.0))
            climb = Climb(few, self._settings.share(0.6))
            outcome = climb.search([outcome.rewards])
        if self._bound == math.inf:
            # A climb that ran away may have found a ray.
            rays.refuse(self._form, form.allowed(np.zeros(users.size)), outcome.rewards)
        price, prices = climb.offers.price(outcome.rewards, climb.gradient(outcome)), self._unpriced_rows()
        self._offer(Answer(outcome.rewards, outcome.state.x, exact_corners=True, budget_price=price, row_prices=prices))

    def _bound_corners(self) -> None:
        form, anchor = self._simple, self._anchor()
        if anchor is not None and (majorant := corners.majorant(form, anchor)) is not None:
            self._bound = min(self._bound, anchor.objective + certificate.maximize(majorant, self._settings).bound)
        if self._best is not None and self._best.participation is not None:
            self._bound = min(self._bound, quick_bound(form, self._best.participation))
        if not self._is_proved() and (self._is_squared or form.groups is not None):
            low, high = form.reward_range
            unlimited = replace(self._form, groups=None, r_min=low, r_max=high, offer_budget=None, max_rewarded=None)
            self._bound = min(self._bound, relaxed_bound(unlimited, self._settings))


def _with_budget_as_row(form: Form) -> Form:
    if form.offer_budget is None:
        return form
    masses = sparse.csr_array(np.array(form.users.mass)[None])
    row = Rows("budget", sparse.csr_array(masses.shape), masses, -np.inf, form.offer_budget)
    return replace(form, rows=(*form.rows, row), offer_budget=None, least_units=form.units.x)

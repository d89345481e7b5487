"""The method "qp". `core.relaxation` defines the symbols.

1. Solve the relaxation, in which lam and nu need not vanish away from the corners. `budget.py`
   prices the budget. If no user has a use for lam or nu, this is the answer.
2. Otherwise fix a regime, which says who is idle and who is capped, and `climb` between regimes.

Why the bound is valid: the relaxation holds every equilibrium, and `conic.py` recomputes its dual bound.
"""

import time
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import BUDGET
from stackopt.core.prices.duals import Duals
from stackopt.core.relaxation import Relaxation
from stackopt.core.verify import verify
from stackopt.errors import NotApplicableError, SolverError, UnboundedError
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.qp.budget import BudgetSearch, Weighted, benefit_at, weights_at
from stackopt.methods.qp.climb import Peak, Regime, climb
from stackopt.methods.qp.model import Model
from stackopt.methods.qp.solver import Sizes, maximize
from stackopt.methods.shared import rays, surcharge

# No type is stretched as if it were lighter than this.
_LEAST_RELATIVE_MASS = 1e-10
# The share of the tolerance to aim for. The gap is second order in x, so accurate rewards need a far smaller one.
_TOL_SHARE = 1e-4


def solve(form: Form, settings: Settings) -> Answer:
    return surcharge.solve(form, lambda charged: _solve(charged, settings))


def _solve(form: Form, settings: Settings) -> Answer:
    started, relaxation = time.perf_counter(), Relaxation(form)
    program = _RegimeProgram(relaxation, None, settings)
    setup_time = time.perf_counter() - started
    try:
        answer = program.solve()
    except UnboundedError:
        if not relaxation.is_exact or form.budget is not None:
            raise NotApplicableError("The convex relaxation has no maximum.") from None
        program.require_feasible()
        raise rays.unbounded(form, "participation costs the leader nothing and does not saturate") from None
    if relaxation.disjunction:
        answer = _best_regime(relaxation, answer, settings)
    return replace(answer, setup_time=setup_time)


def _best_regime(relaxation: Relaxation, relaxed: Answer, settings: Settings) -> Answer:
    form, movable = relaxation.form, relaxation.users.movable

    def solve_regime(regime: Regime) -> Peak | None:
        answer = _RegimeProgram(relaxation, regime, settings).solve()
        outcome = verify(form, form.allowed(answer.rewards), answer.participation)
        return Peak(outcome.objective, answer) if outcome.feasible else None

    undecided = Regime(relaxation.needs_lam & movable, relaxation.needs_nu & movable)
    best = climb(form, relaxed, undecided, solve_regime, settings)
    if best is None:
        raise SolverError(
            f"qp found no choice of idle and capped users that meets the limits, and {relaxation.disjunction}."
        )
    return replace(best.answer, upper_bound=relaxed.upper_bound, stopped=best.answer.stopped or relaxed.stopped)


class _RegimeProgram:
    """The relaxation, or one regime. The budget is priced and never posed, as conic solvers lose accuracy on it."""

    def __init__(self, relaxation: Relaxation, regime: Regime | None, settings: Settings) -> None:
        form, users = relaxation.form, relaxation.users
        self._relaxation, self._settings = relaxation, settings
        with_lam, with_nu = relaxation.needs_lam, relaxation.needs_nu
        if regime is not None:
            with_lam, with_nu = regime.idle | (with_lam & ~users.movable), regime.capped | (with_nu & ~users.movable)
        # With x stretched so, rare types have as much curvature as common ones.
        self._stretch = np.maximum(users.mass / users.mass.max(), _LEAST_RELATIVE_MASS) ** -0.5
        self._model = model = Model(form, with_lam, with_nu)
        self._stopped = ""
        if form.scheme.is_shared:
            model.name_rewards()
        model.add_limits()
        if regime is not None and (fixed := np.flatnonzero(regime.idle | regime.capped)).size:
            model.constraints.append(model.x[fixed] == np.where(regime.capped, users.cap, 0.0)[fixed])

    def solve(self) -> Answer:
        relaxation, form = self._relaxation, self._relaxation.form
        found = BudgetSearch(relaxation, self._maximize, self._settings).solve(_TOL_SHARE * self._settings.tol)
        x, (rewards, *prices) = found.point.x, found.point.others
        rewards = relaxation.settle_light_users(x, rewards, form.payment_weight + (found.price or 0.0))
        multipliers = dict(zip(self._model.multipliers(), prices, strict=True))
        if form.budget is not None:
            multipliers[BUDGET] = np.array([np.nan if found.price is None else found.price])
        return Answer(rewards, x, found.bound, duals=Duals(multipliers), stopped=self._stopped)

    def require_feasible(self) -> None:
        maximize(0, self._model.constraints, Sizes(self._model.units()), self._settings)

    def _maximize(self, benefit_share: float, weight: float) -> Weighted:
        model, form = self._model, self._relaxation.form
        users, weights = form.users, weights_at(form, weight) if benefit_share else weight
        minorant = self._relaxation.minorant(weights) if benefit_share else users.minorant
        sizes = Sizes(model.units(), model.x.id, self._stretch, None if minorant is None else users.mass * minorant)
        bound, self._stopped = maximize(model.net(benefit_share, weights), model.constraints, sizes, self._settings)
        x = users.clip(model.x.value)
        threshold = users.threshold(x)
        at_caps = float(model.paid_at_caps().value)
        payment = users.inner(x, threshold) + at_caps
        benefit = benefit_at(form, x, threshold) + float(
            model.paid_at_caps(form.welfare_weight - weights_at(form, 0.0)).value
        )
        others = (model.rewards.value, *model.multipliers().values())
        return Weighted(weight, x, threshold, benefit_share * benefit, payment, bound, others)

"""The cvxpy model that a researcher extends, and its verified solution."""

import time
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import BUDGET
from stackopt.core.prices.duals import Duals
from stackopt.core.relaxation import Relaxation
from stackopt.core.solution import Solution
from stackopt.core.verify import Outcome, verify
from stackopt.errors import InfeasibleError, InputError, NotApplicableError, SolverError, UnboundedError
from stackopt.methods.finish import finish
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.qp.climb import Peak, Regime, climb
from stackopt.methods.qp.model import Model
from stackopt.methods.qp.recheck import holds
from stackopt.methods.qp.solver import Sizes, maximize
from stackopt.numerics.arrays import Array

# Two solves of one point differ by less than this share of revenue.
_SAME = 1e-9
_TERMS = ("participation", "rewards", "payment", "revenue")


class CvxpyModel:
    """Append to `constraints` or set `objective`, then call `Problem.solve_model`.

    `participation` and `rewards` have one entry a user, in the order of `labels`. `revenue` is
    concave. `payment` is convex, or None where sym(M) is indefinite. The first `objective` is the
    problem's own, with its welfare.
    """

    __slots__ = (
        "_budget",
        "_form",
        "_given",
        "_model",
        "constraints",
        "labels",
        "objective",
        "participation",
        "payment",
        "revenue",
        "rewards",
    )

    def __init__(self, form: Form) -> None:
        users = form.users
        self._model = model = Model(form.straight, np.full(users.size, users.nonnegative), users.has_cap)
        self._form = form
        model.name_rewards()
        model.add_limits()
        self.labels, self.participation, self.rewards = users.labels, model.x, model.rewards
        self.revenue = model.net(1.0, form.payment_weight, with_welfare=False)
        self.payment: Any = None if users.minorant is None else -model.net(0.0, 1.0)
        self._budget: Any = None if form.budget is None else cp.Constant(form.budget) >= self.payment
        model.constraints += [] if self._budget is None else [self._budget]
        self.constraints = list(model.constraints)
        self.objective: Any = cp.Maximize(model.net(1.0, form.payment_weight) if form.welfare_weight else self.revenue)
        self._given = {name: getattr(self, name) for name in (*_TERMS, "objective")}
        model.price_caps(exactly=True)

    def _stackopt_origin(self) -> Form:
        return self._form


def export(form: Form) -> CvxpyModel:
    if form.choice:
        raise NotApplicableError(f"cvxpy cannot express {form.choice} here. Use to_pyomo().")
    relaxation = Relaxation(form)
    is_curved = any(not relaxation.is_convex(limit) for limit in form.constraints) or (
        form.budget is not None and form.users.minorant is None
    )
    if is_curved or not relaxation.is_concave(form.payment_weight):
        raise NotApplicableError(f"cvxpy needs a convex problem, but {relaxation.obstacle}. Use to_pyomo().")
    return CvxpyModel(form)


def solve(form: Form, given: CvxpyModel, method: str, settings: Settings) -> Solution:
    started = time.perf_counter()
    if method not in ("auto", "qp"):
        raise NotApplicableError(f"A cvxpy model is solved by qp, not by {method}. For kkt or global, use to_pyomo().")
    extended = _Extended(form, given, settings)
    try:
        relaxed = extended.answer([])
    except UnboundedError:
        raise SolverError("The objective has no maximum once complementarity is dropped. Use to_pyomo().") from None
    users = form.users
    undecided = Regime(users.movable & users.nonnegative, users.movable & users.has_cap)
    best = climb(form, relaxed, undecided, extended.solve_regime, settings)
    if settings.start is not None and (given_peak := extended.at(settings.start)) is not None:
        best = (
            given_peak if best is None or given_peak.score > best.score + _SAME * form.gap_scale(best.score) else best
        )
    if best is None:
        raise SolverError("qp found no equilibrium that meets your constraints. Use to_pyomo(), with global.")
    extended.restore(best)
    answer = replace(best.answer, upper_bound=relaxed.upper_bound, judge=extended.judge)
    answer = replace(answer, stopped=answer.stopped or relaxed.stopped)
    return finish(form, answer, "qp", settings, started)


class _Extended:
    def __init__(self, form: Form, given: CvxpyModel, settings: Settings) -> None:
        self._form, self._model, self._budget, self._settings = form, given._model, given._budget, settings
        objective = given.objective
        if not isinstance(objective, cp.Maximize | cp.Minimize):
            raise InputError("model.objective must be cvxpy.Maximize(...) or cvxpy.Minimize(...).")
        if not all(isinstance(constraint, cp.constraints.Constraint) for constraint in given.constraints):
            raise InputError("model.constraints must hold only cvxpy constraints. Add a list of them with +=.")
        for name in _TERMS if objective is given._given["objective"] else ():
            if getattr(given, name) is not given._given[name]:
                raise InputError(
                    f"model.{name} was replaced, which changes nothing that is solved. "
                    "Put your terms in model.objective = cvxpy.Maximize(...), or in model.constraints."
                )
        self._objective = cp.sum(objective.expr if isinstance(objective, cp.Maximize) else -objective.expr)
        ours = {constraint.id for constraint in self._model.constraints}
        self._added = [constraint for constraint in given.constraints if constraint.id not in ours]
        whole = cp.Problem(objective, self._model.constraints + self._added)
        if not whole.is_dcp() or whole.is_mixed_integer():
            raise NotApplicableError("Your terms are not convex by cvxpy's rules, or have integers. Use to_pyomo().")
        for parameter in whole.parameters():
            if parameter.value is None:
                raise InputError(f"The parameter {parameter.name()} has no value. Set its .value first.")
        self._variables = whole.variables()
        self._values: dict[float, list[Any]] = {}

    def answer(self, regime: list[Any]) -> Answer:
        form, model, multipliers = self._form, self._model, dict[str, Array]()

        def read_prices() -> None:
            multipliers.update(model.multipliers())
            if self._budget is not None:
                multipliers[BUDGET] = np.ravel(self._budget.dual_value)

        model.price_caps(exactly=False)
        try:
            constraints = model.constraints + self._added + regime
            sizes, reader = Sizes(model.units()), read_prices if form.limits else None
            bound, stopped = maximize(self._objective, constraints, sizes, self._settings, reader)
        finally:
            model.price_caps(exactly=True)
        return Answer(
            model.rewards.value, form.users.clip(model.x.value), bound, duals=Duals(multipliers), stopped=stopped
        ).of(form)

    def at(self, rewards: Array) -> Peak | None:
        """The best point with these rewards. A researcher's own variables are still to be chosen."""
        outcome, model = verify(self._form, rewards), self._model
        try:
            answer = self.answer([model.rewards == rewards, model.x == outcome.state.x]) if outcome.feasible else None
        except (InfeasibleError, SolverError, UnboundedError):
            return None
        return (
            None
            if answer is None
            else self._peak(replace(answer, rewards=rewards, participation=outcome.state.x, duals=None))
        )

    def solve_regime(self, regime: Regime) -> Peak | None:
        model, users = self._model, self._form.users
        fixings = (
            (model.x, regime.idle),
            (model.x - np.where(users.has_cap, users.cap, 0.0), regime.capped),
            (model.lam, ~regime.idle & users.movable & users.nonnegative),
            (model.nu, ~regime.capped & users.movable & users.has_cap),
        )
        return self._peak(self.answer([term[np.flatnonzero(chosen)] == 0 for term, chosen in fixings if chosen.any()]))

    def _peak(self, answer: Answer) -> Peak | None:
        form = self._form
        outcome = verify(form, form.allowed(answer.rewards), answer.participation)
        score = self.judge(outcome) if outcome.feasible else None
        if score is None:
            return None
        self._values[score] = [variable.value for variable in self._variables]
        return Peak(score, answer)

    def restore(self, peak: Peak) -> None:
        for variable, value in zip(self._variables, self._values[peak.score], strict=True):
            variable.save_value(value)

    def judge(self, outcome: Outcome) -> float | None:
        self._model.load(outcome.rewards, outcome.state.x)
        with np.errstate(all="ignore"):
            # nu is paid on the whole cap, so with a far cap it would make any row with the payment seem huge.
            if not all(holds(constraint, self._model.units(slack_share=0.0)) for constraint in self._added):
                return None
            score = float(self._objective.value)
        return score if np.isfinite(score) else None

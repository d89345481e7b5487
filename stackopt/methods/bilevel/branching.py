"""The method "global": SCIP branches on each complementary pair, and Ipopt polishes the final regime."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackopt.errors import InfeasibleError, NotApplicableError, SolverError, UnboundedError
from stackopt.form import Form
from stackopt.games.arrays import Array
from stackopt.methods import rays
from stackopt.methods.bilevel import bounds, scip
from stackopt.methods.bilevel.homotopy import Candidate, LocalSearch, better, current_candidate, settled
from stackopt.methods.bilevel.model import assign, build, has_own_terms, linear, squares
from stackopt.methods.bilevel.nlp import the_objective
from stackopt.methods.bilevel.overestimate import Overestimate, overestimate
from stackopt.methods.interface import Answer, Judge, Settings
from stackopt.methods.relaxation import Relaxation
from stackopt.methods.scaling import Scaled

# The cutoff lies this far under the best known revenue, so that SCIP's feasible set keeps an interior.
_CUTOFF_MARGIN = 1e-4
_GENTLE = {"presolving/maxrounds": 0, "numerics/feastol": 1e-7}


def solve(form: Form, settings: Settings) -> Answer:
    started = time.perf_counter()
    scaled = Scaled(form)
    form, relaxation = scaled.form, Relaxation(scaled.form)
    low, high = form.reward_range
    if (low > high).any():
        raise InfeasibleError("No one reward is within the bounds of every user in a group.")
    is_strict = relaxation.minorant(form.payment_weight) is not None
    if not is_strict:
        rays.refuse_obvious(form)
    model = build(form, relaxation.needs_lam, relaxation.needs_nu)
    setup_time = time.perf_counter() - started
    search = Branching(form, model, settings)
    best = search.first_candidate()
    cutoff = best.score - _CUTOFF_MARGIN * form.gap_scale(best.score)
    lower, upper = bounds.box(form, cutoff)
    is_convex = is_strict and (form.budget is None or form.users.minorant is not None)
    if not is_convex and not np.isfinite([lower, upper]).all():
        radius = bounds.radius(form, model, best.answer.rewards, cutoff, settings)
        lower, upper = np.maximum(lower, -radius), np.minimum(upper, radius)
        if radius == math.inf:
            note = "participation could not be bounded, so revenue may have no maximum: set x_max or r_max"
            return scaled.restore(replace(best.answer, note=note))
    answer = search.prove(best, (lower, upper), overestimate(relaxation, best.answer)).answer
    return replace(scaled.restore(settled(relaxation, answer)), setup_time=setup_time)


class Branching:
    def __init__(self, form: Form, model: Any, settings: Settings, judge: Judge | None = None) -> None:
        self._form, self._model, self._settings, self._judge = form, model, settings, judge
        self._variables = list(model.component_data_objects(pyo.Var))
        self._local: LocalSearch | None = None
        if find_spec("cyipopt"):
            with suppress(NotApplicableError):
                # A few seconds past the limit are worth an accurate answer.
                patient = Settings(settings.tol, settings.deadline + 2)
                self._local = LocalSearch(form, model, patient, judge)

    def first_candidate(self) -> Candidate:
        """Any verified point: Ipopt's if it finds one, otherwise SCIP's."""
        found = None
        if self._local is not None and all(variable.is_continuous() for variable in self._variables):
            found = self._local.best(starts=1 if self._form.users.size <= 10 else 2, seed=0)
        if found is not None:
            return found
        copy = self._copy()
        copy.stackopt_objective = pyo.Objective(expr=0 * next(iter(copy.participation.values())), sense=pyo.maximize)
        result = scip.run(copy, self._settings, relative_gap=1.0)
        if result.ending in ("provenInfeasible", "infeasibleOrUnbounded"):
            raise InfeasibleError("No equilibrium meets the constraints.")
        found = self._candidate(copy) if result.has_point else None
        if found is None:
            cause = "before the time limit" if self._settings.expired else "that passes verification"
            raise SolverError(f"SCIP found no feasible point {cause}. Allow more time, or loosen the limits.")
        return found

    def prove(
        self, known: Candidate, box: tuple[Array, Array] | None = None, ceiling: Overestimate | None = None
    ) -> Candidate:
        """The best point and SCIP's bound. `box` holds every participation that beats the known point."""
        form, tol = self._form, self._settings.tol
        copy, scale = self._copy(), form.gap_scale(known.score)
        if box is not None:
            for variable, low, high in zip(copy.participation.values(), *box, strict=True):
                variable.bounds = (float(low), float(high))
        if form.users.size <= bounds.LARGEST_DENSE and has_own_terms(self._model):
            _separate(form, copy, with_payment=form.budget is not None or self._judge is not None)
        copy.stackopt_score = score = pyo.Var(bounds=(known.score - _CUTOFF_MARGIN * scale, None))
        copy.stackopt_earned = pyo.Constraint(expr=score <= copy.stackopt_goal)
        copy.stackopt_objective = pyo.Objective(expr=score, sense=pyo.maximize)
        if ceiling is not None:
            copy.stackopt_ceiling = pyo.Constraint(expr=score <= _quadratic(copy, ceiling))
        gaps = 0.3 * tol, 0.3 * tol * form.gap_scale(0.0)
        result = scip.run(copy, self._settings, *gaps)
        if result.ending in ("provenInfeasible", "error"):
            # The known point is feasible, so either is numerical trouble.
            result = scip.run(copy, replace(self._settings, options={**_GENTLE, **self._settings.options}), *gaps)
        if result.ending == "unbounded" and box is None:
            raise UnboundedError("SCIP finds that the objective has no maximum. Bound the variables that it rewards.")
        best = better(form, known, self._candidate(copy) if result.has_point else None) or known
        # SCIP denying a point that the verifier accepted is numerical trouble, and proves nothing.
        bound = (
            result.bound
            if result.ending in ("convergenceCriteriaSatisfied", "maxTimeLimit", "iterationLimit")
            else None
        )
        note = "stopped at the time limit" if result.ending == "maxTimeLimit" else ""
        note = note or ("SCIP had numerical trouble" if bound is None else "")
        assign(self._variables, best.point[: len(self._variables)])
        return replace(best, answer=replace(best.answer, upper_bound=bound, note=note))

    def _copy(self) -> Any:
        """A copy of the model with its objective kept as an expression."""
        copy = self._model.clone()
        copy.stackopt_goal = pyo.Expression(expr=the_objective(copy))
        for objective in copy.component_data_objects(pyo.Objective):
            objective.deactivate()
        self._twins = list(copy.component_data_objects(pyo.Var))
        return copy

    def _candidate(self, copy: Any) -> Candidate | None:
        values = ((twin.value or 0.0, twin.is_continuous()) for twin in self._twins)
        point = np.array([value if continuous else round(value) for value, continuous in values])
        assign(self._variables, point)
        raw = current_candidate(self._form, self._model, self._judge)
        return better(self._form, None if self._local is None else self._local.polish(point), raw)


def _separate(form: Form, model: Any, with_payment: bool) -> None:
    users, weight, x = form.users, form.payment_weight, list(model.participation.values())
    payment = bounds.payment_matrix(form)
    curvature = np.diag(users.mass * form.saturation) + weight * payment
    linear_part = linear(users.mass * form.value, x) - weight * model.transfers
    model.revenue.expr = linear_part - _sum_of_squares(model, curvature)
    if with_payment:
        model.payment.expr = _sum_of_squares(model, payment) + model.transfers


def _quadratic(model: Any, ceiling: Overestimate) -> Any:
    x = list(model.participation.values())
    return ceiling.constant + linear(ceiling.pull, x) - _sum_of_squares(model, ceiling.curvature)


def _sum_of_squares(model: Any, matrix: Array) -> Any:
    """x' matrix x in new variables, each of whose squares SCIP then approximates on its own."""
    if not hasattr(model, "stackopt_axes"):
        model.stackopt_axes, model.stackopt_rotation = pyo.VarList(), pyo.ConstraintList()
    x = list(model.participation.values())
    try:
        signs, rows = np.ones(len(x)), np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        signs, rows = np.sign(values), (vectors * np.sqrt(abs(values))).T
    axes = [model.stackopt_axes.add() for _ in x]
    for axis, row in zip(axes, rows, strict=True):
        model.stackopt_rotation.add(axis == linear(row, x))
    return squares(signs, axes)

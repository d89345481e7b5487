"""The method "global": SCIP branches on each complementary pair of the model in `model.py`.

1. Find any verified point. Its revenue, less a margin, is the cutoff.
2. Derive a box around every participation that could beat the cutoff (`bounds.py`).
3. Write each quadratic as a sum of squares, add the cut of `overestimate.py`, and let SCIP branch.
4. Polish SCIP's point with Ipopt, and verify it.

Why the bound is valid: every point that beats the cutoff lies in the box and meets the added cut, and
no other bound is placed on any variable. So SCIP's dual bound, or else the cutoff, bounds revenue.
"""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError, UnboundedError
from stackopt.games import equilibrium
from stackopt.methods.bilevel import benefits, bounds, choices, scip
from stackopt.methods.bilevel.homotopy import Candidate, LocalSearch, better, current_candidate, settled
from stackopt.methods.bilevel.model import (
    add_pairs,
    aim,
    assign,
    build,
    has_own_terms,
    known_units,
    linear,
    load,
    paid_at_caps,
    relax_far_caps,
    reward_variables,
    squares,
)
from stackopt.methods.bilevel.overestimate import Overestimate, overestimate
from stackopt.methods.bilevel.program import Program, all_variables, the_objective
from stackopt.methods.interface import TIME_LIMIT, Answer, Judge, Settings
from stackopt.methods.packages import trouble_with
from stackopt.numerics.arrays import Array, largest

# The cutoff lies this far under the best known revenue, so that SCIP's feasible set keeps an interior.
CUTOFF_MARGIN = 1e-4
# Boxes of these many units, in which the objective must keep growing before it is called unbounded.
_WIDENING_BOXES = (1e2, 1e3, 1e4)
_NODES_IN_A_BOX = 500
# On a curved limit with no box around it SCIP may branch for ever. Without a time limit it gets this long.
_OPEN_SECONDS = 60.0
# In boxes that grow tenfold, a gain that grows this many times keeps pace with them. A rough gap shows that.
_KEEPS_PACE, _ROUGH_GAP = 5, 0.1
# The rest of a time limit is for Ipopt, which makes SCIP's point accurate.
SCIP_SHARE = 0.9
# On so few users SCIP is quicker than a second start of Ipopt.
_TINY = 10
# The share of the tolerance that SCIP aims for, which leaves room for its own rounding.
TOL_SHARE = 0.3
# The rows that set the bound are measured in this many times the gap's scale, and in no less than the second share.
_FINER, _FINEST = 10, 1e-6


def solve(form: Form, settings: Settings) -> Answer:
    started = time.perf_counter()
    relaxation = Relaxation(form)
    is_strict = relaxation.minorant(form.payment_weight) is not None and all(
        limit.is_linear for limit in form.constraints
    )
    model = build(form, relaxation.needs_lam, relaxation.needs_nu)
    relax_far_caps(form, model)
    setup_time = time.perf_counter() - started
    search = Branching(form, model, settings)
    best = search.first_candidate()
    cutoff = search.cutoff(best)
    lower, upper = bounds.box(form, cutoff)
    is_convex = is_strict and (form.budget is None or form.users.minorant is not None)
    if not is_convex and not np.isfinite([lower, upper]).all():
        radius = bounds.radius(form, model, best.answer.rewards, cutoff, settings)
        lower, upper = np.maximum(lower, -radius * form.units.x), np.minimum(upper, radius * form.units.x)
        if radius == math.inf:
            note = "participation could not be bounded, so there may be no maximum: set x_max or r_max"
            return replace(best.answer, note=note, stopped=TIME_LIMIT * settings.expired)
    answer = search.prove(best, (lower, upper), overestimate(relaxation, best.answer)).answer
    return replace(settled(relaxation, answer), setup_time=setup_time)


class Branching:
    def __init__(self, form: Form, model: Any, settings: Settings, judge: Judge | None = None) -> None:
        self._form, self._model, self._settings, self._judge = form, model, settings.share(SCIP_SHARE), judge
        self._variables = all_variables(model)
        self._local: LocalSearch | None = None
        if not trouble_with("cyipopt"):
            with suppress(NotApplicableError):
                self._local = LocalSearch(
                    form, model, Settings(settings.tol, settings.deadline, start=settings.start), judge
                )

    def first_candidate(self) -> Candidate:
        """Any verified point: Ipopt's if it finds one, otherwise that of the rewards nearest 0, or SCIP's."""
        found = None
        if self._local is not None and all(variable.is_continuous() for variable in self._variables):
            found = self._local.best(starts=1 if self._form.users.size <= _TINY else 2, seed=0)
        elif self._settings.start is not None:
            found = self._at(self._form.allowed(self._settings.start))
        if found is None and self._judge is None:
            rewards = self._form.allowed(np.zeros(self._form.users.size))
            load(self._form, self._model, rewards, equilibrium.solve(self._form.users, rewards).x)
            found = current_candidate(self._form, self._model, None)
        if found is not None:
            return found
        copy = self._copy()
        copy.stackopt_objective = pyo.Objective(expr=0, sense=pyo.maximize)
        is_endless = False
        if any(not limit.is_linear for limit in self._form.constraints):
            box = bounds.box(self._form, -math.inf)
            for variable, low, high in zip(copy.participation.values(), *box, strict=True):
                narrow(variable, low, high)
            is_endless = not np.isfinite(box).all() and self._settings.deadline == math.inf
        result, found = self._run(
            copy, relative_gap=1.0, options={"limits/time": _OPEN_SECONDS} if is_endless else None
        )
        if result.ending == "infeasible":
            raise InfeasibleError("No equilibrium meets the constraints.")
        if found is None:
            cause = f"before it {result.stopped}" if result.stopped else "that passes verification"
            fix = "Bound participation with r_max or x_max" if is_endless else "Allow more time"
            raise SolverError(f"SCIP found no feasible point {cause}. {fix}, or loosen the limits.")
        return found

    def _at(self, rewards: Array) -> Candidate | None:
        """The best point with these rewards. A researcher's own variables are still to be chosen."""
        form = self._form
        load(form, self._model, rewards, equilibrium.solve(form.users, rewards).x)
        found = current_candidate(form, self._model, self._judge)
        if self._judge is None:
            return found
        copy = self._scoring_copy(None, None)
        for variable, reward in zip(reward_variables(copy), rewards[form.scheme.first_members].tolist(), strict=True):
            narrow(variable, reward, reward)
        return better(
            form, found, self._run(copy, self._settings.tol, options={"limits/totalnodes": _NODES_IN_A_BOX})[1]
        )

    def cutoff(self, known: Candidate) -> float:
        """Points that score less than this are of no interest."""
        return known.score - CUTOFF_MARGIN * self._form.gap_scale(known.score)

    def explore(self, known: Candidate) -> Candidate:
        """The best point of a short search in a wide box. It proves nothing, since the box is a guess."""
        for width in _WIDENING_BOXES[:2]:
            copy = self._scoring_copy(self.cutoff(known), None)
            known = better(self._form, known, self._run(copy, self._settings.tol, box_width=width)[1]) or known
        return known

    def prove(
        self, known: Candidate, box: tuple[Array, Array] | None = None, ceiling: Overestimate | None = None
    ) -> Candidate:
        """The best point and SCIP's bound. `box` holds every participation that beats the known point."""
        form, tol = self._form, self._settings.tol
        copy = self._scoring_copy(self.cutoff(known), ceiling)
        if box is not None:
            for variable, low, high in zip(copy.participation.values(), *box, strict=True):
                narrow(variable, low, high)
        # The bound is loose by SCIP's tolerance on these rows, which must be small beside even a revenue near 0.
        factor = min(1.0, _FINER * form.gap_scale(known.score) / form.units.revenue)
        finer = dict.fromkeys([id(copy.stackopt_earned), id(copy.component("budget"))], factor)
        if form.offer_budget and form.budget_on == "squared_rewards":
            finer[id(copy.budget)] = min(factor, max(form.offer_budget / form.units.spent, _FINEST))
        gaps = TOL_SHARE * tol, TOL_SHARE * tol * form.gap_scale(0.0)
        best = known

        def run(options: Mapping[str, Any]) -> scip.Result:
            nonlocal best
            result, found = self._run(copy, *gaps, finer=finer, options=options)
            if result.ending == "unbounded" and self._judge is not None and not options:
                self._confirm_unbounded()
            best = better(form, best, found) or best
            return result

        bound, stopped = scip.proof(form, run, lambda: best.score, tol)
        if largest(best.answer.rewards / form.units.reward) >= scip.UNTRUSTED:
            # SCIP calls a point solved once it is too far out to move.
            bound, stopped = None, stopped or scip.IN_TROUBLE.stopped
        assign(self._variables, best.point)
        return replace(best, answer=replace(best.answer, upper_bound=bound, stopped=stopped, note=""))

    def _confirm_unbounded(self) -> NoReturn:
        """Raise UnboundedError if verified points in ever wider boxes gain in step with the boxes."""
        runs = (self._run(self._scoring_copy(None, None), _ROUGH_GAP, box_width=width) for width in _WIDENING_BOXES)
        narrow, middle, wide = (math.nan if found is None else found.score for _, found in runs)
        if wide - middle > _KEEPS_PACE * (middle - narrow) > 0:
            raise UnboundedError("The objective has no maximum. Bound the variables that it rewards.")
        raise SolverError("SCIP finds no maximum, but no verified points confirm that. Bound the variables.")

    def _run(
        self,
        copy: Any,
        relative_gap: float,
        absolute_gap: float = 0.0,
        box_width: float = math.inf,
        finer: dict[int, float] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> tuple[scip.Result, Candidate | None]:
        program = Program(copy, known_units(self._form, copy), finer)
        if box_width < math.inf:
            options = {"limits/totalnodes": _NODES_IN_A_BOX, **(options or {})}
            for variable, unit in zip(self._twins, program.units[self._columns(program)], strict=True):
                narrow(variable, -box_width * unit, box_width * unit)
        result = scip.run(program, self._settings, (relative_gap, absolute_gap), options)
        if result.point is None or result.ending == "unbounded":
            return result, None
        return result, self._candidate((result.point * program.units)[self._columns(program)])

    def _columns(self, program: Program) -> list[int]:
        return [program.column[id(twin)] for twin in self._twins]

    def _copy(self) -> Any:
        """A copy of the model with its objective kept as an expression."""
        copy = self._model.clone()
        copy.stackopt_goal = pyo.Expression(expr=the_objective(copy))
        for objective in copy.component_data_objects(pyo.Objective):
            objective.deactivate()
        # Ipopt does not get these implied bounds, which would take a share of the budget's price.
        ends = np.array(self._form.affordable_range)[:, self._form.scheme.first_members]
        for variable, low, high in zip(reward_variables(copy), *ends, strict=True):
            narrow(variable, low, high)
        copy.stackopt_roots = pyo.Block()
        add_pairs(copy.stackopt_roots, benefits.idle_pairs(self._form, copy))
        self._twins = all_variables(copy)
        return copy

    def _scoring_copy(self, cutoff: float | None, ceiling: Overestimate | None) -> Any:
        """A copy that maximizes one variable, which is held under the objective and over the cutoff."""
        form, copy = self._form, self._copy()
        if form.users.size <= bounds.LARGEST_DENSE and has_own_terms(self._model):
            separate(form, copy, with_payment=form.budget is not None or self._judge is not None)
        copy.stackopt_score = pyo.Var(bounds=(cutoff, None))
        copy.stackopt_earned = pyo.Constraint(expr=copy.stackopt_score <= copy.stackopt_goal)
        copy.stackopt_objective = pyo.Objective(expr=copy.stackopt_score, sense=pyo.maximize)
        if ceiling is not None:
            copy.stackopt_ceiling = pyo.Constraint(expr=copy.stackopt_score <= _quadratic(copy, ceiling))
        return copy

    def _candidate(self, point: Array) -> Candidate | None:
        assign(self._variables, point)
        raw = current_candidate(self._form, self._model, self._judge)
        return better(self._form, None if self._local is None else self._local.polish(point), raw)


def narrow(variable: Any, low: float, high: float) -> None:
    """Move the bounds towards [low, high], without passing each other."""
    lower, upper = -math.inf if variable.lb is None else variable.lb, math.inf if variable.ub is None else variable.ub
    variable.bounds = np.clip([low, high], lower, upper).tolist()


def separate(form: Form, model: Any, with_payment: bool) -> None:
    users, weight, x = form.users, form.payment_weight, list(model.participation.values())
    curvature = np.diag(users.mass * form.saturation) + bounds.payment_matrix(form, weight)
    linear_part = linear(users.mass * (form.value + weight * users.alpha), x)
    linear_part += paid_at_caps(form, model, form.welfare_weight - weight)
    linear_part -= choices.fixed_costs(form, model)
    if form.benefits:
        linear_part += model.stackopt_worth
    aim(model).expr = linear_part - _sum_of_squares(model, curvature)
    if with_payment:
        model.payment.expr = _sum_of_squares(model, bounds.payment_matrix(form)) + model.transfers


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
        root = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), abs(matrix).max() or 1.0))
        values, vectors = np.linalg.eigh(matrix / root / root[:, None])
        signs, rows = np.sign(values), (vectors * np.sqrt(abs(values))).T * root
    axes = [model.stackopt_axes.add() for _ in x]
    for axis, row in zip(axes, rows, strict=True):
        model.stackopt_rotation.add(axis == linear(row, x))
    return squares(signs, axes)

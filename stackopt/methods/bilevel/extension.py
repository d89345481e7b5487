"""The Pyomo model that a researcher extends, and its verified solution."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import gdp

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.solution import Solution
from stackopt.core.verify import Outcome
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError, UnboundedError
from stackopt.methods.bilevel import components, terms
from stackopt.methods.bilevel.homotopy import Candidate
from stackopt.methods.bilevel.model import aim, assign, build, has_own_terms, known_units, load, read, relax_far_caps
from stackopt.methods.bilevel.program import ROUNDING, VERY_FAR, Program, all_variables, the_objective
from stackopt.methods.bilevel.reformulate import flatten
from stackopt.methods.declarations import BRANCHING_SECONDS, BRANCHING_SIZE, METHODS
from stackopt.methods.finish import finish
from stackopt.methods.interface import TIME_LIMIT, Judge, Settings
from stackopt.methods.packages import load as load_module
from stackopt.methods.shared import far_limits

# A user at this share of the stand-in for a far cap may be held back by it.
_NEARLY = 0.99


def export(form: Form) -> Any:
    users = form.users
    model = build(form, np.full(users.size, users.nonnegative), users.has_cap, users.labels)
    # A function is shared by the model's clones, where the form itself would be copied.
    model._stackopt_origin = lambda: form
    return model


def solve(form: Form, model: Any, method: str, settings: Settings) -> Solution:
    """Solve a copy. The caller's model gets the values of the answer, and is otherwise left as it was."""
    started = time.perf_counter()
    if method not in ("auto", "kkt", "global"):
        raise NotApplicableError(f"A Pyomo model is solved by kkt or global, not by {method}. For qp, use to_cvxpy().")
    components.require_known_kinds(model)
    components.require_own_parts(form, model)
    if method == "auto":
        settings.refuse_options("auto")
        settings = settings.within(BRANCHING_SECONDS) if settings.deadline == math.inf else settings
    best, copy, twins, chosen = _solve_copy(form, form, model, method, settings)
    assign(all_variables(copy), best.point)
    solution = finish(form, best.answer, chosen, settings, started)
    _copy_values(twins)
    return solution


def _solve_copy(
    form: Form, sized: Form, model: Any, method: str, settings: Settings
) -> tuple[Candidate, Any, list[tuple[Any, Any]], str]:
    """The best point, the copy, each variable with its twin there, and the method. `sized` gives the units."""
    copy = model.clone()
    twins = list(zip(_decisions(model), _decisions(copy), strict=True))
    flatten(copy)
    components.require_known_terms(copy)
    chosen, far = _chosen_method(form, copy, method), relax_far_caps(sized, copy)
    try:
        best = _search(sized, copy, chosen, settings, _Judge(sized, copy, known_units(form, copy)))
    except UnboundedError:
        if not far.any():
            raise
    else:
        x = best.answer.participation
        if x is None or settings.expired or not (far & (x > _NEARLY * far_limits.FAR * sized.units.x)).any():
            answer = far_limits.with_larger_error(form, sized, best.answer, settings.tol)
            return replace(best, answer=answer), copy, twins, chosen
    # A far cap may be what holds the answer back.
    larger = far_limits.enlarged(sized, float((form.users.cap / sized.units.x)[far].min()))
    try:
        return _solve_copy(form, larger, model, method, settings)
    except InfeasibleError:
        raise SolverError("SCIP lost its accuracy at the scale of the caps x_max. Lower them.") from None


def _decisions(model: Any) -> list[Any]:
    return list(model.component_data_objects((pyo.Var, pyo.BooleanVar), descend_into=(pyo.Block, gdp.Disjunct)))


def _copy_values(twins: list[tuple[Any, Any]]) -> None:
    for original, solved in twins:
        if original.fixed:
            continue
        if original.ctype is pyo.Var:
            original.set_value(solved.value, skip_validation=True)
        elif (binary := solved.get_associated_binary()) is not None and binary.value is not None:
            original.set_value(binary.value > 0.5)


def _chosen_method(form: Form, model: Any, method: str) -> str:
    has_whole = any(not variable.is_continuous() and not variable.fixed for variable in all_variables(model))
    if method == "kkt" and has_whole:
        raise NotApplicableError("Ipopt takes no integer variables, logic or disjunctions. Use the method global.")
    for place, expression in components.expressions(model):
        if name := terms.beyond_scip(expression):
            if has_whole or method == "global":
                raise NotApplicableError(
                    f"{place} uses {name}, which SCIP does not take. "
                    f"Use the method kkt on a model without integers, or write y = {name}(u) as {name[1:]}(y) == u."
                )
            return "kkt"
    if method != "auto":
        return method
    return "global" if has_whole or form.users.size <= BRANCHING_SIZE else "kkt"


def _search(form: Form, model: Any, method: str, settings: Settings, judge: Judge) -> Candidate:
    module = load_module(f"stackopt.methods.{METHODS[method].solver_for(form).module}")
    if method == "kkt":
        return module.search(form, model, settings, is_convex=False, judge=judge)
    search = module.Branching(form, model, settings, judge)
    known = search.first_candidate()
    are_linear = all(limit.is_linear for limit in form.constraints)
    if are_linear and form.users.minorant is not None and Relaxation(form).is_concave(form.payment_weight):
        return search.prove(known)
    # SCIP's bounds on a payment or a welfare that is not convex are valid only within a box.
    seeks_revenue = has_own_terms(model) and the_objective(model) is aim(model)
    box = load_module("stackopt.methods.bilevel.bounds").box(form, search.cutoff(known) if seeks_revenue else -np.inf)
    declared = [[math.inf if end is None else abs(end) for end in x.bounds] for x in model.participation.values()]
    if (np.minimum(np.transpose(declared), np.abs(box)) <= VERY_FAR * form.units.x).all():
        return search.prove(known, box)
    best = search.explore(known)
    note = "no bound is trusted, as the problem is not convex and participation is unbounded: set x_max"
    return replace(best, answer=replace(best.answer, note=note, stopped=TIME_LIMIT * settings.expired))


class _Judge:
    """Puts the users' true equilibrium into the model, and checks every constraint there."""

    def __init__(self, form: Form, model: Any, units: dict[int, float]) -> None:
        self._form, self._model, self._program = form, model, Program(model, units)

    def __call__(self, outcome: Outcome) -> float | None:
        form, program = self._form, self._program
        load(form, self._model, outcome.rewards, outcome.state.x)
        # Loading leaves fixed variables alone, so they may differ from the equilibrium.
        truth, units = (outcome.rewards, outcome.state.x), (form.units.reward, form.units.x)
        for held, true, unit in zip(read(form, self._model), truth, units, strict=True):
            if (abs(held - true) > ROUNDING * unit).any():
                return None
        z = program.point()
        # Loading must not make a whole reward or participation fractional.
        if (abs(z - z.round())[program.whole] > ROUNDING).any():
            return None
        if not program.is_feasible(z, skipped=self._model.component("budget") if form.any_budget is not None else None):
            return None
        score = program.maximum(program.values(z)[0])
        return score if math.isfinite(score) else None

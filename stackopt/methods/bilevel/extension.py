"""The Pyomo model that a researcher extends, and its verified solution."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackopt.errors import NotApplicableError
from stackopt.form import Form
from stackopt.games.arrays import largest
from stackopt.methods import auto, registry
from stackopt.methods.bilevel.homotopy import Candidate
from stackopt.methods.bilevel.model import assign, build, load, read
from stackopt.methods.bilevel.nlp import evaluate, the_objective
from stackopt.methods.finish import finish
from stackopt.methods.interface import Settings
from stackopt.solution import Solution
from stackopt.verify import FEASIBILITY, Outcome


def export(form: Form) -> Any:
    users = form.users
    model = build(form, np.full(users.size, users.nonnegative), users.has_cap, users.labels)
    # A function is shared by the model's clones, where the form itself would be copied.
    model._stackopt_origin = lambda: form
    return model


def solve(form: Form, model: Any, method: str, settings: Settings) -> Solution:
    started = time.perf_counter()
    if method not in ("auto", "kkt", "global"):
        raise NotApplicableError(f"A Pyomo model is solved by kkt or global, not by {method}. For qp, use to_cvxpy().")
    judge = _Judge(form, model)
    if method == "auto":
        settings.refuse_options("auto")
        whole = any(not variable.is_continuous() for variable in judge.variables)
        method = "global" if whole or form.users.size <= auto.BRANCHING_SIZE else "kkt"
        settings = settings.within(auto.BRANCHING_SECONDS) if settings.deadline == math.inf else settings
    best = _search(form, model, method, settings, judge)
    assign(judge.variables, best.point)
    return finish(form, best.answer, method, settings.tol, started)


def _search(form: Form, model: Any, method: str, settings: Settings, judge: "_Judge") -> Candidate:
    module = registry.load(registry.METHODS[method])
    if method == "kkt":
        if any(not variable.is_continuous() and not variable.fixed for variable in judge.variables):
            raise NotApplicableError("Ipopt takes no integer variables. Use the method global.")
        return module.search(form, model, settings, is_convex=False, judge=judge)
    search = module.Branching(form, model, settings, judge)
    best = search.prove(search.first_candidate())
    if form.users.minorant is None and any(None in variable.bounds for variable in model.participation.values()):
        note = "no bound is trusted, as the payment is not convex and participation is unbounded: set x_max"
        return replace(best, answer=replace(best.answer, upper_bound=None, note=note))
    return best


class _Judge:
    """Puts the users' true equilibrium into the model, and checks the researcher's terms there."""

    def __init__(self, form: Form, model: Any) -> None:
        self._form, self._model, self._objective = form, model, the_objective(model)
        self.variables = list(model.component_data_objects(pyo.Var))
        ours = {id(model.component(name)) for name in ("equilibrium", "budget", "count")}
        constraints = model.component_data_objects(pyo.Constraint, active=True)
        self._limits = [(c.lb, c.body, c.ub) for c in constraints if id(c.parent_component()) not in ours]
        self._limits += [(v.lb, v, v.ub) for v in self.variables if not v.fixed]
        sets = model.component_data_objects(pyo.SOSConstraint, active=True)
        self._sets = [members for members in sets if members.parent_block() is not model.complementarity]
        self._least_size = min(form.units.x, form.units.reward)

    def __call__(self, outcome: Outcome) -> float | None:
        load(self._form, self._model, outcome.rewards, outcome.state.x)
        # Loading leaves fixed variables alone, so they may differ from the equilibrium.
        units = self._form.units
        held = zip(
            read(self._form, self._model), (outcome.rewards, outcome.state.x), (units.reward, units.x), strict=True
        )
        if any(largest(ours - true) > 10 * FEASIBILITY * unit for ours, true, unit in held):
            return None
        for lower, body, upper in self._limits:
            level = 0.0 if body.is_variable_type() and body.value is None else evaluate(body)
            slack = 10 * FEASIBILITY * max(abs(level), self._least_size)
            if not ((lower is None or level >= lower - slack) and (upper is None or level <= upper + slack)):
                return None
        for members in self._sets:
            ordered = sorted(members.get_items(), key=lambda item: item[1])
            used = np.flatnonzero([abs(v.value or 0.0) > 10 * FEASIBILITY * self._least_size for v, _ in ordered])
            if used.size and np.ptp(used) >= members.level:
                return None
        score = evaluate(self._objective)
        return score if math.isfinite(score) else None

"""Runs a method by its name, as `declarations` describes it."""

import time

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.solution import Solution
from stackopt.errors import InfeasibleError, NotApplicableError
from stackopt.methods import barely_active
from stackopt.methods.declarations import METHODS, Method
from stackopt.methods.finish import finish
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.packages import load
from stackopt.methods.promises import Level
from stackopt.methods.shared import far_limits, rays
from stackopt.methods.shared.implied_bounds import least_offer
from stackopt.numerics.arrays import CANCELLED


def run(form: Form, name: str, settings: Settings) -> Solution:
    method = METHODS[name]
    if not method.is_general or method.promise(form).level != Level.NO:
        load(f"stackopt.methods.{method.solver_for(form).module}")  # an import is no part of the solve's time
    started = time.perf_counter()
    return finish(form, answer(form, method, settings), name, settings, started)


def answer(form: Form, method: Method, settings: Settings) -> Answer:
    found = unsettled_answer(form, method, settings)
    if form.is_uncertain:
        return found
    return barely_active.settled(form.straight, found, lambda held: unsettled_answer(held, method, settings))


def unsettled_answer(form: Form, method: Method, settings: Settings) -> Answer:
    """Solvers ask for this. Settling who is idle adds a limit, whose solver would ask for this very answer again."""
    if not method.is_general:
        settings.refuse_options(method.name)
    if form.groups is not None and (form.scheme.range[0] > form.scheme.range[1]).any():
        raise InfeasibleError("No one reward is within the bounds of every user in a group.")
    if form.offer_budget is not None and least_offer(form) > form.offer_budget + CANCELLED * abs(form.offer_budget):
        raise InfeasibleError("The bounds on rewards alone take more than the budget.")
    if form.is_uncertain:
        # The arguments about far limits and idle users rest on the substitution for r.
        return _solve(form, method, settings)
    return far_limits.solve(form.straight, lambda near: _solve(near, method, settings), settings.tol).of(form)


def require_no_conflict(form: Form, settings: Settings) -> None:
    load("stackopt.methods.native.conflicts.feasibility").require_no_conflict(form, settings)


def _solve(form: Form, method: Method, settings: Settings) -> Answer:
    solver, problem = method.solver_for(form), Relaxation(form)
    if solver.needs_a_maximum:
        rays.refuse_obvious(form)
    # The concave solver notices a conflict by itself, as soon as its prices run away.
    if solver.needs_a_feasible_point and form.limits and not (form.groups is None and problem.is_exact):
        require_no_conflict(form, settings)
    if (promise := solver.promise(problem)).level == Level.NO:
        raise NotApplicableError(promise.refusal)
    return load(f"stackopt.methods.{solver.module}").solve(form, settings)

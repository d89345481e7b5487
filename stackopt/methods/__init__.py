"""The ways to solve the leader's problem, behind one interface.

A method sees only a `Form`, and returns an `Answer` for `finish` to verify. The modules here choose and run methods.
They may import `core` and the layers under it, but not `problem`.
"""

import time
from dataclasses import replace
from typing import Any

from stackopt.core.form import Form
from stackopt.core.solution import Solution
from stackopt.errors import InfeasibleError, InputError, NotApplicableError, SolverError, unknown
from stackopt.methods import auto, registry, starts
from stackopt.methods.declarations import METHODS
from stackopt.methods.interface import Settings
from stackopt.methods.packages import load

__all__ = ["Settings", "check_method", "run", "solve", "solve_model"]


def check_method(method: str) -> None:
    if method not in ("auto", *METHODS):
        raise unknown("method", method, ["auto", *METHODS])


def run(form: Form, method: str, settings: Settings) -> Solution:
    """One method, or auto, on a game already known to be well posed."""
    return auto.solve(form, settings) if method == "auto" else registry.run(form, method, settings)


def solve(form: Form, method: str, settings: Settings) -> Solution:
    check_method(method)
    started = time.perf_counter()
    form.users.require_well_posed()
    checking = time.perf_counter() - started
    try:
        solution = starts.no_worse(form, settings, lambda: run(form, method, settings))
    except InfeasibleError as error:
        raise load("stackopt.methods.conflict").explain(form, error, settings, time.perf_counter() - started) from None
    except (NotApplicableError, SolverError) as error:
        if method == "auto":
            raise
        raise type(error)(f"{error} Use the method auto.") from error.__cause__
    return solution._with(setup_time=solution.setup_time + checking)


def solve_model(form: Form, model: Any, method: str, settings: Settings) -> Solution:
    """Solve a model that a researcher has extended."""
    check_method(method)
    origin = getattr(model, "_stackopt_origin", None)
    if origin is None or origin() is not form:
        raise InputError("This model is not from this problem. Pass the result of its to_cvxpy() or to_pyomo().")
    form.users.require_well_posed()
    package = "bilevel" if hasattr(model, "component_objects") else "qp"
    if package == "bilevel" and settings.start is None:
        settings = replace(settings, start=starts.own_optimum(form, settings))
    return load(f"stackopt.methods.{package}.extension").solve(form, model, method, settings)

"""The methods by name. Each module is imported on first use, so that no solver loads before it is needed."""

import time

from stackopt.core.form import Form
from stackopt.core.solution import Solution
from stackopt.errors import InfeasibleError
from stackopt.methods import barely_active
from stackopt.methods.finish import finish
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.packages import load
from stackopt.methods.shared import far_limits
from stackopt.methods.shared.reach import least_offer

METHODS = {
    "closed_form": "stackopt.methods.closed_form",
    "native": "stackopt.methods.native",
    "qp": "stackopt.methods.qp.regimes",
    "kkt": "stackopt.methods.bilevel.kkt",
    "global": "stackopt.methods.bilevel.branching",
}

# Branching is exponential at worst. Unless the caller sets a time limit, auto keeps it to this size and time.
BRANCHING_SIZE = 200
BRANCHING_SECONDS = 300.0


def answer(form: Form, method: str, settings: Settings) -> Answer:
    module = load(METHODS[method])
    if form.offer_budget is not None and least_offer(form) > form.offer_budget + 1e-12 * abs(form.offer_budget):
        raise InfeasibleError("The bounds on rewards alone take more than the budget.")

    def solve(given: Form) -> Answer:
        return far_limits.solve(given, lambda near: module.solve(near, settings), settings.tol)

    return barely_active.settled(form, solve(form), solve)


def run(form: Form, method: str, settings: Settings) -> Solution:
    load(METHODS[method])  # an import is no part of the solve's time
    started = time.perf_counter()
    return finish(form, answer(form, method, settings), method, settings, started)

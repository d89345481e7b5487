"""The method "auto": try the proofs from the cheapest to the dearest, and stop at the first that succeeds."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from stackopt.core.form import Form
from stackopt.core.solution import Solution
from stackopt.errors import NotApplicableError, SolverError
from stackopt.methods import registry
from stackopt.methods.finish import with_bound
from stackopt.methods.interface import Settings
from stackopt.methods.registry import BRANCHING_SECONDS, BRANCHING_SIZE
from stackopt.methods.shared import rays
from stackopt.methods.shared.relaxation import Relaxation

# Up to this size auto branches if the caller gives a time limit.
_TIMED_BRANCHING_SIZE = 2000
# Factorizations fill in on social graphs: past this size one takes minutes.
FACTORIZING_SIZE = 6000
# Past this one it can take far longer, and no time limit interrupts it.
_LAST_RESORT_SIZE = 12_000


def solve(form: Form, settings: Settings) -> Solution:
    settings.refuse_options("auto")
    started = time.perf_counter()
    found: list[Solution] = []
    failures: list[str] = []
    for method, reason in _plan(form, settings, found):
        if settings.expired and (found or failures):
            failures.append("The time limit ran out.")
            break
        settings.say(f"auto: trying {method}")
        limited = (
            settings.within(BRANCHING_SECONDS) if method == "global" and settings.deadline == math.inf else settings
        )
        try:
            solution = registry.run(form, method, limited)
        except (NotApplicableError, SolverError) as error:
            settings.say(f"auto: {error}")
            failures.append(f"{method}: {error}")
            continue
        found.append(replace(solution, reason=solution.reason or (reason if solution.status == "optimal" else "")))
        if best_of(form, found, settings.tol).status == "optimal":
            break
    if not found:
        if not factorizes_quickly(form):
            failures.append("The other methods may be very slow at this size. Name one to try it.")
        raise SolverError("No method found rewards that meet the limits.\n  " + "\n  ".join(failures))
    best = best_of(form, found, settings.tol)
    if best.status != "optimal":
        best = replace(best, reason="; ".join(filter(None, [best.reason, _advice(form, found)])))
    return replace(best, solve_time=time.perf_counter() - started - best.setup_time)


def best_of(form: Form, found: list[Solution], tol: float) -> Solution:
    """The best answer, with the least of the bounds that no answer refutes."""
    top = max(solution.objective for solution in found)
    slack = tol * form.gap_scale(top)
    for solution in found:
        if solution.status == "optimal" and solution.objective >= top - slack:
            return solution
    best = max(found, key=lambda solution: solution.objective)
    bounds = {s.upper_bound: s.method for s in found if s.upper_bound is not None and s.upper_bound >= top - slack}
    if not bounds or min(bounds) == best.upper_bound:
        return best
    best = with_bound(form, best, min(bounds), tol)
    return replace(best, reason="; ".join(filter(None, [best.reason, f"the bound is from {bounds[min(bounds)]}"])))


def factorizes_quickly(form: Form) -> bool:
    return form.users.size <= FACTORIZING_SIZE or form.users.ties.matrix.nnz == 0


def _plan(form: Form, settings: Settings, found: list[Solution]) -> Iterator[tuple[str, str]]:
    """Each method to try and why it would prove the optimum. `found` grows between the steps."""
    users = form.users
    if form.groups is None and form.budget is None and (users.ties.solves_directly or not users.has_corners):
        yield "closed_form", "the formula's point is an equilibrium within every limit"
    if form.is_uniform:
        yield "native", "every value of the one reward was searched or bounded"
    elif form.groups is None:
        yield "native", "a dual bound meets the answer"
    relaxation = Relaxation(form)
    if relaxation.minorant(form.payment_weight) is None:
        rays.refuse_obvious(form)
    if form.groups is not None and not form.is_uniform and not factorizes_quickly(form):
        yield "closed_form", "nobody can be at a corner, and the formula's point is within every limit"
    if factorizes_quickly(form) or (not found and users.size <= _LAST_RESORT_SIZE):
        yield "qp", "the problem is convex" if relaxation.is_exact else "the answer meets its convex relaxation's bound"
    if users.size <= (BRANCHING_SIZE if settings.deadline == math.inf else _TIMED_BRANCHING_SIZE):
        yield "global", f"{relaxation.obstacle or 'cheaper proofs fell short'}, so branching proved it"
    if not found and factorizes_quickly(form):
        yield "kkt", ""


def _advice(form: Form, found: list[Solution]) -> str:
    if any(solution.method == "global" for solution in found):
        return "not proved"
    if form.users.size <= BRANCHING_SIZE or form.users.size > _TIMED_BRANCHING_SIZE:
        return "not proved: " + (Relaxation(form).obstacle or "the solvers stopped short")
    return "not proved: give a time_limit to let the method global try"

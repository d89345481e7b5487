"""The method "auto": try the proofs from the cheapest to the dearest, and stop at the first that succeeds."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from stackopt.core.form import Form
from stackopt.core.solution import Solution
from stackopt.core.verify import verify
from stackopt.errors import NotApplicableError, SolverError
from stackopt.methods import apart, registry
from stackopt.methods.fallback import simple_rewards
from stackopt.methods.finish import with_bound, with_prices
from stackopt.methods.interface import TIME_LIMIT, Answer, Progress, Settings
from stackopt.methods.registry import BRANCHING_SECONDS, BRANCHING_SIZE
from stackopt.methods.shared import rays
from stackopt.methods.shared.relaxation import Relaxation

# Up to this size auto branches if the caller gives a time limit.
_TIMED_BRANCHING_SIZE = 2000
# Factorizations fill in on social graphs: past this size one takes minutes.
FACTORIZING_SIZE = 6000
# Past this one it can take hours.
_LAST_RESORT_SIZE = 12_000
# Past this size one step of a general solver, which Ctrl-C cannot interrupt, may take seconds.
_QUICK_STEPS_SIZE = 2000
_GENERAL_SOLVERS = ("qp", "kkt", "global")
# The rest of a time limit is for verifying the last answer.
_METHODS_SHARE = 0.95


def solve(form: Form, settings: Settings) -> Solution:
    settings.refuse_options("auto")
    started = time.perf_counter()
    found, failures = _try_methods(form, settings.share(_METHODS_SHARE))
    is_proved = bool(found) and best_of(form, found, settings.tol).status == "optimal"
    if not found or not (is_proved or settings.expired):
        stopped = TIME_LIMIT if any(TIME_LIMIT in failure for failure in failures) else ""
        found += filter(None, [simple_rewards(form, settings, stopped)])
    if not found:
        if not factorizes_quickly(form):
            failures.append("The other methods may be very slow at this size. Name one to try it.")
        raise SolverError("No method found rewards that meet the limits.\n  " + "\n  ".join(failures))
    best = best_of(form, found, settings.tol)
    if best.status == "optimal" and any(s.rewards is best.rewards and s.status == "feasible" for s in found):
        # Another method's bound has proved an answer that its own left unpriced.
        best = with_prices(form, best, verify(form, best.rewards, best.participation), Answer(best.rewards), settings)
    if best.status != "optimal":
        best = replace(best, reason="; ".join(filter(None, [best.reason, _advice(form, found, settings)])))
    return replace(best, solve_time=time.perf_counter() - started - best.setup_time)


def _try_methods(form: Form, settings: Settings) -> tuple[list[Solution], list[str]]:
    """The answers up to the first proof, and the words of each failure."""
    found: list[Solution] = []
    failures: list[str] = []
    progress = Progress(form, settings)
    for method, reason in _plan(form, settings, found):
        if settings.expired and (found or failures):
            failures.append(f"The search {TIME_LIMIT}.")
            break
        settings.say(f"auto: trying {method}")
        try:
            solution = _run(form, method, settings)
        except (NotApplicableError, SolverError) as error:
            settings.say(f"auto: {error}")
            failures.append(f"{method}: {error}")
            continue
        found.append(replace(solution, reason=solution.reason or (reason if solution.status == "optimal" else "")))
        best = best_of(form, found, settings.tol)
        progress.show(best.objective, math.inf if best.upper_bound is None else best.upper_bound, last=True)
        if best.status == "optimal":
            break
    return found, failures


def _run(form: Form, method: str, settings: Settings) -> Solution:
    users, is_timed = form.users, settings.deadline < math.inf
    if method == "global" and not is_timed:
        settings = settings.within(BRANCHING_SECONDS)
    is_large = users.size > BRANCHING_SIZE if is_timed else users.size > _QUICK_STEPS_SIZE and users.ties.matrix.nnz > 0
    runner = apart.run if is_large and method in _GENERAL_SOLVERS else registry.run
    return runner(form, method, settings)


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
    if form.groups is None and form.any_budget is None and (users.ties.solves_directly or not users.has_corners):
        yield "closed_form", "the formula's point is an equilibrium within every limit"
    if form.is_uniform:
        yield "native", "every value of the one reward was searched or bounded"
    else:
        yield "native", "a dual bound meets the answer"
    relaxation = Relaxation(form)
    if relaxation.minorant(form.payment_weight) is None:
        rays.refuse_obvious(form)
    if form.groups is not None and not form.is_uniform and not factorizes_quickly(form):
        yield "closed_form", "nobody can be at a corner, and the formula's point is within every limit"
    # The bound of qp is that of the relaxation, on which native's own bounds have already improved.
    has_own_bound = form.groups is not None or (form.offer_budget is not None and not form.rows)
    has_intervals = relaxation.needs_intervals or (has_own_bound and not relaxation.is_exact)
    adds_nothing = found and has_intervals and not form.in_reward_rows.any() and users.size > BRANCHING_SIZE
    if (factorizes_quickly(form) and not adds_nothing) or (not found and users.size <= _LAST_RESORT_SIZE):
        yield "qp", "the problem is convex" if relaxation.is_exact else "the answer meets its convex relaxation's bound"
    if users.size <= (BRANCHING_SIZE if settings.deadline == math.inf else _TIMED_BRANCHING_SIZE):
        yield "global", f"{relaxation.obstacle or 'cheaper proofs fell short'}, so branching proved it"
    if not found and factorizes_quickly(form):
        yield "kkt", ""


def _advice(form: Form, found: list[Solution], settings: Settings) -> str:
    if settings.deadline == math.inf and BRANCHING_SIZE < form.users.size <= _TIMED_BRANCHING_SIZE:
        return "not proved: give a time_limit to let branching go on"
    if any(solution.method == "global" or (solution.method == "native" and solution.reason) for solution in found):
        return "not proved"
    return "not proved: " + (Relaxation(form).obstacle or "the solvers stopped short")

"""The method "auto": try the proofs from the cheapest to the dearest, and stop at the first that succeeds."""

import math
import time
from collections.abc import Iterator

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.solution import Solution
from stackopt.core.verify import verify
from stackopt.errors import NotApplicableError, SolverError
from stackopt.methods import registry
from stackopt.methods.declarations import (
    BRANCHING_SECONDS,
    BRANCHING_SIZE,
    METHODS,
    TIMED_BRANCHING_SIZE,
    Method,
    factorizes_quickly,
)
from stackopt.methods.fallback import simple_rewards
from stackopt.methods.finish import with_bound, with_prices
from stackopt.methods.interface import TIME_LIMIT, Answer, Progress, Settings
from stackopt.methods.packages import load
from stackopt.methods.shared.rays import RAN_AWAY

# Past this size one step of a general solver, which Ctrl-C cannot interrupt, may take seconds.
_QUICK_STEPS_SIZE = 2000
# The rest of a time limit is for verifying the last answer.
_METHODS_SHARE = 0.95
_AFTER_A_RUNAWAY = f"not proved: the rewards of a search {RAN_AWAY} (set r_min and r_max)"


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
        has_run_away = best.upper_bound is None and any(RAN_AWAY in failure for failure in failures)
        advice = _AFTER_A_RUNAWAY if has_run_away else _advice(form, found, settings)
        best = best._with(reason="; ".join(filter(None, [best.reason, advice])))
    return best._with(solve_time=time.perf_counter() - started - best.setup_time)


def _try_methods(form: Form, settings: Settings) -> tuple[list[Solution], list[str]]:
    """The answers up to the first proof, and the words of each failure."""
    found: list[Solution] = []
    failures: list[str] = []
    progress = Progress(form, settings)
    for method in _plan(form, settings, found):
        if settings.expired and (found or failures):
            failures.append(f"The search {TIME_LIMIT}.")
            break
        settings.say(f"auto: trying {method.name}")
        try:
            solution = _run(form, method, settings)
        except (NotApplicableError, SolverError) as error:
            settings.say(f"auto: {error}")
            failures.append(f"{method.name}: {error}")
            continue
        if solution.status == "optimal":
            solution = solution._with(reason=method.solver_for(form).proof(Relaxation(form.straight)))
        found.append(solution)
        best = best_of(form, found, settings.tol)
        progress.show(best.objective, math.inf if best.upper_bound is None else best.upper_bound, last=True)
        if best.status == "optimal":
            break
    return found, failures


def _run(form: Form, method: Method, settings: Settings) -> Solution:
    users, is_timed = form.users, settings.deadline < math.inf
    if method.name == "global" and not is_timed:
        settings = settings.within(BRANCHING_SECONDS)
    is_large = (
        form.responses > BRANCHING_SIZE
        if is_timed
        else form.responses > _QUICK_STEPS_SIZE and users.ties.matrix.nnz > 0
    )
    runner = load("stackopt.methods.own_process").run if is_large and method.is_general else registry.run
    return runner(form, method.name, settings)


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
    return best._with(reason="; ".join(filter(None, [best.reason, f"the bound is from {bounds[min(bounds)]}"])))


def _plan(form: Form, settings: Settings, found: list[Solution]) -> Iterator[Method]:
    """Each method to try. `found` grows between the steps."""
    left = []
    for method in METHODS.values():
        if method.is_worth_trying(form, found, settings):
            yield method
        else:
            left.append(method)
    yield from (method for method in left if method.is_a_last_resort(form, found, settings))


def _advice(form: Form, found: list[Solution], settings: Settings) -> str:
    if (
        settings.deadline == math.inf
        and BRANCHING_SIZE < form.responses <= TIMED_BRANCHING_SIZE
        and form.users.spread is None
    ):
        return "not proved: give a time_limit to let branching go on"
    if form.is_uncertain or any(
        solution.method == "global" or (solution.method == "native" and solution.reason) for solution in found
    ):
        return "not proved"
    return "not proved: " + (Relaxation(form).obstacle or "the solvers stopped short")

"""From a method's answer to a Solution: the only place that grants the status "optimal"."""

import time
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.solution import Solution, describe
from stackopt.core.tidy import tidy
from stackopt.core.verify import Outcome, verify
from stackopt.errors import NotApplicableError, SolverError
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.prices.slopes import prices
from stackopt.methods.shared import rays
from stackopt.methods.shared.quick_bound import quick_bound


def finish(form: Form, answer: Answer, method: str, settings: Settings, started: float) -> Solution:
    """Verify the answer, and judge it by its bound. `started` is when the method began."""
    if not np.isfinite(answer.rewards).all():
        raise SolverError(f"{method} returned rewards that are not finite.")
    outcome = _verified(form, answer, method)
    outcome, objective = _tidied(form, answer, outcome, method)
    solution = describe(
        form,
        outcome,
        status="local" if answer.local and not answer.stopped else "feasible",
        method=method,
        reason="; ".join(filter(None, [answer.stopped, answer.note])),
        objective=objective,
        setup_time=answer.setup_time,
    )
    tol = settings.tol
    solution = with_bound(form, solution, answer.upper_bound, tol)
    known = np.inf if solution.upper_bound is None else solution.upper_bound
    if solution.status == "feasible" and answer.judge is None and (answer.stopped or known == np.inf):
        solution = with_bound(form, solution, min(known, quick_bound(form, outcome.state.x, answer.budget_price)), tol)
    if solution.upper_bound is None and answer.judge is None:
        rays.refuse_runaway(form, outcome, method)
    solution = with_prices(form, solution, outcome, answer, settings)
    return replace(solution, solve_time=time.perf_counter() - started - answer.setup_time)


def with_prices(form: Form, solution: Solution, outcome: Outcome, answer: Answer, settings: Settings) -> Solution:
    """Prices belong to an optimum, so a point that is only feasible gets none."""
    if solution.status == "feasible" or (form.any_budget is None and not form.rows):
        return solution
    found = prices(form, outcome, answer, settings)
    return replace(solution, budget_price=found.budget, multipliers=found.multipliers)


def with_bound(form: Form, solution: Solution, bound: float | None, tol: float) -> Solution:
    """The solution with this upper bound, unless the solution itself shows that the bound is false."""
    if bound is None or not np.isfinite(bound):
        return solution
    gap = float(bound - solution.objective) / form.gap_scale(solution.objective)
    if gap < -tol:
        return solution
    solution = replace(solution, upper_bound=float(max(bound, solution.objective)), gap=max(0.0, gap))
    # A proof answers every doubt that the reason held.
    return replace(solution, status="optimal", reason="") if gap <= tol else solution


def _verified(form: Form, answer: Answer, method: str) -> Outcome:
    outcome = verify(form, form.allowed(answer.rewards), answer.participation)
    if outcome.feasible:
        return outcome
    broken = "; ".join(outcome.broken())
    if answer.ignored and not answer.stopped:
        raise NotApplicableError(f"{method} cannot impose {answer.ignored}, and {broken}.")
    cause = f" It {answer.stopped}." if answer.stopped else ""
    raise SolverError(f"The answer of {method} failed verification: {broken}.{cause}")


def _tidied(form: Form, answer: Answer, outcome: Outcome, method: str) -> tuple[Outcome, float]:
    neat = tidy(form, outcome, answer.exact_corners)
    if answer.judge is None:
        return neat, neat.objective
    score = answer.judge(outcome)
    if score is None:
        raise SolverError(f"The answer of {method} breaks one of your constraints at the users' true equilibrium.")
    neat_score = answer.judge(neat)
    if neat_score is not None and neat_score >= score - 1e-9 * form.gap_scale(score):
        return neat, neat_score
    answer.judge(outcome)  # leaves the model's variables at the answer that is returned
    return outcome, score

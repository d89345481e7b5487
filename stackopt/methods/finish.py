"""From a method's answer to a Solution: the only place that grants the status "optimal"."""

import time
from importlib import import_module
from typing import Any

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import BUDGET, Limit
from stackopt.core.prices import slopes
from stackopt.core.solution import Solution, describe
from stackopt.core.tidy import tidy
from stackopt.core.valuation import Valuation
from stackopt.core.verify import Outcome, verify
from stackopt.errors import NotApplicableError, SolverError
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.shared import rays
from stackopt.methods.shared.quick_bound import quick_bound
from stackopt.numerics.arrays import Array

# Settling the open rewards may lose this share of a researcher's own objective, which is a solver's rounding.
_SOLVERS_ERROR = 1e-9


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
        solution = with_bound(form, solution, min(known, quick_bound(form, outcome.state.x, answer.duals)), tol)
    if solution.upper_bound is None:
        rays.refuse_runaway(form, outcome.rewards, method, is_extended=answer.judge is not None)
    solution = with_prices(form, solution, outcome, answer, settings)
    return solution._with(solve_time=time.perf_counter() - started - answer.setup_time)


def with_prices(form: Form, solution: Solution, outcome: Outcome, answer: Answer, settings: Settings) -> Solution:
    """Prices belong to an optimum, so a point that is only feasible gets none."""
    if solution.status == "feasible" or (answer.judge is not None and answer.duals is None):
        return solution
    if form.is_uncertain:
        found = _under_uncertainty("prices")(form, outcome, settings.tol)
    elif answer.judge is not None and answer.duals is not None:
        found = slopes.taken_over(form, outcome, settings.tol, answer.duals)
    else:
        found = slopes.prices(form, outcome, settings.tol, answer.duals, in_a_hurry=settings.expired)
    shown = {limit.name: _shown(limit, found.slopes[limit.name]) for limit in form.limits}
    for benefit in (benefit for benefit in form.benefits if benefit.name in found.slopes):
        shown[benefit.name] = _shown_benefit(form, benefit, found.slopes[benefit.name])
    return solution._with(budget_price=shown.pop(BUDGET, None), multipliers=shown, _duals=found.duals)


def _under_uncertainty(name: str) -> Any:
    """Its counterpart for private values and scenarios, which is kept out of start-up."""
    return getattr(import_module(f"stackopt.core.uncertain.{name}"), name)


def _shown(limit: Limit, slopes: Array) -> Any:
    """A limit on each user has a price for every user, and any other has one number or None."""
    if limit.over == "each":
        return np.bincount(limit.users, slopes, limit.size)
    return None if np.isnan(slopes[0]) else float(slopes[0])


def _shown_benefit(form: Form, benefit: Valuation, slopes: Array) -> Any:
    if benefit.is_least or benefit.rows.is_sum:
        return None if np.isnan(slopes[0]) else float(slopes[0])
    prices, first = _shown(benefit.rows, slopes), benefit.weight * benefit.shape.slope(np.zeros(1))
    if benefit.at_zero is not None:
        prices[benefit.at_zero] = np.where(np.isfinite(first), first, np.nan) * form.users.mass[benefit.at_zero]
    return prices


def with_bound(form: Form, solution: Solution, bound: float | None, tol: float) -> Solution:
    """The solution with this upper bound, unless the solution itself shows that the bound is false."""
    if bound is None or not np.isfinite(bound):
        return solution
    gap = float(bound - solution.objective) / form.gap_scale(solution.objective)
    if gap < -tol:
        return solution
    solution = solution._with(upper_bound=float(max(bound, solution.objective)), gap=max(0.0, gap))
    # A proof answers every question that the reason held.
    return solution._with(status="optimal", reason="") if gap <= tol else solution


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
    neat = _under_uncertainty("tidy")(form, outcome) if form.is_uncertain else tidy(form, outcome, answer.exact_corners)
    if answer.judge is None:
        return neat, neat.objective
    score = answer.judge(outcome)
    if score is None:
        raise SolverError(f"The answer of {method} breaks one of your constraints at the users' true equilibrium.")
    neat_score = answer.judge(neat)
    if neat_score is not None and neat_score >= score - _SOLVERS_ERROR * form.gap_scale(score):
        return neat, neat_score
    answer.judge(outcome)  # leaves the model's variables at the answer that is returned
    return outcome, score

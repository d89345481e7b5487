"""From a method's answer to a Solution: the only place that grants the status "optimal"."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from stackopt.core.form import Form
from stackopt.core.solution import Solution, describe
from stackopt.core.verify import Outcome, tidy, verify
from stackopt.errors import NotApplicableError, SolverError
from stackopt.methods.interface import Answer
from stackopt.methods.shared.quick_bound import quick_bound
from stackopt.methods.shared.reach import least_offer

_STEEPEST = 1e3
# Interior-point solvers leave a price this small on a limit that does not bind.
_NEGLIGIBLE = 1e-9


def finish(form: Form, answer: Answer, method: str, tol: float, started: float) -> Solution:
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
        budget_price=_budget_price(form, answer.budget_price),
        multipliers=_multipliers(form, answer),
        setup_time=answer.setup_time,
        solve_time=time.perf_counter() - started - answer.setup_time,
    )
    solution = with_bound(form, solution, answer.upper_bound, tol)
    known = np.inf if solution.upper_bound is None else solution.upper_bound
    if solution.status == "feasible" and answer.judge is None and (answer.stopped or known == np.inf):
        solution = with_bound(form, solution, min(known, quick_bound(form, outcome.state.x, answer.budget_price)), tol)
    # Prices belong to an optimum.
    return replace(solution, budget_price=None, multipliers={}) if solution.status == "feasible" else solution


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


def _budget_price(form: Form, price: float | None) -> float | None:
    """At the least possible budget the slope can be infinite, and a solver's figure is then only where it stopped."""
    if form.any_budget is None or price is None:
        return None
    if form.budget_on == "payment" and price > _STEEPEST * form.units.revenue / form.units.spent:
        return None
    if form.budget_on == "squared_rewards" and form.any_budget <= least_offer(form) * (1 + _NEGLIGIBLE):
        return None
    return float(price) if price * form.units.spent > _NEGLIGIBLE * form.units.revenue else 0.0


def _multipliers(form: Form, answer: Answer) -> dict[str, Any]:
    if answer.row_prices is None:
        return {}
    multipliers: dict[str, Any] = {}
    for rows, prices in zip(form.rows, answer.row_prices, strict=True):
        prices = prices * (abs(prices) * form.units.of_rows(rows) * rows.count > _NEGLIGIBLE * form.units.revenue)
        if rows.members is None or rows.floating:
            multipliers[rows.name] = float(np.maximum(prices, 0).sum() if rows.floating else prices[0]) + 0.0
        else:
            multipliers[rows.name] = np.bincount(rows.members, prices, form.users.size)
    return multipliers

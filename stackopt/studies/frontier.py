"""What each budget buys."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stackopt.core.form import Form
from stackopt.core.solution import Solution
from stackopt.errors import InfeasibleError, InputError, NotApplicableError, SolverError, StackoptError, UnboundedError
from stackopt.games import values
from stackopt.methods import Settings, check_method, run
from stackopt.methods.shared.implied_bounds import least_offer
from stackopt.problem import Problem
from stackopt.progress import shown

FIGURES = ("revenue", "payment", "total_participation", "active_users", "budget_price")
# These come last in a table, where they move no other column.
PLANNER_FIGURES = ("objective", "welfare")
# A table shows totals alone, which need less than the accuracy of every reward. This is its share of the tolerance.
_WARM_AIM = 0.1
# Budgets within this factor of each other have nearly the same units, which take as long to estimate as a warm solve.
_SAME_UNITS = 1.5


def frontier(
    problem: Problem,
    budgets: Iterable[float] | None = None,
    *,
    points: int = 25,
    method: str = "auto",
    tol: float = 1e-6,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The optimum at each budget, which replaces the problem's own and is of the same kind.

    `time_limit` is for each budget.
    A row's status is its solution's, or "infeasible", "unbounded" or "failed". `attrs["saturation_budget"]`
    is the budget beyond which more buys nothing, or None if none is proved. Without `budgets`,
    `points` of them reach a little past it.

    >>> import stackopt as so
    >>> problem = so.Problem(so.NetworkGame([[0, 0.5], [0.5, 0]], a=1, b=1), so.Leader(mu=1, s=5, t=0))
    >>> table = frontier(problem, [-1, 1, 20])
    >>> table.status.tolist(), round(table.attrs["saturation_budget"], 6)
    (['infeasible', 'optimal', 'optimal'], 8.0)
    """
    check_method(method)
    Settings.checked(tol, time_limit, False, None)
    chosen, points = None if budgets is None else checked_budgets(budgets), values.whole(points, "points", at_least=2)
    problem._form.users.require_well_posed()
    with shown("budgets", progress, points if chosen is None else len(set(chosen))) as meter:
        solver, rows = _Solver(problem._form, method, tol, time_limit), {}
        chosen = solver.usual_budgets(points) if chosen is None else chosen
        for budget, outcome in solver.each(chosen):
            rows[budget] = _row(outcome)
            meter.advance()
    columns = ["budget", *FIGURES, "status", "reason", *PLANNER_FIGURES]
    table = pd.DataFrame([{"budget": b, **rows[b]} for b in chosen], columns=columns)
    table = table.astype(dict.fromkeys((*FIGURES, *PLANNER_FIGURES), float))
    table.attrs["saturation_budget"] = solver.saturated and solver.spent(solver.saturated)
    return table


def solutions(problem: Problem, budgets: list[float], time_limit: float | None) -> list[Solution | StackoptError]:
    """The answer or the error at each budget, as `frontier` finds them."""
    found = dict(_Solver(problem._form, "auto", Settings.tol, time_limit).each(budgets))
    return [found[budget] for budget in budgets]


def spent(form: Form, solution: Solution) -> float:
    """The least budget that allows this solution."""
    payments = [row["payment"] for row in solution._scenarios if form.hold == "always"]
    return form.spent(solution.rewards, max(payments, default=solution.payment))


def checked_budgets(budgets: Any) -> list[float]:
    if isinstance(budgets, str) or not isinstance(budgets, Iterable) or not (listed := list(budgets)):
        raise InputError("budgets must be a list of numbers, as in [10, 20, 50].")
    return [values.number(budget, "Each budget") for budget in listed]


def _row(outcome: Solution | StackoptError) -> dict[str, Any]:
    if isinstance(outcome, Solution):
        reason = "" if outcome.status == "optimal" else outcome.reason
        figures = {name: getattr(outcome, name) for name in (*FIGURES, *PLANNER_FIGURES)}
        return {**figures, "status": outcome.status, "reason": reason}
    status = {InfeasibleError: "infeasible", UnboundedError: "unbounded"}.get(type(outcome), "failed")
    return {"status": status, "reason": str(outcome)}


class _Solver:
    def __init__(self, form: Form, method: str, tol: float, time_limit: float | None) -> None:
        self._form, self._method, self._tol, self._time_limit = form, method, tol, time_limit
        self._memory: dict[str, Any] = {}
        self._sized: Form | None = None  # the last form whose units were estimated
        self._free = self._solved(form.with_budget(None))
        self.saturated = self._free if isinstance(self._free, Solution) and self._free.status == "optimal" else None

    def spent(self, solution: Solution) -> float:
        return spent(self._form, solution)

    def usual_budgets(self, points: int) -> list[float]:
        form, free = self._form, self._free
        # Without a proof, the answer may only be where a climb ran away.
        is_known = isinstance(free, Solution) and (free.upper_bound is not None or not form.welfare_weight)
        top = 2 * abs(form.any_budget or form.units.spent)
        top, bottom = self.spent(free) if is_known and isinstance(free, Solution) else top, 0.0
        if form.budget_on != "payment":
            bottom = least_offer(form) if np.isfinite(least_offer(form)) else min(2 * top, 0.0)
        elif top <= 1e-9 * form.units.payment:
            # The leader earns from prices, so only a negative budget, a required income, can bind.
            cheapest = self._solved(form.with_budget(None).aiming_at(np.zeros(form.users.size), 1.0))
            bottom = cheapest.payment + 0.01 * (top - cheapest.payment) if isinstance(cheapest, Solution) else top
        span = top - bottom if top - bottom > 1e-6 * form.units.spent else form.units.spent
        return np.linspace(bottom, bottom + 1.2 * span, points).tolist()

    def each(self, budgets: list[float]) -> Iterator[tuple[float, Solution | StackoptError]]:
        """From the top down, so that each budget starts next to the answer before it."""
        return ((budget, self.solve(budget)) for budget in sorted(set(budgets), reverse=True))

    def solve(self, budget: float) -> Solution | StackoptError:
        if self.saturated is not None and budget >= self.spent(self.saturated):
            return replace(self.saturated, budget_price=0.0)
        if isinstance(self._free, InfeasibleError):
            return self._free
        form, sized = self._form.with_budget(budget), self._sized
        if sized is not None and budget > 0 and _SAME_UNITS * budget >= (sized.any_budget or 0.0) >= budget:
            return self._solved(sized.in_same_units(limits=form.limits))
        self._sized = form
        return self._solved(form)

    def _solved(self, form: Form) -> Solution | StackoptError:
        settings = replace(Settings.checked(self._tol, self._time_limit, False, None), memory=self._memory)
        if not form.users.ties.solves_directly:
            settings = replace(settings, aim=_WARM_AIM)
        try:
            return run(form, self._method, settings)
        except InfeasibleError:
            return InfeasibleError("No rewards meet the limits" + " within this budget" * (form.any_budget is not None))
        except (NotApplicableError, SolverError, UnboundedError) as error:
            return error

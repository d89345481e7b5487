"""What it is worth to know the scenario or the users' private values, and what planning for the average costs."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stackopt import methods
from stackopt.core import risk
from stackopt.core.constraints import constraint_limits
from stackopt.core.form import Form
from stackopt.core.limit import BUDGET
from stackopt.core.solution import Solution, describe
from stackopt.core.verify import verify
from stackopt.errors import InfeasibleError, NotApplicableError
from stackopt.games import values
from stackopt.games.bayesian import BayesianGame
from stackopt.games.game import Game
from stackopt.games.scenarios import Scenarios
from stackopt.games.users import Users
from stackopt.methods import Settings
from stackopt.numerics import line_search
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import Ties
from stackopt.problem import Problem

_FIGURES = ("revenue", "payment", "objective")
_COLUMNS = ["knowledge", "revenue", "expected_revenue", "loss", "payment", "status", "objective"]
# Each type is split into this many, whose shocks lie evenly within so many deviations.
_SHOCKS, _WIDEST_SHOCK = 241, 6.0
# The price of a budget is sought up to this many times a usual one, and is found to this share.
_HIGHEST_PRICE, _PRICE_ACCURACY = 1e12, 1e-8


def table(problem: Problem, draws: int, seed: int, time_limit: float | None) -> pd.DataFrame:
    game, solver = problem.game, _Solver(time_limit)
    draws, seed = values.whole(draws, "draws", at_least=2), values.whole(seed, "seed")
    problem._form.users.require_well_posed()
    if isinstance(game, Scenarios):
        knowledge, average, informed = "scenario", game.average(), _knowing(problem._form, solver)
    elif isinstance(game, BayesianGame):
        knowledge, average, informed = "values", game.replace(a_sd=0), _row(solver.solve(_split_by_shock(problem)))
    else:
        knowledge, average = "values", game.replace(a_sd=0)
        drawn = problem.replace(game=Scenarios.draw(average, draws, sd={"a": game.a_sd}, seed=seed))
        informed = _knowing(drawn._form, solver, is_sampled=True)
    rows = [informed, _row(solver.solve(problem._form)), _planned_for(average, problem, solver)]
    found = pd.DataFrame(rows, columns=[*_COLUMNS, "added_loss", "upper_bound", "standard_error"])
    found["knowledge"], found["loss"] = [knowledge, "distribution", "average"], found.objective[0] - found.objective
    found["added_loss"] = found.loss.diff().where(found.index > 0, 0.0)
    return found.astype(dict.fromkeys(["upper_bound", "standard_error"], float))


@dataclass(frozen=True)
class _Solver:
    time_limit: float | None

    def solve(self, form: Form) -> Solution:
        return methods.solve(form, "auto", Settings.checked(Settings.tol, self.time_limit, False, None))


def _row(solution: Solution) -> dict[str, Any]:
    figures = {name: getattr(solution, name) for name in (*_FIGURES, "status", "upper_bound")}
    return figures | {"expected_revenue": solution.revenue}


def _planned_for(average: Game, problem: Problem, solver: _Solver) -> dict[str, Any]:
    try:
        plan = solver.solve(
            problem.replace(game=average, leader=problem.leader.replace(tail=1), hold="on_average")._form
        )
    except InfeasibleError:
        return {"status": "infeasible"}
    return _row(problem.evaluate(plan.rewards)) | {"expected_revenue": plan.revenue}


def _knowing(form: Form, solver: _Solver, is_sampled: bool = False) -> dict[str, Any]:
    """A leader who sets the rewards once the scenario is known."""
    chances = form.probabilities
    joint = [one.name for one in form.limits if form.hold == "on_average" and not one.is_on_offers_alone]
    if set(joint) - {BUDGET} or (joint and form.tail < 1):
        raise NotApplicableError(
            f"A leader who knew could trade the limit {joint[-1]} between the outcomes, which is worked out only for a "
            'budget and a tail of 1. Drop that limit, or use Scenarios with hold="always".'
        )
    # Each gets units of its own, and the form of a problem without scenarios.
    alone = [replace(one, tail=1.0, hold="on_average") for one in form.scenarios]
    if joint:
        solutions, scores, bound = _sharing_a_budget(alone, chances, solver)
    else:
        solutions = [solver.solve(one) for one in alone]
        scores, bound = np.array([one.objective for one in solutions]), _mean_bound(solutions, chances, form.tail)
    means = {name: np.array([getattr(one, name) for one in solutions]) for name in _FIGURES}
    objective = risk.tail_mean(means["objective"], chances, form.tail)
    row: dict[str, Any] = {name: float(chances @ own) for name, own in means.items()}
    row |= {"objective": objective, "expected_revenue": row["revenue"]}
    if is_sampled:
        return row | {"status": "estimated", "standard_error": float(scores.std(ddof=1) / math.sqrt(scores.size))}
    status = "optimal" if form.is_proved(objective, bound, 2 * Settings.tol) else "feasible"
    return row | {"status": status, "upper_bound": max(bound, objective) if bound < math.inf else None}


def _mean_bound(solutions: list[Solution], chances: Array, tail: float) -> float:
    bounds = [one.upper_bound for one in solutions]
    return math.inf if None in bounds else risk.tail_mean(np.array(bounds), chances, tail)


def _sharing_a_budget(forms: list[Form], chances: Array, solver: _Solver) -> tuple[list[Solution], Array, float]:
    """The answers at the least price that keeps the mean payment within budget, their priced values, and a bound."""
    budget, free, found = forms[0].budget, [one.with_budget(None) for one in forms], dict[float, list[Solution]]()
    assert budget is not None

    def excess(price: float) -> float:
        if price not in found:
            found[price] = [solver.solve(replace(one, payment_weight=one.payment_weight + price)) for one in free]
        return float(chances @ [one.payment for one in found[price]]) - budget

    unit = forms[0].units.revenue / forms[0].units.payment
    # A leader who counts no payment has no optimum at a price of 0.
    low = _PRICE_ACCURACY * unit if forms[0].is_flat else 0.0
    _, price = line_search.price_bracket(excess, low, unit, _HIGHEST_PRICE * unit, _PRICE_ACCURACY)
    if price == math.inf:
        raise InfeasibleError("No price keeps the mean payment within the budget. Raise the budget.")
    bound = min(_mean_bound(answers, chances, 1.0) + own * budget for own, answers in found.items())
    solutions = [
        describe(one, verify(one, answer.rewards, answer.participation), status=answer.status, method=answer.method)
        for one, answer in zip(free, found[price], strict=True)
    ]
    return solutions, np.array([one.objective for one in found[price]]), bound


def _split_by_shock(problem: Problem) -> Form:
    """Among countless users of each type, knowing the values means knowing finer types, which lie on a grid."""
    form, users = problem._form, problem._form.users
    if problem.constraints or form.benefits or form.traits is not None:
        raise NotApplicableError(
            "Knowing the values splits the types that constraints, benefits and traits refer to. Drop those."
        )
    shocks = np.linspace(-_WIDEST_SHOCK, _WIDEST_SHOCK, _SHOCKS)
    density, size = np.exp(-0.5 * shocks**2), users.size * _SHOCKS

    def each(own: Any) -> Any:
        return np.repeat(own, _SHOCKS, axis=0) if isinstance(own, np.ndarray) else own

    mass = np.outer(users.mass, density / density.sum()).ravel()
    ties = Ties(sparse.csr_array((size, size)), each(users.ties.left), each(users.ties.right), mass)
    alpha = each(users.alpha) + np.outer(problem.game.a_sd, shocks).ravel()
    split = Users(range(size), ties, each(users.diagonal), alpha, users.nonnegative, each(users.cap))
    names = ("value", "leader_saturation", "payment_weight", "groups", "r_min", "r_max", "fixed_cost")
    limits = constraint_limits((), problem.min_total, split)
    return replace(form, users=split, limits=limits, **{name: each(getattr(form, name)) for name in names}).with_budget(
        form.any_budget
    )

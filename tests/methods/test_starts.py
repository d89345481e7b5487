"""A start that meets the limits is never made worse."""

import cvxpy as cp
import examples
import numpy as np
import pyomo.environ as pyo
import pytest
from examples import LEADER, two_peaks

import stackopt as so

TWO_PEAKS = two_peaks()


def test_a_start_that_beats_the_method_is_kept():
    best, formula = TWO_PEAKS.solve(), TWO_PEAKS.solve("closed_form")
    assert formula.objective < best.objective - 0.01
    kept = TWO_PEAKS.solve("closed_form", start=best)
    assert kept.objective == pytest.approx(best.objective) and "start" in kept.reason and kept.status == "feasible"


@pytest.mark.parametrize("method", ["auto", "native", "qp", "kkt", "global"])
@pytest.mark.parametrize("start", [0, [5, -5], {0: 1.0, 1: 1.0}])
def test_any_start_leads_to_the_optimum(method, start):
    problem = TWO_PEAKS.replace(scheme="discriminatory", r_min=0, budget=1)
    assert problem.solve(method, start=start).objective == pytest.approx(problem.solve().objective, rel=1e-6)


def test_a_start_is_kept_however_short_the_time_is():
    random = np.random.default_rng(0)
    game = so.NetworkGame(0.01 * (1 - np.eye(80)), a=random.normal(5, 3, 80), b=1, c=6)
    problem = so.Problem(game, LEADER, menu=[0, 1, 2], budget=20, min_total=55)
    best = problem.solve("native")
    assert problem.solve(time_limit=1e-9, start=best.rewards).objective >= best.objective


def test_a_malformed_start_is_refused():
    with pytest.raises(so.InputError, match="start has 3 values"):
        TWO_PEAKS.solve(start=[1, 2, 3])


def test_a_pyomo_model_starts_from_the_optimum_of_its_problem():
    problem, options = examples.problem(0, r_min=0, max_rewarded=2), {"starts": 1}
    best = problem.solve()
    assert problem.solve("kkt", options=options).objective < best.objective - 1e-3
    assert problem.solve_model(problem.to_pyomo(), "kkt", options=options).objective == pytest.approx(best.objective)


@pytest.mark.parametrize("method", ["kkt", "global"])
def test_a_start_is_scored_with_the_best_values_of_a_researchers_variables(method):
    model = TWO_PEAKS.to_pyomo()
    model.bonus = pyo.Var(bounds=(0, 5), within=pyo.Integers if method == "global" else pyo.Reals)
    model.earned = pyo.Constraint(expr=model.bonus <= model.participation[0])
    model.objective.expr = model.revenue + model.bonus
    assert TWO_PEAKS.solve_model(model, method, start=0).objective >= TWO_PEAKS.evaluate(0).objective + 3 - 1e-6


def test_a_cvxpy_model_keeps_a_start():
    best, model = TWO_PEAKS.solve(), TWO_PEAKS.to_cvxpy()
    model.constraints.append(cp.sum(model.participation) <= 50)
    assert TWO_PEAKS.solve_model(model, start=best.rewards).objective >= best.objective - 1e-8

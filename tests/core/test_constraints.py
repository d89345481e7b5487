"""Groups, seeding, linear constraints and extended models."""

import itertools

import cvxpy as cp
import examples
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from examples import LEADER, pair
from pytest import approx
from scipy import optimize

import stackopt as so

SOLVERS = ("qp", "kkt", "global")


@pytest.mark.parametrize("method", ["closed_form", *SOLVERS])
def test_groups_lie_between_the_other_schemes(method):
    problem = so.Problem(examples.game(spread=0.3), LEADER)
    apart, together, halves = (
        problem.replace(scheme="groups", groups=groups).solve(method)
        for groups in (range(6), ["x"] * 6, list("aaabbb"))
    )
    assert apart.revenue == approx(problem.solve().revenue)
    assert together.revenue == approx(problem.replace(scheme="uniform").solve().revenue)
    assert together.revenue < halves.revenue < apart.revenue and len(set(halves.rewards)) == 2


def test_seeding_equals_the_best_subset():
    problem = examples.problem(r_min=0)
    subsets = (np.isin(range(6), paid) for paid in itertools.combinations(range(6), 2))
    best = max(problem.replace(r_max=np.where(paid, np.inf, 0)).solve().revenue for paid in subsets)
    solution = problem.replace(max_rewarded=2).solve()
    assert (solution.status, solution.revenue) == ("optimal", approx(best)) and np.count_nonzero(solution.rewards) <= 2
    with pytest.raises(so.NotApplicableError, match="max_rewarded"):
        problem.replace(max_rewarded=2).solve("qp")


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize(
    ("terms", "side", "limit"),
    [
        ({"participation": 1, "users": [0, 1]}, "at_least", 4.0),
        ({"participation": {2: 1, 3: 2}}, "at_most", 1.5),
        ({"participation": 1, "over": "each"}, "at_least", 1.2),
        ({"rewards": 1, "over": "spread"}, "at_most", 0.05),
        ({"rewards": 1, "participation": 0.5, "users": [4]}, "at_least", 4.0),
    ],
)
def test_multipliers_are_the_slope_of_revenue(method, terms, side, limit):
    def solve(level):
        constraint = so.Constraint(**terms, **{side: level}, name="rule")
        return so.Problem(examples.game(spread=0.3), LEADER, constraints=[constraint]).solve(method)

    slope = (solve(limit + 1e-3).revenue - solve(limit - 1e-3).revenue) / 2e-3
    assert abs(slope) > 1e-3 and np.sum(solve(limit).multipliers["rule"]) == approx(slope, rel=1e-3)


def test_constraints_are_checked():
    with pytest.raises(so.InputError, match="'zed', not in the game"):
        pair(constraints=[so.Constraint(participation=1, users=["zed"], at_least=1)])
    with pytest.raises(so.InputError, match="no limit"):
        so.Constraint(participation=1)
    with pytest.raises(so.InfeasibleError, match="budget, north"):
        pair(budget=1, constraints=[so.Constraint(participation=1, users=[0], at_least=9, name="north")]).solve()


def test_untouched_models_give_the_plain_optimum():
    problem = examples.problem(1, budget=2, r_min=0)
    for model in (problem.to_cvxpy(), problem.to_pyomo()):
        solution = problem.solve_model(model)
        assert (solution.status, solution.revenue) == ("optimal", approx(problem.solve().revenue))
    with pytest.raises(so.InputError, match="not from this problem"):
        pair().solve_model(problem.to_cvxpy())


def test_a_logarithmic_objective_by_every_route():
    problem = pair()
    best = optimize.minimize_scalar(lambda x: 3 * x**2 - 2 * x - 12 * np.log1p(x), bounds=(0, 5))
    convex, bilevel = problem.to_cvxpy(), problem.to_pyomo()
    convex.objective = cp.Maximize(6 * cp.sum(cp.log1p(convex.participation)) - convex.payment)
    bilevel.objective.expr = 6 * sum(pyo.log(1 + x) for x in bilevel.participation.values()) - bilevel.payment
    for model, method, status in ((convex, "qp", "optimal"), (bilevel, "kkt", "local"), (bilevel, "global", "optimal")):
        solution = problem.solve_model(model, method)
        assert (solution.status, solution.objective) == (status, approx(-best.fun))
        assert solution.participation == approx([best.x] * 2, abs=1e-3)
        assert solution.revenue == approx(problem.evaluate(solution.rewards).revenue)


def test_added_terms_that_break_convexity_are_not_called_optimal_by_qp():
    problem = examples.two_peaks().replace(scheme="discriminatory")
    convex, bilevel = problem.to_cvxpy(), problem.to_pyomo()
    convex.constraints.append(convex.rewards[0] == convex.rewards[1])
    bilevel.same = pyo.Constraint(expr=bilevel.rewards[0] == bilevel.rewards[1])
    local, proved = problem.solve_model(convex), problem.solve_model(bilevel)
    assert local.status != "optimal" and local.revenue <= 49 + 1e-6 <= local.upper_bound
    assert (proved.status, proved.revenue) == ("optimal", approx(49))


def test_integer_variables_need_global():
    problem = pair()
    model = problem.to_pyomo()
    model.steps = pyo.Var(within=pyo.Integers, bounds=(0, 9))
    model.coarse = pyo.Constraint(expr=model.rewards[0] == 1.5 * model.steps)
    solution = problem.solve_model(model)
    assert (solution.status, solution.rewards[0], model.steps.value) == ("optimal", approx(1.5), 1)
    with pytest.raises(so.NotApplicableError, match="integer"):
        problem.solve_model(model, "kkt")


def test_terms_that_cvxpy_cannot_take_point_to_pyomo():
    problem = pair()
    model = problem.to_cvxpy()
    model.objective = cp.Maximize(cp.sum_squares(model.participation))
    with pytest.raises(so.NotApplicableError, match="to_pyomo"):
        problem.solve_model(model)


def test_an_edited_revenue_is_the_one_that_is_bounded():
    """By hand: x = 2 each earns 12. The bonus is flat there, and makes x = 6 each earn -36 + 256."""
    problem = pair().replace(game=pair().game.replace(x_max=6))
    model = problem.to_pyomo()
    model.revenue.expr += (model.participation[0] - 2) ** 2 * (model.participation[1] - 2) ** 2
    solution = problem.solve_model(model, "global")
    assert solution.status == "optimal" and solution.objective >= 220 - 1e-4


def test_a_label_in_a_repr_cannot_drive_the_terminal():
    values = pd.Series({"\x1b[2Jann": 1.0})
    for shown in (repr(so.Constraint(participation=values, at_most=1)), repr(so.Leader(mu=1, s=values))):
        assert "\x1b" not in shown and "ann" in shown

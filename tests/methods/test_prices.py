"""A price is the slope of the optimum as its limit is raised, under every method. The figures are worked by hand."""

import json

import cvxpy as cp
import examples
import numpy as np
import pyomo.environ as pyo
import pytest
from examples import LEADER
from pytest import approx

import stackopt as so

SOLVING = ("auto", "native", "qp", "kkt", "global")
TIED = [[0, 0.5], [0.5, 0]]


def alone(a=7, x_max=None, **limits):
    """x = (a - 6 + r) / 2, and the revenue is 4 x - 0.2 x^2 - r x."""
    return so.Problem(so.NetworkGame([[0]], a=a, b=1, c=6, x_max=x_max), LEADER, **limits)


def quota(name, **limit):
    return so.Constraint(participation=1, name=name, **limit)


@pytest.mark.parametrize("method", SOLVING)
@pytest.mark.parametrize(
    ("problem", "price"),
    [
        # At x = 0.5 a unit of x brings 3.8 and costs 1.
        (alone(budget=0, r_min=0), 2.8),
        (alone(budget=0, r_min=0, scheme="uniform"), 2.8),
        (alone(budget=0, r_min=0, r_max=3, x_max=5), 2.8),
        # The first unit of an idle user brings 4 and costs 2, unless the ceiling keeps the user idle.
        (alone(a=4, budget=0, r_min=0), 1.0),
        (alone(a=4, budget=0, r_min=0, r_max=1), 0.0),
        (alone(a=4, budget=0, r_min=0, scheme="uniform"), 1.0),
        (alone(x_max=1, budget=1), 0.0),
        (alone(budget=1, r_max=1), 0.0),
        (alone(budget=1, constraints=quota("most", at_most=1)), 0.0),
        (alone(budget=0, r_min=0, budget_on="rewards"), 1.4),
        (alone(budget=1, r_min=1, budget_on="squared_rewards"), 0.15),
        # The payment starts as the square of the reward.
        (alone(a=6, budget=0, r_min=0), None),
        (alone(budget=0, budget_on="squared_rewards"), None),
    ],
)
def test_the_budget_where_its_multiplier_is_not_unique(problem, price, method):
    assert problem.solve(method).budget_price == (price and approx(price, rel=1e-4))


@pytest.mark.parametrize("method", SOLVING)
def test_twin_limits(method):
    def prices(**limit):
        return alone(constraints=[quota(name, **limit) for name in "pq"]).solve(method).multipliers

    # Raising one ceiling frees nothing, but raising one floor forces the whole loss.
    assert prices(at_most=1) == {"p": 0, "q": 0}
    assert prices(at_least=2) == approx({"p": -3.8, "q": -3.8}, rel=1e-4)


@pytest.mark.parametrize("method", SOLVING)
def test_a_floor_that_cannot_be_raised_has_no_price(method):
    solution = alone(x_max=2, min_total=2, constraints=quota("all", over="each", at_least=2)).solve(method)
    assert solution.multipliers["min_total"] is None and np.isnan(solution.multipliers["all"]).all()
    assert json.loads(json.dumps(solution.to_dict(), allow_nan=False))["multipliers"] == {
        "min_total": None,
        "all": [None],
    }
    assert "price" not in str(solution)


@pytest.mark.parametrize("method", ["auto", "kkt", "global"])
@pytest.mark.parametrize("budget", [1, 4])
def test_a_budget_that_wakes_nobody(budget, method):
    planner = so.Leader(payment_weight=0, welfare_weight=1)
    problem = so.Problem(so.NetworkGame(TIED, a=0, b=1, c=3), planner, budget=budget, budget_on="squared_rewards")
    assert problem.solve(method).budget_price == 0


def test_a_budget_that_just_wakes_one_of_two():
    """With r^2 = 9 + e a user takes part e / 12, and each unit brings 4 - 3."""
    game = so.NetworkGame(np.zeros((2, 2)), a=3, b=1, c=6)
    assert so.Problem(game, LEADER, budget=9, budget_on="squared_rewards").solve().budget_price == approx(1 / 12)


def test_a_slope_that_only_curvature_gives_is_not_called_0():
    """Welfare and the budget both grow with the square of the rewards, so every multiplier fits to first order."""
    game, planner = so.NetworkGame(TIED, a=0, b=1, nonnegative=False), so.Leader(payment_weight=0, welfare_weight=1)
    problem = so.Problem(game, planner, budget=0, budget_on="squared_rewards")
    assert problem.solve().budget_price is None and problem.replace(budget=1e-2).solve().budget_price == approx(4 / 9)


@pytest.mark.parametrize("users", [2, 40])
def test_the_first_uniform_reward_when_all_are_about_to_wake(users):
    game = so.NetworkGame(0.5 * (1 - np.eye(users)) / (users - 1), a=2, b=1, c=2)
    problem = so.Problem(game, so.Leader(mu=1, s=4), scheme="uniform", budget=0)
    assert problem.solve().budget_price is None
    assert problem.replace(budget_on="rewards").solve().budget_price == approx(8 / 3)


@pytest.mark.parametrize("directed", [False, True])
def test_the_first_unit_of_budget_on_a_large_network_goes_to_the_best_user(directed):
    game = examples.game(3, 400, directed=directed, radius=0.5)
    problem, x = so.Problem(game, LEADER, budget=0, r_min=0), game.equilibrium(0)
    active, M = x > 0, np.diag(2 * game.b) - game.G.toarray()
    y = np.zeros(400)
    y[active] = np.linalg.solve(M[np.ix_(active, active)].T, (4 - 0.4 * x)[active])
    threshold = M @ x - game.a + game.c
    best = max((y[active] / x[active]).max(), ((4 + game.G.T @ y)[~active] / threshold[~active]).max())
    assert problem.solve().budget_price == approx(best - 1, rel=1e-6)
    assert so.frontier(problem, [0, 5, 50]).budget_price[0] == approx(best - 1, rel=1e-6)


@pytest.mark.parametrize("method", ["native", "qp"])
def test_twin_limits_on_a_large_network(method):
    problem = so.Problem(examples.game(1, 300), LEADER, r_min=0)
    level = 1.1 * problem.solve().total_participation
    single = problem.replace(min_total=level).solve(method).multipliers["min_total"]
    twins = problem.replace(min_total=level, constraints=quota("twin", at_least=level)).solve(method).multipliers
    assert single < -0.1 and twins == approx({"min_total": single, "twin": single}, rel=1e-3)


def test_a_researchers_own_twin_of_the_budget_leaves_its_price_unknown():
    problem = examples.pair(budget=1)
    for level, price in ((1, None), (5, approx(1.5, rel=1e-4))):
        convex, general = problem.to_cvxpy(), problem.to_pyomo()
        convex.constraints.append(cp.sum(convex.participation) <= 2 * level)
        general.own = pyo.Constraint(expr=sum(general.participation.values()) <= 2 * level)
        assert problem.solve_model(convex).budget_price == price
        assert problem.solve_model(general).budget_price == price


@pytest.mark.parametrize("method", ["native", "qp"])
@pytest.mark.parametrize("spare", [1e-1, 1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("users", [60, 170])
def test_a_high_price_is_accurate_though_the_gap_hardly_depends_on_it(users, spare, method):
    """The payment is least at x = (a - c) / 4, and the price grows as 1 / sqrt(spare) from there."""
    keen = np.linspace(1, 3, users)
    game = so.NetworkGame(np.zeros((users, users)), a=6 + keen, b=1, c=6)

    def payment(price):
        x = (4 + (1 + price) * keen) / (0.4 + 4 * (1 + price))
        return (2 * x - keen) @ x

    price = spare**-0.5
    problem = so.Problem(
        game, LEADER, budget=payment(price), min_total=0.1, constraints=quota("far", at_most=9 * users)
    )
    assert problem.solve(method).budget_price == approx(price, rel=2e-4)

"""Welfare in the objective, and budgets on what is offered."""

import json

import numpy as np
import pytest
from examples import LEADER, METHODS, MODELS, game, pair, seeds
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, sparse

import stackopt as so
from stackopt.methods.native.planner import interior
from stackopt.numerics import ball

PLANNER = so.Leader(payment_weight=0, welfare_weight=1)
SQUARED, OFFERED = {"budget_on": "squared_rewards"}, {"budget_on": "rewards", "r_min": 0}


def keen(seed=0, users=300, **options):
    """Everybody takes part unpaid."""
    made = game(seed, users, **options)
    return made.replace(a=np.random.default_rng(seed).uniform(0.5, 1.5, users), c=0)


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize(
    ("weight", "limits", "reward", "price"),
    [
        # By hand: x = (1 + r) / 1.5 each, revenue is 12 x - 3 x^2, and welfare is 2 x^2.
        (0.5, {}, 3.5, None),
        (0, {"budget": 2, **OFFERED}, 1, 4 / 3),
        (0, {"budget": 2, **SQUARED}, 1, 2 / 3),
        (0.5, {"budget": 2, **SQUARED}, 1, 10 / 9),
        (2, {"budget": 8}, 2, 1.6),
        (0.5, {"budget": 2, "scheme": "uniform", **OFFERED}, 1, 20 / 9),
    ],
)
def test_every_method_meets_a_hand_calculation(method, weight, limits, reward, price):
    problem = pair(**limits)
    solution, x = (
        problem.replace(leader=problem.leader.replace(welfare_weight=weight)).solve(method),
        (1 + reward) / 1.5,
    )
    assert solution.status == ("local" if method == "kkt" else "optimal")
    assert solution.rewards == approx([reward] * 2, rel=1e-4)
    assert (solution.revenue, solution.welfare) == approx((12 * x - 3 * x**2, 2 * x**2), rel=1e-4)
    assert solution.objective == approx(solution.revenue + weight * solution.welfare)
    assert solution.budget_price == (price and approx(price, rel=1e-3))


def test_a_capped_user_keeps_the_whole_of_a_higher_reward():
    problem = so.Problem(so.NetworkGame([[0]], a=1, b=0.5, x_max=0.5), so.Leader(welfare_weight=3), budget=10)
    for method in ("native", "qp", "global"):
        solution = problem.solve(method)
        assert (solution.status, solution.rewards[0], solution.welfare) == ("optimal", approx(20), approx(10.375))
    with pytest.raises(so.UnboundedError, match="Set a budget.*lower welfare_weight"):
        problem.replace(budget=None).solve()


@given(seed=seeds, size=st.integers(1, 5), is_hard=st.booleans())
def test_the_peak_over_a_ball_beats_every_sampled_point(seed, size, is_hard):
    random = np.random.default_rng(seed)
    bend, slope = random.normal(size=(size, size)), random.normal(size=size)
    bend = bend + bend.T
    top = np.linalg.eigh(bend)[1][:, -1]
    slope = 0.1 * (slope - top * (top @ slope)) if is_hard else slope
    y, price = ball.maximize(slope, bend, 2.0)
    points = random.normal(size=(3000, size))
    points *= 2**0.5 * np.minimum(random.uniform(0, 3, (3000, 1)), 1) / np.linalg.norm(points, axis=1, keepdims=True)
    assert (
        y @ y <= 2 + 1e-12
        and slope @ y + y @ bend @ y >= (points @ slope + ((points @ bend) * points).sum(1)).max() - 1e-12
    )
    assert 2 * (price * y - bend @ y) == approx(slope, abs=1e-9)


def dense_optimum(problem):
    """By the dual: the least over prices above the top eigenvalue of the Lagrangian's maximum."""
    made, leader = problem.game, problem.leader
    K = np.linalg.inv(np.diag(2 * made.b) - made.G.toarray())
    unpaid, rising = K @ (made.a - made.c), leader.welfare_weight * made.b - leader.mu * leader.t
    values, vectors = np.linalg.eigh(K.T @ (rising[:, None] * K) - leader.payment_weight * (K + K.T) / 2)
    pulls = (K.T @ (leader.mu * leader.s + 2 * rising * unpaid) - leader.payment_weight * unpaid) @ vectors

    def dual(log_extra):
        price = max(values[-1], 0) + np.exp(log_extra)
        return price * problem.budget + (pulls**2 / (4 * (price - values))).sum()

    least = optimize.minimize_scalar(dual, bounds=(-25, 10), options={"xatol": 1e-9}).fun
    return least + (leader.mu * leader.s + rising * unpaid) @ unpaid


@pytest.mark.parametrize("ties", [{}, {"directed": True}, {"signed": True}, {"signed": True, "directed": True}])
@pytest.mark.parametrize(
    ("leader", "is_flat"),
    [(PLANNER, False), (PLANNER, True), (LEADER, False), (LEADER.replace(welfare_weight=2), False)],
)
@pytest.mark.parametrize("budget", [1, 1e4])
def test_the_trust_region_solver_equals_a_dense_solution(ties, leader, is_flat, budget):
    made = keen(nonnegative=False, **ties)
    problem = so.Problem(made.replace(a=0) if is_flat else made, leader, budget=budget, **SQUARED)
    solution = problem.solve("native")
    assert (solution.status, solution.objective) == ("optimal", approx(dense_optimum(problem), rel=1e-7))


def test_the_hard_case_with_a_gradient_that_misses_the_top_eigenvector():
    """The stronger of two separate networks starts from nothing, so no gradient points into it."""
    weak, strong = game(1, 150, radius=0.3), game(2, 150, radius=0.8)
    made = so.NetworkGame(sparse.block_diag([weak.G, strong.G]), a=np.repeat([0.1, 0], 150), b=1)
    problem = so.Problem(made, PLANNER, budget=50, **SQUARED)
    solution = problem.solve("native")
    assert (solution.status, solution.objective) == ("optimal", approx(dense_optimum(problem), rel=1e-7))
    assert (solution.rewards[150:] ** 2).sum() > 40


@pytest.mark.parametrize("leader", [so.Leader(mu=1, s=1, payment_weight=0), PLANNER])
def test_a_budget_on_rewards_goes_to_the_one_best_user(leader):
    problem = so.Problem(keen(directed=True), leader, budget=20, **OFFERED)
    best = max(problem.evaluate(20 * unit).objective for unit in np.eye(300))
    solution = problem.solve("native")
    assert (solution.status, solution.objective) == ("optimal", approx(best))


@pytest.mark.parametrize("limits", [SQUARED, OFFERED])
@pytest.mark.parametrize("leader", [PLANNER, LEADER])
@given(seed=seeds, signed=st.booleans())
def test_the_bounds_for_large_games_hold_on_small_ones(seed, signed, leader, limits, monkeypatch):
    """With no game counted as small, the iterative solvers run where random rewards can test their bound."""
    monkeypatch.setattr(interior, "SMALL", 0)
    problem = so.Problem(game(seed, 5, directed=True, signed=signed), leader, budget=3, **limits)
    offers = np.random.default_rng(seed).dirichlet(np.full(5, 0.3), 30) * 3
    best = max(problem.evaluate(r if limits is OFFERED else r**0.5).objective for r in offers)
    assert problem.solve("native").upper_bound >= best - 1e-9


@pytest.mark.parametrize("limits", [SQUARED, OFFERED])
def test_many_idle_users_get_a_verified_answer_and_a_bound(limits):
    problem = so.Problem(game(0, 400, spread=1.5), PLANNER, budget=40, **limits)
    solution, simple = problem.solve(), so.baselines(problem)
    assert solution.active_users < 400 and solution.constraint_residual < 1e-9
    assert simple.objective.max() < solution.objective <= solution.upper_bound < 2 * solution.objective


@pytest.mark.parametrize("limits", [SQUARED, OFFERED, {}])
def test_the_bayesian_game_takes_the_same_options(limits):
    types = so.BayesianGame(0.2, joint=[[0, 0, 0], [0, 0, 0.3], [0, 0.3, 0.4]], a=1, b=1)
    problem = so.Problem(types, LEADER.replace(welfare_weight=0.8), budget=0.5, **limits)
    comparison, masses = so.compare(problem), np.array([0.3, 0.3, 0.4])
    solution = comparison["global"].solution
    assert [comparison[name].shortfall < 1e-6 for name in METHODS[1:]] == [True] * 4
    r, x = solution.rewards, solution.participation
    assert masses @ {"payment": r * x, "rewards": r, "squared_rewards": r**2}[problem.budget_on] == approx(0.5)
    assert solution.welfare == approx(masses @ x**2)


def test_without_a_floor_a_price_pays_for_any_reward():
    problem = so.Problem(keen(users=20), PLANNER, budget=1, budget_on="rewards")
    with pytest.raises(so.UnboundedError, match="floor r_min"):
        problem.solve()


def test_limits_on_offers_are_verified_and_explained():
    problem = pair(budget=2, **SQUARED)
    assert problem.evaluate([1, -1.1]).violations == ("the sum of squared rewards 2.21 is over the budget 2",)
    with pytest.raises(so.InfeasibleError, match="r_min, budget.*at least 8"):
        problem.replace(r_min=2).solve()
    with pytest.raises(so.InputError, match="squared_rewards"):
        pair(budget_on="squared")
    with pytest.raises(so.InputError, match="welfare_weight"):
        so.Leader(welfare_weight=-1)


def test_the_frontier_and_the_baselines_spend_the_same_kind_of_budget():
    problem = so.Problem(keen(users=12), PLANNER, budget=1, **SQUARED)
    table = so.frontier(problem, [0.99, 1, 1.01])
    assert (table.objective[2] - table.objective[0]) / 0.02 == approx(table.budget_price[1], rel=1e-3)
    simple = so.baselines(problem).set_index("baseline").objective
    assert simple["uniform"] == approx(problem.evaluate(12**-0.5).welfare)
    assert simple["no rewards"] < simple["uniform"] < simple["katz"] < table.objective[1]
    assert so.frontier(pair(**SQUARED)).attrs["saturation_budget"] == approx(8)


def test_exported_models_keep_welfare_and_the_budget():
    problem = so.Problem(keen(users=4), LEADER.replace(welfare_weight=0.5), budget=2, **OFFERED)
    best = problem.solve()
    for model in (problem.to_cvxpy(), problem.to_pyomo()):
        solution = problem.solve_model(model)
        assert (solution.objective, solution.revenue) == approx((best.objective, best.revenue), rel=1e-4)


def test_model_files_flags_and_sweeps(cli):
    model = MODELS / "planner.toml"
    code, out, _ = cli(
        "solve", model, "--set", "constraints.budget_on=rewards", "--set", "constraints.r_min=0", "--json"
    )
    result = json.loads(out)
    assert (code, sum(result["rewards"]), result["welfare"]) == (0, approx(10), approx(result["objective"]))
    table = so.sweep(model, {"leader.welfare_weight": [1, 2]}, workers=1, progress=False)
    assert table.objective.tolist() == approx([table.welfare[0], 2 * table.welfare[0]])
    assert "objective" in cli("compare", model, "--methods", "native,kkt")[1]

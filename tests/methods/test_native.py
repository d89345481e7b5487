"""The matrix-free solvers, at sizes past the dense shortcuts."""

import examples
import numpy as np
import pytest
from examples import LEADER
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import stackopt as so

CONVEX = [
    {},
    {"budget": 40},
    {"r_min": 0},
    {"r_min": 0.2, "budget": 150},
    {"min_total": 500},
    {"min_total": 330, "budget": 600, "r_min": 0},
    {"x_max": 1, "budget": 60},
    {"x_max": 1.5, "min_total": 330},
]


def held_to_qp(game, limits, leader=LEADER):
    limits = dict(limits)
    problem = so.Problem(game.replace(x_max=limits.pop("x_max", None)), leader, **limits)
    try:
        expected = problem.solve("qp")
    except so.InfeasibleError:
        with pytest.raises(so.InfeasibleError):
            problem.solve("native")
        return
    solution = problem.solve("native")
    assert (solution.status, expected.status) == ("optimal", "optimal")
    assert solution.revenue == approx(expected.revenue, rel=1e-6)
    assert solution.participation == approx(expected.participation, abs=2e-3 * max(1, expected.participation.max()))
    assert (solution.budget_price is None) == (problem.budget is None)
    assert solution.budget_price == (
        None if problem.budget is None else approx(expected.budget_price, rel=2e-3, abs=1e-4)
    )


@settings(max_examples=50)
@given(examples.seeds, st.sampled_from(CONVEX), st.booleans(), st.booleans())
def test_native_equals_qp(seed, limits, directed, signed):
    held_to_qp(examples.game(seed, 250, directed=directed, signed=signed, radius=0.3 if directed else 0.8), limits)


@pytest.mark.parametrize("limits", CONVEX[:5])
@pytest.mark.parametrize("t", [0.4, 0])
def test_at_the_edge_of_well_posedness(limits, t):
    held_to_qp(examples.game(users=250, radius=0.999), limits, so.Leader(0.5, 8, t))


def test_convex_ceiling():
    game = examples.game(users=250, spread=0.3)
    held_to_qp(game, {"r_max": 2.1, "r_min": 1.8})


@pytest.mark.parametrize("limits", [{"budget": 40}, {"r_min": 0}])
def test_users_of_very_different_scales(limits):
    game, scale = examples.game(users=250), 10 ** np.random.default_rng(0).uniform(-2, 2, 250)
    G = game.G * scale * scale[:, None]
    uneven = so.NetworkGame(G, a=game.a * scale, b=game.b * scale**2, c=6 * scale)
    solution = so.Problem(uneven, so.Leader(0.5, 8 * scale, 0.4 * scale**2), **limits).solve("native")
    assert (solution.status, solution.revenue) == (
        "optimal",
        approx(so.Problem(game, LEADER, **limits).solve("qp").revenue),
    )


@pytest.mark.parametrize("limits", [{}, {"budget": 15_000}, {"r_min": 0}])
def test_a_large_optimum_cannot_be_improved_nearby(limits):
    problem = so.Problem(examples.game(users=60_000, degree=10, radius=0.8), LEADER, **limits)
    solution, random = problem.solve(), np.random.default_rng(0)
    assert (solution.status, solution.method) == ("optimal", "native")
    for nudge in (0.999, 1.001, random.normal(1, 1e-3, 60_000)):
        other = problem.evaluate(solution.rewards * nudge, tol=1e-12)
        assert other.status == "violated" or other.revenue < solution.upper_bound


@pytest.mark.parametrize("tol", [1e-2, 1e-8])
def test_limits_hold_at_any_tolerance(tol):
    solution = so.Problem(examples.game(users=2000), LEADER, min_total=3000).solve("native", tol)
    assert (solution.status, solution.total_participation) == ("optimal", approx(3000, rel=1e-7))


@pytest.mark.parametrize(
    ("cap", "budget", "figure"),
    [(None, 10, "this budget buys at most"), (1, None, "at most a total participation of 40000")],
)
def test_a_large_infeasible_problem_is_explained_without_factorizing(cap, budget, figure):
    with pytest.raises(so.InfeasibleError, match=f"(?i){figure}"):
        so.Problem(examples.game(users=40_000, x_max=cap), LEADER, budget=budget, min_total=60_000).solve()


def test_it_says_so_when_it_stops_early():
    solution = so.Problem(examples.game(users=2000, radius=0.99), LEADER).solve("native", time_limit=1e-9)
    assert (solution.status, solution.reason) == ("feasible", "stopped at the time limit") and solution.gap > 1e-6


@settings(max_examples=12)
@given(
    examples.seeds,
    st.sampled_from([{}, {"budget": 30}, {"min_total": 150}, {"r_min": 0, "r_max": 1}]),
    st.booleans(),
    st.booleans(),
    st.sampled_from([None, 2.0]),
)
def test_uniform_reward_is_at_least_the_best_of_a_scan(seed, limits, directed, signed, cap):
    game = examples.game(seed, 200, directed=directed, signed=signed, x_max=cap)
    problem = so.Problem(game, LEADER, "uniform", **limits)
    solution = problem.solve("native")
    scan = np.concatenate([np.linspace(-8, 8, 81), solution.rewards[0] + np.linspace(-0.1, 0.1, 21)])
    best = max(s.revenue for s in (problem.evaluate(r, tol=1e-8) for r in scan) if s.status == "feasible")
    assert (solution.status, solution.revenue) == ("optimal", approx(best, rel=1e-6))


def test_uniform_reward_takes_nothing_from_a_budget_of_zero():
    game = so.NetworkGame([[0, 0.5], [0.5, 0]], a=[0, -1], b=1)
    solution = so.Problem(game, LEADER, "uniform", budget=0).solve()
    assert (solution.status, solution.revenue, solution.payment) == ("optimal", 0, 0)

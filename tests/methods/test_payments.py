"""Limits on payments and on utility, and a weight for each payment."""

from dataclasses import replace

import brute_force
import examples
import numpy as np
import pytest
from examples import LEADER
from hypothesis import given, settings
from pytest import approx
from scipy import optimize

import stackopt as so


def regions(north=1.0, south=0.5):
    return [
        so.Constraint(payment=1, users=[0, 1], at_most=north, name="north"),
        so.Constraint(payment=1, users=[2, 3], at_most=south, name="south"),
    ]


@pytest.mark.parametrize(
    "limits",
    [
        {"r_min": 0},
        {"r_min": 0, "budget": 1.2},
        {"r_min": 0, "r_max": 1.0},
        {"scheme": "uniform"},
        {"scheme": "groups", "groups": [0, 1, 0, 1]},
        {"r_min": 0, "max_rewarded": 2},
    ],
    ids=lambda limits: "-".join(limits),
)
def test_regional_budgets_with_the_other_limits(limits):
    problem = examples.ring(constraints=regions(), **limits)
    native, exact = problem.solve("native"), problem.solve("global")
    assert exact.status == "optimal" and native.objective == approx(exact.objective, rel=1e-5)
    assert native.upper_bound >= exact.objective - 1e-7 and problem.solve("kkt").objective <= exact.upper_bound + 1e-7
    paid = native.rewards * native.participation
    assert paid[:2].sum() <= 1 + 1e-7 and paid[2:].sum() <= 0.5 + 1e-7
    raised = problem.replace(constraints=regions(north=1.001)).solve("native").objective
    assert native.multipliers["north"] == approx((raised - native.objective) / 1e-3, rel=5e-3, abs=1e-3)


@settings(max_examples=15)
@given(examples.seeds)
def test_a_limit_on_everyones_payment_is_the_enumerated_budget(seed):
    draw = brute_force.random_game(seed, 3)
    draw = replace(draw, leader={**draw.leader, "payment_weight": 1.0, "t": 0.4}, limits={**draw.limits, "budget": 1.0})
    known, problem = brute_force.best_revenue(draw), draw.problem()
    problem = problem.replace(budget=None, constraints=[*problem.constraints, so.Constraint(payment=1, at_most=1)])
    if known == -np.inf:
        with pytest.raises(so.InfeasibleError):
            problem.solve()
    else:
        solution = problem.solve()
        assert solution.objective == approx(known, rel=1e-5, abs=1e-5)
        assert solution.upper_bound is None or solution.upper_bound >= known - 1e-6


def test_a_cap_on_each_payment_beats_a_search_over_rewards():
    problem = examples.ring(r_min=0, constraints=so.Constraint(payment=1, over="each", at_most=0.4, name="cap"))
    solution, game = problem.solve("native"), problem.game
    caps = optimize.NonlinearConstraint(lambda r: r * game.equilibrium(r), -np.inf, 0.4)
    free = problem.replace(constraints=())
    # From rewards at which everyone takes part, since an idle user has no gradient.
    found = optimize.minimize(lambda r: -free.evaluate(r).revenue, [2, 1, 5, 1], bounds=[(0, 9)] * 4, constraints=caps)
    assert solution.status == "optimal" and solution.revenue == approx(-found.fun, rel=1e-5)
    assert solution.multipliers["cap"].max() > 0.1


def test_twenty_regions_of_a_large_network_are_proved():
    limits = [so.Constraint(payment=1, users=range(first, 600, 20), at_most=5 + first) for first in range(20)]
    solution = so.Problem(examples.game(0, 600, radius=0.5), LEADER, r_min=0, constraints=limits).solve("native")
    paid = (solution.rewards * solution.participation).reshape(-1, 20).sum(axis=0)
    assert solution.status == "optimal" and paid == approx(5 + np.arange(20), rel=1e-6)


def test_it_is_saved_named_in_errors_and_declined_by_qp(tmp_path):
    problem = examples.ring(r_min=0, constraints=regions())
    problem.save(tmp_path / "model.toml")
    assert so.load(tmp_path / "model.toml").solve().revenue == approx(problem.solve().revenue)
    assert "north is not met" in problem.evaluate(3).violations[0]
    with pytest.raises(so.NotApplicableError, match="'north', which is not convex"):
        problem.solve("qp")
    with pytest.raises(so.InfeasibleError, match="north"):
        problem.replace(r_min=2, constraints=regions(south=100)).solve()


def alone(x_max=None, **limits):
    """By hand: x = (1 + r) / 2, so the revenue is 5 x - 2.2 x^2, the payment 2 x^2 - x and the utility x^2."""
    return so.Problem(so.NetworkGame([[0]], a=7, b=1, c=6, x_max=x_max), LEADER, **limits)


@pytest.mark.parametrize("method", ["native", "kkt", "global"])
def test_a_cap_on_one_payment_by_hand(method):
    solution = alone(constraints=so.Constraint(payment=1, over="each", at_most=1, name="cap")).solve(method)
    assert (solution.participation[0], solution.revenue) == approx((1, 2.8), rel=1e-6)
    assert solution.multipliers["cap"] == approx([0.6 / 3], rel=1e-4)


@pytest.mark.parametrize("method", ["native", "qp", "kkt", "global"])
def test_a_floor_on_utility_by_hand(method):
    solution = alone(constraints=so.Constraint(utility=1, over="each", at_least=4, name="floor")).solve(method)
    assert (solution.utilities[0], solution.revenue) == approx((4, 1.2), rel=1e-6)
    assert solution.multipliers["floor"] == approx([-3.8 / 4], rel=1e-4)


@pytest.mark.parametrize("over", ["each", "sum"])
@pytest.mark.parametrize("method", ["native", "kkt", "global"])
def test_a_capped_user_reaches_a_floor_on_utility_by_being_paid_more(method, over):
    """At the cap of 1 the utility is 1, and each further unit costs the leader one."""
    solution = alone(x_max=1, constraints=so.Constraint(utility=1, over=over, at_least=3, name="floor")).solve(method)
    assert (solution.rewards[0], solution.utilities[0], solution.revenue) == approx((3, 3, 0.8), rel=1e-6)
    assert over == "each" or solution.multipliers["floor"] == approx(-1, rel=1e-4)


def test_a_floor_on_utility_of_0_has_no_finite_price_for_an_idle_user():
    floor = so.Constraint(utility=1, over="each", at_least=0, name="floor")
    problem = examples.ring().replace(game=examples.ring().game.replace(a=[5, 7, -3, 6.5]))
    solution = problem.replace(constraints=floor).solve()
    assert solution.revenue == approx(problem.solve().revenue)
    assert np.array_equal(np.isnan(solution.multipliers["floor"]), solution.participation == 0)
    assert (solution.participation == 0).any()


def test_each_user_has_their_own_ends():
    ends = {"at_least": {2: 0.25}, "at_most": [0.16, np.inf, 1, np.inf]}
    problem = examples.ring(constraints=so.Constraint(utility=1, over="each", **ends))
    comparison = so.compare(problem)
    assert comparison.verdict == "agree"
    assert problem.solve().utilities[[0, 2]] == approx([0.16, 0.25])
    assert "for user 0: " in problem.evaluate([9, 0, 5.5, 0]).violations[0]
    assert problem.evaluate([9, 0, 5.5, 0]).violations[0].endswith("is over 0.16")


@pytest.mark.parametrize("method", examples.METHODS)
def test_unequal_weights_against_their_formula(method):
    weights, game = np.array([1, 2, 0.5, 1.5]), examples.ring().game.replace(a=[7, 8, 7, 9])
    weighted = weights[:, None] * (2 * np.eye(4) - game.G.toarray())
    x = np.linalg.solve(weighted + weighted.T + 0.4 * np.eye(4), 4 + weights * (game.a - 6))
    solution = so.Problem(game, LEADER.replace(payment_weight=dict(enumerate(weights)))).solve(method)
    assert solution.participation == approx(x, rel=1e-5)
    assert solution.payment == approx(solution.rewards @ x, rel=1e-5)
    assert solution.revenue == approx((4 - 0.2 * x - weights * solution.rewards) @ x, rel=1e-6)


def test_a_region_that_may_be_paid_nothing_is_proved():
    game, north = examples.game(0, 400), np.arange(400) < 200
    solution = so.Problem(game, LEADER, r_min=0, constraints=so.Constraint(payment=1, users=north, at_most=0)).solve(
        "native"
    )
    unpaid = so.Problem(game, LEADER, r_min=0, r_max=dict.fromkeys(range(200), 0)).solve()
    assert solution.status == unpaid.status == "optimal" and solution.revenue == approx(unpaid.revenue)


def listening_to_all(size=200):
    """User 0 listens to everyone, and is heard by nobody. So the payment is far from convex."""
    G = examples.game(1, size, directed=True, radius=0.3).G.toarray()
    G[0], G[1:, 0] = 0, 0.45
    return so.NetworkGame(G.T, a=np.random.default_rng(0).normal(5, 3, size), b=1, c=6)


def test_a_budget_with_a_floor_on_strong_directed_ties_is_proved():
    problem = so.Problem(listening_to_all(), LEADER.replace(t=0.01), r_min=0, budget=20)
    weighted = np.diag(2 * problem.game.b) - problem.game.G.toarray()
    solution = problem.solve("native")
    assert np.linalg.eigvalsh(0.01 * np.eye(200) + (1 + solution.budget_price) * (weighted + weighted.T))[0] < 0
    assert solution.status == "optimal" and solution.payment == approx(20)
    assert solution.revenue == approx(problem.solve("kkt", options={"starts": 1}).revenue, rel=1e-6)


@pytest.mark.parametrize(
    "limits",
    [
        {
            "constraints": [
                so.Constraint(rewards=1, users=pair, over="spread", at_most=0.2) for pair in ([0, 1], [2, 3])
            ]
        },
        {"constraints": so.Constraint(rewards=1, at_most=1), "r_min": 0},
        {"constraints": so.Constraint(participation=1, over="spread", at_most=0.5)},
        {
            "leader": so.Leader(payment_weight=0, welfare_weight=1),
            "budget": 16,
            "budget_on": "squared_rewards",
            "constraints": so.Constraint(participation=1, users=[0], at_least=1.4),
        },
    ],
    ids=["two spreads", "a sum of rewards", "a spread of participation", "a planner's quota"],
)
def test_native_imposes_limits_that_are_not_convex(limits):
    problem = examples.ring().replace(**limits)
    native, exact = problem.solve("native"), problem.solve("global")
    assert problem.evaluate(problem.replace(constraints=()).solve().rewards).status == "violated"
    assert exact.status == "optimal" and native.objective == approx(exact.objective, rel=1e-5)
    assert native.upper_bound >= exact.objective - 1e-7


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"r_min": 2, "constraints": so.Constraint(payment=1, users=range(9), at_most=1, name="few")}, "r_min, few"),
        ({"r_min": 2, "constraints": so.Constraint(payment=1, over="each", at_most=1, name="cap")}, "r_min, cap"),
        ({"r_max": 1, "constraints": so.Constraint(utility=1, at_least=1e4, name="sum")}, "r_max, sum"),
        ({"r_max": 1, "constraints": so.Constraint(utility=1, over="each", at_least=1, name="all")}, "r_max, all"),
        ({"budget": 1, "constraints": so.Constraint(utility=1, over="each", at_least=1, name="all")}, "budget, all"),
    ],
)
def test_a_conflict_on_a_large_network_is_named(limits, words):
    with pytest.raises(so.InfeasibleError, match=f"together: {words}"):
        so.Problem(examples.game(0, 400), LEADER, **limits).solve("native")

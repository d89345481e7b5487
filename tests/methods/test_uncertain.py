"""Private values and scenarios: answers, bounds and prices, against hand calculations and the enumeration."""

import audit_uncertain
import brute_force_uncertain
import examples
import numpy as np
import pytest
from examples import LEADER, seeds
from hypothesis import given, settings
from pytest import approx

import stackopt as so


def one_user(a=(1, 3), probabilities=None, tail=1, **limits):
    """By hand: x = a + r in each scenario, and revenue is (5 - r) x."""
    games = [so.NetworkGame([[0]], a=own, b=0.5) for own in a]
    return so.Problem(so.Scenarios(games, probabilities), so.Leader(1, 5, 0, tail=tail), **limits)


def drawn(seed=1, users=5, count=3, **options):
    return so.Scenarios.draw(examples.game(seed, users, **options), count, keep=0.7, sd={"a": 1}, seed=seed)


@pytest.mark.parametrize("method", ["native", "kkt", "global"])
@pytest.mark.parametrize(
    "problem, reward, objective, price",
    [
        (one_user(), 1.5, 12.25, None),
        (one_user(probabilities=[0.25, 0.75]), 1.25, 14.0625, None),
        (one_user(tail=0), 2, 9, None),
        (one_user(tail=0.75), 5 / 3, 100 / 9, None),
        # The mean payment is r (2 + r), and the larger one r (3 + r).
        (one_user(budget=3), 1, 12, 1 / 4),
        (one_user(budget=4, hold="always"), 1, 12, 1 / 5),
        (one_user(budget=0, r_min=0), 0, 10, 3 / 2),
        (one_user(budget=100), 1.5, 12.25, 0),
        # Waking the user in both scenarios would take r = 9, so the first is given up.
        (one_user(a=(-9, 3)), 1, 8, None),
    ],
)
def test_one_user_by_hand(method, problem, reward, objective, price):
    found = problem.solve(method)
    assert (found.rewards[0], found.objective) == approx((reward, objective), abs=1e-5)
    # With the reward on its floor, a budget of 0 has many multipliers, and so no price is claimed.
    assert found.budget_price == (None if problem.budget in (None, 0) else approx(price, abs=1e-5))
    assert found.status == ("local" if method == "kkt" else "optimal")


def test_the_solution_shows_each_scenario():
    found = one_user(probabilities=[0.25, 0.75], tail=0).solve()
    expected = {"probability": [0.25, 0.75], "participation": [3, 5], "payment": [6, 10], "revenue": [9, 15]}
    for name, column in expected.items():
        assert found.scenarios[name].tolist() == approx(column)
    assert (found.revenue, found.payment, found.objective) == approx((13.5, 9, 9))
    assert found.scenario_participation == approx(np.array([[3], [5]])) and found.standard_error is None
    assert "scenario 1  " in str(found) and found.to_dict()["scenarios"][1]["revenue"] == approx(15)


def test_fresh_scenarios_give_a_standard_error():
    found = one_user(a=(1, 2, 3, 6)).evaluate(1)
    assert (found.revenue, found.standard_error) == approx((16, np.std([8, 12, 16, 28], ddof=1) / 2))


def test_a_limit_names_the_scenario_that_breaks_it():
    assert one_user(budget=3.5).evaluate(1).status == "feasible"
    assert "in scenario 1" in one_user(budget=3.5, hold="always").evaluate(1).violations[0]


def test_without_uncertainty_nothing_changes():
    plain = examples.problem(2, r_min=0, budget=3)
    best, same = plain.solve(), plain.replace(game=plain.game.replace(a_sd=0)).solve()
    assert (same.method, same.objective, same.rewards.tolist()) == (best.method, best.objective, best.rewards.tolist())
    for game in (plain.game.replace(a_sd=1e-7), so.Scenarios([plain.game, plain.game])):
        near = plain.replace(game=game).solve()
        assert near.status == "optimal" and near.objective == approx(best.objective, rel=1e-6)
        assert near.budget_price == approx(best.budget_price, rel=1e-4)


@given(seeds)
@settings(max_examples=10)
def test_private_values_with_a_budget_and_a_floor_are_proved(seed):
    game = examples.game(seed, users=8, radius=0.85, a_sd=np.random.default_rng(seed).uniform(0.1, 3, 8))
    problem = so.Problem(game, LEADER, r_min=0, budget=2)
    found, other = problem.solve("native"), problem.solve("kkt")
    assert found.status == "optimal" and other.objective == approx(found.objective, rel=1e-6)
    more, less = (problem.replace(budget=2 + step).solve("native").objective for step in (1e-2, -1e-2))
    assert found.budget_price == approx((more - less) / 2e-2, rel=2e-3)


@pytest.mark.parametrize(
    "options, limits",
    [({"x_max": 1.5}, {"r_min": 0, "r_max": 2}), ({}, {"scheme": "uniform"}), ({}, {"menu": [0, 1, 2]})],
    ids=["capped", "uniform", "menu"],
)
def test_private_values_that_are_not_concave_are_proved_on_few_users(options, limits):
    problem = so.Problem(examples.game(1, users=4, a_sd=1, **options), LEADER, **limits)
    found = problem.solve()
    random = np.random.default_rng(0)
    tried = (problem._form.allowed(random.uniform(-1, 4, 4)) for _ in range(200))
    assert found.status == "optimal" and max(problem.evaluate(r).objective for r in tried) <= found.upper_bound


def test_private_values_on_the_bayesian_game_and_on_a_large_network():
    degrees = {"mean": 4, "variance": 2, "max": 8}
    types = so.Problem(so.BayesianGame(0.1, degrees, degrees, a=5, b=1, c=6, a_sd=2), LEADER, budget=0.6)
    assert so.compare(types, ["native", "kkt"]).verdict == "agree"
    assert so.Problem(examples.game(0, 3000, 10, a_sd=2), LEADER, r_min=0, budget=600).solve().status == "optimal"


def test_large_scenarios_are_proved_without_corners_and_bounded_with_them():
    interior = so.Problem(drawn(users=400, count=4, nonnegative=False), LEADER.replace(tail=0.5), budget=100)
    assert interior.solve("native").status == "optimal"
    problem = so.Problem(drawn(users=400, count=4), LEADER, r_min=0)
    found, informed = problem.solve("native"), [problem.replace(game=one).solve() for one in problem.game.games]
    assert found.gap < 0.03 and found.objective <= found.upper_bound < np.mean([one.objective for one in informed])
    assert found.objective > problem.evaluate(problem.replace(game=problem.game.average()).solve().rewards).objective


def test_a_user_who_is_idle_in_every_scenario_is_offered_nothing():
    games = [so.NetworkGame(np.zeros((2, 2)), a=[own, -30], b=0.5) for own in (1, 3)]
    for method in ("native", "kkt", "global"):
        found = so.Problem(so.Scenarios(games), so.Leader(1, 5, 0)).solve(method)
        assert found.rewards[1] == 0 and found.active_users == 1


def test_limits_that_bind_together_have_no_price_that_is_not_unique():
    twin = so.Constraint(payment=2, at_most=6, name="twin")
    found = one_user(budget=3, constraints=twin).solve()
    assert found.objective == approx(12) and found.budget_price is None and found.multipliers["twin"] is None


@pytest.mark.parametrize("game", [drawn(), examples.game(1, 5, a_sd=1)], ids=["scenarios", "private"])
def test_a_conflict_is_named_with_a_true_figure(game):
    problem = so.Problem(game, LEADER, r_min=0, budget=1, min_total=30)
    with pytest.raises(so.InfeasibleError, match="budget, min_total") as caught:
        problem.solve()
    most = float(str(caught.value).split("total participation of ")[1].split(",")[0].split(". ")[0])
    assert problem.replace(min_total=0.999 * most).solve().total_participation == approx(most, rel=2e-3)


@pytest.mark.parametrize("game", [examples.game(1, 5, a_sd=1), drawn()], ids=["private values", "scenarios"])
def test_rewards_that_grow_without_end_are_reported(game):
    problem = so.Problem(game, so.Leader(1, 5, 0, payment_weight=0))
    with pytest.raises(so.SolverError, match="grew without end"):
        problem.solve("native")
    solution = problem.solve()
    assert (solution.status, solution.upper_bound) == ("feasible", None)
    assert "there may be no maximum" in solution.reason


def test_a_start_is_never_lost():
    problem = so.Problem(drawn(), LEADER, r_min=0)
    best = problem.solve()
    assert problem.solve("kkt", start=best).objective >= best.objective


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 7, 10, 16, 19, 62, 69, 72, 77, 84])
def test_the_audit_finds_no_fault(seed):
    assert audit_uncertain.audit(seed)[1] == []


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_the_audit_finds_no_fault_in_choosing_whom_to_pay(seed):
    assert audit_uncertain.audit(seed, brute_force_uncertain.choosing_whom_to_pay)[1] == []


def test_the_bound_counts_who_is_paid():
    """By hand: each user alone earns 12.25 if paid and 10 if not, so two paid among five earn 54.5."""
    games = [so.NetworkGame(np.zeros((5, 5)), a=own, b=0.5) for own in (1, 3)]
    found = so.Problem(so.Scenarios(games), so.Leader(1, 5, 0), r_min=0, max_rewarded=2).solve("native")
    assert (found.status, found.objective, found.upper_bound) == ("optimal", approx(54.5), approx(54.5))

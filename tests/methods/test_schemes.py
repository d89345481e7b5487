"""Menus, levels, traits, fixed costs and many groups, held to enumeration and to hand calculation."""

import itertools

import audit
import disguises
import examples
import numpy as np
import pytest
from examples import LEADER

import stackopt as so


def network(size, seed=0, **more):
    return examples.game(seed, size, **more)


def alone(a, **limits):
    """Without ties, a user at the reward r does x = (a - 6 + r) / 2, and earns the leader (4 - 0.2 x - r) x."""
    leader = LEADER.replace(fixed_cost=limits.pop("fixed_cost", 0))
    return so.Problem(so.NetworkGame(np.zeros((len(a), len(a))), a=a, b=1, c=6), leader, **limits)


@pytest.mark.parametrize("seed", range(24))
def test_the_audit_of_the_schemes(seed):
    assert audit.audit(seed, disguises.schemes)[1] == []


@pytest.mark.parametrize("method", ["native", "global"])
def test_a_menu_by_hand(method):
    solution = alone([6, 9, 0], menu=[0, 1, 2]).solve(method)
    assert solution.rewards.tolist() == [2, 0, 0]
    assert solution.objective == pytest.approx(1.8 + 5.55)
    assert "reward 2" in str(solution)


@pytest.mark.parametrize("method", ["native", "kkt", "global"])
@pytest.mark.parametrize(("cost", "paid"), [(1.8, (0,)), (1.83, ())])
def test_a_user_is_paid_only_while_that_beats_the_fixed_cost(method, cost, paid):
    solution = alone([6], fixed_cost=cost).solve(method)
    assert solution.paid_users == paid
    assert solution.objective == pytest.approx(max(16 / 8.8 - cost, 0), abs=1e-9)


def test_one_level_is_one_reward_for_all():
    problem = so.Problem(network(300), LEADER, r_min=0)
    one, uniform = problem.replace(levels=1).solve(), problem.replace(scheme="uniform").solve()
    assert one.status == "optimal" and one.objective == pytest.approx(uniform.objective, rel=2e-6)


def test_traits_that_name_each_group_are_those_groups():
    groups = np.arange(7) % 2
    problem = so.Problem(network(7), LEADER, budget=3, r_min=0)
    by_group = problem.replace(scheme="groups", groups=groups).solve()
    by_trait = problem.replace(scheme="traits", traits={"even": 1 - groups, "odd": groups}).solve()
    assert by_trait.status == "optimal" and by_trait.objective == pytest.approx(by_group.objective, rel=2e-6)
    assert by_trait.budget_price == pytest.approx(by_group.budget_price, rel=1e-3)
    assert by_trait.coefficients.tolist() == pytest.approx([by_group.groups[k]["reward"] for k in (0, 1)], abs=2e-3)


def test_traits_without_corners_have_a_formula():
    game = network(30, nonnegative=False)
    problem = so.Problem(game, LEADER, scheme="traits", traits=np.column_stack([np.ones(30), game.a]))
    comparison = so.compare(problem, ["closed_form", "native", "qp", "kkt"])
    assert comparison.verdict == "agree" and comparison["closed_form"].status == comparison["qp"].status == "optimal"


GAMES = {
    "plain": {},
    "signed": {"signed": True},
    "directed": {"directed": True},
    "capped": {"x_max": 1.2},
}


@pytest.mark.parametrize("kind", GAMES)
@pytest.mark.parametrize("limits", [{}, {"budget": 3}, {"levels": 2}, {"max_rewarded": 2}], ids=str)
def test_the_bound_on_a_menu_holds_for_every_assignment(kind, limits):
    problem = so.Problem(network(6, 3, **GAMES[kind]), LEADER.replace(fixed_cost=0.2), menu=[-0.5, 0, 1.5], **limits)
    every = (problem.evaluate(list(rewards)) for rewards in itertools.product(problem.menu, repeat=6))
    best = max(one.objective for one in every if one.status == "feasible")
    assert problem.solve("native").upper_bound >= best - 1e-9
    with audit.without_branching():
        found = problem.solve("native")
    assert found.objective <= best + 1e-9 <= found.upper_bound + 2e-9
    assert (
        found.upper_bound < problem.replace(menu=None, levels=None, max_rewarded=None, leader=LEADER).solve().objective
    )


SCHEMES = {
    "menu": {"menu": [0, 1, 2]},
    "levels": {"levels": 3},
    "fixed cost": {"leader": LEADER.replace(fixed_cost=0.7)},
    "groups": {"scheme": "groups", "groups": np.arange(400) // 4},
    "few": {"max_rewarded": 40},
}


@pytest.mark.parametrize("kind", ["plain", "signed", "capped"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_squares_leave_a_small_gap_on_a_network(scheme, kind):
    problem = so.Problem(network(400, **GAMES[kind]), LEADER, r_min=0).replace(**SCHEMES[scheme])
    assert problem.solve("native").gap < (0.03 if (scheme, kind) == ("levels", "capped") else 0.015)


RULES = {
    "budget": {"budget": 60},
    "offers": {"budget": 100, "budget_on": "rewards"},
    "regions": {"constraints": [so.Constraint(payment=1, users=range(k, 200, 2), at_most=20 + 20 * k) for k in (0, 1)]},
    "quota": {"min_total": 170},
    "caps on payments": {"constraints": so.Constraint(payment=1, over="each", at_most=1.5)},
    "benefit": {"leader": LEADER.replace(benefits=so.Benefit("log", 100, users=range(50)))},
}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("scheme", ["menu", "levels", "fixed cost", "groups", "traits"])
def test_the_schemes_combine_with_limits_and_benefits(scheme, rule):
    free = so.Problem(game := network(200), LEADER, r_min=0).replace(**RULES[rule])
    changes = {
        **SCHEMES,
        "fixed cost": {"leader": free.leader.replace(fixed_cost=0.3)},
        "groups": {"scheme": "groups", "groups": np.arange(200) // 2},
        "traits": {"scheme": "traits", "traits": {"one": 1, "a": game.a, "low": 1.0 * (game.a < 2)}},
    }[scheme]
    found = free.replace(**changes).solve("native")
    assert free.replace(**changes).evaluate(found.rewards).status == "feasible"
    # Traits have only the bound of free rewards, and a price is a weak stand-in for a cap on one user's payment.
    is_tight = scheme != "traits" and rule != "caps on payments"
    assert found.gap < 0.05 if is_tight else found.upper_bound <= free.solve("native").upper_bound * (1 + 1e-3)


def test_no_answer_is_worse_than_the_obvious_one():
    free = so.Problem(network(250, 5), LEADER, r_min=0)
    best, uniform = free.solve().rewards, free.replace(scheme="uniform").solve().rewards
    obvious = {
        "menu": ({"menu": [0, 1, 2]}, best.round().clip(0, 2)),
        "levels": ({"levels": 2}, uniform),
        "traits": ({"scheme": "traits", "traits": np.column_stack([np.ones(250), np.arange(250)])}, uniform),
        "groups": ({"scheme": "groups", "groups": np.arange(250) % 100}, uniform),
        "few": ({"max_rewarded": 5}, best * (best >= np.sort(best)[-5])),
    }
    for name, (changes, rewards) in obvious.items():
        problem = free.replace(**changes)
        assert problem.solve("native").objective >= problem.evaluate(rewards).objective, name


def test_the_intervals_bound_fixed_costs_where_the_objective_is_not_concave():
    game = so.NetworkGame([[0, 6, 0], [0, 0, 0], [0, 1, 0]], a=[7, 7, 4], b=1, c=6, x_max=3)
    problem = so.Problem(game, LEADER.replace(fixed_cost=1.5), r_min=0)
    with audit.without_branching():
        found = problem.solve("native")
    proved, free = problem.solve("global"), problem.replace(leader=LEADER).solve()
    assert proved.objective - 1e-6 <= found.upper_bound < free.objective - 1


def test_prices_on_a_menu_are_those_of_a_step_function():
    floor = so.Constraint(participation=1, at_least=0.5, name="floor")
    solution = alone([6], menu=[0, 1, 2], budget=0.5, constraints=floor).solve()
    assert (solution.rewards.tolist(), solution.budget_price, solution.multipliers) == ([1], 0, {"floor": None})


def test_a_budget_of_0_pays_nobody():
    for changes in ({"menu": [0, 1]}, {"levels": 2}, {"fixed_cost": 1}, {"scheme": "traits", "traits": [1, 2, 3]}):
        solution = alone([7, 8, 2], r_min=0, budget=0, **changes).solve()
        assert solution.status == "optimal" and not solution.rewards.any() and solution.objective == pytest.approx(5.75)


def test_a_conflict_names_the_menu():
    with pytest.raises(so.InfeasibleError, match="menu, min_total.*participation of 1\\b"):
        alone([6, 6], menu=[0, 1], min_total=3).solve()
    with pytest.raises(so.InfeasibleError, match="menu, min_total"):
        so.Problem(network(300), LEADER, menu=[0, 1], min_total=3000).solve()

"""Groups and max_rewarded in native, against enumeration, against SCIP and against simple rules."""

import itertools
import json

import brute_force
import disguises
import examples
import numpy as np
import pytest
from examples import LEADER, MODELS
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

import stackopt as so


@pytest.mark.parametrize("disguise", [disguises.tiers, disguises.few_paid])
@settings(max_examples=40)
@given(examples.seeds)
def test_no_bound_is_under_the_enumerated_optimum(disguise, seed):
    case = disguise(brute_force.random_game(seed), np.random.default_rng(seed))
    draw = case.draws[0]
    known = brute_force.best_revenue(draw)
    try:
        solution = case.problem.solve("native")
    except so.InfeasibleError:
        assert known == -np.inf
    except so.UnboundedError:
        assert known > brute_force.FAR / 100
    except (so.NotApplicableError, so.SolverError):
        # native may miss a narrow feasible set, but not one that holds the rewards nearest 0.
        assume(draw.limits["min_total"] is None and draw.quota is None and draw.spread is None)
        assert draw.limits["budget"] is not None and (draw.limits["r_min"] or 0) > 0
    else:
        assume(solution.upper_bound is not None or is_concave(draw.G, draw.users["b"] + draw.users["q"]))
        assert solution.upper_bound >= known - 1e-7 * max(1, abs(known))


def is_concave(G, b):
    """The docs promise a bound where the payment is strictly convex."""
    return np.linalg.eigvalsh(np.diag(2 * b) - (G + G.T) / 2)[0] > 0


@settings(max_examples=8)
@given(examples.seeds, st.booleans(), st.booleans(), st.sampled_from([{"r_min": 0}, {"r_min": 0, "budget": 2}, {}]))
def test_the_bound_on_few_paid_users_holds_for_every_choice(seed, directed, signed, limits):
    game = examples.game(seed, 9, directed=directed, signed=signed, radius=0.7)
    solution = so.Problem(game, LEADER, max_rewarded=2, **limits).solve("native")
    assume(solution.upper_bound is not None or is_concave(game.G.toarray(), game.b))
    for pair in itertools.combinations(range(9), 2):
        paid = np.isin(np.arange(9), pair)
        bounds = {"r_min": np.where(paid, limits.get("r_min", -np.inf), 0), "r_max": np.where(paid, np.inf, 0)}
        earned = so.Problem(game, LEADER, **{**limits, **bounds}).solve("native").revenue
        assert earned <= solution.upper_bound + 1e-7


def tiers(users=400, count=2, seed=0, options=None, **limits):
    game = examples.game(seed, users, degree=10, **(options or {}))
    return so.Problem(game, LEADER, "groups", np.arange(users) % count, **limits)


@pytest.mark.parametrize(
    ("options", "limits"),
    [
        ({}, {}),
        ({"directed": True, "signed": True}, {"r_min": 0, "r_max": 1.5}),
        ({"x_max": 1.5}, {"budget": 50}),
        ({}, {"constraints": [so.Constraint(participation=1, users=range(0, 400, 2), at_least=300)]}),
    ],
)
def test_two_tiers_beat_a_grid_and_lie_between_uniform_and_discriminatory(options, limits):
    problem = tiers(options=options, **limits)
    solution = problem.solve(tol=1e-4)
    assert (solution.status, solution.method) == ("optimal", "native")
    grid = (problem.evaluate(np.tile(pair, 200)) for pair in itertools.product(np.linspace(-1, 4, 16), repeat=2))
    assert max(point.revenue for point in grid if point.status == "feasible") <= solution.revenue + 1e-6
    one, each = (problem.replace(scheme=scheme, groups=None).solve() for scheme in ("uniform", "discriminatory"))
    assert one.revenue <= solution.revenue * (1 + 1e-6) and solution.upper_bound <= each.upper_bound


def test_many_groups_get_a_tighter_bound_than_a_reward_a_user():
    problem = tiers(count=20)
    solution = problem.solve("native")
    assert solution.status == "local" and solution.gap < 0.01
    assert solution.upper_bound < 0.98 * problem.replace(scheme="discriminatory", groups=None).solve().revenue


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("name", ["budget", "min_total"])
def test_prices_of_shared_rewards_are_the_slopes_of_revenue(count, name):
    def solve(level):
        problem = tiers(count=count, **{name: level})
        return (problem.replace(scheme="uniform", groups=None) if count == 1 else problem).solve(
            tol=1e-4 ** (3 - count)
        )

    level = {"budget": 50, "min_total": 700}[name]
    solution, slope = solve(level), (solve(1.002 * level).revenue - solve(0.998 * level).revenue) / (0.004 * level)
    price = solution.budget_price if name == "budget" else solution.multipliers[name]
    assert abs(slope) > 0.1 and price == approx(slope, rel=0.03)


@pytest.mark.parametrize("limits", [{}, {"budget": 30}])
def test_few_paid_users_beat_the_most_central(limits):
    game = examples.game(users=1000, degree=10, radius=0.8)
    solution = so.Problem(game, LEADER, r_min=0, max_rewarded=20, **limits).solve()
    katz = np.linalg.solve(np.eye(1000) - game.G.toarray() / (2 * game.b)[:, None], np.ones(1000))
    for scores in (game.G.sum(axis=0), np.diff(game.G.indptr), katz):
        ceilings = np.where(np.argsort(np.argsort(-scores)) < 20, np.inf, 0)
        assert so.Problem(game, LEADER, r_min=0, r_max=ceilings, **limits).solve().revenue <= solution.revenue
    assert solution.upper_bound <= so.Problem(game, LEADER, r_min=0, **limits).solve().upper_bound * (1 + 1e-6)
    assert len(solution.paid_users) == 20 and solution.rewards[solution.paid_users[0]] == solution.rewards.max()


@pytest.mark.parametrize(
    "limits", [{"scheme": "groups", "groups": np.arange(9) % 2}, {"max_rewarded": 0.3, "r_min": 0}]
)
def test_the_bayesian_game(limits):
    degrees = [0.3, 0.4, 0.3]
    problem = so.Problem(so.BayesianGame(0.4, degrees, degrees, a=np.linspace(2, 8, 9), b=1, c=6), LEADER, **limits)
    native, exact = problem.solve("native"), problem.solve("global")
    assert 0.97 * exact.revenue <= native.revenue <= exact.upper_bound + 1e-9
    assert exact.revenue <= native.upper_bound + 1e-7 and problem.solve().status == "optimal"


def test_the_result_shows_each_tier():
    solution = so.load(MODELS / "tiers.toml").solve()
    assert list(solution.groups) == ["casual", "keen"] and "group keen" in str(solution)
    assert sum(group["participation"] for group in solution.groups.values()) == approx(solution.total_participation)
    assert json.loads(json.dumps(solution.to_dict()))["groups"][1] == {"name": "keen", **solution.groups["keen"]}
    assert solution.groups["keen"]["size"] == 100 and solution.paid_users is None


def test_the_result_shows_who_is_paid():
    solution = so.load(MODELS / "few-paid.toml").solve()
    assert sorted(solution.to_dict()["paid_users"]) == np.flatnonzero(solution.rewards).tolist()
    assert "paid users" in str(solution) and solution.status == "local" and solution.gap < 0.3

"""Who is active, the words "unbounded" and "infeasible", and the numbers in an error."""

import re

import examples
import numpy as np
import pytest
from examples import LEADER
from pytest import approx
from scipy import sparse

import stackopt as so

SOLVING = ("auto", "native", "qp", "kkt", "global")


def figure(error, words):
    return float(re.search(rf"{words} (\S*\d)", str(error.value))[1])


@pytest.mark.parametrize("method", SOLVING)
@pytest.mark.parametrize(
    ("a", "limits"),
    [(2, {}), (2, {"r_min": 0}), (2, {"x_max": 3}), (4, {"budget": 1})],
    ids=["plain", "floor", "cap", "budget"],
)
def test_a_user_who_is_exactly_indifferent_is_idle(a, limits, method):
    """With the budget the second user takes part 1, the price is 1, and the first user's 4 just pays twice 2."""
    limits = dict(limits)
    game = so.NetworkGame(np.zeros((2, 2)), a=[a, 7], b=1, c=6, x_max=limits.pop("x_max", None))
    leader = so.Leader(mu=1, s=[4, 6.4], t=0.2) if "budget" in limits else LEADER
    solution = so.Problem(game, leader, **limits).solve(method)
    assert (solution.active_users, solution.rewards[0], solution.participation[0]) == (1, 0, 0)


@pytest.mark.parametrize("method", ["auto", "qp", "kkt", "global"])
def test_an_idle_user_under_a_spread_is_offered_the_reward_nearest_0(method):
    game = so.NetworkGame(np.zeros((2, 2)), a=[0, 7], b=1, c=6)
    for width, offered in ((5, 0), (1, 14 / 11 - 1)):
        fair = so.Constraint(rewards=1, over="spread", at_most=width)
        assert so.Problem(game, LEADER, constraints=fair).solve(method).rewards == approx([offered, 14 / 11], abs=1e-5)


def test_a_frontier_counts_the_users_of_a_plain_solve():
    game = examples.game(2, 2500, degree=10, radius=0.5).replace(a=np.random.default_rng(0).uniform(4, 7, 2500))
    problem, budgets = so.Problem(game, LEADER, r_min=0), [0, 300, 600, 1200, 2400, 4800]
    alone = [problem.replace(budget=budget).solve().active_users for budget in budgets]
    assert so.frontier(problem, budgets).active_users.tolist() == approx(alone, abs=1) and alone[2] < alone[-1]


@pytest.mark.parametrize("users", range(2, 26))
def test_a_ray_along_which_welfare_and_the_payment_cancel(users):
    """The surplus is users * (a - c) x, with no curvature left."""

    def solve(a):
        game = so.NetworkGame(1 - np.eye(users), a=a, b=users - 1, c=2)
        return so.Problem(game, so.Leader(welfare_weight=1), scheme="uniform").solve()

    for a in (1, 2):
        assert (solve(a).status, solve(a).objective) == ("optimal", approx(0, abs=1e-9))
    with pytest.raises(so.UnboundedError):
        solve(3)


@pytest.mark.parametrize("method", ["auto", "kkt", "global"])
def test_a_price_on_an_idle_user_pays_a_capped_one_without_end(method):
    game, planner = so.NetworkGame(np.zeros((2, 2)), a=1, b=0.5, c=3, x_max=1), so.Leader(0, 0, 0, 0, 1)
    problem = so.Problem(game, planner, constraints=so.Constraint(rewards=1, at_most=0))
    with pytest.raises(so.UnboundedError):
        problem.solve(method)


def test_a_budget_of_0_refutes_no_true_formula():
    game = so.NetworkGame([[0]], a=2, b=0.5, c=2, x_max=1)
    problem = so.Problem(game, so.Leader(mu=1, s=4, t=0.5), budget=0, r_min=0)
    assert problem.solve().status == "optimal"
    assert so.refute(problem, formula=lambda _: 0, tries=20, progress=False).counterexample is None
    assert so.refute(problem.replace(budget=0.01), formula=lambda _: 0, tries=5, progress=False).counterexample


@pytest.mark.parametrize("users", [20, 300])
def test_the_least_budget_is_that_of_all_the_other_limits(users):
    problem = so.Problem(examples.game(0, users), LEADER, r_min=0, budget=-1e3)
    with pytest.raises(so.InfeasibleError, match="at least 0[.]"):
        problem.solve()
    total = 1.5 * problem.game.equilibrium(0).sum()
    with pytest.raises(so.InfeasibleError) as error:
        problem.replace(min_total=total).solve()
    least = figure(error, "a budget of at least")
    assert problem.replace(min_total=total, budget=1.001 * least).solve().status == "optimal"
    with pytest.raises(so.InfeasibleError):
        problem.replace(min_total=total, budget=0.999 * least).solve()


@pytest.mark.parametrize(
    "limits", [{}, {"scheme": "groups", "groups": np.arange(400) % 5}, {"max_rewarded": 10}, {"budget": 10}]
)
def test_a_total_beyond_the_ceilings_is_refused_before_any_search(limits, capsys):
    problem = so.Problem(examples.game(0, 400), LEADER, r_min=0, r_max=1, min_total=5000, **limits)
    with pytest.raises(so.InfeasibleError, match="r_max, min_total") as error:
        problem.solve("native", verbose=True)
    assert capsys.readouterr().err == ""
    if not {"max_rewarded", "budget"} & limits.keys():
        assert figure(error, "participation of") == approx(problem.game.equilibrium(1).sum(), rel=1e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("users", [6, 600])
@pytest.mark.parametrize("variant", ["plain", "budget", "groups"])
def test_quotas_that_conflict_only_through_the_ties(users, variant):
    """Each follower takes part at least 1 + x / 4 of the two beside them, who must take part 10 on average."""
    chain = sparse.diags_array([np.full(users - 1, 0.5)] * 2, offsets=[1, -1])
    limits = {"budget": {"budget": 1e3 * users}, "groups": {"scheme": "groups", "groups": np.arange(users) % 3}}

    def solve(most):
        quotas = [
            so.Constraint(participation=1, users=range(0, users, 2), at_least=5 * users, name="leaders"),
            so.Constraint(participation=1, users=range(1, users, 2), at_most=most * users, name="followers"),
        ]
        game = so.NetworkGame(chain, a=8, b=1, c=6)
        return so.Problem(game, LEADER, r_min=0, constraints=quotas, **limits.get(variant, {})).solve("native")

    with pytest.raises(so.InfeasibleError, match="leaders, followers"):
        solve(1)
    assert solve(8).total_participation >= 5 * users


def test_a_barely_active_user_is_settled_only_once():
    """The limit that holds them at 0 is left out of a relaxation, in which they are barely active again."""
    game = so.NetworkGame(np.zeros((4, 4)), a=[3, 3, 4, 2], b=0.5, c=[2, 2, 2, 1.999955], x_max=1)
    leader = so.Leader(mu=1, s=1, t=0, payment_weight=0, welfare_weight=2)
    problem = so.Problem(game, leader, "groups", groups=[0] * 4, r_max=0, budget=1, budget_on="squared_rewards")
    assert problem.solve(tol=1e-8).objective == approx(problem.evaluate(0).objective)

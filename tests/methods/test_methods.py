"""What every method must do, checked by hand calculations and against each other."""

import disguises
import examples
import numpy as np
import pytest
from audit import audit
from examples import LEADER, METHODS, pair, two_peaks
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

import stackopt as so
from stackopt.core.prices.duals import Duals
from stackopt.core.relaxation import Relaxation
from stackopt.methods.bilevel.overestimate import overestimate
from stackopt.methods.interface import Answer

GENERAL = ("auto", "native", "qp", "kkt", "global")


@pytest.mark.parametrize("method", ["auto", *METHODS])
class TestEveryMethod:
    @pytest.mark.parametrize("scheme", ["discriminatory", "uniform"])
    def test_hand_calculation(self, method, scheme, capfd):
        solution = pair(scheme=scheme).solve(method)
        assert (solution.revenue, solution.payment) == approx((12, 8))
        assert [*solution.rewards, *solution.participation, *solution.utilities] == approx([2, 2, 2, 2, 4, 4])
        assert capfd.readouterr() == ("", "")

    def test_one_user(self, method):
        solution = so.Problem(so.NetworkGame([[0]], a=1, b=0.5, q=0.5), so.Leader(1, 5, 1)).solve(method)
        assert (solution.participation[0], solution.rewards[0], solution.revenue) == approx((1, 1, 3))

    def test_interior_answer_when_participation_may_be_negative(self, method):
        game = so.NetworkGame(np.zeros((2, 2)), a=[1, -9], b=1, nonnegative=False)
        assert so.Problem(game, so.Leader(1, 5, 0)).solve(method).participation == approx([1.5, -1])

    def test_never_calls_the_lower_peak_optimal(self, method):
        solution = two_peaks().solve(method)
        assert solution.revenue == approx(49) or (solution.revenue == approx(45.125) and solution.status != "optimal")

    def test_refuses_an_ill_posed_game(self, method):
        with pytest.raises(so.IllPosedError):
            so.Problem(so.NetworkGame([[0, 3], [3, 0]], a=1, b=1), LEADER).solve(method)


@pytest.mark.parametrize("method", GENERAL)
class TestMethodsWithLimits:
    @pytest.mark.parametrize("scheme", ["discriminatory", "uniform"])
    def test_budget_and_its_price(self, method, scheme):
        # The payment is 3 x^2 - 2 x = 1 at x = 1, where revenue's slope is 6 and the payment's 4.
        solution = pair(scheme=scheme, budget=1).solve(method)
        assert (solution.revenue, solution.payment) == approx((9, 1))
        assert solution.budget_price == approx(1.5, rel=1e-4)
        assert pair(scheme=scheme, budget=100).solve(method).budget_price == 0

    @pytest.mark.parametrize(("limits", "x"), [({"r_max": 0.5}, 1), ({"r_min": 3.5}, 3), ({"min_total": 6}, 3)])
    def test_limits(self, method, limits, x):
        assert pair(**limits).solve(method).participation == approx([x, x])

    def test_a_capped_user_gets_the_least_that_keeps_them_there(self, method):
        solution = pair().replace(game=pair().game.replace(x_max=1)).solve(method)
        assert (*solution.rewards, solution.revenue) == approx((0.5, 0.5, 9))

    def test_everyone_idle_is_offered_the_reward_nearest_zero(self, method):
        problem = so.Problem(so.NetworkGame([[0, 0.5], [0.5, 0]], a=-20, b=1), LEADER, r_min=[-1, 2])
        solution = problem.solve(method)
        assert (solution.revenue, solution.active_users, solution.rewards.tolist()) == (0, 0, [0, 2])

    def test_zero_budget(self, method):
        assert pair(budget=0).solve(method).participation == approx([2 / 3, 2 / 3])

    def test_most_from_a_fixed_budget(self, method):
        assert pair(budget=21).replace(leader=so.Leader(1, 5, 0, payment_weight=0)).solve(method).revenue == approx(30)

    @pytest.mark.parametrize(("money", "effort"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6), (1e-6, 1e6)])
    def test_units_do_not_matter(self, method, money, effort):
        plain = examples.problem(budget=2, r_min=0)
        game, linear, square = plain.game, money / effort, money / effort**2
        scaled = so.Problem(
            so.NetworkGame(game.G * square, a=game.a * linear, b=game.b * square, c=6 * linear),
            so.Leader(0.5, 8 * linear, 0.4 * square),
            budget=2 * money,
            r_min=0,
        )
        expected, solution = plain.solve("qp"), scaled.solve(method)
        assert solution.status == ("local" if method == "kkt" else "optimal")
        assert solution.revenue / money == approx(expected.revenue)
        assert solution.participation / effort == approx(expected.participation, abs=1e-4)


@settings(max_examples=15)
@given(examples.seeds, st.booleans(), st.booleans(), st.sampled_from(["discriminatory", "uniform"]))
def test_methods_agree_on_random_interior_games(seed, directed, signed, scheme):
    game = examples.game(seed, directed=directed, signed=signed, radius=0.3, spread=0.2)
    results = [so.Problem(game, LEADER, scheme).solve(method) for method in ("closed_form", "qp", "kkt")]
    for other in results[1:]:
        assert other.revenue == approx(results[0].revenue, rel=1e-8)
        assert other.rewards == approx(results[0].rewards, abs=1e-5)


@settings(max_examples=60)
@given(examples.seeds)
def test_auto_equals_brute_force_and_no_method_beats_a_bound(seed):
    assert audit(seed, disguises.plain)[1] == []


@pytest.mark.parametrize("seed", [299, 1064])
def test_games_that_are_hard_for_scip(seed):
    assert audit(seed, disguises.plain)[1] == []


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (pair().replace(game=pair().game.replace(a=[1, -20])), "negative for user 1"),
        (pair(budget=1), "over the budget"),
        (pair(r_max=1), "r_max for users 0, 1"),
        (pair(min_total=9), "min_total"),
        (pair(max_rewarded=1), "max_rewarded"),
    ],
)
def test_closed_form_says_why_it_does_not_apply(problem, cause):
    with pytest.raises(so.NotApplicableError, match=cause):
        problem.solve("closed_form")


def test_infeasible_error_names_only_the_conflicting_limits_with_figures():
    with pytest.raises(so.InfeasibleError) as caught:
        pair(budget=1, min_total=6, r_min=-50).solve()
    assert "at most a total participation of 2" in str(caught.value) and "budget of at least 21" in str(caught.value)
    assert "r_min" not in str(caught.value)
    with pytest.raises(so.SolverError, match="does not prove"):
        pair(budget=1, min_total=6).solve("kkt")


def star(**options):
    G = np.zeros((5, 5))
    G[1:, 0] = 1.5
    return so.Problem(so.NetworkGame(G, a=1, b=0.5, **options), so.Leader(1, 4, 0.05))


def test_revenue_that_is_not_concave():
    with pytest.raises(so.UnboundedError, match="x_max"):
        star().solve()
    # By hand, the hub is at its cap and earns 5.0 x - 1.05 x^2 = -40.05. Each listener earns 18.5 x - 1.05 x^2.
    for method, chosen in (("auto", "native"), ("global", "global")):
        solution = star(x_max=9).solve(method)
        assert (solution.status, solution.method) == ("optimal", chosen)
        assert solution.revenue == approx(18.5**2 / 1.05 - 40.05)


@pytest.mark.parametrize(
    ("limit", "words"), [({"options": {"limits/nodes": 1}}, "node limit"), ({"time_limit": 1e-9}, "time limit")]
)
def test_a_limit_returns_the_best_answer_and_its_gap(limit, words):
    problem = so.Problem(examples.game(users=40, spread=0.1, degree=8).replace(c=4), LEADER, r_min=0, max_rewarded=10)
    solution = problem.solve("global", **limit)
    assert solution.status == "feasible" and words in solution.reason
    assert solution.revenue == approx(problem.evaluate(solution.rewards).revenue)
    assert solution.gap == approx(solution.upper_bound / solution.revenue - 1) and solution.gap > 1e-6


def test_evaluate_reports_what_rewards_earn_and_break():
    solution = pair(budget=1, r_max=1).evaluate({1: 2, 0: 2})
    assert (solution.status, solution.revenue, solution.upper_bound) == ("violated", approx(12), None)
    assert len(solution.violations) == 2
    assert pair(scheme="uniform").evaluate([1, 2]).status == "violated"
    assert pair(budget=1).evaluate(0.5).status == "feasible"


@pytest.mark.parametrize("level", np.linspace(4, 4.009, 10))
def test_scip_survives_its_tight_tolerance(level):
    quota = so.Constraint(participation=1, users=[0, 1], at_least=level)
    problem = so.Problem(examples.game(spread=0.3), LEADER, constraints=[quota])
    solution = problem.solve("global")
    assert (solution.status, solution.revenue) == ("optimal", approx(problem.solve("qp").revenue))


@pytest.mark.parametrize("limits", [{"r_max": 1.5}, {"r_max": 1.5, "budget": 2}, {"r_min": 1.0, "r_max": 2}])
@given(examples.seeds)
def test_the_overestimate_is_never_under_revenue(limits, seed):
    problem = so.Problem(examples.game(seed, signed=True, x_max=1.2), LEADER, **limits)
    rewards = np.clip(np.random.default_rng(seed).normal(1.5, 1, (30, 6)), limits.get("r_min"), limits["r_max"])
    points = [point for point in map(problem.evaluate, [*rewards, 1.0, 0.0]) if point.status == "feasible"]
    known = Answer(
        points[0].rewards, points[0].participation, duals=Duals({"budget": np.array([0.5 * ("budget" in limits)])})
    )
    function = overestimate(Relaxation(problem._form), known)
    assume(function is not None)
    for point in points:
        x = point.participation
        assert function.constant + function.pull @ x - x @ function.curvature @ x >= point.revenue - 1e-9

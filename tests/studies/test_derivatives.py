import itertools
import json

import examples
import numpy as np
import pytest
import slopes
from hypothesis import given, settings
from pytest import approx

import stackopt as so

DEGREES = {"mean": 4, "variance": 2, "max": 8}


def central(move, figure, step=1e-4):
    ahead, behind = (getattr(move(side * step).solve(tol=1e-9), figure) for side in (1, -1))
    return (ahead - behind) / (2 * step)


def with_game(problem, **changes):
    return problem.replace(game=problem.game.replace(**changes))


@pytest.mark.filterwarnings("ignore::stackopt.InputWarning")
@pytest.mark.parametrize("kind", range(len(slopes.KINDS)), ids=[kind.__name__ for kind in slopes.KINDS])
def test_slopes_match_differences_on_the_audits_games(kind):
    found = [slopes.faults(kind + turn * len(slopes.KINDS)) for turn in range(2)]
    assert [fault for _, faults in found for fault in faults] == [] and sum(count for count, _ in found)


def test_the_pair_by_hand():
    """With ties of g each, x = (5 + a) / (4 - 2 g), and revenue is (5 + a) x."""
    values, change = so.marginal_values(examples.pair()), so.comparative_statics(examples.pair(), "ties")
    expected = {"a": 2, "b": -8, "c": -2, "q": -8, "x_max": 0, "s": 2, "t": -4, "payment_weight": -4, "fixed_cost": -1}
    assert values.users.loc[0].to_dict() == approx(expected) and values.ties.values.tolist() == [[0, 1, approx(8)]]
    assert (change.objective, change.total_participation) == approx((4, 4 / 3)) and not change.at_kink
    assert change.rewards == approx([0, 0], abs=0) and change.to_frame().utility.tolist() == approx([8 / 3] * 2)
    assert "slope in" in str(change) and values.reason == change.reason == ""


def test_a_slope_of_zero_gets_no_sign():
    """At a weight of 0 revenue is at its maximum, however fast the users move."""
    change = so.comparative_statics(examples.pair(), "welfare_weight")
    assert change.revenue == 0 and change.objective == approx(8) and change.welfare > 0


def test_a_budget_that_just_binds_is_a_kink():
    change = so.comparative_statics(examples.pair(budget=8), "s")
    assert change.at_kink and "for a rise" in change.reason and change.payment == 0
    assert so.comparative_statics(examples.pair(budget=8.1), "s").payment == approx(10 / 3)
    assert so.comparative_statics(examples.pair(budget=8), "budget").objective == 0


def test_the_slope_in_a_budget_of_zero_is_its_price():
    problem = examples.pair(budget=0)
    change = so.comparative_statics(problem, "budget")
    assert (change.objective, change.payment) == approx((4, 1), rel=1e-3)


def test_the_reward_that_wakes_a_user_jumps():
    """The first unit of the budget buys x = 1 at a reward of 1, which earns 5."""
    problem = so.Problem(so.NetworkGame([[0]], a=1, b=1, c=2), so.Leader(mu=1, s=5, t=0), budget=0, r_min=0)
    change = so.comparative_statics(problem, "budget")
    assert (change.objective, change.total_participation) == approx((4, 1), rel=1e-3)
    assert np.isnan(change.rewards[0]) and "jumps" in change.reason
    assert json.loads(json.dumps(change.to_dict(), allow_nan=False))["rewards"] == [None]


@pytest.mark.parametrize("weight", [0, 0.3])
@pytest.mark.parametrize("options", [{}, {"directed": True}, {"signed": True}, {"x_max": 1.5}], ids=str)
def test_a_large_network_matches_differences(options, weight):
    game = examples.game(3, users=400, **options)
    problem = so.Problem(game, examples.LEADER.replace(welfare_weight=weight), budget=100)
    best = problem.solve(tol=1e-9)
    values, change = so.marginal_values(problem, best), so.comparative_statics(problem, "ties", solution=best)
    along = np.random.default_rng(0).normal(size=400)
    for name in ("a", "b"):
        slope = central(lambda h, name=name: with_game(problem, **{name: getattr(game, name) + h * along}), "objective")
        assert values.users[name] @ along == approx(slope, rel=2e-3)
    for figure in ("objective", "welfare", "participation"):
        slope = central(lambda h: with_game(problem, G=(1 + h) * game.G), figure)
        assert getattr(change, figure) == approx(slope, rel=2e-3, abs=2e-3)
    assert values.ties.value @ game.G[values.ties.source, values.ties.target] == approx(change.objective, rel=1e-4)


@pytest.mark.parametrize("scheme", ["discriminatory", "uniform"])
def test_the_bayesian_game(scheme):
    problem = so.Problem(so.BayesianGame(0.05, DEGREES, DEGREES, a=4, c=6), examples.LEADER, scheme, budget=1)
    for name, key in {"mean_degree": "mean", "degree_variance": "variance"}.items():

        def move(step, key=key):
            degrees = DEGREES | {key: DEGREES[key] + step}
            return with_game(problem, out_degree=degrees, in_degree=degrees)

        assert so.comparative_statics(problem, name).welfare == approx(central(move, "welfare"), rel=1e-3, abs=1e-6)
    values = so.marginal_values(problem)
    assert values.users.a.sum() == approx(central(lambda h: with_game(problem, a=4 + h), "objective"), rel=1e-3)
    with pytest.raises(so.NotApplicableError, match="no single ties"):
        values.best_ties()


def test_constraints_benefits_and_congestion_are_parameters():
    def built(floor=3.0, weight=2.0, congestion=0.02):
        leader = examples.LEADER.replace(benefits=[so.Benefit("log", weight=weight)])
        quota = so.Constraint(participation=1, users=[0, 2], at_least=floor, name="quota")
        return so.Problem(examples.ring().game.replace(congestion=congestion), leader, constraints=[quota])

    moves = {
        "quota": lambda h: built(floor=3 + h),
        "benefit 1": lambda h: built(weight=2 + h),
        "congestion": lambda h: built(congestion=0.02 + h),
    }
    for name, move in moves.items():
        change = so.comparative_statics(built(), name)
        assert change.objective == approx(central(move, "objective"), rel=1e-3) and change.objective != 0
        assert change.participation == approx(central(move, "participation"), abs=2e-3)


@settings(max_examples=25)
@given(examples.seeds)
def test_the_best_ties_are_those_of_a_list_of_all_pairs(seed):
    directed, signed, nonnegative = (bool(seed >> bit & 1) for bit in range(3))
    game = examples.game(seed, 9, directed=directed, signed=signed, radius=0.25, nonnegative=nonnegative)
    values, ties = so.marginal_values(so.Problem(game, examples.LEADER, budget=3)), game.G.toarray()
    pairs = (itertools.permutations if game.network.directed else itertools.combinations)(range(9), 2)
    back = not game.network.directed
    worth = {(i, j): values.tie(i, j) + back * values.tie(j, i) for i, j in pairs if not ties[i, j]}
    for count in (3, 100):
        best = values.best_ties(count)
        assert best.value.tolist() == approx(sorted(worth.values(), reverse=True)[:count])
        assert [worth[pair] for pair in zip(best.source, best.target, strict=True)] == approx(best.value.tolist())


def test_an_absent_tie_is_worth_what_adding_it_earns():
    problem, new = examples.ring(budget=3, r_min=0), np.zeros((4, 4))
    new[1, 3] = 1
    slope = central(lambda h: with_game(problem, G=problem.game.G.toarray() + h * new), "objective")
    assert so.marginal_values(problem).tie(1, 3) == approx(slope, rel=1e-3) and slope > 0


def test_an_answer_without_a_proof_has_local_slopes():
    problem = examples.ring(r_min=0, r_max=0.5)
    local = problem.solve("kkt")
    assert local.status == "local" and "local optimum" in so.marginal_values(problem, local).reason
    assert "local optimum" in so.comparative_statics(problem, "a", solution=local).reason


@pytest.mark.parametrize(
    ("problem", "arguments", "error", "words"),
    [
        (examples.pair(), ("bb",), so.InputError, "parameter"),
        (examples.pair(), ("budget",), so.InputError, "has no budget"),
        (examples.pair(), ("x_max",), so.InputError, "No user has x_max"),
        (examples.pair(), ("mu", [0]), so.InputError, "leave `users` out"),
        (examples.pair(), ("a", [7]), so.InputError, "7"),
        (examples.pair(), ("a", []), so.InputError, "empty"),
        (examples.pair(), ("a", None, examples.pair(budget=1).evaluate(0)), so.InputError, "only evaluated"),
        (examples.pair(budget=1), ("a", None, examples.pair().solve()), so.InputError, "not from this problem"),
        (examples.pair().game, ("a",), so.InputError, "needs a Problem"),
        (examples.pair(max_rewarded=1), ("max_rewarded",), so.NotApplicableError, "only in steps"),
        (examples.pair(max_rewarded=1, r_min=0), ("r_min",), so.NotApplicableError, "no rewards then meet"),
        (examples.pair(menu=[3, 4], r_min=3), ("r_min",), so.NotApplicableError, "jumps"),
    ],
)
@pytest.mark.filterwarnings("ignore::stackopt.InputWarning")
def test_what_has_no_slope_is_refused_by_name(problem, arguments, error, words):
    with pytest.raises(error, match=words):
        so.comparative_statics(problem, *arguments)


@pytest.mark.parametrize("users", [4, 400])
@pytest.mark.parametrize("tighter", [{"budget": 1}, {"r_max": 0.5}, {"scheme": "uniform"}], ids=str)
def test_the_optimum_of_a_tighter_problem_is_not_taken_for_this_ones(users, tighter):
    problem = so.Problem(examples.game(0, users), examples.LEADER)
    other = problem.replace(**tighter).solve()
    with pytest.raises(so.NotApplicableError, match="not a local optimum of this problem"):
        so.comparative_statics(problem, "a", solution=other)
    with pytest.raises(so.NotApplicableError, match="not a local optimum of this problem"):
        so.marginal_values(problem, other)


def test_an_idle_users_keenness_is_worth_exactly_nothing():
    problem = so.Problem(examples.game(0, 34), examples.LEADER, budget=3, r_min=0)
    best = problem.solve()
    worth = so.marginal_values(problem, best).users.a[best.participation == 0]
    assert worth.size and not worth.any()


def test_a_tie_between_two_choices_is_a_kink():
    """Either user may be the paid one. If the other gets keener, the reward jumps over to them."""
    problem = so.Problem(so.NetworkGame(np.zeros((2, 2)), a=1, b=1, c=2), so.Leader(mu=1, s=5, t=0), max_rewarded=1)
    best = problem.solve()
    (paid,) = best.paid_users
    change = so.comparative_statics(problem, "a", [paid], best)
    assert change.at_kink and change.objective == approx(1, rel=1e-3)
    with pytest.raises(so.NotApplicableError, match="jumps"):
        so.comparative_statics(problem, "a", [1 - paid], best)

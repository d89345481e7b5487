"""Scenarios and private values as input, in files and in the studies."""

import json

import examples
import networkx as nx
import numpy as np
import pytest
from examples import LEADER
from pytest import approx

import stackopt as so

GAME = examples.ring().game
DEGREES = {"mean": 3, "variance": 1, "max": 6}
MODEL = """
[network]
matrix = [[0, 0.5], [0.5, 0]]
[users]
a = 5
b = 1
c = 6
[leader]
mu = 0.5
s = 8
t = 0.4
[constraints]
r_min = 0
"""


def one_user(**limits):
    """By hand: x = a + r, with a = 1 or 3, and revenue is (5 - r) x."""
    return so.Problem(so.Scenarios([so.NetworkGame([[0]], a=a, b=0.5) for a in (1, 3)]), so.Leader(1, 5, 0), **limits)


def named(*edges, **values):
    return so.NetworkGame(nx.Graph(edges), b=2, **values)


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda: GAME.replace(a_sd=[1, 1, -1, 0]), "a_sd is negative for user 2"),
        (lambda: so.Scenarios([GAME, GAME], [0.5, 0.6]), "sum to 1.1"),
        (lambda: so.Scenarios({"a": GAME, "b": GAME}, [1.5, -0.5]), "scenario 'b' is -0.5"),
        (lambda: so.Scenarios({"a": GAME, "b": GAME}, {"a": 1}), "no value for scenario 'b'"),
        (lambda: so.Scenarios([GAME], [0.5, 0.5]), "1 scenarios, but 2"),
        (lambda: so.Scenarios([]), "no games"),
        (lambda: so.Scenarios([GAME, so.Scenarios([GAME])]), "scenario 1 must be a NetworkGame"),
        (lambda: so.Scenarios([named("ab", a=1), named("ac", a=1)]), "scenario 1 lacks user 'b'"),
        (lambda: so.Scenarios([named("ab", a=1), named("ab", "bc", a=1)]), "scenario 1 has user 'c'"),
        (lambda: so.Scenarios([GAME, so.BayesianGame(0.1, DEGREES, DEGREES)]), "one kind"),
        (lambda: so.Scenarios.draw(GAME, 3), "would be the same"),
        (lambda: so.Scenarios.draw(GAME, 3, sd=0.5), "which values"),
        (lambda: so.Scenarios.draw(GAME, 3, sd={"x_max": 1}), "has none"),
        (lambda: so.Scenarios.draw(GAME, 30, sd={"b": 5}), "Scenario 0 drew"),
        (lambda: so.Leader(tail=1.5), "at most 1"),
        (lambda: so.Problem(GAME, LEADER, hold="often"), "hold"),
        (lambda: so.Problem(GAME.replace(a_sd=1), LEADER.replace(tail=0.5)), "tail is about scenarios"),
    ],
)
def test_bad_input_names_the_culprit(build, words):
    with pytest.raises(so.InputError, match=words):
        build()


def test_a_scenario_without_a_unique_equilibrium_is_named():
    problem = so.Problem(so.Scenarios({"calm": GAME, "viral": GAME.replace(G=9 * GAME.G)}), LEADER)
    for call in (problem.solve, lambda: problem.evaluate(1), lambda: problem.game.equilibrium(1)):
        with pytest.raises(so.IllPosedError, match="In scenario 'viral'"):
            call()


def test_users_are_matched_by_label():
    first, second = named("ab", "bc", a={"a": 1, "b": 2, "c": 3}), named("ca", "ab", a={"a": 4, "b": 5, "c": 6})
    x = dict(zip(second.labels, second.equilibrium(0), strict=True))
    assert so.Scenarios([first, second]).equilibrium(0)[1] == approx([x[label] for label in "abc"])


def test_draws_are_seeded_and_have_the_stated_distribution():
    game = examples.game(0, 400, 10)
    many = so.Scenarios.draw(game, 200, keep=0.7, sd={"a": 0.5}, shared_sd={"a": 2}, seed=3)
    few = so.Scenarios.draw(game, 2, keep=0.7, sd={"a": 0.5}, shared_sd={"a": 2}, seed=3)
    assert (few.games[1].G != many.games[1].G).nnz == 0 and few.games[1].a.tolist() == many.games[1].a.tolist()
    assert np.mean([one.G.nnz for one in many.games]) == approx(0.7 * game.G.nnz, rel=0.01)
    assert all((one.G != one.G.T).nnz == 0 for one in many.games)
    shifts = np.array([one.a - game.a for one in many.games])
    assert (shifts.std(axis=1).mean(), shifts.mean(axis=1).std()) == approx((0.5, 2), rel=0.15)


@pytest.mark.parametrize(
    "game",
    [
        GAME.replace(a_sd=[1, 0, 2, 0.5]),
        so.BayesianGame(0.1, DEGREES, DEGREES, a=5, b=1, c=6, a_sd=2),
        so.Scenarios({"dry": GAME, ("wet", 2): GAME.replace(a=4, x_max=1, a_sd=1, congestion=0.1)}, [0.3, 0.7]),
        so.Scenarios.draw(examples.game(0, 250), 3, keep=0.5, sd={"a": 1}),
        so.Scenarios.draw(so.BayesianGame(0.1, DEGREES, DEGREES), 2, sd={"a": 1}),
    ],
)
def test_a_saved_problem_is_the_same(game, tmp_path):
    has_scenarios = isinstance(game, so.Scenarios)
    leader, hold = (LEADER.replace(tail=0.4), "always") if has_scenarios else (LEADER, "on_average")
    problem = so.Problem(game, leader, budget=3, hold=hold)
    problem.save(tmp_path / "model.toml")
    first, second = (
        one.evaluate(1.5).to_dict() | {"solve_time": 0} for one in (problem, so.load(tmp_path / "model.toml"))
    )
    assert first == second and json.dumps(first)


def test_a_model_file_draws_or_lists_scenarios(write, cli):
    drawn = so.load(write("drawn.toml", "seed = 4\n" + MODEL + "[scenarios]\ncount = 3\nsd = { a = 1 }\n")).game
    same = so.Scenarios.draw(so.load(write("plain.toml", MODEL)).game, 3, sd={"a": 1}, seed=4)
    assert drawn.equilibrium(2) == approx(same.equilibrium(2))
    write("wet.csv", "user,keenness\n0,4\n1,7\n")
    entries = '[[scenarios.games]]\nname = "dry"\n[[scenarios.games]]\nname = "wet"\nNetwork.Scale = 0.5\n'
    path = write("listed.toml", MODEL + entries + 'users = { file = "wet.csv", a = "keenness" }\n')
    wet = so.load(path).game.games[1]
    assert (wet.a.tolist(), wet.G[0, 1]) == ([4, 7], 0.25)
    code, out, _ = cli("solve", path, "--json", "--plot", "network.png")
    assert code == 0 and [row["name"] for row in json.loads(out)["scenarios"]] == ["dry", "wet"]
    assert cli("solve", path, "--out", "wet.csv")[0] == 2


@pytest.mark.parametrize(
    "more, words",
    [
        ("[scenarios]\nkeep = 0.5", "either a count"),
        ("[scenarios]\nkeep = 0.5\n[[scenarios.games]]", "either a count"),
        ("[[scenarios.games]]\nusers.a = 1\n[[scenarios.games]]\nusers.a = 2", "users.a has no effect"),
        ("[[scenarios.games]]\nleader.s = 1", "Unknown key"),
        ("[[scenarios.games]]\n[[scenarios.games]]\nusers.aa = 1", "In the entry 1"),
        ("[[scenarios.games]]\nprobability = 1\n[[scenarios.games]]", "no value for scenario 1"),
        ("[[scenarios.games]]\nname = 1\n[[scenarios.games]]", "are named 1"),
    ],
)
def test_a_model_file_refuses_what_it_cannot_honour(write, more, words):
    with pytest.raises(so.InputError, match=words):
        so.load(write("model.toml", MODEL + more))


def test_a_sweep_varies_the_uncertainty(write):
    table = so.sweep(path := write("model.toml", MODEL), {"users.a_sd": [0, 2]}, workers=1, progress=False)
    assert table.revenue.tolist() == approx([so.load(path, {"users.a_sd": sd}).solve().revenue for sd in (0, 2)])
    path = write("drawn.toml", MODEL + "[scenarios]\ncount = 2\nsd = { a = 0.3 }\n")
    table = so.sweep(path, {"leader.tail": [0, 1]}, draws=2, workers=1, progress=False)
    assert (table.status == "optimal").all() and table.objective.nunique() == 4


def test_a_frontier_that_must_hold_always_saturates_at_the_largest_payment():
    table = so.frontier(one_user(hold="always"), [4, 6, 7])
    assert table.attrs["saturation_budget"] == approx(6.75) and table.revenue[[0, 2]].tolist() == approx([12, 12.25])
    assert table.revenue[1] < 12.249 and so.frontier(one_user(), [3]).attrs["saturation_budget"] == approx(5.25)


def test_baselines_meet_the_budget_in_every_scenario():
    problem = so.Problem(so.Scenarios.draw(GAME, 3, sd={"a": 1}), LEADER, r_min=0, budget=2, hold="always")
    table = so.baselines(problem)
    assert (table.status == "feasible").all() and table.objective.max() <= problem.solve().objective
    assert 0 < table.payment.max() < 1.9


def test_the_value_of_knowing_the_scenario_by_hand():
    # The informed leader pays 2 and 1, and earns 9 and 16.
    table = so.value_of_information(one_user())
    assert table.objective.tolist() == approx([12.5, 12.25, 12.25]) and table.added_loss[1] == approx(0.25)
    # At a price p - 1 of the budget, x = (5 / p + a) / 2, and the mean payment is (25 / p^2 - 5) / 4.
    table = so.value_of_information(one_user(budget=3))
    assert table.objective[0] == approx(5 * (17**0.5 + 2) / 2 - 3) and table.status[0] == "optimal"
    assert so.value_of_information(one_user(budget=3, hold="always")).status[2] == "violated"
    with pytest.raises(so.NotApplicableError, match="min_total"):
        so.value_of_information(one_user(min_total=1))


@pytest.mark.parametrize("is_bayesian", [False, True])
def test_the_value_of_knowing_the_values_by_hand(is_bayesian):
    """Without corners or ties, the informed leader earns (5 + a)^2 / 4, whose mean is higher by a_sd^2 / 4."""
    values = {"a": 1, "b": 0.5, "nonnegative": False, "a_sd": 2}
    game = so.BayesianGame(0, [1], [1], **values) if is_bayesian else so.NetworkGame([[0]], **values)
    table = so.value_of_information(so.Problem(game, so.Leader(1, 5, 0)), draws=400)
    assert table.objective[1:].tolist() == approx([9, 9])
    assert table.objective[0] == approx(10, abs=1e-6 if is_bayesian else 3 * table.standard_error[0])


@pytest.mark.parametrize("game", [GAME.replace(a_sd=1), so.Scenarios([GAME])])
def test_what_knows_no_uncertainty_refuses_it(game):
    problem = so.Problem(game, LEADER)
    calls = [so.marginal_values, so.key_players, so.Problem.to_cvxpy, so.Problem.to_pyomo]
    calls += [lambda p: so.comparative_statics(p, "a"), lambda p: so.refute(p, lambda q: 0), lambda p: p.solve("qp")]
    for call in calls:
        with pytest.raises(so.NotApplicableError, match="private values|scenarios"):
            call(problem)

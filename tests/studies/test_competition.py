"""Several activities and competing leaders, against hand calculations and an enumeration of deviations."""

import itertools
import json

import examples
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from examples import LEADER, MODELS, seeds
from hypothesis import given, settings
from pytest import approx
from scipy import optimize

import stackopt as so

ALONE = so.Problem(so.NetworkGame([[0]], a=1, b=0.5), so.Leader(mu=1, s=5, t=0))
GAME = examples.ring().game


def rivals(seed=0, users=4, count=2, **limits):
    games = (examples.game(seed + number, users, radius=0.4, spread=2) for number in range(count))
    return {name: so.Problem(game, LEADER, **limits) for name, game in zip("ABC", games, strict=False)}


def rewards_of(market):
    return np.concatenate([one.rewards for one in market.solutions.values()])


def best_deviation(problems, substitution, rewards, name):
    """The most that the leader earns in any regime of the accounts, within its bounds and its budget."""
    games, own, n = [one.game for one in problems.values()], problems[name], len(problems[name].game.labels)
    M = substitution * np.kron(1 - np.eye(len(games)), np.eye(n))
    for k, game in enumerate(games):
        M[k * n : (k + 1) * n, k * n : (k + 1) * n] = np.diag(2 * game.b) - game.G.toarray()
    alpha, mine = np.concatenate([game.a - game.c for game in games]), np.repeat([one == name for one in problems], n)
    best = -np.inf
    for active in map(np.array, itertools.product([True, False], repeat=len(M))):

        def at(offer, active=active):
            push, x = alpha + np.where(mine, np.tile(offer, len(games)), rewards), np.zeros(len(M))
            x[active] = np.linalg.solve(M[np.ix_(active, active)], push[active])
            spare = [] if own.budget is None else [own.budget - offer @ x[mine]]
            return (4 - 0.2 * x[mine] - offer) @ x[mine], np.concatenate([x[active], (M @ x - push)[~active], spare])

        limits, bounds = {"type": "ineq", "fun": lambda offer: at(offer)[1]}, [(own.r_min, own.r_max)] * n
        found = optimize.minimize(lambda offer: -at(offer)[0], np.ones(n), bounds=bounds, constraints=limits, tol=1e-12)
        earned, slacks = at(found.x)
        best = max(best, earned if slacks.min() >= -1e-9 else -np.inf)
    return best


def test_a_combined_game_is_each_users_joint_optimum():
    first = so.NetworkGame(nx.Graph(["ab", "bc"]), a={"a": 1, "b": 2, "c": -1}, b=2)
    second = so.NetworkGame(nx.Graph(["ca", "ab"]), a=2, b=3, x_max=0.3)
    game = so.combine({"A": first, "B": second}, 0.8)
    x = dict(zip(game.labels, game.equilibrium({"A": 1, "B": 0.2}), strict=True))
    for user in "abc":
        pulls = [
            one.a[one.labels.index(user)] + r + one.G.toarray()[one.labels.index(user)] @ [x[k, u] for u in one.labels]
            for k, one, r in (("A", first, 1), ("B", second, 0.2))
        ]

        def loss(v, pulls=pulls):
            return 2 * v[0] ** 2 + 3 * v[1] ** 2 + 0.8 * v[0] * v[1] - np.dot(pulls, v)

        own = optimize.minimize(loss, [0, 0], bounds=[(0, None), (0, 0.3)], tol=1e-14).x
        assert [x["A", user], x["B", user]] == approx(own, abs=1e-6)


def test_a_matrix_of_substitutions_is_matched_by_name():
    games, matrix = dict.fromkeys("ABC", ALONE.game), np.array([[0, 0.1, -0.2], [0.1, 0, 0.3], [-0.2, 0.3, 0]])
    table = pd.DataFrame(matrix, list("ABC"), list("ABC")).loc[list("CAB"), list("BCA")]
    assert so.combine(games, table).G.toarray() == approx(-matrix) == so.combine(games, matrix).G.toarray()


def test_an_activitys_name_stands_for_its_accounts(tmp_path):
    game = so.combine({"A": GAME, "B": GAME}, -0.2)
    limit, leader = so.Constraint(participation=1, users=["B"], at_most=1), LEADER.replace(s={"A": 8, "B": 10})
    problem = so.Problem(game, leader.replace(benefits=so.Benefit("log", 2, users=["A"])), constraints=limit)
    found = problem.solve()
    assert found.status == "optimal" and found.participation[4:].sum() == approx(1)
    problem.save(tmp_path / "model.toml")
    assert so.load(tmp_path / "model.toml").solve().objective == approx(found.objective)
    assert so.key_players(game, 1, progress=False).users[0][0][0] in "AB"
    with pytest.warns(so.InputWarning, match="counts it twice"):
        problem.replace(leader=leader.replace(welfare_weight=0.1))


@pytest.mark.parametrize(
    "games, substitution, words",
    [
        ({"A": GAME, "B": ALONE.game}, 0.1, "activity 'B' lacks users 1, 2, 3"),
        ([GAME, GAME], 0.1, "must map names"),
        ({"A": GAME, "B": GAME}, [[0, 0.1], [0.2, 0]], "two values for 'A' and 'B'"),
        ({"A": GAME, "B": GAME}, [[1, 0.1], [0.1, 0]], "'A' and itself"),
        ({"A": GAME, "B": GAME}, [0.1, 0.1], "2 by 2"),
        ({"A": GAME, "B": GAME.replace(nonnegative=False)}, 0.1, "nonnegative"),
        ({"A": GAME, "B": GAME.replace(congestion=0.1)}, 0.1, "'B' has congestion"),
        ({"A": GAME.replace(a_sd=1), "B": GAME}, 0.1, "'A' has private values"),
        ({"A": so.Scenarios([GAME]), "B": so.Scenarios([GAME, GAME])}, 0.1, "other scenarios"),
    ],
)
def test_combine_refuses_by_name(games, substitution, words):
    with pytest.raises(so.InputError, match=words):
        so.combine(games, substitution)


def test_too_strong_a_substitution_says_how_far_to_lower_it():
    games = {"A": GAME, "B": GAME}
    with pytest.raises(so.IllPosedError, match="substitution is too strong") as caught:
        so.compete({name: so.Problem(game, LEADER) for name, game in games.items()}, 5)
    share = float(str(caught.value).split("Multiply it by ")[1].split()[0])
    so.combine(games, 5 * share)
    with pytest.raises(so.IllPosedError):
        so.combine(games, 5 * share * 1.01)
    with pytest.raises(so.IllPosedError, match="In the activity 'B'"):
        so.combine(games | {"B": GAME.replace(G=9 * GAME.G)}, 0.1)


def test_a_market_and_its_owner_by_hand():
    # x_A = (4 + 4 r_A - 2 - 2 r_B) / 3, so r = 3 and x = 8/3. One owner pays 2, for x = 2.
    market = so.compete({"A": ALONE, "B": ALONE}, 0.5)
    table = market.to_frame()
    assert market.status == "equilibrium" and rewards_of(market) == approx([3, 3], abs=1e-5)
    assert table.loc["market", ["revenue", "participation", "utility"]].tolist() == approx(
        [32 / 3, 16 / 3, 32 / 3], 1e-5
    )
    assert table.loc["one owner", ["revenue", "participation", "utility"]].tolist() == approx([12, 4, 6])
    assert market.owner.rewards == approx([2, 2]) and market.utility == approx(32 / 3, 1e-5)
    assert "one owner" in str(market) and "<table" in market._repr_html_() and "unique" not in market.reason


@given(seeds)
@settings(max_examples=12)
def test_no_deviation_beats_the_regret(seed):
    random = np.random.default_rng(seed)
    limits = {"r_min": 0, "r_max": [None, 1.5][random.integers(2)], "budget": [None, 1.0][random.integers(2)]}
    problems, substitution = rivals(seed, users=2, **limits), random.uniform(-0.5, 1)
    market = so.compete(problems, substitution, max_rounds=int(random.choice([1, 2, 30])))
    for name, solution in market.solutions.items():
        assert best_deviation(problems, substitution, rewards_of(market), name) <= (
            solution.revenue + market.regret[name] + 1e-6
        )
    is_within = all(market.regret[name] <= 1e-6 * max(one.revenue, 1) for name, one in market.solutions.items())
    assert is_within or market.status != "equilibrium"


@pytest.mark.parametrize(
    "changes",
    [
        {"r_min": 0, "budget": 2},
        {"budget": 0, "r_min": 0},
        {"scheme": "uniform"},
        {"menu": [0.5, 1, 2]},
        {"max_rewarded": 2},
        {"scheme": "traits", "traits": {"one": 1, "a": [1, 2, 3, 5]}},
        {"budget": 1, "budget_on": "squared_rewards"},
        {"constraints": so.Constraint(utility=1, over="each", at_least=0.1, name="floor")},
        {"leader": LEADER.replace(fixed_cost=0.5, benefits=so.Benefit("log", 3, users=[0, 1]))},
        {"game": so.Scenarios.draw(GAME, 2, sd={"a": 0.5}), "r_min": 0},
    ],
    ids=lambda changes: " ".join(changes),
)
def test_without_substitution_each_leader_gets_its_own_answer(changes):
    problems = rivals(3)
    problems["B"] = problems["B"].replace(**changes)
    market, alone = so.compete(problems, 0), {name: one.solve() for name, one in problems.items()}
    assert market.status == "equilibrium"
    for name, found in market.solutions.items():
        assert found.status == "optimal" and found.objective == approx(alone[name].objective, rel=2e-6)
        assert problems[name].evaluate(found.rewards).status == "feasible"
    total = sum(one.objective for one in alone.values())
    assert market.owner.objective >= total - 1e-5 * total
    assert "without" in str(market) or market.owner.objective == approx(total, rel=1e-5)


def test_three_leaders_with_budgets_reach_an_equilibrium_within_them():
    problems = rivals(1, users=3, count=3, r_min=0, budget=0.8)
    market = so.compete(problems, 0.2)
    assert market.status == "equilibrium"
    for solution in market.solutions.values():
        assert solution.payment == approx(0.8, rel=1e-5) and solution.budget_price > 0
    assert best_deviation(problems, 0.2, rewards_of(market), "C") <= market.solutions["C"].revenue + 1e-5


def test_a_market_without_a_pure_equilibrium_says_that_it_cycled():
    """The rewards (1, 1), (4, 1), (4, 2) and (1, 2) earn (20, 9), (22, 0), (18.4, 4.4) and (20, 8)."""

    def platform(a, s, menu):
        return so.Problem(so.NetworkGame(np.zeros((2, 2)), a=a, b=0.5), so.Leader(1, s, 0), "uniform", menu=menu)

    market = so.compete({"A": platform([3, 0], 6, [1, 4]), "B": platform([1, 2], 4, [1, 2])}, 0.8)
    assert market.status == "cycled" and "does not show" in market.reason
    assert rewards_of(market).tolist() == [4, 4, 2, 2] and market.regret == approx({"A": 14 / 9, "B": 0}, abs=1e-4)


def test_the_time_limit_and_the_round_limit_are_named():
    problems = rivals(0, users=30, r_min=0)
    assert so.compete(problems, 0.5, time_limit=1e-9).status == "timed out"
    short = so.compete(rivals(0, 120, r_min=0), 0.5, max_rounds=1)
    assert short.status == "unsettled" and 0 < short.regret["B"] < np.inf


def test_a_leader_who_cannot_meet_its_limits_is_named():
    market = so.compete({"A": ALONE, "B": ALONE.replace(r_max=0, min_total=3)}, 0.5)
    assert market.status != "equilibrium" and "'B' has no response" in market.reason
    assert market.solutions["B"].status == "violated" and market.to_dict()["regret"]["B"] is None


@pytest.mark.parametrize(
    "arguments, words",
    [(({"A": ALONE}, 0.1), "two or more"), (({"A": ALONE, "B": ALONE},), "needs a substitution")],
)
def test_compete_refuses_by_name(arguments, words):
    with pytest.raises(so.InputError, match=words):
        so.compete(*arguments)


def test_model_files_state_both(cli, write):
    code, out, _ = cli("compete", MODELS / "market.toml", "--json", "--out", "market.csv")
    assert code == 0 and json.loads(out)["status"] == "equilibrium" and len(pd.read_csv("market.csv")) == 4
    assert json.loads(out)["solutions"]["entrant"]["revenue"] == approx(
        so.compete(MODELS / "market.toml").solutions["entrant"].revenue
    )
    assert "stackopt compete" in cli("solve", MODELS / "market.toml")[2]
    text = "[network]\nmatrix = [[0]]\n[users]\nb = 0.5\n[leader]\nmu = 1\ns = { A = 5, B = 5 }\n[activities]\n"
    text += "substitution = 0.5\n" + "".join(f'[[activities.games]]\nname = "{name}"\nusers.a = 1\n' for name in "AB")
    assert so.load(write("both.toml", text)).solve().revenue == approx(12)
    assert "stackopt solve" in cli("compete", "both.toml")[2]

"""What a researcher may write for a menu, levels, traits and a fixed cost, in Python and in a model file."""

import json

import numpy as np
import pandas as pd
import pytest
from examples import LEADER

import stackopt as so

NAMES = ["ana", "ben", "cai", "dan"]
GAME = so.NetworkGame(pd.DataFrame(0.2 * (1 - np.eye(4)), NAMES, NAMES), a=[5, 6, 7, 4], b=1, c=6)
TABLE = pd.DataFrame({"one": 1.0, "age": [20, 35, 50, 41]}, NAMES)


def with_traits(traits):
    return so.Problem(GAME, LEADER, scheme="traits", traits=traits)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"menu": []}, "menu is empty"),
        ({"menu": 2}, "one list"),
        ({"menu": {"ana": [1]}}, "one list"),
        ({"menu": [0, np.nan]}, "finite"),
        ({"menu": [0, "1"]}, "must be a number"),
        ({"menu": [3, 4], "r_max": {"ben": 2}}, "between r_min and r_max for user 'ben'"),
        ({"levels": 0}, "at least 1"),
        ({"levels": 1.5}, "whole number"),
        ({"levels": [0, 1]}, "must be a number"),
        ({"traits": TABLE}, 'Set the scheme to "traits"'),
        ({"scheme": "traits"}, "needs traits"),
        ({"scheme": "traits", "traits": TABLE, "levels": 2}, "no menu and no levels"),
        ({"scheme": "traits", "traits": TABLE.assign(age=[1, None, 2, 3])}, "'age' has no value for user 'ben'"),
        ({"scheme": "traits", "traits": TABLE.astype("Int64").mask(TABLE == 50)}, "'age' has no value for user 'cai'"),
        ({"scheme": "traits", "traits": TABLE.iloc[1:]}, "no value for user 'ana'"),
        ({"scheme": "traits", "traits": TABLE.rename({"dan": "eve"})}, "'eve', not in the game"),
        ({"scheme": "traits", "traits": TABLE.assign(city=list("xyxy"))}, "'city' holds text"),
        ({"scheme": "traits", "traits": TABLE[["age", "age"]]}, "two columns named 'age'"),
        ({"scheme": "traits", "traits": TABLE[[]]}, "no column"),
        ({"scheme": "traits", "traits": 0 * TABLE}, "Every trait is 0"),
        ({"scheme": "traits", "traits": np.ones((3, 2))}, "3 values, but there are 4 users"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(so.InputError, match=words):
        so.Problem(GAME, LEADER, **arguments)


@pytest.mark.parametrize("cost", [-1, [1, 1, -1, 1], np.inf, "1"])
def test_a_bad_fixed_cost_is_named(cost):
    with pytest.raises(so.InputError, match="fixed_cost"):
        so.Problem(GAME, LEADER.replace(fixed_cost=cost))


def test_an_entry_that_nobody_may_get_is_named():
    with pytest.warns(so.InputWarning, match="allow nobody -1 from the menu"):
        assert so.Problem(GAME, LEADER, menu=[-1, 0, 1], r_min=0).solve().rewards.min() >= 0


def test_traits_are_matched_by_label_and_give_the_rewards():
    solution = with_traits(TABLE.iloc[::-1]).solve()
    assert list(solution.coefficients.index) == ["one", "age"]
    assert (TABLE @ solution.coefficients).to_numpy() == pytest.approx(solution.rewards)
    assert json.dumps(solution.to_dict()["coefficients"][1]["name"]) == '"age"' and "coefficient of age" in str(
        solution
    )


def test_a_dependent_column_is_named_and_changes_nothing():
    table = TABLE.assign(born=2026 - TABLE.age, city=[0, 1, 1, 0])
    with pytest.warns(so.InputWarning, match="'born' is a combination of 'one', 'age'"):
        solution = with_traits(table).solve()
    assert solution.coefficients["born"] == 0 and (table @ solution.coefficients).to_numpy() == pytest.approx(
        solution.rewards
    )
    assert solution.objective == pytest.approx(with_traits(table.drop(columns="born")).solve().objective)


@pytest.mark.parametrize(
    ("arguments", "rewards", "words"),
    [
        ({"menu": [0, 1]}, [0, 1, 0.9, 1], "menu is missed for user 'cai'"),
        ({"levels": 2}, [0, 1, 1.1, 1], "levels = 2.*user 'cai'"),
        ({"scheme": "traits", "traits": TABLE}, [0, 1, 0, 0], "formula"),
    ],
)
def test_rewards_outside_the_scheme_are_violations(arguments, rewards, words):
    (violation,) = so.Problem(GAME, LEADER, **arguments).evaluate(rewards).violations
    assert pd.Series(violation).str.contains(words).all()


def test_each_reward_that_is_not_0_has_its_cost():
    plain, rewards = so.Problem(GAME, LEADER), [1, 0, -0.1, 1e-9]
    costly = plain.replace(leader=LEADER.replace(fixed_cost={"ana": 1, "ben": 2, "cai": 4, "dan": 8}))
    assert plain.evaluate(rewards).revenue - costly.evaluate(rewards).revenue == pytest.approx(13)


@pytest.mark.parametrize(
    "arguments",
    [
        {"menu": [2, 0, 0.1], "levels": 2},
        {"scheme": "traits", "traits": TABLE},
        {"scheme": "traits", "traits": TABLE.to_numpy()},
        {"leader": LEADER.replace(fixed_cost=np.array([1, 0, 0.5, 2]))},
    ],
)
def test_a_saved_problem_is_the_same(arguments, tmp_path):
    (problem := so.Problem(GAME, LEADER).replace(**arguments)).save(tmp_path / "model.toml")
    first, again = problem.solve().to_dict(), so.load(tmp_path / "model.toml").solve().to_dict()
    assert all(first[key] == again[key] for key in ("rewards", "objective", "coefficients"))


@pytest.mark.parametrize(
    "traits", ['["one", "Age"]', '{ one = 1, Age = "age" }', '[{ name = "one", values = 1 }, "Age"]']
)
def test_a_model_file_takes_traits_from_the_user_table(traits, write):
    write("users.csv", "user,a,one,age,fee\n3,4,1,41,0\n0,5,1,20,0\n1,6,1,35,0\n2,7,1,50,0\n")
    ties = (0.2 * (1 - np.eye(4))).tolist()
    text = f'[network]\nmatrix = {ties}\n[users]\nfile = "users.csv"\nb = 1\nc = 6\n'
    text += f'[leader]\nmu = 0.5\ns = 8\nt = 0.4\nfixed_cost = "fee"\n[rewards]\nscheme = "traits"\ntraits = {traits}\n'
    problem = so.load(path := write("model.toml", text))
    assert problem.solve().coefficients["Age"] == pytest.approx(
        with_traits(TABLE).solve().coefficients["age"], abs=1e-5
    )
    assert not any("age" in notice or "fee" in notice for notice in problem.game.network.notices)
    assert so.load(path, {"rewards.scheme": "uniform"}).traits is None


def test_baselines_show_what_each_scheme_costs():
    free = so.Problem(GAME, LEADER, r_min=0)
    schemes = {"menu": [0, 1], "levels": 2, "traits": TABLE, "groups": [0, 0, 1, 1], "max_rewarded": 1, "fixed_cost": 1}
    table = so.baselines(free, [2], schemes=schemes).set_index("baseline")
    assert list(table.index) == ["no rewards", "uniform", "degree", "katz", "free", *schemes]
    assert table.revenue["levels"] == pytest.approx(free.replace(levels=2, budget=2).solve().revenue)
    assert table.revenue.idxmax() == "free" and (table.upper_bound >= table.revenue)[4:].all()
    assert list(so.baselines(free.replace(menu=[0, 1])).baseline)[4:] == ["free", "menu"]
    assert len(so.baselines(free)) == 4
    with pytest.raises(so.InputError, match="menus"):
        so.baselines(free, schemes={"menus": [1]})

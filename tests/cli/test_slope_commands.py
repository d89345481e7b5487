import json
from pathlib import Path

import pandas as pd
import pytest
from examples import MODELS
from pytest import approx

import stackopt as so

KARATE = MODELS / "karate.toml"


def test_marginal_values_are_saved_drawn_and_listed(cli):
    values = so.marginal_values(so.load(KARATE))
    code, out, _ = cli("marginal", KARATE, "--out", "values.csv", "--plot", "values.png")
    assert code == 0 and "best absent ties" in out and Path("values.png").stat().st_size
    assert pd.read_csv("values.csv").a.tolist() == approx(values.users.a.tolist())
    record = json.loads(cli("marginal", KARATE, "--json", "--ties", "2")[1])
    assert [tie["value"] for tie in record["best_ties"]] == approx(values.best_ties(2).value.tolist())


def test_a_static_for_one_user(cli):
    problem = so.load(KARATE)
    label = problem.game.labels[3]
    record = json.loads(cli("statics", KARATE, "--parameter", "users.a", "--user", str(label), "--json")[1])
    assert record["objective"] == approx(so.marginal_values(problem).users.a[label], rel=1e-5)
    assert "slope in" in cli("statics", KARATE, "--parameter", "ties")[1]


@pytest.mark.parametrize("flags", [(), ("--participation",)])
def test_key_players(flags, cli):
    problem = so.load(KARATE, {"users.c": 3})
    expected = so.key_players(problem.game if flags else problem, 2)
    rows = json.loads(cli("key-players", KARATE, "--set", "users.c=3", "--count", "2", "--json", *flags)[1])["rows"]
    assert [(tuple(row["users"]), row["proved"]) for row in rows] == [(users, True) for users in expected.users]
    assert cli("key-players", KARATE, "--participation", "--size", "2", "--out", "pairs.csv")[0] == 0


def test_a_wrong_parameter_is_named(cli):
    code, _, err = cli("statics", KARATE, "--parameter", "tie")
    assert code == 2 and "ties" in err

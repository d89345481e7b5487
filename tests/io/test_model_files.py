from pathlib import Path

import examples
import numpy as np
import pytest
from pytest import approx

import stackopt as so
from stackopt.io.results import read_rewards

MODEL = """# Zoë's model
[network]
file = "ties.csv"
scale = 0.5
[users]
file = "users.csv"
b = 1
[leader]
mu = 1
s = 5
t = 0
"""
USERS = "user,a\nZoë,1.0\n007,1.0\nNA,3.0\n"
SAVED = Path(__file__).parent.parent / "format_1"


@pytest.fixture
def model(write):
    write("ties.csv", "source,target\n007,Zoë\n")
    write("users.csv", USERS)
    return write("model.toml", MODEL)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", "\r\n\r\n"),
        lambda text: text.replace("user,a", "Our users\n User , A").replace("[leader]\nmu", "[Leader]\nMU"),
        lambda text: text.replace(",", ";").replace(".0", ",0"),
    ],
)
def test_a_table_adds_users_however_the_files_were_saved(save, model, write):
    write("users.csv", save(USERS))
    solution = so.load(write("model.toml", save(MODEL))).solve()
    assert (solution.labels, solution.revenue) == (("007", "Zoë", "NA"), approx(12 + 8))


@pytest.mark.parametrize(
    ("users", "message"),
    [
        ("user,a\nZoë,1\nNA,3\n", "no row for user '007'"),
        ("user,a\nZoë,1\n007,\n", r"row 3, column 2 \(a\) is empty"),
        ("user,a\nZoë,1\n007,1\nZoë,2\n", "lines 2 and 4"),
        ("user,a,xmax\nZoë,1,1\n007,1,1\n", "Did you mean 'x_max'"),
        ("user,a,b\nZoë,1,1\n007,1,1\n", r"b is both in \[users\] and a column"),
        ("who,a\nZoë,1\n", "`user` column"),
    ],
)
def test_bad_user_tables(users, message, model, write):
    write("users.csv", users)
    with pytest.raises(so.InputError, match=message):
        so.load(model)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODEL + "[constraints]\nbuget = 1", "Did you mean 'budget'"),
        (MODEL + "budget = 1", r"belongs in \[constraints\]"),
        (MODEL + "[constraints]\nbudget = 1,5", "line 13"),
        (MODEL + "[constraints]\nbudget = nan", "budget must be a finite"),
        (MODEL.replace("ties.csv", "lost.csv"), "lost.csv does not exist"),
        (MODEL.replace("mu = 1", ""), r"no mu.*Set it in \[leader\]"),
        ("format = 2\n" + MODEL, "Upgrade"),
        (MODEL + "[bayesian]\ngamma = 1", "not both"),
    ],
)
def test_bad_models(text, message, model, write):
    with pytest.raises(so.InputError, match=message):
        so.load(write("model.toml", text))


def test_overrides_and_spectral_radius(model):
    problem = so.load(model, {"network.spectral_radius": 0.8, "constraints.budget": 3})
    assert (problem.game.G.max(), problem.budget) == (approx(1.6), 3)
    assert so.load(examples.MODELS / "karate.toml", {"constraints.budget": None}).budget is None


def test_each_key_has_its_own_random_stream():
    first, again, other, changed = (
        so.load(examples.MODELS / "random-network.toml", overrides).game
        for overrides in ({}, {}, {"seed": 1}, {"users.b": 1})
    )
    assert np.array_equal(first.a, again.a) and (first.G != again.G).nnz == 0
    assert np.array_equal(first.a, changed.a) and not np.array_equal(first.a, other.a)


@pytest.mark.parametrize("name", ["result.csv", "result.json"])
def test_files_of_format_1_still_open(name):
    """These files were saved by the first release. Never write them again: add a folder for a new format."""
    problem = so.load(SAVED / "model.toml")
    assert problem.evaluate(read_rewards(SAVED / name)).revenue == approx(problem.solve().revenue) == approx(10.8134)


def test_a_checkpoint_of_format_1_still_resumes(write):
    checkpoint = write("saved.jsonl", (SAVED / "checkpoint.jsonl").read_bytes())
    table = so.sweep(SAVED / "model.toml", {"constraints.budget": [20]}, checkpoint=checkpoint, progress=False)
    assert table.revenue[0] == approx(10.8134) and checkpoint.read_bytes() == (SAVED / "checkpoint.jsonl").read_bytes()

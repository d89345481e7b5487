"""load(save(problem)) is the same problem."""

import dataclasses
import tempfile
from pathlib import Path

import examples
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import stackopt as so
from stackopt.games.network import Network

NAMES = st.recursive(
    st.one_of(
        st.integers(-(2**70), 2**70),
        st.text(max_size=4),
        st.sampled_from(
            ["7", 7, "007", " a", "a", "NA", "array", "distribution", "=1", "é", "e\u0301", 2.5, '"\\\x1b']
        ),
    ),
    lambda parts: st.tuples(parts, parts),
    max_leaves=3,
)


def assert_same(first, second):
    """Down to the last bit, in all that a method sees, and in the types of the names."""
    if sparse.issparse(first):
        assert first.shape == second.shape and (first != second).nnz == 0
    elif isinstance(first, np.ndarray):
        assert np.array_equal(first, second)
    elif isinstance(first, so.Problem):
        assert repr(first) == repr(second)
        assert (first.budget, first.min_total, first.max_rewarded) == (
            second.budget,
            second.min_total,
            second.max_rewarded,
        )
        for name in ("a", "b", "c", "q"):
            assert_same(getattr(first.game, name), getattr(second.game, name))
        assert first.leader.mu == second.leader.mu
        assert_same(first._form, second._form)
    elif dataclasses.is_dataclass(first):
        for field in dataclasses.fields(first):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    elif hasattr(first, "matrix"):
        for name in ("matrix", "left", "right", "mass"):
            assert_same(getattr(first, name), getattr(second, name))
    elif isinstance(first, tuple):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        assert first == second and isinstance(first, str) == isinstance(second, str)


def reloaded(problem, folder):
    problem.save(Path(folder, "my model.toml"))
    return so.load(Path(folder, "my model.toml"))


@st.composite
def problems(draw):
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    if draw(st.booleans()):
        labels = draw(st.lists(NAMES, min_size=1, max_size=5, unique=True) | st.just(range(3)))
        labels = (
            labels
            if draw(st.booleans())
            else [*labels, *(f"extra {i}" for i in range(draw(st.sampled_from([50, 250]))))]
        )
        ties = np.triu(random.normal(size=(len(labels),) * 2) * (random.random((len(labels),) * 2) < 0.5), 1)
        ties = ties + ties.T * draw(st.sampled_from([0, 1, 1 / 3]))
        labels = labels if isinstance(labels, range) or labels != list(range(len(labels))) else range(len(labels))
        named = labels if isinstance(labels, range) else tuple(labels)
        game = so.NetworkGame(Network(sparse.csr_array(ties), named, draw(st.booleans())), a=1, b=1)
    else:
        degrees = draw(st.sampled_from([[0.25, 0.5, 0.25], {"mean": 9, "variance": 2.5, "max": 18}]))
        joints = [np.array([[0.5, 0], [0, 0.5]]), sparse.coo_array(([1 / 3] * 3, ([0, 70, 70], [70, 0, 70])))]
        options = [{"out_degree": degrees, "in_degree": degrees}, *({"joint": joint} for joint in joints)]
        game = so.BayesianGame(0.1, **draw(st.sampled_from(options)))
    labels = list(game.labels)

    def per_user(low, high, unlimited=None):
        numbers = random.uniform(low, high, len(labels))
        numbers[random.random(len(labels)) < 0.3] = high if unlimited is None else unlimited
        forms = [numbers, numbers.tolist(), dict(zip(labels[::-1], numbers, strict=True)), numbers[0], high]
        return draw(st.sampled_from(forms + [None] * (unlimited is not None)))

    def constraint(index):
        chosen = [labels[user] for user in random.permutation(len(labels))[: draw(st.sampled_from([1, 2, 300]))]]
        terms = draw(st.sampled_from([{"users": chosen, "rewards": 1}, {"participation": dict.fromkeys(chosen, 0.1)}]))
        name = draw(st.none() | st.text(max_size=3).map(lambda text: f"{index}{text}"))
        return so.Constraint(**terms, at_most=1 / 3, over=draw(st.sampled_from(["sum", "each", "spread"])), name=name)

    users = {name: per_user(1, 2) for name in "abcq"}
    scheme, names = (
        draw(st.sampled_from(["discriminatory", "uniform", "groups"])),
        draw(st.lists(NAMES, min_size=1, max_size=3)),
    )
    return so.Problem(
        game.replace(**users, x_max=per_user(1, 2, np.inf), nonnegative=draw(st.booleans())),
        so.Leader(draw(st.sampled_from([0, 0.1])), per_user(-1, 1), per_user(0, 1), *random.integers(2, size=2) / 3),
        scheme,
        [names[user % len(names)] for user in range(len(labels))] if scheme == "groups" else None,
        budget=draw(st.none() | st.floats(-1e30, 1e30)),
        r_min=per_user(-2, -1, -np.inf),
        r_max=per_user(1, 2, np.inf),
        min_total=draw(st.none() | st.floats(0, 5)),
        max_rewarded=draw(st.none() | st.integers(0, 2)),
        constraints=[constraint(index) for index in range(draw(st.integers(0, 2)))],
        budget_on=draw(st.sampled_from(["payment", "rewards", "squared_rewards"])),
    )


@settings(max_examples=150)
@given(problems())
def test_a_saved_problem_loads_as_itself(problem):
    with tempfile.TemporaryDirectory() as folder:
        again = reloaded(problem, folder)
    assert_same(problem, again)
    assert [rule.users for rule in again.constraints] == [rule.users for rule in problem.constraints]


@pytest.mark.parametrize(
    "path", sorted({*examples.MODELS.glob("*.toml")} - {examples.MODELS / "market.toml"}), ids=lambda path: path.stem
)
def test_each_example_model_survives(path, tmp_path):
    assert_same(problem := so.load(path), reloaded(problem, tmp_path))


def test_a_small_problem_is_one_file_that_a_person_can_read(tmp_path):
    game = so.NetworkGame(pd.DataFrame([[0, 0.5], [0, 0]], ["ana", "bo"], ["ana", "bo"]), a={"ana": 1, "bo": 2.5}, b=1)
    so.Problem(game, so.Leader(1, 4, 0.5), budget=3).save(tmp_path / "m.toml")
    assert [path.name for path in tmp_path.iterdir()] == ["m.toml"]
    text = (tmp_path / "m.toml").read_text()
    assert (
        'labels = ["ana", "bo"]\nmatrix = [\n    [0, 0.5],\n    [0, 0],\n]' in text
        and "a = { ana = 1, bo = 2.5 }" in text
    )


def large():
    return so.Problem(examples.game(users=3000), examples.LEADER, budget=50)


def test_a_large_model_works_with_overrides_and_sweeps(tmp_path):
    large().save(tmp_path / "m.toml")
    assert (tmp_path / "m.toml").stat().st_size < 1000
    expected = [large().replace(budget=budget).solve().revenue for budget in (10, 20)]
    assert so.load(tmp_path / "m.toml", {"constraints.budget": 10}).solve().revenue == expected[0]
    swept = so.sweep(tmp_path / "m.toml", {"constraints.budget": [10, 20]}, workers=1, progress=False)
    assert swept.revenue.tolist() == pytest.approx(expected)


def test_a_failed_save_leaves_the_older_model_whole(tmp_path, monkeypatch):
    large().save(tmp_path / "m.toml")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    odd = so.Problem(so.NetworkGame(nx.path_graph([frozenset("a"), "b"]), a=1, b=1), examples.LEADER)
    with pytest.raises(so.InputError, match="frozenset.*cannot be saved"):
        odd.save(tmp_path / "m.toml")

    def full_disk(path, data):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full_disk)
    for problem in (large(), large().replace(r_min=np.zeros(3000))):
        with pytest.raises(so.InputError, match="No space left"):
            problem.save(tmp_path / "m.toml")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_missing_damaged_or_foreign_archive_is_named(tmp_path):
    large().save(tmp_path / "m.toml")
    (archive,) = tmp_path.glob("*.npz")
    whole, arrays = archive.read_bytes(), dict(np.load(archive))
    arrays["network.matrix.indices"] += 10**6
    faults = (
        lambda: archive.write_bytes(whole[:5000] + b"\xff" * 8 + whole[5008:]),
        lambda: np.savez(archive, **arrays),
        lambda: np.savez(archive, other=[1]),
        lambda: archive.write_text("a,b"),
        archive.unlink,
    )
    for spoil in faults:
        spoil()
        with pytest.raises(so.InputError, match=archive.name):
            so.load(tmp_path / "m.toml")


@pytest.mark.parametrize(("name", "words"), [("m.json", "must end in .toml"), ("no/m.toml", "folder exists")])
def test_a_bad_destination_is_refused(name, words, tmp_path):
    with pytest.raises(so.InputError, match=words):
        large().save(tmp_path / name)


@pytest.mark.parametrize(
    ("labels", "words"), [('["a"]', "one label for each"), ('["a", "a"]', "two users"), ("3", "a list")]
)
def test_labels_must_fit_the_matrix(labels, words, write):
    text = f"[network]\nlabels = {labels}\nmatrix = [[0, 1], [1, 0]]\n[users]\na = 1\nb = 1\n[leader]\nmu = 1\ns = 1"
    with pytest.raises(so.InputError, match=words):
        so.load(write("m.toml", text))

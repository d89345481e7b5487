"""From a researcher's data to the tables and the figures of a paper."""

import contextlib
import io
import re
import sys
import threading
import types
import warnings

import examples
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from examples import LEADER, MODELS, seeds
from hypothesis import given
from matplotlib.figure import Figure
from pytest import approx

import stackopt as so
from stackopt import progress

TIES = pd.DataFrame({"source": ["a", "b", "b"], "target": ["b", "c", "d"], "weight": [0.5, 1, 2]})


def reading(source, **options):
    with warnings.catch_warnings(action="ignore"):
        try:
            network = so.read_network(source, **options)
        except so.InputError as error:
            return str(error).split(": ", 1)[1]
    return list(network.labels), network.matrix.toarray().tolist(), network.directed, len(network.notices)


@pytest.mark.parametrize(
    "frame, options",
    [
        (TIES, {}),
        (TIES, {"directed": True, "reverse": True, "weight": False}),
        (TIES[["weight", "target", "source"]].astype({"source": "category", "target": "string"}), {"directed": True}),
        (TIES.set_index(["source", "target"]), {}),
        (TIES.assign(village=[1, 1, 2]), {"where": {"village": 1}}),
        (TIES.assign(target=["b", None, "d"]), {}),
        (TIES.assign(target=["b", None, "d"]), {"missing": "drop"}),
        (TIES.assign(weight=[1, np.nan, 2]), {}),
        (TIES.assign(source=["a", "b", "c"], target=["b", "a", "a"]), {}),
        (TIES.assign(source="a", target="b"), {}),
        (TIES.assign(source=pd.array([2**60 + 1, 2, None], "Int64"), target=[2, 3, 4]), {"missing": "drop"}),
        (TIES.assign(source=[1.0, 2.0, 3.0], target=[2, 3, 3]), {}),
        (TIES, {"weight": "calls"}),
        (TIES.iloc[:0], {}),
        (pd.DataFrame([[0, 1, 0], [2, 0, 0], [0, 3, 0]], list("xyz"), list("xyz")), {}),
        (pd.DataFrame({"user": range(9), "age": np.arange(9) * 3 + 20}), {}),
    ],
)
def test_a_frame_is_read_as_its_file_would_be(frame, options, tmp_path):
    frame.to_parquet(tmp_path / "ties.parquet")
    before = frame.copy()
    assert reading(frame, **options) == reading(tmp_path / "ties.parquet", **options)
    assert frame.equals(before)


def test_an_index_that_only_numbers_the_rows_is_no_column():
    assert reading(TIES.iloc[[2, 0]])[0] == ["b", "d", "a"]
    assert reading(pd.DataFrame([[0, 1], [2, 0]]))[:3] == ([0, 1], [[0, 1], [2, 0]], True)
    assert "lists or tuples" in reading(TIES.assign(source=[("a", 1)] * 3))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("weight", [None, False, "calls"])
def test_both_kinds_of_graph_give_the_same_game(kind, weight):
    edges = [("u", "v", 2, 5), ("v", "w", 3, 7), *[("u", "v", 1, 1)] * (kind is nx.MultiDiGraph)]
    graph = kind((u, v, {"weight": own, "calls": calls}) for u, v, own, calls in edges)
    other = igraph.Graph.TupleList(edges, directed=graph.is_directed(), edge_attrs=["weight", "calls"])
    first, second = (so.NetworkGame(one, a=1, b=9, weight=weight) for one in (graph, other))
    expected = {None: 2, "calls": 5}.get(weight, 0) + (kind is nx.MultiDiGraph or weight is False)
    assert first.labels == second.labels and (first.G != second.G).nnz == 0
    assert (first.G[0, 1], first.G[1, 0]) == (expected, expected * (kind is nx.Graph))


def test_weights_that_are_missing_are_refused_and_a_radius_acts_once():
    graph = nx.Graph([("u", "v", {"calls": 1}), ("v", "w", {})])
    for source in (graph, igraph.Graph.from_networkx(graph, vertex_attr_hashable="name")):
        for weight, words in (("call", "Did you mean 'calls'"), ("calls", "between 'v' and 'w' has no")):
            with pytest.raises(so.InputError, match=words):
                so.NetworkGame(source, a=1, b=1, weight=weight)
    with pytest.raises(so.InputError, match="no graph"):
        so.NetworkGame([[0]], a=1, b=1, weight="calls")
    game = so.NetworkGame(graph, a=1, b=1, q=1, spectral_radius=0.6)
    assert (game.spectral_radius, game.replace(b=3).spectral_radius) == approx((0.6, 0.3))
    assert game.replace(spectral_radius=0.9).spectral_radius == approx(0.9)
    assert game.replace(G=nx.Graph([("u", "v", {"calls": 1}), ("v", "w", {"calls": 4})]), weight="calls").G[1, 2] == 4


@given(seeds)
def test_a_calibrated_game_gives_back_the_data_at_the_stated_margins(seed):
    game = examples.game(seed, directed=True, signed=True, x_max=[0, 0.5, 1, np.inf, np.inf, 2], congestion=0.02)
    x = game.equilibrium(rewards := np.random.default_rng(seed).uniform(0, 3, 6))
    fitted = so.calibrate(game.replace(a=0), x, rewards, idle_margin=0.7)
    is_inside, is_idle = (x > 0) & (x < game.x_max), (x == 0) & (game.x_max > 0)
    assert fitted.equilibrium(rewards) == approx(x, abs=1e-9) and fitted.a[is_inside] == approx(game.a[is_inside])
    assert fitted.equilibrium(rewards + 0.69 * is_idle) == approx(x, abs=1e-9)
    assert not is_idle.any() or fitted.equilibrium(rewards + 0.71 * is_idle)[is_idle].max() > 0


def test_calibration_under_private_values_needs_no_margin_and_never_guesses():
    game = examples.game(1, a_sd=1.5, x_max=2)
    assert so.calibrate(game.replace(a=0), game.equilibrium(1), rewards=1).a == approx(game.a)
    pair = examples.pair().game.replace(x_max=2)
    for subject, x, options, words in (
        (pair, [1, 0], {}, "only bound the keenness of user 1"),
        (pair, [2, 0], {"idle_margin": {1: 0.5}}, "only bound the keenness of user 0"),
        (pair, [1, 0], {"idle_margin": -1}, "idle_margin is negative"),
        (pair, [1, -1], {}, "negative for user 1"),
        (pair, [3, 1], {}, "over x_max for user 0"),
        (pair.replace(a_sd=1), [1, 0], {"idle_margin": 1}, "it is a mean"),
    ):
        with pytest.raises(so.InputError, match=words):
            so.calibrate(subject, x, **options)


def test_a_sweep_of_a_problem_takes_the_same_keys_and_resumes(tmp_path):
    problem = so.Problem(examples.game(0, 250), LEADER, r_min=0)
    grid = {"constraints.budget": [5, 15], "network.scale": [0.5], "users.c": [5]}
    options = {"checkpoint": tmp_path / "points.jsonl", "progress": False}
    table = so.sweep(problem, grid, workers=2, **options)
    changed = problem.replace(budget=15, game=problem.game.replace(G=problem.game.G / 2, c=5))
    assert table.revenue[1] == approx(changed.solve().revenue)
    saved = options["checkpoint"].read_bytes()
    assert so.sweep(problem, grid, **options).equals(table) and options["checkpoint"].read_bytes() == saved
    with pytest.raises(so.InputError, match="different"):
        so.sweep(problem.replace(game=problem.game.replace(a=problem.game.a + 1)), grid, **options)


def test_compare_takes_functions():
    comparison = so.compare(examples.pair(), ["native"], {"formula": lambda problem: problem.game.a, "flat": 1})
    assert comparison["formula"].revenue == comparison["flat"].revenue == approx(32 / 3)


class Screen(io.StringIO):
    """A stream that says when a line has been drawn on it."""

    def __init__(self, is_a_terminal):
        super().__init__()
        self.isatty, self.is_drawn = lambda: is_a_terminal, threading.Event()

    def write(self, text):
        if "comparing" in text:
            self.is_drawn.set()
        return super().write(text)


@pytest.mark.parametrize("place", ["terminal", "notebook", "pipe"])
def test_long_work_shows_one_line_where_it_is_watched(place, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 1e-3)
    shell = types.SimpleNamespace(**{"kernel": None} if place == "notebook" else {})
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    screen = Screen(place == "terminal")

    def slow(problem):
        is_drawing = any(thread.name == "stackopt progress" for thread in threading.enumerate())
        assert is_drawing == (place != "pipe") and (not is_drawing or screen.is_drawn.wait())
        return problem.solve()

    with contextlib.redirect_stderr(screen):
        so.compare(examples.pair(), ["native"], {"slow": slow})
    assert bool(screen.getvalue()) == (place != "pipe") and "solving" not in screen.getvalue()


def test_labels_stay_text_in_latex(cli):
    labels = ["\\input{x} & 5% $#_~^", "[1]*", "a--b <c>|", "new\nline"]
    text = so.to_latex(pd.DataFrame({"x_1": [1234567.8, np.nan, -np.inf, 2e-9]}, pd.Index(labels, name="user")))
    assert text.splitlines()[2:8] == [
        r"user & x\_1 \\",
        r"\midrule",
        r"\textbackslash{}input\{x\} \& 5\% \$\#\_\textasciitilde{}\textasciicircum{} & $1234568$ \\",
        r"{[}1]{*} & -- \\",
        r"a-{}-b \textless{}c\textgreater{}\textbar{} & $-\infty$ \\",
        r"new\textbackslash{}nline & $2 \times 10^{-9}$ \\",
    ]
    assert cli("solve", MODELS / "karate.toml", "--out", "result.tex")[0] == 0
    with open("result.tex") as file:
        assert file.read() == so.to_latex(so.load(MODELS / "karate.toml").solve())


def test_saved_figures_have_no_type_3_fonts(cli, tmp_path):
    assert cli("solve", MODELS / "karate.toml", "--plot", "network.pdf")[0] == 0
    page = Figure()
    page.subplots().set_xlabel(r"budget $\mu$")
    so.plots.save(page.axes[0], "own.pdf")
    page.savefig("plain.pdf")
    has_type_3 = [b"/Type3" in (tmp_path / f"{name}.pdf").read_bytes() for name in ("network", "own", "plain")]
    assert has_type_3 == [False, False, True]


def test_the_lines_of_a_sweep_differ_without_colour():
    table = pd.DataFrame({"x": [0, 1] * 5, "revenue": range(10), "by": np.repeat(range(5), 2)})
    lines = so.plots.sweep(table, "x", by="by", ax=Figure().subplots()).lines
    assert len({(line.get_linestyle(), line.get_marker()) for line in lines}) == 5


def test_every_example_is_listed_and_written_with_its_data(cli, tmp_path):
    names = [line.split()[0] for line in cli("init", "--list")[1].splitlines()]
    assert {"karate", "budget", "market"} < set(names) and cli("init", "--example")[1] == cli("init", "--list")[1]
    for name in names:
        (folder := tmp_path / name).mkdir()
        assert cli("init", "--example", name, folder)[0] == 0
        for file in folder.iterdir():
            assert all((folder / other).exists() for other in re.findall(r'"([^" ]+\.(?:csv|toml))"', file.read_text()))
    assert (
        cli("init", "--example", "karate")[0]
        == cli("init", "--example", "budget")[0]
        == cli("solve", "karate.toml")[0]
        == 0
    )
    (tmp_path / "karate-ties.csv").write_text("mine")
    assert cli("init", "--example", "market")[0] == 2 and not (tmp_path / "market.toml").exists()
    assert "Did you mean 'karate'" in cli("init", "--example", "karat")[2]

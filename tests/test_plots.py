import io

import examples
import networkx as nx
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import stackopt as so
from stackopt.studies.paper import setups


@pytest.fixture
def ax():
    ax = Figure().subplots()
    yield ax
    ax.figure.savefig(io.BytesIO())


def test_frontier_with_baselines(ax):
    table = so.frontier(examples.problem(), points=5)
    assert so.plots.frontier(table, so.baselines(examples.problem(), table.budget), ax=ax) is ax
    assert ax.lines[0].get_ydata() == approx(table.revenue.to_numpy())
    assert [line.get_label() for line in ax.lines[:5]] == ["optimum", "no rewards", "uniform", "degree", "katz"]


def test_a_small_network_is_drawn_with_literal_labels(ax):
    problem = so.Problem(so.NetworkGame(nx.path_graph([r"$\bad{$", "b", "c"]), a=5, b=2), examples.LEADER)
    solution = problem.solve()
    assert so.plots.network(problem, solution, ax) is ax and len(ax.texts) == 3
    assert ax.collections[1].get_array().data == approx(solution.rewards)


@pytest.mark.parametrize("problem", [so.Problem(examples.game(users=400), examples.LEADER), setups.bayesian()])
def test_a_large_network_is_a_scatter(problem, ax):
    so.plots.network(problem, problem.solve(), ax)
    assert "centrality" in ax.get_xlabel()
    assert sum(len(dots.get_offsets()) for dots in ax.collections) == len(problem.game.labels)


def test_sweep_band_is_a_student_interval(ax):
    table = pd.DataFrame({"x": [1, 1, 1, 2, 2, 2], "revenue": [1.0, 2, 3, 5, 5, 5], "kind": "_a"})
    so.plots.sweep(table, "x", by="kind", ax=ax)
    assert ax.lines[0].get_ydata() == approx([2, 5])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == approx(2 - 4.302653 / 3**0.5)
    with pytest.raises(so.InputError, match="Did you mean 'revenue'"):
        so.plots.sweep(table, "x", "revenu", ax=ax)

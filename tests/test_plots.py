import io

import examples
import networkx as nx
import numpy as np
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


def test_a_large_network_is_a_scatter(ax):
    problem = so.Problem(examples.game(users=400), examples.LEADER)
    so.plots.network(problem, problem.solve(), ax)
    assert "centrality" in ax.get_xlabel()
    assert sum(len(dots.get_offsets()) for dots in ax.collections) == len(problem.game.labels)


def test_directed_ties_are_arrows_and_sizes_have_a_legend(ax):
    problem = so.Problem(so.NetworkGame([[0, 1, 0], [0, 0, -0.2], [0, 0, 0]], a=5, b=2), examples.LEADER)
    so.plots.network(problem, problem.solve(), ax)
    places = ax.collections[1].get_offsets().data
    assert np.array([arrow._posA_posB for arrow in ax.patches]) == approx(places[[[0, 1], [1, 2]]])
    words = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    assert "participation" in words and "listens to" in words and "negative tie" in words


def test_a_bayesian_solution_is_drawn_on_its_grid(ax):
    problem = setups.bayesian()
    solution = problem.solve()
    so.plots.network(problem, solution, ax)
    assert "k" in ax.get_xlabel().split() and "l" in ax.get_ylabel().split()
    assert ax.collections[0].get_array()[problem.game.l, problem.game.k].data == approx(solution.rewards)
    scattered = so.Problem(so.BayesianGame.from_network(nx.star_graph(9), gamma=0.01), examples.LEADER)
    dots = so.plots.network(scattered, scattered.solve(), Figure().subplots()).collections[0]
    assert dots.get_offsets().tolist() == [[1, 1], [9, 9]]


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_legends_lie_outside_the_axes_and_on_the_page(layout):
    problem = examples.problem()
    table = so.frontier(problem, points=4)
    for draw in (
        lambda ax: so.plots.frontier(table, so.baselines(problem, table.budget), ax=ax),
        lambda ax: so.plots.network(problem, problem.solve(), ax),
        lambda ax: so.plots.sweep(table, "budget", by="status", ax=ax),
    ):
        ax = draw(Figure(layout=layout).subplots())
        ax.figure.draw_without_rendering()
        box = ax.get_legend().get_window_extent()
        assert 0 <= box.y0 < box.y1 <= ax.get_window_extent().y0 and 0 <= box.x0 < box.x1 <= ax.figure.bbox.x1


def test_sweep_band_is_a_student_interval(ax):
    table = pd.DataFrame({"x": [1, 1, 1, 2, 2, 2], "revenue": [1.0, 2, 3, 5, 5, 5], "kind": "_a"})
    so.plots.sweep(table, "x", by="kind", ax=ax)
    assert ax.lines[0].get_ydata() == approx([2, 5])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == approx(2 - 4.302653 / 3**0.5)
    with pytest.raises(so.InputError, match="Did you mean 'revenue'"):
        so.plots.sweep(table, "x", "revenu", ax=ax)


def test_marginal_values_on_the_network(ax):
    values = so.marginal_values(examples.ring())
    assert so.plots.marginal_values(values, "b", best_ties=1, ax=ax) is ax and len(ax.lines) == 1
    assert ax.collections[1].get_array().data == approx(values.users.b.to_numpy())
    with pytest.raises(so.InputError, match="parameter"):
        so.plots.marginal_values(values, "z")


@pytest.mark.parametrize("game", [examples.game(users=400), so.BayesianGame(0.1, [0.5, 0.5], [0.5, 0.5])])
def test_marginal_values_of_many_users_or_of_types(game, ax):
    so.plots.marginal_values(so.marginal_values(so.Problem(game, examples.LEADER)), ax=ax)
    assert len(ax.collections[0].get_offsets()) == len(game.labels)

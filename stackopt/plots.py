"""Matplotlib plots of results. Each takes axes to draw on, or makes its own, and returns them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import sparse, stats

from stackopt.core.solution import Solution
from stackopt.errors import InputError, unknown
from stackopt.games import centrality
from stackopt.games.network_game import NetworkGame
from stackopt.problem import Problem
from stackopt.text import figure, printable

__all__ = ["frontier", "network", "sweep"]

_LARGEST_DRAWN = 300
_LARGEST_LABELLED = 50
_BASELINE_STYLES = ("--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def frontier(table: pd.DataFrame, baselines: pd.DataFrame | None = None, y: str = "revenue", ax: Any = None) -> Axes:
    """A column of `stackopt.frontier` against the budget, beside `stackopt.baselines` at the same budgets."""
    _require(table, "budget", "status", y)
    ax, table = _axes(ax), table.sort_values("budget")
    ax.plot(table.budget, table[y], "o-", color="C0", markersize=3.5, label="optimum", zorder=3)
    if len(unproved := table[(table.status != "optimal") & table[y].notna()]):
        ax.plot(unproved.budget, unproved[y], "o", color="C0", markerfacecolor="white", label="not proved", zorder=4)
    groups = () if baselines is None or y not in baselines else baselines.groupby("baseline", sort=False)
    for index, (name, rows) in enumerate(groups):
        if rows[y].notna().any():
            rows, style = rows.sort_values("budget"), _BASELINE_STYLES[index % len(_BASELINE_STYLES)]
            ax.plot(rows.budget, rows[y], linestyle=style, color=f"C{index + 1}", label=_literal(name))
    enough = table.attrs.get("saturation_budget")
    if enough is not None and table.budget.min() <= enough <= table.budget.max():
        ax.axvline(enough, color="0.6", linewidth=1, label=f"more buys nothing ({enough:.4g})")
    ax.set(xlabel="budget", ylabel=_title(y))
    ax.legend()
    return ax


def network(problem: Problem, solution: Solution, ax: Any = None) -> Axes:
    """The network with colour for reward and area for participation. Past 300 users, reward against centrality."""
    game = problem.game
    if len(solution.labels) != len(game.labels):
        raise InputError("The solution is not from this problem. Pass the problem that was solved.")
    ax, x = _axes(ax), abs(solution.participation)
    active = x > 1e-9 * problem._form.units.x
    if not isinstance(game, NetworkGame) or x.size > _LARGEST_DRAWN:
        return _scatter(problem, solution, active, ax)
    places = _draw_ties(game, ax)
    full = min(700, 16_000 / x.size)
    areas = full * (0.2 + 0.8 * x / (x.max() or 1))
    dots = ax.scatter(*places[active].T, s=areas[active], c=solution.rewards[active], cmap="YlGnBu", edgecolors="0.2")
    dots.set_linewidth(0.6)
    if not active.all():
        ax.scatter(*places[~active].T, s=0.2 * full, c="white", marker="s", edgecolors="0.4", label="idle")
        ax.legend(loc="best")
    if x.size <= _LARGEST_LABELLED:
        for label, place, area in zip(game.labels, places, areas, strict=True):
            offset = {"xytext": (0, area**0.5 / 2 + 1), "textcoords": "offset points"}
            ax.annotate(_literal(label), place, ha="center", va="bottom", fontsize=7, **offset)
    ax.figure.colorbar(dots, ax=ax, label="reward", shrink=0.8)
    ax.set_title("Area grows with participation", fontsize="medium")
    ax.set_axis_off()
    return ax


def sweep(table: pd.DataFrame, x: str, y: str = "revenue", by: str | list[str] | None = None, ax: Any = None) -> Axes:
    """The mean of `y` against `x`, with its 95% confidence band over the draws, and a line for each value of `by`."""
    keys = [by] if isinstance(by, str) else list(by or ())
    _require(table, x, y, *keys)
    ax, lines = _axes(ax), []
    if not pd.api.types.is_numeric_dtype(table[x]):
        table = table.assign(**{x: table[x].map(_literal)})
    groups = table.groupby([table[key].map(figure) for key in keys], sort=False) if keys else [((), table)]
    for names, rows in groups:
        label = ", ".join(f"{key} = {name}" for key, name in zip(keys, names, strict=True))
        lines.append(band(ax, rows, x, y, label=_literal(label)))
    ax.set(xlabel=_literal(x), ylabel=_title(y))
    if keys:
        ax.legend(lines, [line.get_label() for line in lines])
    return ax


def band(ax: Axes, rows: pd.DataFrame, x: str, y: str, **style: Any) -> Any:
    """A line through the means, in a Student band where there are several draws."""
    summary = rows.groupby(x, sort=pd.api.types.is_numeric_dtype(rows[x]))[y].agg(["mean", "sem", "count"])
    (line,) = ax.plot(summary.index, summary["mean"], **{"marker": "o", "markersize": 3.5, **style})
    if (summary["count"] > 1).any():
        half = summary["sem"] * stats.t.ppf(0.975, np.maximum(summary["count"] - 1, 1))
        low, high = summary["mean"] - half, summary["mean"] + half
        ax.fill_between(summary.index, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
    return line


def _draw_ties(game: NetworkGame, ax: Axes) -> np.ndarray:
    import networkx as nx
    from matplotlib.collections import LineCollection

    either_way = abs(game.G) + abs(game.G.T)
    graph = nx.from_scipy_sparse_array(either_way)
    layout = nx.kamada_kawai_layout(graph, weight=None) if nx.is_connected(graph) else nx.spring_layout(graph, seed=0)
    places = np.array([layout[user] for user in range(len(graph))])
    ends = np.column_stack(sparse.triu(either_way).nonzero())
    ax.add_collection(LineCollection(list(places[ends]), colors="0.75", linewidths=0.6, zorder=0))
    return places


def _scatter(problem: Problem, solution: Solution, active: np.ndarray, ax: Axes) -> Axes:
    scores = centrality.katz_bonacich(problem._form.users)
    style: dict[str, Any] = {"s": max(2, min(14, 20_000 / active.size)), "linewidths": 0, "rasterized": True}
    if not active.all():
        ax.scatter(scores[~active], solution.rewards[~active], color="0.7", label="idle", **style)
        ax.legend(loc="lower right", markerscale=3)
    dots = ax.scatter(scores[active], solution.rewards[active], c=solution.participation[active], **style)
    ax.figure.colorbar(dots, ax=ax, label="participation")
    is_wide = scores.min() > 0 and scores.max() > 20 * scores.min()
    ax.set(xlabel="Katz-Bonacich centrality", ylabel="reward", xscale="log" if is_wide else "linear")
    return ax


def _axes(ax: Any) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _require(table: pd.DataFrame, *columns: str) -> None:
    for column in columns:
        if column not in table:
            raise unknown("column", column, map(str, table.columns))


def _literal(label: Any) -> str:
    """Text that Matplotlib shows as it is, and never reads as mathematics."""
    return printable(str(label)).replace("$", r"\$")


def _title(column: str) -> str:
    return _literal(column.replace("_", " "))

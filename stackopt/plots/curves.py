"""Curves from the tables of `frontier` and `sweep`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from stackopt.errors import unknown
from stackopt.plots.parts import axes, legend_below, line_style, literal
from stackopt.text import figure

_BASELINE_STYLES = ("--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def frontier(table: pd.DataFrame, baselines: pd.DataFrame | None = None, y: str = "revenue", ax: Any = None) -> Axes:
    """A column of `stackopt.frontier` against the budget, beside `stackopt.baselines` at the same budgets."""
    _require(table, "budget", "status", y)
    ax, table = axes(ax), table.sort_values("budget")
    ax.plot(table.budget, table[y], "o-", color="C0", markersize=3.5, label="optimum", zorder=3)
    if len(unproved := table[(table.status != "optimal") & table[y].notna()]):
        ax.plot(unproved.budget, unproved[y], "o", color="C0", markerfacecolor="white", label="not proved", zorder=4)
    groups = () if baselines is None or y not in baselines else baselines.groupby("baseline", sort=False)
    for index, (name, rows) in enumerate(groups):
        if rows[y].notna().any():
            rows, style = rows.sort_values("budget"), _BASELINE_STYLES[index % len(_BASELINE_STYLES)]
            ax.plot(rows.budget, rows[y], linestyle=style, color=f"C{index + 1}", label=literal(name))
    enough = table.attrs.get("saturation_budget")
    if enough is not None and table.budget.min() <= enough <= table.budget.max():
        ax.axvline(enough, color="0.6", linewidth=1, label=f"enough ({enough:.4g})")
    ax.set(xlabel="budget", ylabel=_title(y))
    legend_below(ax, ax.get_legend_handles_labels()[0])
    return ax


def sweep(table: pd.DataFrame, x: str, y: str = "revenue", by: str | list[str] | None = None, ax: Any = None) -> Axes:
    """The mean of `y` against `x`, with its 95% confidence band over the draws, and a line for each value of `by`."""
    keys = [by] if isinstance(by, str) else list(by or ())
    _require(table, x, y, *keys)
    ax, lines = axes(ax), []
    if not pd.api.types.is_numeric_dtype(table[x]):
        table = table.assign(**{x: table[x].map(literal)})
    groups = table.groupby([table[key].map(figure) for key in keys], sort=False) if keys else [((), table)]
    for index, (names, rows) in enumerate(groups):
        label = ", ".join(f"{key} = {name}" for key, name in zip(keys, names, strict=True))
        lines.append(band(ax, rows, x, y, label=literal(label), **line_style(index)))
    ax.set(xlabel=literal(x), ylabel=_title(y))
    if keys:
        legend_below(ax, lines)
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


def _require(table: pd.DataFrame, *columns: str) -> None:
    for column in columns:
        if column not in table:
            raise unknown("column", column, map(str, table.columns))


def _title(column: str) -> str:
    return literal(column.replace("_", " "))

"""The paper's six figures, drawn from their data."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from stackopt.plots.curves import band
from stackopt.plots.parts import line_style
from stackopt.studies.paper.experiments import SCHEMES

_TITLES = {
    "users": "number of users",
    "mean_tie": "mean tie strength",
    "mean": "mean degree",
    "variance": "variance of the degrees",
    "total_utility": "total utility",
    "total_reward": "total offered reward",
    "mean_reward": "mean reward",
    "mu": r"$\mu$",
    "c": "$c$",
}
_MARKERS = dict(zip(SCHEMES, "os", strict=True))


def draw(name: str, data: pd.DataFrame) -> Figure:
    return _FIGURES[name](data)


def _page(rows: int, columns: int) -> tuple[Figure, Any]:
    page = Figure((3.4 * columns, 2.7 * rows + 0.6), layout="constrained")
    return page, page.subplots(rows, columns)


def _finish(page: Figure, columns: int) -> Figure:
    page.legend(*page.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False)
    return page


def _random_networks(x: str, data: pd.DataFrame) -> Figure:
    """The formula promises more than any rewards can earn, because it counts on negative participation."""
    page, axes = _page(1, 3)
    page.set_figheight(4)
    for ax, y in zip(axes, ("total_utility", "revenue", "total_reward"), strict=True):
        for index, scheme in enumerate(SCHEMES):
            best, formula = (data[(data.scheme == scheme) & (data.model == model)] for model in ("optimum", "formula"))
            style: dict[str, Any] = {"color": f"C{index}", "marker": _MARKERS[scheme]}
            band(ax, best, x, y, label=f"{scheme}: true optimum", **style)
            style |= {"markerfacecolor": "none", "markersize": 5.5, "linestyle": "--"}
            real = f"real_{y}" if f"real_{y}" in data else y
            band(ax, formula, x, real, label=f"{scheme}: what the formula's rewards really bring", **style)
            if real != y:
                promised = formula.groupby(x)[y].mean()
                ax.plot(
                    promised, ":", color=f"C{index}", marker="x+"[index], label=f"{scheme}: what the formula promises"
                )
        ax.set(xlabel=_TITLES[x], ylabel=_TITLES.get(y, y))
    dropped = (data.model == "ill posed").sum()
    note = f"Means of {data.draw.nunique()} random networks at each point, with 95% confidence bands"
    page.suptitle(note + f" ({dropped} ill-posed left out)" * bool(dropped), fontsize="medium")
    return _finish(page, 2)


def _chain(data: pd.DataFrame) -> Figure:
    page, axes = _page(1, 2)
    for ax, y in zip(axes, ("reward", "participation"), strict=True):
        for scheme, rows in data.groupby("scheme"):
            style = "o-" if scheme == "discriminatory" else "--"
            ax.plot(rows.user, rows[y] / data[y].max(), style, markersize=3, label=scheme)
        ax.axvline(27, color="0.6", linewidth=0.8, label="user 27")
        ax.set(xlabel="user", ylabel=f"{y} / largest")
        ax.ticklabel_format(useOffset=False)
    return _finish(page, 3)


def _reward_by_degree(data: pd.DataFrame) -> Figure:
    page = Figure((5, 4), layout="constrained")
    ax, grid = page.subplots(), data.pivot(index="in_degree", columns="out_degree", values="reward")
    filled = ax.contourf(grid.columns, grid.index, grid, levels=12, cmap="YlGnBu", alpha=0.75)
    ax.clabel(ax.contour(filled, levels=list(filled.levels)[4:-1:2], colors="0.15", linewidths=0.6), fontsize=8)
    ax.set(xlabel="out-degree $k$ (listens to)", ylabel="in-degree $l$ (is heard by)")
    page.colorbar(filled, label="optimal reward")
    return page


def _bayesian(x: str, family: str, data: pd.DataFrame) -> Figure:
    """The schemes' curves nearly coincide, so a second row shows their difference."""
    page, axes = _page(2, 3)
    for (upper, lower), y in zip(axes.T, ("mean_reward", "total_utility", "revenue"), strict=True):
        for index, (level, rows) in enumerate(data.groupby(family)):
            curves, color = rows.pivot(index=x, columns="scheme", values=y), f"C{index}"
            name = f"{_TITLES[family]} = {level}"
            marker = line_style(index)["marker"]
            upper.plot(
                curves.discriminatory, "-", marker=marker, color=color, markersize=3.5, label=f"{name}, discriminatory"
            )
            upper.plot(
                curves.uniform, "--", marker=marker, color=color, markerfacecolor="none", label=f"{name}, uniform"
            )
            lower.plot(curves.discriminatory - curves.uniform, "-", marker=marker, color=color, markersize=3.5)
        upper.set(xlabel=_TITLES[x], ylabel=_TITLES.get(y, y))
        lower.set(xlabel=_TITLES[x], ylabel=f"{_TITLES.get(y, y)}:\ndiscriminatory − uniform")
        upper.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    return _finish(page, 3)


_FIGURES: dict[str, Any] = {
    "users": partial(_random_networks, "users"),
    "tie_strength": partial(_random_networks, "mean_tie"),
    "chain": _chain,
    "reward_by_degree": _reward_by_degree,
    "mean_degree": partial(_bayesian, "mean", "mu"),
    "degree_variance": partial(_bayesian, "variance", "c"),
}

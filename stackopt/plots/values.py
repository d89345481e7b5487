"""Marginal values on the network."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from stackopt.errors import InputError, NotApplicableError, unknown
from stackopt.games import centrality
from stackopt.games.bayesian import BayesianGame
from stackopt.games.labels import locate
from stackopt.games.network_game import NetworkGame
from stackopt.plots.parts import axes, legend_below
from stackopt.plots.users import LARGEST_DRAWN, draw_ties, layout, room, write_labels
from stackopt.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

_NEW_TIE: dict[str, Any] = {"color": "darkred", "linestyle": ":", "linewidth": 1.5}


class Values(Protocol):
    """The result of `stackopt.marginal_values`."""

    @property
    def problem(self) -> Problem: ...
    @property
    def users(self) -> "pd.DataFrame": ...
    def best_ties(self, count: int) -> "pd.DataFrame": ...


def marginal_values(values: Values, parameter: str = "a", best_ties: int = 3, ax: Any = None) -> Axes:
    """The network, with colour for what a unit of each user's `parameter` earns, and the best absent ties dotted.

    Past 300 users it shows that value against centrality, and for a Bayesian game the value of each type (k, l).
    """
    if not hasattr(values, "best_ties"):
        raise InputError("Pass the result of stackopt.marginal_values(problem).")
    if parameter not in values.users:
        raise unknown("parameter", parameter, list(values.users))
    game, worth, ax = values.problem.game, values.users[parameter].to_numpy(), axes(ax)
    title, most = f"marginal value of {parameter}", np.nanmax(abs(worth), initial=0.0)
    style: dict[str, Any] = {"c": worth, "edgecolors": "0.2", "linewidths": 0.6, "plotnonfinite": True}
    has_both_signs = (worth < 0).any() and (worth > 0).any()
    # Both scales darken one way, so that they read the same in grey. The first is grey itself at 0.
    style |= {"cmap": "cividis_r", "vmin": -most, "vmax": most} if has_both_signs else {"cmap": "YlGnBu"}
    if isinstance(game, BayesianGame):
        dots = ax.scatter(game.k, game.l, s=max(4, min(200, 14_000 / worth.size)), **style)
        ax.set(xlabel="out-degree k (listens to)", ylabel="in-degree l (is heard by)")
    elif isinstance(game, NetworkGame) and worth.size <= LARGEST_DRAWN:
        places, areas = layout(game), np.full(worth.size, room(ax) * min(300, 8000 / worth.size))
        keys, dots = draw_ties(game, places, np.sqrt(areas) / 2, ax), ax.scatter(*places.T, s=areas, **style)
        with suppress(NotApplicableError):
            new = values.best_ties(best_ties)[["source", "target"]].to_numpy().tolist() if best_ties else []
            for ends in new:
                ax.plot(*places[locate(game.labels, ends, "A tie")].T, zorder=0.5, **_NEW_TIE)
            keys += [Line2D([], [], label="best absent ties", **_NEW_TIE)] if new else []
        write_labels(game, places, areas, ax)
        if keys:
            legend_below(ax, keys)
    else:
        scores = centrality.katz_bonacich(game._users)
        ax.scatter(scores, worth, s=max(2, min(14, 20_000 / worth.size)), linewidths=0, rasterized=True)
        ax.set(xlabel="Katz-Bonacich centrality", ylabel=title)
        return ax
    ax.figure.colorbar(dots, ax=ax, label=title, shrink=0.8)
    return ax

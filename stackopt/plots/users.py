"""A solution user by user: on the network, against centrality, or on the grid of Bayesian types."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from stackopt.core.solution import Solution
from stackopt.errors import InputError
from stackopt.games import centrality
from stackopt.games.bayesian import BayesianGame
from stackopt.games.game import Game
from stackopt.games.network_game import NetworkGame
from stackopt.games.scenarios import as_one_game
from stackopt.numerics.arrays import Array
from stackopt.plots.parts import axes, legend_below, literal
from stackopt.problem import Problem

LARGEST_DRAWN = 300
_LARGEST_LABELLED = 50
_COLOURS = "YlGnBu"
_TIE_COLOURS = {True: "0.65", False: "tab:red"}  # by whether the tie is positive
_TIE_DASHES: dict[bool, Any] = {True: "solid", False: "dashed"}
_USUAL_INCHES = 4.5
_COMMON_TYPES = 0.99


def network(problem: Problem, solution: Solution, ax: Any = None) -> Axes:
    """The network, with colour for reward and area for participation. An arrow points to whom a user listens.

    Past 300 users it shows reward against centrality, and for a Bayesian game the reward of each type (k, l).
    """
    game = as_one_game(problem.game)
    if len(solution.labels) != len(game.labels):
        raise InputError("The solution is not from this problem. Pass the problem that was solved.")
    ax, active = axes(ax), abs(solution.participation) > problem._form.negligible_participation
    if isinstance(game, BayesianGame):
        _types(game, solution, active, ax)
    elif isinstance(game, NetworkGame) and active.size <= LARGEST_DRAWN:
        _drawn(game, solution, active, ax)
    else:
        _against_centrality(game, solution, active, ax)
    return ax


def _drawn(game: NetworkGame, solution: Solution, active: Array, ax: Axes) -> None:
    x, places = abs(solution.participation), layout(game)
    full, most = room(ax) * min(500, 14_000 / x.size), x.max() or 1

    def area(participation: Any) -> Any:
        return full * (0.1 + 0.9 * participation / most)

    keys = draw_ties(game, places, np.sqrt(area(x)) / 2, ax)
    style: dict[str, Any] = {"edgecolors": "0.2", "linewidths": 0.6}
    across, up = places.T
    dots = ax.scatter(across[active], up[active], s=area(x[active]), c=solution.rewards[active], cmap=_COLOURS, **style)
    levels = [level for level in MaxNLocator(3).tick_values(0, most) if 0 < level <= most] if active.any() else []
    sizes = [_key(f"participation {level:g}", "o", area(level) ** 0.5) for level in levels]
    if not active.all():
        ax.scatter(across[~active], up[~active], s=area(0), c="white", marker="s", **style)
        sizes.insert(0, _key("idle", "s", area(0) ** 0.5))
    write_labels(game, places, area(x), ax)
    ax.figure.colorbar(dots, ax=ax, label="reward", shrink=0.8)
    legend_below(ax, sizes + keys, labelspacing=1.6, borderpad=1, handletextpad=0.9, columnspacing=1.5)


def room(ax: Axes) -> float:
    """The factor on the nodes' areas, which shrink on axes that are narrower than a page."""
    return min(ax.get_window_extent().width / ax.figure.dpi / _USUAL_INCHES, 1.0) ** 2


def write_labels(game: NetworkGame, places: Array, areas: Array, ax: Axes) -> None:
    if areas.size <= _LARGEST_LABELLED:
        halo = [withStroke(linewidth=1.5, foreground="white")]
        for label, place, size in zip(game.labels, places, areas, strict=True):
            offset: dict[str, Any] = {"xytext": (0, size**0.5 / 2 + 1), "textcoords": "offset points"}
            ax.annotate(literal(label), place, ha="center", va="bottom", fontsize=7, path_effects=halo, **offset)
    ax.margins(0.08)
    ax.set_axis_off()


def _key(label: str, marker: str, size: float) -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, markersize=size, mfc="white", mec="0.2", mew=0.6, label=label)


def layout(game: NetworkGame) -> Array:
    import networkx as nx

    graph = nx.from_scipy_sparse_array(abs(game.G) + abs(game.G.T))
    # Users with no path between them are kept a step further apart than any others.
    steps = dict(nx.shortest_path_length(graph))
    far = 1 + max(max(reached.values()) for reached in steps.values())
    distances = {user: dict.fromkeys(graph, far) | reached for user, reached in steps.items()}
    places = nx.kamada_kawai_layout(graph, distances)
    return np.array([places[user] for user in range(len(graph))])


def draw_ties(game: NetworkGame, places: Array, radii: Array, ax: Axes) -> list[Line2D]:
    """Lines for undirected ties and arrows for directed ones. It returns what the legend must explain."""
    ties, is_directed = game.G.toarray(), game.network.directed
    lines = np.argwhere(np.triu(ties) * (not is_directed))
    colours = [_TIE_COLOURS[bool(ties[u, v] > 0)] for u, v in lines]
    dashes = [_TIE_DASHES[bool(ties[u, v] > 0)] for u, v in lines] or "solid"
    ax.add_collection(LineCollection(list(places[lines]), colors=colours, linestyles=dashes, linewidths=0.6, zorder=0))
    for u, v in np.argwhere(ties * is_directed):
        # Two users who listen to each other get two arrows, which bend apart.
        path = {"connectionstyle": f"arc3,rad={0.12 * bool(ties[v, u])}", "shrinkA": radii[u], "shrinkB": radii[v] + 1}
        colour = _TIE_COLOURS[bool(ties[u, v] > 0)]
        arrow = {"arrowstyle": "-|>", "mutation_scale": 6 + radii.max() / 2, "linewidth": 0.7, "color": colour}
        ax.add_patch(
            FancyArrowPatch(
                places[u], places[v], zorder=0, linestyle=_TIE_DASHES[bool(ties[u, v] > 0)], **path, **arrow
            )
        )
    keys = []
    if is_directed:
        keys.append(Line2D([], [], color=_TIE_COLOURS[True], marker=">", linewidth=0.7, label="listens to"))
    if ties.min() < 0:
        keys.append(Line2D([], [], color=_TIE_COLOURS[False], linestyle="dashed", linewidth=0.7, label="negative tie"))
    return keys


def _against_centrality(game: Game, solution: Solution, active: Array, ax: Axes) -> None:
    scores = centrality.katz_bonacich(game._users)
    style: dict[str, Any] = {"s": max(2, min(14, 20_000 / active.size)), "linewidths": 0, "rasterized": True}
    if not active.all():
        idle = ax.scatter(scores[~active], solution.rewards[~active], color="0.7", label="idle", **style)
    dots = ax.scatter(scores[active], solution.rewards[active], c=solution.participation[active], **style)
    ax.figure.colorbar(dots, ax=ax, label="participation")
    is_wide = scores.min() > 0 and scores.max() > 20 * scores.min()
    ax.set(xlabel="Katz-Bonacich centrality", ylabel="reward", xscale="log" if is_wide else "linear")
    if not active.all():
        legend_below(ax, [idle], markerscale=2)


def _types(game: BayesianGame, solution: Solution, active: Array, ax: Axes) -> None:
    """Cells where the types fill their grid, and dots that grow with mass where they are scattered over it."""
    k, l = game.k, game.l
    keys: list[Any] = []
    columns, rows = np.arange(k.min(), k.max() + 1), np.arange(l.min(), l.max() + 1)

    def grid(figures: Array, elsewhere: float) -> Array:
        cells = np.full((rows.size, columns.size), elsewhere)
        cells[l - rows[0], k - columns[0]] = figures
        return cells

    if k.size >= 0.5 * columns.size * rows.size and min(columns.size, rows.size) > 1:
        drawn: Any = ax.pcolormesh(columns, rows, grid(solution.rewards, np.nan), cmap=_COLOURS, rasterized=True)
        masses = np.sort(game.masses)
        rare = np.searchsorted(np.cumsum(masses), 1 - _COMMON_TYPES)
        if rare > 0.1 * k.size and masses[rare] > masses[0]:
            ax.contour(columns, rows, grid(game.masses, 0.0), [masses[rare]], colors="tab:red", linewidths=1)
            keys.append(Line2D([], [], color="tab:red", linewidth=1, label=f"around {_COMMON_TYPES:.0%} of the users"))
    else:
        areas = 30 + 250 * game.masses / game.masses.max()
        drawn = ax.scatter(k, l, s=areas, c=solution.rewards, cmap=_COLOURS, edgecolors="0.2", linewidths=0.6)
        keys.append(_key(f"{game.masses.max():.1%} of the users", "o", areas.max() ** 0.5))
    if not active.all():
        keys.append(ax.scatter(k[~active], l[~active], s=10, marker="x", color="0.3", linewidths=0.6, label="idle"))
    ax.set(xlabel="out-degree k (listens to)", ylabel="in-degree l (is heard by)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.figure.colorbar(drawn, ax=ax, label="reward")
    if keys:
        legend_below(ax, keys)

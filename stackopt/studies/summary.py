"""The facts about a network that `stackopt inspect` shows."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph

from stackopt.errors import SolverError
from stackopt.games import values
from stackopt.games.bayesian import degrees
from stackopt.games.network import Network
from stackopt.games.network_game import NetworkGame
from stackopt.numerics.arrays import Array


def summarize(network: Network, b: float) -> dict[str, Any]:
    game = NetworkGame(network, a=0, b=values.positive(b, "b"))
    matrix, listings, notices = game.G, 1 if network.directed else 2, list(network.notices)
    out_degree, in_degree = degrees(matrix)
    count, component = csgraph.connected_components(matrix, directed=False)
    radius: float | None
    scale: float | None
    try:
        radius, scale = 2 * b * game.spectral_radius, game._users.largest_scale
    except SolverError as error:
        radius = scale = None
        notices.append(str(error))
    return {
        "users": len(network.labels),
        "ties": matrix.nnz // listings,
        "directed": network.directed,
        "total_weight": float(matrix.data.sum()) / listings,
        "negative_ties": int((matrix.data < 0).sum()) // listings,
        "out_degree": _spread(out_degree),
        "in_degree": _spread(in_degree),
        "isolated": int((out_degree + in_degree == 0).sum()),
        "components": int(count),
        "largest_component": int(np.bincount(component).max()),
        "spectral_radius": radius,
        "b": b,
        "largest_scale": scale,
        "notices": notices,
    }


def _spread(counts: Array) -> dict[str, float]:
    return {name: float(getattr(np, name)(counts)) for name in ("min", "median", "mean", "max")}

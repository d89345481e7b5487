"""The seeded random networks and per-user values that a model file can describe."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.errors import InputError, unknown
from stackopt.games import values
from stackopt.games.network import Network
from stackopt.io import limits
from stackopt.numerics.arrays import Array

_DISTRIBUTIONS = {"normal": ("mean", "sd"), "lognormal": ("mean", "sd"), "uniform": ("low", "high")}
_NETWORKS = {"erdos_renyi": ("directed",), "barabasi_albert": (), "small_world": ("rewiring",)}
# In a NetworkX graph.
_BYTES_A_USER, _BYTES_A_TIE = 300, 200


def is_draw(value: Any) -> bool:
    return isinstance(value, Mapping) and isinstance(value.get("distribution"), str)


def is_random(part: Any) -> bool:
    """Whether any part of a model's tables depends on the seed."""
    if isinstance(part, Mapping):
        draws_scenarios = isinstance(scenarios := part.get("scenarios"), Mapping) and "count" in scenarios
        return is_draw(part) or "random" in part or draws_scenarios or any(map(is_random, part.values()))
    return isinstance(part, list) and any(map(is_random, part))


def draw(spec: Mapping[str, Any], count: int, seed: int, name: str) -> Array:
    kind = spec["distribution"]
    if kind not in _DISTRIBUTIONS:
        raise unknown("distribution", kind, _DISTRIBUTIONS)
    values.require_keys(spec, name, ("distribution", *_DISTRIBUTIONS[kind]))
    first = values.number(spec[_DISTRIBUTIONS[kind][0]], f"{name}.{_DISTRIBUTIONS[kind][0]}")
    least = first if kind == "uniform" else 0
    second = values.number(spec[_DISTRIBUTIONS[kind][1]], f"{name}.{_DISTRIBUTIONS[kind][1]}", at_least=least)
    return getattr(_generator(seed, name), kind)(first, second, count)


def random_network(spec: Any, seed: int) -> Network:
    import networkx as nx

    if not isinstance(spec, Mapping) or not isinstance(spec.get("kind"), str):
        raise InputError('network.random must be a table, as {kind = "erdos_renyi", users = 100, mean_degree = 6}.')
    kind = spec["kind"]
    if kind not in _NETWORKS:
        raise unknown("kind of random network", kind, _NETWORKS)
    values.require_keys(spec, "network.random", ("kind", "users", "mean_degree"), ("weight", *_NETWORKS[kind]))
    size = values.whole(spec["users"], "network.random.users", at_least=2)
    degree = values.number(spec["mean_degree"], "network.random.mean_degree", at_least=0)
    limits.check("USERS", size, "network.random")
    limits.check("TIES", size * degree, "network.random")
    ties = size * degree / (1 if spec.get("directed") else 2)
    limits.check_memory(size * _BYTES_A_USER + ties * _BYTES_A_TIE, f"network.random, with {size:,} users,")
    if degree > size - 1 or (kind != "erdos_renyi" and (degree % 2 or not degree)):
        even = "" if kind == "erdos_renyi" else f", and for {kind} even and above 0"
        raise InputError(f"network.random.mean_degree must be under the number of users{even}, not {degree:g}.")
    directed = values.flag(spec.get("directed", False), "network.random.directed")
    graph_seed = int(_generator(seed, "network").integers(2**32))
    if kind == "erdos_renyi":
        graph = nx.fast_gnp_random_graph(size, degree / (size - 1), graph_seed, directed)
    elif kind == "barabasi_albert":
        graph = nx.barabasi_albert_graph(size, int(degree) // 2, graph_seed)
    else:
        rewiring = values.number(spec.get("rewiring", 0.1), "network.random.rewiring", at_least=0)
        graph = nx.watts_strogatz_graph(size, int(degree), rewiring, graph_seed)
    ends, weight, name = np.array(graph.edges, int).reshape(-1, 2), spec.get("weight", 1), "network.random.weight"
    weights = (
        draw(weight, len(ends), seed, name) if is_draw(weight) else np.full(len(ends), values.number(weight, name))
    )
    matrix = sparse.csr_array((weights, ends.T), shape=(size, size))
    return Network(matrix if directed else matrix + matrix.T, range(size), directed)


def _generator(seed: int, name: str) -> np.random.Generator:
    """Each key has its own stream, so that changing one leaves the others' draws alone."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])

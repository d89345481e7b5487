"""Problems off the easy path, each against a plain solve of the same run."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from instance import RADIUS, C, Instance, on_network
from measure import fastest
from peers import stackopt
from ratios import Ratio
from scipy import sparse

import stackopt as so

_STRONG = 0.99
_REGIONS = 20


def measure(saved: Callable[[int], Path]) -> Iterator[Ratio]:
    social = Instance.load(saved(10**5))
    plain = partial(stackopt, social, "plain")
    for name, (build, target) in _cases(social).items():
        (ours, _), (unit, _) = fastest(partial(_proved, build), plain, seconds=2, least=3)
        yield Ratio(f"{social.size:,} users, {name}: plain solves", ours / unit, "<=", target, f"{ours:.2f} s")
    feasible = partial(_proved, _with_quotas(social, 1.03))
    for factor in (1.15, 2):
        (ours, _), (unit, _) = fastest(partial(_refused, _with_quotas(social, factor)), feasible, seconds=2, least=3)
        name = f"{social.size:,} users, quotas of {factor:g} times the optimum: feasible solves to name the conflict"
        yield Ratio(name, ours / unit, "<=", 3, f"{ours:.2f} s")
    grid, larger = _grid(2 * 10**5), Instance.load(saved(2 * 10**5))
    scaling = partial(on_network, grid, np.random.default_rng(0))
    for name, work in (("equal b", lambda: so.NetworkGame(grid, a=5, b=1).spectral_radius), ("drawn b", scaling)):
        (ours, _), (unit, _) = fastest(work, partial(stackopt, larger, "plain"), seconds=2, least=3)
        title = f"{larger.size:,} users, spectral radius of a grid, {name}: plain solves"
        yield Ratio(title, ours / unit, "<=", 20, f"{ours:.2f} s")


def _cases(social: Instance) -> dict[str, tuple[Callable[[], so.Problem], float]]:
    random, G = np.random.default_rng(0), social.G
    upper, one_way = sparse.triu(G, format="csr"), G.copy()
    upper.data *= random.choice([1, -1], upper.nnz, p=[0.8, 0.2])
    one_way.data *= random.random(G.nnz) < 0.6
    one_way.eliminate_zeros()
    strong = replace(social, G=G * (_STRONG / RADIUS))

    def limited(given: Instance) -> Callable[[], so.Problem]:
        return partial(given.problem, "floor-budget")

    def slow(ties: sparse.csr_array, a: np.ndarray) -> Callable[[], so.Problem]:
        size, degree = ties.shape[0], np.diff(ties.indptr).max()
        return limited(Instance(ties * (2 * _STRONG / degree), a[:size], np.ones(size)))

    keen, grid = np.full(social.size, C + 1), _grid(social.size)
    return {
        "floor and budget": (limited(social), 5),
        "the same, directed": (limited(replace(social, G=one_way)), 5),
        "the same, signed": (limited(replace(social, G=upper + upper.T)), 5),
        "the same, spectral radius 0.99": (lambda: strong.problem("floor").replace(budget=2.0 * social.size), 8),
        "the same, a grid at 0.99, equal users": (slow(grid, keen), 14),
        "the same, a grid at 0.99, drawn users": (slow(grid, social.a), 14),
        "the same, a chain at 0.99, drawn users": (slow(_path(social.size), social.a), 60),
        f"the same, {_REGIONS} regional quotas": (_with_quotas(social, 1.03), 8),
        "one uniform reward": (partial(social.problem, "uniform"), 7),
    }


def _with_quotas(given: Instance, factor: float) -> Callable[[], so.Problem]:
    """Every other region must reach this multiple of what it has without quotas. The rest have room to spare."""
    free = given.problem("floor-budget").solve().participation
    regions = [range(first, given.size, _REGIONS) for first in range(_REGIONS)]
    quotas = [
        so.Constraint(participation=1, users=users, at_least=(factor if users.start % 2 else 0.7) * free[users].sum())
        for users in regions
    ]
    return lambda: given.problem("floor-budget").replace(constraints=quotas)


def _path(size: int) -> sparse.csr_array:
    return sparse.diags_array([np.ones(size - 1)] * 2, offsets=[1, -1], format="csr")


def _grid(users: int) -> sparse.csr_array:
    return sparse.kronsum(*[_path(math.isqrt(users))] * 2, format="csr")


def _proved(build: Callable[[], so.Problem]) -> None:
    if (status := build().solve(time_limit=60).status) != "optimal":
        raise RuntimeError(f"stackopt ended with the status {status}")


def _refused(build: Callable[[], so.Problem]) -> None:
    try:
        build().solve(time_limit=60)
    except so.InfeasibleError:
        return
    raise RuntimeError("The quotas were meant to conflict.")

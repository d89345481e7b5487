"""Groups and max_rewarded: how soon the answer comes, and how it compares with those of SCIP and Ipopt."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from instance import Instance
from measure import fastest
from peers import stackopt
from ratios import Ratio

import stackopt as so


def measure(saved: Callable[[int], Path], limit: float) -> Iterator[Ratio]:
    yield from _soon(Instance.load(saved(10**5)), limit)
    yield from _beside_general_solvers(Instance.load(saved(1000)), limit)


def _tiers(given: Instance, variant: str) -> so.Problem:
    """Five equal groups, by degree."""
    ranks = np.argsort(np.argsort(np.diff(given.G.indptr), kind="stable"))
    return given.problem(variant).replace(scheme="groups", groups=5 * ranks // given.size)


def _few(given: Instance) -> so.Problem:
    return given.problem("floor").replace(max_rewarded=given.size // 100)


def _soon(given: Instance, limit: float) -> Iterator[Ratio]:
    ((plain, _),) = fastest(partial(stackopt, given, "plain"), seconds=1, least=3)
    problems = {"5 groups": _tiers(given, "plain"), "5 groups, budget": _tiers(given, "budget"), "1% paid": _few(given)}
    for name, problem in problems.items():
        early, late = (problem.solve(time_limit=seconds) for seconds in (100 * plain, limit))
        title = f"{given.size:,} users, {name}: millionths of revenue missing after 100 plain solves"
        detail = f"{100 * plain:.1f} s, gap {early.gap:.1%}; {limit:g} s, gap {late.gap:.1%}"
        yield Ratio(title, 1e6 * max(1 - early.revenue / late.revenue, 0), "<=", 1, detail)


def _beside_general_solvers(given: Instance, limit: float) -> Iterator[Ratio]:
    for name, problem in {"5 groups": _tiers(given, "plain"), "1% paid": _few(given)}.items():
        ours, *theirs = results = [_figures(problem, method, limit) for method in ("native", "kkt", "global")]
        detail = "; ".join("{method} {revenue:,.2f}, gap {gap:.1e}".format(**result) for result in results)
        title = f"{given.size:,} users, {name}: "
        revenue, gap = max(other["revenue"] for other in theirs), min(other["gap"] for other in theirs)
        yield Ratio(title + "revenue over the best of kkt and global", ours["revenue"] / revenue, ">=", 1, detail)
        yield Ratio(title + "gap over the least of kkt and global", ours["gap"] / gap, "<=", 1)


def _figures(problem: so.Problem, method: str, limit: float) -> dict[str, Any]:
    try:
        solution = problem.solve(method, time_limit=limit)
    except so.SolverError:
        return {"method": method, "revenue": 1e-9, "gap": math.inf}
    return {"method": method, "revenue": solution.revenue, "gap": math.inf if solution.gap is None else solution.gap}

"""Bounded rewards: the proofs by intervals beside plain solves, SCIP and Ipopt."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import instance
import numpy as np
from instance import Instance
from measure import Measured, apart, fastest
from peers import stackopt
from ratios import Ratio

import stackopt as so

_VARIANTS = ("ceiling", "box", "box-budget")


def measure(saved: Callable[[int], Path], reference: Path | None, limit: float, results: Path) -> Iterator[Ratio]:
    """`reference` is a small model on which global sets the pace. The default is the instance with 50 users."""
    yield from _beside_global(Instance.load(saved(1000)), so.load(reference) if reference else _fifty())
    yield from _in_plain_solves(Instance.load(saved(10**5)))
    yield _memory(saved(10**6))
    yield from _time_limits(saved)
    (results / "bounded.md").write_text("\n".join(_beside_general_solvers(saved, limit)) + "\n")


def _fifty() -> so.Problem:
    return instance.synthetic(50).problem("ceiling")


def _proved(given: Instance, variant: str, tol: float) -> float:
    solution = given.problem(variant).solve(tol=tol)
    if solution.status != "optimal" or solution.gap is None:
        raise RuntimeError(f"{variant} ended with the gap {solution.gap}, over {tol}")
    return solution.gap


def _beside_global(given: Instance, reference: so.Problem) -> Iterator[Ratio]:
    goals = tuple(zip(_VARIANTS, (1e-6, 1e-6, 1e-5), (0.1, 0.1, 0.5), strict=True))
    works = (partial(_proved, given, variant, tol) for variant, tol, _ in goals)
    (theirs, _), *ours = fastest(partial(reference.solve, "global"), *works, least=3)
    for (variant, _, target), (seconds, gap) in zip(goals, ours, strict=True):
        detail = f"{seconds:.3f} s, gap {gap:.0e}; {theirs:.2f} s"
        yield Ratio(
            f"{given.size:,} users, {variant}: times global on 50 users", seconds / theirs, "<=", target, detail
        )


def _in_plain_solves(given: Instance) -> Iterator[Ratio]:
    for variant, tol, target in (("box", 1e-5, 100), ("box-budget", 1e-4, 300)):
        works = partial(_proved, given, variant, tol), partial(stackopt, given, "plain")
        (seconds, gap), (plain, _) = fastest(*works, least=3)
        detail = f"{seconds:.2f} s, gap {gap:.0e}; {plain:.3f} s"
        yield Ratio(f"{given.size:,} users, {variant}: plain solves", seconds / plain, "<=", target, detail)


def _memory(path: Path) -> Ratio:
    run = apart(partial(Instance.load, path), partial(_proved, variant="box", tol=1e-4), 3600, 0)
    assert isinstance(run, Measured), run
    given, detail = Instance.load(path), f"{run.peak_bytes / 1e6:,.0f} MB; {run.seconds:.0f} s, gap {run.value:.0e}"
    return Ratio(
        f"{given.size:,} users, box: peak memory in matrices", run.peak_bytes / given.matrix_bytes, "<=", 8, detail
    )


def _time_limits(saved: Callable[[int], Path]) -> Iterator[Ratio]:
    """Problems that auto cannot finish in the time that it is given."""
    spread = {"constraints": so.Constraint(rewards=1, over="spread", at_most=2)}
    cases: list[tuple[int, str, dict[str, Any], float]] = [
        (150, "30 paid users", {"max_rewarded": 30, "r_min": 0}, 3),
        (1000, "100 paid users", {"max_rewarded": 100, "r_min": 0}, 5),
        (5000, "5 groups", {"scheme": "groups", "groups": np.arange(5000) % 5}, 5),
        (10**5, "a spread", spread, 3),
        (10**6, "a box", {"r_min": 0, "r_max": 1.5}, 10),
    ]
    for users, name, limits, seconds in cases:
        problem = Instance.load(saved(users)).problem("plain").replace(**limits)
        ((taken, solution),) = fastest(partial(problem.solve, time_limit=seconds), seconds=0, least=1)
        detail = f"{seconds:g} s; gap {solution.gap or 0:.0e}"
        yield Ratio(f"{users:,} users, {name}: share of the time limit", taken / seconds, "<=", 1.1, detail)


def _beside_general_solvers(saved: Callable[[int], Path], limit: float) -> Iterator[str]:
    yield "| users | variant | native | SCIP (`global`) | Ipopt (`kkt`) |"
    yield "|---|---|---|---|---|"
    for users, variant in ((50, "box"), (1000, "box"), (1000, "box-budget")):
        problem = Instance.load(saved(users)).problem(variant)
        cells = (_cell(problem, method, limit) for method in ("native", "global", "kkt"))
        yield f"| {users:,} | {variant} | {' | '.join(cells)} |"


def _cell(problem: so.Problem, method: str, limit: float) -> str:
    try:
        solution = problem.solve(method, time_limit=limit)
    except so.SolverError:
        return f"no answer in {limit:g} s"
    gap = "no bound" if solution.gap is None else f"gap {solution.gap:.0e}"
    return f"{solution.revenue:,.2f}, {gap}, {solution.setup_time + solution.solve_time:.2g} s"

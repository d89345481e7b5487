"""The published variants: in plain solves, beside hand-written solvers, and in memory at a million users."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import peers
from instance import Instance
from measure import Measured, apart, fastest
from race import ACCURACY
from ratios import Ratio
from variant_peers import SOLVERS, Variant

# Each has a floor of 0 on rewards. The targets are in plain solves.
_VARIANTS = {
    "a floor on each user's utility": (Variant(utility=0.04), 6),
    "a logarithmic benefit and a budget": (Variant(shape="log", budgets=1), 10),
    "congestion and a budget": (Variant(congestion=3.0, budgets=1), 10),
    "20 regional budgets": (Variant(budgets=20), 15),
    "100 tasks": (Variant(shape="sqrt", tasks=100), 15),
    "a cap on each user's payment": (Variant(cap=2.0), 40),
}
_FASTER, _MATRICES = 100, 8
_MILLION_SECONDS = 300


def measure(saved: Callable[[int], Path], limit: float) -> Iterator[Ratio]:
    social = Instance.load(saved(10**5))
    for name, (variant, target) in _VARIANTS.items():
        works = partial(_proved, social, variant), partial(peers.stackopt, social, "plain")
        (ours, _), (unit, _) = fastest(*works, seconds=2, least=3)
        yield Ratio(f"{social.size:,} users, {name}: plain solves", ours / unit, "<=", target, f"{ours:.2f} s")
    for name, (variant, _) in _VARIANTS.items():
        yield _beside_peers(name, variant, saved(5000), limit)
    matrix_bytes = Instance.load(path := saved(10**6)).matrix_bytes
    for name, (variant, _) in _VARIANTS.items():
        found = apart(partial(Instance.load, path), partial(_proved, variant=variant), _MILLION_SECONDS, seconds=0)
        if not isinstance(found, Measured):
            raise RuntimeError(f"{name} at a million users: {found}")
        title = f"1,000,000 users, {name}: peak memory in matrices"
        yield Ratio(title, found.peak_bytes / matrix_bytes, "<=", _MATRICES, f"{found.seconds:.1f} s")


def _proved(instance: Instance, variant: Variant) -> np.ndarray:
    if (solution := variant.problem(instance).solve()).status != "optimal":
        raise RuntimeError(f"stackopt ended with the status {solution.status}")
    return solution.rewards


def _beside_peers(name: str, variant: Variant, path: Path, limit: float) -> Ratio:
    """A peer is stopped at the limit, or once it is slower than another. If all are, the ratio is a lower bound."""
    problem, load = variant.problem(Instance.load(path)), partial(Instance.load, path)
    best, ours = problem.solve().objective, apart(load, partial(_proved, variant=variant), limit)
    assert isinstance(ours, Measured)
    seconds, winner = limit, ""
    for solver, settings in SOLVERS.items():
        for setting in settings if variant.is_convex or solver == "Ipopt" else ():
            result = apart(load, partial(setting, variant=variant), seconds, seconds=0.5)
            if not isinstance(result, Measured):
                if not result.startswith("over"):
                    print(f"{name}: {solver} {result}")
                break
            real = problem.evaluate(result.value, ACCURACY)
            if real.status == "feasible" and real.objective > best * (1 + 2 * ACCURACY):
                raise AssertionError(f"{solver} earns {real.objective}, over stackopt's optimum {best}")
            if real.status == "feasible" and real.objective >= best * (1 - ACCURACY):
                seconds, winner = min((seconds, winner), (result.seconds, solver))
                break
    detail = f"{ours.seconds:.3g} s; " + (f"{winner} {seconds:.3g} s" if winner else f"no peer within {limit:g} s")
    return Ratio(f"5,000 users, {name}: speed over the fastest peer", seconds / ours.seconds, ">=", _FASTER, detail)

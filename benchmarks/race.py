"""stackopt beside the hand-written solvers, at equal accuracy."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from instance import Instance
from measure import Measured, apart
from peers import SOLVERS

VARIANTS = ("plain", "budget", "floor")
ACCURACY = 1e-6
_LARGEST_DENSE = 10_000


class Race:
    def __init__(self, limit: float, solvers: list[str]) -> None:
        self._limit, self._solvers = limit, solvers
        self._too_slow: dict[tuple[str, str], int] = {}

    def run(self, name: str, path: Path, variants: tuple[str, ...] = VARIANTS) -> Iterator[dict[str, Any]]:
        instance = Instance.load(path)
        for variant in variants:
            for solver in self._solvers:
                row = {"network": name, "users": instance.size, "variant": variant, "solver": solver}
                if solver == "dense formula" and (variant != "plain" or instance.size > _LARGEST_DENSE):
                    continue
                if solver == "OSQP" and variant == "budget":
                    continue  # it takes no quadratic constraint
                if instance.size >= self._too_slow.get((solver, variant), np.inf):
                    yield {**row, "note": "not run, as a smaller one was too slow"}
                else:
                    yield {**row, **self._first_accurate(instance, path, variant, solver)}

    def _first_accurate(self, instance: Instance, path: Path, variant: str, solver: str) -> dict[str, Any]:
        problem = instance.problem(variant)
        best = problem.solve()
        for setting in SOLVERS[solver]:
            result = apart(partial(Instance.load, path), partial(setting, variant=variant), self._limit)
            if not isinstance(result, Measured):
                self._too_slow[solver, variant] = instance.size
                return {"note": result}
            real = problem.evaluate(result.value, ACCURACY)
            shortfall = 1 - real.revenue / best.revenue
            if real.status == "feasible" and shortfall < -2 * ACCURACY:
                raise AssertionError(f"{solver} earns {real.revenue}, over stackopt's optimum {best.revenue}")
            if is_accurate := real.status == "feasible" and shortfall <= ACCURACY:
                break
        assert isinstance(result, Measured)
        if result.seconds > self._limit / 20 and solver not in ("stackopt", "SCS indirect"):
            self._too_slow[solver, variant] = 4 * instance.size  # factorizing takes about cubic time
        return {
            "seconds": result.seconds,
            "megabytes": result.peak_bytes / 1e6,
            "matrices": result.peak_bytes / instance.matrix_bytes,
            "shortfall": shortfall,
            "note": "" if is_accurate else "inaccurate",
        }

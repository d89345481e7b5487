"""The targets that compare stackopt with its own building blocks."""

import operator
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from instance import Instance, tie_ends
from measure import Measured, apart, fastest
from peers import stackopt

import stackopt as so


@dataclass(frozen=True)
class Ratio:
    name: str
    value: float
    relation: str
    target: float
    detail: str = ""

    @property
    def met(self) -> bool:
        return bool({"<=": operator.le, ">=": operator.ge}[self.relation](self.value, self.target))


def in_products(instance: Instance) -> Iterator[Ratio]:
    vector = np.random.default_rng(0).random(instance.size)
    for variant, target in (("plain", 45), ("budget", 90), ("floor", 300)):
        timed = fastest(partial(stackopt, instance, variant), *[lambda: instance.G @ vector] * 5, least=4)
        ours, *products = (seconds for seconds, _ in timed)
        detail = f"{ours:.2f} s; G @ v {1e3 * min(products):.0f} ms"
        yield Ratio(f"{instance.size:,} users, {variant}: products", ours / min(products), "<=", target, detail)


def tenfold(small: Path, large: Path) -> Iterator[Ratio]:
    runs = [
        apart(partial(Instance.load, path), partial(stackopt, variant="budget"), 3600, 0) for path in (small, large)
    ]
    first, second = runs
    assert isinstance(first, Measured) and isinstance(second, Measured), runs
    detail = f"{second.seconds:.1f} s and {second.peak_bytes / 1e9:.1f} GB; {first.seconds:.1f} s"
    yield Ratio("10,000,000 users, budget: times 1,000,000", second.seconds / first.seconds, "<=", 15, detail)


def uniform(instance: Instance) -> Iterator[Ratio]:
    for variant in ("uniform", "uniform-budget"):
        problem = instance.problem(variant)
        reward = problem.solve().rewards[0]
        works = partial(stackopt, instance, variant), partial(problem.game.equilibrium, reward)
        (ours, _), (one, _) = fastest(*works, least=3)
        yield Ratio(f"{instance.size:,} users, {variant}: equilibrium solves", ours / one, "<=", 40, f"{ours:.2f} s")


def frontier(instance: Instance) -> Iterator[Ratio]:
    """Every one of the 50 budgets binds."""
    budgets = instance.problem("plain").solve().payment * np.linspace(0.02, 0.99, 50)
    works = lambda: so.frontier(instance.problem("plain"), budgets), partial(stackopt, instance, "budget")
    (ours, table), (one, _) = fastest(*works, least=4)
    assert (table.status == "optimal").all()
    yield Ratio(f"{instance.size:,} users, 50 budgets: budget solves", ours / one, "<=", 10, f"{ours:.2f} s")


def importing() -> Iterator[Ratio]:
    works = (
        partial(subprocess.run, [sys.executable, "-c", f"import {m}"]) for m in ("stackopt", "scipy.sparse.linalg")
    )
    (ours, _), (theirs, _) = fastest(*works, least=10)
    yield Ratio("import: times scipy.sparse.linalg", ours / theirs, "<=", 1.5, f"{ours:.2f} s")


def reading(folder: Path) -> Iterator[Ratio]:
    runs = []
    for lines in (10**6, 10**7):
        path = folder / f"ties-{lines}.csv"
        ends = tie_ends(lines // 10, lines, np.random.default_rng(0))
        pd.DataFrame({"source": ends[0], "target": ends[1]}).to_csv(path, index=False)
        runs.append(apart(partial(Path, path), _read, 600, 6))
    (ours, _), (theirs, _) = fastest(partial(_read, path), partial(pd.read_csv, path), least=4)
    yield Ratio("10,000,000 lines: times pandas.read_csv", ours / theirs, "<=", 3, f"{ours:.2f} s")
    first, second = runs
    assert isinstance(first, Measured) and isinstance(second, Measured), runs
    # Linear growth is 10; the rest allows for the caches.
    yield Ratio("10,000,000 lines: time over 1,000,000", second.seconds / first.seconds, "<=", 15)
    detail = f"{second.peak_bytes / 1e6:.0f} MB"
    yield Ratio("10,000,000 lines: memory over 1,000,000", second.peak_bytes / first.peak_bytes, "<=", 15, detail)


def _read(path: Path) -> int:
    return so.read_network(path, directed=False).matrix.nnz

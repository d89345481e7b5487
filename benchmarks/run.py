"""Run the benchmarks, and write their tables and plot to benchmarks/results. Run nothing else meanwhile."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bounded
import cliffs
import competition
import derivatives
import few_rewards
import instance
import numpy as np
import pandas as pd
import planner
import ratios
import release
import report
import schemes
import uncertainty
import variants
import waiting
from instance import Instance
from peers import SOLVERS
from race import Race

import stackopt as so

_USUAL = (
    "waiting",
    "race",
    "cliffs",
    "variants",
    "schemes",
    "derivatives",
    "uncertainty",
    "competition",
    "products",
    "uniform",
    "frontier",
    "bounded",
    "few-rewards",
    "planner",
    "import",
    "reading",
)
_RESULTS = Path(__file__).parent / "results"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=(*_USUAL, "ten-million", "release"), default=_USUAL)
    parser.add_argument("--sizes", nargs="*", type=int, default=[50, 100, 1000, 5000, 100_000, 1_000_000])
    parser.add_argument("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    parser.add_argument("--networks", type=Path, help="a folder of network files to race on too")
    parser.add_argument("--reference", type=Path, help="a model file on which to time global, for the bounded part")
    parser.add_argument("--commit", default="b6ecc58", help="the earlier version, for the release part")
    parser.add_argument("--limit", type=float, default=150, help="seconds for one solve")
    arguments = parser.parse_args()
    _RESULTS.mkdir(exist_ok=True)
    found: list[ratios.Ratio] = []
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.parts:
            for ratio in _measure(part, arguments, Path(scratch)):
                print(ratio, flush=True)
                found.append(ratio)
    (_RESULTS / "ratios.md").write_text(report.ratio_table(found) + "\n")
    print(report.ratio_table(found))


def _measure(part: str, arguments: argparse.Namespace, scratch: Path) -> Iterator[ratios.Ratio]:
    def saved(users: int) -> Path:
        if not (path := scratch / f"{users}.npz").exists():
            instance.synthetic(users).save(path)
        return path

    if part == "waiting":
        (_RESULTS / "waiting.md").write_text("\n".join(waiting.table(saved)) + "\n")
        return iter(())
    if part == "race":
        race = Race(arguments.limit, arguments.solvers)
        rows: list[dict[str, Any]] = []
        for users in arguments.sizes:
            rows += _shown(race.run("synthetic", saved(users)))
        for name, path in _public(arguments.networks, scratch):
            rows += _shown(Race(arguments.limit, arguments.solvers).run(name, path, ("plain", "budget")))
        table = pd.DataFrame(rows)
        table.to_csv(_RESULTS / "race.csv", index=False)
        (_RESULTS / "race.md").write_text(report.race_table(table) + "\n")
        if arguments.sizes:
            report.scaling_plot(table, _RESULTS / "scaling.png")
        return report.race_ratios(table)
    return {
        "cliffs": lambda: cliffs.measure(saved),
        "schemes": lambda: schemes.measure(saved),
        "derivatives": lambda: derivatives.measure(saved),
        "uncertainty": lambda: uncertainty.measure(saved),
        "competition": lambda: competition.measure(saved),
        "variants": lambda: variants.measure(saved, arguments.limit),
        "release": lambda: release.measure(arguments.commit, saved, scratch),
        "products": lambda: ratios.in_products(Instance.load(saved(10**6))),
        "uniform": lambda: ratios.uniform(Instance.load(saved(10**5))),
        "frontier": lambda: ratios.frontier(Instance.load(saved(10**5))),
        "bounded": lambda: bounded.measure(saved, arguments.reference, min(arguments.limit, 60), _RESULTS),
        "few-rewards": lambda: few_rewards.measure(saved, min(arguments.limit, 60)),
        "planner": lambda: planner.measure(saved),
        "import": ratios.importing,
        "reading": lambda: ratios.reading(scratch),
        "ten-million": lambda: ratios.tenfold(saved(10**6), saved(10**7)),
    }[part]()


def _public(folder: Path | None, scratch: Path) -> Iterator[tuple[str, Path]]:
    """Each readable network, made symmetric, as the hand-written models assume."""
    for file in sorted(folder.iterdir()) if folder else ():
        try:
            matrix = so.read_network(file, directed=True).matrix
        except so.InputError as error:
            print(f"skipped {error}")
            continue
        instance.on_network(matrix + matrix.T, np.random.default_rng(0)).save(scratch / "public.npz")
        yield file.name, scratch / "public.npz"


def _shown(rows: Iterator[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for row in rows:
        print(*(f"{value:.3g}" if isinstance(value, float) else value for value in row.values()), sep=" | ", flush=True)
        yield row


if __name__ == "__main__":
    main()

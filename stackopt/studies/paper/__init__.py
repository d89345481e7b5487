"""The experiments of Nie, Luo, Xiong, Niyato and Wang, with their figures and claims.

It may import the other studies, and every layer under them.
"""

import sys
from pathlib import Path

import pandas as pd

from stackopt.errors import InputError
from stackopt.games import values
from stackopt.io.results import write_csv
from stackopt.plots import save
from stackopt.studies.paper import claims, experiments, figures

__all__ = ["reproduce"]


def reproduce(folder: Path, draws: int, seed: int, progress: bool | None) -> pd.DataFrame:
    """Write each figure as PNG and PDF with its data as CSV, and return the table of claims."""
    draws, seed = values.whole(draws, "draws", at_least=2), values.whole(seed, "seed")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}.") from None
    data = {}
    plan = experiments.plan(draws, seed, progress)
    for number, (name, run) in enumerate(plan.items(), 1):
        print(f"[{number}/{len(plan)}] {name}", file=sys.stderr, flush=True)
        data[name] = run()
        write_csv(folder / f"{name}.csv", data[name])
        page = figures.draw(name, data[name])
        save(page, folder / f"{name}.png")
        save(page, folder / f"{name}.pdf", metadata={"CreationDate": None})
    table = claims.judge(data)
    write_csv(folder / "claims.csv", table)
    return table

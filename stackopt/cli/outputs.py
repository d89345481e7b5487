"""Results to the terminal and to files."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from stackopt.io.results import json_text, write_result
from stackopt.text import aligned, figure

_MOST_ROWS = 40


def deliver(arguments: Namespace, text: str, frame: pd.DataFrame, record: Callable[[], dict[str, Any]]) -> None:
    """Print even if the file cannot be written, so that the work is not lost."""
    try:
        if arguments.out is not None:
            write_result(arguments.out, frame, record)
    finally:
        print(json_text(record()) if arguments.json else text)


def table(frame: pd.DataFrame, most: int = _MOST_ROWS) -> str:
    """Without its empty columns, and with the middle of a long table left out."""
    shown = frame if len(frame) <= most else pd.concat([frame.head(most // 2), frame.tail(most // 2)])
    shown = shown.loc[:, (shown.notna() & (shown != "")).any()]
    rows = [[figure(value, ".7g") for value in row] for row in shown.itertuples(index=False)]
    if len(frame) <= most:
        return aligned([list(shown.columns), *rows])
    rows.insert(most // 2, ["..."] * shown.shape[1])
    return aligned([list(shown.columns), *rows]) + f"\n{len(frame):,} rows; --out FILE saves them all."


def save_plot(path: Path, draw: Callable[[Any], object]) -> None:
    from matplotlib.figure import Figure

    from stackopt.plots import save

    page = Figure((7, 5), layout="constrained")
    draw(page.subplots())
    save(page, path)


@contextmanager
def logs_on_stderr(verbose: bool) -> Iterator[None]:
    """Solvers write their logs from C, straight to the descriptor that results go to."""
    if not verbose:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)

"""Results written as JSON or CSV, and rewards read back."""

import csv
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from stackopt.core.solution import RESULT_FORMAT
from stackopt.io.destination import write_whole
from stackopt.io.latex import to_latex
from stackopt.io.source import Source, open_source
from stackopt.io.tables import cells
from stackopt.io.tables.user_table import UserTable
from stackopt.text import escaped

TABLE_SUFFIXES = (".csv", ".json", ".tex")


def json_text(record: dict[str, Any]) -> str:
    return json.dumps(_plain({"format": RESULT_FORMAT, **record}), allow_nan=False)


def write_result(path: Path, frame: pd.DataFrame, record: Callable[[], dict[str, Any]]) -> None:
    """The record as JSON or the frame as CSV or LaTeX, by the file's suffix."""
    if path.suffix.lower() == ".json":
        _write_text(path, json_text(record()) + "\n")
    elif path.suffix.lower() == ".tex":
        to_latex(frame, path)
    else:
        write_csv(path, frame)


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    safe = frame.rename(columns=_as_cell)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(_as_cell)
    _write_text(path, safe.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"))


def _write_text(path: Path, text: str) -> None:
    # Spreadsheets take CSV for UTF-8 only if it has a byte-order mark.
    write_whole(path, lambda draft: draft.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig")))


def read_rewards(path: Path) -> pd.Series:
    """Rewards by label, from a result file or from any table with the columns `user` and `reward`."""
    source = open_source(path)
    if source.suffix == ".json":
        return _rewards_in_json(source)
    table = UserTable(source)
    return table.numbers(next((name for name in ("rewards", "r") if name in table.columns), "reward"))


def _rewards_in_json(source: Source) -> pd.Series:
    data = source.utf8()
    try:
        record = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise source.error(f"this is not valid JSON ({error}).") from None
    if isinstance(record, dict) and record.get("format", 1) != RESULT_FORMAT:
        raise source.error(
            f"the format is {record['format']!r}, and this release reads {RESULT_FORMAT}. Upgrade stackopt."
        )
    labels, rewards = (record.get(key) if isinstance(record, dict) else None for key in ("labels", "rewards"))
    if not (isinstance(labels, list) and isinstance(rewards, list) and len(labels) == len(rewards)):
        raise source.error('expected the lists "labels" and "rewards", of equal length, as `solve --out` writes them.')
    return pd.Series(rewards, [label if isinstance(label, int) else str(label) for label in labels], dtype=object)


def _as_cell(value: Any) -> Any:
    return value if value is None or isinstance(value, int | float) else cells.guarded(escaped(value))


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    value = value.tolist() if hasattr(value, "tolist") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value

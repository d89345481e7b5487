"""Columns chosen by name or number, and rows chosen by `where`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.numerics.arrays import Array

_MOST_SHOWN = 12


def find_column(source: Source, header: list[str] | None, width: int, asked: str | int, option: str) -> int:
    keys, text = [cells.key(name) for name in header or ()], str(asked)
    if text.isdecimal() and 1 <= int(text[:18]) <= width:
        return int(text) - 1
    if isinstance(asked, str) and keys.count(cells.key(text)) == 1:
        return keys.index(cells.key(text))
    if isinstance(asked, str) and cells.key(text) in keys:
        raise source.error(f"two columns are named {asked!r}. Give `{option}` the number of one, counted from 1.")
    known = listed([title(header, column) for column in range(width)])
    raise source.error(f"`{option}` names the column {asked!r}, but the columns are {known}. They count from 1.")


def title(header: list[str] | None, column: int) -> str:
    return f"{column + 1} ({header[column][:40]})" if header and header[column] else str(column + 1)


def listed(names: Sequence[Any]) -> str:
    more = f" and {len(names) - _MOST_SHOWN:,} more" * (len(names) > _MOST_SHOWN)
    return ", ".join(str(name)[:60] for name in names[:_MOST_SHOWN]) + more


def matching(source: Source, name: str, wanted: list[Any], *spellings: Array) -> Array:
    """The rows that hold one of the wanted values in any spelling of the column. 31, "31" and 31.0 are one value."""
    rows = np.zeros(spellings[0].size, bool)
    factored = [pd.factorize(column) for column in spellings]
    for value in wanted:
        hits = [np.array([_same(str(cell), value) for cell in distinct], bool)[at] for at, distinct in factored]
        if not any(hit.any() for hit in hits):
            found = listed(factored[0][1].tolist()) or "nothing"
            raise source.error(f"no row has {value!r} in {name}, which holds {found}. Check `where`.")
        rows |= next(hit for hit in hits if hit.any())
    return rows


def _same(cell: str, value: Any) -> bool:
    if isinstance(value, bool):
        return cell.lower() in (("true", "1") if value else ("false", "0"))
    if isinstance(value, str):
        return len({*cells.respelled([cell, cells.clean(value)])}) == 1
    return cell == str(value) or (abs(value) < 2**53 and cells.as_float(cell) == value)

"""A table with one tie a row."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stackopt.errors import unknown
from stackopt.io import limits
from stackopt.io.networks.listing import Listing
from stackopt.io.tables import cells
from stackopt.io.tables.table import Table
from stackopt.numerics.arrays import Array

_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("source", "destination"),
    ("origin", "destination"),
    ("fromnodeid", "tonodeid"),
    ("sourceid", "targetid"),
    ("fromid", "toid"),
    ("ego", "alter"),
    ("sender", "receiver"),
    ("follower", "followee"),
    ("listener", "speaker"),
)
_NUMBERED_ENDS = tuple((f"{noun}1", f"{noun}2") for noun in ("node", "id", "user", "vertex"))
_WEIGHTS = ("weight", "weights", "w", "strength", "value", "rating")
_NOT_WEIGHTS = ("", "id", "edge_id", "key", "label", "type", "time", "timestamp", "date", "year", "timeset")
_UNIX_TIMES = (3e8, 5e12)


def is_header(keys: list[str]) -> bool:
    return _end_columns(keys, _ENDS) is not None


def declared_direction(table: Table) -> bool | None:
    """From the comments that SNAP and KONECT put first."""
    for comment in table.dialect.comments:
        if re.match(r"%\s*bip\b", comment):
            raise table.source.error("the network is bipartite, so its two columns number different things.")
        if found := re.match(r"%\s*(a?sym)\b|[#%]\s*((?:un)?directed)(?:\s+(?:graph|network)\b|\s*$)", comment.lower()):
            return (found[1] or found[2]) in ("asym", "directed")
    return None


def without_attributes(data: bytes) -> bytes:
    """NetworkX ends each line with a dict. Keep its weight, by pattern and never by evaluation."""
    if not re.search(rb"[ ,\t]\{('.*)?\}\n", data[:4096]):
        return data
    data = re.sub(rb"\{[^{\n]*'weight': (?:np\.\w+\()?([^,})\n]+).*\}", rb"\1", data)
    return re.sub(rb"(?m)\{.*\}$", b"1", data)


def read(table: Table, header: bool | None, weight: str | int | bool | None, is_sure: bool) -> Listing:
    source = table.source
    if len(table.columns) < 2:
        raise source.error("an edge list needs two columns of users. Separate them by commas, tabs or spaces.")
    if table.header is None and (header or (header is None and _starts_with_header(table))):
        table = table.under_first_row()
    ends = _end_columns(table.keys, _ENDS + _NUMBERED_ENDS) or _first_two(table)
    if not is_sure and not is_header(table.keys):
        _refuse_fractions(table, ends)
    first, second = (table.names(column) for column in ends)
    if first.dtype.kind != second.dtype.kind:
        first, second = (np.array([str(name) for name in names], object) for names in (first, second))
    if first.dtype.kind == "i":
        labels, positions = cells.number_users(np.concatenate([first, second, _declared_users(table)]))
        listeners, speakers = positions[: first.size], positions[first.size : 2 * first.size]
    else:
        labels, positions = cells.number_users(np.column_stack([first, second]).ravel())
        listeners, speakers = positions[::2], positions[1::2]
        if table.header is None and header is None:
            _refuse_doubtful_header(table, listeners, speakers)
    column = _weight_column(table, ends, weight)
    weights = None if column is None else table.numbers(column)
    listing = Listing(labels, listeners, speakers, weights, table.lines, declared_direction(table))
    if listing.directed and any("each unordered pair" in comment for comment in table.dialect.comments):
        # SNAP puts this same "Directed graph" line above its undirected networks too.
        listing = replace(listing, directed=None, by_symmetry=True)
    return _with_types(table, listing) if "type" in table.keys else listing


def _end_columns(keys: list[str], pairs: tuple[tuple[str, str], ...]) -> tuple[int, int] | None:
    joined = [key.replace("_", "") for key in keys]
    return next(((joined.index(a), joined.index(b)) for a, b in pairs if a in joined and b in joined), None)


def _first_two(table: Table) -> tuple[int, int]:
    """Past a column of row numbers, which pandas and R write under an empty name."""
    return (1, 2) if len(table.keys) > 2 and table.keys[0] in ("", "id", "index") else (0, 1)


def _starts_with_header(table: Table) -> bool:
    """Words above a column of numbers."""
    if table.lines.size < 2 or table.columns[0].dtype.kind != "O":
        return False
    top = table.row(0)
    if _end_columns([*map(cells.key, top)], _NUMBERED_ENDS) and not _recurs(table, top):
        return True
    if any(map(cells.is_number, top)):
        return False
    numeric = [all(map(cells.is_number, column[1:40])) for column in table.columns]
    return (any(numeric[2:]) and bool(top[2]) or all(numeric[:2])) and not _recurs(table, top)


def _recurs(table: Table, row: list[str]) -> bool:
    return any((column[1:] == name).any() for column in table.columns[:2] for name in row[:2])


def _refuse_fractions(table: Table, ends: tuple[int, int]) -> None:
    for column in ends:
        numbers = np.array([cells.as_float(str(cell)) for cell in table.columns[column][:40]])
        if np.isfinite(numbers[1:]).all() and (fractions := numbers % 1 > 0).any():
            advice = 'If they are labels, set `layout` to "edges"'
            raise table.cell_error(int(fractions.argmax()), column, f"holds a fraction where a user belongs. {advice}")


def _refuse_doubtful_header(table: Table, listeners: Array, speakers: Array) -> None:
    """Two words that appear nowhere else, above ties whose users all recur, are as likely a header as a tie."""
    counts = np.bincount(np.concatenate([listeners, speakers]))
    lonely = (counts[listeners] == 1) & (counts[speakers] == 1)
    top = table.row(0)
    if (
        lonely.size >= 3
        and lonely[0]
        and lonely.mean() <= max(0.01, 1 / lonely.size)
        and not any(map(cells.is_number, top))
    ):
        raise table.source.error(
            f"{top[0]!r} and {top[1]!r} may be a header or a tie. Set `header` to true or false.", table.lines[0]
        )


def _declared_users(table: Table) -> Array:
    """KONECT's second comment counts the users 1..n, some of whom may have no ties."""
    found = re.match(r"%\s*a?sym\b.*\n%\s*\d+\s+(\d{1,18})\s+\1\b", "\n".join(table.dialect.comments))
    if not found or not table.lines.size or min(table.columns[0].min(), table.columns[1].min()) < 1:
        return np.empty(0, np.int32)
    limits.check("USERS", int(found[1]), table.source.name)
    return np.arange(1, int(found[1]) + 1)


def _weight_column(table: Table, ends: tuple[int, int], weight: str | int | bool | None) -> int | None:
    others, keys = [index for index in range(len(table.columns)) if index not in ends], table.keys
    if weight is False:
        return None
    if isinstance(weight, str) and not weight.isdecimal():
        if cells.key(weight) not in keys:
            raise unknown("weight column", weight, keys)
        return keys.index(cells.key(weight))
    if weight is not None and weight is not True:
        if int(weight) - 1 not in others:
            raise table.source.error(f"column {weight} cannot be the weight. Columns count from 1.")
        return int(weight) - 1
    chosen = _named_weight(table, others) if keys else _third_column(table)
    ignored = [
        keys[i] or str(i + 1) if keys else str(i + 1) for i in others if i != chosen and keys[i : i + 1] != ["type"]
    ]
    if ignored:
        table.source.note(f"ignored the column{'s' * (len(ignored) > 1)} {', '.join(ignored)}.")
    return chosen


def _named_weight(table: Table, others: list[int]) -> int | None:
    keys = table.keys
    if known := [name for name in _WEIGHTS if name in keys]:
        if keys.count(known[0]) > 1:
            raise table.source.error(f"two columns are named {known[0]!r}. Choose one by its number, with `weight`.")
        return keys.index(known[0])
    numeric = [
        i for i in others if keys[i] not in _NOT_WEIGHTS and any(cells.is_number(str(v)) for v in table.columns[i][:40])
    ]
    if len(numeric) > 1:
        names = ", ".join(keys[index] for index in numeric)
        raise table.source.error(f"any of the columns {names} may be the weight. Set `weight` to one, or to false.")
    if numeric:
        table.source.note(f"took the column {keys[numeric[0]]} as the weight. If it is none, set `weight` to false.")
    return numeric[0] if numeric else None


def _third_column(table: Table) -> int | None:
    if len(table.columns) < 3:
        return None
    first = replace(table, columns=[column[:100] for column in table.columns]).numbers(2)
    if first.size and ((first > _UNIX_TIMES[0]) & (first < _UNIX_TIMES[1]) & (first % 1 == 0)).all():
        raise table.source.error("column 3 looks like times. Set `weight` to false, or to 3 if it holds weights.")
    return 2


def _with_types(table: Table, listing: Listing) -> Listing:
    """Gephi's Type column says of each tie whether it is directed."""
    column = table.keys.index("type")
    positions, distinct = pd.factorize(table.columns[column])
    kinds = np.array([str(kind).lower() for kind in distinct], object)
    known = np.isin(kinds, ["directed", "undirected", "mutual"])
    if not known.any():
        return listing
    if not known.all():
        raise table.cell_error(int(known[positions].argmin()), column, "is neither Directed nor Undirected")
    return listing.declaring((kinds == "directed")[positions], None)

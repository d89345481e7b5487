"""Which columns of an edge list hold the two users and the weight. Where that is open, the error shows them all."""

import numpy as np
import pandas as pd

from stackopt.errors import InputError
from stackopt.io.networks import doubts, headers
from stackopt.io.networks.options import Options
from stackopt.io.networks.selection import find_column, listed, title
from stackopt.io.tables import cells
from stackopt.io.tables.table import Table

_NOT_WEIGHTS = (*headers.ROW_NUMBERS, "id", "key", "label")
_SETTLE = "Set `source` and `target` to the users' columns, by name or by number, and keep some rows with `where`."


def column_of(table: Table, asked: str | int, option: str) -> int:
    return find_column(table.source, table.header, len(table.columns), asked, option)


def choose_ends(table: Table, options: Options, free: list[int], is_declared: bool) -> tuple[int, int]:
    """`free` lists the columns that no option has taken. A declared edge list has its users first."""
    if options.source is not None or options.target is not None:
        return _asked_ends(table, options, free)
    if named := headers.named_ends(table.keys):
        return named
    if len(free) < 2:
        raise table.source.error("an edge list needs two columns of users. Separate them by commas, tabs or spaces.")
    if is_declared and not table.header:
        return free[0], free[1]
    keys, is_sure = table.keys, options.layout == "edges"
    if keys and not is_sure and (cause := doubts.other_table(table, free)):
        raise _open(table, cause)
    if keys and len(free) > 2 and _numbers_the_rows(table, free):
        free = free[1:]
    while keys and len(free) > 2 and (headers.context(keys[free[0]]) or keys[free[0]] in headers.WEIGHTS):
        if not any(headers.is_pair(keys[a], keys[b]) for a, b in zip(free[1:], free[2:], strict=False)):
            raise _open(table, f"the column {keys[free[0]]} seems to hold no users. {_SETTLE}")
        free = free[1:]
    first, second = free[:2]
    if keys and not headers.is_positional(keys) and headers.is_pair(keys[first], keys[second]):
        return (second, first) if headers.is_directed_pair(keys[second], keys[first]) else (first, second)
    is_weighted = len(free) > 2 and bool(keys) and keys[free[2]] in headers.WEIGHTS
    if not is_weighted and not is_sure and doubts.lists_neighbours(table, free):
        raise _open(table, 'every column seems to hold users. Set `layout` to "neighbours" or to "edges".')
    if not is_weighted and (cause := doubts.other_ends(table, free)):
        raise _open(table, f"{cause}. {_SETTLE}")
    return first, second


def _asked_ends(table: Table, options: Options, free: list[int]) -> tuple[int, int]:
    first, second = (
        None if asked is None else column_of(table, asked, option)
        for option, asked in (("source", options.source), ("target", options.target))
    )
    if first is None or second is None:
        given, named = second if first is None else first, headers.named_ends(table.keys) or ()
        others = [column for column in (named if given in named else free) if column != given]
        if len(others) != 1:
            raise _open(table, "one of `source` and `target` is set, and the other is open. Set both.")
        first, second = (others[0] if end is None else end for end in (first, second))
    if first == second:
        raise _open(table, "`source` and `target` are the same column. Give each its own.")
    return first, second


def _numbers_the_rows(table: Table, free: list[int]) -> bool:
    """R and pandas leave that column unnamed. One named id may as well hold the users who listen."""
    first, second, third = (table.keys[column] for column in free[:3])
    if first in headers.ROW_NUMBERS:
        return True
    if first not in ("id", "x") or third in headers.WEIGHTS or not doubts.is_distinct(table.columns[free[0]]):
        return False
    one, two, three = (table.columns[column] for column in free[:3])
    return headers.is_pair(second, third) or doubts.overlap(two, three) > doubts.overlap(one, two)


def choose_weight(table: Table, ends: tuple[int, int], options: Options, free: list[int]) -> int | None:
    if options.weight is False:
        return None
    if options.weight is not None and options.weight is not True:
        asked = column_of(table, options.weight, "weight")
        if asked in ends:
            raise _open(table, f"column {title(table.header, asked)} holds users, so it cannot be the `weight`.")
        return asked
    others = [column for column in free if column not in ends]
    if table.keys and not headers.is_positional(table.keys):
        return _named_weight(table, ends, others)
    column = next((column for column in others if column > max(ends)), None)
    if column is None or (options.source is not None and not _has_numbers(table, column)):
        return None
    if doubts.holds_unix_times(table.columns[column]):
        number = column + 1
        raise table.source.error(
            f"column {number} looks like times. Set `weight` to false, or to {number} if it holds weights."
        )
    return column


def _named_weight(table: Table, ends: tuple[int, int], others: list[int]) -> int | None:
    keys = table.keys
    for name in headers.WEIGHTS:
        if named := [column for column in others if keys[column] == name]:
            if len(named) > 1:
                raise table.source.error(f"two columns are named {name!r}. Choose one by its number, with `weight`.")
            return named[0]
    numeric = [
        column
        for column in others
        if keys[column] not in _NOT_WEIGHTS and not headers.context(keys[column]) and _has_numbers(table, column)
    ]
    if len(numeric) > 1 or (numeric and numeric[0] < min(ends)):
        names = ", ".join(keys[column] for column in numeric)
        which = f"any of the columns {names}" if len(numeric) > 1 else f"the column {names}"
        raise table.source.error(
            f"{which} may be the weight. Set `weight` to a column or to false, or choose rows by it with `where`."
        )
    if numeric:
        table.source.note(f"took the column {keys[numeric[0]]} as the weight. If it is none, set `weight` to false.")
    return numeric[0] if numeric else None


def _has_numbers(table: Table, column: int) -> bool:
    values = table.codes.get(column, table.columns[column])
    return any(np.isfinite(cells.as_float(str(cell))) for cell in values[:40])


def refuse_pooling(table: Table, ends: tuple[int, int], unused: list[int]) -> None:
    """Refuse to merge layers that repeat a tie, or places that repeat a user's number."""
    for column in unused if table.keys else ():
        key = table.keys[column]
        kind, (groups, names) = headers.context(key), pd.factorize(table.columns[column])
        is_period = key in ("year", "quarter", "month") and column < min(ends)
        if len(names) < 2 or not (kind in ("layer", "place") or is_period):
            continue
        users = pd.factorize(np.concatenate([table.columns[end].astype(object) for end in ends]))[0]
        if kind == "place" and column < min(ends):
            things, groups, noun = users, np.tile(groups, 2), "users"
        else:
            things, noun = users[: groups.size] * (users.max() + 1) + users[groups.size :], "ties"
        if (pd.Series(groups).groupby(things).nunique() > 1).any():
            raise table.source.error(
                f"the column {key} holds {listed(names.tolist())}, and the same {noun} appear under several of them. "
                f"Keep one with `where`, as in {{{key!r}: {names.tolist()[0]!r}}}, or set `duplicates` to pool them."
            )


def _open(table: Table, cause: str) -> InputError:
    shown = [
        f"{title(table.header, column)}: {' '.join(repr(str(cell)[:20]) for cell in pd.unique(values[:200])[:3])}"
        for column, values in enumerate(table.columns[:8])
    ]
    return table.source.error(f"{cause} The columns start with {'; '.join(shown)}{'; ...' * (len(table.columns) > 8)}.")

"""Which columns of an edge list hold the two users and the weight. Where that is open, the error shows them all."""

import numpy as np
import pandas as pd

from stackopt.errors import InputError
from stackopt.io.networks import doubts, headers, traits
from stackopt.io.networks.options import Options
from stackopt.io.networks.selection import find_column, title
from stackopt.io.tables import cells
from stackopt.io.tables.table import Table

_NOT_WEIGHTS = (*headers.ROW_NUMBERS, "id", "key", "label")
_SETTLE = "Set `source` and `target` to the users' columns, by name or by number, and keep some rows with `where`."
_OF_USERS = (
    "this seems to be a table of users, and no list of ties. Give the file of ties. "
    'If it does hold ties, set `layout` to "edges", or set `source` and `target` to their columns.'
)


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
        if not is_sure and traits.follow_an_id(table, free):
            raise _open(table, _OF_USERS)
        free = free[1:]
    while keys and len(free) > 2 and _holds_no_users([keys[column] for column in free]):
        if not any(headers.is_pair(keys[a], keys[b]) for a, b in zip(free[1:], free[2:], strict=False)):
            kind = ", and this may be a table of users" * any(keys[column] in headers.TRAITS for column in free[1:])
            raise _open(table, f"the column {keys[free[0]]} seems to hold no users{kind}. {_SETTLE}")
        free = free[1:]
    first, second = free[:2]
    if keys and not headers.is_positional(keys) and headers.is_pair(keys[first], keys[second]):
        return (second, first) if headers.is_directed_pair(keys[second], keys[first]) else (first, second)
    if not is_sure and traits.describes_users(table, free):
        raise _open(table, _OF_USERS)
    is_weighted = len(free) > 2 and bool(keys) and keys[free[2]] in headers.WEIGHTS
    if not is_weighted and not is_sure and doubts.lists_neighbours(table, free):
        raise _open(table, 'every column seems to hold users. Set `layout` to "neighbours" or to "edges".')
    if not is_weighted and (cause := doubts.other_ends(table, free)):
        raise _open(table, f"{cause}. {_SETTLE}")
    return first, second


def _holds_no_users(keys: list[str]) -> bool:
    """Of the first of three or more columns. A team may have ties itself, unless users follow it."""
    are_users = headers.is_pair(keys[1], keys[2]) or (headers.is_id(keys[1]) and keys[2] not in headers.WEIGHTS)
    return bool(headers.context(keys[0])) or keys[0] in headers.WEIGHTS or (headers.is_grouping(keys[0]) and are_users)


def possible_groups(table: Table, ends: tuple[int, int], options: Options, free: list[int]) -> list[int]:
    """The columns that nothing marks as users or as weights."""
    others = [column for column in free if column not in ends]
    if table.keys and not headers.is_positional(table.keys):
        return [column for column in others if table.keys[column] not in (*headers.WEIGHTS, *_NOT_WEIGHTS)]
    return [] if options.weight is True or options.source is not None else others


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
        return _named_weight(table, ends, others, is_expected=options.weight is True)
    column = next((column for column in others if column > max(ends)), None)
    if column is None or (options.source is not None and not _has_numbers(table, column)):
        return None
    if doubts.holds_unix_times(table.columns[column]):
        number = column + 1
        raise table.source.error(
            f"column {number} looks like times. Set `weight` to false, or to {number} if it holds weights."
        )
    if options.weight is None:
        _refuse_flags(table, column)
    return column


def _refuse_flags(table: Table, column: int) -> None:
    """As weights, the zeros of a column such as `married` would remove their ties without a word."""
    values = table.codes.get(column, table.columns[column])
    for part in (values[:40], values):
        numbers = {cells.as_float(str(cell)) for cell in pd.unique(part)[:40] if not cells.is_missing(str(cell))}
        if not numbers <= {0, 1}:
            return
        if values.dtype.kind != "O" and values.size and values.min() > 0:
            return
    if 0 in numbers:
        raise table.source.error(
            f"column {title(table.header, column)} holds only 0 and 1, so it may mark ties or weigh them. "
            f"Set `weight` to false to keep every tie, or to {column + 1} to keep those with a 1."
        )


def _named_weight(table: Table, ends: tuple[int, int], others: list[int], is_expected: bool) -> int | None:
    keys = table.keys
    for name in headers.WEIGHTS:
        if named := [column for column in others if keys[column] == name]:
            if len(named) > 1:
                raise table.source.error(f"two columns are named {name!r}. Choose one by its number, with `weight`.")
            return named[0]
    numeric = [
        column
        for column in others
        if keys[column] not in _NOT_WEIGHTS
        and not headers.context(keys[column])
        and not headers.is_grouping(keys[column])
        and _has_numbers(table, column)
    ]
    if len(numeric) > 1 or (numeric and numeric[0] < min(ends)):
        names = ", ".join(keys[column] for column in numeric)
        which = f"any of the columns {names}" if len(numeric) > 1 else f"the column {names}"
        raise table.source.error(
            f"{which} may be the weight. Set `weight` to a column or to false, or choose rows by it with `where`."
        )
    if numeric and not is_expected:
        _refuse_flags(table, numeric[0])
    if numeric:
        table.source.note(f"took the column {keys[numeric[0]]} as the weight. If it is none, set `weight` to false.")
    return numeric[0] if numeric else None


def _has_numbers(table: Table, column: int) -> bool:
    values = table.codes.get(column, table.columns[column])
    return any(np.isfinite(cells.as_float(str(cell))) for cell in values[:40])


def _open(table: Table, cause: str) -> InputError:
    shown = [
        f"{title(table.header, column)}: {' '.join(repr(str(cell)[:20]) for cell in pd.unique(values[:200])[:3])}"
        for column, values in enumerate(table.columns[:8])
    ]
    return table.source.error(f"{cause} The columns start with {'; '.join(shown)}{'; ...' * (len(table.columns) > 8)}.")

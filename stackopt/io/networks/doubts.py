"""Signs in a table's values that its first two columns are not the two ends of ties.

The two ends of real ties draw on one set of users. A time, a layer or a trait draws on another.
"""

import re

import numpy as np
import pandas as pd

from stackopt.io.networks import headers
from stackopt.io.networks.selection import title
from stackopt.io.tables import cells
from stackopt.io.tables.table import Table
from stackopt.numerics.arrays import Array

_UNIX_TIMES = (3e8, 5e12)
_YEARS = (1800, 2100)
_DATE = re.compile(r"\d{4}-\d\d(-\d\d.*)?|\d\d?/\d\d?/\d{2,4}.*|\d\d?\.\d\d?\.\d{4}|\d\d?:\d\d(:\d\d)?")
_SAMPLE, _FEW_ROWS = 2000, 40
# Two columns rival the first two if they share this part of their values, and this many times the first two's part.
_LEAST_OVERLAP, _MARGIN = 0.3, 1.5


def overlap(first: Array, second: Array) -> float:
    """The part of their distinct values that two columns share."""
    one, two = _distinct(first), _distinct(second)
    if one.dtype != two.dtype:
        one, two = one.astype(str), two.astype(str)
    shared = int(one.isin(two).sum())
    return shared / max(len(one) + len(two) - shared, 1)


def is_distinct(column: Array) -> bool:
    return pd.unique(column[:_SAMPLE]).size == min(column.size, _SAMPLE) and pd.unique(column).size == column.size


def holds_unix_times(column: Array) -> bool:
    return is_within(column, *_UNIX_TIMES)


def other_table(table: Table, free: list[int]) -> str:
    """Why a table with this header is rather one of nominations, of two modes or of users, or nothing."""
    keys, first = table.keys, table.columns[free[0]]
    if table.lines.size < 2 or headers.is_positional(keys) and not holds_names(first):
        return ""
    rest = [table.columns[column] for column in free[1:]]
    is_unique, names_users = is_distinct(first), keys[free[0]] in headers.USERS
    if len(rest) > 1 and is_unique and all(map(_holds_amounts, rest)):
        is_binary = table.lines.size > 2 and all({*map(str, column[:_SAMPLE])} <= {"0", "1", ""} for column in rest[:2])
        if is_binary or (holds_names(first) and not (keys[free[0]] == "" and headers.is_pair(*keys[1:3]))):
            return (
                "this seems to be a table with one user a row, and no list of ties. If its columns are events or "
                'groups, set `layout` to "two_mode". Otherwise set `source` and `target` to the columns of the ties.'
            )
    for stem, columns in headers.series(keys).items():
        follows_users = is_unique and names_users and overlap(first, table.columns[columns[0]]) > 0.5
        if free[0] not in columns and (len(columns) > 2 or follows_users) and (free[1] in columns or is_unique):
            return (
                f'the columns {stem} seem to list whom each user names. Set `layout` to "neighbours", '
                'or to "two_mode" if they are events, or set `source` and `target`.'
            )
    if names_users and is_unique and table.lines.size > 2 and not _lists_ties(table, free):
        return (
            "this seems to be a table of users, one a row, and no list of ties. Give the file of ties. If each row "
            'does name other users, set `source` and `target`, or set `layout` to "neighbours".'
        )
    return ""


def _lists_ties(table: Table, free: list[int]) -> bool:
    """Whether a table that starts with a column of distinct ids names users in the next columns."""
    keys, (first, second, *more) = [table.keys[column] for column in free], (table.columns[column] for column in free)
    if keys[1] in headers.TRAITS or not (holds_names(second) or is_within(second, -np.inf, np.inf)):
        return False
    if more and keys[0] == "id" and (headers.is_pair(keys[1], keys[2]) or overlap(second, more[0]) >= _LEAST_OVERLAP):
        return True
    if more and keys[2] in headers.WEIGHTS:
        return True
    known = _distinct(second).astype(str).isin(_distinct(first).astype(str))
    return bool(known.mean() >= 0.5) and len(keys[1]) > 1


def lists_neighbours(table: Table, free: list[int]) -> bool:
    """One row a user, in which every other cell is a different one of those users."""
    first, *rest = (table.columns[column] for column in free)
    if len(rest) < 2 or first.size < 6 or not is_distinct(first):
        return False
    rows = zip(*(column[:_SAMPLE].tolist() for column in (first, *rest)), strict=True)
    return all(overlap(first, column) > 0.55 for column in rest) and all(len({*row}) == len(row) for row in rows)


def other_ends(table: Table, free: list[int]) -> str:
    """Why the users may be in later columns than the first two, or nothing."""
    if len(free) < 3 or table.lines.size < 3:
        return ""
    first, second = (table.columns[column] for column in free[:2])
    if holds_times(first) and not holds_times(second) and overlap(first, second) == 0:
        return f"column {title(table.header, free[0])} seems to hold times, and no users"
    for left, right in zip(free[1:5], free[2:6], strict=False):
        if _are_rivals(table.columns[left], table.columns[right], first, second):
            pair = f"{title(table.header, left)} and {title(table.header, right)}"
            return f"the users may be in columns {pair}, after a column of times, layers or places"
    return ""


def _are_rivals(left: Array, right: Array, first: Array, second: Array) -> bool:
    step = max(first.size // _SAMPLE, 1)
    sampled = [column[::step].astype(str) for column in (left, right, first, second)]
    counts, loops = [np.unique(column).size for column in sampled], (sampled[0] == sampled[1]).mean()
    if min(counts[:2]) < max(2, _LEAST_OVERLAP * counts[3]) or loops > 0.2:
        return False
    if not all(holds_names(column) or is_within(column, -np.inf, np.inf) for column in (left, right)):
        return False
    if holds_names(left) and holds_names(right) and not holds_names(first):
        return left is second or not holds_names(second) and overlap(first, second) == 0
    shared, shared_by_first = overlap(left, right), overlap(first, second)
    # Small whole weights overlap with the users of a small network too, but then seem to make users name themselves.
    if loops and not (sampled[2] == sampled[3]).any() and (first.size < _FEW_ROWS or is_distinct(second)):
        return False
    # With as many layers as users the values overlap anyway, but then the first reading has users who name themselves.
    self_named = first.size >= 20 and loops == 0 and (sampled[2] == sampled[3]).mean() > 0.02 and shared > 0.8
    is_closer = shared >= _LEAST_OVERLAP and shared > _MARGIN * shared_by_first and first.size >= 5
    return bool(is_closer or self_named or (shared_by_first == 0 and shared > 0 and _keeps_rising(first, second)))


def _keeps_rising(first: Array, second: Array) -> bool:
    """A clock rises through the file and has more values than there are users."""
    if not is_within(first, -np.inf, np.inf):
        return False
    clock = _sampled_numbers(first[:_SAMPLE])
    return bool((np.diff(clock) >= 0).all()) and np.unique(clock).size > 2 * pd.unique(second[:_SAMPLE]).size > 20


def _distinct(column: Array) -> pd.Index:
    values = pd.unique(column)
    if values.dtype.kind == "O":
        return pd.Index(cells.respelled([value for value in values if not cells.is_missing(value)]), object).unique()
    return pd.Index(values.astype(np.int64) if (values % 1 == 0).all() and abs(values).max() < 2**53 else values)


def _sampled_numbers(column: Array) -> Array:
    """Of up to some thousands of cells from all over the column, but for missing ones. Text gives NaN."""
    sample = column[:: max(column.size // _SAMPLE, 1)]
    if sample.dtype.kind != "O":
        return sample.astype(float)
    return np.array([cells.as_float(cell) for cell in sample if not cells.is_missing(cell)])


def holds_names(column: Array) -> bool:
    return bool(np.isnan(_sampled_numbers(column)).any())


def _holds_amounts(column: Array) -> bool:
    return not holds_names(column)


def is_within(column: Array, low: float, high: float) -> bool:
    """Whether it holds whole numbers between these two."""
    numbers = _sampled_numbers(column)
    return bool(numbers.size and ((numbers > low) & (numbers < high) & (numbers == np.round(numbers))).all())


def holds_times(column: Array) -> bool:
    is_dated = column.dtype.kind == "O" and all(_DATE.fullmatch(cell) for cell in column[:40])
    return is_dated or is_within(column, *_YEARS) or holds_unix_times(column)

"""Signs that an edge list holds several networks, which would be merged: layers, or groups with ids of their own."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from stackopt.errors import InputError
from stackopt.io.networks import doubts, headers
from stackopt.io.networks.selection import listed
from stackopt.io.tables import cells
from stackopt.io.tables.table import Table
from stackopt.numerics.arrays import Array

_NUMBERED = re.compile(r"\D*\d+(\.0+)?")
_FEW_ROWS, _SAMPLE = 40, 2000
_LEAST_BLOCK = 3
# A group that is numbered on its own has ties for this part of the ids up to its highest.
_LEAST_FILLED = 0.8


def refuse_repeats(table: Table, ends: tuple[int, int], unused: list[int]) -> None:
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
            raise _pooled(table, column, f"the same {noun} appear under several of them")


def refuse_restarts(table: Table, ends: tuple[int, int], others: list[int], chosen: list[int]) -> None:
    """Refuse to merge groups that each number their users anew. `where` has the `chosen` columns."""
    for column in (*others, *chosen):
        key = table.keys[column] if table.keys else ""
        if headers.is_grouping(key):
            restarts = _shares_numbers(table.columns[column], table.columns[ends[0]])
        else:
            restarts = column in others and not headers.context(key) and _counts_anew(table, ends, column)
        if restarts:
            raise _pooled(
                table, column, "the same users appear under several of them", is_known=headers.is_grouping(key)
            )


def _shares_numbers(groups: Array, listeners: Array) -> bool:
    """Whether users are numbered, and most numbers outside the largest group are those of another group too."""
    named = [user for user in map(str, listeners[:_FEW_ROWS]) if not cells.is_missing(user)]
    if not named or not all(map(_NUMBERED.fullmatch, named)):
        return False
    members = pd.DataFrame({"group": groups, "user": listeners}).drop_duplicates()
    sizes = members["group"].value_counts()
    return len(sizes) > 1 and 2 * members["user"].duplicated().sum() >= len(members) - sizes.max()


def _counts_anew(table: Table, ends: tuple[int, int], column: int) -> bool:
    """For a column whose name says nothing: it parts the rows into blocks, and each counts its users from the start."""
    values = table.columns[column]
    for part in (values[:_SAMPLE], values):
        starts = 1 + np.flatnonzero(part[1:] != part[:-1])
        if (starts.size + 1) * _LEAST_BLOCK > part.size or pd.unique(part[np.append(0, starts)]).size <= starts.size:
            return False
    if not starts.size or doubts.holds_times(values):
        return False
    pairs = np.column_stack([pd.to_numeric(table.columns[end], errors="coerce") for end in ends])
    lowest, highest = pairs[np.isfinite(pairs)].astype(float).min(initial=np.inf), set()
    has_cycle = False
    for first, last in pairwise([0, *starts, values.size]):
        users = np.unique(pairs[first:last])
        users = users[np.isfinite(users)]
        if users.size < _LEAST_BLOCK or users[0] > lowest + 1 or users.size < _LEAST_FILLED * (users[-1] - lowest + 1):
            return False
        highest.add(users[-1])
        has_cycle |= last - first >= users.size
    # Ties that are sorted by their weight form blocks too, but those end on about the same user and share no tie.
    differ = column < min(ends) or min(highest) < _LEAST_FILLED * max(highest)
    return (has_cycle and differ) or len(np.unique(pairs, axis=0)) < len(pairs)


def _pooled(table: Table, column: int, cause: str, is_known: bool = True) -> InputError:
    name, values = (table.keys[column] if table.keys else "") or column + 1, pd.unique(table.columns[column]).tolist()
    return table.source.error(
        f"the column {name} holds {listed(values)}, and {cause}. "
        f"Keep one with `where`, as in {{{name!r}: {values[0]!r}}}, or set `duplicates` to pool them."
        + " If it holds weights, set `weight` to it."
        * (not is_known)
    )

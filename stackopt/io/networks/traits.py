"""How to tell a table that describes users from one that ties them, when its first two columns could be either."""

import numpy as np
import pandas as pd

from stackopt.io.networks import doubts, headers
from stackopt.io.tables.table import Table
from stackopt.numerics.arrays import Array

_SAMPLE = 2000
# A table of users may list a few of them twice.
_LEAST_DISTINCT = 0.8
# Under these many rows the values prove nothing, with a header and without.
_FEW_ROWS, _FEW_BARE_ROWS = 6, 12


def describes_users(table: Table, free: list[int]) -> bool:
    """By the names of the columns where they are known, and otherwise by the values."""
    users, values = (table.columns[column] for column in free[:2])
    keys = [table.keys[column] for column in free] if table.keys and not headers.is_positional(table.keys) else []
    if users.size < 2 or (keys and headers.is_relation(keys[1])):
        return False
    if keys and keys[1] in headers.ATTRIBUTES:
        return True
    is_weighted = len(free) > 2 and (not keys or keys[2] in headers.WEIGHTS)
    is_roster = all(pd.unique(part).size >= _LEAST_DISTINCT * part.size for part in (users[:_SAMPLE], users))
    if keys and keys[0] in headers.ATTRIBUTES and headers.is_id(keys[1]):
        return True
    if keys and (keys[1] in headers.TRAITS or headers.is_grouping(keys[1]) or headers.context(keys[1])):
        # People and their clubs are ties of two modes, unless a club has the number of a person.
        has_more = any(key in headers.ATTRIBUTES or headers.is_relation(key) for key in keys[2:])
        is_mixed = headers.is_id(keys[0]) and not headers.is_grouping(keys[0]) and doubts.overlap(users, values) > 0
        return (is_roster and not is_weighted) or has_more or is_mixed or headers.context(keys[1]) == "time"
    if not is_roster or is_weighted or users.size < (_FEW_ROWS if keys else _FEW_BARE_ROWS):
        return False
    is_named = bool(keys) and headers.is_id(keys[0])
    has_traits = any(key in headers.TRAITS or headers.is_grouping(key) for key in keys[2:])
    is_alone = is_named and not headers.is_id(keys[1]) and users.size >= _FEW_BARE_ROWS
    if (has_traits or is_alone) and doubts.overlap(users, values) == 0:
        return True
    return _are_categories(users, values, is_named)


def _are_categories(users: Array, values: Array, is_named: bool) -> bool:
    """A few values that many users share. The parents in a tree are few too, but they are users and form no cycle."""
    if pd.unique(values[: 3 * _SAMPLE]).size > _SAMPLE:
        return False
    kinds = pd.unique(values)
    if not 2 <= kinds.size <= users.size / 3:
        return False
    if doubts.overlap(users, values) == 0:
        return True
    among = pd.Index(users.astype(str)).isin(kinds.astype(str))
    parents = dict(zip(users[among].astype(str), values[among].astype(str), strict=True))
    return (is_named and kinds.size <= np.sqrt(2 * users.size)) or _has_cycle(parents)


def _has_cycle(parents: dict[str, str]) -> bool:
    """A root that is its own parent makes none, if it is the only root."""
    roots = {parent for user, parent in parents.items() if parent == user or parent not in parents}
    if len(roots) == 1:
        parents = {user: parent for user, parent in parents.items() if user != parent}
    while parents and len(inner := {user: parent for user, parent in parents.items() if parent in parents}) < len(
        parents
    ):
        parents = inner
    return bool(parents)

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
_FEW_ROWS, _FEW_BARE_ROWS = 6, 8


def describes_users(table: Table, free: list[int]) -> bool:
    """By the names of the columns where they are known, and otherwise by the values."""
    users, values = (table.columns[column] for column in free[:2])
    keys = [table.keys[column] for column in free] if table.keys and not headers.is_positional(table.keys) else []
    if users.size < 2 or (keys and headers.is_relation(keys[1])):
        return False
    if keys and (headers.is_attribute(keys[1]) or (headers.is_attribute(keys[0]) and headers.is_id(keys[1]))):
        return True
    is_roster = all(pd.unique(part).size >= _LEAST_DISTINCT * part.size for part in (users[:_SAMPLE], users))
    if keys and len(keys[1]) > 1 and headers.is_trait(keys[1]):
        return _are_memberships(users, values, keys, is_roster)
    if not is_roster or users.size < (_FEW_ROWS if keys else _FEW_BARE_ROWS):
        return False
    if keys and headers.is_id(keys[0]) and not headers.is_id(keys[1]):
        is_weighted = len(keys) > 2 and keys[2] in headers.WEIGHTS
        return (_are_few(users, values) or not is_weighted) and not _are_other_users(users, values)
    if any(map(headers.is_trait, keys[2:])) and doubts.overlap(users, values) == 0:
        return True
    return _are_few(users, values) and (doubts.overlap(users, values) == 0 or _has_cycle(users, values))


def follow_an_id(table: Table, free: list[int]) -> bool:
    """Whether the two columns after one named id are traits of a user, and not the ends of a numbered tie."""
    keys, (first, second) = [table.keys[column] for column in free[:3]], (table.columns[column] for column in free[1:3])
    if keys[0] != "id" or doubts.holds_names(first) or (len(keys[1]) > 1 and headers.is_pair(*keys[1:])):
        return False
    loops = np.mean(first[:_SAMPLE].astype(str) == second[:_SAMPLE].astype(str)) if first.size else 0
    is_apart = first.size >= _FEW_ROWS and doubts.overlap(first, second) == 0
    is_crowded = first.size > pd.unique(first).size * pd.unique(second).size
    return bool(keys[1:] == ["x", "y"] or loops > 0.1 or is_apart or is_crowded)


def _are_memberships(users: Array, groups: Array, keys: list[str], is_roster: bool) -> bool:
    """People and their clubs are ties of two modes, unless each has one club or a club has a person's number."""
    if any(headers.is_attribute(key) or headers.is_relation(key) for key in keys[2:]):
        return True
    if doubts.overlap(users, groups) > 0:
        return headers.is_id(keys[0]) and not headers.is_grouping(keys[0])
    return headers.context(keys[1]) == "time" or (is_roster and not {*keys[2:3]} & {*headers.WEIGHTS})


def _are_other_users(users: Array, values: Array) -> bool:
    """Names and long ids do not match by chance. Small numbers do, and count only if they form a tree."""
    if doubts.overlap(users, values) == 0:
        return users.size < _FEW_BARE_ROWS and not (doubts.holds_names(users) or doubts.holds_names(values))
    if doubts.holds_names(values) or doubts.is_within(users, 100, np.inf) or pd.unique(values).size == values.size:
        return True
    return pd.unique(values).size == 1 or not (_has_cycle(users, values) or pd.unique(values).size ** 2 <= users.size)


def _are_few(users: Array, values: Array) -> bool:
    return pd.unique(values[: 3 * _SAMPLE]).size <= _SAMPLE and 2 <= pd.unique(values).size <= users.size / 3


def _has_cycle(users: Array, values: Array) -> bool:
    """The parents in a tree are few too, but form no cycle. A single root may be its own parent."""
    parents = dict(zip(users.astype(str).tolist(), values.astype(str).tolist(), strict=True))
    roots = {parent for user, parent in parents.items() if parent == user or parent not in parents}
    if len(roots) == 1:
        parents = {user: parent for user, parent in parents.items() if user != parent}
    while parents:
        user, path = next(reversed(parents)), set()
        while user in parents:
            path.add(user)
            user = parents.pop(user)
        if user in path:
            return True
    return False

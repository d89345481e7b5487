"""How to tell a table that describes users from one that ties them, when its first two columns could be either."""

import numpy as np
import pandas as pd

from stackopt.io.networks import doubts, headers
from stackopt.io.tables.table import Table
from stackopt.numerics.arrays import Array

_SAMPLE, _FIRST_ROWS = 2000, 20_000
# A table of users may list a few of them twice.
_LEAST_DISTINCT = 0.8
# Under these many rows the values prove nothing, with a header and without.
_FEW_ROWS, _FEW_BARE_ROWS = 6, 8


def describes_users(table: Table, free: list[int]) -> bool:
    """The first rows clear a long list of ties, and only a suspect is looked at whole."""
    is_long = table.lines.size > _FIRST_ROWS
    return _describes_users(table.only(slice(_FIRST_ROWS)), free) and (not is_long or _describes_users(table, free))


def _describes_users(table: Table, free: list[int]) -> bool:
    """By the names of the columns where they are known, and otherwise by the values."""
    users, values = (table.columns[column] for column in free[:2])
    keys = [table.keys[column] for column in free] if table.keys and not headers.is_positional(table.keys) else []
    if users.size < 2 or (keys and headers.is_relation(keys[1])):
        return False
    if keys and (headers.is_attribute(keys[1]) or (headers.is_attribute(keys[0]) and headers.is_id(keys[1]))):
        return True
    is_roster = pd.unique(users).size >= _LEAST_DISTINCT * users.size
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
    kinds = pd.unique(values).size
    if kinds in (1, values.size) or doubts.holds_names(values) or doubts.is_within(users, 100, np.inf):
        return True
    return kinds**2 > users.size and not _has_cycle(users, values)


def _are_few(users: Array, values: Array) -> bool:
    return 2 <= pd.unique(values).size <= min(users.size / 3, _SAMPLE)


def _has_cycle(users: Array, values: Array) -> bool:
    """The parents in a tree are few too, but form no cycle. A single root may be its own parent."""
    ends = np.concatenate([users, values]) if users.dtype == values.dtype else np.append(users, values).astype(str)
    positions, names = pd.factorize(ends)
    parents = np.arange(len(names))
    parents[positions[: users.size]] = positions[users.size :]
    is_root = parents == np.arange(len(names))
    if is_root.sum() > 1 and is_root[positions[: users.size]].any():
        return True
    # Each round doubles the steps towards the root, which a user on a cycle never reaches.
    for _ in range(len(names).bit_length()):
        parents = parents[parents]
    return not is_root[parents].all()

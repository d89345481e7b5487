"""The `users` of a constraint or a benefit: a list of labels, or a Boolean mask."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from stackopt.core.terms import Coefficient
from stackopt.errors import InputError
from stackopt.games import values
from stackopt.games.labels import Labels, locate, with_accounts
from stackopt.numerics.arrays import Array

_BOOLEAN = (bool, np.bool_)


def checked(users: Any, title: str) -> tuple[Hashable, ...] | None:
    """A private copy. A mask that comes with labels becomes the labels that it chooses."""
    if users is None:
        return None
    if isinstance(users, str) or not isinstance(users, Iterable):
        raise InputError(f"{title} needs a list of users. Write users=[{users!r}].")
    values.refuse_masked(users, "users")
    if values.is_labelled(users):
        entries = list(users.items())  # type: ignore[attr-defined]
        if any(isinstance(entry, _BOOLEAN) for _, entry in entries):
            _require_all_boolean([entry for _, entry in entries], title)
            return tuple(label for label, is_chosen in entries if is_chosen)
    return tuple(users.tolist() if isinstance(users, np.ndarray) and users.dtype == bool else users)


def is_mask(users: tuple[Hashable, ...] | None, labels: Labels) -> bool:
    """Where the users themselves are named True or False, such entries are their names."""
    return bool(users) and isinstance(users[0], _BOOLEAN) and not isinstance(labels[0], _BOOLEAN)  # type: ignore[index]


def positions(users: tuple[Hashable, ...], labels: Labels, title: str) -> Array:
    """Sorted."""
    if not is_mask(users, labels):
        return np.sort(locate(labels, with_accounts(labels, users)[0], title))
    _require_all_boolean(users, title)
    if len(users) != len(labels):
        raise InputError(
            f"{title} has a mask of {len(users):,} entries, but there are {len(labels):,} users. "
            "Give True or False for each user, or list the labels."
        )
    return np.flatnonzero(np.array(users, bool))


def own(coefficient: Coefficient, members: Array) -> Coefficient:
    """The members' entries. It is one number if they agree, which saves a pass over them wherever it is used."""
    entries = coefficient if isinstance(coefficient, float) else coefficient[members]
    if isinstance(entries, float) or (entries != entries[:1]).any():
        return entries
    return float(entries[0]) if entries.size else 0.0


def _require_all_boolean(entries: Iterable[Any], title: str) -> None:
    if not set(map(type, entries)) <= set(_BOOLEAN):
        raise InputError(f"{title} has users that mix True and False with other values. Give labels, or a whole mask.")

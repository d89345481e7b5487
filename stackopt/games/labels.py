"""User labels: finding users by name, and naming them in messages."""

import re
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from typing import TypeAlias

import numpy as np

from stackopt.errors import InputError
from stackopt.numerics.arrays import Array
from stackopt.text import on_one_line

Labels: TypeAlias = Sequence[Hashable]

_MOST_LISTED = 5
_WRITTEN_AS_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,30})(\.0+|,00?)|-?[0-9]([.,][0-9]{1,30})?[eE]\+?[0-9]{1,2}")


def as_labels(names: Iterable[Hashable]) -> Labels:
    """Check that names are distinct. The labels 0..n-1 become a range, which costs no memory."""
    if isinstance(names, range):
        return names
    labels = tuple(names.tolist() if hasattr(names, "tolist") else names)
    if labels and type(labels[0]) is int and labels == tuple(range(len(labels))):
        return range(len(labels))
    if len(set(labels)) < len(labels):
        seen: set[Hashable] = set()
        for label in labels:
            if label in seen:
                raise InputError(f"The label {label!r} names two users. Give each user a label of its own.")
            seen.add(label)
    return labels


def find(labels: Labels, names: Sequence[Hashable] | Array) -> Array:
    """The position of each name, or -1. Files hold labels as text, so "7" finds the user 7."""
    if isinstance(labels, range) and not isinstance(names, np.ndarray) and set(map(type, names)) <= {int, np.int64}:
        names = np.array(names)
    if isinstance(names, np.ndarray):
        if names.dtype.kind in "iu" and labels == range(len(labels)):
            return np.where((names >= 0) & (names < len(labels)), names.astype(np.intp), -1)
        names = names.tolist()
    position = dict(zip(labels, range(len(labels)), strict=True))
    found = np.array([position.get(name, -1) for name in names], dtype=np.intp)
    missing = np.flatnonzero(found < 0)
    if missing.size:
        by_text = {str(label): index for label, index in position.items()}
        found[missing] = [by_text.get(str(names[index]), -1) for index in missing.tolist()]
        missing = np.flatnonzero(found < 0)
    if missing.size:
        by_spelling = {_spelling(label): index for label, index in position.items()}
        if len(by_spelling) == len(position):
            found[missing] = [by_spelling.get(_spelling(names[index]), -1) for index in missing.tolist()]
    return found


def _spelling(label: Hashable) -> str:
    """What saving may change: 7 becomes 7.0 or 7e+00, and control characters are spelled out."""
    text = on_one_line(label)
    return whole_number(text) or text


def whole_number(text: str) -> str | None:
    """The digits of a whole number that is written as a decimal, such as 2.0 or 1e+05."""
    if not _WRITTEN_AS_DECIMAL.fullmatch(text):
        return None
    value = Decimal(text.replace(",", "."))
    return str(int(value)) if value == int(value) else None


def with_accounts(
    labels: Labels, names: Sequence[Hashable] | Array
) -> tuple[Sequence[Hashable] | Array, Array | slice]:
    """The names with each activity's spelled out as its accounts, and the place of the name that each came from."""
    if not isinstance(labels[0], tuple) or not labels[0] or not isinstance(labels[0][0], str):
        return names, slice(None)
    activities = {label[0] for label in labels if isinstance(label, tuple) and len(label) == 2} - set(labels)
    spelled = [[one for one in labels if _is_account(one, name)] if name in activities else [name] for name in names]
    return [one for own in spelled for one in own], np.repeat(np.arange(len(spelled)), list(map(len, spelled)))


def _is_account(label: Hashable, activity: Hashable) -> bool:
    return isinstance(label, tuple) and len(label) == 2 and label[0] == activity


def locate(labels: Labels, names: Sequence[Hashable] | Array, argument: str) -> Array:
    """The position of each name. Every name must be a different user."""
    found = find(labels, names)
    if (found < 0).any():
        raise InputError(
            f"{argument} names {name_users(names, found < 0)}, not in the game. "
            f"The game's labels are {name_users(labels, np.ones(len(labels), bool), noun='')}."
        )
    repeated = np.bincount(found) > 1
    if repeated.any():
        raise InputError(f"{argument} names {name_users(labels, repeated)} twice. Keep one entry for each user.")
    return found


def name_users(labels: Labels | Array, chosen: Array, noun: str = "user") -> str:
    """Name the first few chosen users, as in "users 'a', 'b' and 7 more"."""
    indices = np.flatnonzero(chosen)
    shown = [labels[index] for index in indices[:_MOST_LISTED].tolist()]
    text = ", ".join(repr(label.item() if isinstance(label, np.generic) else label) for label in shown)
    if indices.size > _MOST_LISTED:
        text += f" and {indices.size - _MOST_LISTED:,} more"
    return f"{noun}{'s' if indices.size > 1 else ''} {text}" if noun else text

"""From the cells that name users to labels and positions, with the ends that name nobody."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from stackopt.errors import InputError
from stackopt.games.labels import Labels
from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.numerics.arrays import Array

NOBODY = -1


def number_ends(
    source: Source, ends: Array, missing: str, error: Callable[[int, str], InputError]
) -> tuple[Labels, Array]:
    """The labels, and each end's position or NOBODY. `error` builds the complaint about the end at an index."""
    if ends.dtype.kind == "i":
        return cells.number_users(ends)
    positions, names = pd.factorize(ends)
    absent = names == "" if missing == "label" else _absent(source, names)
    if absent.any() and missing != "drop":
        index = int(absent[positions].argmax())
        cause = f"holds {ends[index]!r}, which seems to mean no user" if ends[index] else "is empty"
        advice = ', or to "label" if it is a name' * bool(ends[index])
        raise error(index, f'{cause}. Set `missing` to "drop" to leave out such ties{advice}')
    present = names[~absent]
    if all(map(cells.is_number, present)) and (rounded := next(filter(cells.is_rounded, present), None)):
        cause = f"holds {rounded!r}, a long number that has lost digits, so that several users may share it"
        raise error(int((ends == rounded).argmax()), f"{cause}. Export the ids again, as text")
    numbered = np.full(names.size, NOBODY)
    labels, numbered[~absent] = cells.number_users(present)
    return labels, numbered[positions]


def _absent(source: Source, names: Array) -> Array:
    """Marks such as NA mean nobody among numbers. Among names they are names, unless R left them unquoted."""
    marked = np.array([len(name) < 5 and cells.is_missing(name) for name in names], bool)
    if not marked.any() or (not marked.all() and all(map(cells.is_number, names[~marked]))):
        return marked
    if "NA" in names[marked] and source.head and b'"NA"' not in source.utf8():
        plain = [name for name in names[~marked][:20] if name.isalnum()]
        if plain and all(f'"{name}"'.encode() in source.utf8() for name in plain):
            return (names == "") | (names == "NA")
    return names == ""

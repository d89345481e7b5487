"""Ties as a file lists them, and the one set of rules for direction, self-loops and repeats."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.errors import unknown
from stackopt.games import values
from stackopt.games.arrays import Array
from stackopt.games.labels import Labels
from stackopt.games.network import Network
from stackopt.io import limits
from stackopt.io.source import Source

_DUPLICATES = ("error", "sum", "max")


@dataclass(frozen=True)
class Listing:
    labels: Labels
    listeners: Array
    speakers: Array
    weights: Array | None = None
    lines: Array | None = None
    directed: bool | None = None  # what the file declares
    by_symmetry: bool = False  # if nothing is declared, directed unless symmetric

    def only(self, chosen: Array) -> "Listing":
        parts = {name: getattr(self, name) for name in ("listeners", "speakers", "weights", "lines")}
        return replace(self, **{name: part if part is None else part[chosen] for name, part in parts.items()})

    def mirrored(self, chosen: Array, sign: int = 1) -> "Listing":
        """With the chosen ties listed the other way too."""
        count, extra = self.listeners.size, np.flatnonzero(chosen & (self.listeners != self.speakers))
        both = self.only(np.concatenate([np.arange(count), extra]))
        both.listeners[count:], both.speakers[count:] = self.speakers[extra], self.listeners[extra]
        if both.weights is not None:
            both.weights[count:] *= sign
        return both

    def declaring(self, arrows: Array, default: bool | None) -> "Listing":
        """Where each tie says whether it is directed. In a mixture the undirected ones go both ways."""
        if arrows.all() or not arrows.any():
            return replace(self, directed=bool(arrows[0]) if arrows.size else default)
        return replace(self.mirrored(~arrows), directed=True)


def from_matrix(matrix: Any, labels: Labels | None = None) -> Listing:
    entries = sparse.coo_array(matrix)
    return Listing(
        labels or range(matrix.shape[0]), entries.row, entries.col, entries.data.astype(float), by_symmetry=True
    )


def assemble(
    source: Source, listing: Listing, directed: bool | None = None, reverse: bool = False, duplicates: str = "error"
) -> Network:
    directed, reverse = None if directed is None else values.flag(directed, "directed"), values.flag(reverse, "reverse")
    if duplicates not in _DUPLICATES:
        raise unknown("value of `duplicates`", duplicates, _DUPLICATES)
    size = len(listing.labels)
    limits.check("USERS", size, source.name)
    limits.check("TIES", listing.listeners.size, source.name)
    if size == 0:
        raise source.error("there are no users. Check that this is the right file.")
    loops = listing.listeners == listing.speakers
    if count := int(loops.sum()):
        source.note(f"dropped {count:,} self-loop{'s' * (count > 1)}; the users stay.")
        listing = listing.only(~loops)
    merger = _Merger(source, listing, duplicates)
    keys, weights = merger.merge(*_sorted_keys(listing), one_way=True)
    pairs = keys >> 1
    returned = pairs[1:] == pairs[:-1]
    mutual = np.count_nonzero(returned)
    symmetric = 2 * mutual == keys.size and (weights is None or np.array_equal(weights[::2], weights[1::2]))
    if directed is None:
        directed = not symmetric if listing.by_symmetry and listing.directed is None else listing.directed
    if directed is None and mutual and not symmetric:
        raise source.error(
            f"the file does not say whether ties are directed. Of {keys.size - mutual:,} pairs of users, "
            f"{mutual:,} are listed both ways{'' if 2 * mutual < keys.size else ', some with unequal weights'}. "
            "Set `directed` to true or false (--directed or --undirected)."
        )
    if directed:
        flipped = (keys & 1).astype(bool) ^ reverse
        upper, lower = (_triangle(pairs[m], None if weights is None else weights[m], size) for m in (~flipped, flipped))
    else:
        if symmetric:
            pairs, weights = pairs[::2], None if weights is None else weights[::2]
        elif mutual:
            pairs, weights = merger.merge(pairs, weights, one_way=False)
        upper = lower = _triangle(pairs, weights, size)
    merger.report()
    matrix = upper + lower.T
    return Network(matrix.astype(float, copy=False), listing.labels, bool(directed), tuple(source.notices))


def _keys(listing: Listing) -> Array:
    """The lower end, the higher end and the direction in one integer, so that one sort groups a pair's ties."""
    keys = np.minimum(listing.listeners, listing.speakers).astype(np.int64, copy=False)
    keys <<= 31
    keys |= np.maximum(listing.listeners, listing.speakers)
    keys <<= 1
    keys |= listing.listeners > listing.speakers
    return keys


def _sorted_keys(listing: Listing) -> tuple[Array, Array | None]:
    keys = _keys(listing)
    if listing.weights is None:
        keys.sort()
        return keys, None
    order = np.argsort(keys)
    return keys[order], listing.weights[order]


def _triangle(pairs: Array, weights: Array | None, size: int) -> sparse.csr_array:
    index = np.int32 if 2 * pairs.size < 2**31 else np.int64
    pointers = np.zeros(size + 1, index)
    np.cumsum(np.bincount(pairs >> 31, minlength=size), out=pointers[1:])
    data = np.ones(pairs.size, np.int8) if weights is None else weights
    return sparse.csr_array((data, (pairs & (2**31 - 1)).astype(index), pointers), shape=(size, size))


class _Merger:
    def __init__(self, source: Source, listing: Listing, duplicates: str) -> None:
        self._source, self._listing, self._duplicates = source, listing, duplicates
        self._repeats = 0

    def merge(self, keys: Array, weights: Array | None, one_way: bool) -> tuple[Array, Array | None]:
        """One entry for each of the sorted keys."""
        first = np.ones(keys.size, bool)
        np.not_equal(keys[1:], keys[:-1], out=first[1:])
        if first.all():
            return keys, weights
        self._repeats += keys.size - int(np.count_nonzero(first))
        if self._duplicates == "sum":
            return keys[first], np.add.reduceat(np.ones(keys.size) if weights is None else weights, first.nonzero()[0])
        if weights is None:
            return keys[first], None
        if self._duplicates == "max":
            return keys[first], np.maximum.reduceat(weights, first.nonzero()[0])
        differs = ~first[1:] & (weights[1:] != weights[:-1])
        if differs.any():
            self._refuse(keys[differs.argmax()], one_way)
        return keys[first], weights[first]

    def report(self) -> None:
        if self._repeats:
            ties = f"{self._repeats:,} repeated tie{'s' * (self._repeats > 1)}"
            merged = f"merged {ties} by {self._duplicates}."
            self._source.note(f"counted {ties} once." if self._duplicates == "error" else merged)

    def _refuse(self, key: int, one_way: bool) -> None:
        clash = self._listing.only(_keys(self._listing) >> (not one_way) == key)
        assert clash.weights is not None
        shown = np.sort(np.unique(clash.weights, return_index=True)[1])[:5]
        places = [
            f"{clash.weights[i]:.10g}" + ("" if clash.lines is None else f" on line {clash.lines[i]}") for i in shown
        ]
        first, second = clash.labels[int(clash.listeners[0])], clash.labels[int(clash.speakers[0])]
        raise self._source.error(
            f"the tie between {first!r} and {second!r} has different weights: {', '.join(places)}. "
            f'Set `duplicates` to "sum" or "max"{"" if one_way else ", or `directed` to true"}.'
        )

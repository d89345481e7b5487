"""From listed ties to a network: the one set of rules for direction, self-loops and repeats."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from stackopt.errors import unknown
from stackopt.games import values
from stackopt.games.network import Network
from stackopt.io import limits
from stackopt.io.networks.listing import Listing
from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.numerics.arrays import Array
from stackopt.numerics.threads import thread_count, together

_DUPLICATES = ("error", "sum", "max")


def assemble(
    source: Source, listing: Listing, directed: bool | None = None, reverse: bool = False, duplicates: str = "error"
) -> Network:
    directed, reverse = None if directed is None else values.flag(directed, "directed"), values.flag(reverse, "reverse")
    if duplicates not in _DUPLICATES:
        raise unknown("value of `duplicates`", duplicates, _DUPLICATES)
    limits.check("USERS", len(listing.labels), source.name)
    limits.check("TIES", listing.listeners.size, source.name)
    if not listing.labels:
        raise source.error("there are no users. Check that this is the right file.")
    if notice := cells.lookalikes(listing.labels):
        source.note(notice)
    loops = listing.listeners == listing.speakers
    if count := int(np.count_nonzero(loops)):
        source.note(f"dropped {count:,} self-loop{'s' * (count > 1)}; the users stay.")
        listing = listing.only(~loops)
    if listing.weights is None and duplicates == "sum":
        listing = replace(listing, weights=np.ones(listing.listeners.size))
    directed = listing.directed if directed is None else directed
    merged = partial(_merged, source, duplicates=duplicates)
    if directed:
        matrix = merged(listing.flipped() if reverse else listing)
        repeats = listing.listeners.size - matrix.nnz
    else:
        forward, backward = together([partial(merged, listing), partial(merged, listing.flipped())])
        repeats, either = listing.listeners.size - forward.nnz, _pattern(forward) + _pattern(backward)
        mutual = forward.nnz - either.nnz // 2
        symmetric = either.nnz == forward.nnz and np.array_equal(forward.data, backward.data)
        if symmetric or (directed is None and listing.by_symmetry):
            matrix, directed = backward if reverse else forward, not symmetric
        elif directed is None and mutual:
            raise source.error(
                f"the file does not say whether ties are directed. Of {either.nnz // 2:,} pairs of users, {mutual:,} "
                f"are listed both ways{', some with unequal weights' * (either.nnz == forward.nnz)}. "
                "Set `directed` to true or false (--directed or --undirected)."
            )
        elif listing.weights is None or not mutual:
            matrix, repeats = either if listing.weights is None else forward + backward, repeats + mutual
        else:
            upper = merged(listing.ascending(), advice=", or `directed` to true")
            matrix, repeats = upper + upper.T, repeats + mutual
    if repeats:
        ties = f"{repeats:,} repeated tie{'s' * (repeats > 1)}"
        source.note(f"counted {ties} once." if duplicates == "error" else f"merged {ties} by {duplicates}.")
    matrix.data = _ones(matrix.nnz) if listing.weights is None else matrix.data.astype(float, copy=False)
    if listing.weights is not None:
        matrix.eliminate_zeros()
    return Network(matrix, listing.labels, bool(directed), tuple(source.notices))


def _merged(source: Source, listing: Listing, duplicates: str, advice: str = "") -> sparse.csr_array:
    """One entry a tie, which is True where the file has no weights."""
    shape, weights = (len(listing.labels),) * 2, listing.weights
    if weights is None:
        return _unweighted(listing)
    ends = tuple(end.astype(np.int32, copy=False) for end in (listing.listeners, listing.speakers))
    matrix = sparse.csr_array((weights, ends), shape)
    if duplicates == "sum" or matrix.nnz == weights.size:
        return matrix
    numbered = sparse.csr_array(
        (np.arange(matrix.nnz, dtype=matrix.indptr.dtype), matrix.indices, matrix.indptr), shape
    )
    entry = numbered[ends]
    matrix.data[entry] = weights
    differs = matrix.data[entry] != weights
    if differs.any() and duplicates == "error":
        _refuse(source, listing.only(entry == entry[differs.argmax()]), advice)
    np.maximum.at(matrix.data, entry[differs], weights[differs])
    return matrix


def _unweighted(listing: Listing) -> sparse.csr_array:
    """With no weights to carry along, NumPy's sort of one number a tie is faster than SciPy's counting sort."""
    size, halves = len(listing.labels), np.empty((listing.listeners.size, 2), "<i4")
    halves[:, 0], halves[:, 1] = listing.speakers, listing.listeners
    keys = halves.view("<i8").ravel()
    keys.sort()
    repeated = 1 + np.flatnonzero(keys[1:] == keys[:-1])
    starts = np.searchsorted(keys, np.arange(size + 1, dtype=np.int64) << 32)
    starts -= np.searchsorted(repeated, starts)
    columns, index = np.delete(halves[:, 0], repeated), np.int32 if keys.size < 2**31 else np.int64
    matrix = sparse.csr_array((np.ones(columns.size, bool), columns, starts.astype(index)), (size, size))
    matrix.has_canonical_format = True
    return matrix


def _ones(count: int) -> Array:
    """Most of the time goes to fresh memory, which threads can claim side by side."""
    ones = np.empty(count)
    together([partial(part.fill, 1.0) for part in np.array_split(ones, thread_count())], count)
    return ones


def _pattern(matrix: sparse.csr_array) -> sparse.csr_array:
    present: Array = matrix.data if matrix.dtype == bool else np.ones(matrix.nnz, bool)
    return sparse.csr_array((present, matrix.indices, matrix.indptr), matrix.shape)


def _refuse(source: Source, clash: Listing, advice: str) -> None:
    assert clash.weights is not None
    shown = np.sort(np.unique(clash.weights, return_index=True)[1])[:5]
    places = [f"{clash.weights[i]:.10g}" + ("" if clash.lines is None else f" on line {clash.lines[i]}") for i in shown]
    if clash.columns:
        advice += ". If another column holds a layer or a year, keep one with `where`"
    first, second = clash.labels[int(clash.listeners[0])], clash.labels[int(clash.speakers[0])]
    raise source.error(
        f"the tie between {first!r} and {second!r} has different weights: {', '.join(places)}. "
        f'Set `duplicates` to "sum" or "max"{advice}.'
    )

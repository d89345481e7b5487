"""The product of a sparse matrix and a vector, on all cores. docs/performance.md has the trials behind it."""

import copy
from collections.abc import Callable
from functools import cached_property, partial
from itertools import chain, pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from stackopt.numerics.arrays import Array, largest
from stackopt.numerics.threads import ENTRIES_A_THREAD, thread_count, together

# Beyond this length a vector of doubles leaves the fast caches, and single precision pays.
SINGLE_PRECISION_FROM = 50_000
# Two numbers in this range have a product, and sums of such products, within that of single precision.
_SINGLE_PRECISION_RANGE = (1e-15, 1e15)
# Beyond this length it leaves every cache, and it pays to sort the entries into tiles.
_TILED_FROM = 3_000_000
# A tile's share of the product (4 MB) and of the vector (1 MB) stay in cache together.
_TILE_ROWS = 1 << 19
_TILE_COLUMN_BITS = 17
# A sweep updates the users in this many stages, once there are enough entries to repay the calls.
_STAGES = 4
_STAGED_FROM = 200_000

# One thread's share: runs of rows, each with its part of the matrix.
Band: TypeAlias = list[tuple[slice, Any]]


class Kernel:
    """Splits a CSR matrix into stages of equally many rows, and each stage into bands of equal work.

    SciPy releases the GIL while it multiplies a band. The stages do not depend on the number of threads,
    and so no result does.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        edges = np.linspace(0, matrix.shape[0], 1 + (_STAGES if matrix.nnz >= _STAGED_FROM else 1)).astype(int)
        self.stages = [slice(*rows) for rows in pairwise(edges.tolist())]
        threads = min(thread_count(), matrix.nnz // ENTRIES_A_THREAD) if matrix.nnz > ENTRIES_A_THREAD else 1
        self._stage_bands = [self._split(stage, threads) for stage in self.stages]
        self._bands: list[Band] = [list(chain(*shares)) for shares in zip(*self._stage_bands, strict=True)]

    def multiply(self, vector: Array) -> Array:
        return self._run(self._bands, vector)

    def stage_shares(self, stage: int, vector: Array, product: Array) -> list[Callable[[], None]]:
        """Each thread's work in filling one stage's rows of the product."""
        return [partial(_fill, band, vector, product) for band in self._stage_bands[stage]]

    def multiply_roughly(self, vector: Array) -> Array:
        """The product to about seven digits, for search directions that are checked afterwards."""
        low, high = _SINGLE_PRECISION_RANGE
        if self._single_bands is None or not low < largest(vector) < high:
            return self.multiply(vector)
        return self._run(self._single_bands, vector.astype(np.float32))

    @cached_property
    def _single_bands(self) -> list[Band] | None:
        low, high = _SINGLE_PRECISION_RANGE
        in_range = low < largest(self._matrix.data) < high
        return together([partial(_in_single_precision, band) for band in self._bands]) if in_range else None

    def _split(self, stage: slice, count: int) -> list[Band]:
        if count == 1:
            return [self._band(stage.start, stage.stop)]
        pointers = self._matrix.indptr[stage.start : stage.stop + 1]
        targets = np.linspace(pointers[0], pointers[-1], count + 1)[1:-1].astype(pointers.dtype)
        edges = [stage.start, *(stage.start + np.searchsorted(pointers, targets)).tolist(), stage.stop]
        works = [partial(self._band, *rows) for rows in pairwise(edges)]
        return together(works) if self._matrix.shape[0] >= _TILED_FROM else [work() for work in works]

    def _band(self, first: int, last: int) -> Band:
        if self._matrix.shape[0] < _TILED_FROM:
            return [(slice(first, last), self._rows(first, last))]
        runs = pairwise([*range(first, last, _TILE_ROWS), last])
        return [(slice(*run), _tiled(self._rows(*run))) for run in runs]

    def _rows(self, first: int, last: int) -> sparse.csr_array:
        matrix, pointers = self._matrix, self._matrix.indptr
        entries = slice(pointers[first], pointers[last])
        starts = pointers[first : last + 1] - pointers[first]
        return _view(matrix.data[entries], matrix.indices[entries], starts, matrix.shape[1])

    def _run(self, bands: list[Band], vector: Array) -> Array:
        if len(bands) == len(bands[0]) == 1:
            return (bands[0][0][1] @ vector).astype(float, copy=False)
        product = np.empty(self._matrix.shape[0])
        vector = np.ascontiguousarray(vector)
        together([partial(_fill, band, vector, product) for band in bands])
        return product


def _fill(band: Band, vector: Array, product: Array) -> None:
    for rows, part in band:
        product[rows] = part @ vector


def _view(data: Array, indices: Array, starts: Array, width: int) -> sparse.csr_array:
    # Assigned afterwards, because the constructor would copy the views.
    view = sparse.csr_array((starts.size - 1, width), dtype=data.dtype)
    view.data, view.indices, view.indptr = data, indices, starts
    return view


def _tiled(rows: sparse.csr_array) -> sparse.coo_array:
    """The entries by block of columns, then by row. Each row still adds its terms in the same order."""
    blocks, count = rows.indices >> _TILE_COLUMN_BITS, (rows.shape[1] >> _TILE_COLUMN_BITS) + 1
    columns, weights = (_view(values, blocks, rows.indptr, count).tocsc() for values in (rows.indices, rows.data))
    return sparse.coo_array((weights.data, (columns.indices, columns.data)), shape=rows.shape)


def _in_single_precision(band: Band) -> Band:
    singles = [(rows, copy.copy(part)) for rows, part in band]
    for _, part in singles:
        part.data = part.data.astype(np.float32)
    return singles

"""The product of a sparse matrix and a vector, on all cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.errors import InputError
from stackopt.games.arrays import Array, largest

# Fewer entries than this do not repay waking a thread.
_ENTRIES_A_THREAD = 150_000
# Beyond this length a vector of doubles leaves the fast caches, and single precision pays.
SINGLE_PRECISION_FROM = 50_000
_SINGLE_PRECISION_RANGE = (1e-15, 1e15)


def thread_count() -> int:
    """STACKOPT_THREADS, else OMP_NUM_THREADS (which process pools set for their workers), else every core."""
    if chosen := os.environ.get("STACKOPT_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError(f"STACKOPT_THREADS must be a whole number above 0, not {chosen!r}.")
        return int(chosen)
    if (shared := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        return max(int(shared), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(workers, thread_name_prefix="stackopt")


def together(works: Sequence[Callable[[], Any]]) -> list[Any]:
    """Each work's result, from threads. That pays only for work that releases the GIL."""
    if len(works) == 1 or (threads := thread_count()) == 1:
        return [work() for work in works]
    others = [_pool(os.getpid(), threads - 1).submit(work) for work in works[1:]]
    return [works[0](), *(job.result() for job in others)]


class Kernel:
    """Splits a CSR matrix into row bands of equal work. SciPy releases the GIL while it multiplies each."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        count = min(thread_count(), matrix.nnz // _ENTRIES_A_THREAD) if matrix.nnz > _ENTRIES_A_THREAD else 1
        self._edges = [0, matrix.shape[0]]
        self._bands = [matrix]
        if count > 1:
            targets = np.linspace(0, matrix.nnz, count + 1)[1:-1].astype(matrix.indptr.dtype)
            self._edges[1:1] = np.searchsorted(matrix.indptr, targets).tolist()
            self._bands = self._split(matrix.data)

    def multiply(self, vector: Array) -> Array:
        return self._run(self._bands, vector)

    def multiply_roughly(self, vector: Array) -> Array:
        """The product to about seven digits, for search directions that are checked afterwards."""
        low, high = _SINGLE_PRECISION_RANGE
        if self._single_bands is None or not low < largest(vector) < high:
            return self.multiply(vector)
        return self._run(self._single_bands, vector.astype(np.float32))

    @cached_property
    def _single_bands(self) -> list[sparse.csr_array] | None:
        low, high = _SINGLE_PRECISION_RANGE
        if not low < largest(self._matrix.data) < high:
            return None
        return self._split(self._matrix.data.astype(np.float32))

    def _split(self, data: Array) -> list[sparse.csr_array]:
        bands = []
        pointers = self._matrix.indptr
        for first, last in zip(self._edges, self._edges[1:], strict=False):
            entries = slice(pointers[first], pointers[last])
            # Assigned afterwards, because the constructor would copy the views.
            band = sparse.csr_array((last - first, self._matrix.shape[1]), dtype=data.dtype)
            band.data, band.indices = data[entries], self._matrix.indices[entries]
            band.indptr = pointers[first : last + 1] - pointers[first]
            bands.append(band)
        return bands

    def _run(self, bands: list[sparse.csr_array], vector: Array) -> Array:
        if len(bands) == 1:
            return (bands[0] @ vector).astype(float, copy=False)
        vector = np.ascontiguousarray(vector)
        result = np.empty(self._matrix.shape[0])

        def fill(index: int) -> None:
            result[self._edges[index] : self._edges[index + 1]] = bands[index] @ vector

        together([partial(fill, index) for index in range(len(bands))])
        return result

"""Array types and helpers shared by the numerical code."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]

# Terms that come from a linear solve, and cancel to this share of their size, are taken to cancel exactly.
CANCELLED = 1e-11
_BLAS_THREADING_SIZE = 10_000
_MEDIAN_SAMPLE = 2000
# Up to this length, starting a pass over an array costs more than the pass.
_SHORT = 5000


def dot(left: Array, right: Array) -> float:
    # BLAS threads keep spinning after a long dot product, on the cores that the next sparse product needs.
    if left.size < _BLAS_THREADING_SIZE:
        return float(left.dot(right))
    return float(np.einsum("i,i", left, right))


def largest(values: Array) -> float:
    """The largest magnitude, or 0 if there are no values."""
    if values.size > _SHORT:
        return float(max(values.max(), -values.min())) + 0.0
    # argmax starts several times sooner than max, and finds a NaN too, but it copies an array that is read-only.
    return max(values.item(values.argmax()), -values.item(values.argmin())) + 0.0 if values.size else 0.0


def typical(sizes: Array) -> float:
    """The lower median of the positive sizes, which a few giants cannot move, or 0 if none is positive."""
    positive = sizes[:: 1 + sizes.size // _MEDIAN_SAMPLE]
    positive = positive[positive > 0]
    if not positive.size and not (positive := sizes[sizes > 0]).size:
        return 0.0
    middle = (positive.size - 1) // 2
    positive.partition(middle)
    return float(positive[middle])


def clip(values: Array, lower: Array | float, upper: Array | float) -> Array:
    # np.clip is several times faster on a long array between two numbers, and several times slower otherwise.
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.size > _SHORT and _are_single(lower, upper):
        return values.clip(lower, upper)
    clipped = np.maximum(values, lower)
    return np.minimum(clipped, upper, out=clipped)


def _are_single(*ends: Array | float) -> bool:
    return all(not isinstance(end, np.ndarray) or end.strides == (0,) for end in ends)


def times(factor: Array, values: Array | float) -> Array:
    """The product, where 0 times infinity is 0."""
    return factor * np.where(factor != 0, values, 0.0)


def net(total: float, magnitude: float) -> float:
    """A sum, or 0 if it is no more than the rounding of terms of this magnitude."""
    return total if abs(total) > CANCELLED * magnitude else 0.0


def repeated(value: float, count: int) -> Array:
    """A read-only array that stores the value once. This is five times faster than np.broadcast_to."""
    return np.ndarray((count,), float, np.float64(value).tobytes(), strides=(0,))


def read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values


def lock(*values: Any) -> None:
    """Make each array and CSR matrix among the values read-only, also within dicts."""
    for value in values:
        if isinstance(value, np.ndarray):
            read_only(value)
        elif isinstance(value, sparse.csr_array):
            lock(value.data, value.indices, value.indptr)
        elif isinstance(value, dict):
            lock(*value.values())


class ReadOnlyCopies:
    """Keeps its arrays read-only in copies and pickles, where NumPy would make them writable."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        lock(state)

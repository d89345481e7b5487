"""The entries of left @ right', and of a sparse matrix plus it, without forming either.

Each sparse matrix here is in canonical form: no entry is stored twice.
"""

import numpy as np
from scipy import sparse

from stackopt.numerics.arrays import Array

_EPSILON = float(np.finfo(float).eps)
# Pairwise sums of any length that fits in memory are good to this share of their terms.
_SUM_ROUNDING = 64 * _EPSILON
# A probe's entries are of one size, so that no tie is hidden by the rounding of the others.
_PROBE_RANGE = (1, 2)


def probe_vector(size: int) -> Array:
    """A random vector, the same in every run, on which a matrix and its transpose agree only if they are equal."""
    return np.random.default_rng(0).uniform(*_PROBE_RANGE, size)


def with_entries(matrix: sparse.csr_array, entries: Array) -> sparse.csr_array:
    """Other values in the same places. The indices are shared."""
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def at_stored(matrix: sparse.csr_array, left: Array, right: Array) -> Array:
    """The entries of left @ right' in the places that the matrix stores."""
    counts, entries = np.diff(matrix.indptr), np.zeros(matrix.nnz)
    for by_row, by_column in zip(left.T, right.T, strict=True):
        entries += np.repeat(by_row, counts) * by_column[matrix.indices]
    return entries


def is_symmetric(left: Array, right: Array) -> bool:
    """Whether left @ right' and its transpose do the same to a random vector, up to each row's own rounding."""
    probe = probe_vector(left.shape[0])

    def image(outer: Array, inner: Array) -> Array:
        return outer @ np.array([(column * probe).sum() for column in inner.T])

    magnitude = image(abs(left), abs(right)) + image(abs(right), abs(left))
    return bool((abs(image(left, right) - image(right, left)) <= _SUM_ROUNDING * magnitude).all())


def is_sum_nonnegative(matrix: sparse.csr_array, left: Array, right: Array) -> bool:
    """True only if no entry of matrix + left @ right' is negative. At rank one the converse holds too."""
    for by_row, by_column in zip(left.T, right.T, strict=True):
        negatives = sum(int((sign * by_row > 0).sum()) * int((sign * by_column < 0).sum()) for sign in (1, -1))
        # Each negative entry of a term needs a stored entry to make up for it.
        if negatives > matrix.nnz:
            return False
        if negatives and negatives > np.count_nonzero(at_stored(matrix, by_row[:, None], by_column[:, None]) < 0):
            return False
    return bool((matrix.data + at_stored(matrix, left, right) >= 0).all())


def absolute_correction(matrix: sparse.csr_array, left: Array, right: Array) -> sparse.csr_array:
    """What to add to |left| @ |right|' to make it |matrix + left @ right'| in the stored places. It may be negative."""
    exact, bound = abs(matrix.data + at_stored(matrix, left, right)), at_stored(matrix, abs(left), abs(right))
    correction = exact - bound
    np.nextafter(correction, np.inf, out=correction, where=correction + bound < exact)
    return with_entries(matrix, correction)


def row_squares(left: Array, right: Array, weights: Array) -> Array:
    """The weighted sum of the squares in each row of left @ right'."""
    squares = left**2 @ (weights @ right**2)
    if left.shape[1] > 1:
        squares += 2 * np.einsum("ik,ik->i", left @ np.triu((right.T * weights) @ right, 1), left)
    return squares


def added_squares(matrix: sparse.csr_array, left: Array, right: Array) -> sparse.csr_array:
    """How much adding the matrix to left @ right' raises the square of each entry."""
    return with_entries(matrix, matrix.data * (matrix.data + 2 * at_stored(matrix, left, right)))


def row_norm_bounds(left: Array, right: Array, weights: Array) -> Array:
    """At least the weighted length of each row of left @ right', and equal to it at rank one."""
    return abs(left) @ np.sqrt(weights @ right**2)


def sum_row_norms(matrix: sparse.csr_array, left: Array, right: Array) -> Array:
    """The length of each row of matrix + left @ right', rounded up by what may cancel between the two."""
    ones = np.ones(left.shape[0])
    squares = added_squares(matrix, left, right) @ ones + row_squares(left, right, ones)
    magnitude = np.sqrt(with_entries(matrix, matrix.data**2) @ ones) + row_norm_bounds(left, right, ones)
    return np.sqrt(np.maximum(squares, 0.0) + (ones.size * _EPSILON + _SUM_ROUNDING) * magnitude**2)

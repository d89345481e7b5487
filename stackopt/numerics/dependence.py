"""Which rows of a matrix depend on the others."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from stackopt.numerics.arrays import Array

# Rows that cancel to this share of their length count as dependent, since they come from a solver's point.
_NEARLY = 1e-4
# A row counts as at least this share of the length that its units lead one to expect.
_SHORT = 0.1
# An entry of a random vector that keeps this much is in a combination that vanishes.
_LEFT = 1e-3
_ACCURACY, _MOST_ITERATIONS = 1e-13, 5000


def least_squares(matrix: sparse.sparray, target: Array, damping: float = 0.0) -> Array:
    return linalg.lsqr(matrix, target, damping, _ACCURACY, _ACCURACY, conlim=0, iter_lim=_MOST_ITERATIONS)[0]


def dependent_rows(matrix: sparse.csr_array) -> Array:
    """Marks each row that is in some combination which vanishes. The matrix is in units, so a tiny row is such a one.

    What least squares leaves of a random vector is a random combination that vanishes. If that does not converge, too
    many rows are marked.
    """
    if not matrix.nnz:
        return np.ones(matrix.shape[0], bool)
    # A sum over many users has entries of one over their number.
    least = 1 / np.sqrt(np.maximum(np.diff(matrix.indptr), 1))
    matrix = sparse.diags_array(1 / np.maximum(np.sqrt(matrix.power(2).sum(axis=1)), _SHORT * least)) @ matrix
    marked, random = np.zeros(matrix.shape[0], bool), np.random.default_rng(0)
    for _ in range(2):
        probe = random.normal(size=matrix.shape[0])
        fit = least_squares(matrix, probe, _NEARLY)
        marked |= abs(probe - matrix @ fit) > _LEFT
    return marked

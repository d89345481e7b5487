"""Factors of a sparse matrix minus left @ right', by the Woodbury identity. Only the sparse matrix is factorized."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from stackopt.numerics import factorization
from stackopt.numerics.arrays import Array


class Factors:
    """Solves systems in matrix - left @ right', given the matrix's own factors."""

    def __init__(self, matrix: sparse.sparray, sparse_factors: Any, left: Array, right: Array) -> None:
        self._matrix, self._sparse_factors, self._left, self._right = matrix, sparse_factors, left, right
        self._solved_left = sparse_factors.solve(left)
        self.capacitance = np.eye(left.shape[1]) - right.T @ self._solved_left
        self._inverse = np.linalg.inv(self.capacitance)

    def solve(self, rhs: Array) -> Array:
        # The identity loses digits where the sparse matrix alone is nearly singular. One refinement regains them.
        x = self._solve_once(rhs)
        return x + self._solve_once(rhs - self._matrix @ x + self._left @ (x @ self._right))

    def _solve_once(self, rhs: Array) -> Array:
        alone = self._sparse_factors.solve(rhs)
        return alone + self._solved_left @ (self._inverse @ (alone @ self._right))


def factors(matrix: sparse.sparray, left: Array, right: Array) -> Factors | None:
    """The factors, or None if the difference or the sparse matrix alone is singular."""
    with suppress(RuntimeError, np.linalg.LinAlgError):
        return Factors(matrix, linalg.splu(matrix.tocsc()), left, right)
    return None


def m_matrix_factors(matrix: sparse.sparray, left: Array, right: Array) -> Factors | None:
    """For a difference with no positive entry off its diagonal: the factors, or None unless it is an M-matrix.

    It is a nonsingular one just when it maps some positive vector to a positive vector.
    """
    found = factors(matrix, left, right)
    return found if found is not None and (found.solve(np.ones(left.shape[0])) > 0).all() else None


def definite_factors(matrix: sparse.sparray, columns: Array, signs: Array) -> Factors | None:
    """The factors of a symmetric matrix - columns @ diag(signs) @ columns', or None unless that is positive definite.

    The sparse matrix alone need not be. By Haynsworth's inertia formula, the difference has as many negative
    eigenvalues as it and diag(signs) @ capacitance have together, less the number of negative signs.
    """
    if (sparse_factors := factorization.diagonal_pivot_factors(matrix)) is None:
        return None
    missing = np.count_nonzero(signs < 0) - np.count_nonzero(~(sparse_factors.U.diagonal() > 0))
    if missing >= 0:
        with suppress(np.linalg.LinAlgError):
            found = Factors(matrix, sparse_factors, columns, columns * signs)
            if np.count_nonzero(~(np.linalg.eigvalsh(signs[:, None] * found.capacitance) > 0)) == missing:
                return found
    return None

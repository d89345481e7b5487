"""Sparse factorizations, and which networks they suit.

They fill in on social graphs, where products converge fast. On chains, grids and road maps it is the other way round.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import csgraph, linalg

from stackopt.numerics.arrays import Array

# Up to this bandwidth, a banded factorization costs a few dozen products.
_NARROW = 50
# A planar network can be ordered so that no tie spans more than a few roots of its size.
_ROOTS = 4
# A factorization takes up to size * bandwidth^2 operations. More than this would take minutes.
_MOST_WORK = 3e11


@dataclass(frozen=True, eq=False)
class Ordering:
    position: Array  # of each user in the reverse Cuthill-McKee order
    bandwidth: int  # the longest tie in that order

    @property
    def size(self) -> int:
        return self.position.size

    @property
    def is_narrow(self) -> bool:
        """Like a chain: a factorization costs a few dozen products."""
        return self.bandwidth <= _NARROW

    @property
    def can_factorize(self) -> bool:
        return self.size * self.bandwidth**2 <= _MOST_WORK

    @property
    def has_small_separators(self) -> bool:
        """Like a chain or a grid."""
        return self.is_narrow or (self.bandwidth**2 <= _ROOTS**2 * self.size and self.can_factorize)


def shape(matrix: sparse.csr_array) -> Ordering:
    position = np.argsort(csgraph.reverse_cuthill_mckee(abs(matrix)))
    entries = matrix.tocoo()
    return Ordering(position, int(abs(position[entries.row] - position[entries.col]).max(initial=0)))


def positive_factors(matrix: Any) -> Any:
    """The LU factors with pivots on the diagonal, or None unless all of those are positive.

    They are positive for a symmetric positive definite matrix and for a nonsingular M-matrix.
    """
    factors = diagonal_pivot_factors(matrix)
    return factors if factors is not None and (factors.U.diagonal() > 0).all() else None


def diagonal_pivot_factors(matrix: Any) -> Any:
    """The LU factors with pivots on the diagonal, or None if one of those is 0.

    A symmetric matrix has as many negative eigenvalues as negative pivots.
    """
    with suppress(RuntimeError):
        factors = linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        if np.array_equal(factors.perm_r, factors.perm_c):
            return factors
    return None


def definite_solver(matrix: sparse.csr_array, network: Ordering) -> Callable[[Array], Array] | None:
    """Solves systems in a symmetric matrix whose entries follow the network, or None unless it is positive definite."""
    if not network.is_narrow:
        factors = positive_factors(matrix)
        return None if factors is None else factors.solve
    entries, position = matrix.tocoo(), network.position
    columns = position[entries.col]
    depths = position[entries.row] - columns
    band = np.zeros((depths.max() + 1, network.size), order="F")
    below = np.flatnonzero(depths >= 0)
    band[depths[below], columns[below]] = entries.data[below]
    try:
        band = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        return None

    def solve(rhs: Array) -> Array:
        ordered = np.empty_like(rhs)
        ordered[position] = rhs
        return cho_solve_banded((band, True), ordered, check_finite=False)[position]

    return solve

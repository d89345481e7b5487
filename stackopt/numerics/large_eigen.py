"""The top eigenvalue of a large matrix that is symmetric or nonnegative.

Products find it quickly unless the top eigenvalues crowd, as on chains and grids. But those factorize cheaply.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import linalg

from stackopt.errors import SolverError
from stackopt.numerics import factorization, lanczos, woodbury
from stackopt.numerics.arrays import Array, dot

# Relative to the eigenvalue: well under the margin by which a radius must differ from 1.
_ACCURACY = 1e-12
# ARPACK needs no more restarts than this unless the top eigenvalues crowd. Then the network's shape is worth finding.
_FIRST_RESTARTS = 5
# Where a factorization would fill in, products get this many before it is tried all the same.
_MOST_RESTARTS = 500
# The same two limits for Lanczos steps, of one product each.
_FIRST_STEPS = 100
_MOST_STEPS = 4000
# Testing for convergence costs more as steps add up, so the gap between tests grows by 1 in this many steps.
_STEPS_A_WIDER_GAP = 30
# Solves are cheap beside the factorization that each shift needs.
_SOLVES_A_SHIFT = 8
# The first shift exceeds the largest row sum by this share, since that sum may be the eigenvalue itself.
_FIRST_SHIFT_MARGIN = 1e-10
# Shifts stay this far from the estimate, so that rounding does not decide the signs of the pivots.
_LEAST_STEP = 2 * _ACCURACY
# Bisection ends at this width, which leaves room for such a step on each side.
_NARROWEST_BRACKET = 10 * _ACCURACY
# A step up is taken only if this many fit under the last shift, so that it at least halves the distance.
_STEPS_OF_ROOM = 2
# A shift that proves too low multiplies the step by this, to get above the eigenvalue in few factorizations.
_STEP_GROWTH = 8
# Inverse iteration may creep, so its error is taken as its last change kept up for twice as many solves again.
_CHANGES_TO_COME = 2 * _SOLVES_A_SHIFT
# Random starts lie in this range: positive, so that they have a share of a nonnegative top eigenvector.
_START_RANGE = (0.5, 1.5)


@dataclass(frozen=True, eq=False)
class LowRankPart:
    """left @ right', which is added to a sparse matrix.

    If the sum is symmetric, right is left times `signs`. Without signs, the sum is nonnegative.
    """

    left: Array
    right: Array
    signs: Array | None = None

    def __matmul__(self, vector: Array) -> Array:
        return self.left @ (vector @ self.right)


def random_start(size: int) -> Array:
    """A start for an iteration, which is the same in every run."""
    return np.random.default_rng(0).uniform(*_START_RANGE, size)


def top_pair(
    by_products: Callable[[int], tuple[float, Array]],
    assembled: Callable[[], sparse.csr_array],
    low_rank: LowRankPart | None = None,
) -> tuple[float, Array]:
    """The eigenvalue, rounded up, and its vector. `by_products` runs ARPACK with so many restarts.

    The matrix is what `assembled` gives, plus `low_rank`.
    """
    with suppress(linalg.ArpackError):
        return by_products(_FIRST_RESTARTS)
    matrix = assembled()
    shape = factorization.shape(matrix)
    if not shape.has_small_separators:
        with suppress(linalg.ArpackError):
            return by_products(_MOST_RESTARTS)
    if not shape.can_factorize:
        raise SolverError(
            "The network's largest eigenvalue did not converge. "
            "Set the scale of the ties directly, so that each user's add up to less than 2b + 2q."
        )
    return _by_shifts(matrix, low_rank)


def top_value(apply: Callable[[Array], Array], start: Array, is_narrow: Callable[[], bool]) -> float | None:
    """The top eigenvalue of a symmetric operator by Lanczos steps, or None if they are too slow.

    Without the eigenvector, no basis needs to be kept or restarted, and half as many steps will do.
    """
    next_look = 2
    for diagonal, couplings, coupling in islice(lanczos.steps(apply, start), _MOST_STEPS):
        count = len(diagonal)
        if coupling <= _ACCURACY * abs(diagonal[0]):
            return float(eigh_tridiagonal(diagonal, couplings, eigvals_only=True)[-1])
        if count == next_look:
            values, vectors = eigh_tridiagonal(diagonal, couplings, select="i", select_range=(count - 2, count - 1))
            top, residual = float(values[1]), coupling * abs(vectors[-1, 1])
            if residual <= _ACCURACY * top or residual**2 <= _ACCURACY * top * (top - values[0]):
                return top
            next_look += 1 + count // _STEPS_A_WIDER_GAP
        if count == _FIRST_STEPS and is_narrow():
            break
    return None


def _by_shifts(matrix: sparse.csr_array, low_rank: LowRankPart | None = None) -> tuple[float, Array]:
    """A factorization shows whether a shift exceeds the top eigenvalue.

    Inverse iteration at the last such shift suggests the next, and bisection takes over when it is wrong.
    """
    identity = sparse.eye_array(matrix.shape[0])
    sums = abs(matrix).sum(axis=1)
    if low_rank is not None:
        sums += abs(low_rank.left) @ abs(low_rank.right).sum(axis=0)
    low, high = 0.0, (1 + _FIRST_SHIFT_MARGIN) * float(sums.max())
    factors = _factors_if_above(high * identity - matrix, low_rank)
    vector = random_start(matrix.shape[0])
    estimate, uncertainty, vector = _inverse_iteration(factors, high, vector)
    while high - low > _NARROWEST_BRACKET * high:
        is_settled = uncertainty <= _ACCURACY * high and estimate > low
        if is_settled and _residual(matrix, low_rank, estimate, vector) <= _ACCURACY * high:
            return estimate + _ACCURACY * high, vector
        step = max(uncertainty, _LEAST_STEP * high)
        shift = estimate + step if high - estimate > _STEPS_OF_ROOM * step else estimate - step
        shift = shift if low < shift < high else (low + high) / 2
        if (factors := _factors_if_above(shift * identity - matrix, low_rank)) is None:
            low, uncertainty = shift, _STEP_GROWTH * step
        else:
            high = shift
            estimate, uncertainty, vector = _inverse_iteration(factors, high, vector)
    return high, vector


def _factors_if_above(shifted: sparse.csr_array, low_rank: LowRankPart | None) -> Any:
    """The factors of a shift minus the whole matrix, or None unless the shift exceeds the top eigenvalue."""
    if low_rank is None:
        return factorization.positive_factors(shifted)
    if low_rank.signs is None:
        return woodbury.m_matrix_factors(shifted, low_rank.left, low_rank.right)
    return woodbury.definite_factors(shifted, low_rank.left, low_rank.signs)


def _inverse_iteration(factors: Any, shift: float, vector: Array) -> tuple[float, float, Array]:
    """An estimate of the eigenvalue nearest the shift, how far it may be off, and its vector."""
    estimates = []
    for _ in range(_SOLVES_A_SHIFT):
        image = factors.solve(vector)
        square = dot(image, image)
        estimates.append(shift - dot(vector, image) / square)
        vector = image / square**0.5
    return estimates[-1], _CHANGES_TO_COME * abs(estimates[-1] - estimates[-2]), vector


def _residual(matrix: sparse.csr_array, low_rank: LowRankPart | None, value: float, vector: Array) -> float:
    error = matrix @ vector - value * vector
    if low_rank is not None:
        error += low_rank @ vector
    return dot(error, error) ** 0.5

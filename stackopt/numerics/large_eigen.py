"""The top eigenvalue of a large matrix that is symmetric or nonnegative.

Products find it quickly unless the top eigenvalues crowd, as on chains and grids. But those factorize cheaply.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import linalg

from stackopt.errors import SolverError
from stackopt.numerics import factorization
from stackopt.numerics.arrays import Array, dot

_ACCURACY = 1e-12
_FIRST_RESTARTS = 5
_MOST_RESTARTS = 500
_FIRST_STEPS = 100
_MOST_STEPS = 4000
_SOLVES_A_SHIFT = 8


def top_pair(
    by_products: Callable[[int], tuple[float, Array]], assembled: Callable[[], sparse.csr_array]
) -> tuple[float, Array]:
    """The eigenvalue, rounded up, and its vector. `by_products` runs ARPACK with so many restarts."""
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
    return _by_shifts(matrix)


def top_value(apply: Callable[[Array], Array], start: Array, is_narrow: Callable[[], bool]) -> float | None:
    """The top eigenvalue of a symmetric operator by Lanczos steps, or None if they are too slow.

    Without the eigenvector, no basis needs to be kept or restarted, and half as many steps will do.
    """
    vector, previous = start / dot(start, start) ** 0.5, np.zeros(start.size)
    diagonal: list[float] = []
    couplings, next_look = [0.0], 2
    for count in range(1, _MOST_STEPS):
        image = apply(vector)
        previous *= couplings[-1]
        image -= previous
        diagonal.append(dot(vector, image))
        image -= np.multiply(vector, diagonal[-1], out=previous)
        coupling = dot(image, image) ** 0.5
        if coupling <= _ACCURACY * abs(diagonal[0]):
            return float(eigh_tridiagonal(diagonal, couplings[1:], eigvals_only=True)[-1])
        if count == next_look:
            values, vectors = eigh_tridiagonal(diagonal, couplings[1:], select="i", select_range=(count - 2, count - 1))
            top, residual = float(values[1]), coupling * abs(vectors[-1, 1])
            if residual <= _ACCURACY * top or residual**2 <= _ACCURACY * top * (top - values[0]):
                return top
            next_look += 1 + count // 30
        if count == _FIRST_STEPS and is_narrow():
            break
        couplings.append(coupling)
        image *= 1 / coupling
        vector, previous = image, vector
    return None


def _by_shifts(matrix: sparse.csr_array) -> tuple[float, Array]:
    """A shift exceeds the top eigenvalue just when shift - matrix has positive pivots.

    Inverse iteration at the last such shift suggests the next, and bisection takes over when it is wrong.
    """
    identity = sparse.eye_array(matrix.shape[0])
    low, high = 0.0, (1 + 1e-10) * float(abs(matrix).sum(axis=1).max())
    factors = factorization.positive_factors(high * identity - matrix)
    vector = np.random.default_rng(0).uniform(0.5, 1.5, matrix.shape[0])
    estimate, doubt, vector = _inverse_iteration(factors, high, vector)
    while high - low > 10 * _ACCURACY * high:
        if doubt <= _ACCURACY * high and estimate > low and _residual(matrix, estimate, vector) <= _ACCURACY * high:
            return estimate + _ACCURACY * high, vector
        step = max(doubt, 2 * _ACCURACY * high)
        shift = estimate + step if high - estimate > 2 * step else estimate - step
        shift = shift if low < shift < high else (low + high) / 2
        if (factors := factorization.positive_factors(shift * identity - matrix)) is None:
            low, doubt = shift, 8 * step
        else:
            high = shift
            estimate, doubt, vector = _inverse_iteration(factors, high, vector)
    return high, vector


def _inverse_iteration(factors: Any, shift: float, vector: Array) -> tuple[float, float, Array]:
    """An estimate of the eigenvalue nearest the shift, how far it may be off, and its vector."""
    estimates = []
    for _ in range(_SOLVES_A_SHIFT):
        image = factors.solve(vector)
        square = dot(image, image)
        estimates.append(shift - dot(vector, image) / square)
        vector = image / square**0.5
    return estimates[-1], 2 * _SOLVES_A_SHIFT * abs(estimates[-1] - estimates[-2]), vector


def _residual(matrix: sparse.csr_array, value: float, vector: Array) -> float:
    error = matrix @ vector - value * vector
    return dot(error, error) ** 0.5

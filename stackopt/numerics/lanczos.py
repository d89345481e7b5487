"""Lanczos steps on a symmetric operator, and a number that is over its top eigenvalue."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import eigh_tridiagonal

from stackopt.numerics.arrays import Array, dot

# Up to this size every eigenvalue is found.
_LARGEST_DENSE = 300
# The chance, over the random start, that an end of the spectrum is further out than `over_the_top` allows for.
_CHANCE = 1e-9
_MOST_STEPS, _STEPS_A_LOOK = 1000, 10
# Of the operator's norm.
_ROUNDING = 1e-11


def steps(apply: Callable[[Array], Array], start: Array) -> Iterator[tuple[list[float], list[float], float]]:
    """After each product: the tridiagonal matrix's diagonal, the entries beside it, and the next of those."""
    vector, previous = start / dot(start, start) ** 0.5, np.zeros(start.size)
    diagonal, couplings = list[float](), [0.0]
    while True:
        image = apply(vector)
        previous *= couplings[-1]
        image -= previous
        diagonal.append(dot(vector, image))
        image -= np.multiply(vector, diagonal[-1], out=previous)
        couplings.append(dot(image, image) ** 0.5)
        yield diagonal, couplings[1:-1], couplings[-1]
        image *= 1 / couplings[-1]
        vector, previous = image, vector


def over_the_top(
    apply: Callable[[Array], Array], size: int, is_enough: Callable[[float, float], bool], is_over: Callable[[], bool]
) -> float | None:
    """The top Ritz value plus a margin, once `is_enough(value, margin)` or `is_over()`. None if there is no margin yet.

    A small residual would not do here, since it cannot show that no larger eigenvalue is still hidden. But after k
    steps from a random start, the chance that an end of the spectrum is further out than the share e of its width is
    at most 1.648 sqrt(size) exp(-sqrt(e) (2k - 1)), whatever the spectrum is. See Kuczynski and Wozniakowski,
    "Estimating the Largest Eigenvalue by the Power and Lanczos Algorithms with a Random Start" (SIAM Journal on
    Matrix Analysis and Applications, 1992).
    """
    if size <= _LARGEST_DENSE:
        matrix = np.array([apply(column) for column in np.eye(size)])
        values = np.linalg.eigvalsh((matrix + matrix.T) / 2)
        return float(values[-1] + _ROUNDING * max(abs(values).max(), 1.0))
    exponent = math.log(1.648 * math.sqrt(size) / _CHANCE)
    for diagonal, couplings, following in steps(apply, np.random.default_rng(0).normal(size=size)):
        count, is_whole = len(diagonal), following <= _ROUNDING * max(map(abs, diagonal))
        if count % _STEPS_A_LOOK and not is_whole:
            continue
        if not np.isfinite(following):
            return None
        values = eigh_tridiagonal(diagonal, couplings, eigvals_only=True)
        share = 0.0 if is_whole else (exponent / (2 * count - 1)) ** 2
        margin = share * (values[-1] - values[0]) / (1 - 2 * share) if share < 0.5 else math.inf
        margin += following * is_whole + _ROUNDING * abs(values).max()
        if is_whole or count >= _MOST_STEPS or is_over() or is_enough(values[-1], margin):
            return float(values[-1] + margin) if margin < math.inf else None
    return None

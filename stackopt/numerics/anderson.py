"""Anderson mixing, which gives a fixed-point iteration the speed of a Krylov method. It may stall.

Each new state is the combination of the last few responses whose residuals cancel best. See Walker and Ni,
"Anderson Acceleration for Fixed-Point Iterations" (SIAM Journal on Numerical Analysis, 2011).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stackopt.numerics.arrays import Array, largest

# A round makes progress if it cuts the error to this share. Smaller gains are a stall.
_PROGRESS = 0.9
# An error this many times the least so far means divergence, from which mixing does not recover.
_DIVERGED = 1e6
# The Gram matrix's diagonal grows by this share, which covers its rounding in single precision.
_RIDGE = 1e-6
# This share of the squared residual keeps the weights finite where the residual does not change at all.
_RESIDUAL_RIDGE = 1e-10
# And this does where the residual is 0.
_TINY = 1e-300
# Residuals of this size can shrink by twelve digits, or be summed, with their squares still in single precision.
_UNSCALED_RANGE = (1e-7, 1e9)


@dataclass(frozen=True)
class Effort:
    memory: int  # how many earlier responses are mixed in
    patience: int  # how many rounds in a row may fail to gain a tenth
    rounds: int


# Each remembered response costs two vectors. Mixing is not monotone, so patience spans several memories.
USUAL = Effort(memory=3, patience=12, rounds=300)


def fixed_point(
    respond: Callable[[Array], Array],
    state: Array,
    goal: float,
    is_over: Callable[[], bool],
    measure: Callable[[Array], float] = largest,
    effort: Effort = USUAL,
) -> tuple[Array, float]:
    """The response nearest to being a fixed point, and the `measure` of its residual.

    It stops once that is within `goal`, progress stalls or `is_over` says so.
    """
    steps, changes = np.empty((2, effort.memory, state.size), np.float32)
    gram, scaled, mixed = np.eye(effort.memory), *np.empty((2, state.size), np.float32)
    best, least, mark, stalls, previous, scale = state, np.inf, np.inf, 0, None, 0.0
    for count in range(effort.rounds):
        response = respond(state)
        # From the third round on, the state is a mixture that nobody else holds.
        residual = np.subtract(response, state, out=state if count > 1 else None)
        error = measure(residual)
        mark, stalls = (error, 0) if error < _PROGRESS * mark else (mark, stalls + 1)
        if error < least:
            best, least = response, error
        if not goal < error < _DIVERGED * least or stalls > effort.patience or is_over():
            break
        state = response
        if previous is not None:
            slot, known = (count - 1) % effort.memory, slice(min(count, effort.memory))
            # Differences are kept in single precision, which is enough once they are scaled to its range.
            scale = scale or _scale(residual)
            scaled[:] = residual if scale == 1 else residual / scale
            for store, now, before in ((steps, response, previous[0]), (changes, residual, previous[1])):
                if scale == 1:
                    np.subtract(now, before, out=store[slot], casting="same_kind")
                else:
                    store[slot] = (now - before) / scale
            gram[slot, known] = gram[known, slot] = np.einsum("ij,j", changes[known], changes[slot])
            gram[slot, slot] = gram[slot, slot] * (1 + _RIDGE) + _RESIDUAL_RIDGE * largest(scaled) ** 2 + _TINY
            weights = np.linalg.solve(gram[known, known], np.einsum("ij,j", changes[known], scaled))
            np.einsum("i,ij", weights.astype(np.float32), steps[known], out=mixed)
            state = response - (mixed if scale == 1 else scale * mixed.astype(float))
        previous = response, residual
    return best, least


def _scale(residual: Array) -> float:
    """1, which saves a pass, unless squares might leave single precision as the residual shrinks."""
    size, (low, high) = largest(residual), _UNSCALED_RANGE
    return 1.0 if low < size < high or not size else size

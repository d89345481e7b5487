"""Anderson mixing, which gives a fixed-point iteration the speed of a Krylov method. It may stall.

Each new state is the combination of the last few responses whose residuals cancel best. See Walker and Ni,
"Anderson Acceleration for Fixed-Point Iterations" (SIAM Journal on Numerical Analysis, 2011).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stackopt.numerics.arrays import Array, largest


@dataclass(frozen=True)
class Effort:
    memory: int  # how many earlier responses are mixed in
    patience: int  # how many rounds in a row may fail to gain a tenth
    rounds: int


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
        residual = response - state
        error = measure(residual)
        mark, stalls = (error, 0) if error < 0.9 * mark else (mark, stalls + 1)
        if error < least:
            best, least = response, error
        if not goal < error < 1e6 * least or stalls > effort.patience or is_over():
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
            # The second term keeps the weights finite where the residual does not change at all.
            gram[slot, slot] = gram[slot, slot] * (1 + 1e-6) + 1e-10 * largest(scaled) ** 2 + 1e-300
            weights = np.linalg.solve(gram[known, known], np.einsum("ij,j", changes[known], scaled))
            np.einsum("i,ij", weights.astype(np.float32), steps[known], out=mixed)
            state = response - (mixed if scale == 1 else scale * mixed.astype(float))
        previous = response, residual
    return best, least


def _scale(residual: Array) -> float:
    """1, which saves a pass, unless squares might leave single precision as the residual shrinks."""
    size = largest(residual)
    return 1.0 if 1e-7 < size < 1e9 or not size else size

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
    # Single precision is enough for differences, once they are scaled to 1.
    steps, changes = np.empty((2, effort.memory, state.size), np.float32)
    gram, scaled, mixed = np.eye(effort.memory), *np.empty((2, state.size), np.float32)
    best, least, mark, stalls, previous = state, np.inf, np.inf, 0, None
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
            slot, known, size = (count - 1) % effort.memory, slice(min(count, effort.memory)), largest(residual)
            if not size:
                break
            np.multiply(residual, 1 / size, out=scaled, casting="same_kind")
            np.multiply(response - previous[0], 1 / size, out=steps[slot], casting="same_kind")
            np.multiply(residual - previous[1], 1 / size, out=changes[slot], casting="same_kind")
            gram[slot, known] = gram[known, slot] = np.einsum("ij,j", changes[known], changes[slot])
            # The constant keeps the weights finite where the residual does not change at all.
            gram[slot, slot] = gram[slot, slot] * (1 + 1e-6) + 1e-10
            weights = np.linalg.solve(gram[known, known], np.einsum("ij,j", changes[known], scaled))
            np.einsum("i,ij", weights.astype(np.float32), steps[known], out=mixed)
            state = np.multiply(mixed, -size, dtype=float)
            state += response
        previous = response, residual
    return best, least

"""Anderson mixing, which gives a fixed-point iteration the speed of a Krylov method. It may stall."""

from collections.abc import Callable

import numpy as np

from stackopt.numerics.arrays import Array, largest

_MEMORY = 3
_PATIENCE = 12
_MOST_ROUNDS = 300


def fixed_point(respond: Callable[[Array], Array], state: Array, goal: float, is_over: Callable[[], bool]) -> Array:
    """The response nearest to being a fixed point, once it is within `goal`, progress stalls or `is_over` says so."""
    # Single precision is enough for differences, once they are scaled to 1.
    steps, changes = np.zeros((2, _MEMORY, state.size), np.float32)
    gram = np.eye(_MEMORY)
    best, least, stalls, previous = state, np.inf, 0, None
    for count in range(_MOST_ROUNDS):
        response = respond(state)
        residual = response - state
        error = largest(residual)
        stalls = 0 if error < 0.9 * least else stalls + 1
        if error < least:
            best, least = response, error
        if not goal < error < 1e6 * least or stalls > _PATIENCE or is_over():
            break
        state = response
        if previous is not None:
            slot = count % _MEMORY
            np.multiply(response - previous[0], 1 / error, out=steps[slot], casting="same_kind")
            np.multiply(residual - previous[1], 1 / error, out=changes[slot], casting="same_kind")
            gram[slot] = gram[:, slot] = np.einsum("ij,j", changes, changes[slot])
            # The constant keeps the weights finite where the residual does not change at all.
            gram[slot, slot] = gram[slot, slot] * (1 + 1e-6) + 1e-10
            weights = np.linalg.solve(gram, np.einsum("ij,j", changes, (residual / error).astype(np.float32)))
            state = response - error * np.einsum("i,ij", weights.astype(np.float32), steps).astype(float)
        previous = response, residual
    return best

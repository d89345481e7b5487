"""A fast first guess when rewards are bounded: each user's own optimality conditions, iterated.

Given what the others contribute, one user's participation and the price of their bound are explicit:

    wanted = (value + weight (alpha + G x) + G' (weight x + price)) / (2 saturation + 2 weight d)
    x      = wanted, moved into the box and then to where the threshold meets its bounds
    price  = what holds x there

Anderson mixing gives the iteration the speed of a Krylov method. It may stall, and nothing relies on it.
"""

from collections.abc import Callable

import numpy as np

from stackopt.core.form import Form
from stackopt.methods.interface import Settings
from stackopt.methods.native.limits import Block
from stackopt.numerics.arrays import Array, largest, typical
from stackopt.numerics.ties import Ties

_MEMORY = 3
_PATIENCE = 12
_MOST_ROUNDS = 300


def guess(
    form: Form, bounds: Block, weight: float, x: Array, prices: Array, rtol: float, settings: Settings
) -> tuple[Array, Array]:
    """Participation and the prices of the bounds on threshold, near the maximum of benefit - weight * payment."""
    users, size = form.users, form.users.size
    curvature = 2 * (form.saturation + weight * users.diagonal)
    pull = form.value + weight * users.alpha
    # The state is x, then (weight x + prices) / unit, which has the size of x.
    unit = float(curvature.mean() / users.diagonal.mean())
    heard, listened = _Product(users.ties), _Product(users.ties.adjoint)

    def respond(state: Array) -> Array:
        influence = heard(state[:size])
        wanted = (pull + weight * influence + unit * listened(state[size:])) / curvature
        influence += users.alpha
        free = users.clip(wanted)
        held = np.maximum(free, (bounds.lower + influence) / users.diagonal) if np.ndim(bounds.lower) else free
        held = np.minimum(held, (bounds.upper + influence) / users.diagonal) if np.ndim(bounds.upper) else held
        price = (wanted - held) * (held != free) * curvature / users.diagonal
        return np.concatenate([held, (weight * held + price) / unit])

    goal = rtol * typical(form.units.x)
    x, mixed = np.split(_anderson(respond, np.concatenate([x, (weight * x + prices) / unit]), goal, settings), 2)
    prices = unit * mixed - weight * x
    return users.clip(x), prices * (abs(prices) > 1e-13 * unit * abs(mixed))


class _Product:
    """G x for a converging sequence of x: rough products of the distance from the last exact one."""

    def __init__(self, ties: Ties) -> None:
        self._ties = ties
        self._base: tuple[Array, Array] | None = None
        self._calls = 0

    def __call__(self, x: Array) -> Array:
        if not self._ties.is_rough:
            return self._ties @ x
        if self._calls % 12 == 8:
            self._base = (x.copy(), self._ties @ x)
        self._calls += 1
        return self._ties.roughly(x) if self._base is None else self._base[1] + self._ties.roughly(x - self._base[0])


def _anderson(respond: Callable[[Array], Array], state: Array, goal: float, settings: Settings) -> Array:
    """The response nearest to being a fixed point."""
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
        if not goal < error < 1e6 * least or stalls > _PATIENCE or settings.expired:
            break
        state = response
        if previous is not None:
            slot = count % _MEMORY
            np.multiply(response - previous[0], 1 / error, out=steps[slot], casting="same_kind")
            np.multiply(residual - previous[1], 1 / error, out=changes[slot], casting="same_kind")
            gram[slot] = gram[:, slot] = np.einsum("ij,j", changes, changes[slot])
            gram[slot, slot] = gram[slot, slot] * (1 + 1e-6) + 1e-30
            weights = np.linalg.solve(gram, np.einsum("ij,j", changes, (residual / error).astype(np.float32)))
            state = response - error * np.einsum("i,ij", weights.astype(np.float32), steps).astype(float)
        previous = response, residual
    return best

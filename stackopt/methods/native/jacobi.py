"""A fast first guess when rewards are bounded: each user's own optimality conditions, iterated.

Given what the others contribute, one user's participation and the price of their bound are explicit:

    wanted = (value + weight (alpha + G x) + G' (weight x + price)) / (2 saturation + 2 weight d)
    x      = wanted, moved into the box and then to where the threshold meets its bounds
    price  = what holds x there

The iteration may stall, and nothing relies on it.
"""

import numpy as np

from stackopt.core.form import Form
from stackopt.methods.interface import Settings
from stackopt.methods.native.limits import Block
from stackopt.numerics.anderson import fixed_point
from stackopt.numerics.arrays import Array, typical
from stackopt.numerics.ties import Ties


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
    state = np.concatenate([x, (weight * x + prices) / unit])
    x, mixed = np.split(fixed_point(respond, state, goal, lambda: settings.expired), 2)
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

"""An upper bound for the price of a few products, for a method that stopped before it had a better one.

Leave out every limit but the caps, price the budget, and take the benefits' tangents. What remains is concave in x, so
its value at any x, plus the most that its gradient there can still gain, bounds revenue.
"""

import math

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import BUDGET
from stackopt.core.priced import Priced
from stackopt.core.prices.duals import Duals
from stackopt.core.relaxation import gain_bound
from stackopt.core.terms import Terms
from stackopt.methods.shared.implied_bounds import largest_participation
from stackopt.numerics.arrays import Array, clip

# Each round is a step towards the peak, and costs one product.
_ROUNDS = 8


def quick_bound(form: Form, x: Array, duals: Duals | None = None) -> float:
    """The bound from a few steps that start at x, or infinity if revenue is not concave and x is unlimited."""
    if form.is_uncertain:
        return math.inf
    prices, (form, constant) = {0.0}, form.tangent(x)
    if form.budget is not None:
        prices |= {duals.price_of(BUDGET) if duals else 0.0, form.units.revenue / form.units.payment}
    problems = (Priced.of(form, Terms(payment=price), constant + price * (form.budget or 0.0)) for price in prices)
    return min((_by_steps if priced.minorant is not None else _within_range)(priced, x) for priced in problems)


def _value(priced: Priced, x: Array, ascent: Array) -> float:
    """A quadratic's value, from its gradients at 0 and at x."""
    return (
        priced.form.users.inner(priced.value + priced.weight * priced.form.users.alpha + ascent, x) / 2
        + priced.constant
    )


def _by_steps(priced: Priced, x: Array) -> float:
    users, bound = priced.form.users, math.inf
    assert priced.minorant is not None
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            ascent = priced.ascent(x)
            bound = min(bound, _value(priced, x, ascent) + gain_bound(users, x, ascent, priced.minorant))
            x = users.clip(x + ascent / priced.curvature)
    return bound


def _within_range(priced: Priced, x: Array) -> float:
    """Where welfare bends the objective upwards, each user's parabola peaks at an end of the range of x."""
    form, users, weight = priced.form, priced.form.users, priced.weight
    if not form.welfare_weight or users.minorant is None or isinstance(weight, np.ndarray):
        return math.inf
    if form.values_caps and weight < form.welfare_weight:
        return math.inf
    most = largest_participation(form)
    down, up = np.maximum(-most, users.lower) - x, np.minimum(most, users.cap) - x
    if not np.isfinite(up - down).all():
        return math.inf
    ascent, bend = priced.ascent(x), form.saturation + weight * users.minorant
    vertex = clip(ascent / (2 * np.where(bend > 0, bend, np.inf)), down, up)
    gains = np.max([step * (ascent - bend * step) for step in (down, vertex, up)], axis=0)
    return _value(priced, x, ascent) + users.total(gains)

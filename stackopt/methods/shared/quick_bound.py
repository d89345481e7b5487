"""An upper bound for the price of a few products, for a method that stopped before it had a better one.

Leave out every limit but the caps, and price the budget. What remains is concave in x, so its value
at any x, plus the most that its gradient there can still gain, bounds revenue.
"""

import math

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import BUDGET
from stackopt.core.prices.duals import Duals
from stackopt.core.relaxation import Relaxation, gain_bound
from stackopt.methods.shared.implied_bounds import largest_participation
from stackopt.numerics.arrays import Array, clip

# Each round is a step towards the peak, and costs one product.
_ROUNDS = 8


def quick_bound(form: Form, x: Array, duals: Duals | None = None) -> float:
    """The bound from a few steps that start at x, or infinity if revenue is not concave and x is unlimited."""
    prices = {0.0}
    if form.budget is not None:
        prices |= {duals.price_of(BUDGET) if duals else 0.0, form.units.revenue / form.units.payment}
    relaxation = Relaxation(form)
    return min(_priced(relaxation, x, form.payment_weight + price) + price * (form.budget or 0.0) for price in prices)


def _priced(relaxation: Relaxation, x: Array, weight: float) -> float:
    """A bound on benefit - weight * payment."""
    form, users, minorant = relaxation.form, relaxation.users, relaxation.minorant(weight)
    if minorant is None:
        return _within_range(form, x, weight)
    pull, curvature = form.value + weight * users.alpha, 2 * (form.saturation + weight * users.diagonal)
    bound = math.inf
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            ascent = pull - curvature * x + 2 * weight * (users.ties.symmetric_part @ x)
            bound = min(bound, users.inner(pull + ascent, x) / 2 + gain_bound(users, x, ascent, minorant))
            x = users.clip(x + ascent / curvature)
    return bound


def _within_range(form: Form, x: Array, weight: float) -> float:
    """Where welfare bends the objective upwards, each user's parabola peaks at an end of the range of x."""
    users = form.users
    if not form.welfare_weight or users.minorant is None or (form.values_caps and weight < form.welfare_weight):
        return math.inf
    most = largest_participation(form)
    down, up = np.maximum(-most, users.lower) - x, np.minimum(most, users.cap) - x
    if not np.isfinite(up - down).all():
        return math.inf
    pull, bend = form.value + weight * users.alpha, form.saturation + weight * users.minorant
    ascent = pull - 2 * (form.saturation + weight * users.diagonal) * x + 2 * weight * (users.ties.symmetric_part @ x)
    vertex = clip(ascent / (2 * np.where(bend > 0, bend, np.inf)), down, up)
    gains = np.max([step * (ascent - bend * step) for step in (down, vertex, up)], axis=0)
    return users.inner(pull + ascent, x) / 2 + users.total(gains)

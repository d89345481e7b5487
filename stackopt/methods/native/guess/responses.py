"""The leader's best choice for each user alone, given the prices and what the others contribute.

With g = G x, the weight w, the rows' prices p and the prices m of the bounds on rewards:

    y      = w x + m + on_r' p            what a unit of each user's threshold costs the leader
    wanted = (value + w (alpha + g) + G' y - (on_x + on_r d)' p) / curvature
    x      = wanted, moved into the box and then to where the threshold d x - alpha - g meets its bounds
    m      = what holds x there

where curvature = 2 saturation + 2 w d. With symmetric ties and y = w x, G' y is w g and needs no product.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.methods.native.limits import Limits
from stackopt.numerics.arrays import Array

EVERYONE = slice(None)


@dataclass(frozen=True)
class Charges:
    """What the prices of the rows add to the cost of each user's x and threshold."""

    on_x: Array | None = None
    on_threshold: Array | None = None


class Responses:
    """Holds `influence` (g) and `echo` (G' y), and from them fills `x` and `bound_prices` (m)."""

    def __init__(self, form: Form, limits: Limits, has_reward_rows: bool) -> None:
        users = form.users
        self._form, self._users = form, users
        self.is_bounded = limits.bounds_threshold
        self.has_echo = self.is_bounded or has_reward_rows or not users.ties.symmetric
        self.mirror = 1.0 if self.has_echo else 2.0  # how often g stands in `wanted`
        self.influence, self.echo, self.bound_prices, self.x, self.wanted = np.zeros((5, users.size))
        ends = (limits.blocks[0].lower, limits.blocks[0].upper) if self.is_bounded else (0.0, 0.0)
        self._lowest, self._highest = (end + users.alpha if np.ndim(end) else None for end in ends)
        self._has_caps = bool(users.has_cap.any())

    def set_prices(self, weight: float, charges: Charges) -> None:
        form, users = self._form, self._users
        self.weight, self._charges = weight, charges
        self.curvature = users.diagonal * (2 * weight)
        self.curvature += form.saturation
        self.curvature += form.saturation
        self._pull = users.alpha * weight
        self._pull += form.value
        if charges.on_x is not None:
            self._pull -= charges.on_x

    def respond(self, rows: slice = EVERYONE) -> None:
        users, influence, wanted, x = self._users, self.influence[rows], self.wanted[rows], self.x[rows]
        np.multiply(influence, self.mirror * self.weight, out=wanted)
        wanted += self._pull[rows]
        if self.has_echo:
            wanted += self.echo[rows]
        wanted /= self.curvature[rows]
        wanted.clip(users.lower, users.cap[rows] if self._has_caps else np.inf, out=x)
        if not self.is_bounded:
            return
        in_box, diagonal, prices = x.copy(), users.diagonal[rows], self.bound_prices[rows]
        for end, keep in ((self._lowest, np.maximum), (self._highest, np.minimum)):
            if end is not None:
                np.add(end[rows], influence, out=prices)
                prices /= diagonal
                keep(x, prices, out=x)
        np.subtract(wanted, x, out=prices)
        prices *= x != in_box
        prices *= self.curvature[rows]
        prices /= diagonal

    def costs(self, rows: slice = EVERYONE) -> Array:
        """y, for these users."""
        costs = self.weight * self.x[rows]
        if self.is_bounded:
            costs += self.bound_prices[rows]
        return costs if self._charges.on_threshold is None else costs + self._charges.on_threshold[rows]

    def threshold(self) -> Array:
        threshold = self._users.diagonal * self.x
        threshold -= self._users.alpha
        threshold -= self.influence
        return threshold

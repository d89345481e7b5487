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
from stackopt.methods.native.concave.linear_limits import LinearLimits
from stackopt.numerics.arrays import Array

EVERYONE = slice(None)
_KEEPS = (np.maximum, np.minimum)  # x above what the floor gives, and under what the ceiling gives


@dataclass(frozen=True)
class Charges:
    """What the prices of the rows add to the cost of each user's x and threshold."""

    on_x: Array | None = None
    on_threshold: Array | None = None


class Responses:
    """Holds `influence` (g) and `spillover` (G' y), and from them fills `wanted` and `x`."""

    def __init__(self, form: Form, limits: LinearLimits, has_reward_rows: bool) -> None:
        users = form.users
        self._form, self._users = form, users
        self.is_bounded = limits.bounds_threshold
        self.has_spillover = self.is_bounded or has_reward_rows or not users.ties.symmetric
        self.mirror = 1.0 if self.has_spillover else 2.0  # how often g stands in `wanted`
        self.influence, self.spillover, self.x, self.wanted = np.zeros((4, users.size))
        self.curvature, self._pull, self._in_box = np.zeros((3, users.size))
        self._twice_saturation = 2 * form.saturation
        self._held_influence: Array | None = None
        ends = (limits.blocks[0].lower, limits.blocks[0].upper) if self.is_bounded else (0.0, 0.0)
        self._ends = [(end + users.alpha, keep) for end, keep in zip(ends, _KEEPS, strict=True) if np.ndim(end)]
        self._has_caps = bool(users.has_cap.any())

    def set_prices(self, weight: float, charges: Charges) -> None:
        self.weight, self._charges = weight, charges
        np.multiply(self._users.diagonal, 2 * weight, out=self.curvature)
        self.curvature += self._twice_saturation
        np.multiply(self._users.alpha, weight, out=self._pull)
        self._pull += self._form.value
        if charges.on_x is not None:
            self._pull -= charges.on_x

    def hold_wanted(self) -> None:
        """From now on only the prices move `wanted`, and g moves only those whose bounds hold them."""
        self._held_influence = self.influence.copy()

    def release_wanted(self) -> None:
        self._held_influence = None

    def respond(self, rows: slice = EVERYONE) -> None:
        users, wanted, x = self._users, self.wanted[rows], self.x[rows]
        heard = self.influence if self._held_influence is None else self._held_influence
        np.multiply(heard[rows], self.mirror * self.weight, out=wanted)
        wanted += self._pull[rows]
        if self.has_spillover:
            wanted += self.spillover[rows]
        wanted /= self.curvature[rows]
        in_box = self._in_box[rows] if self.is_bounded else x
        wanted.clip(users.lower, users.cap[rows] if self._has_caps else np.inf, out=in_box)
        for end, keep in self._ends:
            at_bound = end[rows] + self.influence[rows]
            at_bound /= users.diagonal[rows]
            in_box = keep(in_box, at_bound, out=x)

    def bound_prices(self, rows: slice = EVERYONE) -> Array:
        """m, for these users."""
        prices = self.wanted[rows] - self.x[rows]
        prices *= self.x[rows] != self._in_box[rows]
        prices *= self.curvature[rows]
        prices /= self._users.diagonal[rows]
        return prices

    def costs(self, rows: slice = EVERYONE, bound_prices: Array | None = None) -> Array:
        """y, for these users, at their own prices of the bounds unless others are given."""
        costs = self.weight * self.x[rows]
        if self.is_bounded:
            costs += self.bound_prices(rows) if bound_prices is None else bound_prices
        if self._charges.on_threshold is not None:
            costs += self._charges.on_threshold[rows]
        return costs

    def threshold(self) -> Array:
        threshold = self._users.diagonal * self.x
        threshold -= self._users.alpha
        threshold -= self.influence
        return threshold

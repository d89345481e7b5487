"""The leader's best choice for each user alone, given the shared prices and what the others contribute.

With g = G x, the weight w, the sums' prices p, and the prices m and k of the user's bound and cap on the payment:

    y      = (w + k) x + m + on_r' p      what a unit of each user's threshold costs the leader
    wanted = (value + w (alpha + g) + G' y - (on_x + on_r d)' p) / curvature
    x      = wanted, moved into the box, then to where the threshold d x - alpha - g meets its bounds,
             and then to where the payment meets its cap
    m or k = what holds x there

where curvature = 2 saturation + 2 w d. With symmetric ties and y = w x, G' y is w g and needs no product.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core.priced import Priced
from stackopt.core.terms import Coefficient
from stackopt.methods.native.lagrangian.blocks import Block
from stackopt.methods.native.lagrangian.guess.sorting import Sorted, for_everyone
from stackopt.numerics.arrays import Array

EVERYONE = slice(None)
_KEEPS = (np.maximum, np.minimum)  # x above what the floor gives, and under what the ceiling gives


@dataclass(frozen=True)
class Charges:
    """What the prices of the sums add to the cost of each user's x and threshold."""

    on_x: Array | None = None
    on_threshold: Array | None = None


def _part(values: Coefficient, rows: slice) -> Coefficient:
    return values if isinstance(values, float) else values[rows]


class Responses:
    """Holds `influence` (g) and `spillover` (G' y), and from them fills `wanted` and `x`."""

    def __init__(self, priced: Priced, blocks: Sorted) -> None:
        self._priced, self._blocks, self._users = priced, blocks, priced.form.users
        users = self._users
        has_own_costs = blocks.bounds or blocks.caps or any(block.limit.kinds != {"x"} for block in blocks.sums)
        self.has_spillover = bool(has_own_costs or not users.ties.symmetric or np.ndim(priced.weight))
        self.mirror = 1.0 if self.has_spillover else 2.0  # how often g stands in `wanted`
        self.influence, self.spillover, self.x, self.wanted = np.zeros((4, users.size))
        self.curvature, self._pull = np.zeros((2, users.size))
        # What x is before the cap on the payment, and before the bounds on the reward. They are x where none follows.
        self._in_bounds = np.zeros(users.size) if blocks.caps else self.x
        self._in_box = np.zeros(users.size) if blocks.bounds else self._in_bounds
        self._twice_saturation = 2 * priced.saturation
        self._held_influence: Array | None = None
        ends = (blocks.bounds.limit.lower, blocks.bounds.limit.upper) if blocks.bounds else (0.0, 0.0)
        self._ends = [(end + users.alpha, keep) for end, keep in zip(ends, _KEEPS, strict=True) if np.ndim(end)]
        self._low: Coefficient = users.lower
        self._high: Coefficient = users.cap if users.has_cap.any() else np.inf
        if blocks.box:
            limit = blocks.box.limit
            self._low = np.maximum(for_everyone(limit, limit.lower / limit.terms.x, -np.inf), users.lower)
            self._high = np.minimum(for_everyone(limit, limit.upper / limit.terms.x, np.inf), users.cap)
        if blocks.caps:
            limit = blocks.caps.limit
            self._cap_term = 4 * users.diagonal * for_everyone(limit, limit.upper / limit.terms.payment, np.inf)

    def set_prices(self, weight: Coefficient, charges: Charges) -> None:
        self.weight, self._charges = weight, charges
        np.multiply(self._users.diagonal, 2 * weight, out=self.curvature)
        self.curvature += self._twice_saturation
        np.multiply(self._users.alpha, weight, out=self._pull)
        self._pull += self._priced.value
        if charges.on_x is not None:
            self._pull -= charges.on_x

    def hold_wanted(self) -> None:
        """From now on only the prices move `wanted`, and g moves only those whose bounds hold them."""
        self._held_influence = self.influence.copy()

    def release_wanted(self) -> None:
        self._held_influence = None

    def respond(self, rows: slice = EVERYONE) -> None:
        users, wanted = self._users, self.wanted[rows]
        heard = self.influence if self._held_influence is None else self._held_influence
        np.multiply(heard[rows], self.mirror * _part(self.weight, rows), out=wanted)
        wanted += self._pull[rows]
        if self.has_spillover:
            wanted += self.spillover[rows]
        wanted /= self.curvature[rows]
        x = wanted.clip(_part(self._low, rows), _part(self._high, rows), out=self._in_box[rows])
        for end, keep in self._ends:
            at_bound = end[rows] + self.influence[rows]
            at_bound /= users.diagonal[rows]
            x = keep(x, at_bound, out=self._in_bounds[rows])
        if self._blocks.caps:
            push = users.alpha[rows] + self.influence[rows]
            np.minimum(x, (push + self._payment_slope(rows)) / (2 * users.diagonal[rows]), out=self.x[rows])

    def costs(self, rows: slice = EVERYONE, bound_prices: Array | None = None) -> Array:
        """y, for these users, at their own prices of the bounds unless others are given."""
        weight = _part(self.weight, rows)
        costs = (weight + self._cap_prices(rows) if self._blocks.caps else weight) * self.x[rows]
        if self._blocks.bounds:
            costs += self._bound_prices(rows) if bound_prices is None else bound_prices
        if self._charges.on_threshold is not None:
            costs += self._charges.on_threshold[rows]
        return costs

    def threshold(self) -> Array:
        threshold = self._users.diagonal * self.x
        threshold -= self._users.alpha
        threshold -= self.influence
        return threshold

    def prices(self, block: Block) -> Array:
        """Those of a block that each user meets alone."""
        limit, users = block.limit, self._users
        if block is self._blocks.bounds:
            return self._bound_prices(EVERYONE)
        if block is self._blocks.caps:
            return limit.own(self._cap_prices(EVERYONE)) / limit.terms.payment
        is_held = (self.x == self._in_box) & np.where(self.wanted < self.x, self.x > users.lower, self.x < users.cap)
        return limit.own(self._force(EVERYONE, is_held)) / limit.terms.x

    def _force(self, rows: slice, is_held: Array) -> Array:
        """What one more unit of x would earn, for the users who are held."""
        force = self.wanted[rows] - self.x[rows]
        force *= is_held
        force *= self.curvature[rows]
        return force

    def _bound_prices(self, rows: slice) -> Array:
        is_held = self.x[rows] != self._in_box[rows]
        if self._blocks.caps:
            is_held &= self.x[rows] == self._in_bounds[rows]
        prices = self._force(rows, is_held)
        prices /= self._users.diagonal[rows]
        return prices

    def _cap_prices(self, rows: slice) -> Array:
        force = np.maximum(self._force(rows, self.x[rows] != self._in_bounds[rows]), 0.0)
        return force / np.maximum(self._payment_slope(rows), 1e-300)

    def _payment_slope(self, rows: slice) -> Array:
        """That of x (d x - alpha - g) where it meets its cap."""
        return np.sqrt((self._users.alpha[rows] + self.influence[rows]) ** 2 + self._cap_term[rows])

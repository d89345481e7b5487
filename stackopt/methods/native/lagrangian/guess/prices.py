"""The prices that all users share, those of the budget, of sums and of benefits, moved together by Newton steps.

While `influence` and `spillover` stand still, the users' responses solve a separable concave problem. Its dual has
one variable for each shared price. The dual's gradient is the limits less their levels, and its Hessian is
A diag(1 / curvature) A' over the users who are at no corner and no bound, where A holds the levels' gradients.
A benefit is a limit that gives way: its end is the level at which its slope is the price.

1. Damp each price's step, so that it moves participation by about its own size at most.
2. Solve the small quadratic model for the prices, and for the side on which each limit binds.
3. Step back along the line if that overshot, as it does when users come off their bounds.

Entry 0 of every vector here is the budget's. Without a budget its limit is infinite, and its price stays 0.
"""

import math

import numpy as np
from scipy import sparse

from stackopt.core.limit import stacked
from stackopt.core.priced import Priced
from stackopt.core.shapes import Smooth
from stackopt.core.terms import least
from stackopt.methods.native.lagrangian.blocks import Block
from stackopt.methods.native.lagrangian.guess.responses import Charges, Responses
from stackopt.methods.native.lagrangian.regions import Valued
from stackopt.numerics.arrays import Array, clip, dot, largest

# A round's steps end once they have left this share of the miss.
_ENOUGH = 0.05
# The next sweep moves everything again, so a round takes few steps, and a step few cuts. A miss this small is rounding.
_MOST_STEPS, _MOST_CUTS, _ROUNDING = 3, 4, 1e-14
# A cut leaves at least this share of a step.
_SHARPEST_CUT = 0.1
# The damping keeps this share of the loosest curvature, and at the second multiple of the true one it alone decides.
_LEAST_DAMPING, _OVERDAMPED = 1e-10, 10
# The sides on which the limits bind are corrected this many times at most.
_MOST_SWITCHES = 30


class SharedPrices:
    def __init__(self, priced: Priced, sums: list[Block], responses: Responses, budget: float | None) -> None:
        form, rows = priced.form, [block.limit for block in sums]
        self._priced, self._users, self._responses, self._budget = priced, form.users, responses, budget
        self._lower = np.array([-math.inf, *(row.lower for row in rows)])
        self._upper = np.array([math.inf if budget is None else budget, *(row.upper for row in rows)])
        self.units = np.array([form.units.payment, *(form.units.of(row)[0] for row in rows)])
        self._on_x, self._on_r, self._on_payment = (stacked(rows, kind) for kind in ("x", "r", "payment"))
        self._linear = self._on_x
        if self._on_r is not None:
            through_r = self._on_r @ sparse.diags_array(form.users.diagonal)
            self._linear = through_r if self._on_x is None else self._on_x + through_r
        self._weights, self._give, self._by_shape = *np.zeros((2, self.units.size)), dict[Smooth, list[int]]()
        for index, block in enumerate(sums, 1):
            if isinstance(block.region, Valued) and isinstance(shape := block.region.benefit.shape, Smooth):
                self._weights[index] = block.region.benefit.weight
                self._by_shape.setdefault(shape, []).append(index)
        # The way in which each price moves away from its pole, at which a user's curvature or a benefit's slope is 0.
        self._away = np.array([budget is not None, *("payment" in row.kinds for row in rows)]) - 1.0 * (
            self._weights > 0
        )
        # A payment's distance from its pole counts in weight: the users' own, the budget's price, and its own price.
        offset = least(priced.weight + priced.saturation / form.users.diagonal) if self._away.max() > 0 else 0.0
        per_weight = (self._away > 0) / np.array([1.0, *(np.max(row.terms.payment) or 1.0 for row in rows)])
        self._rooms_at_zero, self._rooms_by_budget = offset * per_weight, np.append(0.0, per_weight[1:])
        self._signs = [
            np.where(np.isfinite(end), end_of_line, 0.0)
            for end, end_of_line in ((self._lower, -np.inf), (self._upper, np.inf))
        ]
        self._signs[0][self._weights > 0] = -np.inf
        self._hessians: tuple[Array, Array] | None = None
        self._boldness = np.ones(self.units.size)

    def set(self, prices: Array) -> None:
        self.prices, on_rows = prices, prices[1:]
        # How far each price is from its pole, or 0 if it has none.
        self._rooms = self._away * prices + self._rooms_at_zero + prices[0] * self._rooms_by_budget
        for shape, chosen in self._by_shape.items():
            self._lower[chosen] = self._upper[chosen] = level = shape.level(-prices[chosen] / self._weights[chosen])
            self._give[chosen] = 1 / (self._weights[chosen] * shape.bend(level))
        charges = Charges(*(None if terms is None else on_rows @ terms for terms in (self._linear, self._on_r)))
        weight = self._priced.weight + float(prices[0])
        self._responses.set_prices(weight if self._on_payment is None else weight + on_rows @ self._on_payment, charges)

    def move_to(self, prices: Array) -> None:
        """Take the nearest prices that have the right signs, and are at most half way to their poles."""
        prices, half_way = self._with_right_signs(prices), self.prices - self._away * self._rooms / 2
        self.set(np.where(self._away * (half_way - prices) > 0, half_way, prices))

    def adjust(self) -> None:
        """Move the prices, and the responses with them, towards meeting the limits."""
        self._anchor = None if self._responses.has_spillover else self._responses.x.copy()
        levels = self._levels()
        first = miss = largest(self._misses(levels) / self.units)
        for _ in range(_MOST_STEPS):
            if miss <= max(_ENOUGH * first, _ROUNDING):
                break
            levels = self._step(levels)
            miss, before = largest(self._misses(levels) / self.units), miss
            if miss > max(_ENOUGH * before, _ROUNDING):
                self._hessians = None

    def _with_right_signs(self, prices: Array) -> Array:
        return clip(prices, *self._signs)

    def _levels(self) -> Array:
        responses, levels = self._responses, np.zeros(self.units.size)
        x = responses.x
        if self._on_x is not None:
            levels[1:] = self._on_x @ x
        if self._budget is None and self._on_r is None and self._on_payment is None:
            return levels
        threshold = responses.threshold()
        levels[0] = dot(x, threshold)
        if self._anchor is not None:
            # What the move from the anchor saves on the others' rewards, to first order.
            levels[0] -= dot(x - self._anchor, responses.influence)
        if self._on_r is not None:
            levels[1:] += self._on_r @ threshold
        if self._on_payment is not None:
            levels[1:] += self._on_payment @ (x * threshold)
        return levels

    def _misses(self, levels: Array) -> Array:
        """How far each level is above the limit that it breaks, or to which its price holds it."""
        nearest = clip(levels, self._lower, self._upper)
        return levels - np.where(self.prices > 0, self._upper, np.where(self.prices < 0, self._lower, nearest))

    def _curvatures(self) -> tuple[Array, Array]:
        """The dual's Hessian, and what its diagonal would be if every user were free to move."""
        responses, users, local = self._responses, self._users, self._linear
        softness = 1 / responses.curvature
        free_softness = softness * (responses.x == responses.wanted)
        gradient = 2 * users.diagonal * responses.x - users.alpha - responses.mirror * responses.influence
        hessian, loosest = np.zeros((self.units.size,) * 2), np.zeros(self.units.size)
        hessian[0, 0], loosest[0] = dot(gradient * free_softness, gradient), dot(gradient * softness, gradient)
        if self._on_payment is not None:
            paid = _columns_scaled(self._on_payment, gradient)
            local = paid if local is None else local + paid
        if local is not None:
            hessian[0, 1:] = hessian[1:, 0] = local @ (gradient * free_softness)
            hessian[1:, 1:] = (_columns_scaled(local, free_softness) @ local.T).toarray()
            loosest[1:] = local.power(2) @ softness
        return hessian, loosest + 1e-300

    def _step(self, levels: Array) -> Array:
        """One damped Newton step. It returns the new levels."""
        hessian, loosest = self._hessians = self._hessians or self._curvatures()
        start, misses, rooms, has_pole = self.prices, abs(self._misses(levels)), self._rooms, self._away != 0
        strides = np.where(has_pole, rooms, self._boldness * self.units / loosest)
        strides[0] = strides[0] if has_pole[0] else math.inf
        damping = np.maximum(misses / strides, _LEAST_DAMPING * loosest)
        # A price that moves nobody yet takes longer and longer strides.
        self._boldness = np.where(damping > _OVERDAMPED * hessian.diagonal(), 2 * self._boldness, 1.0)
        move = self._modelled_prices(levels, hessian + np.diag(damping + self._give)) - start
        longest = np.where(self._away * move > 0, rooms, rooms / 2)
        move /= max(1.0, largest(move[has_pole] / longest[has_pole]))
        sides = np.where(start + move == 0, start, start + move)

        def descent(levels: Array) -> float:
            return dot(levels - np.where(sides > 0, self._upper, np.where(sides < 0, self._lower, 0.0)), move)

        first, share = descent(levels), 1.0
        for _ in range(_MOST_CUTS):
            self.set(start + share * move)
            self._responses.respond()
            left = descent(levels := self._levels())
            if not left < -0.5 * first < 0:
                break
            share *= max(first / (first - left), _SHARPEST_CUT)
        return levels

    def _modelled_prices(self, levels: Array, hessian: Array) -> Array:
        """The prices at which the levels, moved by -hessian * (change of prices), meet the limits: by active sets."""
        if levels.size == 1:
            return np.maximum(self.prices + (levels - self._upper) / hessian[0], 0.0)
        unpriced, diagonal = levels + hessian @ self.prices, hessian.diagonal()
        prices, sides = self.prices, None
        for _ in range(_MOST_SWITCHES):
            shifted = unpriced - hessian @ prices + diagonal * prices
            found = (shifted > self._upper).astype(int) - (shifted < self._lower)
            if sides is not None and np.array_equal(found, sides):
                break
            sides, held, prices = found, np.flatnonzero(found), np.zeros(levels.size)
            limits = np.where(sides > 0, self._upper, self._lower)
            prices[held] = np.linalg.solve(hessian[np.ix_(held, held)], (unpriced - limits)[held])
        return self._with_right_signs(prices)


def _columns_scaled(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    return sparse.csr_array((matrix.data * factors[matrix.indices], matrix.indices, matrix.indptr), matrix.shape)

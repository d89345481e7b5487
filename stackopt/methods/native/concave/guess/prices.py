"""The prices that all users share, those of the budget and of a few rows, moved together by Newton steps.

While `influence` and `spillover` stand still, the users' responses solve a separable concave problem. Its dual has
one variable for each shared price. The dual's gradient is the limits less their levels, and its Hessian is
A diag(1 / curvature) A' over the users who are at no corner and no bound, where A holds the levels' gradients.

1. Damp each price's step, so that it moves participation by about its own size at most.
2. Solve the small quadratic model for the prices, and for the side on which each limit binds.
3. Step back along the line if that overshot, as it does when users come off their bounds.

Entry 0 of every vector here is the budget's. Without a budget its limit is infinite, and its price stays 0.
"""

import math

import numpy as np
from scipy import sparse

from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.methods.native.concave.guess.responses import Charges, Responses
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
    def __init__(
        self, form: Form, rows: list[Limit], responses: Responses, weight: float, budget: float | None
    ) -> None:
        """`weight` is that of the payment at the price 0."""
        self._form, self._responses, self._least, self._budget = form, responses, weight, budget
        self._lower = np.array([-math.inf, *(row.lower for row in rows)])
        self._upper = np.array([math.inf if budget is None else budget, *(row.upper for row in rows)])
        self.units = np.array([form.units.payment, *(form.units.of(row)[0] for row in rows)])
        self._on_r = self._local = None
        if rows:
            self._local = self._on_x = sparse.vstack([row.on_x for row in rows], format="csr")
        if any(row.on_r.nnz for row in rows):
            self._on_r = sparse.vstack([row.on_r for row in rows], format="csr")
            self._local = self._on_x + self._on_r @ sparse.diags_array(form.users.diagonal)
        self._hessians: tuple[Array, Array] | None = None
        self._boldness = np.ones(self.units.size)
        # No step takes the weight more than half way to where some user's curvature would vanish.
        self._offset = 0.0 if budget is None else float((form.saturation / form.users.diagonal).min())

    def set(self, prices: Array) -> None:
        self.prices, on_rows = prices, prices[1:]
        charges = Charges(*(None if terms is None else on_rows @ terms for terms in (self._local, self._on_r)))
        self._responses.set_prices(self._least + prices[0], charges)

    def move_to(self, prices: Array) -> None:
        """Take the nearest prices that have the right signs, and are within one step of the present weight."""
        prices = self._with_right_signs(prices)
        prices[0] = max(prices[0], self.prices[0] - (self._responses.weight + self._offset) / 2)
        self.set(prices)

    def _with_right_signs(self, prices: Array) -> Array:
        lowest, highest = (np.where(np.isfinite(limit), np.inf, 0.0) for limit in (self._lower, self._upper))
        return clip(prices, -lowest, highest)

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

    def _levels(self) -> Array:
        responses, levels = self._responses, np.zeros(self.units.size)
        x = responses.x
        if self._budget is not None or self._on_r is not None:
            threshold = responses.threshold()
            levels[0] = dot(x, threshold)
            if self._anchor is not None:
                # What the move from the anchor saves on the others' rewards, to first order.
                levels[0] -= dot(x - self._anchor, responses.influence)
        if self._local is not None:
            levels[1:] = self._on_x @ x if self._on_r is None else self._on_x @ x + self._on_r @ threshold
        return levels

    def _misses(self, levels: Array) -> Array:
        """How far each level is above the limit that it breaks, or to which its price holds it."""
        nearest = clip(levels, self._lower, self._upper)
        return levels - np.where(self.prices > 0, self._upper, np.where(self.prices < 0, self._lower, nearest))

    def _curvatures(self) -> tuple[Array, Array]:
        """The dual's Hessian, and what its diagonal would be if every user were free to move."""
        responses, users = self._responses, self._form.users
        softness = 1 / responses.curvature
        free_softness = softness * (responses.x == responses.wanted)
        gradient = 2 * users.diagonal * responses.x - users.alpha - responses.mirror * responses.influence
        hessian, loosest = np.zeros((self.units.size,) * 2), np.zeros(self.units.size)
        hessian[0, 0], loosest[0] = dot(gradient * free_softness, gradient), dot(gradient * softness, gradient)
        if (local := self._local) is not None:
            hessian[0, 1:] = hessian[1:, 0] = local @ (gradient * free_softness)
            scaled = sparse.csr_array(
                (local.data * free_softness[local.indices], local.indices, local.indptr), local.shape
            )
            hessian[1:, 1:], loosest[1:] = (scaled @ local.T).toarray(), local.power(2) @ softness
        return hessian, loosest + 1e-300

    def _step(self, levels: Array) -> Array:
        """One damped Newton step. It returns the new levels."""
        hessian, loosest = self._hessians = self._hessians or self._curvatures()
        start, misses, room = self.prices, abs(self._misses(levels)), self._responses.weight + self._offset
        strides = self._boldness * self.units / loosest
        strides[0] = room if self._budget is not None else math.inf
        damping = np.maximum(misses / strides, _LEAST_DAMPING * loosest)
        # A price that moves nobody yet takes longer and longer strides.
        self._boldness = np.where(damping > _OVERDAMPED * hessian.diagonal(), 2 * self._boldness, 1.0)
        move = self._modelled_prices(levels, hessian + np.diag(damping)) - start
        if move[0]:
            move *= min(1.0, (room if move[0] > 0 else room / 2) / abs(move[0]))
        held_at = np.where(start + move > 0, self._upper, np.where(start + move < 0, self._lower, 0.0))
        held_at = np.where((start + move == 0) & (start != 0), np.where(start > 0, self._upper, self._lower), held_at)
        descent, share = (levels - held_at) @ move, 1.0
        for _ in range(_MOST_CUTS):
            self.set(start + share * move)
            self._responses.respond()
            levels = self._levels()
            left = (levels - held_at) @ move
            if not left < -0.5 * descent < 0:
                break
            share *= max(descent / (descent - left), _SHARPEST_CUT)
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

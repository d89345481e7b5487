"""The limits that couple the users, which are priced rather than imposed."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from stackopt.core.form import Form
from stackopt.core.verify import UNIT_SHARE
from stackopt.methods.native.bounded.priced import Priced
from stackopt.methods.native.bounded.stationary import Point
from stackopt.numerics.arrays import Array, dot


class Couplings:
    """The budget and each side of each row in x, as excess = (level - limit) / size <= 0. The budget comes first."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self._sides = [
            (index, sign, sign * limit)
            for index, rows in enumerate(form.rows)
            for sign, limit in ((1, rows.upper), (-1, rows.lower))
            if not rows.floating and not rows.on_r.nnz and math.isfinite(limit)
        ]
        self.has_budget, units = form.budget is not None, form.units
        blocks = [sparse.csr_array((1, form.users.size))] + [sign * form.rows[i].on_x for i, sign, _ in self._sides]
        self._matrix = sparse.vstack(blocks, format="csr")
        self._limits = np.concatenate(
            [[form.budget or 0.0], *(np.full(form.rows[i].count, at) for i, _, at in self._sides)]
        )
        floors = np.concatenate([[units.payment], *(units.of_rows(form.rows[i]) for i, _, _ in self._sides)])
        self._sizes = np.maximum(abs(self._limits), UNIT_SHARE * floors)
        # A scaled price is in units of revenue for the limit's whole size.
        self.price_units = units.revenue / self._sizes
        self.least = np.zeros(self._sizes.size)
        if self.has_budget and form.payment_weight == 0 and form.saturation.min() == 0:
            self.least[0] = 1e-9 * self._sizes[0] / units.payment

    def priced(self, scaled: Array) -> Priced:
        form, prices = self.form, scaled * self.price_units
        value = form.value - prices @ self._matrix / form.users.mass if self._sides else form.value
        return Priced(form, value, form.payment_weight + float(prices[0]), dot(prices, self._limits))

    def excess(self, x: Array, payment: float) -> Array:
        levels = self._matrix @ x
        levels[0] = payment if self.has_budget else -self._sizes[0]
        return (levels - self._limits) / self._sizes

    def sensitivity(self, priced: Priced, point: Point, chosen: Array) -> Array:
        """How fast the chosen excesses would fall with their scaled prices, if there were no ties and no bounds."""
        form, users = self.form, self.form.users
        rows = self._matrix[chosen]
        if chosen[0] == 0:
            marginal = users.mass * users.diagonal * (abs(point.x) + abs(point.x - point.base) + 0.1 * form.units.x)
            rows = sparse.vstack([sparse.csr_array(marginal[None, :]), rows[1:]], format="csr")
        gram = (rows @ sparse.diags_array(1 / (users.mass * priced.curvature)) @ rows.T).toarray()
        gram *= form.units.revenue / np.outer(self._sizes[chosen], self._sizes[chosen])
        return gram + np.diag(0.01 * gram.diagonal() + 1e-30)

    def scaled(self, budget_price: float, row_prices: Sequence[Array]) -> Array:
        """The inverse of `row_prices`, with the budget's price in front."""
        sides = (np.maximum(sign * row_prices[index], 0.0) for index, sign, _ in self._sides)
        return np.maximum(np.concatenate([[budget_price], *sides]) / self.price_units, self.least)

    def row_prices(self, scaled: Array) -> list[Array]:
        prices, found, start = scaled * self.price_units, [np.zeros(rows.count) for rows in self.form.rows], 1
        for index, sign, _ in self._sides:
            found[index] += sign * prices[start : start + found[index].size]
            start += found[index].size
        return found

"""The limits that are priced rather than imposed, with each side of each row as excess = (level - limit) / size <= 0.

Prices here are scaled: each is in units of revenue for its limit's whole size.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stackopt.core.form import Form
from stackopt.core.limit import Limit, charges
from stackopt.core.priced import Priced
from stackopt.core.terms import Coefficient
from stackopt.core.verify import UNIT_SHARE
from stackopt.numerics.arrays import Array, dot

# A linear objective has no maximum at the price 0, so a payment keeps this share of its usual price.
_LEAST_PRICE = 1e-9
# A user counts with at least this share of a unit in the first model, so that one who is about to wake is seen.
_LEAST_SIZE = 0.1
# This share of its diagonal keeps that model positive definite where limits depend on each other.
# So does the second number, for a limit that nothing moves.
_RIDGE, _TINY = 0.01, 1e-30


@dataclass(frozen=True)
class Side:
    limit: Limit
    sign: int  # +1 for the upper limit
    rows: slice

    @property
    def end(self) -> Coefficient:
        return self.limit.upper if self.sign > 0 else -self.limit.lower


class SharedLimits:
    def __init__(self, form: Form, limits: Iterable[Limit]) -> None:
        self.form, self.sides, self.count = form, list[Side](), 0
        for limit in limits:
            for sign, _ in limit.sides:
                if limit.can_be_priced(sign):
                    self.sides.append(Side(limit, sign, slice(self.count, self.count + limit.count)))
                    self.count += limit.count
        self.ends, units, self.on_payment = np.zeros((3, self.count))
        for side in self.sides:
            self.ends[side.rows], units[side.rows] = side.end, form.units.of(side.limit)
            self.on_payment[side.rows] = "payment" in side.limit.kinds
        # A row with no end on its side is always slack.
        self._is_void = np.isinf(self.ends)
        self.ends[self._is_void] = 0.0
        self._sizes = np.maximum(abs(self.ends), UNIT_SHARE * units)
        self.price_units = form.units.revenue / self._sizes
        # At these prices a limit's unit costs a unit of revenue.
        self.usual = self._sizes / units
        is_linear = form.least_weight == 0 and form.saturation.min() <= 0
        self.least = _LEAST_PRICE * self.usual * self.on_payment * is_linear * ~self._is_void

    def priced(self, scaled: Array, form: Form | None = None) -> Priced:
        """The problem at these prices, or that of another form with the same limits."""
        prices = scaled * self.price_units
        terms = charges((side.limit, side.sign * prices[side.rows]) for side in self.sides if prices[side.rows].any())
        return Priced.of(form or self.form, terms, dot(prices, self.ends))

    def excess(self, x: Array, rewards: Array) -> Array:
        levels = np.empty(self.count)
        for side in self.sides:
            levels[side.rows] = side.sign * side.limit.levels(x, rewards)
        return np.where(self._is_void, -1.0, (levels - self.ends) / self._sizes)

    def miss(self, prices: Array, excess: Array) -> Array:
        """Each limit's excess, or its slack if it has a price."""
        return np.where(prices > self.least, excess, np.maximum(excess, 0))

    def multipliers(self, scaled: Array) -> dict[str, Array]:
        prices, found = scaled * self.price_units, dict[str, Array]()
        for side in self.sides:
            found[side.limit.name] = found.get(side.limit.name, 0.0) + side.sign * prices[side.rows]
        return found

    def scaled(self, multipliers: Mapping[str, Array]) -> Array:
        """The inverse of `multipliers`."""
        prices = np.zeros(self.count)
        for side in self.sides:
            prices[side.rows] = side.sign * multipliers.get(side.limit.name, 0.0)
        return np.maximum(prices / self.price_units * ~self._is_void, self.least)

    def carried(self, earlier: "SharedLimits", prices: Array, excess: Array) -> tuple[Array, Array, float]:
        """The same prices and levels as under limits with other ends, and what the priced problem's constant gains."""
        own, levels = prices * earlier.price_units, excess * earlier._sizes + earlier.ends
        excess = np.where(self._is_void, -1.0, (levels - self.ends) / self._sizes)
        return np.maximum(own / self.price_units, self.least), excess, dot(own, self.ends - earlier.ends)

    def sensitivity(self, priced: Priced, x: Array, rewards: Array, chosen: Array) -> tuple[Array, Array]:
        """How fast the chosen excesses would fall with their prices without ties and bounds, and their poles.

        A user's x is then inversely proportional to the curvature, which a curved limit's price raises. Its *pole* is
        how far that price would have to fall for the curvature to vanish, and is infinite for a linear limit.
        """
        form, diagonal = self.form, self.form.users.diagonal
        x, rewards = abs(x) + _LEAST_SIZE * form.units.x, abs(rewards)
        gradients, poles = [], np.full(self.count, np.inf)
        for side in self.sides:
            limit, terms = side.limit, side.limit.terms * float(side.sign)
            in_x, in_r = terms.partials(limit.own(x), limit.own(rewards))
            gradients.append(in_x + limit.own(diagonal) * in_r)
            if not limit.is_linear:
                bend = terms.x_squared + limit.own(diagonal) * terms.payment
                weights = bend * limit.own(x) ** 2
                totals = limit.rows_of(weights * limit.own(priced.curvature)), 2 * limit.rows_of(weights * bend)
                poles[side.rows] = np.divide(*totals, out=poles[side.rows], where=totals[1] > 0)
        if self.count == 1:
            gram = limit.rows_of(gradients[0] ** 2 / limit.own(priced.curvature))[None] / (
                1.0 if limit.is_sum else limit.mass
            )
        else:
            rows = sparse.vstack([side.limit.matrix(g) for side, g in zip(self.sides, gradients, strict=True)], "csr")[
                chosen
            ]
            gram = (rows @ sparse.diags_array(1 / (form.users.mass * priced.curvature)) @ rows.T).toarray()
        gram *= form.units.revenue / np.outer(self._sizes[chosen], self._sizes[chosen])
        return gram + np.diag(_RIDGE * gram.diagonal() + _TINY), (poles / self.price_units)[chosen]

"""The rewards that the scheme, their bounds and a budget on offers allow. That set is convex."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.methods.shared.implied_bounds import cheapest_offer
from stackopt.numerics import line_search
from stackopt.numerics.arrays import Array, clip, largest

# Any price is under this multiple of a guess, and is found to the last digits.
_HIGHEST, _ROUNDING = 1e120, 1e-14


@dataclass(frozen=True)
class Parabolas:
    """For each user, slope * (r - centre) + bend * (r - centre)^2."""

    centre: Array
    slope: Array
    bend: Array | float


class Offers:
    def __init__(self, form: Form) -> None:
        self.form, self.budget = form, math.inf if form.offer_budget is None else form.offer_budget
        self.low, self.high = form.affordable_range
        self.is_squared = form.budget_on == "squared_rewards" and form.offer_budget is not None

    def cost(self, rewards: Array) -> Array:
        return rewards**2 if self.is_squared else rewards

    def spent(self, rewards: Array) -> float:
        return self.form.users.total(self.cost(rewards))

    def nearest(self, rewards: Array) -> Array:
        """The projection onto the set."""
        wanted = self.form.scheme.means(rewards)

        def at(price: float) -> Array:
            return clip(wanted / (1 + price) if self.is_squared else wanted - price, *self.form.scheme.range)

        under, over = self.price_bracket(at, 1.0 if self.is_squared else largest(wanted) or 1.0)
        if under == over:
            return at(over)
        if over == math.inf:
            return cheapest_offer(self.form)
        return self.blend(at(over), at(under))

    def blend(self, within: Array, beyond: Array) -> Array:
        """The point towards `beyond` that spends the rest of the budget, or a little less if that is squared."""
        least, most = self.spent(within), self.spent(beyond)
        return within + (beyond - within) * min((self.budget - least) / (most - least), 1.0) if most > least else within

    def peaks(self, curves: Parabolas, price: float, low: Array, high: Array) -> tuple[Array, Array]:
        """Each user's best reward within finite limits, and its parabola's value less the price of its cost."""
        slope = curves.slope - price * (2 * curves.centre if self.is_squared else 1.0)
        bend = curves.bend - price * self.is_squared + np.zeros(slope.size)
        first, last = low - curves.centre, high - curves.centre
        with np.errstate(divide="ignore", invalid="ignore"):
            step = np.where(bend < 0, -slope / (2 * bend), np.where(slope + bend * (first + last) > 0, last, first))
        step = clip(step, first, last)
        return curves.centre + step, step * (slope + bend * step) - price * self.cost(curves.centre)

    def most_gain(self, curves: Parabolas, hint: float | None, enough: float) -> float:
        """A bound on the sum of the parabolas over the set, by weak duality. It stops early at `enough`."""
        if not (np.isfinite(self.low).all() and np.isfinite(self.high).all()):
            return math.inf

        def dual(price: float) -> float:
            gains = self.peaks(curves, price, self.low, self.high)[1]
            return self.form.users.total(gains) + (price and price * self.budget)

        found = math.inf if hint is None or self.budget == math.inf else dual(max(hint, 0.0))
        if found <= enough:
            return found
        units = self.form.units
        prices = self.price_bracket(
            lambda price: self.peaks(curves, price, self.low, self.high)[0], hint or units.revenue / units.spent
        )
        return min(found, *(dual(price) for price in prices if price < math.inf))

    def price_bracket(self, demand: Callable[[float], Array], guess: float) -> tuple[float, float]:
        """The nearest prices at which the demand is over the budget and within it. Both are 0 if it is slack."""
        if self.budget == math.inf:
            return 0.0, 0.0
        return line_search.price_bracket(
            lambda price: self.spent(demand(price)) - self.budget, 0.0, abs(guess), _HIGHEST * abs(guess), _ROUNDING
        )

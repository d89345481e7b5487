"""An upper bound on priced terms, which leaves each user alone.

In a scenario, the reward that makes a user want u is r(u) = diagonal u - alpha - G m, where m is the mean of x.
Write that for r in the payment, and add rho (r(u) - r), which is 0 at every equilibrium. All that then joins the users
is <weight m, G m>. It is at most its tangent at any point, plus <bend, (m - point)^2>, if diag(bend) >= sym(weight G).
What is left is a curve in u for each user and scenario, and a parabola in each reward. So the sum of their peaks is a
bound, whatever rho and the point are. It is exact at a stationary point at which every curve peaks.

The range of u follows from those of r and of the influence. Cutting the range of r into cells, and taking each user's
best cell, makes the scenarios of one user move together. A reward of 0 is a cell of its own where it matters who is
paid, and then only those whose best other cell gains most over it count as paid.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stackopt.core.form import Form
from stackopt.core.terms import Terms
from stackopt.core.uncertain.response import Response
from stackopt.games.stack import Stack
from stackopt.games.users import Users
from stackopt.methods.native.choices.offers import BestOffers, must_be_paid
from stackopt.methods.native.uncertain.boxes import RewardBox
from stackopt.methods.native.uncertain.curves import PAYMENT_CURVATURE, Curves, parabola_peak, peaks
from stackopt.numerics import spectrum
from stackopt.numerics.arrays import Array, clip

# The share of the tolerance that the enclosures of the peaks may take.
_SLACK_SHARE = 0.05
# A menu of up to this many entries gives the cells.
_LONGEST_MENU = 24
# A user whose payment has no weight counts with this share of the largest, so that the bends stay finite.
_LEAST_WEIGHT = 1e-3
# The point moves at least this share of the way to where the curves peak.
_LEAST_STEP = 0.1
# An error in the adjoint only loosens the bound, by about its square.
ADJOINT_ACCURACY = 1e-7
# What is left of terms that cancel.
_ROUNDING = 1e-13


class _Cell(NamedTuple):
    values: Array  # one for each group
    places: Array  # where the curves peak
    low: Array  # the ends of the rewards
    high: Array


@dataclass(frozen=True)
class Peaks:
    value: float
    rho: Array
    point: Array
    cell: _Cell  # each user's best


class Bends:
    """The `bend` of each scenario. One that has the same weight for all users is worked out once."""

    def __init__(self, stack: Stack) -> None:
        self._stack, self._known = stack, dict[int, Array | None]()

    def of(self, weight: Array, saturation: Array) -> Array:
        return np.array([self._of_one(*own) for own in zip(self._stack.parts, weight, saturation, strict=True)])

    def _of_one(self, users: Users, weight: Array, saturation: Array) -> Array:
        if not weight.any():
            return np.zeros(users.size)
        own = users.diagonal * (1.0 if users.spread is None else PAYMENT_CURVATURE / 2)
        if weight.min() == weight.max() > 0:
            if id(users) not in self._known:
                least = users.minorant if users.spread is None else spectrum.minorant(own, users.ties)
                self._known[id(users)] = None if least is None else own - least
            if (known := self._known[id(users)]) is not None:
                return weight * known
        own = own * np.maximum(abs(weight), _LEAST_WEIGHT * abs(weight).max()) + np.maximum(saturation, 0.0)
        ties = users.ties.row_scaled(weight)
        if (least := spectrum.minorant(own, ties)) is not None:
            return own - least
        return spectrum.top_eigenpair(own, ties.symmetric_part)[0] * own


class SeparatedBound:
    """Of the terms' sum over users and scenarios, less `fixed_cost`. `response` should be stationary for them."""

    def __init__(self, form: Form, terms: Terms, response: Response, bends: Bends, slack: float) -> None:
        self._form, self._response, stack = form, response, response.stack
        self._terms = terms = Terms(
            **{kind: np.broadcast_to(value, stack.cap.shape) for kind, value in vars(terms).items()}
        )
        self._weight, self._saturation = -np.asarray(terms.payment), -np.asarray(terms.x_squared)
        self._bend = bends.of(self._weight, self._saturation)
        self._rate, self._square = np.sum(terms.r, axis=0), np.sum(terms.r_squared, axis=0)
        self.stationary = self._weight * response.x - response.adjoint(terms, ADJOINT_ACCURACY)
        has_lowest = np.isfinite(form.scheme.range[0]).all() or np.isinf(stack.lower).all()
        if form.traits is not None and has_lowest:
            # A price that is orthogonal to every trait adds nothing at the rewards of any formula.
            excess = form.users.mass * (self.stationary.sum(axis=0) - self._pull)
            self._rate = self._rate + (excess - form.traits.nearest(excess)) / form.users.mass
        self._slack = np.full(stack.cap.size, _SLACK_SHARE * slack / (len(stack.cap) * form.users.total_mass))

    @property
    def _pull(self) -> Array:
        return self._rate + 2 * self._square * self._response.rewards

    def prices(self, box: RewardBox, share: float) -> Array:
        """rho: this share of the way from the prices of the floors alone to the stationary ones."""
        scheme, response = self._form.scheme, self._response
        at_floor, at_ceiling = response.rewards <= box.low, response.rewards >= box.high
        rho = share * self.stationary + (1 - share) * np.maximum(self.stationary, 0.0) * at_floor
        # What is left of a reward's gradient goes to the scenarios in which the user responds, unless an end holds it.
        left = scheme.means(self._pull - rho.sum(axis=0))
        left *= ~np.where(left < 0, at_floor, at_ceiling)
        responds = response.moments.slope * ((self._weight != 0) | (self._terms.x != 0) | (self._saturation != 0))
        responds = responds + np.finfo(float).tiny ** 0.5
        return self._balanced(box, rho + left * (responds / scheme.means(responds.sum(axis=0))))

    @np.errstate(invalid="ignore", over="ignore")  # infinite peaks only make the bound infinite
    def at(self, box: RewardBox, rho: Array, point: Array, cells: int = 1) -> Peaks:
        form, stack, terms, weight, bend = self._form, self._response.stack, self._terms, self._weight, self._bend
        influence, scheme = stack.influence(point), form.scheme
        linear = terms.x + weight * (stack.alpha + influence) + stack.heard(weight * point - rho) - 2 * bend * point
        constant = form.users.total(np.sum((bend * point - weight * influence) * point - rho * stack.alpha, axis=0))
        cost, spread = weight * stack.diagonal, 0.0 if stack.spread is None else stack.spread
        parts = (linear, cost, bend, terms.x_squared, terms.surplus * stack.diagonal, rho * stack.diagonal)
        curves = Curves(*(np.broadcast_to(one, rho.shape).ravel() for one in (*parts, stack.lower, stack.cap, spread)))
        rate, square = scheme.totals(self._rate - rho.sum(axis=0)), scheme.totals(self._square)
        # That is 0 but for rounding wherever `prices` has moved the gradient, and an infinite end would magnify it.
        rate *= abs(rate) > _ROUNDING * scheme.totals(
            abs(self._rate) + abs(self.stationary).sum(axis=0) + abs(rho).sum(axis=0)
        )
        start, first = self._response.wanted, scheme.first_members

        def peak(low: Array, high: Array) -> _Cell:
            ends = (end.ravel() for end in box.wanted(stack, low, high))
            values, where = peaks(curves, next(ends), next(ends), start.ravel(), self._slack)
            values = scheme.totals(values.reshape(rho.shape).sum(axis=0))
            values += parabola_peak(rate, square, low[first], high[first])
            values[np.isnan(values)] = math.inf  # or the choice of whom to pay would pass over it
            values[(low > high)[first]] = -math.inf
            return _Cell(values, where.reshape(rho.shape), low, high)

        best = reduce(self._better, (peak(*ends) for ends in self._cells(box, cells)))
        total = float(best.values.sum())
        if form.chooses_paid:
            unpaid = peak(np.maximum(box.low, 0.0), np.minimum(box.high, 0.0))
            unpaid.values[must_be_paid(form)[first]] = -math.inf
            paid = best.values - scheme.totals(form.fixed_cost * np.ones(form.users.size))
            total, shares, _ = BestOffers(form, 0 * paid, paid, unpaid.values).most()
            best = self._better(best._replace(values=shares), unpaid._replace(values=1 - shares))
        value = constant + total
        return Peaks(value if np.isfinite(value) else math.inf, rho, point, best)

    @np.errstate(invalid="ignore", over="ignore")
    def stepped(self, box: RewardBox, bound: Peaks, length: float) -> tuple[Array, Array]:
        """rho and the point after a subgradient step. At a length of 1 it is about Newton's, where that is smooth."""
        stack, scheme = self._response.stack, self._form.scheme
        places = np.where(np.isfinite(bound.cell.places), bound.cell.places, self._response.wanted)
        mean, curvature = stack.moments(places).mean, self._weight * stack.diagonal + self._saturation
        left = np.maximum(curvature - self._bend, _LEAST_STEP * abs(curvature))
        point = bound.point + (mean - bound.point) * np.minimum(left / np.where(curvature > 0, curvature, np.inf), 1.0)
        # Each scenario asks for a reward of its own. The prices move against the differences from the shared one.
        asked, steps = (
            stack.diagonal * places - stack.alpha - stack.influence(mean),
            2 * length * left / stack.diagonal**2,
        )
        total = np.maximum(scheme.means(steps.sum(axis=0)), np.finfo(float).tiny)
        shared = scheme.means((steps * asked - bound.rho).sum(axis=0) + self._pull) / total
        ends = (bound.cell.low, bound.cell.high) if box.is_finite else (box.low, box.high)
        return self._balanced(box, bound.rho - steps * (asked - clip(shared, *ends))), point

    def _balanced(self, box: RewardBox, rho: Array) -> Array:
        """A user whose u has no lower end takes no price that would reward an endless fall."""
        is_endless = np.isinf(box.low) & np.isfinite(self._response.stack.lower)
        if not (is_endless & (rho < 0)).any():
            return rho
        return np.where(self._form.scheme.extreme(np.max(is_endless & (rho < 0), axis=0), np.maximum), 0.0, rho)

    def _better(self, one: _Cell, other: _Cell) -> _Cell:
        wins = self._form.scheme.expand(other.values > one.values)
        parts = (np.where(wins, new, old) for new, old in zip(other[1:], one[1:], strict=True))
        return _Cell(np.maximum(one.values, other.values), *parts)

    def _cells(self, box: RewardBox, count: int) -> Iterable[tuple[Array, Array]]:
        """Their ends. A cell is empty where its ends are crossed."""
        menu, low, high = self._form.menu, box.low, box.high
        if menu is not None and menu.size <= _LONGEST_MENU:
            return ((np.maximum(low, entry), np.minimum(high, entry)) for entry in menu)
        return pairwise(np.linspace(low, high, count + 1) if count > 1 and box.is_finite else (low, high))

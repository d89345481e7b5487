"""Revenue and the limits along a straight line of rewards and participation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.games import equilibrium
from stackopt.numerics.arrays import CANCELLED, Array, largest, net

# The most users of a spread, and the most rows of a curved limit, that a line is held to.
LARGEST_SPREAD, _MOST_CURVES = 1000, 200
# The accuracy of a slope on which a claim rests.
EXACT_SLOPE = 1e-13


@dataclass(frozen=True)
class Quadratic:
    constant: float
    linear: float
    square: float

    def __call__(self, step: float) -> float:
        if math.isinf(step):
            lead = self.square or self.linear * math.copysign(1, step)
            return math.copysign(math.inf, lead) if lead else self.constant
        return self.constant + step * (self.linear + step * self.square)

    def size(self, step: float) -> float:
        """The sum of the terms' magnitudes, or 0 at an infinite step."""
        return 0.0 if math.isinf(step) else abs(self.constant) + abs(step * self.linear) + abs(step**2 * self.square)

    def net(self, linear_terms: float, square_terms: float) -> "Quadratic":
        return Quadratic(self.constant, net(self.linear, linear_terms), net(self.square, square_terms))

    def vertex(self) -> list[float]:
        return [-self.linear / (2 * self.square)] if self.square else []

    def crossings(self, level: float) -> list[float]:
        constant = self.constant - level
        discriminant = self.linear**2 - 4 * self.square * constant
        if discriminant < 0:
            return []
        half = -(self.linear + math.copysign(math.sqrt(discriminant), self.linear)) / 2
        return ([half / self.square] if self.square else []) + ([constant / half] if half else [])


class Line:
    """The points (rewards + step * push, x + step * slope). Its objective leaves the benefits out."""

    def __init__(self, form: Form, rewards: Array, x: Array, push: Array, slope: Array) -> None:
        self.form, self.rewards, self.x, self.push, self.slope = form, rewards, x, push, slope
        users, cost = form.users, form.cost
        inner, saturated = users.inner, form.saturation * x
        level = inner(form.value - saturated, x) - cost(rewards, x)
        rate = inner(form.value - 2 * saturated, slope) - cost(rewards, slope) - cost(push, x)
        if form.values_caps:
            # This holds only while no user enters or leaves a cap.
            held = form.welfare_weight * x * ((x >= users.cap) & (slope == 0))
            level += inner(held, rewards - users.threshold(x))
            rate += inner(held, push + users.ties @ slope)
        self.objective = Quadratic(level, rate, -inner(form.saturation * slope, slope) - cost(push, slope))
        # The level of each row of each curved limit.
        self._curves = {limit: _quadratics(*limit.along(x, rewards, slope, push)) for limit in form.curved}

    def without_rounding(self) -> "Line":
        """Far out, the rounding left by terms that cancel would decide whether revenue grows. So it is set to 0."""
        form, inner, slope, push = self.form, self.form.users.inner, abs(self.slope), abs(self.push)
        # Each x is itself what is left of the terms that push the user.
        rewards = abs(self.rewards)
        x = abs(self.x) + (abs(form.users.alpha) + rewards) / form.users.diagonal * (slope > 0)
        bending = form.leader_saturation + form.welfare_weight * form.users.diagonal / 2
        weight = np.abs(form.payment_weight) + form.welfare_weight
        rate = inner(abs(form.value) + 2 * bending * x + weight * rewards, slope) + inner(weight * push, x)
        self.objective = self.objective.net(rate, inner(bending * slope + weight * push, slope))
        for limit, curves in self._curves.items():
            sizes = _quadratics(*replace(limit, terms=abs(limit.terms)).along(x, rewards, slope, push))
            curves[:] = (curve.net(size.linear, size.square) for curve, size in zip(curves, sizes, strict=True))
        return self

    def best(
        self, low: float, high: float, slacks: Mapping[Limit, Array] | None = None, bulge: float = 0.0
    ) -> tuple[float, float] | None:
        """The best step in [low, high] and its revenue, with the limits loosened by the slacks.

        Revenue is raised by bulge * step * (1 - step).
        The step is infinite if revenue grows without end, and None stands for no feasible step.
        """
        low, high = self._within_linear_limits(low, high, slacks or {})
        objective = Quadratic(self.objective.constant, self.objective.linear + bulge, self.objective.square - bulge)
        steps, sides = [low, high, 0.0, *objective.vertex()], []
        for limit, curves in self._curves.items():
            for sign, ends in limit.sides:
                loosened = np.broadcast_to(ends + sign * (slacks or {}).get(limit, 0.0), limit.count).tolist()
                sides += [(curve, sign, end) for curve, end in zip(curves, loosened, strict=True) if math.isfinite(end)]
        for curve, _, end in sides:
            steps += curve.crossings(end) + curve.vertex()
        for curve, sign, end in sides:
            # Rounding is relative to the terms at hand: any fixed slack would buy its square root from a budget of 0.
            steps = [step for step in steps if sign * (curve(step) - end) <= CANCELLED * (abs(end) + curve.size(step))]
        scored = [(step, objective(step)) for step in steps if low <= step <= high]
        # Far out along a flat line is no better than where it starts.
        scored = [(step, revenue) for step, revenue in scored if math.isfinite(step) or revenue == math.inf]
        return max(scored, key=lambda pair: (pair[1], -abs(pair[0])), default=None)

    def _within_linear_limits(self, low: float, high: float, slacks: Mapping[Limit, Array]) -> tuple[float, float]:
        form = self.form
        for limit in form.linear:
            levels, rates = limit.levels(self.x, self.rewards), limit.levels(self.slope, self.push)
            slack = CANCELLED * np.maximum(abs(levels), form.units.of(limit)) + slacks.get(limit, 0.0)
            lower, noise = limit.lower, limit.magnitudes(*self._errors)
            if limit.is_spread:
                levels, rates = (np.subtract.outer(terms, terms).ravel() for terms in (levels, rates))
                slack, noise = (np.add.outer(terms, terms).ravel() for terms in (slack, noise))
                lower = -np.inf
            first, last = staying(levels, np.where(abs(rates) > noise, rates, 0.0), lower - slack, limit.upper + slack)
            low, high = max(low, first), min(high, last)
        return low, high

    @cached_property
    def _errors(self) -> tuple[Array, Array]:
        return _rounding(self.form, self.slope), CANCELLED * abs(self.push)


def can_follow(limit: Limit) -> bool:
    """A spread takes a row for each pair of users, and each curved row is tried against every other."""
    if limit.is_spread:
        return limit.is_linear and limit.count <= LARGEST_SPREAD
    return limit.is_linear or limit.count <= _MOST_CURVES


def _quadratics(*coefficients: Array) -> list[Quadratic]:
    return [Quadratic(*row) for row in np.transpose(coefficients).tolist()]


def _rounding(form: Form, slope: Array) -> Array:
    """The error of each entry of a slope of x. Users are compared by the reward that would move them so."""
    return CANCELLED * largest(slope * form.users.diagonal) / form.users.diagonal


def staying(levels: Array, rates: Array, lower: Array | float, upper: Array | float) -> tuple[float, float]:
    """The steps for which lower <= levels + step * rates <= upper. The first exceeds the last if there are none."""
    if ((rates == 0) & ((levels < lower) | (levels > upper))).any():
        return math.inf, -math.inf
    moving = rates != 0
    ends = [(bound - levels)[moving] / rates[moving] for bound in (lower, upper)]
    return float(np.minimum(*ends).max(initial=-np.inf)), float(np.maximum(*ends).min(initial=np.inf))


@dataclass(frozen=True)
class Piece:
    """The equilibrium's exact path as rewards move one way, while no user enters or leaves a corner."""

    line: Line
    first: float
    last: float


def piece(form: Form, rewards: Array, state: equilibrium.Equilibrium, push: Array, rtol: float = EXACT_SLOPE) -> Piece:
    users = form.users
    slope = equilibrium.slope(users, state, push, rtol)
    rates = (push + users.ties @ slope) / users.diagonal
    noise = _rounding(form, rates)
    rates[(abs(rates) <= noise) | (users.cap <= users.lower)] = 0
    slope[abs(slope) <= noise] = 0
    idle, capped = state.wanted <= users.lower, state.wanted >= users.cap
    lower = np.where(idle, -np.inf, np.where(capped, users.cap, users.lower))
    upper = np.where(idle, users.lower, np.where(capped, np.inf, users.cap))
    line = Line(form, rewards, state.x, push, slope).without_rounding()
    return Piece(line, *staying(state.wanted, rates, lower, upper))

"""Revenue and the limits along a straight line of rewards and participation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.games import equilibrium
from stackopt.numerics.arrays import Array, largest, net

_ROUNDING = 1e-11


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
    """The points (rewards + step * push, x + step * slope)."""

    def __init__(self, form: Form, rewards: Array, x: Array, push: Array, slope: Array) -> None:
        self.form, self.rewards, self.x, self.push, self.slope = form, rewards, x, push, slope
        users, weight = form.users, form.payment_weight
        inner = users.inner
        self.payment = Quadratic(inner(rewards, x), inner(rewards, slope) + inner(push, x), inner(push, slope))
        level = form.benefit(x) - weight * self.payment.constant
        rate = inner(form.value - 2 * form.saturation * x, slope) - weight * self.payment.linear
        if form.values_caps:
            # This holds only while no user enters or leaves a cap.
            held = form.welfare_weight * x * ((x >= users.cap) & (slope == 0))
            level += inner(held, rewards - users.threshold(x))
            rate += inner(held, push + users.ties @ slope)
        self.objective = Quadratic(level, rate, -inner(form.saturation * slope, slope) - weight * self.payment.square)
        self.spent = self.payment if form.budget_on == "payment" else _offered(form, rewards, push)

    def without_rounding(self) -> "Line":
        """Far out, the rounding left by terms that cancel would decide whether revenue grows. So it is set to 0."""
        form, inner, slope, push = self.form, self.form.users.inner, abs(self.slope), abs(self.push)
        # Each x is itself what is left of the terms that push the user.
        x = abs(self.x) + (abs(form.users.alpha) + abs(self.rewards)) / form.users.diagonal * (slope > 0)
        paid = inner(abs(self.rewards), slope) + inner(push, x), inner(push, slope)
        bending = form.leader_saturation + form.welfare_weight * form.users.diagonal / 2
        weight = abs(form.payment_weight) + form.welfare_weight
        earned = inner(abs(form.value) + 2 * bending * x, slope), inner(bending * slope, slope)
        self.payment = self.payment.net(*paid)
        self.objective = self.objective.net(*(own + weight * cost for own, cost in zip(earned, paid, strict=True)))
        self.spent = self.payment if form.budget_on == "payment" else self.spent
        return self

    def best(
        self,
        low: float,
        high: float,
        budget_slack: float = 0.0,
        row_slacks: Sequence[Array] | None = None,
        bulge: float = 0.0,
    ) -> tuple[float, float] | None:
        """The best step in [low, high] and its revenue, with the budget and the rows loosened by the slacks.

        Revenue is raised by bulge * step * (1 - step).
        The step is infinite if revenue grows without end, and None stands for no feasible step.
        """
        low, high = self.within_rows(low, high, row_slacks)
        objective = Quadratic(self.objective.constant, self.objective.linear + bulge, self.objective.square - bulge)
        steps = [low, high, 0.0, *objective.vertex()]
        if (budget := self.form.any_budget) is not None:
            level = budget + budget_slack
            steps += self.spent.crossings(level) + self.spent.vertex()
            # Rounding is relative to the terms at hand: any fixed slack would buy its square root from a budget of 0.
            steps = [s for s in steps if self.spent(s) <= level + _ROUNDING * (abs(level) + self.spent.size(s))]
        scored = [(step, objective(step)) for step in steps if low <= step <= high]
        # Far out along a flat line is no better than where it starts.
        scored = [(step, revenue) for step, revenue in scored if math.isfinite(step) or revenue == math.inf]
        return max(scored, key=lambda pair: (pair[1], -abs(pair[0])), default=None)

    def within_rows(self, low: float, high: float, slacks: Sequence[Array] | None = None) -> tuple[float, float]:
        form = self.form
        doubtful = _rounding(form, self.slope), _ROUNDING * abs(self.push)
        for index, rows in enumerate(form.rows):
            levels, rates = rows.levels(self.x, self.rewards), rows.levels(self.slope, self.push)
            slack = _ROUNDING * np.maximum(abs(levels), form.units.of_rows(rows)) + (slacks[index] if slacks else 0)
            lower, noise = rows.lower, rows.magnitudes(*doubtful)
            if rows.floating:
                levels, rates = (np.subtract.outer(terms, terms).ravel() for terms in (levels, rates))
                slack, noise = (np.add.outer(terms, terms).ravel() for terms in (slack, noise))
                lower = -np.inf
            first, last = staying(levels, np.where(abs(rates) > noise, rates, 0.0), lower - slack, rows.upper + slack)
            low, high = max(low, first), min(high, last)
        return low, high


def _offered(form: Form, rewards: Array, push: Array) -> Quadratic:
    inner, total = form.users.inner, form.users.total
    if form.budget_on == "squared_rewards":
        return Quadratic(inner(rewards, rewards), 2 * inner(rewards, push), inner(push, push))
    rate = total(push)
    return Quadratic(total(rewards), rate if abs(rate) > _ROUNDING * total(abs(push)) else 0.0, 0.0)


def _rounding(form: Form, slope: Array) -> Array:
    """The error of each entry of a slope of x. Users are compared by the reward that would move them so."""
    return _ROUNDING * largest(slope * form.users.diagonal) / form.users.diagonal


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


def piece(form: Form, rewards: Array, state: equilibrium.Equilibrium, push: Array) -> Piece:
    users = form.users
    slope = equilibrium.slope(users, state, push)
    rates = (push + users.ties @ slope) / users.diagonal
    noise = _rounding(form, rates)
    rates[(abs(rates) <= noise) | (users.cap <= users.lower)] = 0
    slope[abs(slope) <= noise] = 0
    idle, capped = state.wanted <= users.lower, state.wanted >= users.cap
    lower = np.where(idle, -np.inf, np.where(capped, users.cap, users.lower))
    upper = np.where(idle, users.lower, np.where(capped, np.inf, users.cap))
    line = Line(form, rewards, state.x, push, slope).without_rounding()
    return Piece(line, *staying(state.wanted, rates, lower, upper))

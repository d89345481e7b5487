"""The slope of the optimum in each limit, or NaN where it is infinite or not known.

Where no user is on a border, the problem is smooth near the answer, and the slope is the least multiplier. Otherwise
each way for the users on borders to go is a smooth problem of its own, and the slope is the largest among those.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.verify import Outcome
from stackopt.games import equilibrium
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.prices.binding import BUDGET, Binding, is_steep
from stackopt.methods.prices.conditions import Affine, Conditions, Corners, Signs
from stackopt.methods.prices.generic import has_unique_multipliers
from stackopt.methods.prices.polyhedron import Polyhedron
from stackopt.methods.prices.ready import Ready, ready
from stackopt.methods.shared.relaxation import Relaxation
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import SMALL

# A price this small a share of the objective, for the limit's whole unit, is a solver's rounding.
_NEGLIGIBLE = 1e-9
# Each unknown takes a linear solve and a column with an entry for every user.
_MOST_UNKNOWNS, _MOST_ENTRIES = 300, 10**7
# Every way for this many users on borders to go is tried.
_MOST_CHOOSERS = 6
_MOST_PROGRAMS = 200


@dataclass(frozen=True)
class Prices:
    budget: float | None
    multipliers: dict[str, float | Array | None]


def prices(form: Form, outcome: Outcome, answer: Answer, settings: Settings) -> Prices:
    binding = Binding(form, outcome, settings.tol)
    slopes = _of_solver(form, answer)
    if answer.judge is None and not (form.users.size > SMALL and _will_do(binding, slopes)):
        slopes = _from_conditions(binding, settings)
    elif is_steep(form, slopes.get(BUDGET, np.zeros(1))[0]):
        slopes = {name: values * math.nan if name in binding.close else values for name, values in slopes.items()}
    return _reported(form, slopes)


def _of_solver(form: Form, answer: Answer) -> dict[str, Array]:
    slopes = _everywhere(form, math.nan)
    if form.any_budget is not None and answer.budget_price is not None:
        slopes[BUDGET][0] = answer.budget_price
    for rows, multipliers in zip(form.rows, answer.row_prices or (), strict=False):
        slopes[rows.name] = np.maximum(multipliers, 0).sum(keepdims=True) if rows.floating else multipliers
    return slopes


def _everywhere(form: Form, value: float) -> dict[str, Array]:
    counts = {BUDGET: 1} if form.any_budget is not None else {}
    counts |= {rows.name: 1 if rows.floating else rows.count for rows in form.rows}
    return {name: np.full(count, value) for name, count in counts.items()}


def _will_do(binding: Binding, slopes: dict[str, Array]) -> bool:
    return not any(np.isnan(values).any() for values in slopes.values()) and has_unique_multipliers(binding)


def _from_conditions(binding: Binding, settings: Settings) -> dict[str, Array]:
    form = binding.form
    if not binding.close and not form.in_reward_rows.any() and form.offer_budget is None:
        return _everywhere(form, 0.0)
    slopes = [
        _piece_slopes(point, conditions, settings) if point.binding.close else _everywhere(form, 0.0)
        for point in ready(binding, settings.tol)
        for conditions in _pieces(point)
    ]
    return {name: np.max([piece[name] for piece in slopes], axis=0) for name in slopes[0]}


def _pieces(point: Ready) -> Iterator[Conditions]:
    """One reward for all can only rise or fall, and each of those settles every user on a border."""
    binding = point.binding
    form, outcome = binding.form, binding.outcome
    corners = Corners(form, outcome.state, binding.x_margin)
    if not (form.is_uniform and corners.border.any()):
        yield Conditions(point, corners)
        return
    step = 3 * (form.users.diagonal * binding.x_margin)[corners.border].max()
    for side in (1, -1):
        nudged = equilibrium.solve(form.users, outcome.rewards + side * step, outcome.state.x)
        yield Conditions(point, Corners(form, nudged, -1e-3 * binding.x_margin), side)


def _piece_slopes(point: Ready, conditions: Conditions, settings: Settings) -> dict[str, Array]:
    binding, size = point.binding, point.binding.form.users.size
    slopes = _everywhere(binding.form, 0.0)
    unknown = {name: values + math.nan if name in binding.close else values for name, values in slopes.items()}
    is_too_much = conditions.unknowns > _MOST_UNKNOWNS or conditions.unknowns * size > _MOST_ENTRIES
    if is_too_much or (settings.expired and size > SMALL):
        return unknown
    conditions.solve()
    search = _Search(point, conditions, max(2e-3, 2 * math.sqrt(settings.tol)))
    if not search.has_multipliers():
        return unknown
    for limit, slope in zip(binding.sums, search.slopes(conditions.of_sums), strict=True):
        slopes[limit.name][0] = slope
    for index, block in enumerate(binding.each):
        rows, multipliers = block.rows, conditions.of_each(index)
        assert rows is not None and rows.members is not None
        if rows.floating:
            slopes[rows.name][0] = search.spread_slope(multipliers, block.at_lower, block.at_upper)
        else:
            slopes[rows.name][np.searchsorted(rows.members, block.users)] = search.slopes(multipliers)
    return slopes


class _Search:
    def __init__(self, point: Ready, conditions: Conditions, accuracy: float) -> None:
        self._point, self._conditions, self._form = point, conditions, point.binding.form
        self._polyhedron, self._accuracy = Polyhedron(conditions.signs, accuracy), accuracy
        self._has_budget = any(limit.name == BUDGET for limit in point.binding.sums)

    def has_multipliers(self) -> bool:
        """There are none if the answer is not stationary, or if the payment is the least possible and level there."""
        nothing, polyhedron = np.zeros(self._conditions.unknowns + 1), self._polyhedron
        value, unknowns = polyhedron.least(nothing, nothing)
        return polyhedron.is_solvable and value == 0 and not self._is_rounding(unknowns)

    def slopes(self, multipliers: Affine) -> Array:
        found = self._polyhedron.centre(multipliers.values)
        for count, row in enumerate(np.flatnonzero(~self._polyhedron.is_unique(multipliers.values, multipliers.sizes))):
            is_open = self._point.has_rivals or count >= _MOST_PROGRAMS
            found[row] = math.nan if is_open else self._largest_least(multipliers.values[row], multipliers.sizes[row])
        return found

    def spread_slope(self, multipliers: Affine, at_lower: Array, at_upper: Array) -> float:
        """What holding the highest terms down costs. At a width of 0 every term is both highest and lowest."""
        if not (at_lower & at_upper).any():
            return float(self.slopes(multipliers.summed(1.0 * at_upper, np.zeros(at_upper.size, int), 1))[0])
        if not self._polyhedron.is_unique(multipliers.values, multipliers.sizes).all():
            return math.nan
        return float(np.maximum(self._polyhedron.centre(multipliers.values), 0).sum())

    def _largest_least(self, values: Array, sizes: Array) -> float:
        off, back = self._conditions.stepping_off, self._conditions.retreating
        count, slope = off.weights.size, -math.inf
        every = count <= _MOST_CHOOSERS
        for way in itertools.product((True, False), repeat=count) if every else ([True] * count, [False] * count):
            steps_off = np.array(way, bool)
            value, unknowns = self._polyhedron.least(values, sizes, [_only(off, steps_off), _only(back, ~steps_off)])
            if not value < math.inf or self._is_rounding(unknowns) or self._may_bend_up(unknowns):
                return math.nan
            slope = max(slope, value)
        # Multipliers with both signs serve every way at once, so the slope is at most the least of those.
        if not every and not self._polyhedron.least(values, sizes, [off, back])[0] <= slope + 1e-6 * abs(slope):
            return math.nan
        return slope

    def _is_rounding(self, unknowns: Array | None) -> bool:
        """A steep price of the budget can be trusted only where every reward is on a bound."""
        if unknowns is None or not self._has_budget:
            return False
        return self._polyhedron.pinned > 0 and is_steep(self._form, unknowns[0])

    def _may_bend_up(self, unknowns: Array | None) -> bool:
        """Whether a move that is free to first order might earn to second order, which the least multiplier misses."""
        form, polyhedron, of_sums = self._form, self._polyhedron, self._conditions.of_sums
        if unknowns is None or not self._has_budget or form.budget_on == "rewards":
            return False
        if polyhedron.is_unique(of_sums.values[:1], of_sums.sizes[:1])[0]:
            return False
        if polyhedron.equations <= polyhedron.pinned and not polyhedron.has_idle_rows:
            return False
        price = max(float(unknowns[0]), 0.0) if form.budget is not None else 0.0
        return not Relaxation(form).is_concave(form.payment_weight + price)


def _only(signs: Signs, chosen: Array) -> Signs:
    return replace(signs, weights=signs.weights * chosen)


def _reported(form: Form, slopes: dict[str, Array]) -> Prices:
    def cleaned(values: Array, units: Array | float) -> Array:
        values = np.where(np.isfinite(values), values, math.nan)
        return np.where(abs(values) * units <= _NEGLIGIBLE * form.units.revenue, 0.0, values)

    def one(values: Array) -> float | None:
        return None if math.isnan(values[0]) else float(values[0])

    multipliers: dict[str, float | Array | None] = {}
    for rows in form.rows:
        units = form.units.of_rows(rows) * rows.count
        values = cleaned(slopes[rows.name], float(units.mean()) if rows.floating else units)
        # Rounding must not give a price the wrong sign.
        values = np.clip(
            values,
            -np.inf if rows.lower > -np.inf and not rows.floating else 0.0,
            np.inf if rows.upper < np.inf else 0.0,
        )
        if rows.members is None or rows.floating:
            multipliers[rows.name] = one(values)
        else:
            multipliers[rows.name] = np.bincount(rows.members, values, form.users.size)
    budget = one(np.maximum(cleaned(slopes[BUDGET], form.units.spent), 0.0)) if BUDGET in slopes else None
    return Prices(budget, multipliers)

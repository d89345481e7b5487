"""The slope of the optimum in each limit, or NaN where it is infinite or not known.

Where no user is on a border, the problem is smooth near the answer, and the slope is the least multiplier. Otherwise
each way for the users on borders to go is a smooth problem of its own, and the slope is the largest among those.
"""

import itertools
import math
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core import adjoint
from stackopt.core.form import Form
from stackopt.core.limit import Limit, charges
from stackopt.core.priced import Priced
from stackopt.core.prices import kinks
from stackopt.core.prices.binding import Binding, is_steep
from stackopt.core.prices.conditions import Affine, Conditions, Corners, Signs
from stackopt.core.prices.duals import Duals
from stackopt.core.prices.generic import has_unique_multipliers
from stackopt.core.prices.polyhedron import Polyhedron
from stackopt.core.prices.ready import Ready, ready
from stackopt.core.terms import is_zero
from stackopt.core.verify import FEASIBILITY, Outcome, room
from stackopt.games import equilibrium
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import SMALL

# A price this small a share of the objective, for the limit's whole unit, is a solver's rounding.
_NEGLIGIBLE = 1e-9
# A solver's multiplier of a slack limit may be this share, since a linear objective keeps a tiny price.
_SLACK_CHARGE = 1e-7
# Each unknown takes a linear solve and a column with an entry for every user.
_MOST_UNKNOWNS, _MOST_ENTRIES = 300, 10**7
# Every way for this many users on borders to go is tried.
_MOST_CHOOSERS = 6
# Each price that is not unique takes linear programs of its own.
_MOST_PROGRAMS = 200
# The conditions must hold to this share of their terms, or to twice the root of the gap if that is more.
_ACCURACY = 2e-3
# An adjoint that only derivatives will use needs no more.
_ADJOINT_ACCURACY = 1e-5
# A uniform reward is moved by this many times the width of a border, which puts every user there to one side of it.
_NUDGE = 3


@dataclass(frozen=True)
class Prices:
    slopes: dict[str, Array]  # by the name of the limit or the benefit, for each of its rows; a spread has one
    duals: Duals | None


def prices(form: Form, outcome: Outcome, tol: float, known: Duals | None, in_a_hurry: bool = False) -> Prices:
    """`known` holds the solver's own multipliers. `in_a_hurry` forbids linear solves on a large network."""
    # Another use of the levels may be as good now, and better once a limit is raised.
    is_on_a_menu, has_rivals = form.menu is not None, form.levels is not None or form.traits is not None
    if form.scheme.is_listed or not is_zero(form.fixed_cost):
        form = form.near(outcome.rewards)
    if is_on_a_menu:
        return _on_a_menu(form, outcome)
    if not form.benefits:
        return _of_limits(form, outcome, tol, known, in_a_hurry, has_rivals)
    near = kinks.at(form, outcome.state.x)
    is_known = known is not None and all(kink.is_sum and kink.name in known.multipliers for kink in near.kinks)
    found = _of_limits(near.form, outcome, tol, known if is_known else None, in_a_hurry, has_rivals or bool(near.kinks))
    at_kinks = {kink.name: 0.0 - found.slopes[kink.name] for kink in near.kinks if kink.is_sum}
    return Prices(found.slopes | near.slopes | at_kinks, found.duals)


def _on_a_menu(form: Form, outcome: Outcome) -> Prices:
    """The optimum is a step function of each limit. It drops as soon as a lower limit that is just met is raised."""
    near, slopes = kinks.at(form, outcome.state.x), _everywhere(form, 0.0)
    for limit in (limit for limit in form.limits if not limit.is_spread):
        slopes[limit.name][room(form, limit, outcome.rewards, outcome.state.x)[0] <= FEASIBILITY] = math.nan
    return Prices(slopes | near.slopes, Duals({}, adjoint.at_optimum(form, outcome, {}, _ADJOINT_ACCURACY)))


def _of_limits(
    form: Form, outcome: Outcome, tol: float, known: Duals | None, in_a_hurry: bool, has_rivals: bool
) -> Prices:
    is_large, binding = form.users.size > SMALL, Binding(form, outcome, tol)
    if known is not None and _are_plausible(known, binding) and (not form.limits or has_unique_multipliers(binding)):
        if known.adjoint is None and not (in_a_hurry and is_large):
            known = replace(known, adjoint=adjoint.at_optimum(form, outcome, known.multipliers, _ADJOINT_ACCURACY))
        return taken_over(form, outcome, tol, known, binding)
    if not binding.close and not any(limit.is_on_offers for limit in form.limits):
        y = None if in_a_hurry and is_large else adjoint.at_optimum(form, outcome, {}, _ADJOINT_ACCURACY)
        return Prices(_everywhere(form, 0.0), Duals({}, y))
    if (in_a_hurry and is_large) or binding.has_surplus:
        return Prices(_everywhere(form, 0.0, binding.close), None)
    points = [replace(point, has_rivals=point.has_rivals or has_rivals) for point in ready(binding, tol)]
    pieces = [_piece_prices(point, conditions, tol) for point in points for conditions in _pieces(point)]
    slopes = {name: np.max([piece.slopes[name] for piece in pieces], axis=0) for name in pieces[0].slopes}
    return Prices(_cleaned(form, slopes), pieces[0].duals)


def _are_plausible(known: Duals, binding: Binding) -> bool:
    """Where the objective is flat, an answer can be optimal at prices that charge for a limit which it leaves slack."""
    form = binding.form
    for limit in form.limits:
        if (own := known.multipliers.get(limit.name)) is not None:
            charge = float((abs(own) * form.units.of(limit)).max()) / form.units.revenue
            if math.isnan(charge) or (charge > _SLACK_CHARGE and limit.name not in binding.close):
                return False
    return True


def taken_over(form: Form, outcome: Outcome, tol: float, known: Duals, binding: Binding | None = None) -> Prices:
    """A solver's multipliers as the prices, where they are known to be unique."""
    slopes = _everywhere(form, 0.0)
    for limit in form.limits:
        if (multipliers := known.multipliers.get(limit.name)) is not None:
            slopes[limit.name] = np.maximum(multipliers, 0).sum(keepdims=True) if limit.is_spread else multipliers
    if any(limit.is_sum and is_steep(form, limit, slopes[limit.name][0]) for limit in form.limits):
        return Prices(_everywhere(form, 0.0, (binding or Binding(form, outcome, tol)).close), None)
    return Prices(_cleaned(form, slopes), known)


def estimated(form: Form, outcome: Outcome, tol: float) -> Duals:
    """The multipliers of the sums that best meet the conditions, however poorly. A bound can start from them."""
    binding = Binding(form, outcome, tol)
    if not binding.sums:
        return Duals({})
    binding.each = []
    point = Ready(binding, np.zeros(form.users.size, bool), has_rivals=False)
    conditions = Conditions(point, Corners(form, outcome.state, -binding.x_margin))
    conditions.solve()
    found = Polyhedron(conditions.signs, _ACCURACY).centre(conditions.of_sums.values)
    return Duals({one.limit.name: found[[index]] for index, one in enumerate(binding.sums)})


def _everywhere(form: Form, value: float, unknown: Container[str] = ()) -> dict[str, Array]:
    return {
        limit.name: np.full(1 if limit.is_spread else limit.count, math.nan if limit.name in unknown else value)
        for limit in form.limits
    }


def _pieces(point: Ready) -> Iterator[Conditions]:
    """One reward for all can only rise or fall, and each of those settles every user on a border."""
    binding = point.binding
    form, outcome = binding.form, binding.outcome
    corners = Corners(form, outcome.state, binding.x_margin)
    if not (form.scheme.is_uniform and corners.border.any()):
        yield Conditions(point, corners)
        return
    step = _NUDGE * (form.users.diagonal * binding.x_margin)[corners.border].max()
    for side in (1, -1):
        nudged = equilibrium.solve(form.users, outcome.rewards + side * step, outcome.state.x)
        yield Conditions(point, Corners(form, nudged, -_NEGLIGIBLE * form.units.x), side)


def _piece_prices(point: Ready, conditions: Conditions, tol: float) -> Prices:
    binding, form = point.binding, point.binding.form
    unknown = Prices(_everywhere(form, 0.0, binding.close), None)
    if conditions.unknowns > _MOST_UNKNOWNS or conditions.unknowns * form.users.size > _MOST_ENTRIES:
        return unknown
    conditions.solve()
    search = _LeastMultipliers(point, conditions, max(_ACCURACY, 2 * math.sqrt(tol)))
    if (unknowns := search.any_multipliers()) is None:
        return unknown
    slopes, multipliers, at = _everywhere(form, 0.0), {}, np.append(1.0, unknowns)
    for index, (one, slope) in enumerate(zip(binding.sums, search.slopes(conditions.of_sums), strict=True)):
        slopes[one.limit.name][0], multipliers[one.limit.name] = slope, unknowns[[index]]
    for index, block in enumerate(binding.each):
        limit, own = block.limit, conditions.of_each(index)
        assert limit is not None
        rows = np.searchsorted(limit.users, block.users)
        multipliers[limit.name] = np.bincount(rows, own.values @ at, limit.count)
        if limit.is_spread:
            slopes[limit.name][0] = search.spread_slope(own, block.at_lower, block.at_upper)
        else:
            slopes[limit.name][rows] = search.slopes(own)
    return Prices(slopes, Duals(multipliers, conditions.adjoint.values @ at))


class _LeastMultipliers:
    def __init__(self, point: Ready, conditions: Conditions, accuracy: float) -> None:
        self._point, self._conditions, self._form = point, conditions, point.binding.form
        self._polyhedron = Polyhedron(conditions.signs, accuracy)
        self._sums: list[Limit] = [one.limit for one in point.binding.sums]

    def any_multipliers(self) -> Array | None:
        """There are none if the answer is not stationary, or if the payment is the least possible and level there."""
        nothing, polyhedron = np.zeros(self._conditions.unknowns + 1), self._polyhedron
        value, unknowns = polyhedron.least(nothing, nothing)
        return unknowns if polyhedron.is_solvable and value == 0 and not self._is_rounding(unknowns) else None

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
        if not every and not self._polyhedron.least(values, sizes, [off, back])[0] <= slope + _ACCURACY**2 * abs(slope):
            return math.nan
        return slope

    def _is_rounding(self, unknowns: Array | None) -> bool:
        """A steep price of a payment can be trusted only where every reward is on a bound."""
        if unknowns is None or not self._polyhedron.pinned:
            return False
        return any(is_steep(self._form, limit, price) for limit, price in zip(self._sums, unknowns, strict=False))

    def _may_bend_up(self, unknowns: Array | None) -> bool:
        """Whether a move that is free to first order might earn to second order, which the least multiplier misses."""
        polyhedron, of_sums = self._polyhedron, self._conditions.of_sums
        is_curved = np.array([not limit.is_linear for limit in self._sums], bool)
        if unknowns is None or polyhedron.is_unique(of_sums.values, of_sums.sizes)[is_curved].all():
            return False
        if polyhedron.equations <= polyhedron.pinned and not polyhedron.has_idle_rows:
            return False
        pairs = zip(self._sums, unknowns[:, None], strict=False)
        terms = charges((limit, price) for limit, price in pairs if not limit.is_on_offers)
        if "surplus" in terms.present:
            return True
        priced = Priced.of(self._form, terms)
        is_free = (
            self._form.is_diminishing and priced.saturation.min() >= 0 and np.all(np.abs(priced.weight) <= _NEGLIGIBLE)
        )
        return not (is_free or priced.minorant is not None or self._is_concave_nearby(priced))

    def _is_concave_nearby(self, priced: Priced) -> bool:
        """Only the users who are held in no corner can move. On a large network that is not worked out."""
        users, moving = self._form.users, np.flatnonzero(~self._conditions.corners.held)
        if users.size > SMALL:
            return False
        half = users.mass[:, None] * (
            np.diag(priced.curvature / 2) - np.reshape(priced.weight, (-1, 1)) * users.ties.dense
        )
        return not moving.size or bool(np.linalg.eigvalsh((half + half.T)[np.ix_(moving, moving)])[0] >= 0)


def _only(signs: Signs, chosen: Array) -> Signs:
    return replace(signs, weights=signs.weights * chosen)


def _cleaned(form: Form, slopes: dict[str, Array]) -> dict[str, Array]:
    """Without a solver's rounding, which must not give a price the wrong sign."""
    cleaned = {}
    for limit in form.limits:
        values, units = slopes[limit.name], form.units.of(limit) * limit.count
        has_sign = ((values > 0) & (limit.upper < np.inf)) | (
            (values < 0) & (limit.lower > -np.inf) & (not limit.is_spread)
        )
        counts = has_sign & (
            abs(values) * (units.mean() if limit.is_spread else units) > _NEGLIGIBLE * form.units.revenue
        )
        cleaned[limit.name] = np.where(np.isfinite(values), np.where(counts, values, 0.0), math.nan)
    return cleaned

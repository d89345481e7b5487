"""The slope of the optimum in each limit, worked out from the verified answer, or NaN where it is not known.

Along each reward that is free to move, the objective's gradient is a combination of the gradients of what binds: the
limits' rows, the users who sit on a kink, and the scenarios that tie at the edge of the tail. Where that combination is
unique, a row's multiplier is its price. A limit that holds always has the sum over its scenarios.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stackopt.core import risk
from stackopt.core.form import Form
from stackopt.core.prices.slopes import Prices
from stackopt.core.terms import Terms, is_zero
from stackopt.core.uncertain.response import Response
from stackopt.core.uncertain.rows import ScenarioRows, objective_terms
from stackopt.core.verify import UNIT_SHARE, Outcome
from stackopt.games.stack import Stack
from stackopt.numerics.arrays import Array

# In units: a level, a reward or a response this near to its end counts as being on it.
_ON_AN_END = 1e-5
# Each unknown takes a linear solve, and a column with an entry for every reward.
_MOST_UNKNOWNS, _MOST_ENTRIES = 300, 10**7
# A direction in which the scaled gradients are under this is one in which the multipliers are not unique.
_DEPENDENT = 1e-5
# The gradients must cancel to this share of their terms, or to twice the root of the tolerance if that is more.
_ACCURACY = 2e-3
_ADJOINT_ACCURACY = 1e-9


@dataclass(frozen=True)
class _BindingRow:
    rows: ScenarioRows
    prices: Array  # 1 for the row that binds. A spread has -1 for its least row too.
    row: int
    sign: int  # that its multiplier must have, or 0 where both ends bind


def prices(form: Form, outcome: Outcome, tol: float) -> Prices:
    stack, parts = Stack.of([one.users for one in form.scenarios]), outcome.parts
    response = Response(stack, outcome.rewards, np.array([part.state.wanted for part in parts]))
    objectives = np.array([part.objective for part in parts])
    weights = risk.weights(objectives, form.probabilities, form.tail)
    slopes = {limit.name: np.zeros(1 if limit.is_spread else limit.count) for limit in form.limits}
    terms, of_benefits = _with_tangents(form, response)
    tied = _tied(form, objectives, weights)
    for name, own in of_benefits.items():
        slopes[name] = (weights @ own) * (math.nan if tied else 1.0)
    binding, is_whole = _binding(form, response, slopes)
    if binding and is_whole:
        kinks = np.argwhere(_on_a_kink(form, response))
        count = len(binding) + len(tied) + len(kinks)
        if count <= _MOST_UNKNOWNS and count * form.users.size <= _MOST_ENTRIES:
            others = (response.gradient(terms * shift[:, None], _ADJOINT_ACCURACY) for shift in tied)
            columns = [*others, *(_of_wanted(form, response, *place) for place in kinks)]
            found = _multipliers(form, response, terms * weights[:, None], binding, columns, tol)
            for one, multiplier in zip(binding, found, strict=True):
                slopes[one.rows.limit.name][one.row] += multiplier
            return Prices(slopes, None)
    for one in binding:
        slopes[one.rows.limit.name][one.row] = math.nan
    return Prices(slopes, None)


def _with_tangents(form: Form, response: Response) -> tuple[Terms, dict[str, Array]]:
    """The objective's terms with the benefits' slopes, and those slopes by scenario, which are NaN at a kink."""
    terms, found = objective_terms(form, response.stack), {}
    for benefit in form.benefits:
        rows = ScenarioRows(benefit.rows, benefit.rows.terms, None)
        levels, margin = rows.levels(response), _ON_AN_END * form.units.of(benefit.rows)
        slopes = np.array([benefit.slopes(line) for line in levels])
        terms += rows.charges(np.where(np.isfinite(slopes), slopes, 0.0))
        is_known = np.isfinite(slopes) & (abs(levels - (benefit.shape.kink or np.inf)) > margin)
        slopes = np.where(is_known, slopes, math.nan)
        found[benefit.name] = slopes.sum(axis=1, keepdims=True) if benefit.is_least else slopes
    return terms, found


def _tied(form: Form, objectives: Array, weights: Array) -> list[Array]:
    """The ways to shift weight among the scenarios at the edge of the tail."""
    edge = np.flatnonzero(abs(objectives - objectives[weights > 0].max()) <= _ON_AN_END * form.units.revenue)
    if (weights[edge] >= risk.most_weights(form.probabilities, form.tail)[edge] - _DEPENDENT**2).all():
        return []
    return [1.0 * (np.arange(weights.size) == other) - (np.arange(weights.size) == edge[0]) for other in edge[1:]]


def _binding(form: Form, response: Response, slopes: dict[str, Array]) -> tuple[list[_BindingRow], bool]:
    """And whether those are all. A limit with too many, or a spread with several least rows, gets NaN at once."""
    found, is_whole = [], True
    for limit in form.limits:
        rows = ScenarioRows.of(form, limit)
        levels = rows.levels(response)
        margin = _ON_AN_END * np.maximum(abs(levels), UNIT_SHARE * form.units.of(limit))
        levels = levels - levels.min(axis=1, keepdims=True) if limit.is_spread else levels
        at_lower, at_upper = levels <= limit.lower + margin, levels >= limit.upper - margin
        places = np.argwhere(at_upper if limit.is_spread else at_lower | at_upper)
        if len(places) > _MOST_UNKNOWNS or (limit.is_spread and len(places) and at_lower.sum(axis=1).max() > 1):
            slopes[limit.name][0 if limit.is_spread else places[:, 1]], is_whole = math.nan, False
            continue
        for line, row in places.tolist():
            unit = np.zeros(levels.shape)
            unit[line] -= limit.is_spread * at_lower[line]
            unit[line, row] += 1
            sign = 1 if limit.is_spread else int(at_upper[line, row]) - int(at_lower[line, row])
            found.append(_BindingRow(rows, unit, 0 if limit.is_spread else row, sign))
    return found, is_whole


def _on_a_kink(form: Form, response: Response) -> Array:
    stack, margin = response.stack, _ON_AN_END * form.units.x
    is_near = (abs(response.wanted - stack.lower) <= margin) | (abs(response.wanted - stack.cap) <= margin)
    return is_near & (stack.cap > stack.lower) & (True if stack.spread is None else stack.spread <= margin)


def _of_wanted(form: Form, response: Response, scenario: int, user: int) -> Array:
    unit = np.zeros(response.wanted.shape)
    unit[scenario, user] = 1.0
    return response.stack.adjoint(response.moments.slope, unit, _ADJOINT_ACCURACY).sum(axis=0)


def _multipliers(
    form: Form, response: Response, terms: Terms, binding: list[_BindingRow], others: list[Array], tol: float
) -> Iterator[float]:
    columns = [response.gradient(one.rows.charges(one.prices), _ADJOINT_ACCURACY) for one in binding] + others
    in_wanted, in_r = response.partials(abs(terms))
    sizes = np.abs(in_wanted) / response.stack.diagonal + np.abs(in_r)
    gradient, size, *columns = _along_free_rewards(
        form, response.rewards, [response.gradient(terms, _ADJOINT_ACCURACY), np.sum(sizes, axis=0), *columns]
    )
    matrix = np.transpose(columns)
    lengths = np.linalg.norm(matrix, axis=0)
    matrix = matrix / np.where(lengths > 0, lengths, 1.0)
    squares, axes = np.linalg.eigh(matrix.T @ matrix)
    is_unique = (axes[:, squares < _DEPENDENT**2] ** 2).sum(axis=1) < _DEPENDENT
    found = np.linalg.lstsq(matrix, gradient, rcond=_DEPENDENT)[0] if gradient.size else np.zeros(lengths.size)
    allowed = max(_ACCURACY, 2 * math.sqrt(tol)) * np.linalg.norm(size)
    is_stationary = np.linalg.norm(gradient - matrix @ found) <= allowed
    for one, multiplier, length, is_known in zip(binding, found, lengths, is_unique, strict=False):
        if not (is_stationary and is_known) or one.sign * multiplier < -allowed:
            yield math.nan
        else:
            yield 0.0 if one.sign * multiplier < 0 else float(multiplier / length)


def _along_free_rewards(form: Form, rewards: Array, gradients: list[Array]) -> list[Array]:
    """Gradients for each unit of mass, in the scaled coordinates along which the rewards can move both ways."""
    is_held = (rewards == 0) & form.chooses_paid
    if form.scheme.is_listed or not is_zero(form.fixed_cost):
        form = form.near(rewards)
    scheme, unit, (low, high) = form.scheme, form.units.shared_reward, form.scheme.range
    is_held |= np.minimum(rewards - low, high - rewards) <= _ON_AN_END * unit
    if form.traits is not None:
        basis = form.traits.basis
        squares, axes = np.linalg.eigh(basis[is_held].T @ basis[is_held] / rewards.size)
        return [scheme.totals(one) @ basis @ axes[:, squares <= _DEPENDENT**2] for one in gradients]
    scale = unit[scheme.first_members] / np.sqrt(scheme.masses)
    return [(scheme.totals(one) * scale)[~is_held[scheme.first_members]] for one in gradients]

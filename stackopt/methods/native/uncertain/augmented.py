"""The augmented Lagrangian of an uncertain form, with the regions of `lagrangian.regions`.

Each scenario's objective includes its benefits. The mean over the tail is one more block, whose rows are those
objectives and whose prices are minus the scenarios' weights. At the prices of any point, the objective is at most the
sum of `terms` plus `constant` wherever the limits hold.
"""

from dataclasses import dataclass, replace

import numpy as np

from stackopt.core import risk
from stackopt.core.form import Form
from stackopt.core.terms import Terms
from stackopt.core.uncertain.response import Response
from stackopt.core.uncertain.rows import ScenarioRows, objective_terms
from stackopt.core.verify import UNIT_SHARE
from stackopt.games.stack import Stack
from stackopt.methods.native.lagrangian import regions
from stackopt.methods.native.lagrangian.regions import Range, Region
from stackopt.numerics.arrays import Array, clip, largest

# A benefit's level, and a scenario's objective, need be no nearer to their prices' choice than this many times the
# accuracy of a limit.
_LOOSER = 10.0


@dataclass(frozen=True)
class Multipliers:
    of_limits: tuple[Array, ...]
    of_benefits: tuple[Array, ...]
    weights: Array


@dataclass(frozen=True)
class PricedPoint:
    """One point, with the prices that it implies."""

    response: Response
    prices: Multipliers
    value: float  # of the augmented Lagrangian
    violation: float
    terms: Terms
    constant: float
    charges: Terms  # the limits' share of `terms`, and below, of `constant`
    allowance: float


@dataclass(frozen=True)
class _ScenarioBlock:
    rows: ScenarioRows
    region: Region
    unit: Array
    penalty: Array  # at a stiffness of 1

    @staticmethod
    def of(form: Form, rows: ScenarioRows, region: Region) -> "_ScenarioBlock":
        limit, unit = rows.limit, form.units.of(rows.limit)
        share = limit.rows_of(np.ones(limit.users.size)) if limit.is_sum else limit.mass
        by_scenario = form.probabilities if rows.probabilities is None and region.is_a_limit else np.ones(1)
        lines = np.ones((len(form.probabilities) if rows.probabilities is None else 1, 1)) * by_scenario[:, None]
        return _ScenarioBlock(rows, region, unit, lines * share / form.users.total_mass * form.units.revenue / unit**2)

    def at(self, response: Response, old: Array, stiffness: float) -> tuple[Array, Array, Array, float]:
        """The new prices, each line's augmented value and allowance, and the violation."""
        levels, penalty = self.rows.levels(response), stiffness * self.penalty
        shifted = levels + old / penalty
        if isinstance(self.region, Range):
            nearest, worth = self.region.nearest(shifted, penalty), np.zeros(len(levels))
        else:
            nearest = np.array([self.region.nearest(*line) for line in zip(shifted, penalty, strict=True)])
            worth = np.array([self.region.worth(line) for line in nearest])
        prices, miss = penalty * (shifted - nearest), levels - nearest
        value = worth - ((old + penalty * miss / 2) * miss).sum(axis=1)
        size = np.maximum(abs(levels), UNIT_SHARE * self.unit) if self.region.is_a_limit else _LOOSER * self.unit
        return prices, value, worth + (prices * nearest).sum(axis=1), largest(miss / size)


class AugmentedLagrangian:
    def __init__(self, form: Form, stack: Stack) -> None:
        self.form, self.stack, self._terms = form, stack, objective_terms(form, stack)
        self._limits = [
            _ScenarioBlock.of(form, ScenarioRows.of(form, one), regions.of_limit(one))
            for one in (*form.limits, *form.scheme.bounds)
        ]
        self._benefits = [
            _ScenarioBlock.of(form, ScenarioRows(one.rows, one.rows.terms, None), regions.of_benefit(one))
            for one in form.benefits
        ]

    @property
    def has_prices(self) -> bool:
        return bool(self._limits or self._benefits) or (self.form.tail < 1 and len(self.stack.parts) > 1)

    def first_prices(self) -> Multipliers:
        """A benefit starts at its slope at the usual participation."""
        form = self.form
        slopes = (benefit.slopes(benefit.levels(form.units.x)) for benefit in form.benefits)
        of_benefits = (np.zeros(block.penalty.shape) - own for block, own in zip(self._benefits, slopes, strict=True))
        return Multipliers(tuple(0 * block.penalty for block in self._limits), tuple(of_benefits), form.probabilities)

    def carried(self, prices: Multipliers) -> Multipliers:
        """Those of a form that differs only in its scheme, and so perhaps in whether its bounds are rows."""
        count = len(self.form.limits)
        return replace(prices, of_limits=(*prices.of_limits[:count], *self.first_prices().of_limits[count:]))

    def unlimited_terms(self, prices: Multipliers) -> Terms:
        """The objective at these weights and slopes of the benefits."""
        pairs = zip(self._benefits, prices.of_benefits, strict=True)
        return sum((block.rows.charges(-own) for block, own in pairs), self._terms) * prices.weights[:, None]

    def at(self, response: Response, old: Multipliers, stiffness: float) -> PricedPoint:
        form, terms, allowances = self.form, self._terms, np.zeros(len(old.weights))
        objectives, violations = response.values(terms) @ form.users.mass, [0.0]
        of_benefits, of_limits = list[Array](), list[Array]()
        for block, before in zip(self._benefits, old.of_benefits, strict=True):
            prices, value, allowance, violation = block.at(response, before, stiffness)
            terms, objectives, allowances = (
                terms + block.rows.charges(-prices),
                objectives + value,
                allowances + allowance,
            )
            of_benefits.append(prices)
            violations.append(violation)
        penalty = stiffness * form.probabilities / form.units.revenue
        weights = self._nearest_weights(old.weights - penalty * (objectives - objectives.min()), penalty)
        total = float(weights @ objectives + ((weights - old.weights) ** 2 / penalty).sum() / 2)
        violations.append(largest((weights - old.weights) / penalty) / (_LOOSER * form.units.revenue))
        charges, allowed = Terms(), 0.0
        for block, before in zip(self._limits, old.of_limits, strict=True):
            prices, value, allowance, violation = block.at(response, before, stiffness)
            total, allowed = total + float(value.sum()), allowed + float(allowance.sum())
            charges += block.rows.charges(-prices) if prices.any() else Terms()
            of_limits.append(prices)
            violations.append(violation)
        found = Multipliers(tuple(of_limits), tuple(of_benefits), weights)
        terms, constant = terms * weights[:, None] + charges, float(weights @ allowances) + allowed
        return PricedPoint(response, found, total, max(violations), terms, constant, charges, allowed)

    def stiffening(self, point: PricedPoint, stiffness: float) -> Array:
        """What the penalties on single users add to the curvature along each reward. L-BFGS learns the rest."""
        added, response = np.zeros(self.form.users.size), point.response
        prices = (*point.prices.of_limits, *point.prices.of_benefits)
        for block, own in zip((*self._limits, *self._benefits), prices, strict=True):
            if not (rows := block.rows).limit.is_sum and block.region.is_a_limit:
                in_wanted, in_r = response.partials(rows.charges(np.sqrt(stiffness * block.penalty) * (own != 0)))
                slopes = self.form.users.mass * (in_wanted / self.stack.diagonal + in_r)
                added += (slopes**2).sum(axis=0) if rows.probabilities is None else slopes.sum(axis=0) ** 2
        return added / self.form.users.mass

    def within(self, low: Array, high: Array) -> "AugmentedLagrangian":
        return AugmentedLagrangian(self.form.in_same_units(r_min=low, r_max=high), self.stack)

    def _nearest_weights(self, wanted: Array, penalty: Array) -> Array:
        """They are clip(wanted + level * penalty), whose sum rises with the level, piece by piece."""
        form = self.form
        if form.tail == 1 or wanted.size == 1:
            return form.probabilities
        most = risk.most_weights(form.probabilities, form.tail)
        kinks = np.concatenate([-wanted, most - wanted]) / np.tile(penalty, 2)
        order = np.argsort(kinks, kind="stable")
        rises = np.cumsum(np.concatenate([penalty, -penalty])[order])[:-1] * np.diff(kinks[order])
        weights = clip(wanted + np.interp(1.0, np.append(0.0, np.cumsum(rises)), kinks[order]) * penalty, 0.0, most)
        return weights / weights.sum()


def with_charges_scaled(point: PricedPoint, factor: float) -> PricedPoint:
    """The same point at a multiple of the limits' prices."""
    change = factor - 1
    return replace(
        point, terms=point.terms + point.charges * change, constant=point.constant + change * point.allowance
    )

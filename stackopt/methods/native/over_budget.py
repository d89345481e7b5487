"""Which limits make the least possible payment exceed the budget, read from the prices of the cheapest rewards.

At any prices, the Lagrangian's bound is a bound on the least payment under the limits that have a price. So a
limit is not to blame if that bound stays over the budget when its price is set to 0. This test needs no new solve.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.core.verify import UNIT_SHARE
from stackopt.methods.interface import Settings
from stackopt.methods.native.discriminatory import Trials
from stackopt.methods.native.limits import Block
from stackopt.methods.shared.budget import CHEAPEST
from stackopt.methods.shared.relaxation import Relaxation
from stackopt.numerics.arrays import Array

# Tighter than the bound must be, since a guess that just misses is followed by dear Newton steps.
_GOAL = 1e-9


@dataclass(frozen=True)
class OverBudget:
    limits: list[str]
    least_payment: float  # a bound from below, under all the limits


def find(form: Form, settings: Settings) -> OverBudget | None:
    """None unless the prices prove that the budget is too small."""
    users = form.users
    if form.budget is None or users.minorant is None:
        return None
    relaxation = Relaxation(form.aiming_at(np.zeros(users.size), payment_weight=1.0))
    trials = Trials(relaxation)
    trials.settings, trials.final_goal = settings, 0.0  # a bound needs no feasible point
    limits, start = trials.limits, settings.memory.get(CHEAPEST)
    fits = start and [*map(len, start.solver_state)] == [*map(len, limits.no_prices())]
    cheapest = trials.trial(1.0, start if fits else None, _GOAL)
    x, levels = cheapest.x, limits.levels(cheapest.x, cheapest.threshold)
    parts = list(zip(limits.blocks, levels, cheapest.solver_state, strict=True))
    values = [block.inner(prices, block.excess(level, prices)) for block, level, prices in parts]

    def is_over(value: float, gradient: Array) -> bool:
        assert form.budget is not None and users.minorant is not None
        least = value - relaxation.gain_bound(x, -gradient, 2 * users.minorant)
        return least > form.budget + 1e-7 * max(abs(form.budget), UNIT_SHARE * form.units.payment)

    value = cheapest.payment + sum(values)
    gradient = (
        cheapest.threshold + _through(form, x) + sum(_gradient(form, block, prices) for block, _, prices in parts)
    )
    if not is_over(value, gradient):
        return None
    # Rows on rewards may be convex only thanks to the bounds on rewards, which then stay.
    keeps_bounds = any(rows.on_r.nnz for rows in limits.rows)
    blamed = ["budget"]
    for (block, _, prices), own in sorted(zip(parts, values, strict=True), key=lambda pair: _weight(*pair[0])):
        rest = value - own, gradient - _gradient(form, block, prices)
        if is_over(*rest):
            value, gradient = rest
        elif block.rows is not None:
            blamed.append(block.rows.name)
        else:
            blamed += ["r_min"] * bool(prices.min() < 0) + ["r_max"] * bool(prices.max() > 0)
    blamed += ["r_min", "r_max"] * keeps_bounds
    return OverBudget(blamed, -cheapest.bound)


def _through(form: Form, costs: Array) -> Array:
    """M' costs: the gradient of <costs, threshold>."""
    return form.users.diagonal * costs - form.users.ties.adjoint @ costs


def _gradient(form: Form, block: Block, prices: Array) -> Array:
    if block.rows is None:
        return _through(form, prices)
    on_x = prices @ block.rows.on_x / form.users.mass
    return on_x + _through(form, prices @ block.rows.on_r / form.users.mass) if block.rows.on_r.nnz else on_x


def _weight(block: Block, _: Array, prices: Array) -> float:
    """Roughly what a limit costs, so that the cheapest are let off first."""
    return block.inner(abs(prices), block.size)

"""The rounds of the method of multipliers.

1. Take Newton steps on the augmented Lagrangian.
2. When they have little left to gain, update the prices, and stiffen the penalties if need be.
3. Stop when the limits hold, and the bound below meets the objective.

Why the bound is valid: at any prices that a region gives, the Lagrangian is at least the objective at every point
within the limits. If it is concave with at least the minorant's curvature, then nowhere in the box does it exceed its
value at x by more than `gain_bound`. That holds at every x, converged or not.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stackopt.core.prices.duals import Duals
from stackopt.games.users import Users
from stackopt.methods.interface import ITERATION_LIMIT, TIME_LIMIT, Settings
from stackopt.methods.native.lagrangian.blocks import STILL_MET
from stackopt.methods.native.lagrangian.newton import Iterate, Lagrangian
from stackopt.numerics.arrays import Array, largest

# The share of the tolerance that a gap may take, where it no longer says how accurate the rewards are.
GOOD_ENOUGH = 1e-2
# Direct solves give this gap for nothing.
EXACT = 1e-13
# Without a minorant, this share of each user's own curvature stands in for it in the test for stopping.
ASSUMED_MINORANT = 0.05
_MOST_STEPS = 400
# Limits that are still broken after this many steps may conflict.
_STEPS_BEFORE_A_CHECK = 20
# The prices are updated once steps can gain this share of what the update would move, and no step aims under
# the second share of it.
_UPDATE_SHARE, _STEP_SHARE = 0.03, 0.003
# The penalty stiffens if an update leaves more than this share of the violation.
_SLOW = 0.2
# A local search ends after this many updates in a row have each left this share of the violation. Its penalties are
# then as stiff as they get, so it has met a point that breaks the limits least.
_MOST_STALLS, _STALLED = 15, 0.999
# A step aims this much beyond the accuracy that would just finish the job.
_BEYOND = 0.3
# In units. A point or a price beyond this has run away.
_RUNAWAY = 1e12


@dataclass(frozen=True)
class Reached:
    point: Iterate
    value: float  # of the objective
    slackness: float
    gain: float  # what the Lagrangian can still gain, if the minorant is one
    violation: float
    stopped: str

    @property
    def is_within(self) -> bool:
        return self.violation <= STILL_MET

    @property
    def is_peak(self) -> bool:
        return self.is_within and not self.stopped

    @property
    def duals(self) -> Duals:
        prices = {rows.block.limit.name: rows.prices for rows in self.point.rows if not rows.block.is_bounds}
        return Duals(prices, self.point.adjoint)


def converge(
    lagrangian: Lagrangian,
    point: Iterate,
    minorant: Array | None,
    goal: float,
    feasibility: float,
    settings: Settings,
    check_conflict: Callable[[], None],
) -> Reached:
    """To a relative gap of `goal`. `check_conflict` is called if the limits seem to conflict, and may raise."""
    form, violation_at_update, stalls, stopped = lagrangian.priced.form, np.inf, 0, ""
    for step in range(_MOST_STEPS + 1):
        value = lagrangian.priced.objective(point.x, point.rewards)
        value += sum(rows.block.region.worth(rows.levels) for rows in point.rows)
        scale = form.gap_scale(value)
        gain = gain_left(point, ASSUMED_MINORANT * lagrangian.curvature if minorant is None else minorant, form.users)
        slackness = sum(rows.slackness for rows in point.rows)
        violation = max((rows.violation for rows in point.rows), default=0.0)
        is_settled = gain <= goal * scale and _are_light_types_settled(lagrangian, point, goal)
        if is_settled and abs(slackness) <= max(goal, GOOD_ENOUGH * settings.tol) * scale and violation <= feasibility:
            break
        is_lost = minorant is None and (stalls == _MOST_STALLS or _has_run_away(lagrangian, point))
        if step == _MOST_STEPS or settings.expired or is_lost:
            stopped = TIME_LIMIT if settings.expired else ITERATION_LIMIT
            break
        if step == _STEPS_BEFORE_A_CHECK and violation > feasibility:
            check_conflict()
        drift = lagrangian.drift(point)
        if point.rows and (is_settled or lagrangian.progress_left(point) <= _UPDATE_SHARE * drift):
            point = lagrangian.updated(point, stiffen=violation > max(_SLOW * violation_at_update, feasibility))
            stalls = stalls + 1 if violation > max(_STALLED * violation_at_update, STILL_MET) else 0
            violation_at_update = violation
        reduction = max(goal * scale, _STEP_SHARE * drift) / max(gain, 1e-300)
        moved = lagrangian.step(point, _BEYOND * min(reduction, 1.0) ** 0.5)
        if moved is None and (not point.rows or (minorant is None and violation <= feasibility and not is_settled)):
            break
        point = moved or point
    return Reached(point, value, slackness, gain, violation, stopped)


def gain_left(point: Iterate, minorant: Array, users: Users) -> float:
    """`gain_bound`, within the point's regime."""
    step = point.projected(point.ascent / minorant) - point.wanted
    return users.inner(point.ascent - 0.5 * minorant * step, step)


def _are_light_types_settled(lagrangian: Lagrangian, point: Iterate, goal: float) -> bool:
    """The gap cannot see types of tiny mass, so their steps are checked one by one."""
    form = lagrangian.priced.form
    if not form.users.ties.weighted:
        return True
    steps = point.projected(point.ascent / lagrangian.curvature) - point.wanted
    return largest(steps / np.maximum(form.units.x, abs(point.x))) <= max(goal, EXACT) ** 0.5


def _has_run_away(lagrangian: Lagrangian, point: Iterate) -> bool:
    units = lagrangian.priced.form.units
    charged = max((largest(rows.prices * rows.block.size) for rows in point.rows), default=0.0)
    return not max(largest(point.wanted / units.x), charged / units.revenue) < _RUNAWAY

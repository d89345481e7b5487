"""Curved limits, such as the budget, that the linear limits leave no room for.

Without the objective, the priced problem's value is at least 0 at every point within the limits. So if its bound is
negative there is no such point. A linear limit is not to blame if the bound stays negative when its multiplier is set
to 0, which takes no new solve.
"""

import numpy as np

from stackopt.core.limit import BUDGET
from stackopt.core.priced import Priced
from stackopt.core.relaxation import gain_bound
from stackopt.core.verify import FEASIBILITY
from stackopt.methods.interface import Conflict, Settings
from stackopt.methods.native.concave.trials import Solved, Trials
from stackopt.methods.native.conflicts import linear_conflict
from stackopt.methods.native.lagrangian.blocks import Blocks
from stackopt.methods.native.lagrangian.guess.task import Guess
from stackopt.methods.native.lagrangian.regions import Range
from stackopt.methods.native.search.shared_limits import SharedLimits
from stackopt.numerics.arrays import Array, dot

# A rough answer settles the question, unless the limits are within the second share of being just met.
_ROUGH, _CLOSE = 1e-4, 1e-2
# Tighter than the bound must be, since a guess that just misses is followed by dear Newton steps.
_ACCURATE = 1e-9


def require_enough(
    shared: SharedLimits, linear: Blocks, prices: Array, settings: Settings, exactly: bool = False
) -> Solved | None:
    """Raise if the limits cannot be met. Otherwise return the point that breaks them least at these prices, if known.

    That point is rough unless it is wanted `exactly`.
    """
    form, size = shared.form, shared.form.users.size
    if not prices.any():
        return None
    prices = shared.scaled(shared.multipliers(prices / (prices / shared.usual).max()))
    aimless = form.in_same_units(
        value=np.zeros(size), leader_saturation=np.zeros(size), payment_weight=0.0, welfare_weight=0.0, benefits=()
    )
    priced = shared.priced(prices, aimless)
    if priced.minorant is None:
        return None
    # A bound alone needs no point within the linear limits.
    trials = Trials(
        aimless, linear, settings, _ACCURATE if exactly else 0.0, linear_conflict.conflict_check(form, settings)
    )
    solved = trials.solve(priced, None, _ROUGH)
    if exactly or solved.value < _CLOSE * form.units.revenue:
        solved = trials.solve(priced, Guess(solved.x, solved.multipliers), _ACCURATE)
    margin = FEASIBILITY * float(prices.sum()) * form.units.revenue
    if solved.value + solved.error >= -margin:
        return solved
    multipliers = shared.multipliers(prices)
    blamed = [name for name, own in multipliers.items() if own.any()]
    least = None
    if blamed == [BUDGET] and form.budget is not None:
        least = form.budget - (solved.value + solved.error) / float(multipliers[BUDGET][0])
    raise Conflict([*blamed, *_needed(priced, linear, solved, margin)], least).error()


def _needed(priced: Priced, linear: Blocks, solved: Solved, margin: float) -> list[str]:
    """The linear limits without which the bound would no longer be negative. The cheapest are let off first."""
    assert priced.minorant is not None
    users, x, threshold = priced.form.users, solved.x, solved.threshold
    parts, value, ascent = [], solved.value, priced.ascent(x)
    for block, prices in zip(linear, solved.multipliers, strict=True):
        levels, (in_x, in_r) = block.limit.levels(x, threshold), block.limit.priced(prices).partials(x, threshold)
        excess = dot(prices, levels - Range(block.limit.lower, block.limit.upper).held(levels, prices))
        gradient = in_x + users.diagonal * in_r - (users.ties.adjoint @ in_r if in_r.any() else 0.0)
        parts.append((dot(abs(prices), block.size), excess, gradient, block.names(prices)))
        value, ascent = value - excess, ascent - gradient
    needed: list[str] = []
    for _, excess, gradient, names in sorted(parts, key=lambda part: part[0]):
        if value + excess + gain_bound(users, x, ascent + gradient, priced.minorant) < -margin:
            value, ascent = value + excess, ascent + gradient
        else:
            needed += names
    return needed

"""The search for a low `SeparatedBound`, from the cheapest try to the dearest. Each try is a bound.

1. The stationary prices, with no range for the influence. That proves a concave problem.
2. The same within the ranges that the box of rewards gives.
3. Subgradient steps on the prices and on the tangent's point, in which the bound is convex.
4. The best of those, and the stationary ones, within the contracted box and its cells.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.core.terms import Terms
from stackopt.core.uncertain.response import Response
from stackopt.methods.interface import Settings
from stackopt.methods.native.uncertain import boxes
from stackopt.methods.native.uncertain.bound import Bends, Peaks, SeparatedBound
from stackopt.methods.native.uncertain.boxes import RewardBox
from stackopt.numerics.arrays import Array

# The steps start from the best of these shares of the stationary prices.
_SHARES = (0.3, 0.0)
# Their lengths fall geometrically from the first of these to the last.
_FIRST_LENGTH, _LAST_LENGTH = 0.25, 0.004
# The shares of the remaining time for the steps, and for the contraction.
_STEPPING_SHARE, _CONTRACTING_SHARE = 0.85, 0.4
# A step that makes the bound infinite is tried again at this share of its length.
_RETREAT = 0.25


@dataclass(frozen=True)
class BoundEffort:
    steps: int
    cells: int


def bounds(
    form: Form,
    terms: Terms,
    response: Response,
    ends: tuple[Array, Array],
    bends: Bends,
    effort: BoundEffort,
    settings: Settings,
) -> Iterator[float]:
    """On the terms less the fixed costs, over the rewards between these ends."""
    stack, x, scale = (
        response.stack,
        response.x,
        form.gap_scale(float((response.values(terms) @ form.users.mass).sum())),
    )
    separated, unknown = SeparatedBound(form, terms, response, bends, settings.tol * scale), np.full(x.shape, np.inf)
    box = RewardBox(*ends, -unknown, unknown)
    stationary = separated.prices(box, 1.0)
    yield separated.at(box, stationary, x).value
    if not effort.steps:
        return
    box = RewardBox.of(stack, *ends, x)
    is_continuous = not (form.scheme.is_listed or form.traits)
    may_contract = effort.cells > 1 and is_continuous and boxes.can_contract(stack, terms, box.low)
    if may_contract and form.chooses_paid:
        # Only the range of the influence holds an unpaid user back, so the steps need it narrow.
        box = boxes.contracted(stack, form, terms, box, x, settings.share(_CONTRACTING_SHARE))
    best = separated.at(box, stationary, x)
    yield best.value
    for share in _SHARES:
        best = _lower(best, separated.at(box, separated.prices(box, share), x))
        yield best.value
    latest, stepping = best, settings.share(_STEPPING_SHARE)
    seconds, shortening = stepping.remaining, 1.0
    for step in range(effort.steps if best.value < math.inf else 0):
        # The lengths run out with the steps or with the time, whichever is first.
        if (done := max(step / effort.steps, 1 - stepping.remaining / seconds if 0 < seconds < math.inf else 0.0)) >= 1:
            break
        rho, point = separated.stepped(box, latest, shortening * _FIRST_LENGTH * (_LAST_LENGTH / _FIRST_LENGTH) ** done)
        if (found := separated.at(box, rho, point)).value < math.inf:
            latest, best = found, _lower(best, found)
            yield best.value
        else:
            shortening *= _RETREAT
    if effort.cells == 1 or (settings.expired and best.value < math.inf):
        return
    if may_contract and not form.chooses_paid:
        box = boxes.contracted(stack, form, terms, box, x, settings.share(_CONTRACTING_SHARE))
    for rho, point in ((best.rho, best.point), (stationary, x)):
        if box.is_finite and not settings.expired:
            yield separated.at(box, rho, point, effort.cells).value


def _lower(one: Peaks, other: Peaks) -> Peaks:
    return other if other.value < one.value else one

"""Benefits near an answer, as a problem without any: each becomes its tangent, and each kink a limit that binds.

Such a limit may have any multiplier, which allows more than the kink does. So a price that is still unique is the true
one, and any other is not known.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core import members
from stackopt.core.form import Form
from stackopt.core.limit import Limit, charges
from stackopt.core.prices.binding import nearness
from stackopt.core.terms import Terms
from stackopt.core.valuation import Valuation
from stackopt.numerics.arrays import Array


@dataclass(frozen=True)
class Tangents:
    form: Form
    kinks: tuple[Limit, ...]  # each is named after its benefit
    slopes: dict[str, Array]  # what one more unit of each y earns, or NaN at a kink


def at(form: Form, x: Array) -> Tangents:
    kinks, slopes, tangents = [], {}, []
    for benefit in form.benefits:
        levels, shape = benefit.levels(x), benefit.shape
        y, margins = benefit.arguments(levels), nearness(form) * np.maximum(form.units.of(benefit.rows), abs(levels))
        # An infinite slope at 0 is a kink too.
        corner = shape.kink if shape.kink is not None else 0.0 if shape.lowest == 0 else math.nan
        is_kink = abs(y - corner) <= (margins.min() if benefit.is_least else margins)
        slopes[benefit.name] = np.where(is_kink, math.nan, benefit.weights * shape.slope(y))
        own, held = np.nan_to_num(slopes[benefit.name]), is_kink
        if benefit.is_least:
            held = (levels <= levels.min() + margins) & (own[0] > 0 or is_kink[0])
            own = own * (np.arange(levels.size) == levels.argmin())
        if np.count_nonzero(held) > (benefit.is_least and not is_kink[0]):
            kinks.append(_held(benefit, levels, held, together=benefit.is_least and not is_kink[0]))
        tangents.append((benefit.rows, own))
    value = form.value + charges(tangents).x
    return Tangents(form.in_same_units(value=value, benefits=(), limits=(*form.limits, *kinks)), tuple(kinks), slopes)


def _held(benefit: Valuation, levels: Array, chosen: Array, together: bool) -> Limit:
    """The chosen rows stay where they are, or else move only together."""
    rows, positions = benefit.rows, np.flatnonzero(chosen)
    if rows.is_sum:
        return replace(rows, lower=float(levels[0]), upper=float(levels[0]))
    terms, mass = Terms(x=members.own(rows.terms.x, positions)), members.own(rows.mass, positions)
    rows, levels = replace(rows, terms=terms, mass=mass, members=rows.users[positions]), levels[positions]
    if together:
        return replace(rows, over="spread", lower=0.0, upper=float(np.ptp(levels)))
    return replace(rows, lower=levels, upper=levels)

"""The global maximum of a small, dense quadratic over a ball."""

import math

import numpy as np
from scipy import optimize

from stackopt.numerics.arrays import Array

# An extra price under this share of the largest possible is lost in rounding, and counts as the hard case.
_NEGLIGIBLE_EXTRA = 1e-20
# The search is in the logarithm of the extra price, so this is its relative accuracy: near that of doubles.
_LOG_ACCURACY = 1e-14
# The search ends at this multiple of the largest possible extra price, so that rounding cannot hide the sign there.
_BRACKET_MARGIN = 2


def maximize(slope: Array, bend: Array, budget: float) -> tuple[Array, float]:
    """The y that maximizes slope' y + y' bend y subject to y' y <= budget, and the budget's price.

    The optimum has 2 (price - bend) y = slope, at a price that is at least 0 and every eigenvalue of `bend`.
    See Moré and Sorensen, "Computing a Trust Region Step" (SIAM Journal on Scientific and Statistical
    Computing, 1983). In their *hard case* the least such price leaves budget over, which goes to the top
    eigenvector.
    """
    values, vectors = np.linalg.eigh(bend)
    least = max(float(values[-1]), 0.0)
    pulls, gaps, radius = slope @ vectors / 2, least - values, math.sqrt(budget)
    # The price is least + extra, where extra may be far too small to add to the eigenvalue.
    most = float(np.linalg.norm(pulls)) / radius
    tiny = _NEGLIGIBLE_EXTRA * most or 1.0

    def overshoot(log_extra: float) -> float:
        return math.log(float(np.linalg.norm(pulls / (gaps + math.exp(log_extra)))) / radius)

    if most and overshoot(math.log(tiny)) > 0:
        extra = math.exp(
            optimize.brentq(overshoot, math.log(tiny), math.log(_BRACKET_MARGIN * most), xtol=_LOG_ACCURACY)
        )
        y = pulls / (gaps + extra)
        return vectors @ (y * radius / np.linalg.norm(y)), least + extra
    y = pulls / (gaps + tiny)
    if least > 0:
        y[-1] = math.copysign(math.sqrt(max(budget - y[:-1] @ y[:-1], 0.0)), pulls[-1])
    return vectors @ y, least

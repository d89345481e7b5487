"""The global maximum of a small, dense quadratic over a ball."""

import math

import numpy as np
from scipy import optimize

from stackopt.numerics.arrays import Array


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
    tiny = 1e-20 * most or 1.0

    def overshoot(log_extra: float) -> float:
        return math.log(float(np.linalg.norm(pulls / (gaps + math.exp(log_extra)))) / radius)

    if most and overshoot(math.log(tiny)) > 0:
        extra = math.exp(optimize.brentq(overshoot, math.log(tiny), math.log(2 * most), xtol=1e-14))
        y = pulls / (gaps + extra)
        return vectors @ (y * radius / np.linalg.norm(y)), least + extra
    y = pulls / (gaps + tiny)
    if least > 0:
        y[-1] = math.copysign(math.sqrt(max(budget - y[:-1] @ y[:-1], 0.0)), pulls[-1])
    return vectors @ y, least

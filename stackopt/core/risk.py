"""The mean over the worst `tail` of the probability, also called the conditional value at risk.

It is the least of the means under all weights that sum to 1 and are at most probability / tail. So the mean under any
such weights is at least as high, and a bound on that mean is a bound on it.
"""

import numpy as np

from stackopt.numerics.arrays import Array


def most_weights(probabilities: Array, tail: float) -> Array:
    return probabilities / np.maximum(probabilities, tail)


def weights(objectives: Array, probabilities: Array, tail: float) -> Array:
    """Those that give the least mean: the worst scenarios take all that they may."""
    if tail == 1:
        return probabilities
    order, found = np.argsort(objectives, kind="stable"), np.empty(objectives.size)
    found[order] = np.diff(np.minimum(np.cumsum(most_weights(probabilities, tail)[order]), 1.0), prepend=0.0)
    return found


def tail_mean(objectives: Array, probabilities: Array, tail: float) -> float:
    return float(weights(objectives, probabilities, tail) @ objectives)

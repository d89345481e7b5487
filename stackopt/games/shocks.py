"""The exact moments of x = clip(wanted + spread Z, lower, cap), where Z is standard normal.

Each moment is its value without a shock, plus what the tails beyond the two corners add. Those tails are positive
and are worked out directly, so a user far from a corner loses no digits to a difference of nearly equal numbers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stackopt.numerics.arrays import Array, clip

# Beyond this many deviations every tail underflows to 0.
_FARTHEST = 40.0
# The plain formulas cancel by about distance^4 / 2, so from here on a continued fraction of so many terms takes over.
_FAR, _FRACTION_TERMS = 5.0, 28


class Tail(NamedTuple):
    """Of t = max(Z - distance, 0)."""

    density: Array  # of Z at that distance
    chance: Array  # that t > 0
    mean: Array
    square: Array


@dataclass(frozen=True)
class Moments:
    mean: Array
    square: Array
    slope: Array  # of the mean in `wanted`, which is the chance of being in no corner
    excess: Array | float  # cap times the mean amount by which the cap holds the user back
    held: Array | float  # cap times the chance of being at the cap, which is the slope of `excess`

    @property
    def square_slope(self) -> Array:
        return 2 * (self.mean - self.held)


def tail(distance: Array) -> Tail:
    """For distances of at least 0."""
    from scipy.special import ndtr

    distance = np.minimum(distance, _FARTHEST)
    density, chance = np.exp(-0.5 * distance * distance) / np.sqrt(2 * np.pi), ndtr(-distance)
    mean = density - distance * chance
    square = chance - distance * mean
    if (is_far := (distance > _FAR) & (distance < _FARTHEST)).any():
        # The n-th moment over the one before is n / (distance + the next such ratio).
        far, second = distance[is_far], np.zeros(1)
        for order in range(_FRACTION_TERMS, 1, -1):
            second = order / (far + second)
        mean[is_far] = chance[is_far] / (far + second)
        square[is_far] = mean[is_far] * second
    return Tail(density, chance, mean, square)


def deviations(distance: Array, spread: Array) -> Array:
    """|distance| / spread, which is infinite without a shock."""
    with np.errstate(over="ignore"):
        return np.divide(abs(distance), spread, out=np.full(distance.shape, np.inf), where=spread > 0)


def moments(wanted: Array, spread: Array | None, lower: Array | float, cap: Array) -> Moments:
    """`lower` is 0 or -inf. `spread` is None if no user has a shock."""
    mean, is_over_floor, is_over_cap = clip(wanted, lower, cap), wanted >= lower, wanted >= cap
    square, slope = mean * mean, 1.0 * (is_over_floor & ~is_over_cap)
    excess: Array | float = 0.0
    held: Array | float = 0.0
    if has_caps := bool((is_capped := np.isfinite(cap)).any()):
        level = np.where(is_capped, cap, 0.0)
        excess, held = level * np.maximum(wanted - cap, 0.0), level * is_over_cap
    if spread is None:
        return Moments(mean, square, slope, excess, held)
    # A tail takes from the chance of being inside if `wanted` is on the inner side of its corner, and else adds to it.
    low, side = tail(deviations(wanted - lower, spread)), np.where(is_over_floor, -1.0, 1.0)
    shift, variance, slope = low.mean, slope + side * low.square, slope + side * low.chance
    if has_caps:
        high, side = tail(deviations(wanted - cap, spread)), np.where(is_over_cap, 1.0, -1.0)
        shift, variance, slope = shift - high.mean, variance + side * high.square, slope + side * high.chance
        beyond = level * spread * high.mean
        square, excess, held = square - 2 * beyond, excess + beyond, held - side * level * high.chance
    return Moments(mean + spread * shift, square + spread * (spread * variance), slope, excess, held)

"""Searches along a line, where each value is dear."""

import math
from collections.abc import Callable

# A step must gain this share of what its slope promised: Armijo's condition.
ARMIJO = 1e-4
# A step that fails is cut to between these shares of its length.
_CUTS = (0.1, 0.5)
PROBES = 40
# Without a bracket, a probe goes this much beyond the secant's root, and at most this many times its length on.
_OVERSHOOT, _FARTHEST = 1.1, 7.0
# A bracket this narrow, relative to its end, holds a jump.
_JUMP = 1e-5
# A price that is too low grows by this factor.
_GROWTH = 4.0


def cut(promised: float, gained: float, sharpest: float = _CUTS[0]) -> float:
    """The share of a failed step at which the parabola through what it promised and gained has its peak."""
    return min(max(promised / (2 * (promised - gained)), sharpest), _CUTS[1]) if promised > 0 else _CUTS[1] ** 2


def root(
    function: Callable[[float], float],
    at_zero: float,
    first: float,
    longest: float,
    enough: float,
    probes: int = PROBES,
) -> None:
    """Probe a function that is positive at 0, until it is within `enough` of 0, or jumps across it, or ends.

    The caller keeps what it needs of the probes. SciPy's root finders need a bracket, and stop on the argument alone.
    """
    (low, above), (high, below), length = (0.0, at_zero), (math.inf, 0.0), first
    for count in range(probes):
        value = function(length)
        if abs(value) <= enough or (value > 0 and length >= longest):
            return
        if value > 0 and high == math.inf:
            beyond = (length - low) * value / (above - value) if value < above else math.inf
            low, above, length = length, value, min(length + min(_OVERSHOOT * beyond, _FARTHEST * length), longest)
            continue
        (low, above), (high, below) = ((length, value), (high, below)) if value > 0 else ((low, above), (length, value))
        if high - low <= _JUMP * high:
            return
        # Secants alone creep towards a jump or a flat stretch, so every third probe halves the bracket.
        length = low + (high - low) * (0.5 if count % 3 == 2 else above / (above - below))


def price_bracket(
    excess: Callable[[float], float], least: float, guess: float, highest: float, accuracy: float
) -> tuple[float, float]:
    """The nearest prices at which a falling excess is above 0, and at which it is not, even if it jumps between them.

    Both are `least` if it is not above 0 there. The second is infinite if no price under `highest` brings it down.
    """
    from scipy.optimize import brentq

    under, over = least, math.inf

    def watched(price: float) -> float:
        nonlocal under, over
        amount = excess(price)
        under, over = (max(under, price), over) if amount > 0 else (under, min(over, price))
        return amount

    if watched(least) > 0:
        while guess < highest and watched(guess) > 0:
            guess *= _GROWTH
        if over < math.inf:
            brentq(watched, under, over, xtol=accuracy * over, rtol=accuracy, disp=False)
    return under, over

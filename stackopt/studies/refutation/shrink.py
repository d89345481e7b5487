"""From a failing game to one with fewer users, fewer ties and rounder numbers that still fails.

Every step that is kept makes the game simpler, so the shrinking ends. No single step can simplify what is left.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from itertools import product

import numpy as np

from stackopt.studies.refutation.template import Range, Sketch, Template

_ROUND_NUMBERS = 12
_MOST_DIGITS = 6


def shrink(template: Template, sketch: Sketch, fails: Callable[[Sketch], bool]) -> Sketch:
    tried = {sketch.key}

    def is_better(candidate: Sketch) -> bool:
        is_new = candidate.key not in tried
        tried.add(candidate.key)
        return is_new and fails(candidate)

    while (simpler := next(filter(is_better, _simpler(template, sketch)), None)) is not None:
        sketch = simpler
    return sketch


def neighbours(template: Template, sketch: Sketch) -> Iterator[Sketch]:
    """With one value of one user changed to another number that is about as round."""
    for name, numbers in sketch.values.items():
        for user, number in product(range(sketch.size), _roundest(template.ranges[name])):
            if _awkwardness(number) < max(_awkwardness(float(numbers[user])), 1) + 0.5:
                yield sketch.with_values(name, np.where(np.arange(sketch.size) == user, number, numbers))


def _simpler(template: Template, sketch: Sketch) -> Iterator[Sketch]:
    yield from _with_fewer_users(sketch)
    ties = np.argwhere(np.triu(sketch.ties) if template.is_symmetric else sketch.ties)
    yield from (_with_ties(template, sketch, ties[[index]], 0.0) for index in range(len(ties)))
    # First one number for all, since that is easiest to follow, and then each on its own.
    for name, numbers in sketch.values.items():
        for users in (np.arange(sketch.size), *np.arange(sketch.size)[:, None]):
            for number in _rounder(numbers[users].tolist(), template.ranges[name]):
                yield sketch.with_values(name, np.where(np.isin(np.arange(sketch.size), users), number, numbers))
    if ties.size:
        span = Range(
            template.strongest * min(template.signs[0], 0), template.strongest * max(template.signs[-1], 0), False
        )
        for chosen in (ties, *ties[:, None]):
            for number in _rounder(sketch.ties[tuple(chosen.T)].tolist(), span):
                yield _with_ties(template, sketch, chosen, number)


def _with_fewer_users(sketch: Sketch) -> Iterator[Sketch]:
    """Without a half of the users, then a quarter, and so on down to each single one."""
    everyone, count = np.arange(sketch.size), sketch.size // 2
    while count:
        yield from (sketch.only(np.delete(everyone, everyone[first : first + count])) for first in everyone[::count])
        count //= 2


def _with_ties(template: Template, sketch: Sketch, chosen: np.ndarray, strength: float) -> Sketch:
    ties = sketch.ties.copy()
    ties[chosen[:, 0], chosen[:, 1]] = strength
    if template.is_symmetric:
        ties[chosen[:, 1], chosen[:, 0]] = strength
    return replace(sketch, ties=ties)


def _roundest(span: Range) -> list[float]:
    width = math.floor(math.log10(span.high - span.low or abs(span.high) or 1))
    grid = {_digits(digit, _first_place(span) - fall) for digit in range(-9, 10) for fall in range(3)}
    grid |= {_digits(math.ceil(span.low / 10.0**width) + step, width) for step in range(10)}
    return sorted(filter(span.holds, grid | {math.inf}), key=lambda n: (_awkwardness(n), n))[:_ROUND_NUMBERS]


def _first_place(span: Range) -> int:
    return math.floor(math.log10(max(abs(span.low), abs(span.high)) or 1))


def _rounder(numbers: list[float], span: Range) -> list[float]:
    """Numbers in the range that are simpler than these are on average: the roundest, and some that stay near."""
    top = _first_place(span)
    near = {
        _digits(towards(number / 10.0**place), place)
        for number in filter(math.isfinite, numbers[:1])
        for place in range(top - _MOST_DIGITS, top + 1)
        for towards in (math.floor, math.ceil)
    }
    limit = sum(map(_awkwardness, numbers)) / len(numbers) - 1e-9
    found = filter(span.holds, {*_roundest(span), *near, *numbers[:2]})
    return sorted((number for number in found if _awkwardness(number) < limit), key=lambda n: (_awkwardness(n), n))


def _digits(count: int, place: int) -> float:
    """count * 10^place, as it would be typed."""
    return float(f"{count}e{place}")


def _awkwardness(number: float) -> float:
    """Mostly the count of digits, then decimal places, a last digit other than 1, 2 or 5, the sign and the size."""
    if number == 0 or math.isinf(number):
        return 0.0
    _, digits, exponent = Decimal(repr(number)).normalize().as_tuple()
    places = min(abs(int(exponent)), 3)
    return len(digits) + 0.2 * places + 0.1 * (digits[-1] not in (1, 2, 5)) + 0.05 * (number < 0) + 0.001 * digits[0]

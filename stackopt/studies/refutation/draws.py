"""Random small games like a template, which favour special shapes and the ends of each range."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from stackopt.numerics.arrays import Array
from stackopt.problem import Problem
from stackopt.studies.refutation.template import Sketch, Template

MOST_USERS = 8
_SHAPES = ("star", "chain", "ring", "complete", "one tie", "random", "random")
# A size that gives nothing new in this many draws gives way to the next.
_ATTEMPTS = 10


def growing_sizes(count: int) -> list[int]:
    """From 1 user to MOST_USERS. Most games have 2 to 4, since most faults show there."""
    shares = (np.arange(count) + 0.5) / count
    return (1 + np.searchsorted([0.02, 0.25, 0.5, 0.7, 0.82, 0.9, 0.96], shares)).tolist()


def games(
    template: Template, sizes: Iterable[int], random: np.random.Generator, may_grow: bool = True
) -> Iterator[tuple[Sketch, Problem]]:
    """A game for each size, and never the same one twice."""
    seen: set[bytes] = set()
    most = max(MOST_USERS, len(template.members))
    for wanted in sizes:
        for size in np.repeat(np.arange(wanted, (most if may_grow else wanted) + 1), _ATTEMPTS).tolist():
            sketch = _drawn(template, size, random)
            if sketch.key not in seen and (problem := template.problem(sketch)) is not None:
                seen.add(sketch.key)
                yield sketch, problem
                break


def _drawn(template: Template, size: int, random: np.random.Generator) -> Sketch:
    roles = _roles(template, size, random)
    values = {name: _values(template, name, size, random) for name in template.ranges}
    sketch = Sketch(_ties(template, size, random), roles, values)
    if template.radius < (radius := template.radius_of(sketch)) < np.inf:
        return replace(sketch, ties=sketch.ties * (template.radius / radius))
    return sketch


def _roles(template: Template, size: int, random: np.random.Generator) -> Array:
    if not template.has_roles:
        return np.zeros(size, int)
    roles: list[int] = []
    for members in template.members:
        roles += [] if np.isin(roles, members).any() else [random.choice(members)]
    return random.permutation([*roles, *random.integers(template.size, size=size)][:size])


def _values(template: Template, name: str, size: int, random: np.random.Generator) -> Array:
    """At the ends of the range, anywhere in it, as the template has them, or the same for all."""
    span = template.ranges[name]
    ends = random.choice([span.low, span.high, *[np.inf] * span.may_be_infinite], size)
    anywhere, own = random.uniform(span.low, span.high, size), random.choice(template.values[name], size)
    mixed = np.where(random.random(size) < 0.5, ends, anywhere)
    return [ends, anywhere, own, mixed, np.full(size, mixed[0])][random.integers(5)]


def _ties(template: Template, size: int, random: np.random.Generator) -> Array:
    if not template.signs.size:
        return np.zeros((size, size))

    def weighted(pattern: Array) -> Array:
        kinds: list[Array | float] = [1.0, random.uniform(0.05, 1), random.uniform(0.05, 1, pattern.shape)]
        return pattern * template.strongest * kinds[random.integers(3)] * random.choice(template.signs, pattern.shape)

    pattern = _shape(size, random)
    ties = weighted(pattern)
    if template.is_symmetric:
        return ties + ties.T
    # A template without a cycle has the spectral radius 0, and so must its games.
    returned = random.choice([0.0, 0.5, 1.0]) if template.radius else 0.0
    flipped = random.random(ties.shape) < (random.choice([0.0, 0.5]) if template.radius else 0.0)
    back = weighted(pattern * (random.random(ties.shape) < returned))
    ties = np.where(flipped, back, ties) + np.where(flipped, ties, back).T
    return ties.T.copy() if random.random() < 0.5 else ties


def _shape(size: int, random: np.random.Generator) -> Array:
    """The pairs that have a tie, above the diagonal."""
    first, second = np.indices((size, size))
    pairs = {
        "star": first == 0,
        "chain": second == first + 1,
        "ring": (second == first + 1) | (second - first == size - 1),
        "complete": first < second,
        "one tie": (first == 0) & (second == 1),
        "random": random.random((size, size)) < random.uniform(0.3, 0.8),
    }[random.choice(_SHAPES)]
    return np.triu(pairs, 1).astype(float)

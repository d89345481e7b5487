"""How long a user waits, by the size and the kind of the problem."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from instance import Instance
from measure import fastest
from peers import stackopt

_SIZES = (1000, 10_000, 100_000, 1_000_000)
_KINDS = {
    "no limits": "plain",
    "a budget": "budget",
    "a floor on rewards": "floor",
    "a floor and a budget": "floor-budget",
    "one reward for all": "uniform",
}


def table(saved: Callable[[int], Path]) -> Iterator[str]:
    instances = [Instance.load(saved(size)) for size in _SIZES]
    yield "| problem | " + " | ".join(f"{size:,} users" for size in _SIZES) + " |"
    yield "|---" * (1 + len(_SIZES)) + "|"
    for kind, variant in _KINDS.items():
        times = (fastest(partial(stackopt, given, variant), seconds=1.5, least=2)[0][0] for given in instances)
        yield f"| {kind} | " + " | ".join(f"{seconds:.2g} s" for seconds in times) + " |"

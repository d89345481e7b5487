"""Menus, levels, traits, many groups, fixed costs and few paid users: the gap that is proved in a given time."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from instance import Instance
from measure import fastest
from peers import stackopt
from ratios import Ratio

import stackopt as so

# The share of the allowed time that is given as the time limit.
_SHARE = 0.8


def measure(saved: Callable[[int], Path]) -> Iterator[Ratio]:
    social = Instance.load(saved(10**5))
    ((unit, _),) = fastest(partial(stackopt, social, "plain"), seconds=1, least=3)
    for name, (problem, gap, plain_solves) in _problems(social).items():
        ((seconds, found),) = fastest(partial(problem.solve, time_limit=_SHARE * plain_solves * unit), seconds=0)
        title = f"{social.size:,} users, {name}"
        yield Ratio(f"{title}: gap in percent", 100 * found.gap, "<=", gap, f"revenue {found.revenue:,.0f}")
        yield Ratio(f"{title}: plain solves", seconds / unit, "<=", plain_solves, f"{seconds:.1f} s")


def _problems(given: Instance) -> dict[str, tuple[so.Problem, float, int]]:
    """Each with its targets: a gap in percent, and a time in plain solves."""
    free, floored = given.problem("plain"), given.problem("floor")
    traits = {"constant": 1, "strength": given.G.sum(axis=0), "keenness": given.a}
    return {
        "a menu of three": (free.replace(menu=[0, 1, 2]), 0.64, 150),
        "three traits": (free.replace(scheme="traits", traits=traits), 0.2, 150),
        "three levels": (floored.replace(levels=3), 4.4, 150),
        "25,000 groups": (floored.replace(scheme="groups", groups=np.arange(given.size) % 25_000), 19, 150),
        "a fixed cost": (floored.replace(leader=floored.leader.replace(fixed_cost=0.7)), 3.8, 600),
        "1,000 paid users": (floored.replace(max_rewarded=1000), 6.7, 600),
    }

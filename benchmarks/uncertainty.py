"""Private values and scenarios: the gap, the time in plain solves, and the memory."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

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
    plain = social.problem("plain")
    for name, problem, gap, plain_solves in (
        ("private values", plain.replace(game=plain.game.replace(a_sd=2)), 1e-4, 50),
        ("10 scenarios with a floor", _with_scenarios(social, 10), 3.0, 600),
    ):
        ((seconds, found),) = fastest(partial(problem.solve, time_limit=_SHARE * plain_solves * unit), seconds=1)
        title = f"{social.size:,} users, {name}"
        yield Ratio(f"{title}: gap in percent", 100 * found.gap, "<=", gap, f"revenue {found.revenue:,.0f}")
        yield Ratio(f"{title}: plain solves", seconds / unit, "<=", plain_solves, f"{seconds:.1f} s")
    smaller = Instance.load(saved(10**4))
    few, many = (_peak_in_matrices(_with_scenarios(smaller, count)) for count in (5, 20))
    detail = f"{few:.1f} and {many:.1f} times the scenarios' matrices"
    yield Ratio("memory for each matrix, with 20 scenarios over that with 5", many / few, "<=", 1.1, detail)


def _with_scenarios(given: Instance, count: int) -> so.Problem:
    problem = given.problem("floor")
    return problem.replace(game=so.Scenarios.draw(problem.game, count, 0.8, {"a": 0.5}, {"a": 0.5}))


def _peak_in_matrices(problem: so.Problem) -> float:
    assert isinstance(problem.game, so.Scenarios)
    matrices = (game._users.ties.matrix for game in problem.game.games)
    size = sum(matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes for matrix in matrices)
    tracemalloc.start()
    problem.solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / size

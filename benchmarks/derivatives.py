"""Marginal values, a comparative static and key players, in plain solves."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from instance import Instance
from measure import fastest
from peers import stackopt
from ratios import Ratio

import stackopt as so


def measure(saved: Callable[[int], Path]) -> Iterator[Ratio]:
    social = Instance.load(saved(10**5))
    problem = social.problem("floor-budget")
    best = problem.solve()
    works: dict[str, tuple[Callable[[], Any], int]] = {
        "all marginal values and the 10 best absent ties": (lambda: so.marginal_values(problem, best).best_ties(10), 5),
        "one comparative static": (partial(so.comparative_statics, problem, "ties", solution=best), 5),
        "the 10 key players of the game": (partial(_proved_key_players, problem.game), 60),
    }
    for name, (work, target) in works.items():
        (ours, _), (unit, _) = fastest(work, partial(stackopt, social, "plain"), seconds=2, least=3)
        yield Ratio(f"{social.size:,} users, {name}: plain solves", ours / unit, "<=", target, f"{ours:.2f} s")


def _proved_key_players(game: Any) -> None:
    if not so.key_players(game, progress=False).proved.all():
        raise RuntimeError("The key players are not proved.")

"""Two leaders who compete for a large network, in plain solves."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from instance import Instance
from measure import fastest
from peers import stackopt
from ratios import Ratio

import stackopt as so


def measure(saved: Callable[[int], Path]) -> Iterator[Ratio]:
    social = Instance.load(saved(10**5))
    first = social.problem("plain")
    first = first.replace(game=first.game.replace(G=0.6 * social.G, nonnegative=False))
    second = so.Problem(first.game.replace(a=social.a - 1), first.leader.replace(s=10))
    work = partial(so.compete, {"A": first, "B": second}, 0.4, progress=False)
    (ours, market), (unit, _) = fastest(work, partial(stackopt, social, "plain"), seconds=4, least=3)
    if market.status != "equilibrium":
        raise RuntimeError(f"The market is {market.status}.")
    detail = f"{ours:.1f} s, {market.rounds} rounds"
    yield Ratio(f"{social.size:,} users, two leaders without corners: plain solves", ours / unit, "<=", 200, detail)

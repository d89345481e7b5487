"""A planner with a squared budget and nobody at a corner, against a plain solve and against the theorem."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from instance import Instance
from measure import fastest
from peers import stackopt
from ratios import Ratio
from scipy import optimize

import stackopt as so


def measure(saved: Callable[[int], Path]) -> Iterator[Ratio]:
    large = Instance.load(saved(10**6))
    (ours, _), (plain, _) = fastest(partial(_welfare, large), partial(stackopt, large, "plain"), least=3)
    yield Ratio(f"{large.size:,} users, squared budget: plain solves", ours / plain, "<=", 20, f"{ours:.2f} s")
    small = Instance.load(saved(4000))
    (ours, welfare), (dense, expected) = fastest(partial(_welfare, small), partial(_by_theorem, small), least=3)
    if abs(welfare / expected - 1) > 1e-8:
        raise RuntimeError(f"stackopt gives {welfare}, and the theorem {expected}")
    detail = f"{1e3 * ours:.0f} ms against {dense:.1f} s"
    yield Ratio(f"{small.size:,} users, squared budget: faster than eigenvectors", dense / ours, ">=", 100, detail)


def _welfare(given: Instance) -> float:
    """The theorem needs one b for all users."""
    game = so.NetworkGame(given.G, a=abs(given.a), b=1)
    planner = so.Leader(payment_weight=0, welfare_weight=1)
    solution = so.Problem(game, planner, budget=given.size, budget_on="squared_rewards").solve()
    if solution.status != "optimal":
        raise RuntimeError(f"stackopt ended with the status {solution.status}")
    return solution.welfare


def _by_theorem(given: Instance) -> float:
    values, vectors = np.linalg.eigh(given.G.toarray())
    weights, status_quo = 1 / (2 - values) ** 2, abs(given.a) @ vectors

    def overspent(price: float) -> float:
        return ((weights / (price - weights) * status_quo) ** 2).sum() - given.size

    price = optimize.brentq(overspent, weights.max() * (1 + 1e-9), 1e6)
    return weights @ (price / (price - weights) * status_quo) ** 2

"""The data behind each figure.

The column `model` is "optimum" for the true optimum, and "formula" for the paper's interior analysis, which lets
participation be negative. `real_revenue` and `real_total_utility` are what the rewards bring when it cannot be.
A column such as `revenue_by_mu` is the slope of the optimum's figure in that quantity, and is empty where there is
none.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stackopt.core.solution import Solution
from stackopt.errors import IllPosedError, NotApplicableError, SolverError
from stackopt.games.bayesian import BayesianGame
from stackopt.problem import Problem
from stackopt.progress import shown
from stackopt.studies import parameters
from stackopt.studies.derivatives.statics import comparative_statics
from stackopt.studies.paper import setups

SCHEMES = ("discriminatory", "uniform")
_PARAMETERS = {"mean": "mean_degree", "variance": "degree_variance"}
_STEP = 1e-6


def plan(draws: int, seed: int, progress: bool | None) -> dict[str, Callable[[], pd.DataFrame]]:
    random = partial(_random_networks, draws=draws, seed=seed, progress=progress)
    return {
        "users": partial(random, "users", range(10, 81, 10)),
        "tie_strength": partial(random, "mean_tie", [0.0, 0.025, 0.05, 0.075, 0.1, 0.125, 0.15]),
        "chain": _chain,
        "reward_by_degree": _reward_by_degree,
        "mean_degree": partial(_bayesian, mean=range(10, 31, 4), mu=(8, 10, 12)),
        "degree_variance": partial(_bayesian, variance=range(0, 41, 5), c=(10, 15, 20)),
    }


def _solutions(problem: Problem, with_formula: bool) -> Iterator[tuple[dict[str, Any], Solution]]:
    for scheme in SCHEMES:
        real = problem.replace(scheme=scheme)
        best = real.solve()
        if best.status != "optimal":
            raise SolverError(f"A {scheme} optimum of the paper's experiments was not proved: {best.reason}.")
        yield {"scheme": scheme, "model": "optimum"}, best
        if with_formula:
            interior = real.replace(game=real.game.replace(nonnegative=False))
            yield {"scheme": scheme, "model": "formula"}, interior.solve("closed_form")


def _random_networks(key: str, levels: Sequence[Any], draws: int, seed: int, progress: bool | None) -> pd.DataFrame:
    rows = []
    with shown("networks", progress, len(levels) * draws) as meter:
        for level, draw in itertools.product(levels, range(draws)):
            meter.advance()
            problem = setups.random_network([seed, draw], **{key: level})
            try:
                solved = list(_solutions(problem, with_formula=True))
            except IllPosedError:
                rows.append({key: level, "draw": draw, "model": "ill posed"})
                continue
            for names, solution in solved:
                real = problem.evaluate(solution.rewards)
                figures = {
                    "total_utility": solution.utilities.sum(),
                    "revenue": solution.revenue,
                    "total_reward": solution.rewards.sum(),
                    "real_revenue": real.revenue,
                    "users_at_or_under_zero": (solution.participation <= 0).sum(),
                    "real_total_utility": real.welfare,
                }
                if key == "mean_tie" and names["model"] == "optimum":
                    # Congestion takes the same off every tie, and a higher mean adds the same to each.
                    figures |= _slopes(problem.replace(scheme=names["scheme"]), solution, key, "congestion", -1.0)
                rows.append({key: level, "draw": draw, **names, **figures})
    return pd.DataFrame(rows)


def _slopes(problem: Problem, solution: Solution, key: str, parameter: str, sign: float = 1.0) -> dict[str, float]:
    """Those of the figures that the claims are about. Among types, totals are for the whole population."""
    try:
        change = comparative_statics(problem, parameter, solution=solution)
    except NotApplicableError:
        return {}
    is_of_types = isinstance(problem.game, BayesianGame)
    size = setups.POPULATION if is_of_types else 1
    slopes = {"total_utility": size * change.welfare, "revenue": size * change.revenue}
    if is_of_types:
        # The masses move too, and their own slopes need no solve.
        chosen = parameters.parameter(problem, parameter)
        masses = (chosen.set_to(problem, chosen.value + _STEP).game.masses - problem.game.masses) / _STEP
        slopes["mean_reward"] = float(problem.game.masses @ change.rewards + masses @ solution.rewards)
    return {f"{name}_by_{key}": sign * slope for name, slope in slopes.items()}


def _chain() -> pd.DataFrame:
    parts = (
        solution.to_frame().assign(user=np.arange(1, len(solution.labels) + 1), **names)
        for names, solution in _solutions(setups.chain(), with_formula=False)
    )
    return pd.concat(parts, ignore_index=True)[["scheme", "model", "user", "reward", "participation"]]


def _reward_by_degree() -> pd.DataFrame:
    problem = setups.bayesian()
    solution = problem.solve()
    table = pd.DataFrame(list(solution.labels), columns=["out_degree", "in_degree"])
    return table.assign(mass=problem.game.masses, reward=solution.rewards, model="optimum")


def _bayesian(**axes: Sequence[Any]) -> pd.DataFrame:
    rows = []
    for levels in itertools.product(*axes.values()):
        point = dict(zip(axes, levels, strict=True))
        problem = setups.bayesian(**point)
        for names, solution in _solutions(problem, with_formula=False):
            figures = {
                "mean_reward": problem.game.masses @ solution.rewards,
                "total_utility": setups.POPULATION * problem.game.masses @ solution.utilities,
                "revenue": setups.POPULATION * solution.revenue,
            }
            for key in point:
                figures |= _slopes(problem.replace(scheme=names["scheme"]), solution, key, _PARAMETERS.get(key, key))
            rows.append({**point, **names, **figures})
    return pd.DataFrame(rows)

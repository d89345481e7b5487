"""Simple reward rules at the same budget, which show what optimizing is worth."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from stackopt.core.form import Form
from stackopt.core.solution import Solution, describe
from stackopt.core.terms import is_zero
from stackopt.core.verify import verify
from stackopt.errors import InputError, unknown
from stackopt.games import centrality
from stackopt.games.scenarios import as_one_game
from stackopt.numerics.arrays import Array, largest
from stackopt.problem import Problem
from stackopt.progress import showing
from stackopt.studies.frontier import PLANNER_FIGURES, checked_budgets, solutions, spent

_FIGURES = ["revenue", "payment", "total_participation"]
_LATER_FIGURES = [*PLANNER_FIGURES, "upper_bound"]
_SCHEMES = ("menu", "levels", "traits", "groups", "max_rewarded", "fixed_cost")
_GRID = 25


@showing("baselines")
def baselines(
    problem: Problem,
    budgets: Iterable[float] | None = None,
    *,
    schemes: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
) -> pd.DataFrame:
    """What "no rewards", the best "uniform" reward, and rewards in proportion to "degree" or "katz" centrality earn.

    Each is evaluated on the true equilibrium, within all of the problem's limits, at each budget
    (default: its own). The status is "feasible", or "infeasible" if the rule was not found to meet them.

    `schemes` adds a row for each simpler scheme, and one with "free" rewards to set them against. It maps any of
    "menu", "levels", "traits", "groups", "max_rewarded" and "fixed_cost" to that argument's value, as in
    {"menu": [0, 1, 2], "levels": 3}. A problem's own menu, levels, traits and fixed cost get such rows too. Each
    row has that one restriction, and its `upper_bound` says how much more it could earn.
    `time_limit` is for each solve.
    """
    form = problem._form
    form.users.require_well_posed()
    chosen = [np.inf if form.any_budget is None else form.any_budget] if budgets is None else checked_budgets(budgets)
    simpler, unlimited = _simpler(problem, schemes), form.with_budget(None)
    unpaid = _sample(unlimited, np.zeros(form.users.size))
    found = {"no rewards": [unpaid if unpaid.meets(budget) else None for budget in chosen]}
    found["uniform"] = _solved(problem.replace(scheme="uniform", groups=None, traits=None), chosen, time_limit)
    if not form.scheme.is_uniform:
        for name, measure in (("degree", centrality.degree), ("katz", centrality.katz_bonacich)):
            rule = _Proportional(unlimited, np.maximum(measure(as_one_game(problem.game)._users), 0))
            found[name] = [rule.best(budget) for budget in chosen]
    found |= {name: _solved(one, chosen, time_limit) for name, one in simpler.items()}
    rows = (_row(name, *pair) for name, samples in found.items() for pair in zip(chosen, samples, strict=True))
    table = pd.DataFrame(rows, columns=["baseline", "budget", *_FIGURES, "status", *_LATER_FIGURES])
    return table.astype(dict.fromkeys([*_FIGURES, *_LATER_FIGURES], float))


@dataclass(frozen=True)
class _Sample:
    revenue: float
    payment: float
    total_participation: float
    objective: float
    welfare: float
    upper_bound: float | None = None
    spent: float = -np.inf  # of the budget; a solved answer is known to be within it
    feasible: bool = True  # within every limit but the budget

    def meets(self, budget: float) -> bool:
        return self.feasible and self.spent <= budget + 1e-10 * abs(budget)


def _sample(form: Form, rewards: Array) -> _Sample:
    outcome = verify(form, rewards)
    found = describe(form, outcome, status="feasible", method="evaluate")
    figures = {name: getattr(found, name) for name in (*_FIGURES, *_LATER_FIGURES)}
    return _Sample(**figures, spent=spent(form, found), feasible=outcome.violation <= 1e-10)


def _row(name: str, budget: float, sample: _Sample | None) -> dict[str, Any]:
    figures = {} if sample is None else {figure: getattr(sample, figure) for figure in (*_FIGURES, *_LATER_FIGURES)}
    return {"baseline": name, "budget": budget, **figures, "status": "feasible" if sample else "infeasible"}


def _solved(problem: Problem, budgets: list[float], time_limit: float | None) -> list[_Sample | None]:
    found = solutions(problem, np.minimum(budgets, 1e100).tolist(), time_limit)
    names = (*_FIGURES, *_LATER_FIGURES)
    return [_Sample(*(getattr(one, name) for name in names)) if isinstance(one, Solution) else None for one in found]


def _simpler(problem: Problem, schemes: Mapping[str, Any] | None) -> dict[str, Problem]:
    """The problem with free rewards, and with each scheme alone. It is empty if there is no scheme to show."""
    if not isinstance(schemes, Mapping | None):
        raise InputError('schemes must map names to values, as in {"menu": [0, 1, 2], "levels": 3}.')
    for name in (schemes or {}).keys() - set(_SCHEMES):
        raise unknown("scheme of a baseline", name, _SCHEMES)
    own = {name: getattr(problem, name) for name in _SCHEMES[:-1]}
    own["fixed_cost"] = None if is_zero(problem._form.fixed_cost) else problem.leader.fixed_cost
    if not schemes and all(own[name] is None for name in ("menu", "levels", "traits", "fixed_cost")):
        return {}
    plain = problem.leader.replace(fixed_cost=0)
    found = {"free": (free := problem.replace(leader=plain, scheme="discriminatory", **dict.fromkeys(_SCHEMES[:-1])))}
    for name, value in (own | dict(schemes or {})).items():
        if value is not None:
            changes = {"leader": plain.replace(fixed_cost=value)} if name == "fixed_cost" else {name: value}
            found[name] = free.replace(**changes, scheme=name if name in ("traits", "groups") else free.scheme)
    return found


class _Proportional:
    """Rewards factor * scores, moved into the scheme and the bounds. One scan of the factor serves every budget."""

    def __init__(self, form: Form, scores: Array) -> None:
        if form.max_rewarded is not None:
            order = np.argsort(-scores, kind="stable")
            scores[order[np.cumsum(form.users.mass[order]) > form.max_rewarded]] = 0
        self._form, self._scores = form, scores
        self._samples: dict[float, _Sample] = {}
        self._at(0.0)
        if scores.any():
            self._scan(form.users.inner(form.units.reward, scores) / form.users.inner(scores, scores))

    def best(self, budget: float) -> _Sample | None:
        for low, high in self._neighbours():
            inside, outside = sorted((self._samples[low], self._samples[high]), key=lambda sample: sample.spent)
            if inside.spent < budget < outside.spent and outside.objective > inside.objective:
                optimize.brentq(lambda f: self._at(f).spent - budget, low, high, xtol=1e-13 * (high - low), rtol=1e-12)
        allowed = (sample for sample in self._samples.values() if sample.meets(budget))
        return max(allowed, key=lambda sample: sample.objective, default=None)

    def _at(self, factor: float) -> _Sample:
        if factor not in self._samples:
            self._samples[factor] = _sample(self._form, self._form.allowed(factor * self._scores))
        return self._samples[factor]

    def _neighbours(self) -> list[tuple[float, float]]:
        return list(pairwise(sorted(self._samples)))

    def _scan(self, typical: float) -> None:
        ends = []
        for side in (-1, 1):
            factor = side * max(typical, largest(self._form.users.alpha) / largest(self._scores))
            for _ in range(12):
                near, far = self._at(factor), self._at(2 * factor)
                factor *= 2
                if far.objective <= near.objective and (far.feasible or near.feasible or far == near):
                    break
            ends.append(factor)
        for factor in np.linspace(ends[0], ends[1], _GRID).tolist():
            self._at(factor)
        for low, high in self._neighbours():
            for _ in range(30 if self._at(low).feasible != self._at(high).feasible else 0):
                middle = (low + high) / 2
                low, high = (middle, high) if self._at(middle).feasible == self._at(low).feasible else (low, middle)
        factors = sorted(self._samples)
        peak = int(np.argmax([self._samples[factor].objective for factor in factors]))
        low, high = factors[max(peak - 1, 0)], factors[min(peak + 1, len(factors) - 1)]
        optimize.minimize_scalar(
            lambda f: -self._at(f).objective, bounds=(low, high), options={"xatol": 1e-5 * typical}
        )

"""What a search found, and how it is printed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stackopt.core.solution import Solution
from stackopt.games import values
from stackopt.games.network_game import NetworkGame
from stackopt.problem import OF_LEADER, Problem
from stackopt.text import aligned, printable

# With fewer games left by `assume` than this share, a search says little.
_FEW = 0.1


@dataclass(frozen=True, repr=False)
class Search:
    """The result of `stackopt.refute`. docs/studies.md describes each field."""

    tried: int
    skipped: int
    unproved: int
    without_optimum: int
    counterexample: Problem | None = None
    optimum: Solution | None = None
    earned: Solution | None = None
    shortfall: float | None = None

    @property
    def caution(self) -> str:
        """Why finding nothing says even less than usual, if it does."""
        drawn, settled = self.tried + self.skipped, self.tried - self.unproved - self.without_optimum
        if self.counterexample is None and self.tried <= _FEW * drawn and self.skipped:
            return f"assume rejected {self.skipped:,} of {drawn:,} games. Choose a template that meets it more often."
        if self.counterexample is None and settled <= _FEW * self.tried:
            return f"Only {_games(settled)} had a proved optimum. Choose a template whose limits suit a few users."
        return ""

    def __str__(self) -> str:
        counts = {
            "assume rejected {} more": self.skipped,
            "{} had no optimum, being infeasible or unbounded": self.without_optimum,
            "{} stayed unproved": self.unproved,
        }
        aside = "; ".join(text.format(f"{count:,}") for text, count in counts.items() if count)
        aside = f" ({aside})" * bool(aside)
        if self.counterexample is None or self.optimum is None:
            return f"Not refuted in {_games(self.tried)}{aside}. That is no proof. {self.caution}".strip()
        answers = {"best": self.optimum} if self.earned is None else {"formula": self.earned, "best": self.optimum}
        lines = [f"Refuted after {_games(self.tried)}{aside}.", self._finding(self.optimum), ""]
        return "\n".join([*lines, describe_game(self.counterexample), "", _side_by_side(answers)])

    __repr__ = __str__

    def _finding(self, best: Solution) -> str:
        if self.earned is None:
            return "The claim is false at the proved optimum of this game."
        if self.earned.violations:
            return printable(f"The formula's rewards break a limit: {'; '.join(self.earned.violations)}.")
        rival = "the optimum" if best.status == "optimal" else "other verified rewards"
        loss = best.objective - self.earned.objective
        # A share means little once the loss exceeds what there is to earn.
        amount = f"{100 * loss / abs(best.objective):.3g}%" if 0 < loss <= abs(best.objective) else f"{loss:.3g}"
        return f"The formula's rewards earn {amount} less than {rival} in this game."


def describe_game(problem: Problem) -> str:
    """Everything that is needed to work the game by hand."""
    game, leader, form = problem.game, problem.leader, problem._form
    columns: dict[str, Any] = {"user": game.labels, "a": game.a, "b": game.b, "c": game.c}
    columns |= {"q": game.q} if game.q.any() else {}
    limits = {"x_max": game.x_max, "r_min": form.r_min, "r_max": form.r_max}
    columns |= {name: limit for name, limit in limits.items() if np.isfinite(limit).any()}
    aims = {
        name: value
        for name, value in leader._arguments.items()
        if name not in ("welfare_weight", "fixed_cost") or np.any(value)
    }
    rules_in_full = (*aims.pop("benefits"), *problem.constraints)
    columns |= {
        name: values.per_user(aims.pop(name), game.labels, name) for name in OF_LEADER if np.ndim(aims.get(name, 0))
    }
    columns |= {} if problem.groups is None else {"group": problem.groups}
    columns |= {f"trait {name}": column for name, column in (problem.traits or {}).items()}
    if isinstance(game, NetworkGame):
        columns["listens to"] = [
            ", ".join(f"user {other} by {_exact(row[other])}" for other in np.flatnonzero(row)) or "nobody"
            for row in game.G.toarray()
        ]
    else:
        columns["mass"] = [f"{mass:.6g}" for mass in game.masses]
    rules = {name: getattr(problem, name) for name in ("budget", "min_total", "max_rewarded", "menu", "levels")}
    rules["budget_on"] = None if problem.budget_on == "payment" else problem.budget_on
    rules["scheme"] = None if problem.scheme == "discriminatory" else problem.scheme
    rules["nonnegative"] = None if game.nonnegative else False
    rules |= {"congestion": getattr(game, "congestion", 0) or None, "gamma": getattr(game, "gamma", None)}
    settings = ", ".join(f"{name} = {_exact(value)}" for name, value in (aims | rules).items() if value is not None)
    table = aligned([list(columns), *([*map(_exact, row)] for row in zip(*columns.values(), strict=True))])
    return "\n".join([table, settings, *(printable(repr(rule)) for rule in rules_in_full)])


def _side_by_side(answers: dict[str, Solution]) -> str:
    solutions = list(answers.values())
    rows = [["", *answers]]
    for title, field in (("reward", "rewards"), ("participation", "participation")):
        figures = np.array([getattr(solution, field) for solution in solutions])
        figures[abs(figures) < 1e-9 * abs(figures).max()] = 0
        rows += [
            [f"{title} of user {user}", *(f"{v:.6g}" for v in row)]
            for user, row in zip(solutions[0].labels, figures.T, strict=True)
        ]
    aim = "revenue" if all(solution.objective == solution.revenue for solution in solutions) else "objective"
    return aligned([*rows, [aim, *(f"{solution.objective:.7g}" for solution in solutions)]])


def _exact(value: Any) -> str:
    return repr(float(value) + 0.0).removesuffix(".0") if isinstance(value, float) else str(value)


def _games(count: int) -> str:
    return f"{count:,} game{'s' * (count != 1)}"

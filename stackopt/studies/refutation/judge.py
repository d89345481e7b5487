"""What one game says of a formula or a claim. Only what is certain counts against them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from stackopt.core.solution import Solution
from stackopt.errors import InfeasibleError, InputError, NotApplicableError, SolverError, UnboundedError
from stackopt.methods import Settings, run
from stackopt.numerics.arrays import largest
from stackopt.problem import Problem
from stackopt.studies.derivatives.differences import NoSlopeError
from stackopt.studies.refutation.report import describe_game

_SOLVED_TO = 1e-6
# On a larger game `auto` may branch for minutes, and a time limit would make the search depend on the machine.
_LARGEST_BRANCHED = 12
_USERS_FIGURES = ("rewards", "participation", "utilities")


@dataclass(frozen=True)
class Verdict:
    word: Literal["assumed away", "no optimum", "unproved", "holds", "fails"]
    optimum: Solution | None = None
    earned: Solution | None = None  # by the formula's rewards
    shortfall: float | None = None
    clarity: float = 1.0  # the share that a formula loses, but 0 if there is next to nothing to earn


@dataclass(frozen=True)
class Conjecture:
    formula: Callable[[Problem], Any] | None
    claim: Callable[[Problem, Solution], Any] | None
    assume: Callable[[Problem], Any] | None
    tol: float

    def verdict(self, problem: Problem) -> Verdict:
        if self.assume is not None and not _truth("assume", self.assume, problem):
            return Verdict("assumed away")
        try:
            method = "auto" if len(problem.game.labels) <= _LARGEST_BRANCHED else "native"
            # Unlike `problem.solve`, this spends no time on naming the limits that conflict.
            best = run(problem._form, method, Settings(min(self.tol, _SOLVED_TO)))
        except (InfeasibleError, UnboundedError):
            return Verdict("no optimum")
        except (NotApplicableError, SolverError):
            return Verdict("unproved")
        return self._of_claim(problem, best) if self.formula is None else self._of_formula(problem, best)

    def _of_formula(self, problem: Problem, best: Solution) -> Verdict:
        """Verified rewards that earn more refute a formula, whether or not they are proved to be the best."""
        rewards = _called("formula", self.formula, problem)
        try:
            earned = problem.evaluate(rewards, max(self.tol, _SOLVED_TO))
        except InputError as error:
            raise _blamed(f"formula returned no usable rewards: {error}", problem) from None
        scale = problem._form.gap_scale(best.objective)
        shortfall = (best.objective - earned.objective) / scale
        if earned.status == "violated":
            return Verdict("fails", best, earned, shortfall)
        if shortfall > self.tol + problem._form.gain_from_rounding(best.objective, best.constraint_residual) / scale:
            return Verdict("fails", best, earned, shortfall, 0.0 if abs(best.objective) < scale else shortfall)
        return Verdict("holds" if best.status == "optimal" else "unproved")

    def _of_claim(self, problem: Problem, best: Solution) -> Verdict:
        if best.status != "optimal":
            return Verdict("unproved")
        # A claim that fails only because rounding has split two equal numbers is not refuted.
        try:
            holds = any(_truth("claim", self.claim, problem, optimum) for optimum in (best, self._levelled(best)))
        except InputError as error:
            # A claim about a slope says nothing of a game that has none.
            if isinstance(error.__cause__, NoSlopeError):
                return Verdict("unproved")
            raise
        return Verdict("holds") if holds else Verdict("fails", best)

    def _levelled(self, best: Solution) -> Solution:
        """With the users' figures that agree within the tolerance made equal, and those that near 0 made 0."""
        levelled: dict[str, Any] = {}
        for name in _USERS_FIGURES:
            figures = np.append(getattr(best, name), 0.0)
            near = abs(figures[:, None] - figures) <= self.tol * largest(figures)
            levelled[name] = figures[::-1][near[:, ::-1].argmax(axis=1)][:-1]
        return replace(best, **levelled)


def _called(name: str, function: Any, problem: Problem, *others: Any) -> Any:
    try:
        return function(problem, *others)
    except Exception as error:
        raise _blamed(f"{name} raised {type(error).__name__}: {error}", problem) from error


def _truth(name: str, function: Any, problem: Problem, *others: Any) -> bool:
    answer = _called(name, function, problem, *others)
    if not isinstance(answer, bool | np.bool_):
        advice = " Reduce an array with .all() or .any()." if np.ndim(answer) else ""
        raise _blamed(f"{name} must return True or False, not {type(answer).__name__}.{advice}", problem)
    return bool(answer)


def _blamed(cause: str, problem: Problem) -> InputError:
    advice = "Mend the function, or leave such games out with `assume`. The game is this error's `problem`:"
    error = InputError(f"{cause.rstrip('.')}. {advice}\n\n{describe_game(problem)}")
    error.problem = problem  # type: ignore[attr-defined]
    return error

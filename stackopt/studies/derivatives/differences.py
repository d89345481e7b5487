"""Slopes at a kink, from solving again a little way off. Two step lengths must agree, or there is no slope."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from stackopt.core.solution import Solution
from stackopt.errors import (
    IllPosedError,
    InfeasibleError,
    InputError,
    NotApplicableError,
    SolverError,
    StackoptError,
    UnboundedError,
)
from stackopt.io.quiet import quietly
from stackopt.methods import Settings, run
from stackopt.numerics.arrays import Array
from stackopt.problem import Problem
from stackopt.studies.derivatives.optimum import not_stationary

# In units of the parameter. The later pairs are for a kink that has another close by, or a sharp bend.
_STEPS = ((1e-3, 2.5e-4), (6e-5, 1.5e-5), (4e-6, 1e-6))
# Slopes count as the same within this share of the larger, or of the second share of their unit.
_SAME, _FLOOR = 2e-2, 0.1
# Each solve aims at this gap. Past so many users it gets so many seconds.
_TOL, ALWAYS_QUICK, _SECONDS = 1e-8, 12, 60.0
# An answer that can be bettered by this share is not this problem's.
_BETTER = 1e-5

Figures = Callable[[Solution], Array]


class NoSlopeError(NotApplicableError):
    """The optimum has no derivative on the side that was asked for."""


class Differences:
    """`figures` lists what is differentiated, in its units."""

    def __init__(self, problem: Problem, solution: Solution, figures: Figures) -> None:
        self._solution, self._figures = solution, figures
        again = self._solved(problem)
        if again.objective > solution.objective + max(solution.gap or 0.0, _BETTER) * problem._form.gap_scale(
            again.objective
        ):
            raise not_stationary()
        self._here = figures(again)

    def slopes(self, move: Callable[[float], Problem], side: int, name: str, may_jump: Array | bool = False) -> Array:
        """For each unit of the parameter, on this side. A figure that `may_jump` and does has NaN.

        Raises NotApplicableError if any other has no slope.
        """
        cause = "the optimum jumps, or moves with an infinite slope"
        for long, short in _STEPS:
            try:
                with quietly():
                    moved = [move(side * step) for step in (long, short)]
                if any(one.game.labels != self._solution.labels for one in moved):
                    raise InputError("the types of users change")
                far, near = (
                    side * (self._figures(self._solved(one)) - self._here) / step
                    for one, step in zip(moved, (long, short), strict=True)
                )
            except InfeasibleError:
                cause = "no rewards then meet the limits"
            except (IllPosedError, InputError, SolverError, UnboundedError) as error:
                cause = f"the problem then has no answer ({str(error).rstrip('.')})"
            else:
                if ((is_same := _are_near(far, near)) | may_jump).all():
                    return np.where(is_same, (long * near - short * far) / (long - short), np.nan)
        raise NoSlopeError(f"There is no slope for a {'rise' if side > 0 else 'fall'} of {name}, since {cause}.")

    def agree_with(self, slopes: Array, move: Callable[[float], Problem]) -> bool:
        """Whether one short step to each side finds these slopes. A side without an answer says nothing."""
        for step in (_STEPS[1][0], -_STEPS[1][0]):
            with suppress(StackoptError):
                with quietly():
                    moved = move(step)
                if not are_same((self._figures(self._solved(moved)) - self._here) / step, slopes):
                    return False
        return True

    def _solved(self, problem: Problem) -> Solution:
        problem._form.users.require_well_posed()
        is_proved = self._solution.status == "optimal"
        settings = Settings(_TOL if is_proved else Settings.tol, start=self._solution.rewards)
        return run(
            problem._form,
            "auto" if is_proved else "native",
            settings.within(_SECONDS) if len(problem.game.labels) > ALWAYS_QUICK else settings,
        )


def are_same(first: Array, second: Array) -> bool:
    return bool(_are_near(first, second).all())


def _are_near(first: Array, second: Array) -> Array:
    return abs(first - second) <= _SAME * np.maximum(np.maximum(abs(first), abs(second)), _FLOOR)

"""What a method is given and what it returns. A method is a module with `solve(form, settings) -> Answer`."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from stackopt.core.form import Form
from stackopt.core.prices.duals import Duals
from stackopt.core.straight import multipliers_of
from stackopt.core.verify import Outcome
from stackopt.errors import InfeasibleError, InputError
from stackopt.games import values
from stackopt.numerics.arrays import Array
from stackopt.progress import note

# Scores a verified outcome under a researcher's own objective and constraints. None rejects it.
Judge: TypeAlias = Callable[[Outcome], float | None]

TIME_LIMIT = "stopped at the time limit"
ITERATION_LIMIT = "stopped at the iteration limit"
_SECONDS_BETWEEN_LINES = 0.3


@dataclass(frozen=True)
class Settings:
    tol: float = 1e-6
    deadline: float = math.inf
    verbose: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    # A study that solves one problem at many budgets gives this, and a method may start from what it left here.
    memory: dict[str, Any] | None = None
    # The share of `tol` that the concave solver aims for. Accurate rewards need a far smaller gap.
    aim: float = 1e-4
    # Rewards from which a search may begin. They need not meet the limits.
    start: Array | None = None

    @staticmethod
    def checked(
        tol: float,
        time_limit: float | None,
        verbose: bool,
        options: Mapping[str, Any] | None,
        start: Array | None = None,
    ) -> Settings:
        if not isinstance(options, Mapping | None):
            raise InputError(f"options must be a dict of solver options, not {type(options).__name__}.")
        if not values.positive(tol, "tol") < 1:
            raise InputError(f"tol is a relative gap, so it must be under 1, not {tol:g}.")
        seconds = math.inf if time_limit in (None, math.inf) else values.positive(time_limit, "time_limit")
        return Settings(
            float(tol), time.perf_counter() + seconds, values.flag(verbose, "verbose"), dict(options or {}), start=start
        )

    @property
    def remaining(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.0)

    @property
    def expired(self) -> bool:
        return time.perf_counter() >= self.deadline

    def within(self, seconds: float) -> Settings:
        return replace(self, deadline=min(self.deadline, time.perf_counter() + seconds))

    def share(self, part: float) -> Settings:
        """With this part of the time that remains."""
        return self if self.deadline == math.inf else self.within(part * self.remaining)

    def refuse_options(self, method: str) -> None:
        if self.options:
            raise InputError(
                f"The method {method!r} takes no options, but got {', '.join(map(str, self.options))}. "
                "Options go to one solver: choose the method qp, kkt or global."
            )

    def say(self, text: str) -> None:
        if self.verbose:
            print(text, file=sys.stderr, flush=True)


class Progress:
    """Shows the revenue, the bound and the gap as they move, a few times a second at most."""

    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._started, self._shown = form, settings, time.perf_counter(), -math.inf

    def show(self, revenue: float | None, bound: float, last: bool = False) -> None:
        seconds = time.perf_counter() - self._started
        if seconds < self._shown + _SECONDS_BETWEEN_LINES and not (last and self._settings.verbose):
            return
        self._shown = seconds
        gap = math.inf if revenue is None else max(bound - revenue, 0.0) / self._form.gap_scale(revenue)
        earned = "none yet" if revenue is None else f"{revenue:.10g}"
        note(f"revenue {earned}, gap {gap:.1e}")
        self._settings.say(f"{seconds:6.1f} s  revenue {earned}  bound {bound:.10g}  gap {gap:.1e}")


@dataclass(frozen=True)
class Answer:
    """A method's word, which the verifier has yet to check."""

    rewards: Array
    participation: Array | None = None  # only a starting point for the verifier
    upper_bound: float | None = None
    local: bool = False  # a local optimum, by the method's own test
    exact_corners: bool = False  # idle users are at 0, and not just near it
    duals: Duals | None = None
    note: str = ""  # why this may not be the optimum
    stopped: str = ""  # the limit or the trouble that cut the method short
    setup_time: float = 0.0
    ignored: str = ""  # limits that the method left out, in the hope that they hold anyway
    judge: Judge | None = None

    @property
    def bound(self) -> float:
        return math.inf if self.upper_bound is None else self.upper_bound

    def of(self, form: Form) -> Answer:
        """An answer to `form.straight`, with the multipliers of the form's own limits."""
        if self.duals is None or form.straight is form:
            return self
        given = self.duals.multipliers
        changed = {
            one.name: multipliers_of(one, given[one.name]) for one in form.limits if one.straight and one.name in given
        }
        return replace(self, duals=replace(self.duals, multipliers=given | changed))


@dataclass(frozen=True)
class Conflict:
    """What a proof of infeasibility knows: the limits that it used, of which some may be needless."""

    names: list[str]
    least_payment: float | None = None  # that of the convex relaxation

    def error(self) -> InfeasibleError:
        error = InfeasibleError(f"These limits conflict: {', '.join(self.names)}.")
        vars(error)["_conflict"] = self
        return error

    @staticmethod
    def behind(error: InfeasibleError) -> Conflict | None:
        return vars(error).get("_conflict")

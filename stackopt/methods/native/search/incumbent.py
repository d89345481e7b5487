"""The best verified point that a search has met, and its least bound."""

import math
from typing import Any

from stackopt.core.form import Form
from stackopt.core.verify import Outcome
from stackopt.errors import SolverError
from stackopt.methods.interface import Answer, Progress, Settings

# Searches meet their limits to this share of each one's size, which leaves the verifier a wide margin.
FEASIBILITY = 2e-9
# A point counts as within the limits up to this share, so that a search which just fell short still has one.
NEARLY_FEASIBLE = 2e-8
# Two climbs to one peak differ by less than this share of revenue. A tighter tolerance narrows it.
_SAME_PEAK = 1e-7


class Incumbent:
    def __init__(self, form: Form, settings: Settings, feasibility: float = NEARLY_FEASIBLE) -> None:
        self._form, self._settings, self._feasibility = form, settings, feasibility
        self._progress = Progress(form, settings)
        self.best: Outcome | None = None
        self.bound = math.inf
        self.is_peak = False  # a climb converged at the best point

    @property
    def objective(self) -> float:
        return -math.inf if self.best is None else self.best.objective

    @property
    def is_proved(self) -> bool:
        return self.best is not None and self._form.is_proved(self.best.objective, self.bound, self._settings.tol)

    def enough(self, share: float = 1.0) -> float:
        """A bound that is no higher proves the best point, to this share of the tolerance."""
        best = self.objective
        return best if self.best is None else best + share * self._settings.tol * self._form.gap_scale(best)

    def offer(self, outcome: Outcome) -> bool:
        """Whether it is the new best."""
        is_better = outcome.violation <= self._feasibility and outcome.objective > self.objective
        if is_better:
            self.is_peak &= not self.is_higher(outcome.objective, self.objective)
            self.best = outcome
            self.show()
        return is_better

    def offer_peak(self, outcome: Outcome) -> bool:
        """The end of a climb that converged replaces any other point near its peak, since it is the more accurate."""
        if self.is_peak:
            is_taken = outcome.objective > self.objective
        else:
            is_taken = not self.is_higher(self.objective, outcome.objective)
        if is_taken := is_taken and outcome.violation <= self._feasibility:
            self.best, self.is_peak = outcome, True
            self.show()
        return is_taken

    def is_higher(self, revenue: float, other: float) -> bool:
        """By more than two points on one peak differ."""
        return revenue - other > min(_SAME_PEAK, self._settings.tol / 2) * self._form.gap_scale(revenue)

    def tighten(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
        self.show()

    def required(self, settings: Settings) -> Outcome:
        """The best point, or the error of a search with these settings that found none."""
        if self.best is None:
            raise SolverError(f"native found no rewards within the limits{' in time' * settings.expired}.")
        return self.best

    def answer(self, **claims: Any) -> Answer:
        """The best point with the bound. `claims` are its other fields."""
        best = self.required(self._settings)
        self.show(last=True)
        claims = {"local": self.is_peak, "exact_corners": True, **claims}
        return Answer(best.rewards, best.full_x, self.bound, **claims)

    def show(self, last: bool = False) -> None:
        self._progress.show(None if self.best is None else self.best.objective, self.bound, last)

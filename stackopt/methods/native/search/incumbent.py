"""The best verified point that a search has met, and its least bound."""

import math

from stackopt.core.form import Form
from stackopt.core.verify import Outcome
from stackopt.errors import SolverError
from stackopt.methods.interface import Progress, Settings

# Searches meet their limits to this share of each one's size, which leaves the verifier a wide margin.
FEASIBILITY = 2e-9
# A point counts as within the limits up to this share, so that a search which just fell short still has one.
NEARLY_FEASIBLE = 2e-8


class Incumbent:
    def __init__(self, form: Form, settings: Settings, feasibility: float = NEARLY_FEASIBLE) -> None:
        self._form, self._settings, self._feasibility = form, settings, feasibility
        self._progress = Progress(form, settings)
        self.best: Outcome | None = None
        self.bound = math.inf

    @property
    def objective(self) -> float:
        return -math.inf if self.best is None else self.best.objective

    @property
    def is_proved(self) -> bool:
        return self.best is not None and self._form.is_proved(self.best.objective, self.bound, self._settings.tol)

    def offer(self, outcome: Outcome) -> bool:
        """Whether it is the new best."""
        is_better = outcome.violation <= self._feasibility and outcome.objective > self.objective
        if is_better:
            self.best = outcome
            self.show()
        return is_better

    def tighten(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
        self.show()

    def required(self, settings: Settings) -> Outcome:
        """The best point, or the error of a search with these settings that found none."""
        if self.best is None:
            raise SolverError(f"native found no rewards within the limits{' in time' * settings.expired}.")
        return self.best

    def show(self, last: bool = False) -> None:
        self._progress.show(None if self.best is None else self.best.objective, self.bound, last)

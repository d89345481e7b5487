"""A reward a user: the concave solver where that loses nothing, and otherwise the proof by intervals."""

import math
from contextlib import suppress
from dataclasses import replace

from stackopt.core.form import Form
from stackopt.core.verify import verify
from stackopt.errors import NotApplicableError, SolverError
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.native.bounded import solver as bounded
from stackopt.methods.native.discriminatory import Discriminatory
from stackopt.methods.shared import dearer
from stackopt.methods.shared.reach import with_implied_ceilings
from stackopt.methods.shared.relaxation import Relaxation

# The share of the tolerance to aim for. The gap is second order in x, so accurate rewards need a far smaller one.
PER_USER_GOAL = 1e-4


class PerUser:
    """Solves problems that differ only in their budgets, each from the answers before."""

    def __init__(self) -> None:
        self._concave: Discriminatory | None = None

    def solve(self, form: Form, goal: float, settings: Settings) -> Answer:
        if not Relaxation(form).needs_intervals:
            return self._relaxed(form, goal, settings)
        try:
            answer = bounded.solve(form, settings)
        except SolverError:
            if settings.expired:
                raise
            return self._relaxed(form, goal, settings)
        assert answer.participation is not None
        revenue = form.objective(answer.participation, answer.rewards)
        bound = math.inf if answer.upper_bound is None else answer.upper_bound
        if not form.is_proved(revenue, bound, settings.tol) and not answer.stopped:
            with suppress(NotApplicableError, SolverError):
                return _better(form, answer, revenue, bound, self._relaxed(form, goal, settings.share(0.8)))
        return answer

    def _relaxed(self, form: Form, goal: float, settings: Settings) -> Answer:
        """Without the limits that are not convex."""
        if dearer.is_needed(form):
            return dearer.solve(form, lambda dear: Discriminatory(dear).solve(form.budget, goal, settings), settings)
        self._concave = self._concave or Discriminatory(form)
        return self._concave.solve(form.budget, goal, settings)


def relaxed_bound(form: Form, settings: Settings) -> float:
    """The bound of a problem that allows more than the caller's, or infinity. If it is infeasible, so is theirs."""
    if settings.expired:
        return math.inf
    rough = Settings(max(settings.tol, 1e-7) if form.users.ties.solves_directly else 1e-3, settings.deadline)
    # Where revenue is not concave, the intervals can still start from the ceilings that a budget implies.
    for version in dict.fromkeys([form, with_implied_ceilings(form)]):
        with suppress(NotApplicableError, SolverError):
            bound = PerUser().solve(version, 0.1 * min(rough.tol, 1e-6), rough).upper_bound
            if bound is not None and bound < math.inf:
                return bound
    return math.inf


def _better(form: Form, answer: Answer, revenue: float, bound: float, relaxed: Answer) -> Answer:
    """The better rewards of the two, with the lesser bound."""
    outcome, note = verify(form, form.allowed(relaxed.rewards), relaxed.participation), answer.note
    if relaxed.upper_bound is not None and relaxed.upper_bound < bound:
        bound, note = relaxed.upper_bound, f"{note}, so the bound leaves out the limits that are not convex"
    if outcome.feasible and outcome.objective > revenue + 1e-9 * form.gap_scale(revenue):
        answer = relaxed
    return replace(answer, upper_bound=bound, note=note)

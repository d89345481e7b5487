"""A reward a user: the concave solver where that loses nothing, and otherwise the proof by intervals."""

from contextlib import suppress
from dataclasses import replace

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.verify import verify
from stackopt.errors import NotApplicableError, SolverError
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.native.bounded import solver as bounded
from stackopt.methods.native.concave import solver as concave

# The share of the remaining time for a second opinion, which leaves some for verifying it.
_SECOND_SHARE = 0.8
# Two answers that differ by this share of revenue earn the same.
_SAME = 1e-9


def solve(form: Form, settings: Settings) -> Answer:
    if not Relaxation(form).needs_intervals:
        return concave.solve(form, settings)
    try:
        answer = bounded.solve(form, settings)
    except SolverError:
        if settings.expired:
            raise
        return concave.solve(form, settings)
    assert answer.participation is not None
    revenue = form.objective(answer.participation, answer.rewards)
    if not form.is_proved(revenue, answer.bound, settings.tol) and not answer.stopped:
        with suppress(NotApplicableError, SolverError):
            return _better(form, answer, revenue, concave.solve(form, settings.share(_SECOND_SHARE)))
    return answer


def _better(form: Form, answer: Answer, revenue: float, relaxed: Answer) -> Answer:
    """The better rewards of the two, with the lesser bound."""
    outcome, note = verify(form, form.allowed(relaxed.rewards), relaxed.participation), answer.note
    note += ", so the bound leaves out the limits that are not convex" * (relaxed.bound < answer.bound)
    is_better = outcome.feasible and outcome.objective > revenue + _SAME * form.gap_scale(revenue)
    return replace(relaxed if is_better else answer, upper_bound=min(answer.bound, relaxed.bound), note=note)

"""A reward a user: the concave solver where that loses nothing, and otherwise the proof by intervals."""

import math
from contextlib import suppress
from dataclasses import replace

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.verify import verify
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.native.bounded import solver as bounded
from stackopt.methods.native.concave import solver as concave
from stackopt.methods.shared.implied_bounds import with_implied_ceilings

# The share of the remaining time for a second opinion, which leaves some for verifying it.
_SECOND_SHARE = 0.8
# The tolerances of a relaxed problem: the tightest where solves are direct, and the usual where they are not.
_DIRECT_TOL, _ROUGH_TOL = 1e-7, 1e-3
# Only its bound is wanted, so it aims at this gap or this share of the tolerance, and not at accurate rewards.
_RELAXED_GAP, _RELAXED_SHARE = 1e-7, 0.1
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
    bound = math.inf if answer.upper_bound is None else answer.upper_bound
    if not form.is_proved(revenue, bound, settings.tol) and not answer.stopped:
        with suppress(NotApplicableError, SolverError):
            return _better(form, answer, revenue, bound, concave.solve(form, settings.share(_SECOND_SHARE)))
    return answer


def relaxed_bound(form: Form, settings: Settings) -> float:
    """The bound of a problem that allows more than the caller's, or infinity. If it is infeasible, so is theirs."""
    if settings.expired:
        return math.inf
    tol = max(settings.tol, _DIRECT_TOL) if form.users.ties.solves_directly else _ROUGH_TOL
    rough = Settings(tol, settings.deadline, aim=min(_RELAXED_GAP / tol, _RELAXED_SHARE))
    # Where revenue is not concave, the intervals can still start from the ceilings that a budget implies.
    for version in dict.fromkeys([form, with_implied_ceilings(form)]):
        try:
            if (bound := solve(version, rough).upper_bound) is not None and bound < math.inf:
                return bound
        except (NotApplicableError, SolverError):
            continue
        except InfeasibleError:
            if version is form:
                raise
            # Its proof would blame ceilings that the researcher never set.
            raise InfeasibleError("No rewards within the budget meet the other limits.") from None
    return math.inf


def _better(form: Form, answer: Answer, revenue: float, bound: float, relaxed: Answer) -> Answer:
    """The better rewards of the two, with the lesser bound."""
    outcome, note = verify(form, form.allowed(relaxed.rewards), relaxed.participation), answer.note
    if relaxed.upper_bound is not None and relaxed.upper_bound < bound:
        bound, note = relaxed.upper_bound, f"{note}, so the bound leaves out the limits that are not convex"
    if outcome.feasible and outcome.objective > revenue + _SAME * form.gap_scale(revenue):
        answer = relaxed
    return replace(answer, upper_bound=bound, note=note)

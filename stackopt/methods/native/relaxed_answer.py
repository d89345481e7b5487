"""The answer to a problem that allows more than the caller's, and whose bound therefore holds there too."""

import math
from dataclasses import replace

from stackopt.core.form import Form
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError, UnboundedError
from stackopt.methods import registry
from stackopt.methods.declarations import SPECIALISED, Method
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.shared.implied_bounds import with_implied_ceilings

# The tolerances of a problem whose bound alone is wanted: the tightest where solves are direct, and the usual.
_DIRECT_TOL, _ROUGH_TOL = 1e-7, 1e-3
# It aims at this gap or this share of the tolerance, and not at accurate rewards.
_RELAXED_GAP, _RELAXED_SHARE = 1e-7, 0.1


def relaxed_answer(form: Form, method: Method, settings: Settings) -> Answer | None:
    """None if the method finds none. If the problem is infeasible, so is the caller's, and that is raised."""
    answer, settings = None, replace(settings, verbose=False, memory=None, start=None)
    # Where revenue is not concave, the intervals can still start from the ceilings that a budget implies.
    for version in dict.fromkeys([form, with_implied_ceilings(form)]):
        try:
            answer = registry.unsettled_answer(version, method, settings)
        except (NotApplicableError, SolverError, UnboundedError):
            continue
        except InfeasibleError:
            if version is form:
                raise
            # Its proof would blame ceilings that the researcher never set.
            raise InfeasibleError("No rewards within the budget meet the other limits.") from None
        if answer.bound < math.inf:
            break
    return answer


def relaxed_bound(form: Form, settings: Settings) -> float:
    """The bound alone, or infinity."""
    tol = max(settings.tol, _DIRECT_TOL) if form.users.ties.solves_directly else _ROUGH_TOL
    rough = replace(settings, tol=tol, aim=min(_RELAXED_GAP / tol, _RELAXED_SHARE))
    answer = None if settings.expired else relaxed_answer(form, SPECIALISED, rough)
    return math.inf if answer is None else answer.bound

"""The answer to a problem that allows more than the caller's, and whose bound therefore holds there too."""

import math
from dataclasses import replace

from stackopt.core.form import Form
from stackopt.errors import NotApplicableError, SolverError, UnboundedError
from stackopt.methods import registry
from stackopt.methods.declarations import Method
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.shared.implied_bounds import with_implied_ceilings


def relaxed_answer(form: Form, method: Method, settings: Settings) -> Answer | None:
    """None if the method finds none. If the problem is infeasible, so is the caller's, and that is raised."""
    answer, settings = None, replace(settings, verbose=False, memory=None, start=None)
    # Where revenue is not concave, the intervals can still start from the ceilings that a budget implies.
    for version in dict.fromkeys([form, with_implied_ceilings(form)]):
        try:
            # Settling who is idle adds a limit, whose solver would ask for this very relaxation again.
            answer = registry.answer(version, method, settings, is_settled=False)
        except (NotApplicableError, SolverError, UnboundedError):
            continue
        if answer.upper_bound is not None and answer.upper_bound < math.inf:
            break
    return answer

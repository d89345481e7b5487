"""Users whom a method leaves just above 0.

Where a user is exactly indifferent to taking part, a gap of 1e-10 leaves their participation at about 1e-5, and each
method stops somewhere else. So the method solves once more with those users held at 0. If that earns as much, they
are idle.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.core.terms import Terms
from stackopt.core.verify import Outcome, verify
from stackopt.errors import StackoptError
from stackopt.methods.interface import Answer
from stackopt.numerics.ties import SMALL

# In units. Under the first share the answer is tidied without a solve, and no solver stops beyond the second.
_SUSPECT = (1e-7, 3e-4)
# Two solves of one optimum differ by about this share of revenue.
_SOLVERS_ERROR = 1e-9


def settled(form: Form, answer: Answer, solve: Callable[[Form], Answer]) -> Answer:
    """On a large network some users lie that near 0 by chance, and so they are left alone."""
    x, users = answer.participation, form.users
    if x is None or answer.stopped or not users.nonnegative or users.size > SMALL:
        return answer
    low, high = (share * form.units.x for share in _SUSPECT)
    if users.ties.weighted or not ((x > low) & (x < high)).any():
        return answer
    idle = Limit("idle", Terms(x=1.0), -np.inf, 0.0, users.size, members=np.flatnonzero(x < high), over="each")
    held = form.in_same_units(limits=(*form.limits, idle))
    with suppress(StackoptError):
        other = solve(held)
        first, second = (verify(form, form.allowed(one.rewards), one.participation) for one in (answer, other))
        if second.feasible and second.objective >= first.objective - _unearned(form, first):
            return replace(answer, rewards=second.rewards, participation=second.state.x)
    return answer


def _unearned(form: Form, outcome: Outcome) -> float:
    """What an answer may owe to rounding. On a curved limit of 0, that buys its own square root."""
    error = _SOLVERS_ERROR * form.gap_scale(outcome.objective)
    if any(np.any(limit.upper == 0) for limit in form.curved):
        error += form.gain_from_rounding(outcome.objective, outcome.violation)
    return error

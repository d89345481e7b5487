"""A user who is idle in every scenario gets the allowed reward nearest 0, whichever method found the answer."""

import numpy as np

from stackopt.core.form import Form
from stackopt.core.verify import Outcome, verify
from stackopt.numerics.arrays import clip

# Settling may lose this share of revenue, which is no more than a solver gains by its rounding.
_SOLVERS_ERROR = 1e-9


def tidy(form: Form, outcome: Outcome) -> Outcome:
    if not outcome.scenarios or form.scheme.is_listed or form.traits is not None:
        return outcome
    idle, waking = np.ones(form.users.size, bool), np.full(form.users.size, np.inf)
    for users, state in zip(
        (one.users for one in form.scenarios), (one.state for one in outcome.scenarios), strict=True
    ):
        is_sure = users.nonnegative & (True if users.spread is None else users.spread == 0)
        idle &= (is_sure & (state.x <= form.negligible_participation)) | ~users.movable
        waking = np.minimum(waking, np.where(users.movable, outcome.rewards - users.diagonal * state.wanted, np.inf))
    nearest = clip(np.minimum(form.scheme.extreme(waking, np.minimum), 0.0), *form.scheme.range)
    rewards = np.where(form.scheme.extreme(idle, np.minimum), nearest, outcome.rewards)
    if np.array_equal(rewards, outcome.rewards):
        return outcome
    tidied = verify(form, rewards, outcome.full_x)
    is_as_good = outcome.objective - tidied.objective <= _SOLVERS_ERROR * form.gap_scale(outcome.objective)
    return tidied if tidied.feasible and is_as_good else outcome

"""Proofs that the limits conflict, tried before a search that would otherwise look for a feasible point in vain."""

from collections.abc import Iterator

import numpy as np

from stackopt.core.form import Form
from stackopt.core.verify import verify
from stackopt.errors import InfeasibleError
from stackopt.methods.interface import Settings
from stackopt.methods.native import over_budget, through_ties
from stackopt.methods.shared import row_conflict
from stackopt.numerics.arrays import Array

# The rest of a time limit is for the search.
_SHARE = 0.3


def require_no_conflict(form: Form, settings: Settings) -> None:
    """It costs nothing where 0 is plainly feasible, and one or two equilibria where an extreme reward is."""
    is_plain = not form.rows and (form.budget is None or (form.budget >= 0 and (form.r_min <= 0).all()))
    if is_plain or any(verify(form, rewards).feasible for rewards in _extremes(form)):
        return
    settings = settings.share(_SHARE)
    if row_conflict.find(form) or through_ties.find(form, settings) or over_budget.find(form, settings):
        raise InfeasibleError("The limits conflict.")


def _extremes(form: Form) -> Iterator[Array]:
    yield form.allowed(np.zeros(form.users.size))
    if form.has_ceiling.all():
        yield form.reward_range[1]

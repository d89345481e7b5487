"""Every proof of a conflict, tried before a search that would otherwise look for a feasible point in vain."""

from collections.abc import Iterator

import numpy as np

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.verify import verify
from stackopt.methods.interface import Settings
from stackopt.methods.native.conflicts import linear_conflict, over_budget
from stackopt.methods.native.lagrangian.blocks import Blocks
from stackopt.methods.native.lagrangian.rows import Rows
from stackopt.methods.native.search.shared_limits import SharedLimits
from stackopt.numerics.arrays import Array

# The rest of a time limit is for the search.
_SHARE = 0.3


def require_no_conflict(form: Form, settings: Settings, last: tuple[Rows, ...] = ()) -> None:
    """It costs nothing where 0 is plainly feasible, and one or two equilibria where an extreme reward is.

    The `last` rows of a search that found no feasible point have prices that point to the conflict, if there is one.
    """
    form = form.in_same_units(benefits=()) if form.benefits else form
    is_plain = not form.constraints and (form.budget is None or (form.budget >= 0 and (form.r_min <= 0).all()))
    if is_plain or any(verify(form, rewards).feasible for rewards in _extremes(form)):
        return
    settings, shared = settings.share(_SHARE), SharedLimits(form, form.curved)
    linear_conflict.conflict_check(form, settings)()
    prices = shared.scaled({rows.block.limit.name: rows.prices for rows in last}) if last else shared.usual
    if np.isfinite(prices).all():
        over_budget.require_enough(shared, Blocks.convex(Relaxation(form)), prices, settings)


def _extremes(form: Form) -> Iterator[Array]:
    yield form.allowed(np.zeros(form.users.size))
    if form.has_ceiling.all():
        yield form.scheme.range[1]

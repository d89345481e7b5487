"""How far participation can get under the reward bounds."""

import numpy as np

from stackopt.core.form import Form
from stackopt.numerics import linear
from stackopt.numerics.arrays import Array


def largest_participation(form: Form) -> Array:
    """|x| <= (diagonal - |G|)^-1 (the largest pull on each user), where best response is a contraction.

    The result is infinite if a reward is unbounded, or if there is no contraction.
    """
    users, (low, high) = form.users, form.reward_range
    pull = np.maximum(users.alpha + high, 0.0 if users.nonnegative else abs(users.alpha + low))
    if not np.isfinite(pull).all() or users.contraction is None:
        return np.full(users.size, np.inf)
    reach = linear.solve(users.diagonal, users.ties.absolute, pull)
    shortfall = pull - users.diagonal * reach + users.ties.absolute @ reach
    return reach + users.contraction.vector * max((shortfall / users.contraction.margin).max(), 0.0)

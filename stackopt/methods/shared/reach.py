"""How far participation can get under the reward bounds."""

import numpy as np

from stackopt.core.form import Form
from stackopt.numerics import linear
from stackopt.numerics.arrays import Array
from stackopt.numerics.spectrum import Contraction
from stackopt.numerics.ties import Ties


def largest_participation(form: Form) -> Array:
    """|x| <= (diagonal - |G|)^-1 (the largest pull on each user), where best response is a contraction.

    The result is infinite if an uncapped user's reward is unbounded, or if there is no contraction.
    """
    users, (low, high) = form.users, form.reward_range
    pull = np.maximum(users.alpha + high, 0.0 if users.nonnegative else abs(users.alpha + low))
    if users.nonnegative and users.has_cap.any():
        pull = np.minimum(pull, users.diagonal * users.cap)
    if not np.isfinite(pull).all() or users.contraction is None:
        return np.full(users.size, np.inf)
    return supersolution(users.diagonal, users.ties, users.contraction, pull)


def supersolution(diagonal: Array, ties: Ties, contraction: Contraction, pull: Array) -> Array:
    """A vector z with (diagonal - |G|) z >= pull. It bounds every |x| with diagonal |x| <= pull + |G| |x|."""
    absolute = ties.absolute
    guess = 1.001 * np.nan_to_num(linear.solve(diagonal, absolute, pull, rtol=1e-5))
    shortfall = pull - diagonal * guess + absolute @ guess
    return guess + contraction.vector * max((shortfall / contraction.margin).max(), 0.0)

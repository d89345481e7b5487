"""The bound of a local optimum's own prices, where no user has a use for a corner. Only those prices are tested.

The Lagrangian is at least the objective within the limits. Where it is concave, its gradient says how much more it
can gain. With unequal weights on the payment, or strong directed ties, it may not be concave. But wherever there is
a floor, x (r - r_min) >= 0. So for a user who is on the floor at x0, part of the floor's price m may go to that
product:

    m (r - r_min)   becomes   (m - k x0) (r - r_min) + k x (r - r_min),    for 0 <= k <= m / x0.

The value and the gradient stay as they are, and the weight of that user's payment falls by k. A user who is much heard
is often one whom the leader would rather charge, so this takes the weight off just those who spoil concavity.
"""

import math
from collections.abc import Iterator

import numpy as np

from stackopt.core.form import Form
from stackopt.core.priced import minorant
from stackopt.core.relaxation import gain_bound
from stackopt.core.terms import Coefficient, least
from stackopt.methods.native.lagrangian.rounds import Reached
from stackopt.numerics.arrays import Array, clip

# Unequal weights can spoil concavity too, so the whole of the possible fall is not always the best share of it.
_SHARES = (1.0, 0.5)


def lagrangian_bound(form: Form, reached: Reached) -> float:
    """Infinity if no version of the Lagrangian is shown to be concave."""
    point, users = reached.point, form.users
    if least(-point.terms.r_squared) < 0:
        return math.inf
    saturation = np.zeros(users.size) - point.terms.x_squared
    # Nobody is paid a surplus here, so welfare is no more than its part of the saturation.
    plain = form.in_same_units(welfare_weight=0.0) if form.values_caps else form
    for weight, ascent in _versions(form, reached):
        if (curvature := minorant(plain, saturation, weight)) is not None:
            return reached.value + reached.slackness + gain_bound(users, point.x, ascent, curvature)
    return math.inf


def _versions(form: Form, reached: Reached) -> Iterator[tuple[Coefficient, Array]]:
    """The weights of the payment, each with the gradient that goes with it."""
    point, users = reached.point, form.users
    weight = -point.terms.payment
    yield weight, point.ascent
    if not (users.nonnegative and form.groups is None and point.rows and point.rows[0].block.is_bounds):
        return
    floor_prices = np.maximum(-point.rows[0].prices, 0.0) / users.mass
    most = np.divide(floor_prices, point.x, out=np.zeros(users.size), where=point.x > 0)
    most = clip(most, 0.0, np.maximum(weight, 0.0))
    above = np.where(most > 0, point.rewards - form.r_min, 0.0)
    for share in _SHARES if most.any() else ():
        yield weight - share * most, point.ascent + share * most * above

"""The first intervals of the enclosure. Each is derived from the problem, and none is guessed."""

from dataclasses import dataclass

import numpy as np

from stackopt.core.verify import Outcome
from stackopt.errors import NotApplicableError
from stackopt.games.users import Users
from stackopt.methods.native.bounded.enclosure import Interval, base_of, largest_bound, spread_by
from stackopt.methods.native.bounded.priced import Bounds, Priced
from stackopt.methods.shared.far_limits import FAR
from stackopt.methods.shared.reach import largest_participation, supersolution
from stackopt.methods.shared.relaxation import Relaxation
from stackopt.numerics.arrays import Array

# Far more than any rounding error, and soon narrowed away.
_MARGIN = 1e-6


@dataclass(frozen=True)
class Start:
    levels: tuple[float, float]
    x: Interval
    base: Interval
    onward: Interval


def first_intervals(priced: Priced, bounds: Bounds, known: Outcome) -> Start:
    """`known` is any equilibrium within the bounds on rewards."""
    form, users = priced.form, priced.form.users
    if users.adjoint_contraction is None:
        raise NotApplicableError("the spectral radius is not under 1, so the intervals cannot contract")
    reach = largest_participation(form) * (1 + _MARGIN)
    x = Interval(users.clip(-reach), users.clip(reach))
    if (x.magnitude > FAR * form.units.x).any():
        minorant = Relaxation(form).minorant(priced.weight)
        x = x if minorant is None else x.meet(_better_than(priced, known, minorant))
    if not np.isfinite(x).all():
        raise NotApplicableError("revenue is not concave, and neither x_max nor r_max bounds participation")
    base = base_of(priced, x, _MARGIN * x.magnitude, _MARGIN * (form.units.reward / users.diagonal))
    levels = bounds.levels if bounds.spread is None else _levels(users, bounds, x, base)
    # Whatever holds a user, |d y| <= pull + |onward|.
    rewards = users.diagonal * largest_bound((bounds.at(levels[0]), bounds.at(levels[1])))
    pull = abs(priced.value) + priced.curvature * x.magnitude + priced.weight * rewards
    most = supersolution(users.diagonal, users.ties.adjoint, users.adjoint_contraction, pull)
    return Start(levels, x, base, spread_by(users.ties.adjoint, Interval(-most, most), _MARGIN * most))


def _better_than(priced: Priced, known: Outcome, minorant: Array) -> Interval:
    """Where F is at least as high as at the known point. F is under a concave quadratic, so that is an ellipsoid."""
    form, users, x = priced.form, priced.form.users, known.state.x
    threshold = users.threshold(x)
    slope = priced.value + priced.weight * (users.alpha + 2 * (users.ties.symmetric_part @ x)) - priced.curvature * x
    overpaid = priced.weight * abs(known.payment - users.inner(threshold, x))
    room = users.inner(slope / minorant, slope) / 2 + overpaid + _MARGIN * form.gap_scale(known.revenue)
    radius = np.sqrt(2 * room * (1 + _MARGIN) / (users.mass * minorant))
    return Interval(x + slope / minorant - radius, x + slope / minorant + radius)


def _levels(users: Users, bounds: Bounds, x: Interval, base: Interval) -> tuple[float, float]:
    """A range that holds the level of some optimum.

    Only an idle user is offered less than the threshold, and only a capped user more. If every member is
    idle, or every member capped, moving the level towards the thresholds changes no x and costs no more.
    """

    def terms(values: Array) -> Array:
        return (users.diagonal * values)[bounds.members] * bounds.coefficients

    least, most = terms(x.low - base.high), terms(x.high - base.low)
    uncapped = ~users.has_cap[bounds.members]
    lowest = (least.min() if users.nonnegative else least.max()) - bounds.width
    highest = most[uncapped].min() if uncapped.any() else most.max()
    low, high = np.clip(sorted([lowest, highest]), *bounds.levels).tolist()
    return low, high

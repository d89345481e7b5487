"""The first intervals of the enclosure. Each is derived from the problem, and none is guessed."""

from dataclasses import dataclass

import numpy as np

from stackopt.core.priced import Priced
from stackopt.core.verify import Outcome
from stackopt.errors import NotApplicableError
from stackopt.games.users import Users
from stackopt.methods.native.bounded.boxes import Bounds
from stackopt.methods.native.bounded.enclosure import Interval, base_of, largest_bound, spread_by
from stackopt.methods.shared.far_limits import FAR
from stackopt.methods.shared.implied_bounds import largest_participation, supersolution
from stackopt.numerics.arrays import Array

# Far more than any rounding error, and soon narrowed away.
MARGIN = 1e-6


@dataclass(frozen=True)
class Start:
    levels: tuple[float, float]
    x: Interval
    base: Interval
    spillover: Interval


def first_intervals(priced: Priced, bounds: Bounds, known: Outcome) -> Start:
    """`known` is any equilibrium within the bounds on rewards."""
    form, users = priced.form, priced.form.users
    if users.adjoint_contraction is None:
        raise NotApplicableError("the spectral radius is not under 1, so the intervals cannot contract")
    x = first_participation(priced, known)
    base = base_of(priced, x, MARGIN * x.magnitude, MARGIN * (form.units.reward / users.diagonal))
    levels = bounds.levels if bounds.spread is None else _levels(users, bounds, x, base)
    # Whatever holds a user, |d y| <= pull + |spillover|.
    rewards = users.diagonal * largest_bound((bounds.at(levels[0]), bounds.at(levels[1])))
    pull = abs(priced.value) + priced.curvature * x.magnitude + priced.weight * rewards
    most = supersolution(users.diagonal, users.ties.adjoint, users.adjoint_contraction, pull)
    return Start(levels, x, base, spread_by(users.ties.adjoint, Interval(-most, most), MARGIN * most))


def first_participation(priced: Priced, known: Outcome) -> Interval:
    """From the bounds on rewards and the caps, and where those say little, from concavity."""
    form, users = priced.form, priced.form.users
    extent = largest_participation(form) * (1 + MARGIN)
    x = Interval(users.clip(-extent), users.clip(extent))
    if (x.magnitude > FAR * form.units.x).any() and (minorant := priced.minorant) is not None:
        centre, room = better_than(priced, known, minorant)
        radius = np.sqrt(2 * room / (users.mass * minorant))
        x = x.meet(Interval(centre - radius, centre + radius))
    if not np.isfinite(x).all():
        raise NotApplicableError("revenue is not concave, and neither x_max nor r_max bounds participation")
    return x


def better_than(priced: Priced, known: Outcome, minorant: Array) -> tuple[Array, float]:
    """F is under a concave quadratic, so it reaches its value at the known point only in an ellipsoid.

    That is where the sum of minorant (x - centre)^2 / 2 is at most the room. Returns the centre and the room.
    """
    form, users, x = priced.form, priced.form.users, known.state.x
    slope = priced.ascent(x)
    overpaid = users.inner(priced.weight * abs(known.rewards - users.threshold(x)), abs(x))
    # A point within the limits that earns as much as the known one is inside too, whatever the prices.
    overpaid += max(priced.objective(x, known.rewards) - known.objective, 0.0)
    room = users.inner(slope / minorant, slope) / 2 + overpaid + MARGIN * form.gap_scale(known.objective)
    return x + slope / minorant, room * (1 + MARGIN)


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

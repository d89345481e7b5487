"""Proofs that revenue is unbounded: a feasible ray of rewards along which it grows for ever."""

import math
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.shapes import Smooth
from stackopt.core.verify import verify
from stackopt.errors import SolverError, UnboundedError
from stackopt.games.labels import name_users
from stackopt.methods.shared.line import can_follow, piece
from stackopt.numerics import spectrum
from stackopt.numerics.arrays import Array, largest

# In units of reward: where a search has run away, and where a ray is tried, since it may still change corners nearer.
_RUNAWAY, _DISTANCES = 1e6, (1e2, 1e4, 1e6)
# A solver's ray moves by this share of its fastest reward where it should stand still.
_STILL = 1e-7
# Growth under this share of revenue's unit proves nothing.
_NO_GROWTH = 1e-9
# The error names the users who move at this share of the fastest.
_MOVING = 1e-3
RAN_AWAY = "grew without end, so there may be no maximum, but no ray proves that"
# In units. No search follows rewards beyond this.
_DIVERGED = 1e9


def unbounded(form: Form, cause: str) -> UnboundedError:
    if form.offer_budget is not None and not form.has_floor.all():
        fixes = "Set a floor r_min, without which a price on one user pays for any reward to another"
    elif form.welfare_weight:
        caps = "" if form.welfare_weight > form.least_weight else "cap participation with x_max, "
        fixes = f"Set a budget, bound the rewards with r_min and r_max, {caps}or lower welfare_weight"
    else:
        fixes = "Cap participation with x_max, bound the rewards with r_min and r_max, raise t, or scale the ties down"
    return UnboundedError(f"{'The objective' if form.welfare_weight else 'Revenue'} has no maximum: {cause}. {fixes}.")


def refuse_obvious(form: Form) -> None:
    """Raise UnboundedError if one of a few cheap rays proves it."""
    # A budget on a payment that is convex bounds both participation and what is paid.
    if Relaxation(form).minorant(form.payment_weight) is not None or (
        form.budget is not None and form.users.minorant is not None
    ):
        return
    if np.isfinite(form.affordable_range[1]).all() and (
        form.users.nonnegative or np.isfinite(form.affordable_range[0]).all()
    ):
        return
    ones = np.ones(form.users.size)
    pushes = [ones, -ones]
    for direction in _least_concave_directions(form) if form.groups is None else ():
        direction = np.clip(direction, form.users.lower, np.where(form.users.has_cap, 0.0, np.inf))
        pushes.append(form.users.threshold(direction) + form.users.alpha)
    for push in pushes if form.traits is None else map(form.traits.nearest, pushes):
        for paid_for in [push] if form.offer_budget is None else _paid_for_by_a_price(form, push):
            refuse(form, form.allowed(0 * ones), paid_for)


def refuse_runaway(form: Form, rewards: Array, method: str, is_extended: bool = False) -> None:
    """An answer without a bound that lies this far out is only where a search gave up, so it is never returned.

    No ray is tried for an extended model, which may have constraints that the form does not know.
    """
    unit = form.units.shared_reward
    low, high = form.scheme.range
    is_open = np.where(rewards > 0, np.isinf(high), np.isinf(low))
    if largest(rewards / unit * is_open) > _RUNAWAY:
        for start in (
            () if is_extended else (form.allowed(0 * rewards), rewards * (abs(rewards) < _RUNAWAY**0.5 * unit))
        ):
            refuse(form, start, rewards)
        raise SolverError(f"The rewards of {method} {RAN_AWAY}. Bound the rewards with r_min and r_max.")


def _least_concave_directions(form: Form) -> list[Array]:
    """Of participation."""
    users, weight = form.users, form.payment_weight
    curvature, diagonals = form.saturation + weight * users.diagonal, []
    if isinstance(weight, np.ndarray) and curvature.min() > 0:
        vector = spectrum.top_eigenpair(curvature, users.ties.row_scaled(weight).symmetric_part)[1]
        directions = [vector, -vector]
    elif form.least_weight > 0 and curvature.min() > 0:
        directions, diagonals = [], [curvature / weight]
    elif form.welfare_weight:
        directions = [sign * (curvature <= 0) for sign in (1.0, -1.0)]
    else:
        directions = [np.sign(form.tangent(form.units.x)[0].value) * (curvature == 0)]
    # Welfare grows in every direction, so the one in which the payment grows least may do.
    diagonals += [users.diagonal] if form.welfare_weight else []
    vectors = [spectrum.top_eigenpair(diagonal, users.ties.symmetric_part)[1] for diagonal in diagonals]
    return directions + [sign * vector for vector in vectors for sign in (1, -1)]


def _paid_for_by_a_price(form: Form, push: Array) -> list[Array]:
    """The push, with its sum taken back from the group without a floor that is heard least, or most."""
    users, unfloored = form.users, np.flatnonzero(np.isinf(form.scheme.range[0]))
    heard = (users.ties.adjoint @ np.ones(users.size))[unfloored]
    pushes = []
    for payer in unfloored[[heard.argmin(), heard.argmax()]] if unfloored.size else ():
        charged = form.scheme.entries == form.scheme.entries[payer]
        pushes.append(push - charged * users.total(push) / users.total(charged))
    return [push, *pushes]


def _growth_of_benefits(form: Form, slope: Array) -> tuple[float, bool] | None:
    """What they gain for each step far out, and whether one grows without end. None if one may fall faster."""
    rate, is_unbounded = 0.0, False
    for benefit in form.benefits:
        rates = benefit.levels(slope)
        rates = rates.min(keepdims=True) if benefit.is_least else rates
        if isinstance(benefit.shape, Smooth) and rates.min() < 0:
            return None
        if not isinstance(benefit.shape, Smooth):
            rate += float((benefit.weights * (rates if benefit.shape.is_unbounded else np.minimum(rates, 0.0))).sum())
        is_unbounded |= isinstance(benefit.shape, Smooth) and benefit.shape.is_unbounded and rates.max() > 0
    return rate, is_unbounded


def has_diverged(form: Form, rewards: Array) -> bool:
    """Whether a search should stop, since these rewards can only lead to a ray or to an overflow."""
    return not largest(rewards / form.units.reward) < _DIVERGED


def refuse_towards(form: Form, rewards: Array) -> None:
    """A search that ran away to these rewards may have found a ray."""
    refuse(form, form.allowed(np.zeros(rewards.size)), rewards)


def refuse(form: Form, start: Array, push: Array) -> None:
    """Raise UnboundedError if the rewards start + step * push stay feasible and earn ever more."""
    if form.is_uncertain or not all(map(can_follow, form.limits)):
        return
    unit = form.units.shared_reward
    push = np.where(abs(push) > _STILL * largest(push / unit) * unit, push, 0.0)
    low, high = form.scheme.range
    push = np.where(((push > 0) & np.isfinite(high)) | ((push < 0) & np.isfinite(low)), 0.0, push)
    if form.offer_budget is not None and form.users.total(push) > 0:
        # However far out a point is, its rewards add up to the budget, and those of a ray to at most 0.
        paid, charged = (form.users.total(np.maximum(sign * push, 0.0)) for sign in (1, -1))
        push = np.where(push > 0, push * charged / paid, push)
    if not push.any() or not form.scheme.allows_ray(start, push):
        return
    push = push / largest(push / unit)
    for distance in _DISTANCES:
        outcome = verify(form, start + distance * push)
        path = piece(form, outcome.rewards, outcome.state, push)
        if not outcome.feasible or path.last < math.inf:
            continue
        line, noise = path.line, _NO_GROWTH * form.units.revenue
        if (of_benefits := _growth_of_benefits(form, line.slope)) is None:
            continue
        rate, is_unbounded = line.objective.linear + of_benefits[0], of_benefits[1]
        # Where all else is level, a benefit without a bound still grows, if ever more slowly.
        line.objective = replace(line.objective, linear=2 * noise if rate == 0 and is_unbounded else rate)
        grows = line.objective.square > noise or (line.objective.square == 0 and line.objective.linear > noise)
        best = line.best(0.0, math.inf)
        if grows and best is not None and best[0] == math.inf:
            speeds = abs(line.slope) / form.units.x
            what, speeds = ("participation", speeds) if speeds.any() else ("rewards", abs(push / unit))
            movers = name_users(form.users.labels, speeds > _MOVING * speeds.max())
            raise unbounded(form, f"it grows without end with the {what} of {movers}")

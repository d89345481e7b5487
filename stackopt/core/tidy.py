"""The rewards that an optimum leaves open, settled in the same way whichever method found it.

An idle user gets the allowed reward nearest 0, and a capped user the least that keeps them capped.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from stackopt.core import menus
from stackopt.core.form import Form
from stackopt.core.verify import Outcome, verify
from stackopt.numerics import projection
from stackopt.numerics.arrays import Array, clip, typical

# Interior-point solvers stop about this share of a unit short of a corner.
_SHORT_OF_A_CORNER = 1e-6
# Settling may lose this share of revenue, which is no more than a solver gains by its rounding.
_SOLVERS_ERROR = 1e-9
# What a solver leaves of a participation of 0, in units.
_ROUNDING = 1e-8
# A revenue near 0 counts as this share of its unit, since the solver's rounding does not shrink with it.
_LEAST_REVENUE = 0.1
# A change of coefficients that moves rewards by this mean square, for a length of 1, does not move them.
_UNMOVED = 1e-14


def tidy(form: Form, outcome: Outcome, exact_corners: bool) -> Outcome:
    """The same outcome with its open rewards settled and verified, unless that would break a limit or lose revenue."""
    users, x = form.users, outcome.state.x
    if not users.has_corners:
        return outcome
    margins: list[Array | float] = [form.negligible_participation, 0.0]
    tried: Array | None = None
    for margin in margins if exact_corners else [_SHORT_OF_A_CORNER * form.units.x, *margins]:
        idle = form.scheme.extreme(x <= users.lower + margin, np.minimum)
        if tried is None or not np.array_equal(idle, tried):
            if (tidied := _settled(form, outcome, idle)) is not None:
                return tidied
            tried = idle
    return outcome


def _settled(form: Form, outcome: Outcome, idle: Array) -> Outcome | None:
    users, rewards, x = form.users, outcome.rewards, outcome.state.x
    guess = x * ~idle
    exact = np.array_equal(guess, x)
    threshold = users.diagonal * x - outcome.state.influence - users.alpha if exact else users.threshold(guess)
    wanted = rewards
    if users.has_cap.any():
        at_cap = (x >= users.cap) & users.movable
        is_open = (
            (at_cap | (x <= users.lower))
            & ~form.in_reward_rows
            & ~form.needs_surplus
            & ((rewards != 0) | (not form.chooses_paid))
        )
        # A planner who gains from paying a capped user leaves nothing open.
        capped = form.scheme.extreme(is_open, np.minimum) & ~idle & (form.welfare_weight <= form.payment_weight)
        wanted = np.where(capped, form.scheme.extreme(np.where(at_cap, threshold, -np.inf), np.maximum), rewards)
        # A cap of 0 keeps a user idle at any reward.
        threshold = np.where(users.movable, threshold, np.inf)
    waking = form.scheme.extreme(threshold, np.minimum)
    wanted = clip(np.where(idle, np.minimum(waking, 0.0), wanted), *form.scheme.range)
    if form.traits is not None:
        nearest = nearest_zero(form, rewards, guess, idle & (rewards != 0) if form.chooses_paid else idle, waking)
        wanted = rewards if nearest is None else nearest
    if form.scheme.is_listed:
        if form.menu is None:
            # A level that only idle users take is open itself.
            is_open = form.near(rewards).scheme.extreme(idle, np.minimum)
            nearest = nearest_zero(form.near(rewards), rewards, guess, is_open, waking) if is_open.any() else None
            rewards = rewards if nearest is None else nearest
        wanted = _listed(form, rewards, wanted, np.where(idle, waking, np.inf))
    if np.array_equal(wanted, outcome.rewards):
        return outcome
    tidied = verify(form, wanted, guess)
    if not (tidied.feasible or form.scheme.is_listed or form.traits):
        # A reward of 0 stays 0, since another may have a fixed cost, or find no room under max_rewarded.
        movers = idle & (rewards != 0) if form.chooses_paid else idle
        if (nearest := nearest_zero(form, np.where(idle, rewards, wanted), guess, movers, waking)) is None:
            return None
        tidied = verify(form, nearest, guess)
    allowed = _SOLVERS_ERROR * max(abs(outcome.objective), _LEAST_REVENUE * form.units.revenue)
    if (rounding := x * (idle & (x <= _ROUNDING * form.units.x))).any():
        # What that rounding earned is no loss.
        allowed += users.inner(abs(form.value), abs(rounding)) + form.worth(x) - form.worth(x - rounding)
    return tidied if tidied.feasible and outcome.objective - tidied.objective <= allowed else None


def _listed(form: Form, rewards: Array, wanted: Array, waking: Array) -> Array:
    """The wanted rewards, moved onto the menu, or onto the levels that are in use, without leaving a corner."""
    entries, (low, high) = np.unique(rewards) if form.levels is not None else form.menu, form.scheme.range
    assert entries is not None
    asleep = menus.rounded(entries, np.zeros(rewards.size), low, np.minimum(high, np.maximum(waking, rewards)))
    return np.where(waking < np.inf, asleep, menus.rounded_up(entries, np.minimum(wanted, rewards)))


def nearest_zero(form: Form, rewards: Array, x: Array, movers: Array, waking: Array) -> Array | None:
    """The rewards with the movers' own as near 0 as the limits allow at this x, and no higher than `waking`.

    None stands for no such rewards. The movers are whole groups.
    """
    moves = (
        _group_moves(form, rewards, movers, waking)
        if form.traits is None
        else _formula_moves(form, rewards, movers, waking)
    )
    members, others, weights, (low, high), rows = moves
    if not weights.size:
        return rewards
    for limit in form.limits:
        # The movers are idle, so their rewards count in no other term.
        if movers[limit.on_r.indices].any():
            levels, units = limit.levels(x, others), form.units.of(limit)
            terms = sparse.diags_array(1 / units) @ limit.on_r @ members
            shift = units.min() / units if limit.is_spread else None
            rows.append(
                projection.Inequalities(terms, (limit.lower - levels) / units, (limit.upper - levels) / units, shift)
            )
    found = projection.shortest(weights, low, high, rows)
    return None if found is None else clip(others + members @ found, *form.scheme.range)


class _Moves(NamedTuple):
    """The rewards others + members @ v, for v within its ends and the rows. Their squares grow by <weights, v^2>."""

    members: sparse.csr_array
    others: Array
    weights: Array
    ends: tuple[Array, Array]
    rows: list[projection.Inequalities]


def _group_moves(form: Form, rewards: Array, movers: Array, waking: Array) -> _Moves:
    scheme = form.scheme
    moving, column = np.unique(scheme.entries[movers], return_inverse=True)
    first = scheme.first_members[moving]
    high, unit = scheme.extreme(np.minimum(scheme.range[1], waking), np.minimum)[first], form.units.shared_reward[first]
    members = sparse.csr_array((unit[column], (np.flatnonzero(movers), column)), (rewards.size, moving.size))
    ends = np.minimum(scheme.range[0][first], high) / unit, high / unit
    return _Moves(members, rewards * ~movers, scheme.masses[moving] * unit**2, ends, [])


def _formula_moves(form: Form, rewards: Array, movers: Array, waking: Array) -> _Moves:
    """The changes of the coefficients that leave every other user's reward as it is."""
    assert form.traits is not None
    basis, (low, high), unit = form.traits.basis, form.scheme.range, typical(form.units.reward)
    squares, axes = np.linalg.eigh(basis[~movers].T @ basis[~movers] / rewards.size)
    free = basis @ axes[:, squares <= _UNMOVED] * movers[:, None]
    others, unlimited = rewards - free @ (rewards @ free / rewards.size), np.full(free.shape[1], np.inf)
    is_moved = abs(free).max(axis=1, initial=0.0) > _UNMOVED**0.5
    ends = ((end - others)[is_moved] / unit for end in (low, np.minimum(high, np.maximum(waking, rewards))))
    rows = [projection.Inequalities(sparse.csr_array(free[is_moved]), next(ends), next(ends), None)]
    return _Moves(sparse.csr_array(unit * free), others, np.ones(free.shape[1]), (-unlimited, unlimited), rows)

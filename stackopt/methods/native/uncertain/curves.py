"""The most that one user can add to the Lagrangian, over a range of `wanted` participation u:

    f(u) = (linear - cost u + bend m) m + square s + excess e + tilt u,

where m, s and e are the moments of `games.shocks` at u. Without a shock f has three pieces, of which two are straight
and one is a parabola, and so has it far from the corners. Near them, its maximum is enclosed by halving. Where f is
known to be concave in m, one tangent does.
"""

from dataclasses import dataclass, fields

import numpy as np

from stackopt.games import shocks
from stackopt.numerics.arrays import Array, clip, times

# For a user without a cap, the second derivative of u m in m is at least 1.8906. tests/ checks that on a grid.
PAYMENT_CURVATURE = 1.89
# So many deviations from a corner, a shock moves each moment by under 1e-19 of the spread.
_NEAR = 9.0
_MOST_HALVINGS = 40
# Users are enclosed in batches of this size, which bounds the memory.
_BATCH = 20_000
_NEWTON_STEPS = 2
# Beyond a corner, the chance of coming back is under the density there times this, as Mills' ratio is 1.2533 at most.
_MILLS_RATIO = 1.3
# The density is 0 in doubles beyond this many deviations.
_UNDERFLOW = 40.0


@dataclass(frozen=True)
class Curves:
    """Flat arrays of one length."""

    linear: Array
    cost: Array
    bend: Array
    square: Array
    excess: Array
    tilt: Array
    lower: Array
    cap: Array
    spread: Array

    def __getitem__(self, chosen: Array) -> "Curves":
        return Curves(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def at(self, wanted: Array, expected: shocks.Moments | None = None) -> Array:
        expected = expected or shocks.moments(wanted, self.spread, self.lower, self.cap)
        value = (self.linear - self.cost * wanted + self.bend * expected.mean) * expected.mean
        return value + self.square * expected.square + self.excess * expected.excess + self.tilt * wanted


def peaks(curves: Curves, low: Array, high: Array, near: Array, slack: Array) -> tuple[Array, Array]:
    """A bound on each curve over [low, high], and about where it is reached. Halving ends within `slack` of the peak.

    `near` is a guess at the peak.
    """
    if not curves.spread.any():
        return _without_shocks(curves, low, high)
    bounds, places = np.empty((2, low.size))
    is_concave = (curves.spread > 0) & (curves.lower == 0) & np.isinf(curves.cap) & (curves.tilt >= 0)
    is_concave &= (curves.square <= 0) & (curves.cost > 0) & (PAYMENT_CURVATURE * curves.cost > 2 * curves.bend)
    chosen = np.flatnonzero(is_concave)
    bounds[chosen], places[chosen], gains = _by_tangent(curves[chosen], low[chosen], high[chosen], near[chosen])
    is_concave[chosen] = gains <= slack[chosen]
    rest = np.flatnonzero(~is_concave)
    for chosen in np.split(rest, range(_BATCH, rest.size, _BATCH)) if rest.size else ():
        bounds[chosen], places[chosen] = _piece_by_piece(curves[chosen], low[chosen], high[chosen], slack[chosen])
    return bounds, places


def _without_shocks(curves: Curves, low: Array, high: Array) -> tuple[Array, Array]:
    """An empty range has the bound -inf."""
    with np.errstate(all="ignore"):
        rate, bend = curves.linear + curves.tilt, curves.bend + curves.square - curves.cost
        best, place = _parabola(rate, bend, np.maximum(low, curves.lower), np.minimum(high, curves.cap))
        pieces = [(_line(curves.tilt, low, np.minimum(high, curves.lower)), 0.0, np.isfinite(curves.lower))]
        if (has_cap := np.isfinite(curves.cap)).any():
            cap = np.where(has_cap, curves.cap, 0.0)
            start = (curves.linear + (curves.bend + curves.square - curves.excess) * cap) * cap
            rate = curves.tilt + (curves.excess - curves.cost) * cap
            pieces.append((_line(rate, np.maximum(low, curves.cap), high), start, has_cap))
        for (value, where), constant, exists in pieces:
            is_better = exists & (value + constant > best)
            best, place = np.where(is_better, value + constant, best), np.where(is_better, where, place)
    return best, place


def _line(rate: Array, low: Array, high: Array) -> tuple[Array, Array]:
    place = np.where(rate > 0, high, low)
    return np.where(low <= high, times(rate, place), -np.inf), place


def _parabola(rate: Array, bend: Array, low: Array, high: Array) -> tuple[Array, Array]:
    place = clip(rate / (-2 * bend), low, high)
    if not (is_concave := bend < 0).all():
        ends = [times(rate + times(bend, end), end) for end in (low, high)]
        place = np.where(is_concave, place, np.where(ends[0] > ends[1], low, high))
    return np.where(low <= high, times(rate + times(bend, place), place), -np.inf), place


def parabola_peak(rate: Array, bend: Array, low: Array, high: Array) -> Array:
    """The most of rate r + bend r^2 over [low, high]."""
    with np.errstate(all="ignore"):
        return _parabola(rate, bend, low, high)[0]


def _by_tangent(curves: Curves, low: Array, high: Array, near: Array) -> tuple[Array, Array, Array]:
    """Bounds, places and the tangents' share of those bounds.

    u is concave in m, and s and u m are convex. So f lies under a parabola in m that touches it anywhere.
    """
    curvature, place = PAYMENT_CURVATURE * curves.cost - 2 * curves.bend, clip(near, low, high)
    with np.errstate(all="ignore"):
        for step in range(_NEWTON_STEPS + 1):
            expected = shocks.moments(place, curves.spread, curves.lower, curves.cap)
            mean, slope = expected.mean, expected.slope
            ascent = curves.linear - curves.cost * place + 2 * curves.bend * mean
            ascent += np.nan_to_num(((2 * curves.square - curves.cost) * mean + curves.tilt) / slope)
            if step < _NEWTON_STEPS:
                place = clip(
                    place + np.nan_to_num(ascent / (2 * (curves.cost - curves.square - curves.bend))), low, high
                )
        change = clip(ascent / curvature, np.where(place <= low, 0.0, -mean), np.where(place >= high, 0.0, np.inf))
        gains = change * (ascent - curvature * change / 2)
        return curves.at(place, expected) + gains, place, gains


def _piece_by_piece(curves: Curves, low: Array, high: Array, slack: Array) -> tuple[Array, Array]:
    width = _NEAR * curves.spread
    middle = np.where(np.isfinite(curves.lower), curves.cap / 2, -np.inf)
    edges = [curves.lower - width, np.minimum(curves.lower + width, middle)]
    edges += [np.maximum(curves.cap - width, np.minimum(middle, curves.cap)), curves.cap + width]
    starts, ends = (
        [clip(edge, low, np.inf) for edge in (low, *edges)],
        [np.minimum(edge, high) for edge in (*edges, high)],
    )
    found = []
    for piece in (0, 2, 4):
        is_there = (starts[piece] < np.inf) & (ends[piece] > -np.inf)
        is_there &= (piece != 2) | (curves.cap - curves.lower >= 2 * width)
        value, place = _without_shocks(
            curves, np.where(is_there, starts[piece], 1.0), np.where(is_there, ends[piece], 0.0)
        )
        # Between the corners the whole variance counts.
        found.append((value + (piece == 2) * curves.square * curves.spread**2, place))
    values, places = np.array(found).transpose(1, 0, 2)
    best, place = values.max(axis=0), np.take_along_axis(places, values.argmax(axis=0)[None], 0)[0]
    near = [np.flatnonzero(np.isfinite(starts[p]) & (starts[p] <= ends[p]) & (width > 0)) for p in (1, 3)]
    left, right = (
        np.concatenate([sides[p][own] for p, own in zip((1, 3), near, strict=True)]) for sides in (starts, ends)
    )
    return _by_halving(curves, np.concatenate(near), left, right, best, place, slack)


def _by_halving(
    curves: Curves, owners: Array, left: Array, right: Array, best: Array, place: Array, slack: Array
) -> tuple[Array, Array]:
    """Within a cell, f exceeds the higher of its ends by at most the largest -f'' times the squared width over 8."""

    def tried(users: Array, wanted: Array) -> Array:
        values = curves[users].at(wanted)
        np.maximum.at(best, users, values)
        is_best = values == best[users]
        place[users[is_best]] = wanted[is_best]
        return values

    bound, at_left, at_right = best.copy(), tried(owners, left), tried(owners, right)
    for halving in range(_MOST_HALVINGS + 1):
        ceilings = np.maximum(at_left, at_right) + _most_bend(curves[owners], left, right) * (right - left) ** 2 / 8
        is_open = (ceilings > best[owners] + slack[owners]) & (halving < _MOST_HALVINGS)
        np.maximum.at(bound, owners[~is_open], ceilings[~is_open])
        if not is_open.any():
            break
        owners, left, right, at_left, at_right = (one[is_open] for one in (owners, left, right, at_left, at_right))
        at_middle = tried(owners, middle := (left + right) / 2)
        pairs = ((owners, owners), (left, middle), (middle, right), (at_left, at_middle), (at_middle, at_right))
        owners, left, right, at_left, at_right = map(np.concatenate, pairs)
    return np.maximum(bound, best), place


def _most_bend(curves: Curves, left: Array, right: Array) -> Array:
    """With P the slope of m, and p and q the shock's densities at the floor and at the cap,

    f'' = (p - q) (linear - cost u + 2 bend m) + 2 P (bend P - cost + square) + (excess - 2 square) cap q.
    """
    spread, cap = curves.spread, np.where(np.isfinite(curves.cap), curves.cap, 0.0)
    p, q = (
        np.exp(-0.5 * np.minimum(abs(clip(corner, left, right) - corner) / spread, _UNDERFLOW) ** 2)
        / np.sqrt(2 * np.pi)
        for corner in (curves.lower, curves.cap)
    )
    slope = np.minimum(
        np.where(right < curves.lower, _MILLS_RATIO * p, 1.0), np.where(left > curves.cap, _MILLS_RATIO * q, 1.0)
    )
    most = np.maximum(abs(clip(left, curves.lower, curves.cap)), abs(clip(right, curves.lower, curves.cap))) + spread
    margin = (
        np.maximum(*(abs(curves.linear - curves.cost * end) for end in (left, right))) + 2 * abs(curves.bend) * most
    )
    inside = 2 * slope * np.maximum(curves.cost - curves.square - np.minimum(curves.bend, 0.0), 0.0)
    return ((p + q) * margin + abs(curves.excess - 2 * curves.square) * cap * q) / spread + inside

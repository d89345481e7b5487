"""Branch and bound over boxes of the groups' rewards, on the priced problem of `bounded/boxes.py`.

A shared reward is a box whose two ends are equal, so top = bottom = base + reward / d.

1. Enclose every equilibrium of a box of rewards: x lies in clip(top), and G turns that into a new base.
2. Replace the kinks by their secants (`bounded/secants.py`). That Lagrangian is linear in the rewards,
   so its bound at one point of the box, plus its slopes times the distances to the faces, holds for all.
3. Move that point towards where the slopes vanish or point outwards, and keep the least bound.
4. Any prices give a bound, so also move them against the limits that this point breaks or leaves slack.
5. Halve the box with the highest bound, along the reward that costs it most.

The users whom a box leaves undecided, and the cost of each, both shrink with its width. So a bound is
exact to second order.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.priced import Priced
from stackopt.core.verify import Outcome
from stackopt.errors import NotApplicableError
from stackopt.methods.interface import Settings
from stackopt.methods.native.bounded import stationary
from stackopt.methods.native.bounded.boxes import Box
from stackopt.methods.native.bounded.enclosure import Interval, Ranges, base_of, rounding, straddles
from stackopt.methods.native.bounded.secants import Secants
from stackopt.methods.native.bounded.start import MARGIN, better_than, first_participation
from stackopt.methods.native.bounded.stationary import Point
from stackopt.methods.native.search.branching import BranchAndBound
from stackopt.methods.native.search.incumbent import Incumbent
from stackopt.methods.native.search.prices import PriceSearch, Trial
from stackopt.methods.native.search.shared_limits import SharedLimits
from stackopt.numerics.arrays import Array, dot, largest

# Narrowing takes this many rounds at most, more for the first box, and ends when one gains less than the share.
_MOST_ROUNDS, _FIRST_ROUNDS, _LEAST_NARROWING = 60, 200, 0.04
# A box tries this many points and prices at most, since splitting it soon gains more.
_MOST_MOVES, _MOST_PRICES = 4, 4
# A box is closed at this share of the tolerance, or once its width costs the second share of that.
_GAP_SHARE, _NOT_WORTH_SPLITTING = 0.8, 1e-3
# A box's bound need only be within this share of its parent's gap.
_LEEWAY = 0.1
# A bound is second order in the point's error, so that may be this share of the root of the gap, up to the second.
_POINT_SHARE, _ROUGHEST_GAP = 0.2, 1e-2
# The bound is far from linear over a step as large as the price itself, so a step is at most this share of that.
_LONGEST_STEP = 0.3
# Open boxes times users. Each takes 32 bytes, shared by two halves.
_MOST_STORED = 5 * 10**7


@dataclass(frozen=True)
class _GroupBox:
    rewards: Interval  # one entry a group
    base: Interval
    shared: Array  # where the last bound was taken
    prices: Array
    x: Array
    y: Array
    bound: float = math.inf
    group: int = 0  # along which to split


@dataclass(frozen=True)
class _Bounded(Trial):
    node: _GroupBox  # with the least bound so far, and the point at which the last was taken
    value: float  # the bound at the node's prices
    costs: Array  # what each group's width adds to it


def first_box(priced: Priced, known: Outcome) -> tuple[Interval, Interval]:
    """Ranges of the groups' rewards and of base that hold an optimum. `known` is within the bounds on rewards.

    No uncapped user is paid more than the threshold, and no active user less. A group whose members are
    all capped, or all idle, can move its reward towards their thresholds at no loss.
    """
    form, users = priced.form, priced.form.users
    if users.contraction is None:
        raise NotApplicableError("the spectral radius is not under 1, so the intervals cannot contract")
    x, leaders = first_participation(priced, known), form.scheme.first_members
    error = MARGIN * form.units.reward / users.diagonal
    base = base_of(priced, x, MARGIN * x.magnitude, error)
    most = users.diagonal * (x.high - base.low)
    highest = form.scheme.extreme(np.where(users.has_cap, np.inf, most), np.minimum)
    highest = np.where(np.isfinite(highest), highest, form.scheme.extreme(most, np.maximum))[leaders]
    highest = np.minimum(highest, _highest_mean_thresholds(priced, known))
    low, high = form.scheme.box
    highest = np.clip(highest, low, high)
    if users.nonnegative:
        # Lower rewards mean less influence, and so higher thresholds.
        ranges = _narrowed(
            priced, Interval(np.full(leaders.size, -np.inf), highest), base, rounding(users.ties), _FIRST_ROUNDS
        )
        x, base = x.meet(ranges[0].x), ranges[1]
    least = users.diagonal * (x.low - base.high)
    lowest = form.scheme.extreme(least, np.minimum if users.nonnegative else np.maximum)[leaders]
    return Interval(np.minimum(np.clip(lowest, low, high), highest), highest), base


def _highest_mean_thresholds(priced: Priced, known: Outcome) -> Array:
    """Each group's mean threshold among its uncapped users is linear in x, so the ellipsoid bounds it well."""
    form, users = priced.form, priced.form.users
    means, minorant = np.full(form.scheme.count, np.inf), priced.minorant
    if minorant is None:
        return means
    centre, room = better_than(priced, known, minorant)
    threshold = users.threshold(centre)
    for group in range(form.scheme.count):
        members = ((form.groups == group) & ~users.has_cap).astype(float)
        if members.any():
            slope = users.diagonal * members - users.ties.adjoint @ members
            extent = math.sqrt(2 * room * users.inner(slope / minorant, slope))
            means[group] = (users.inner(members, threshold) + extent) / users.total(members)
    return means + MARGIN * abs(means)


def _narrowed(priced: Priced, rewards: Interval, base: Interval, error: float, rounds: int) -> tuple[Ranges, Interval]:
    form, users, previous = priced.form, priced.form.users, math.inf
    low, high = (ends[form.groups] / users.diagonal for ends in rewards)
    terms = error * (abs(users.alpha) / users.diagonal + abs(high) + abs(np.where(np.isfinite(low), low, 0.0)))
    for count in range(rounds + 1):
        top = Interval(base.low + low, base.high + high)
        x = Interval(users.clip(top.low), users.clip(top.high))
        x_error, width = terms + error * base.magnitude, users.total(x.width)
        if count == rounds or not 0 < width < (1 - _LEAST_NARROWING) * previous:
            break
        base, previous = base.meet(base_of(priced, x, x_error, terms)), width
    return Ranges(top, top, x, x_error, error), base


class BoxTree:
    def __init__(self, limits: SharedLimits, incumbent: Incumbent, settings: Settings) -> None:
        self._limits, self._form, self._users = limits, limits.form, limits.form.users
        self._incumbent, self._settings, self._error = incumbent, settings, rounding(self._users.ties)
        self.boxes, self.nodes = BranchAndBound[_GroupBox](settings), 0
        self.promising: Array | None = None  # rewards that seem to earn more than the best known

    @property
    def is_full(self) -> bool:
        return self.boxes.open_count * self._users.size > 2 * _MOST_STORED

    def plant(self, prices: Array, known: Outcome) -> None:
        """Bound the first box, at these scaled prices. `known` is within all the limits."""
        self._first, x = self._limits.priced(prices), known.state.x
        shared = known.rewards[self._form.scheme.first_members]
        self._visit(_GroupBox(*first_box(self._first, known), shared, prices, x, self._first.weight * x))

    def split(self, node: _GroupBox) -> None:
        low, high = node.rewards
        middle = np.where(np.arange(low.size) == node.group, (low + high) / 2, np.nan)
        for half in (Interval(low, np.fmin(high, middle)), Interval(np.fmax(low, middle), high)):
            self._visit(replace(node, rewards=half))

    def _visit(self, node: _GroupBox) -> None:
        self.nodes += 1
        ranges, base = _narrowed(self._first, node.rewards, node.base, self._error, _MOST_ROUNDS)
        if (base.low > base.high).any():
            return
        earned, enough = self._incumbent.objective, self._incumbent.enough(_GAP_SHARE)
        leeway = max(allowance := enough - earned, _LEEWAY * (node.bound - earned))
        found = self._bound_of(replace(node, base=base), ranges, enough, leeway)
        if found.node.bound > enough and (step := self._price_step(found, enough)) is not None:
            found = self._search_prices(found, step, ranges, enough, leeway)
        is_closed = found.node.bound <= enough or not found.costs.max() > _NOT_WORTH_SPLITTING * allowance
        self.boxes.add(found.node.bound, None if is_closed else replace(found.node, group=int(found.costs.argmax())))

    def _search_prices(self, first: _Bounded, step: Array, ranges: Ranges, enough: float, leeway: float) -> _Bounded:
        """The least bound along this step in the prices."""
        best = first

        def attempt(prices: Array, _: _Bounded, __: float) -> _Bounded:
            nonlocal best
            tried = self._bound_of(replace(best.node, prices=prices), ranges, enough, leeway)
            best = tried if tried.value < best.value else best
            return tried

        PriceSearch(self._limits, attempt, lambda tried: tried.node.bound <= enough, self._settings).along(
            first, step, 1.0, _MOST_PRICES
        )
        return best

    def _bound_of(self, node: _GroupBox, ranges: Ranges, enough: float, leeway: float) -> _Bounded:
        """A bound under `enough` is as good as any, and one that is within `leeway` of its best will do."""
        priced, users, groups = self._limits.priced(node.prices), self._users, self._form.scheme.entries
        (low, high), minorant = node.rewards, self._minorant(priced)
        secants, shared, least = Secants(priced, ranges), np.clip(node.shared, low, high), math.inf
        accuracy, near = (
            _POINT_SHARE * math.sqrt(min(leeway / self._form.units.revenue, _ROUGHEST_GAP)),
            (node.x, node.y),
        )
        for _ in range(_MOST_MOVES):
            offers = shared[groups] / users.diagonal
            box = Box(offers, offers)
            point = stationary.solve(priced, box, near, accuracy, self._settings, lines=secants.lines)
            found = secants.bound(point, box, 0.0, minorant)
            slopes = np.bincount(groups, point.reward_slopes(priced))
            tangents = np.maximum(slopes * (high - shared), slopes * (low - shared))
            least, near = min(least, found.value + float(tangents.sum())), point.state
            # Once the value alone is too high, the box must be split wherever the bound is taken.
            is_hopeless = found.value > enough and tangents.sum() < (found.value - enough) / 2
            if least <= enough or is_hopeless:
                break
            moving = users.mass * np.where(point.push > 0, point.slopes.active, point.slopes.lifted) ** 2
            bend = np.bincount(groups, moving * priced.curvature / users.diagonal**2)
            shared = np.clip(shared + slopes / np.maximum(bend, 1e-300), low, high)
        if found.value - (found.top_losses + found.bottom_losses).sum() > enough:
            self.promising = shared
        costs = self._costs(priced, node.rewards, ranges, point, is_concave=minorant is not None) + tangents
        node = replace(node, shared=shared, x=point.x, y=point.y, bound=min(node.bound, least))
        rewards = point.rewards(users, box)
        return _Bounded(
            node.prices, priced, point.x, rewards, self._limits.excess(point.x, rewards), node, least, costs
        )

    def _minorant(self, priced: Priced) -> Array | None:
        """Where the payment is not convex a new one would take an eigenvalue, so the first must do."""
        if self._users.minorant is not None:
            return priced.minorant
        is_same = np.array_equal(priced.weight, self._first.weight) and priced.saturation is self._first.saturation
        return self._first.minorant if is_same else None

    def _price_step(self, found: _Bounded, enough: float) -> Array | None:
        """Twice the step that would bring the bound down to `enough` if it were linear, or None if none can."""
        prices, limits = found.prices, self._limits
        excess = limits.miss(prices, found.excess)
        if not excess.any() or not math.isfinite(found.value):
            return None
        step = 2 * (found.value - enough) / self._form.units.revenue * excess / dot(excess, excess)
        room = _LONGEST_STEP * (prices + np.where(limits.on_payment, limits.usual, _LONGEST_STEP))
        return np.maximum(step / max(largest(step / room), 1.0), limits.least - prices)

    def _costs(self, priced: Priced, rewards: Interval, ranges: Ranges, point: Point, is_concave: bool) -> Array:
        """How much of the secants' error is due to each group's width, directly and through the neighbours."""
        users, top, groups = self._users, ranges.top, self._form.scheme.entries
        direct = straddles(top, users.lower, users.cap) * abs(point.push) / 4
        widths = rewards.width[groups] / users.diagonal
        spillover = 2 * direct / users.diagonal + (0.0 if is_concave else priced.weight * ranges.x.width)
        indirect = (users.ties.adjoint.absolute @ spillover) * np.minimum(ranges.x.width, widths)
        return np.bincount(groups, users.mass * (direct * widths + indirect))

"""Branch and bound over boxes of the groups' rewards, on the priced problem of `bounded/priced.py`.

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

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.verify import Outcome
from stackopt.errors import NotApplicableError
from stackopt.methods.interface import TIME_LIMIT, Settings
from stackopt.methods.native.bounded import stationary
from stackopt.methods.native.bounded.couplings import Couplings
from stackopt.methods.native.bounded.enclosure import Interval, Ranges, base_of, rounding, straddles
from stackopt.methods.native.bounded.priced import Box, Priced
from stackopt.methods.native.bounded.secants import Secants
from stackopt.methods.native.bounded.start import MARGIN, better_than, first_participation
from stackopt.methods.native.bounded.stationary import Point
from stackopt.methods.shared.relaxation import Relaxation
from stackopt.numerics.arrays import Array, dot, largest

_MOST_ROUNDS = 60
_LEAST_NARROWING = 0.04
_MOST_MOVES = 4
_MOST_PRICES = 4
# Open boxes times users. Each takes 32 bytes, shared by two halves.
_MOST_STORED = 5 * 10**7


@dataclass(frozen=True)
class _Node:
    rewards: Interval  # one entry a group
    base: Interval
    shared: Array  # where the last bound was taken
    prices: Array
    x: Array
    y: Array
    bound: float = math.inf
    group: int = 0  # along which to split


@dataclass(frozen=True)
class _Bounded:
    node: _Node  # with the least bound so far, and the point at which the last was taken
    value: float  # the bound at the node's prices
    costs: Array  # what each group's width adds to it
    excess: Array  # of the budget and the rows at that point


def first_box(priced: Priced, known: Outcome) -> tuple[Interval, Interval]:
    """Ranges of the groups' rewards and of base that hold an optimum. `known` is within the bounds on rewards.

    No uncapped user is paid more than the threshold, and no active user less. A group whose members are
    all capped, or all idle, can move its reward towards their thresholds at no loss.
    """
    form, users = priced.form, priced.form.users
    if users.contraction is None:
        raise NotApplicableError("the spectral radius is not under 1, so the intervals cannot contract")
    x, leaders = first_participation(priced, known), form.group_leaders
    error = MARGIN * form.units.reward / users.diagonal
    base = base_of(priced, x, MARGIN * x.magnitude, error)
    most = users.diagonal * (x.high - base.low)
    highest = form.group_extreme(np.where(users.has_cap, np.inf, most), np.minimum)
    highest = np.where(np.isfinite(highest), highest, form.group_extreme(most, np.maximum))[leaders]
    highest = np.minimum(highest, _highest_mean_thresholds(priced, known))
    low, high = (limits[leaders] for limits in form.reward_range)
    highest = np.clip(highest, low, high)
    if users.nonnegative:
        # Lower rewards mean less influence, and so higher thresholds.
        ranges = _narrowed(priced, Interval(np.full(leaders.size, -np.inf), highest), base, rounding(users.ties), 200)
        x, base = x.meet(ranges[0].x), ranges[1]
    least = users.diagonal * (x.low - base.high)
    lowest = form.group_extreme(least, np.minimum if users.nonnegative else np.maximum)[leaders]
    return Interval(np.minimum(np.clip(lowest, low, high), highest), highest), base


def _highest_mean_thresholds(priced: Priced, known: Outcome) -> Array:
    """Each group's mean threshold among its uncapped users is linear in x, so the ellipsoid bounds it well."""
    form, users = priced.form, priced.form.users
    means, minorant = np.full(form.group_count, np.inf), Relaxation(form).minorant(priced.weight)
    if minorant is None:
        return means
    centre, room = better_than(priced, known, minorant)
    threshold = users.threshold(centre)
    for group in range(form.group_count):
        members = ((form.groups == group) & ~users.has_cap).astype(float)
        if members.any():
            slope = users.diagonal * members - users.ties.adjoint @ members
            reach = math.sqrt(2 * room * users.inner(slope / minorant, slope))
            means[group] = (users.inner(members, threshold) + reach) / users.total(members)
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


class Tree:
    def __init__(self, couplings: Couplings, earned: Callable[[], float], settings: Settings) -> None:
        """`earned` gives the best verified revenue so far."""
        self._couplings, self._form, self._users = couplings, couplings.form, couplings.form.users
        self._earned, self._settings = earned, settings
        self._relaxation, self._error = Relaxation(self._form), rounding(self._users.ties)
        self._open: list[tuple[float, int, _Node]] = []
        self._order = itertools.count()
        self._closed_bound = -math.inf
        self.nodes = 0
        self.promising: Array | None = None  # rewards that seem to earn more than the best known

    @property
    def bound(self) -> float:
        return max(self._closed_bound, -self._open[0][0] if self._open else -math.inf)

    def plant(self, prices: Array, known: Outcome) -> None:
        """Bound the first box, at these scaled prices. `known` is within all the limits."""
        priced, x = self._couplings.priced(prices), known.state.x
        self._first_weight, self._first_minorant = priced.weight, self._relaxation.minorant(priced.weight)
        shared = known.rewards[self._form.group_leaders]
        self._visit(_Node(*first_box(priced, known), shared, prices, x, priced.weight * x))

    def grow(self, most_nodes: float) -> str:
        """Split one box. Returns why no more should be, if so."""
        if self._settings.expired:
            return TIME_LIMIT
        if not self._open or self.nodes >= most_nodes or len(self._open) * self._users.size > 2 * _MOST_STORED:
            return f"branching on the groups' rewards stopped after {self.nodes:,} boxes"
        node = heapq.heappop(self._open)[2]
        low, high = node.rewards
        middle = np.where(np.arange(low.size) == node.group, (low + high) / 2, np.nan)
        for half in (Interval(low, np.fmin(high, middle)), Interval(np.fmax(low, middle), high)):
            self._visit(replace(node, rewards=half))
        return ""

    def _visit(self, node: _Node) -> None:
        self.nodes += 1
        priced = self._couplings.priced(node.prices)
        ranges, base = _narrowed(priced, node.rewards, node.base, self._error, _MOST_ROUNDS)
        if (base.low > base.high).any():
            return
        earned = self._earned()
        allowance = 0.8 * self._settings.tol * self._form.gap_scale(earned)
        enough, doubt = earned + allowance, max(allowance, 0.1 * (node.bound - earned))
        found = self._bound_of(replace(node, base=base), ranges, enough, doubt)
        if found.node.bound > enough and (prices := self._moved_prices(found, enough)) is not None:
            found = self._search_prices(found, prices, ranges, enough, doubt)
        if found.node.bound <= enough or not found.costs.max() > 1e-3 * allowance:
            self._closed_bound = max(self._closed_bound, found.node.bound)
        else:
            node = replace(found.node, group=int(found.costs.argmax()))
            heapq.heappush(self._open, (-node.bound, next(self._order), node))

    def _search_prices(self, first: _Bounded, prices: Array, ranges: Ranges, enough: float, doubt: float) -> _Bounded:
        """The least bound on the way to these prices. It is convex along it, and the excess is minus its slope."""
        step, short, long, best, bound = prices - first.node.prices, first, None, first, first.node.bound
        for _ in range(_MOST_PRICES):
            tried = self._bound_of(replace(best.node, prices=prices), ranges, enough, doubt)
            best, bound = tried if tried.value < best.value else best, min(bound, tried.value)
            short, long = (tried, long) if dot(tried.excess, step) > 0 else (short, tried)
            if bound <= enough or long is None:
                break
            falling, rising = dot(short.excess, step), -dot(long.excess, step)
            share = falling / (falling + rising) if falling + rising > 0 else 0.0
            prices = short.node.prices + share * (long.node.prices - short.node.prices)
            if dot(short.excess, prices - short.node.prices) * self._form.units.revenue < 0.2 * (best.value - enough):
                break
        return replace(best, node=replace(best.node, bound=bound))

    def _bound_of(self, node: _Node, ranges: Ranges, enough: float, doubt: float) -> _Bounded:
        """A bound under `enough` is as good as any, and one that is within `doubt` of its best will do."""
        priced, users, groups = self._couplings.priced(node.prices), self._users, self._form.groups
        assert groups is not None
        (low, high), minorant = node.rewards, self._minorant(priced.weight)
        secants, shared, least = Secants(priced, ranges), np.clip(node.shared, low, high), math.inf
        accuracy, near = 0.2 * math.sqrt(min(doubt / self._form.units.revenue, 1e-2)), (node.x, node.y)
        for _ in range(_MOST_MOVES):
            offers = shared[groups] / users.diagonal
            box = Box(offers, offers)
            point = stationary.solve(priced, box, near, accuracy, self._settings, lines=secants.lines)
            found = secants.bound(point, box, 0.0, minorant)
            slopes = np.bincount(groups, point.reward_slopes(priced))
            tangents = np.maximum(slopes * (high - shared), slopes * (low - shared))
            least, near = min(least, found.value + float(tangents.sum())), point.state
            # Once the value alone is too high, the box must be split wherever the bound is taken.
            is_hopeless = found.value > enough and tangents.sum() < 0.5 * (found.value - enough)
            if least <= enough or is_hopeless:
                break
            moving = users.mass * np.where(point.push > 0, point.slopes.active, point.slopes.lifted) ** 2
            bend = np.bincount(groups, moving * priced.curvature / users.diagonal**2)
            shared = np.clip(shared + slopes / np.maximum(bend, 1e-300), low, high)
        if found.value - (found.top_losses + found.bottom_losses).sum() > enough:
            self.promising = shared
        costs = self._costs(priced, node.rewards, ranges, point, is_concave=minorant is not None) + tangents
        node = replace(node, shared=shared, x=point.x, y=point.y, bound=min(node.bound, least))
        return _Bounded(node, least, costs, self._couplings.excess(point.x, point.payment(users, box)))

    def _minorant(self, weight: float) -> Array | None:
        """Where the payment is not convex a new one would take an eigenvalue, so the first weight's must do."""
        if self._users.minorant is not None:
            return self._relaxation.minorant(weight)
        return self._first_minorant if weight == self._first_weight else None

    def _moved_prices(self, found: _Bounded, enough: float) -> Array | None:
        """Twice the step that would bring the bound down to `enough` if it were linear, or None if none can."""
        prices, least, units = found.node.prices, self._couplings.least, self._form.units
        excess = np.where(prices > least, found.excess, np.maximum(found.excess, 0))
        if not excess.any() or not math.isfinite(found.value):
            return None
        step = 2 * (found.value - enough) / units.revenue * excess / dot(excess, excess)
        # The bound is far from linear over a step as large as the price itself.
        usual = units.revenue / units.payment / self._couplings.price_units[0]
        room = 0.3 * (prices + np.append(usual, np.full(prices.size - 1, 0.3)))
        return np.maximum(prices + step / max(largest(step / room), 1.0), least)

    def _costs(self, priced: Priced, rewards: Interval, ranges: Ranges, point: Point, is_concave: bool) -> Array:
        """How much of the secants' error is due to each group's width, directly and through the neighbours."""
        users, top, groups = self._users, ranges.top, self._form.groups
        assert groups is not None
        direct = straddles(top, users.lower, users.cap) * abs(point.push) / 4
        widths = rewards.width[groups] / users.diagonal
        onward = 2 * direct / users.diagonal + (0.0 if is_concave else priced.weight * ranges.x.width)
        indirect = (users.ties.adjoint.absolute @ onward) * np.minimum(ranges.x.width, widths)
        return np.bincount(groups, users.mass * (direct * widths + indirect))

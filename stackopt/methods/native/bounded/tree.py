"""Branch and bound on the priced problem: enclose, close with secants, and split what is still undecided.

A node is a range of levels and a list of cuts. The nodes cover every case, so the optimum is in one of
them. A node's intervals then hold it, and that node's bound is valid. So the largest bound is too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.priced import Priced
from stackopt.methods.interface import TIME_LIMIT, Settings
from stackopt.methods.native.bounded import stationary
from stackopt.methods.native.bounded.boxes import Bounds
from stackopt.methods.native.bounded.enclosure import Cut, Enclosure, Interval, straddles
from stackopt.methods.native.bounded.secants import Bound, Secants
from stackopt.methods.native.bounded.start import Start
from stackopt.methods.native.bounded.stationary import Point
from stackopt.methods.native.search.branching import BranchAndBound
from stackopt.numerics.arrays import Array

_MOST_ROUNDS = 600
# Narrowing ends when a round takes less than this share off the intervals.
_LEAST_NARROWING = 0.01
# Branching ends when doubling the branches, from this many, takes less than this share off the gap.
_FIRST_REVIEW = 12
_LEAST_PROGRESS = 0.15
_MOST_NODES = 4096
# Without a time limit, a large problem gets fewer: this many divided by its users, or the least.
_UNTIMED_WORK, _LEAST_NODES = 5 * 10**6, 150
# Open nodes times users, each of which takes 48 bytes. A few nodes are allowed at any size.
_MOST_STORED, _LEAST_STORED = 10**7, 16
# A bound is second order in the point's error, so that may be this share of the root of the gap, up to the second.
_POINT_SHARE, _ROUGHEST_GAP = 0.03, 1e-3
# A point that is to count as the best is solved to this share of the allowance.
_IMPROVING_SHARE = 0.1
# What the width of a user's intervals counts in the choice of a branch, beside what the secant costs.
_WIDTH_WEIGHT = 1e-3
# In units, a range of levels is one point under the first width, and narrow under the second. It is halved before a
# user is, while it is over the third share of that user's interval.
_NARROWEST, _FINE_LEVELS, _LEVEL_SHARE = 1e-12, 1e-2, 0.1
_STALLED = "the intervals do not contract enough"


@dataclass(frozen=True)
class Found:
    """The best point of the priced problem so far."""

    value: float
    level: float
    point: Point


@dataclass(frozen=True)
class _Node:
    levels: tuple[float, float]
    cuts: tuple[Cut, ...]
    base: Interval
    spillover: Interval
    x: Array
    y: Array
    bound: float = math.inf
    split: tuple[Cut, ...] = ()  # the two sides of the next branch; without them the levels are halved


class Tree:
    def __init__(self, priced: Priced, bounds: Bounds, best: Found, allowance: float, settings: Settings) -> None:
        """`allowance` is the gap, in revenue, at which to stop."""
        self._priced, self._bounds, self._allowance, self._settings = priced, bounds, allowance, settings
        self._users = priced.form.users
        self._minorant = priced.minorant
        self._accuracy = _POINT_SHARE * math.sqrt(min(allowance / priced.form.units.revenue, _ROUGHEST_GAP))
        self._cases = BranchAndBound[_Node](settings)
        self._cases.add(best.value)
        self.best, self.nodes, self.undecided = best, 0, 0
        self._fine_steps, self._review, self._reviewed_gap = 0, 1, math.inf

    @property
    def bound(self) -> float:
        return max(self._cases.bound, self.best.value)

    def search(self, start: Start, report: Callable[[float], None]) -> str:
        """Returns why the gap is still open, if it is."""

        def objection() -> str:
            report(self.bound)
            return _STALLED * self._is_spent()

        self._visit(_Node(start.levels, (), start.base, start.spillover, self.best.point.x, self.best.point.y))
        why = self._cases.search(self._branch, lambda: self.best.value + self._allowance, objection)
        if why == TIME_LIMIT or not self.bound - self.best.value > self._allowance:
            return why
        if self._settings.expired:
            return TIME_LIMIT
        return _STALLED + (f", and leave {self.undecided:,} of the users undecided" if self.undecided else "")

    def _is_spent(self) -> bool:
        """Whether branching has stopped paying, or has used up its nodes."""
        size, gap, most_nodes = self._users.size, self.bound - self.best.value, _MOST_NODES
        if self._settings.deadline == math.inf:
            most_nodes = min(most_nodes, max(_UNTIMED_WORK // size, _LEAST_NODES))
        if self._fine_steps >= self._review:
            if not gap < (1 - _LEAST_PROGRESS) * self._reviewed_gap:
                return True
            self._review, self._reviewed_gap = max(2 * self._review, _FIRST_REVIEW), gap
        return self.nodes >= most_nodes or self._cases.open_count > max(_LEAST_STORED, _MOST_STORED // size)

    def _branch(self, node: _Node) -> None:
        # Halving a wide range of levels shows no progress for a while, but always pays in the end.
        self._fine_steps += bool(node.split) or node.levels[1] - node.levels[0] < _FINE_LEVELS * self._bounds.unit
        for child in _children(node):
            self._visit(child)

    def _visit(self, node: _Node) -> None:
        self.nodes += 1
        low, high = node.levels
        enclosure = Enclosure(
            self._priced, (self._bounds.at(low), self._bounds.at(high)), node.cuts, node.base, node.spillover
        )
        self._narrow(enclosure)
        if enclosure.is_empty:
            return
        level, secants = (low + high) / 2, Secants(self._priced, enclosure.ranges)
        box, near = self._bounds.at(level), (node.x, node.y)
        point = stationary.solve(self._priced, box, near, self._accuracy, self._settings, lines=secants.lines)
        bound = secants.bound(point, box, (high - low) / 2, self._minorant)
        value = min(bound.value, node.bound)
        if value > self.best.value + self._allowance:
            self._improve(level, point)
        split = self._split(enclosure, bound, node.levels) if value > self.best.value + self._allowance else None
        narrowed = replace(node, base=enclosure.base, spillover=enclosure.spillover, x=point.x, y=point.y, bound=value)
        self._cases.add(value, None if split is None else replace(narrowed, split=split))

    def _narrow(self, enclosure: Enclosure) -> None:
        """Until the intervals stop shrinking, or what they leave open could hardly matter."""
        users, weight, previous = self._users, self._priced.weight, math.inf
        for _ in range(_MOST_ROUNDS):
            if enclosure.is_empty or self._settings.expired:
                break
            moved = users.diagonal * enclosure.base.width
            undecided = straddles(enclosure.top, users.lower, users.cap) | straddles(
                enclosure.bottom, users.lower, users.cap
            )
            at_stake = users.inner(moved * undecided, enclosure.y.width)
            if self._minorant is None:
                at_stake += users.inner(weight * moved, enclosure.x.width)
            size = users.inner(weight**2 * moved, moved / self._priced.curvature)
            size += users.inner(enclosure.spillover.width, enclosure.spillover.width / self._priced.curvature)
            if self.nodes == 1 or self._bounds.spread is not None:
                self.undecided = int(np.count_nonzero(undecided))
            if at_stake <= self._allowance or not size < (1 - _LEAST_NARROWING) ** 2 * previous:
                break
            previous = size
            enclosure.narrow()

    def _improve(self, level: float, near: Point) -> None:
        """Look for a better true point from that of the secants."""
        priced, box = self._priced, self._bounds.at(level)
        point = stationary.solve(
            priced, box, near.state, _IMPROVING_SHARE * self._allowance / priced.form.units.revenue, self._settings
        )
        value = priced.objective(point.x, point.rewards(self._users, box))
        if point.error * priced.form.units.revenue <= self._allowance and value > self.best.value:
            self.best = Found(value, level, point)

    def _split(self, enclosure: Enclosure, bound: Bound, levels: tuple[float, float]) -> tuple[Cut, ...] | None:
        """The cuts at the kink that costs most, no cuts to halve the levels, or None if nothing is left to split."""
        users = self._users
        choices = []
        for on_top, interval, losses in (
            (True, enclosure.top, bound.top_losses),
            (False, enclosure.bottom, bound.bottom_losses),
        ):
            # Even a kink that costs nothing here keeps y wide, and with it the neighbours' intervals.
            scores = losses + _WIDTH_WEIGHT * users.mass * users.diagonal * enclosure.base.width * enclosure.y.width
            scores = np.where(straddles(interval, users.lower, users.cap), scores, -np.inf)
            user = int(scores.argmax())
            choices.append((scores[user], user, on_top, interval.low[user], interval.high[user]))
        score, user, on_top, low, high = max(choices)
        level_width = (levels[1] - levels[0]) / self._bounds.unit if self._bounds.spread is not None else 0.0
        own_width = enclosure.base.width[user] * users.diagonal[user] / self._priced.form.units.reward[user]
        if level_width > _NARROWEST and (bound.level_loss > score or level_width > _LEVEL_SHARE * own_width):
            return ()
        if score == -np.inf:
            return None
        if low <= users.lower < high:
            return Cut(user, on_top, high=users.lower), Cut(user, on_top, low=math.nextafter(users.lower, math.inf))
        cap = float(users.cap[user])
        return Cut(user, on_top, high=math.nextafter(cap, -math.inf)), Cut(user, on_top, low=cap)


def _children(node: _Node) -> list[_Node]:
    if node.split:
        return [replace(node, cuts=(*node.cuts, cut)) for cut in node.split]
    (low, high), middle = node.levels, sum(node.levels) / 2
    return [replace(node, levels=half) for half in ((low, middle), (middle, high))]

"""Branch and bound on the priced problem: enclose, close with secants, and split what is still undecided.

A node is a range of levels and a list of cuts. The nodes cover every case, so the optimum is in one of
them. A node's intervals then hold it, and that node's bound is valid. So the largest bound is too.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stackopt.methods.interface import TIME_LIMIT, Settings
from stackopt.methods.native.bounded import stationary
from stackopt.methods.native.bounded.enclosure import Cut, Enclosure, Interval, straddles
from stackopt.methods.native.bounded.priced import Bounds, Priced
from stackopt.methods.native.bounded.secants import Bound, Secants
from stackopt.methods.native.bounded.start import Start
from stackopt.methods.native.bounded.stationary import Point
from stackopt.methods.shared.relaxation import Relaxation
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
# Open nodes times users. Each takes 48 bytes.
_MOST_STORED = 10**7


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
    onward: Interval
    x: Array
    y: Array
    bound: float = math.inf
    split: tuple[Cut, ...] = ()  # the two sides of the next branch; without them the levels are halved


class Tree:
    def __init__(self, priced: Priced, bounds: Bounds, best: Found, allowance: float, settings: Settings) -> None:
        """`allowance` is the gap, in revenue, at which to stop."""
        self._priced, self._bounds, self._allowance, self._settings = priced, bounds, allowance, settings
        self._users = priced.form.users
        self._minorant = Relaxation(priced.form).minorant(priced.weight)
        self._accuracy = 0.03 * math.sqrt(min(allowance / priced.form.units.revenue, 1e-3))
        self._open: list[tuple[float, int, _Node]] = []
        self._order = itertools.count()
        self._closed_bound = best.value
        self.best, self.nodes, self.undecided = best, 0, 0

    @property
    def bound(self) -> float:
        return max(self._closed_bound, self.best.value, -self._open[0][0] if self._open else -math.inf)

    def search(self, start: Start, report: Callable[[float], None]) -> str:
        """Returns why the gap is still open, if it is."""
        self._visit(_Node(start.levels, (), start.base, start.onward, self.best.point.x, self.best.point.y))
        most_nodes = _MOST_NODES
        if self._settings.deadline == math.inf:
            most_nodes = min(most_nodes, max(_UNTIMED_WORK // self._users.size, _LEAST_NODES))
        fine_steps, review, reviewed_gap = 0, 1, math.inf
        while (gap := self.bound - self.best.value) > self._allowance:
            report(self.bound)
            if self._settings.expired:
                return TIME_LIMIT
            is_stalled = fine_steps >= review and not gap < (1 - _LEAST_PROGRESS) * reviewed_gap
            is_full = self.nodes >= most_nodes or len(self._open) > max(16, _MOST_STORED // self._users.size)
            if is_stalled or is_full or not self._open or -self._open[0][0] <= self.best.value + self._allowance:
                left = f", and leave {self.undecided:,} of the users undecided" if self.undecided else ""
                return f"the intervals do not contract enough{left}"
            if fine_steps >= review:
                review, reviewed_gap = max(2 * review, _FIRST_REVIEW), gap
            node = heapq.heappop(self._open)[2]
            # Halving a wide range of levels shows no progress for a while, but always pays in the end.
            fine_steps += bool(node.split) or node.levels[1] - node.levels[0] < 1e-2 * self._bounds.unit
            for child in _children(node):
                self._visit(child)
        return ""

    def _visit(self, node: _Node) -> None:
        self.nodes += 1
        low, high = node.levels
        enclosure = Enclosure(
            self._priced, (self._bounds.at(low), self._bounds.at(high)), node.cuts, node.base, node.onward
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
        if split is None:
            self._closed_bound = max(self._closed_bound, value)
        else:
            node = _Node(node.levels, node.cuts, enclosure.base, enclosure.onward, point.x, point.y, value, split)
            heapq.heappush(self._open, (-value, next(self._order), node))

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
            doubt = users.inner(moved * undecided, enclosure.y.width)
            if self._minorant is None:
                doubt += weight * users.inner(moved, enclosure.x.width)
            size = users.inner(moved, moved / self._priced.curvature) * weight**2
            size += users.inner(enclosure.onward.width, enclosure.onward.width / self._priced.curvature)
            if self.nodes == 1 or self._bounds.spread is not None:
                self.undecided = int(np.count_nonzero(undecided))
            if doubt <= self._allowance or not size < (1 - _LEAST_NARROWING) ** 2 * previous:
                break
            previous = size
            enclosure.narrow()

    def _improve(self, level: float, near: Point) -> None:
        """Look for a better true point from that of the secants."""
        priced, box = self._priced, self._bounds.at(level)
        point = stationary.solve(
            priced, box, near.state, 0.1 * self._allowance / priced.form.units.revenue, self._settings
        )
        value = priced.objective(point.x, point.payment(self._users, box))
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
            scores = losses + 1e-3 * users.mass * users.diagonal * enclosure.base.width * enclosure.y.width
            scores = np.where(straddles(interval, users.lower, users.cap), scores, -np.inf)
            user = int(scores.argmax())
            choices.append((scores[user], user, on_top, interval.low[user], interval.high[user]))
        score, user, on_top, low, high = max(choices)
        level_width = (levels[1] - levels[0]) / self._bounds.unit if self._bounds.spread is not None else 0.0
        own_width = enclosure.base.width[user] * users.diagonal[user] / self._priced.form.units.reward[user]
        if level_width > 1e-12 and (bound.level_loss > score or level_width > 0.1 * own_width):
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

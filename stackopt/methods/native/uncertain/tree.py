"""Branching on the box of a few rewards. Each part is climbed, and bounded at the prices of that climb.

Near a smooth peak, that bound's error falls with the square of the box's width. Under max_rewarded the first splits
decide who may be paid.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.form import Form
from stackopt.errors import InfeasibleError
from stackopt.methods.native.search.branching import BranchAndBound
from stackopt.methods.native.uncertain.augmented import PricedPoint
from stackopt.methods.native.uncertain.climb import climb
from stackopt.methods.native.uncertain.ledger import Ledger
from stackopt.methods.native.uncertain.tighten import BoundEffort
from stackopt.numerics.arrays import Array, clip
from stackopt.numerics.ties import SMALL

# It takes up to so many rewards. `global` is quicker on scenarios without shocks, and on a large network
# each box is dear, so there it takes only one.
_MOST_REWARDS = 12
# Without a time limit it splits so many boxes, and a climb in one of them has so many rounds.
_MOST_SPLITS, _ROUNDS_IN_A_BOX = 150, 10
_IN_A_BOX = BoundEffort(steps=3, cells=1)
# An endless range counts as this many units wide while its end is near 0, and as narrower the further out that is.
_ENDLESS_WIDTH = 8.0


@dataclass(frozen=True)
class _Part:
    low: Array
    high: Array
    is_paid: Array  # these users count against max_rewarded, whatever their reward is
    point: PricedPoint
    bound: float


def branch(ledger: Ledger, root: PricedPoint) -> str:
    """Returns why it stopped short, if it did."""
    form, settings, incumbent = ledger.form, ledger.settings, ledger.incumbent
    most = 1 if ledger.stack.spread is None or form.responses > SMALL else _MOST_REWARDS
    if form.scheme.count > most or form.levels is not None or form.traits is not None:
        return ""
    tree, splits = BranchAndBound[_Part](settings), iter(range(_MOST_SPLITS))
    tree.add(incumbent.bound, _Part(*form.scheme.range, np.zeros(form.users.size, bool), root, incumbent.bound))

    def split(node: _Part) -> None:
        for part in _parts(form, node):
            ends, response = (part.low, part.high), node.point.response
            start = response.moved_to(clip(response.rewards, *ends))
            point = climb(
                ledger.lagrangian.within(*ends), start, root.prices, settings, most_rounds=_ROUNDS_IN_A_BOX
            ).point
            ledger.offer(point.response)
            if (part.low == part.high).all():
                tree.add(incumbent.objective)
            elif not ledger.has_conflict(point, ends, _IN_A_BOX):
                bound = min(node.bound, ledger.bound(point, ends, _IN_A_BOX))
                tree.add(bound, replace(part, point=point, bound=bound))
        incumbent.tighten(max(tree.bound, incumbent.objective))

    def objection() -> str:
        is_over = settings.deadline == math.inf and next(splits, None) is None
        return f"stopped after {_MOST_SPLITS} boxes; give a time_limit to let branching go on" * is_over

    stopped = tree.search(split, ledger.enough, objection)
    if incumbent.best is None and tree.bound == -math.inf:
        raise InfeasibleError("No rewards meet the limits.")
    return stopped


def _parts(form: Form, node: _Part) -> Iterator[_Part]:
    is_undecided = ~node.is_paid & ((node.low != 0) | (node.high != 0))
    if form.max_rewarded is not None and is_undecided.any():
        user = int(np.where(is_undecided, abs(node.point.response.rewards), -1.0).argmax())
        is_chosen = form.scheme.entries == form.scheme.entries[user]
        if node.low[user] <= 0 <= node.high[user]:
            yield replace(node, low=np.where(is_chosen, 0.0, node.low), high=np.where(is_chosen, 0.0, node.high))
        if form.users.total(node.is_paid | is_chosen) <= form.most_paid:
            yield replace(node, is_paid=node.is_paid | is_chosen)
        return
    user, cut = _cut(form, node)
    is_chosen = form.scheme.entries == form.scheme.entries[user]
    for low, high in ((node.low, np.where(is_chosen, cut, node.high)), (np.where(is_chosen, cut, node.low), node.high)):
        low, high = form.in_same_units(r_min=low, r_max=high).scheme.range
        yield replace(node, low=low, high=high)


def _cut(form: Form, node: _Part) -> tuple[int, float]:
    """The widest range is cut in the middle, or if it is endless, a step out from the best point."""
    unit, rewards, widths = form.units.shared_reward, node.point.response.rewards, node.high - node.low
    distance = abs(clip(np.zeros(unit.size), node.low, node.high)) / unit
    user = int(np.where(np.isinf(widths), _ENDLESS_WIDTH / (1 + distance), widths / unit).argmax())
    low, high, step = node.low[user], node.high[user], unit[user] * (1 + distance[user])
    if low == -np.inf:
        return user, rewards[user] - step
    return user, rewards[user] + step if high == np.inf else (low + high) / 2

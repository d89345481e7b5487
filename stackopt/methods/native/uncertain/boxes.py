"""Ranges of the rewards and of the influence that hold an optimum of the priced problem.

Any box of rewards gives a range for G x. Where no tie is negative, the box itself can then be contracted. With h = G'y,
the gain from raising user i's reward has, in each scenario, the sign of

    value + h - weight r - 2 saturation E[x | no corner] - weight diagonal E[x] / P(no corner),

which falls as r and the influence rise. So an optimal reward lies between the least and the largest root of that,
over the scenarios, the group's members and the ranges of g and h. A user without a shock is the limit of small ones.
Where the leader chooses whom to pay, that holds for those who are paid, so each range also keeps 0.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.core.reward_map import RewardMap
from stackopt.core.terms import Terms
from stackopt.games.stack import Stack
from stackopt.games.users import Users
from stackopt.methods.interface import Settings
from stackopt.numerics import linear
from stackopt.numerics.arrays import Array, clip

# Contraction ends after so many rounds, or once a round leaves this share of the widths.
_MOST_ROUNDS, _STALLED = 40, 0.98
# Each round has this many bisections for a root. They leave it in a bracket, so more would only be tighter.
_BISECTIONS = 10
# Solves are exact to far less than this share, by which their results are widened.
_PADDING = 1e-9


@dataclass(frozen=True)
class RewardBox:
    low: Array  # of the rewards
    high: Array
    least_influence: Array
    most_influence: Array

    @staticmethod
    def of(stack: Stack, low: Array, high: Array, guess: Array) -> "RewardBox":
        """`guess` is any x."""
        least, most = np.broadcast_to(stack.lower, stack.cap.shape), stack.cap
        if all(users.ties.nonnegative for users in stack.parts):
            # Participation then rises with every reward.
            least, most = (
                stack.moments(stack.wanted(end, guess)).mean if np.isfinite(end).all() else x
                for end, x in ((low, least), (high, most))
            )
        elif np.isfinite(high).all() and all(users.contraction for users in stack.parts):
            if np.isfinite(low).all():
                centre = stack.moments(stack.wanted((low + high) / 2, guess)).mean
                radius = stack.each(_spread_by_ties, np.broadcast_to((high - low) / 2, centre.shape))
                least, most = np.maximum(least, centre - radius), np.minimum(most, centre + radius)
            elif np.isfinite(least).all():
                alone = stack.diagonal * stack.moments((stack.alpha + high) / stack.diagonal).mean
                most = np.minimum(most, stack.each(_spread_by_ties, alone))
        return RewardBox(
            low, high, -stack.each(_most_influence, -most, -least), stack.each(_most_influence, least, most)
        )

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(ends).all() for ends in vars(self).values())

    def wanted(self, stack: Stack, low: Array, high: Array) -> tuple[Array, Array]:
        """Its range while the rewards lie between these."""
        least, most = stack.alpha + low + self.least_influence, stack.alpha + high + self.most_influence
        return least / stack.diagonal, most / stack.diagonal


def _spread_by_ties(users: Users, push: Array) -> Array:
    return (1 + _PADDING) * linear.solve(users.diagonal, users.ties.absolute, push)


def _most_influence(users: Users, least: Array, most: Array) -> Array:
    ties = users.ties
    if ties.nonnegative and np.isfinite(most).all():
        return ties @ most
    if np.isfinite([least, most]).all():
        return ties @ ((least + most) / 2) + ties.absolute @ ((most - least) / 2)
    return np.where(ties.absolute.row_sums > 0, np.inf, 0.0)


def can_contract(stack: Stack, terms: Terms, low: Array) -> bool:
    is_plain = terms.present.keys() <= {"x", "payment", "x_squared"} and np.max(terms.x_squared) <= 0
    weight, worth = (
        np.broadcast_to(one, stack.cap.shape) for one in (-terms.payment, np.abs(terms.x) - terms.x_squared)
    )
    is_rising = all(users.ties.nonnegative and users.nonnegative and users.contraction for users in stack.parts)
    # A scenario outside the tail may have no terms at all.
    is_paid_for = ((weight > 0) | ((weight == 0) & (worth == 0)).all(axis=1, keepdims=True)).all() and weight.any()
    return bool(is_plain and is_paid_for and is_rising and np.isfinite(low).all())


def contracted(stack: Stack, form: Form, terms: Terms, box: RewardBox, guess: Array, settings: Settings) -> RewardBox:
    """A finite box within this one that still holds an optimum of the terms, where `can_contract`."""
    search = _RootRanges(stack, form.scheme, terms, form.chooses_paid)
    # No unit of x earns more than its value less the lowest reward, nor less than at the other ends of the ranges.
    most_heard = search.heard_at_most(search.value - search.weight * box.low)
    ceiling = search.roots(box.least_influence, most_heard, box.low, box.high, np.maximum, is_rough=True)
    box = RewardBox.of(stack, box.low, ceiling, guess)
    most = stack.moments(box.wanted(stack, box.low, box.high)[1]).mean
    least_heard = -search.heard_at_most(search.weight * box.high + 2 * search.saturation * most - search.value)
    for _ in range(_MOST_ROUNDS):
        before = (box.most_influence - box.least_influence).sum() + (most_heard - least_heard).sum()
        box, least_heard, most_heard = search.narrowed(box, least_heard, most_heard)
        after = (box.most_influence - box.least_influence).sum() + (most_heard - least_heard).sum()
        if settings.expired or not after < _STALLED * before:
            break
    return box


class _RootRanges:
    def __init__(self, stack: Stack, scheme: RewardMap, terms: Terms, keeps_zero: bool) -> None:
        self._stack, self._scheme, self._keeps_zero = stack, scheme, keeps_zero
        self.value, self.weight, self.saturation = (
            np.broadcast_to(one, stack.cap.shape) for one in (terms.x, -terms.payment, -terms.x_squared)
        )
        self._counts = self.weight.any(axis=1)

    def heard_at_most(self, margin: Array) -> Array:
        def solved(users: Users, own: Array) -> Array:
            return (1 + _PADDING) * linear.solve(users.diagonal, users.ties.adjoint, own)

        return self._stack.heard(self._stack.each(solved, np.maximum(margin, 0.0)))

    def narrowed(self, box: RewardBox, least_heard: Array, most_heard: Array) -> tuple[RewardBox, Array, Array]:
        stack = self._stack
        high = self.roots(box.least_influence, most_heard, box.low, box.high, np.maximum)
        low = np.minimum(self.roots(box.most_influence, least_heard, box.low, box.high, np.minimum), high)
        lowest, highest = box.wanted(stack, low, high)
        padding = _PADDING * (abs(lowest) + abs(highest))
        bottom, top = stack.moments(lowest - padding), stack.moments(highest + padding)
        # The chance of being in no corner peaks halfway between the corners.
        slopes = (
            np.minimum(bottom.slope, top.slope),
            stack.moments(clip(stack.cap / 2, lowest, highest + padding)).slope,
        )
        margins = self.value + least_heard - self.weight * high, self.value + most_heard - self.weight * low
        least_y = np.minimum(*(margins[0] * one for one in slopes)) - 2 * self.saturation * (top.mean - bottom.held)
        most_y = np.maximum(*(margins[1] * one for one in slopes))
        most_y -= 2 * self.saturation * np.maximum(bottom.mean - top.held, 0.0)
        return (
            RewardBox(
                low, high, stack.influence(bottom.mean), np.minimum(stack.influence(top.mean), box.most_influence)
            ),
            np.maximum(stack.heard(least_y / stack.diagonal), least_heard),
            np.minimum(stack.heard(most_y / stack.diagonal), most_heard),
        )

    def roots(
        self, influence: Array, heard: Array, low: Array, high: Array, pick: np.ufunc, is_rough: bool = False
    ) -> Array:
        """The np.minimum or np.maximum of each group's roots, within [low, high]. A rough one is only an upper end."""
        stack, weight = self._stack, np.where(self.weight > 0, self.weight, 1.0)
        base, worth = stack.alpha + influence, self.value + heard
        found = worth / weight
        if stack.spread is None:
            x = np.minimum((worth + weight * base) / (2 * (self.saturation + weight * stack.diagonal)), stack.cap)
            found = np.minimum(found, stack.diagonal * x - base)
        elif not is_rough:
            under, over = (np.broadcast_to(end, base.shape) for end in (low, high))
            for _ in range(_BISECTIONS):
                middle = (under + over) / 2
                expected = stack.moments(wanted := (base + middle) / stack.diagonal)
                cost = self.saturation * expected.square_slope + weight * stack.diagonal * expected.mean
                margin = worth - weight * middle
                # Where the chance underflows under the floor, the cost has vanished faster still.
                is_asleep = (expected.mean == 0) & (wanted <= 0)
                is_rising = np.where(is_asleep, margin > 0, margin * expected.slope > cost)
                under, over = np.where(is_rising, middle, under), np.where(is_rising, over, middle)
            found = over if pick is np.maximum else under
        ends = self._scheme.extreme(pick.reduce(found[self._counts]), pick)
        return clip(pick(ends, 0.0) if self._keeps_zero else ends, low, high)

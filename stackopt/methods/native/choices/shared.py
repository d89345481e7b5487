"""The best reward of each group, when its members are `Separated`. Their total value has many peaks in that reward."""

import numpy as np

from stackopt.core.reward_map import RewardMap
from stackopt.methods.native.choices.separated import Separated
from stackopt.numerics.arrays import Array, clip

# Each search starts from so many members' own best rewards, and climbs this many steps from each.
_STARTS, _STEPS = 2, 2
_LENGTHS = (1.0, 0.25)
# Each split takes one pass over the users. A large group has a wide range, and so needs more of them.
_SPLITS, _SPLITS_A_DOUBLING = 14, 2
# No part of a split range is less than this share of it.
_LEAST_SHARE = 0.2


def climbed(scheme: RewardMap, users: Separated, rewards: Array) -> Array:
    """After a Newton step in each group's reward. A cap is a kink that the step may pass, so then it is checked."""
    picks = users.at(rewards)
    slopes, curvatures = map(scheme.totals, users.newton(rewards, picks))
    step = scheme.expand(np.divide(slopes, 2 * curvatures, out=np.zeros(slopes.size), where=curvatures > 0))
    if not users.users.has_cap.any():
        return clip(rewards + step, *scheme.range)
    tried = [rewards, *(clip(rewards + length * step, *scheme.range) for length in _LENGTHS)]
    values = [scheme.totals(picks.value), *(scheme.totals(users.at(one).value) for one in tried[1:])]
    return np.choose(scheme.expand(np.argmax(values, axis=0)), tried)


def candidates(scheme: RewardMap, users: Separated, rewards: Array, random: np.random.Generator) -> list[Array]:
    """The peak next to the given rewards, and those next to the wishes of members who are drawn at random."""
    found, wishes = [rewards, climbed(scheme, users, rewards)], users.peaks(*scheme.range)
    for _ in range(_STARTS):
        drawn, order = np.empty(scheme.count, np.intp), random.permutation(rewards.size)
        drawn[scheme.entries[order]] = order
        start = scheme.expand(np.nan_to_num(wishes[random.integers(len(wishes))][drawn], posinf=0.0, neginf=0.0))
        for _ in range(_STEPS):
            start = climbed(scheme, users, start)
        found.append(start)
    return found


def most(scheme: RewardMap, users: Separated, rewards: Array) -> Array:
    """An upper bound on each group's total value, by splitting the range of its reward.

    No case of any member gains beyond its own peak, so the peaks span the range. The total plus bend r^2 is convex, so
    between two rewards it lies under its chord plus bend (r - left) (right - r).
    """
    peaks, first, groups = np.array(users.peaks(*scheme.range)), scheme.first_members, np.arange(scheme.count)
    if not np.isfinite(peaks).all():
        return np.full(scheme.count, np.inf)
    low, high = scheme.extreme(peaks.min(axis=0), np.minimum), scheme.extreme(peaks.max(axis=0), np.maximum)
    splits = _SPLITS + _SPLITS_A_DOUBLING * int(np.log2(np.bincount(scheme.entries).max()))
    bend, (left, right, at_left, at_right, bounds, shares) = (
        scheme.totals(users.bend),
        np.zeros((6, splits + 1, groups.size)),
    )

    def value(shared: Array) -> Array:
        return scheme.totals(users.at(scheme.expand(shared)).value)

    def keep(part: Array | int, ends: tuple[Array, Array], values: tuple[Array, Array]) -> None:
        bulge, rise = bend * (ends[1] - ends[0]) ** 2, values[1] - values[0]
        share = clip(0.5 + np.divide(rise, 2 * bulge, out=np.sign(rise), where=bulge > 0), 0.0, 1.0)
        (left[part, groups], right[part, groups]), (at_left[part, groups], at_right[part, groups]) = ends, values
        bounds[part, groups], shares[part, groups] = values[0] + share * (rise + bulge * (1 - share)), share

    keep(0, (low[first], high[first]), (value(low[first]), value(high[first])))
    for count in range(1, splits + 1):
        part = bounds[:count].argmax(axis=0)
        start, end, at_start, at_end, share = (
            table[part, groups] for table in (left, right, at_left, at_right, shares)
        )
        middle = start + clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE) * (end - start)
        middle = clip(rewards[first], start, end) if count == 1 else middle
        at_middle = value(middle)
        keep(part, (start, middle), (at_start, at_middle))
        keep(count, (middle, end), (at_middle, at_end))
    return np.minimum(bounds.max(axis=0), scheme.totals(users.within(*scheme.range)[0]))

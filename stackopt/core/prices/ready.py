"""The optima from which a raised limit is best used.

Many rewards keep an idle user idle, and all are equally optimal. But only the one at which the user is about to wake
lets a small step bring the user in. So each such reward is first raised to that threshold. If the limits do not allow
that for all at once, it is done for one at a time.
"""

from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.prices.binding import Binding
from stackopt.core.tidy import nearest_zero
from stackopt.core.verify import Outcome, verify
from stackopt.numerics.arrays import Array, clip

# Each takes a projection and a few linear solves.
_MOST_WOKEN_SINGLY = 12


@dataclass(frozen=True)
class Ready:
    binding: Binding
    fixed: Array  # the users whose reward max_rewarded holds at 0
    has_rivals: bool  # optimal rewards that were not tried may make better use of a raised limit


def ready(binding: Binding, tol: float) -> list[Ready]:
    if binding.form.traits is not None:
        # No reward can move alone.
        return [Ready(binding, (binding.outcome.rewards == 0) & binding.form.chooses_paid, has_rivals=True)]
    form, margin, outcome = binding.form, binding.reward_margin, _on_bounds(binding)
    users, rewards, state = form.users, outcome.rewards, outcome.state
    fixed, has_rivals = _unpaid(form, rewards, len(binding.sums) + len(binding.each))
    threshold, idle = rewards + users.diagonal * (state.x - state.wanted), state.x <= users.lower
    is_open = form.scheme.extreme(idle | (state.x >= users.cap), np.minimum) & ~fixed
    asleep = form.scheme.extreme(idle, np.minimum) & ~fixed
    waking = form.scheme.extreme(np.where(users.movable & idle, threshold, np.inf), np.minimum)
    lowest, highest = _open_range(form, rewards, is_open)
    can_wake = is_open & np.isfinite(waking) & (waking > rewards + margin) & (waking <= highest + margin)
    # Paying a capped user less is a gain, unless welfare makes up for it or a constraint stands in the way.
    is_coupled = form.scheme.extreme(form.in_reward_rows | (form.needs_surplus & ~idle), np.maximum)
    is_neutral = is_open & ~asleep & (is_coupled | (form.payment_weight <= form.welfare_weight))
    can_uncap = ~idle & (rewards > threshold + margin) & (threshold >= lowest - margin)
    has_rivals |= bool((is_neutral & (can_wake | can_uncap)).any())
    is_coupled, can_wake = is_coupled | (form.offer_budget is not None), can_wake & asleep
    uncounted = form if form.max_rewarded is None else replace(form, max_rewarded=None)

    def woken(coupled: Array) -> Outcome | None:
        movers = coupled | (can_wake & ~is_coupled)
        if not movers.any():
            return outcome
        raised, yielding = clip(np.where(movers, waking, rewards), *form.scheme.range), asleep & is_coupled & ~movers
        moved = nearest_zero(form, raised, state.x, yielding, waking) if coupled.any() and yielding.any() else raised
        if moved is None:
            return None
        found = verify(uncounted, moved, state.x)
        return found if found.violation <= outcome.violation + binding.near else None

    sleepers = can_wake & is_coupled
    if (everyone := woken(sleepers)) is not None:
        return [Ready(Binding(form, everyone, tol), fixed, has_rivals)]
    groups = form.scheme.entries
    singles = np.unique(groups[sleepers])
    # The best small step needs to wake no more users than there are limits that it has to keep.
    kept = [one for one in binding.sums if not asleep[one.limit.on_r.indices].any()]
    has_rivals |= singles.size > _MOST_WOKEN_SINGLY or len(kept) > 1
    points = [
        woken(groups == group)
        for group in (-1, *singles[np.argsort(waking[form.scheme.first_members][singles])][:_MOST_WOKEN_SINGLY])
    ]
    return [
        Ready(Binding(form, point, tol), fixed, has_rivals) for point in [points[0] or outcome, *points[1:]] if point
    ]


def _open_range(form: Form, rewards: Array, is_open: Array) -> tuple[Array, Array]:
    """How far each reward can move, if only the open ones do."""
    lowest, highest = (limits.copy() for limits in form.affordable_range)
    for spread in (limit for limit in form.limits if limit.is_reward_spread):
        members, factors = spread.on_r.indices, abs(spread.on_r.data)
        if (terms := (factors * rewards[members])[~is_open[members]]).size:
            lowest[members] = np.maximum(lowest[members], (terms.max() - spread.most) / factors)
            highest[members] = np.minimum(highest[members], (terms.min() + spread.most) / factors)
    return form.scheme.extreme(lowest, np.maximum), form.scheme.extreme(highest, np.minimum)


def _on_bounds(binding: Binding) -> Outcome:
    """With each reward that is next to 0 or to a bound put on it, so that gradients which vanish there are 0."""
    form, outcome = binding.form, binding.outcome
    rewards = outcome.rewards
    for level in (0.0, *form.scheme.range):
        rewards = np.where(abs(outcome.rewards - level) <= binding.reward_margin, level, rewards)
    if np.array_equal(rewards, outcome.rewards):
        return outcome
    return verify(form, rewards, outcome.state.x)


def _unpaid(form: Form, rewards: Array, limit_count: int) -> tuple[Array, bool]:
    """The users who cannot be paid as well, and whether that leaves out some who could be paid one at a time.

    The best small step needs to pay no more new users than there are limits that bind, unless a limit on rewards
    makes them all move together.
    """
    if form.max_rewarded is None:
        return np.zeros(rewards.size, bool), False
    users, unpaid = form.users, rewards == 0
    spare = form.most_paid - users.total(~unpaid)
    together = form.scheme.expand(form.scheme.masses)
    fits = unpaid & (together <= spare)
    needed = np.inf if form.in_reward_rows.any() else max(limit_count, 1) * together[fits].max(initial=0.0)
    if min(users.total(fits), needed) <= spare:
        return unpaid & ~fits, False
    return unpaid, True

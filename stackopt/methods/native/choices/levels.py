"""The best few levels for users who are `Separated`, by dynamic programming over a grid of rewards.

A level between two points of the grid earns its takers no more than one of those points does, plus bend width^2 / 4
each, since their total plus bend r^2 is convex. A level beyond the grid earns each no more than their own best there.
Each group's values are then raised until they rise to one peak and fall after it. Such a group takes one of the two
levels next to its peak, so the total is a sum over neighbouring levels.
"""

import math

import numpy as np

from stackopt.core.form import Form
from stackopt.methods.native.choices.separated import Separated
from stackopt.numerics.arrays import Array

# The work grows with the groups times the square of the grid, whose points lie between the first two numbers.
_COARSEST, _FINEST, _WORK = 48, 128, 10**8
LONGEST_MENU = 100
# The grid leaves out this share of the users' best rewards at each end.
_TAIL = 5e-3


def best(form: Form, users: Separated, price: float, is_a_bound: bool) -> tuple[float, Array]:
    """The most that the users earn in all, and the levels. Each unit of mass that is paid costs `price` more."""
    assert form.levels is not None
    rewards, values = _options(form, users, price, is_a_bound)
    if not values.max() < math.inf:
        return math.inf, rewards[: form.levels]
    peaks = values.argmax(axis=0)
    values = values[:, np.argsort(peaks, kind="stable")]
    values = np.minimum(np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1])
    # ends[k] groups have their peak at the option k or under it.
    ends, count = np.cumsum(np.bincount(peaks, minlength=rewards.size)), rewards.size
    between = np.full((count, count), -math.inf)
    for lower, first in enumerate(ends):
        better = np.maximum(values[lower, first:], values[lower:, first:])
        between[lower, lower:] = better.sum(axis=1, where=np.arange(first, peaks.size) < ends[lower:, None])
    # The best total of the groups whose peak is at the highest level so far or under it, by that level.
    totals, earlier = np.array([values[option, : ends[option]].sum() for option in range(count)]), []
    for _ in range(min(form.levels, count) - 1):
        earlier.append((totals[:, None] + between).argmax(axis=0))
        totals = (totals[:, None] + between).max(axis=0)
    totals += [values[option, ends[option] :].sum() for option in range(count)]
    chosen = [int(totals.argmax())]
    for previous in reversed(earlier):
        chosen.append(previous[chosen[-1]])
    return float(totals.max()), np.unique(rewards[chosen])


def _options(form: Form, users: Separated, price: float, is_a_bound: bool) -> tuple[Array, Array]:
    """Rewards in rising order, and a row for each with every group's total value."""
    scheme, (low, high), cost = form.scheme, form.scheme.range, form.fixed_cost + price
    options: list[tuple[float, Array]] = []

    def add(reward: float, values: Array, is_allowed: Array) -> None:
        options.append((reward, scheme.totals(np.where(is_allowed, values, -np.inf))))

    def at(reward: float) -> Array:
        return users.at(np.full(low.size, reward)).value

    if form.menu is not None:
        for reward in form.menu.tolist():
            add(reward, at(reward) - cost * (reward != 0), (low <= reward) & (reward <= high))
    else:
        wishes = users.within(low, high)[1]
        first, last = np.quantile(wishes, [_TAIL, 1 - _TAIL])
        grid, width = np.linspace(
            first, last, int(np.clip((_WORK / scheme.count) ** 0.5, _COARSEST, _FINEST)), retstep=True
        )
        extra = is_a_bound * users.bend * width**2 / 4 - cost
        for reward in np.unique(grid).tolist():
            add(reward, at(reward) + extra, (low <= reward + width) & (reward - width <= high))
        if form.chooses_paid:
            add(0.0, at(0.0), (low <= 0) & (high >= 0))
        if is_a_bound:
            under, over = np.clip(grid[0], low, high), np.clip(grid[-1], low, high)
            add(math.nextafter(grid[0], -math.inf), users.within(low, under)[0] - cost, low < grid[0])
            add(math.nextafter(grid[-1], math.inf), users.within(over, high)[0] - cost, high > grid[-1])
    options.sort(key=lambda option: option[0])
    return np.array([reward for reward, _ in options]), np.array([values for _, values in options])

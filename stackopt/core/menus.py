"""Lists of rewards: a menu that is given, and levels that the leader chooses."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stackopt.errors import InputError, InputWarning
from stackopt.games import values
from stackopt.games.labels import Labels, name_users
from stackopt.numerics.arrays import Array, clip

# Lloyd's rounds. The levels that they give are only a start.
_ROUNDS = 10


def checked(menu: Any) -> tuple[float, ...] | None:
    if menu is None:
        return None
    if isinstance(menu, str | Mapping) or not isinstance(menu, Iterable) or getattr(menu, "ndim", 1) != 1:
        raise InputError("menu must be one list of rewards for all users, as in [0, 1, 2].")
    values.refuse_masked(menu, "menu")
    if not (entries := tuple(values.number(entry, "Each reward on the menu") + 0.0 for entry in menu)):
        raise InputError("menu is empty, so no reward is allowed. List at least one, or leave menu out.")
    return entries


def within_bounds(entries: tuple[float, ...], r_min: Array, r_max: Array, labels: Labels) -> Array:
    """The sorted entries that some user may get."""
    menu = np.unique(entries)
    first, end = np.searchsorted(menu, r_min), np.searchsorted(menu, r_max, "right")
    if (first >= end).any():
        raise InputError(
            f"No reward on the menu lies between r_min and r_max for {name_users(labels, first >= end)}. "
            "Add one to the menu, or widen those bounds."
        )
    takers = np.cumsum(np.bincount(first, minlength=menu.size + 1) - np.bincount(end, minlength=menu.size + 1))[:-1]
    if (unused := menu[takers == 0]).size:
        warnings.warn(
            f"r_min and r_max allow nobody {', '.join(f'{entry:g}' for entry in unused)} from the menu. "
            "Shorten the menu, or widen those bounds.",
            InputWarning,
            stacklevel=4,
        )
    return menu[takers > 0]


def rounded_down(menu: Array, rewards: Array) -> Array:
    """The highest entry of a sorted menu that is no higher than each reward, or else the lowest."""
    return menu[np.maximum(np.searchsorted(menu, rewards, "right") - 1, 0)]


def rounded_up(menu: Array, rewards: Array) -> Array:
    return menu[np.minimum(np.searchsorted(menu, rewards), menu.size - 1)]


def rounded(menu: Array, rewards: Array, low: Array, high: Array) -> Array:
    """The nearest entry between low and high, where there is one."""
    nearest = menu[np.searchsorted((menu[1:] + menu[:-1]) / 2, rewards)]
    return clip(nearest, rounded_up(menu, low), rounded_down(menu, high))


def typical_levels(rewards: Array, count: int, low: Array, high: Array) -> Array:
    """So many rewards that lie near the given ones, each within the bounds of the users who are nearest to it."""
    levels = np.unique(rewards)
    if levels.size <= count:
        return levels
    levels = np.quantile(levels, (np.arange(count) + 0.5) / count)
    for _ in range(_ROUNDS):
        nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, rewards)
        takers = (nearest == level for level in np.unique(nearest))
        levels = np.unique([min(max(rewards[own].mean(), low[own].max()), high[own].min()) for own in takers])
    return levels


def excess_over_levels(rewards: Array, count: int) -> Array:
    """How far each reward is above the lowest of its run, once the widest gaps have cut them into `count` runs."""
    distinct = np.unique(rewards)
    starts = np.sort(np.append(0, 1 + np.argsort(-np.diff(distinct))[: count - 1]))
    return rewards - rounded_down(distinct[starts], rewards)

"""Rewards from a menu or from a few levels, and the choice of whom to pay, under uncertainty.

Given the prices of a local optimum and what the others do, each user takes the best allowed reward. What is still
continuous within that case is then climbed. This finds rewards, and proves nothing.
"""

from collections.abc import Iterator

import numpy as np

from stackopt.core import menus
from stackopt.core.form import Form
from stackopt.methods.native.choices.offers import best_groups
from stackopt.methods.native.uncertain import rounds
from stackopt.methods.native.uncertain.augmented import PricedPoint, with_charges_scaled
from stackopt.numerics.arrays import Array

# The prices of the limits are those of other rewards, so these multiples of them are tried.
_PRICE_FACTORS = (1.0, 0.0, 0.5, 0.8, 1.25, 2.0, 4.0, 16.0)


def cases(form: Form, point: PricedPoint, heard: Array, free_rewards: Array) -> Iterator[Array]:
    """Allowed rewards near the point. `free_rewards` are the best when each user may have any."""
    for factor in _PRICE_FACTORS[: None if point.charges.present else 1]:
        terms, size = with_charges_scaled(point, factor).terms, form.users.size
        if form.scheme.is_listed:
            entries = np.unique(form.allowed(point.response.rewards)) if form.levels is not None else form.menu
            assert entries is not None
            candidates = [np.full(size, entry) for entry in entries]
        else:
            candidates = [point.response.rewards, free_rewards]
        rewards, earned = rounds.best_among(form, terms, point.response, heard, candidates)
        if form.chooses_paid:
            gains = earned - rounds.earnings(form, terms, point.response, heard, np.zeros(size))
            rewards = np.where(form.scheme.expand(best_groups(form, gains / form.scheme.masses)), rewards, 0.0)
        if form.levels is not None and menus.excess_over_levels(rewards, form.levels).any():
            # A reward of 0 takes up a level, so the one that is nearest to it gives way.
            rewards = np.where(abs(rewards) == abs(rewards[rewards != 0]).min(), 0.0, rewards)
        yield rewards

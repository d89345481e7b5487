"""The best offer to each group of users who are `Separated`, and which groups to pay. A user may be a group alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stackopt.core.form import Form
from stackopt.methods.native.choices import shared
from stackopt.methods.native.choices.separated import Separated
from stackopt.numerics.arrays import Array

# Masses may add up to this share over max_rewarded, which is less than the verifier allows.
_ROUNDING = 1e-13


class Fractional(NamedTuple):
    """The best total if groups may be paid in part."""

    value: float
    parts: Array
    margin: float  # the merit of the first group that it leaves out


@dataclass(frozen=True)
class BestOffers:
    """One entry for each group. A value is -inf where that choice is not allowed."""

    form: Form
    rewards: Array  # the best, if the group is paid
    paid: Array  # its total value then, less the fixed costs
    unpaid: Array

    @cached_property
    def merit(self) -> Array:
        """What paying each group gains, for each unit of its mass."""
        gains = np.subtract(self.paid, self.unpaid, out=np.full(self.paid.size, np.inf), where=self.unpaid > -np.inf)
        return gains / self.form.scheme.masses

    def most(self) -> Fractional:
        parts, margin = best_parts(self.form, self.merit)
        totals = parts * np.where(parts > 0, self.paid, 0.0) + (1 - parts) * np.where(parts < 1, self.unpaid, 0.0)
        return Fractional(float(totals.sum()), parts, margin)


def best_offers(
    form: Form, users: Separated, rewards: Array, random: np.random.Generator | None, entries: Array | None = None
) -> BestOffers:
    """From the sorted `entries`, or else from the menu or the whole range. It never looks at `form.levels`.

    A reward that a group shares is searched from `rewards` and from random starts, or without those it is bounded.
    """
    scheme, (low, high), first = form.scheme, form.scheme.range, form.scheme.first_members
    entries, chosen, paid = form.menu if entries is None else entries, rewards[first], np.full(first.size, -np.inf)

    def value(offer: Array) -> Array:
        return scheme.totals(np.where((low <= offer) & (offer <= high), users.at(offer).value, -np.inf))

    if entries is None and form.groups is None:
        paid, chosen = users.within(low, high)
        paid = scheme.totals(paid)
    elif entries is None and random is None:
        paid = shared.most(scheme, users, rewards)
    else:
        if entries is not None:
            offers = [np.broadcast_to(entry, low.size) for entry in entries if entry or not form.chooses_paid]
        else:
            assert random is not None
            offers = shared.candidates(scheme, users, rewards, random)
        for offer in offers:
            own = value(offer)
            # Of rewards that earn the same, as they do for an idle user, the one nearest 0 is kept.
            wins = (own > paid) | ((own == paid) & (own > -np.inf) & (abs(offer[first]) < abs(chosen)))
            paid, chosen = np.where(wins, own, paid), np.where(wins, offer[first], chosen)
    if not form.chooses_paid:
        return BestOffers(form, chosen, paid, np.full(first.size, -np.inf))
    unpaid = value(np.zeros(low.size)) if entries is None or 0 in entries else np.full(first.size, -np.inf)
    return BestOffers(form, chosen, paid - scheme.totals(form.fixed_cost * np.ones(low.size)), unpaid)


def must_be_paid(form: Form) -> Array:
    """For each user."""
    low, high = form.scheme.range
    return (low > 0) | (high < 0) | (form.menu is not None and 0 not in form.menu)


def best_parts(form: Form, merit: Array) -> tuple[Array, float]:
    """How much of each group the best fractional choice pays, and the merit of the first that it leaves out."""
    parts = 1.0 * (merit > 0)
    if form.max_rewarded is None:
        return parts, 0.0
    order = np.flatnonzero(parts)
    order = order[np.argsort(-merit[order])]
    masses = form.scheme.masses[order]
    parts[order] = np.clip((form.most_paid - np.cumsum(masses) + masses) / masses, merit[order] == np.inf, 1.0)
    left_out = order[parts[order] < 1]
    return parts, float(merit[left_out[0]]) if left_out.size else 0.0


def best_groups(form: Form, merit: Array) -> Array:
    """Those with a merit above 0, the highest first, as far as max_rewarded allows."""
    if form.max_rewarded is None:
        return merit > 0
    masses, order = form.scheme.masses, np.flatnonzero(merit > 0)
    order = order[np.argsort(-merit[order], kind="stable")]
    paid, room = np.zeros(masses.size, bool), form.max_rewarded * (1 + _ROUNDING)
    # Where groups differ in mass, a lighter one may still fit after a heavier one did not.
    while order.size:
        fits = np.cumsum(masses[order]) <= room
        paid[order[fits]] = True
        room -= masses[order[fits]].sum()
        order = order[~fits & (masses[order] <= room)]
    return paid

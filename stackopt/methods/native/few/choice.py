"""Whom to pay. For a chosen set the problem is that of `bounded`, with every other reward fixed at 0.

Given what the others contribute (base) and what a user's participation earns through them (spillover), the
gain from paying that user is a formula. Pay those who gain most, solve again, and repeat. The formula
ignores that a user's change comes back through the neighbours, so swaps near the margin are then tried.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.verify import Outcome, verify
from stackopt.methods.interface import Settings
from stackopt.methods.native.bounded.boxes import Bounds
from stackopt.methods.native.bounded.prices import BoxSearch, BoxTrial
from stackopt.methods.native.search.incumbent import NEARLY_FEASIBLE, Incumbent
from stackopt.numerics.arrays import Array, clip

_MOST_ROUNDS = 15
# Swaps get this many solves, divided by the users.
_SWAP_WORK, _MOST_SWAPS = 10**6, 300
# Swaps are tried among this many users on each side of the margin.
_MARGINAL = 12
# The accuracy of a point where solves are direct, and where it need only tell two choices apart.
_EXACT, _ACCURATE = 1e-12, 1e-7
# Masses may add up to this share over max_rewarded, which is less than the verifier allows.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Choice:
    paid: Array
    trial: BoxTrial
    search: BoxSearch
    outcome: Outcome

    @property
    def score(self) -> tuple[bool, float]:
        """Any point within the limits beats any other. Among the others, a smaller breach is better."""
        is_feasible = self.outcome.violation <= NEARLY_FEASIBLE
        return is_feasible, self.outcome.objective if is_feasible else -self.outcome.violation


def must_be_paid(form: Form) -> Array:
    return (form.r_min > 0) | (form.r_max < 0)


def best_users(form: Form, merit: Array) -> Array:
    """Those who must be paid, and then as many as max_rewarded allows, in order of merit."""
    assert form.max_rewarded is not None
    users, forced = form.users, must_be_paid(form)
    order = np.argsort(np.where(forced, -np.inf, -merit), kind="stable")
    paid, room = np.zeros(users.size, bool), form.max_rewarded * (1 + _ROUNDING)
    # Where types differ in mass, a lighter one may still fit after a heavier one did not.
    while order.size:
        fits = np.cumsum(users.mass[order]) <= room
        paid[order[fits]] = True
        room -= users.mass[order[fits]].sum()
        order = order[~fits & (users.mass[order] <= room)]
    return paid


class Chooser:
    """Keeps the best choice of all that it tries."""

    def __init__(self, form: Form, settings: Settings, incumbent: Incumbent) -> None:
        self._form, self.settings, self._incumbent = form, settings, incumbent
        self._tried: set[bytes] = set()
        self.best: Choice | None = None
        self.was_cut_short = False

    def offer(self, paid: Array, near: Choice | None) -> Choice | None:
        """The best rewards for these users, or None if they were tried before or the time is up."""
        key = np.packbits(paid).tobytes()
        self.was_cut_short = self.settings.expired
        if key in self._tried or (self.was_cut_short and self.best is not None):
            return None
        self._tried.add(key)
        form = self._form
        fixed = form.in_same_units(r_min=np.where(paid, form.r_min, 0.0), r_max=np.where(paid, form.r_max, 0.0))
        bounds, accuracy = Bounds(replace(fixed, limits=())), _EXACT if form.users.ties.solves_directly else _ACCURATE
        search = BoxSearch(fixed, bounds, self.settings)
        prices, point = (None, None) if near is None or not near.score[0] else (near.trial.prices, near.trial.point)
        trial = search.solve(prices, 0.0, point, accuracy)
        outcome = verify(form, bounds.rewards(0.0, trial.point.x, trial.point.base), trial.point.x)
        choice = Choice(paid, trial, search, outcome)
        if self.best is None or choice.score > self.best.score:
            self.best = choice
            self._incumbent.offer(outcome)
        return choice

    def follow_gains(self, choice: Choice | None) -> None:
        for _ in range(_MOST_ROUNDS):
            if choice is None:
                return
            before, choice = choice, self.offer(best_users(self._form, self.gains(choice)), choice)
            if choice is not None and choice.score <= before.score:
                return

    def swap(self) -> None:
        """Exchange a paid user of little gain for an unpaid one of much, nearest to the margin first."""
        form, left = self._form, min(_SWAP_WORK // self._form.users.size, _MOST_SWAPS)
        while left > 0 and self.best is not None and not self.was_cut_short:
            best, gains = self.best, self.gains(self.best)
            order = np.argsort(gains, kind="stable")
            leaving = order[(best.paid & ~must_be_paid(form))[order]][:_MARGINAL]
            entering = order[~best.paid[order]][::-1][:_MARGINAL]
            for out, new in sorted(
                itertools.product(leaving, entering), key=lambda pair: gains[pair[0]] - gains[pair[1]]
            ):
                merit = np.where(best.paid, 2.0, 0.0)
                merit[[out, new]] = -1.0, 1.0
                left -= self.offer(best_users(form, merit), best) is not None
                if self.best is not best or left <= 0:
                    break
            if self.best is best:
                return

    def gains(self, choice: Choice) -> Array:
        """For each unit of mass, what paying a user earns if base and spillover stay as they are."""
        form, users, priced, point = self._form, self._form.users, choice.trial.priced, choice.trial.point
        wanted = priced.wanted(point.base, users.ties.adjoint @ point.y)

        def earned(low: Array | float, high: Array | float) -> Array:
            x = clip(wanted, users.clip(point.base + low), users.clip(point.base + high))
            waste = priced.weight * users.diagonal * priced.cap * np.maximum(point.base + low - users.cap, 0)
            return -priced.curvature * (x - wanted) ** 2 / 2 - waste

        return earned(form.r_min / users.diagonal, form.r_max / users.diagonal) - earned(0.0, 0.0)

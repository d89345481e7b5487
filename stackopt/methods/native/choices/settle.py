"""The best rewards within one case of the choices, with every limit met exactly, and exchanges between cases."""

import itertools
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.prices.duals import Duals
from stackopt.core.verify import Outcome, verify
from stackopt.errors import InfeasibleError
from stackopt.methods.interface import Settings
from stackopt.methods.native.bounded.boxes import Bounds
from stackopt.methods.native.bounded.prices import BoxSearch
from stackopt.methods.native.choices.charges import LimitCharges
from stackopt.methods.native.choices.offers import best_offers
from stackopt.methods.native.choices.search import Choice, held_still, levels_in_use
from stackopt.methods.native.search.climb import SharedClimb
from stackopt.methods.native.search.incumbent import FEASIBILITY, Incumbent
from stackopt.methods.native.variants.local import LocalOptimizer
from stackopt.methods.promises import MOST_PRICED
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import SMALL

# A climb takes dense steps in all the shared rewards.
MOST_CLIMBED = 60
# The accuracy of a point or a climb where solves are direct, and where each one counts.
_EXACT, _ACCURATE = 1e-12, 1e-8
# Exchanges get this many solves, divided by the users, and no more than the other two allow. A solve by any other way
# than the boxes' counts as so many.
_EXCHANGE_WORK, _MOST_EXCHANGES, _EXCHANGES_A_GROUP, _DEAR = 10**6, 300, 4, 10
# Exchanges are tried among this many groups on each side of the margin.
_MARGINAL = 12
# Two solves of one case differ by less than this share of revenue.
_SAME = 1e-9


class Settler:
    """Offers what it finds to the incumbent, and keeps the best point of all with its prices."""

    def __init__(self, form: Form, settings: Settings, incumbent: Incumbent) -> None:
        self._form, self.settings, self._incumbent = form, settings, incumbent
        self._accuracy = _EXACT if form.users.ties.solves_directly else _ACCURATE
        has_curvature = not form.is_flat or any("payment" in limit.kinds for limit in form.limits)
        are_priced = all(limit.can_be_priced() for limit in form.limits)
        self._suits_boxes = (
            are_priced
            and sum(limit.count for limit in form.limits) <= MOST_PRICED
            and not (form.scheme.is_shared or form.scheme.is_listed or form.benefits)
            and form.is_diminishing
            and has_curvature
        )
        self.best: Choice | None = None
        self.peak: Outcome | None = None  # the best point, if a climb converged there
        self.duals: Duals | None = None

    def settle(self, start: Choice) -> None:
        form, case = self._form, self._form.within_case(start.outcome.rewards)
        self._keep(start, is_peak=False)
        if form.menu is not None or (self.settings.expired and self._incumbent.best is not None):
            return
        if self._suits_boxes:
            self._by_boxes(case, start)
            return
        is_peak = case.scheme.is_shared and self._by_climbing(case, start)
        # Newton steps on many shared rewards are slow, so on a large network they are only for meeting the limits.
        is_wanted = not case.scheme.is_shared or form.users.size <= SMALL or self._incumbent.best is None
        if not is_peak and is_wanted and form.traits is None:
            self._by_multipliers(case, start)

    def exchange(self) -> None:
        """Pay one group more, one less, or one in place of another, those nearest to the margin first."""
        form, scheme = self._form, self._form.scheme
        left = min(_EXCHANGE_WORK // form.users.size, _MOST_EXCHANGES, _EXCHANGES_A_GROUP * scheme.count)
        left //= 1 if self._suits_boxes or form.menu is not None else _DEAR
        while (best := self.best) is not None and left > 0:
            for rewards in self._neighbours(best):
                if self.best is not best or left <= 0 or self.settings.expired or self._incumbent.is_proved:
                    break
                self.settle(Choice(verify(form, scheme.expand(rewards), best.outcome.state.x), best.charges))
                left -= 1
            if self.best is best:
                return

    def _neighbours(self, found: Choice) -> list[Array]:
        form, scheme, rewards = self._form, self._form.scheme, found.outcome.rewards
        offers = best_offers(form, held_still(found), rewards, np.random.default_rng(0), levels_in_use(form, rewards))
        own, merit = rewards[scheme.first_members], offers.merit
        order = np.flatnonzero(np.isfinite(merit) & ((own != 0) | (offers.rewards != 0)))
        order = order[np.argsort(merit[order], kind="stable")]
        leaving, entering = order[own[order] != 0][:_MARGINAL], order[own[order] == 0][::-1][:_MARGINAL]
        exchanges = [[*out, *new] for out, new in itertools.product([(), *zip(leaving)], [(), *zip(entering)])][1:]
        neighbours = []
        for groups in sorted(exchanges, key=lambda groups: merit[groups] @ np.where(own[groups] == 0, -1, 1)):
            changed = own.copy()
            changed[groups] = np.where(own[groups] == 0, offers.rewards[groups], 0.0)
            if scheme.masses @ (changed != 0) <= form.most_paid:
                neighbours.append(changed)
        return neighbours

    def _by_boxes(self, case: Form, start: Choice) -> None:
        bounds = Bounds(replace(case, limits=()))
        search = BoxSearch(case, bounds, self.settings)
        prices = search.limits.scaled(start.charges.multipliers) if start.score[0] or self.best is start else None
        trial = search.solve(prices, 0.0, None, self._accuracy)
        duals = search.duals(trial)
        self._keep_rewards(bounds.rewards(0.0, trial.x, trial.point.base), trial.x, start, duals is not None, duals)

    def _by_climbing(self, case: Form, start: Choice) -> bool:
        incumbent = Incumbent(case, replace(self.settings, verbose=False), FEASIBILITY)
        climb = SharedClimb(case, self.settings, incumbent)
        shared = case.scheme.coordinates(start.outcome.rewards)
        if shared.size <= MOST_CLIMBED:
            climb.climb(shared, self._accuracy)
        else:
            climb.restore(shared)
        if incumbent.best is not None:
            self._keep_rewards(incumbent.best.rewards, incumbent.best.state.x, start, incumbent.is_peak)
        return incumbent.is_peak

    def _by_multipliers(self, case: Form, start: Choice) -> None:
        # A conflict within one case says nothing of the others.
        with suppress(InfeasibleError):
            reached = LocalOptimizer(case, lambda *_: None).climb(start.outcome, None, self.settings)
            if np.isfinite(rewards := reached.point.rewards).all():
                prices = reached.duals.multipliers if reached.is_peak else None
                self._keep_rewards(case.allowed(rewards), reached.point.x, start, reached.is_peak, prices=prices)

    def _keep_rewards(
        self,
        rewards: Array,
        x: Array,
        start: Choice,
        is_peak: bool,
        duals: Duals | None = None,
        prices: dict[str, Array] | None = None,
    ) -> None:
        outcome, known = verify(self._form, rewards, x), duals.multipliers if duals else prices
        charges = LimitCharges.first(self._form, known or start.charges.multipliers, outcome)
        self._keep(Choice.at(outcome, charges), is_peak, duals)

    def _keep(self, found: Choice, is_peak: bool, duals: Duals | None = None) -> None:
        self._incumbent.offer(found.outcome)
        (is_feasible, score), best = found.score, self.best
        # A peak replaces a point that earns the same, and no other point does.
        margin = _SAME * self._form.gap_scale(score) * (-1 if is_peak and self.peak is None else 1) * is_feasible
        if best is None or (is_feasible, score - margin) > best.score:
            self.best, self.peak, self.duals = found, found.outcome if is_peak and is_feasible else None, duals

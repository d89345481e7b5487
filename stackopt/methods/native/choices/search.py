"""A search by jumps. It proves nothing.

1. Hold still each user's influence, and what their participation earns through the others. Each group's best offer is
   then a formula.
2. Let some of the groups that would gain most jump to it, and solve the game again. Keep the jumps if they gain in
   truth, and let more jump next time. Otherwise try with fewer.
3. Move the levels towards the wishes of their takers, and the prices against the limits that are broken.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core.adjoint import adjoint, responding
from stackopt.core.form import Form
from stackopt.core.terms import Terms
from stackopt.core.verify import Outcome, verify
from stackopt.methods.interface import Settings
from stackopt.methods.native.choices import shared
from stackopt.methods.native.choices.charges import LimitCharges
from stackopt.methods.native.choices.offers import BestOffers, best_groups, best_offers
from stackopt.methods.native.choices.separated import Centre, Separated, Squares
from stackopt.methods.native.lagrangian.blocks import usable_curvature
from stackopt.methods.native.search.incumbent import NEARLY_FEASIBLE, Incumbent
from stackopt.methods.shared.rays import has_diverged
from stackopt.numerics.arrays import Array

_MOST_ROUNDS = 150
# Moving a user's influence costs this many times as much as moving their participation, which all but holds it still.
_STILL = 1e4
# Penalties of this stiffness only make prices valid.
_GENTLE = 1e-3
# Gains need only be ranked, so a rough adjoint will do.
_ROUGH = 1e-3
# The first jump takes this share of the groups. The next takes so many times more, or after a failure fewer.
_FIRST_SHARE, _MORE, _FEWER = 0.2, 1.3, 3
# A gain counts by a random share of itself, at least this. A jump that failed alone stays barred with the second
# chance whenever others succeed.
_LEAST_LUCK, _STILL_IN_VAIN = 0.2, 0.8
_FIRST_LEVEL_STEP = 0.5
# A search ends once all jumps together would gain this share of revenue, or with limits after this many rounds in
# which no better point within them was met.
_SETTLED, _PATIENCE = 3e-6, 8
# Where the rewards can still move a little, a breach of this share is left to `settle`.
_NEARLY = 1e-4
# Each round moves the prices this share of the way. A run of rounds outside the limits stiffens the penalties by the
# second factor for each, up to the third.
_PRICE_STEP, _STIFFENING, _STIFFEST = 0.4, 1.2, 1e4


@dataclass(frozen=True)
class Choice:
    outcome: Outcome
    charges: LimitCharges  # at that outcome

    @staticmethod
    def at(outcome: Outcome, charges: LimitCharges) -> "Choice":
        """With the prices all but as they are."""
        return Choice(outcome, charges.sized(_GENTLE).at(outcome.state.x, outcome.rewards))

    @property
    def score(self) -> tuple[bool, float]:
        """Any point within the limits beats any other. Among the others, a smaller breach is better."""
        is_feasible = self.outcome.violation <= NEARLY_FEASIBLE
        return is_feasible, self.outcome.objective if is_feasible else -self.outcome.violation


def centre_at(found: Choice, rtol: float = _ROUGH) -> Centre:
    """The outcome, with the y at which nobody gains from a small change in the influence on them."""
    users, terms, state = found.charges.form.users, found.charges.terms, found.outcome.state
    held = terms.surplus * state.x * (state.wanted > users.cap)
    y = adjoint(users, terms.partials(state.x, found.outcome.rewards)[0], responding(users, state), rtol, known=held)
    return Centre(state.x, users.diagonal * state.x - state.influence - users.alpha, y)


def held_still(found: Choice) -> Separated:
    """Where the objective bends upwards along a user's x, this understates what a jump gains."""
    form, terms = found.charges.form, found.charges.terms
    diagonal, weight = form.users.diagonal, -terms.payment
    curvature = np.maximum(weight * diagonal - terms.x_squared, usable_curvature(form, Terms()) / 2)
    stiffness = _STILL * (curvature + abs(weight) * diagonal) / diagonal**2
    squares = Squares(
        curvature + (stiffness * diagonal - weight) * diagonal, weight / 2 - stiffness * diagonal, stiffness
    )
    return Separated(form.users, terms, squares, centre_at(found), found.charges.own_penalty())


class JumpSearch:
    """Offers every point that it meets to the incumbent."""

    def __init__(self, form: Form, settings: Settings, incumbent: Incumbent) -> None:
        self._form, self._settings, self._incumbent = form, settings, incumbent
        self._random = np.random.default_rng(0)

    def run(self, start: Outcome, charges: LimitCharges) -> Choice:
        """The last point, which is near the limits but may be outside them. The start must keep to the scheme."""
        form, count = self._form, self._form.scheme.count
        self._jumpers, self._level_step, self._in_vain = (
            _FIRST_SHARE * count + 1,
            _FIRST_LEVEL_STEP,
            np.zeros(count, bool),
        )
        # Penalties that grew with the prices would make those run away where no jump mends a breach.
        outcome, stiffness, quiet_rounds, curvature = start, 1.0, 0, charges.curvature
        for _ in range(_MOST_ROUNDS):
            self._charges, before = charges.sized(stiffness, curvature), self._incumbent.objective
            found = self._at(outcome)
            if self._settings.expired or self._incumbent.is_proved or has_diverged(form, outcome.rewards):
                break
            users = held_still(found)
            jumped, left = self._jump(found, users)
            if form.levels is not None and form.menu is None:
                jumped, gained = self._move_levels(jumped, users)
                left += gained
            outcome, charges = jumped.outcome, self._charges.towards(jumped.charges, _PRICE_STEP)
            scale, is_within = _SETTLED * form.gap_scale(outcome.objective), jumped.score[0]
            quiet_rounds = 0 if self._incumbent.objective > before + scale else quiet_rounds + 1
            stiffness = max(stiffness / _STIFFENING, 1.0) if is_within else min(stiffness * _STIFFENING, _STIFFEST)
            is_near = is_within or (form.menu is None and outcome.violation <= _NEARLY)
            # If the stiffest penalties move nobody, no jump mends the breach.
            is_over = quiet_rounds >= _PATIENCE and (is_near or stiffness == _STIFFEST)
            if left <= scale and (not charges.rows or is_over):
                return jumped
        return self._at(outcome)

    def _at(self, outcome: Outcome) -> Choice:
        self._incumbent.offer(outcome)
        return Choice(outcome, self._charges.at(outcome.state.x, outcome.rewards))

    def _if_better(self, found: Choice, rewards: Array) -> Choice | None:
        moved = self._at(verify(self._form, rewards, found.outcome.state.x))
        return moved if moved.charges.merit(moved.outcome) > found.charges.merit(found.outcome) else None

    def _jump(self, found: Choice, users: Separated) -> tuple[Choice, float]:
        """The point after some jumps, and what all of them together seemed to gain."""
        form, scheme, rewards = self._form, self._form.scheme, found.outcome.rewards
        offers = best_offers(form, users, rewards, self._random, levels_in_use(form, rewards))
        own, now = (
            rewards[scheme.first_members],
            scheme.totals(users.at(rewards).value - form.fixed_cost * (rewards != 0)),
        )
        merit, margin = offers.merit, offers.most().margin
        is_paid = (merit > margin) | ((own != 0) & (merit > 0))
        targets = np.where(is_paid, offers.rewards, 0.0)
        gains = np.where(is_paid, offers.paid - margin * scheme.masses * (own == 0), offers.unpaid) - now
        gains = np.where((targets != own) & np.isfinite(gains) & ~self._in_vain, gains, 0.0)
        # Chance keeps the jumps of neighbours, who tend to gain alike, from always coming together.
        order = np.argsort(-gains * self._random.uniform(_LEAST_LUCK, 1, gains.size))[: np.count_nonzero(gains > 0)]
        while order.size and not self._settings.expired:
            jumpers, moved = order[: int(self._jumpers)], own.copy()
            moved[jumpers] = targets[jumpers]
            if better := self._if_better(found, scheme.expand(_within_count(offers, moved))):
                self._jumpers, found = min(_MORE * self._jumpers, scheme.count), better
                self._in_vain &= self._random.random(own.size) < _STILL_IN_VAIN
                break
            self._jumpers = max(jumpers.size / _FEWER, 1.0)
            if jumpers.size == 1:
                self._in_vain[jumpers] = True
                break
        return found, float(gains[order].sum())

    def _move_levels(self, found: Choice, users: Separated) -> tuple[Choice, float]:
        """The point after one step, and what it gained. Ties amplify a step of all, so its length is learnt."""
        rewards = found.outcome.rewards
        step = shared.climbed(self._form.within_case(rewards).scheme, users, rewards) - rewards
        moved = self._if_better(found, self._form.allowed(rewards + self._level_step * step)) if step.any() else None
        self._level_step = min(self._level_step * _MORE, 1.0) if moved else self._level_step / _FEWER
        if moved is None:
            return found, 0.0
        return moved, moved.charges.merit(moved.outcome) - found.charges.merit(found.outcome)


def levels_in_use(form: Form, rewards: Array) -> Array | None:
    return None if form.levels is None else np.unique(rewards)


def _within_count(offers: BestOffers, rewards: Array) -> Array:
    """Where too many groups would be paid, those of least merit make room."""
    if offers.form.max_rewarded is None:
        return rewards
    return rewards * best_groups(offers.form, np.where(rewards != 0, np.maximum(offers.merit, 1e-300), 0.0))

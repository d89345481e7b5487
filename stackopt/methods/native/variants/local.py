"""A local optimum with every limit imposed, by the method of multipliers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import BUDGET
from stackopt.core.priced import Priced
from stackopt.core.relaxation import Relaxation
from stackopt.core.verify import Outcome
from stackopt.methods.interface import Settings
from stackopt.methods.native.lagrangian.blocks import FEASIBILITY, STILL_MET, Blocks, reward_range
from stackopt.methods.native.lagrangian.corners import OpenCorners
from stackopt.methods.native.lagrangian.guess.choice import Guesser
from stackopt.methods.native.lagrangian.guess.task import Guess, Task, allowed_gain, spendable
from stackopt.methods.native.lagrangian.newton import Lagrangian
from stackopt.methods.native.lagrangian.regions import SharedRewards, Valued
from stackopt.methods.native.lagrangian.rounds import ASSUMED_MINORANT, EXACT, GOOD_ENOUGH, Reached, converge
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import SMALL


class LocalOptimizer:
    def __init__(self, form: Form, check_conflict: Callable[..., None]) -> None:
        """The form must have no choices and no traits. `check_conflict` raises if the linear limits conflict."""
        users, relaxation = form.users, Relaxation(form)
        self._form, self._check_conflict = form, check_conflict
        # Where no row counts it, the reward of a user whom a cap of 0 holds is left out, and clipped afterwards.
        loose = ~users.movable & (form.in_reward_rows | (form.offer_budget is not None) | (form.groups is not None))
        may_idle, may_cap = (
            np.where(users.movable, needs, loose) for needs in (relaxation.needs_lam, relaxation.needs_nu)
        )
        may_idle &= ~_must_take_part(form)
        self.corners = OpenCorners(users, may_idle, may_cap) if (may_idle | may_cap).any() else None
        counted = users.movable | loose
        own = reward_range(form, form.has_floor & counted, form.has_ceiling & counted)
        self._bounds = own if form.groups is None else SharedRewards(form.scheme)
        # The budget comes last, since a guess takes it apart from the others.
        self.blocks = Blocks(form, self._bounds, sorted(form.limits, key=lambda limit: limit.name == BUDGET))
        self._priced = Priced.of(form.in_same_units(benefits=()))

    def climb(self, start: Outcome | None, prices: tuple[Array, ...] | None, settings: Settings) -> Reached:
        form, users = self._form, self._form.users
        goal = min(settings.tol * settings.aim, EXACT if users.size <= SMALL else 1.0)
        wanted = users.clip(form.units.x) if start is None else self._about_to_wake(start)
        prices, feasibility = prices or self._first_prices(users.clip(wanted)), FEASIBILITY
        if self.corners is None and (guess := self._guess(wanted, prices, goal, settings)) is not None:
            # Newton steps would disturb a converged guess by far more than it has left to gain.
            wanted, prices, goal, feasibility = guess.x, guess.prices, max(goal, GOOD_ENOUGH * settings.tol), STILL_MET
        x = users.clip(wanted)
        rewards = users.diagonal * wanted - users.ties @ x - users.alpha
        lagrangian = Lagrangian(self._priced, self.blocks, prices, (x, rewards), self.corners, is_concave=False)
        with np.errstate(all="ignore"):
            return converge(
                lagrangian, lagrangian.at(wanted, rewards), None, goal, feasibility, settings, self._check_conflict
            )

    def _about_to_wake(self, start: Outcome) -> Array:
        """An idle user has no gradient, so each is first offered as much as their own ceiling allows."""
        form, users, wanted = self._form, self._form.users, start.state.wanted
        if self.corners is None:
            return start.state.x
        raised = np.minimum(wanted + (form.r_max - start.rewards) / users.diagonal, 0.0)
        is_free = (
            (wanted < 0)
            & users.nonnegative
            & ~form.in_reward_rows
            & (form.groups is None and form.offer_budget is None)
        )
        return self.corners.clip(np.where(is_free, raised, wanted))

    def _first_prices(self, x: Array) -> tuple[Array, ...]:
        """A benefit starts at its slope, and a payment at a usual price if nothing else bends the objective."""
        form, prices = self._form, list(self.blocks.no_prices())
        x, needs_bending = np.maximum(x, form.units.x), form.is_flat or not form.is_diminishing
        for block, own in zip(self.blocks, prices, strict=True):
            limit = block.limit
            if isinstance(block.region, Valued):
                own[:] = -block.region.benefit.slopes(limit.levels(x, x))
            elif needs_bending and "payment" in limit.kinds and limit.can_be_priced():
                own[:] = np.isfinite(limit.upper) * form.units.revenue / form.units.of(limit).sum()
        return tuple(prices)

    def _guess(self, x: Array, prices: tuple[Array, ...], goal: float, settings: Settings) -> Guess | None:
        form, has_budget = self._form, self._form.budget is not None
        blocks = Blocks(form, self._bounds, self.blocks.kept[:-1]) if has_budget else self.blocks
        guesser, price = Guesser(blocks, self._check_conflict), float(prices[-1][0]) if has_budget else 0.0
        curvature = self._priced.curvature + 2 * price * form.users.diagonal
        if form.users.size <= SMALL or not guesser.pays(seeks_price=has_budget) or not curvature.min() > 0:
            return None
        start = Guess(x, prices[: len(blocks.blocks)], price=price)
        gain, minorant = allowed_gain(self.blocks, goal, settings) * form.units.revenue, ASSUMED_MINORANT * curvature
        task = Task(self._priced, blocks, start, spendable(form, goal), minorant, gain, None, settings)
        if not (guess := guesser.guess(task, lambda: None)).converged:
            return None
        return replace(guess, prices=(*guess.prices, np.array([guess.price]))) if has_budget else guess


def _must_take_part(form: Form) -> Array:
    """The users whom a floor on their own x keeps active. Once idle, they would have no gradient to bring them back."""
    chosen = np.zeros(form.users.size, bool)
    for limit in form.linear:
        if limit.kinds == {"x"} and not limit.is_spread and limit.count == limit.users.size:
            chosen[limit.places] |= (np.asarray(limit.lower) > 0) & form.users.movable[limit.places]
    return chosen

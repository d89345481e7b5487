"""What the multipliers must meet at an answer, as linear conditions in a few unknowns.

Let y be the adjoint of the equilibrium, and let L be the objective less each binding sum times its multiplier. Each
limit on one user's a x + b r that binds has a multiplier m. Summing over that user's limits,

    dL/dx - d y + G'y = sum of a m        and        dL/dr + y = sum of b m.

A user who is *held* well inside a corner has y = 0, and no first equation. A user on the *border* of a corner has the
corner as one more limit. A group's shared reward is a limit on each member, whose multipliers add up to that of the
group's own bound, and so is a spread. Under traits they must be orthogonal to every trait.

One limit of each user, the *pivot*, is solved for together with y. A user who has none gets one whose multiplier must
be 0. The unknowns that remain are the multipliers of the sums and of the users' further limits, and each of those
takes one linear solve.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core.adjoint import adjoint
from stackopt.core.form import Form
from stackopt.core.prices.binding import Binding, OwnLimits
from stackopt.core.prices.ready import Ready
from stackopt.core.relaxation import Relaxation
from stackopt.games.equilibrium import Equilibrium
from stackopt.numerics.arrays import Array

# What is left of terms that cancel to this share is rounding.
_CANCELLED = 1e-9
# Of the linear solves, well under that.
_ACCURACY = 1e-11
# No solver fixes the reward of a type this much lighter than the heaviest, and no total can tell.
_LIGHT = 1e-6


@dataclass(frozen=True)
class Affine:
    """One function of the unknowns u in each row: values @ (1, u). `sizes` holds the magnitudes behind each value."""

    values: Array
    sizes: Array

    def __getitem__(self, chosen: Array | slice) -> "Affine":
        return Affine(self.values[chosen], self.sizes[chosen])

    def summed(self, weights: Array, bins: Array, count: int) -> "Affine":
        totals = np.zeros((2, count, self.values.shape[1]))
        np.add.at(totals[0], bins, weights[:, None] * self.values)
        np.add.at(totals[1], bins, abs(weights)[:, None] * self.sizes)
        return Affine(*totals)


@dataclass(frozen=True)
class Signs:
    """Each row must be 0, or else may be negative or positive as marked."""

    rows: Affine
    may_fall: Array
    may_rise: Array
    weights: Array  # how far each row can be trusted, between 0 and 1


class Corners:
    """Who is held in a corner, and who is on the border of one."""

    def __init__(self, form: Form, state: Equilibrium, margin: Array | float) -> None:
        users = form.users
        self.held = (state.wanted < users.lower - margin) | (state.wanted > users.cap + margin) | ~users.movable
        self.at_zero = ~self.held & (state.wanted <= users.lower + margin)
        self.at_cap = ~self.held & ~self.at_zero & (state.wanted >= users.cap - margin)
        self.border = self.at_zero | self.at_cap


class Conditions:
    """`side` allows a uniform reward to move only up (+1) or only down (-1)."""

    def __init__(self, point: Ready, corners: Corners, side: int = 0) -> None:
        self.binding, self.corners, self._side = point.binding, corners, side
        self._form = form = point.binding.form
        outcome, users = point.binding.outcome, form.users
        self._rewards = np.where(abs(outcome.rewards) <= point.binding.reward_margin, 0.0, outcome.rewards)
        self._x = np.where(abs(outcome.state.x) <= point.binding.x_margin, 0.0, outcome.state.x)
        self._usual_force = abs(form.value) + form.units.reward * form.units.revenue / form.units.payment
        self._on_floor, self._on_ceiling = _reward_bounds(point.binding, point.fixed)
        self._blocks = [self._own_rewards(), *point.binding.each, *self._bounds_under_traits(), self._borders()]
        self._starts = np.cumsum([0, *(block.users.size for block in self._blocks)])
        self._users, self._a, self._b = (
            np.concatenate([getattr(block, name) for block in self._blocks]) for name in ("users", "on_x", "on_r")
        )
        # A pivot leaves the linear system for y as well posed as the game.
        usable = np.flatnonzero(
            np.where(
                corners.held[self._users], self._b != 0, (self._a * self._b >= 0) & (abs(self._a) + abs(self._b) > 0)
            )
        )
        self._pivots = usable[np.unique(self._users[usable], return_index=True)[1]]
        self._further = np.setdiff1d(np.arange(self._users.size), self._pivots)
        self.unknowns = len(point.binding.sums) + self._further.size
        self._pivot_a, self._pivot_b = 1.0 * ~corners.held, 1.0 * corners.held
        pivoted = self._users[self._pivots]
        self._pivot_a[pivoted], self._pivot_b[pivoted] = self._a[self._pivots], self._b[self._pivots]
        self._has_pivot = np.bincount(pivoted, minlength=users.size) > 0

    def solve(self) -> None:
        """Express every multiplier by the unknowns, and list the signs that they must have."""
        sums, count = self.binding.sums, self.unknowns
        columns = [self._respond(*partials) for partials in self._partials()]
        pivots, self.adjoint = (Affine(*(np.column_stack([c[k + j] for c in columns]) for j in (0, 1))) for k in (0, 2))
        unknowns = Affine(np.eye(count + 1)[1:], np.column_stack([self._usual_unknowns(), np.eye(count)]))
        self.of_sums = unknowns[: len(sums)]
        self._own = own = Affine(*np.empty((2, self._users.size, count + 1)))
        for part in ("values", "sizes"):
            getattr(own, part)[self._pivots] = getattr(pivots, part)[self._users[self._pivots]]
            getattr(own, part)[self._further] = getattr(unknowns, part)[len(sums) :]
        mass = self._form.users.mass
        trust = np.sqrt(mass / mass.max()) * (mass >= _LIGHT * mass.max())
        may_fall, may_rise = (
            np.concatenate([getattr(b, end) for b in self._blocks]) for end in ("at_lower", "at_upper")
        )
        settled = np.ones(self._users.size, bool)
        borders = np.arange(self._starts[-2], self._starts[-1])
        settled[borders] = ~self._has_a_choice()[self._users[borders]]
        free, never = ~self._has_pivot, np.zeros(np.count_nonzero(~self._has_pivot), bool)
        at_lower, at_upper = (
            np.array([getattr(limit, end) for limit in sums], bool) for end in ("at_lower", "at_upper")
        )
        self.signs = [
            Signs(pivots[free], never, never, trust[free]),
            Signs(own[settled], may_fall[settled], may_rise[settled], trust[self._users[settled]]),
            Signs(self.of_sums, at_lower, at_upper, np.ones(len(sums))),
            *self._levels(trust),
        ]
        # A user who steps off the border has a signed m, and one who retreats into the corner has a signed y.
        choosers = self._users[~settled]
        self.stepping_off, self.retreating = (
            Signs(rows, may_fall[~settled], may_rise[~settled], trust[choosers])
            for rows in (own[~settled], self.adjoint[choosers])
        )

    def of_each(self, index: int) -> Affine:
        """The slope in each limit of `binding.each[index]`."""
        chosen = slice(self._starts[index + 1], self._starts[index + 2])
        mass = self._form.users.mass[self._users[chosen], None]
        return Affine(mass * self._own.values[chosen], mass * self._own.sizes[chosen])

    def _usual_unknowns(self) -> Array:
        """The size of each multiplier at which its limit would count as much as the objective."""
        form, users = self._form, self._users[self._further]
        lengths = abs(self._a[self._further]) + form.users.diagonal[users] * abs(self._b[self._further])
        of_sums = [form.units.revenue / form.units.of(one.limit)[0] for one in self.binding.sums]
        return np.append(of_sums, self._usual_force[users] / np.where(lengths > 0, lengths, 1.0))

    def _own_rewards(self) -> OwnLimits:
        if self._form.scheme.is_shared:
            users, either = np.arange(self._x.size), np.ones(self._x.size, bool)
            return OwnLimits(users, np.zeros(users.size), np.ones(users.size), either, either)
        return self._reward_bounds()

    def _bounds_under_traits(self) -> list[OwnLimits]:
        return [] if self._form.traits is None else [self._reward_bounds()]

    def _reward_bounds(self) -> OwnLimits:
        users = np.flatnonzero(self._on_floor | self._on_ceiling)
        return OwnLimits(
            users, np.zeros(users.size), np.ones(users.size), self._on_floor[users], self._on_ceiling[users]
        )

    def _borders(self) -> OwnLimits:
        corners, users = self.corners, np.flatnonzero(self.corners.border)
        return OwnLimits(
            users, np.ones(users.size), np.zeros(users.size), corners.at_zero[users], corners.at_cap[users]
        )

    def _has_a_choice(self) -> Array:
        """The users on a border for whom a step into the corner is not just as well made by staying on the border."""
        relaxation, corners = Relaxation(self._form), self.corners
        is_tied = np.bincount(self._users, self._b != 0, self._x.size) > 0
        for limit in self.binding.sums:
            is_tied |= limit.gradient(self._x, self._rewards)[1] != 0
        is_worth_paying = corners.at_cap & (self._form.welfare_weight > self._form.payment_weight)
        has_use = (corners.at_zero & relaxation.needs_lam) | (corners.at_cap & relaxation.needs_nu)
        return (has_use & is_tied) | is_worth_paying

    def _levels(self, trust: Array) -> list[Signs]:
        """The conditions for the best level of each group's reward, and of each spread."""
        form, mass, found = self._form, self._form.users.mass, []
        if form.groups is not None:
            first = form.scheme.first_members
            may_fall, may_rise = self._on_floor[first] | (self._side > 0), self._on_ceiling[first] | (self._side < 0)
            totals = self._own[: mass.size].summed(np.asarray(mass), form.groups, first.size)
            found.append(Signs(totals, may_fall, may_rise, form.scheme.extreme(trust, np.maximum)[first]))
        for trait in () if form.traits is None else form.traits.basis.T:
            total = self._own[: mass.size].summed(mass * trait, np.zeros(mass.size, int), 1)
            found.append(Signs(total, np.zeros(1, bool), np.zeros(1, bool), np.ones(1)))
        for index, block in enumerate(self.binding.each):
            if block.limit is not None and block.limit.is_spread:
                total = self.of_each(index).summed(np.ones(block.users.size), np.zeros(block.users.size, int), 1)
                found.append(Signs(total, np.zeros(1, bool), np.zeros(1, bool), np.ones(1)))
        return found

    def _partials(self) -> list[tuple[Array, Array, Array | float]]:
        """dL/dx, dL/dr and a least size: for the objective, and then for one unit of each unknown."""
        form, users, x, rewards = self._form, self._form.users, self._x, self._rewards
        on_x = form.value - 2 * form.leader_saturation * x - form.payment_weight * rewards
        if form.welfare_weight:
            marginal = users.alpha + rewards + self.binding.outcome.state.influence - users.diagonal * x
            on_x = on_x + form.welfare_weight * (marginal + users.ties.adjoint @ x)
        found: list[tuple[Array, Array, Array | float]] = [
            (on_x, (form.welfare_weight - form.payment_weight) * x, self._usual_force)
        ]
        for limit in self.binding.sums:
            on_x, on_r = limit.gradient(x, rewards)
            found.append((-on_x, -on_r, 0.0))
        for row in self._further:
            alone = 1.0 * (np.arange(x.size) == self._users[row])
            found.append((-self._a[row] * alone, -self._b[row] * alone, 0.0))
        return found

    def _respond(self, on_x: Array, on_r: Array, least: Array | float) -> tuple[Array, Array, Array, Array]:
        """The pivots' multipliers with their sizes, and y with its sizes."""
        users, held, a, b = self._form.users, self.corners.held, self._pivot_a, self._pivot_b
        solved = ~held & (b != 0)
        ratio = np.divide(a, b, out=np.zeros(a.size), where=solved)
        y = adjoint(users, on_x - ratio * on_r, solved, _ACCURACY, np.where(held | solved, 0.0, -on_r), ratio)
        heard = users.ties.adjoint @ y if y.any() else y
        own = users.diagonal * on_r
        force, size = own + ~held * (on_x + heard), abs(own) + ~held * (abs(on_x) + abs(heard)) + least
        force[abs(force) <= _CANCELLED * size] = 0
        divisor = a * ~held + users.diagonal * b
        return force / divisor, size / abs(divisor), y, abs(y) + size / users.diagonal


def _reward_bounds(binding: Binding, fixed: Array) -> tuple[Array, Array]:
    (low, high), rewards, margin = binding.form.scheme.range, binding.outcome.rewards, binding.reward_margin
    return (rewards <= low + margin) | fixed, (rewards >= high - margin) | fixed

"""An optimum as the solution of equations: everything that binds there, with which of it is only an inequality.

Each user has three variables: x, r, and nu = alpha + r + G x - d x, by which the reward exceeds the threshold. A user's
surplus is nu x. Variables of the scheme, of a spread and of the benefits are *pools*, since several rows share each.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from stackopt.core import members
from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.core.prices.binding import Binding
from stackopt.core.terms import Terms
from stackopt.core.valuation import Valuation
from stackopt.core.verify import Outcome
from stackopt.numerics.arrays import Array, typical

# Of the solve that found the optimum.
_TOL = 1e-6


@dataclass(frozen=True)
class Pools:
    """Some rows' levels are `matrix` times these variables, plus their ends."""

    matrix: sparse.csr_array
    values: Array
    units: Array
    is_fixed: Array
    worth: Callable[[Array], tuple[Array, Array]] = field(default=lambda values: (0 * values, 0 * values))  # f', -f''


@dataclass(frozen=True)
class HeldRows:
    """One row for all of `users`, weighted by mass, or one for each."""

    users: Array
    terms: Terms
    is_sum: bool
    ends: Array
    units: Array
    is_inequality: Array
    pools: Pools | None = None


class Held:
    """Which rows and variables are held is decided once. `rows` and `targets` read their numbers from any like form."""

    def __init__(self, form: Form, outcome: Outcome) -> None:
        self._rewards, state, users = outcome.rewards, outcome.state, form.users
        self.form = form = form.near(outcome.rewards)
        self.binding = binding = Binding(form, outcome, _TOL)
        (low, high), rewards, margin = form.scheme.range, outcome.rewards, binding.reward_margin
        nu = users.diagonal * (state.wanted - state.x)
        self.is_idle = state.x <= users.lower + binding.x_margin
        self.is_capped = (state.x >= users.cap - binding.x_margin) & ~(self.is_idle & (nu <= 0))
        self.is_idle &= ~self.is_capped
        self._is_unpaid = (rewards == 0) & (
            form.scheme.expand(form.scheme.masses) > form.most_paid - users.total(rewards != 0)
        )
        self._on_floor, self._on_ceiling = rewards <= low + margin, rewards >= high - margin
        is_free = ~(self._is_unpaid | (low == high))
        # An idle user whose reward counts for nothing is put at the threshold, where a small gain would bring them in.
        is_counted = np.zeros(users.size, bool)
        for limit in (limit for limit in form.limits if limit.is_on_offers):
            is_counted[limit.users] = True
        self.is_open = self.is_idle & is_free & ~is_counted & (not form.scheme.is_shared)
        self.is_woken = self.is_open & users.movable & (nu < -margin) & (rewards - nu < high - margin)
        self.point = np.array([state.x, rewards - nu * self.is_woken, nu * ~self.is_woken])
        self._on_floor &= ~self.is_woken
        is_on_border = abs(self.point[2]) <= users.diagonal * binding.x_margin
        is_cornered, is_bound = self.is_idle | self.is_capped, self._on_floor | self._on_ceiling | self._is_unpaid
        self._is_pinned = is_bound | (self.is_open & ~is_on_border)
        self.is_fixed = np.array([is_cornered, self._is_pinned & (form.groups is None), is_on_border | ~is_cornered])
        self._is_bound = is_bound & is_free & ~(self.is_open & ~is_on_border)
        is_a_border = is_on_border & is_cornered
        self.is_inequality = np.array([is_a_border, self._is_bound & self.is_fixed[1], is_a_border & ~self.is_open])
        self._kinks = {one.name: _benefit_rows(form, one, state.x, binding.near) for one in form.benefits}

    def near(self, form: Form) -> Form:
        return form.near(self._rewards)

    def targets(self, form: Form) -> Array:
        """The values of the variables that are held."""
        low, high = form.scheme.range
        rewards = np.where(self._on_floor, low, np.where(self._on_ceiling, high, self.point[1]))
        x = np.where(self.is_capped, form.users.cap, self.point[0])
        return np.array([x, np.where(self._is_unpaid, 0.0, rewards), self.point[2]])

    def rows(self, form: Form) -> list[HeldRows]:
        limits, found = {limit.name: limit for limit in form.limits}, []
        for one in self.binding.sums:
            limit = limits[one.limit.name]
            end = np.array([limit.upper if one.at_upper else limit.lower], float)
            found.append(self._held(limit, np.zeros(1, np.intp), end, np.array([limit.lower != limit.upper])))
        for own in self.binding.each:
            assert own.limit is not None
            limit, rows = limits[own.limit.name], np.searchsorted(own.limit.users, own.users)
            lower, upper = (np.broadcast_to(end, limit.count)[rows] for end in (limit.lower, limit.upper))
            least = np.array([own.limit.levels(*self.point[:2]).min()])
            pools = self._one_pool(own.limit, rows.size, least) if limit.is_spread else None
            found.append(self._held(limit, rows, np.where(own.at_upper, upper, lower), lower != upper, pools))
        for benefit in (benefit for benefit in form.benefits if benefit.name in self._kinks):
            found.append(self._valued(benefit))
        return found + ([self._shared(form)] if form.scheme.is_shared else [])

    def is_valued(self, benefit: Valuation) -> bool:
        return benefit.name in self._kinks

    def _held(
        self, limit: Limit, rows: Array, ends: Array, is_inequality: Array, pools: Pools | None = None
    ) -> HeldRows:
        units = self.form.units.of(limit)[rows]
        if limit.is_sum:
            return HeldRows(limit.users, limit.terms, True, ends, units, is_inequality, pools)
        terms = Terms(**{kind: members.own(value, rows) for kind, value in limit.terms.present.items()})
        return HeldRows(limit.users[rows], terms, False, ends, units, is_inequality, pools)

    def _one_pool(self, limit: Limit, count: int, value: Array) -> Pools:
        unit = np.array([typical(self.form.units.of(limit))])
        return Pools(sparse.csr_array(np.ones((count, 1))), value, unit, np.zeros(1, bool))

    def _valued(self, benefit: Valuation) -> HeldRows:
        """Each y is a pool, which a kink holds."""
        (rows, y, is_kink), shape = self._kinks[benefit.name], benefit.shape
        matrix = (
            sparse.csr_array(np.ones((rows.size, 1))) if benefit.is_least else sparse.eye_array(y.size, format="csr")
        )

        def worth(values: Array) -> tuple[Array, Array]:
            with np.errstate(all="ignore"):
                slope, bend = (
                    np.where(is_kink, 0.0, benefit.weights * own(values)) for own in (shape.slope, shape.bend)
                )
            return slope, bend

        pools = Pools(matrix, y, self.form.units.of(benefit.rows)[rows][: y.size], is_kink, worth)
        return self._held(
            benefit.rows, rows, np.zeros(rows.size), np.full(rows.size, benefit.is_least and rows.size > 1), pools
        )

    def _shared(self, form: Form) -> HeldRows:
        scheme, everyone, units = self.form.scheme, np.arange(form.users.size), self.form.units
        if form.traits is not None:
            shared = form.traits.coordinates(self.point[1])
            sizes = np.full(shared.size, typical(units.reward))
            pools = Pools(sparse.csr_array(form.traits.basis), shared, sizes, np.zeros(shared.size, bool))
        else:
            first, matrix = scheme.first_members, sparse.csr_array((np.ones(everyone.size), (everyone, scheme.entries)))
            pools = Pools(matrix, self.targets(form)[1][first], units.shared_reward[first], self._is_pinned[first])
        return HeldRows(
            everyone, Terms(r=1.0), False, np.zeros(everyone.size), units.reward, np.zeros(everyone.size, bool), pools
        )


def _benefit_rows(form: Form, benefit: Valuation, x: Array, nearness: float) -> tuple[Array, Array, Array]:
    """The rows that count, each y, and whether it is on a kink. An infinite slope at 0 is a kink too."""
    levels, shape = benefit.levels(x), benefit.shape
    y, margins = benefit.arguments(levels), nearness * np.maximum(form.units.of(benefit.rows), abs(levels))
    rows = np.flatnonzero(levels <= levels.min() + margins) if benefit.is_least else np.arange(levels.size)
    corner = shape.kink if shape.kink is not None else 0.0 if shape.lowest == 0 else np.nan
    return rows, y, abs(y - corner) <= margins[rows][: y.size]

"""Projected Newton steps on the augmented Lagrangian of an objective f, in the variables u of `corners.py`.

With prices p and penalties c for the rows of each block,

    L(u) = f(u) + the most, over z, of worth(z) - sum of (c / 2) (levels(u) + p / c - z)^2.

Its gradient is that of the plain Lagrangian at the prices c (levels + p / c - z), which the next update sets.

1. Hold the users whom a step along their own gradient would take to the end of their regime.
2. Solve the Newton system for the others, by conjugate gradients or, for few users, directly.
3. Project onto the regime, and shorten the step until it gains a share of what it promised.

The method is that of Bertsekas, "Projected Newton Methods for Optimization Problems with Simple
Constraints" (SIAM Journal on Control and Optimization, 1982). No bound depends on its convergence.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core.limit import charges
from stackopt.core.priced import Priced
from stackopt.core.terms import Terms, is_zero
from stackopt.methods.native.lagrangian.blocks import Blocks, usable_curvature
from stackopt.methods.native.lagrangian.corners import OpenCorners, RegimeBox
from stackopt.methods.native.lagrangian.hessian import Hessian
from stackopt.methods.native.lagrangian.rows import Rows
from stackopt.numerics import line_search, linear
from stackopt.numerics.arrays import Array, clip, dot, largest
from stackopt.numerics.ties import SMALL

# A penalty's stiffness is its curvature relative to the objective's. Each update divides the prices' error by about
# that much. But conjugate gradients slow down with its square root on rows that reach through the ties, and so do
# the steps along a curved limit or among many kinks.
_STIFF, _GENTLE = 1e3, 10.0
# Where updates are slow, each multiplies the penalties by the first factor, and all together by the second at most.
_STIFFENING, _MOST_STIFFENING = 4, 1e4
# Where the objective may not be concave, a step moves nobody by more than this many times their size.
_LONGEST_STEP = 10.0
# What conjugate gradients may leave of the residual: at most, while corners change, and at least in single precision.
_ROUGHEST, _ROUGH, _FINEST = 0.3, 0.03, 1e-5
_MOST_ITERATIONS, _MOST_CUTS = 500, 30
# This share of revenue is the square of rounding, so no step that promises less can be told from standing still.
_NO_GAIN = 1e-26


@dataclass(frozen=True)
class Iterate:
    wanted: Array  # u
    x: Array
    rewards: Array
    rows: tuple[Rows, ...]  # of each block
    terms: Terms  # those of the plain Lagrangian at the rows' prices
    regime: RegimeBox
    ascent: Array  # the gradient
    adjoint: Array  # what a unit of each reward costs directly, which at an optimum is what it earns

    @property
    def prices(self) -> tuple[Array, ...]:
        return tuple(rows.prices for rows in self.rows)

    def projected(self, step: Array) -> Array:
        """The end of this step, within the regime."""
        return clip(self.wanted + step, self.regime.low, self.regime.high)


class Lagrangian:
    def __init__(
        self,
        priced: Priced,
        blocks: Blocks,
        prices: tuple[Array, ...],
        start: tuple[Array, Array],
        corners: OpenCorners | None = None,
        is_concave: bool = True,
    ) -> None:
        """`start` holds an x and its rewards, at which the penalties are sized. Without `corners`, u is x."""
        self.priced, self.blocks, self._prices, self._corners = priced, blocks, prices, corners
        self._form, self._users, self._is_concave = priced.form, priced.form.users, is_concave
        self._terms = Terms(priced.value, payment=-priced.weight, x_squared=-priced.saturation)
        if corners is not None and self._form.values_caps:
            self._terms += Terms(surplus=float(self._form.welfare_weight))
        users, self._stiffening = self._users, 1.0
        self._free: Array | None = None
        self._last_promise = 0.0
        # Then G' takes the payment's gradient in r to a multiple of G x.
        self._is_mirrored = (
            users.ties.symmetric
            and isinstance(priced.weight, float)
            and all(block.limit.kinds == {"x"} for block in blocks)
        )
        self._size_penalties(*start)

    def at(self, wanted: Array, rewards: Array | None = None) -> Iterate:
        users, corners = self._users, self._corners
        x = wanted if corners is None else users.clip(wanted)
        rewards = users.diagonal * wanted - users.ties @ x - users.alpha if rewards is None else rewards
        rows = tuple(
            Rows.at(block, x, rewards, prices, penalty)
            for block, prices, penalty in zip(self.blocks, self._prices, self._penalties, strict=True)
        )
        terms = self._terms + charges((one.block.limit, -one.prices) for one in rows) if rows else self._terms
        in_x, in_r = terms.partials(x, rewards)
        outside = users.diagonal * in_r
        if self._is_mirrored:
            in_x += self.priced.weight * (users.diagonal * wanted - users.alpha - rewards)
        else:
            in_x -= users.ties.adjoint @ in_r
        in_x += outside
        regime, ascent = (
            (RegimeBox(users.lower, users.cap), in_x)
            if corners is None
            else corners.regime(wanted, in_x, outside, terms.surplus)
        )
        return Iterate(wanted, x, rewards, rows, terms, regime, ascent, -in_r)

    def updated(self, point: Iterate, stiffen: bool) -> Iterate:
        """The same point, with its prices taken over."""
        self._prices = point.prices
        if stiffen and self._stiffening < _MOST_STIFFENING:
            self._stiffening *= _STIFFENING
        self._size_penalties(point.x, point.rewards, point.rows)
        return self.at(point.wanted, point.rewards)

    def drift(self, point: Iterate) -> float:
        """How far the prices are about to move, in units of revenue."""
        parts = zip(point.rows, self._prices, strict=True)
        return sum(dot((rows.prices - old) / rows.penalty, rows.prices - old) for rows, old in parts)

    def progress_left(self, point: Iterate) -> float:
        """An estimate of what Newton steps can still gain at these prices."""
        diagonal = self._hessian(point).diagonal
        alone = self._users.inner(point.projected(point.ascent / diagonal) - point.wanted, point.ascent)
        # Users who can only move together gain far more than each alone, and then the last step tells better.
        return alone if self._is_concave else max(alone, self._last_promise)

    def step(self, point: Iterate, rtol: float) -> Iterate | None:
        """A better point, or None if rounding allows no more. `rtol` is the accuracy that would finish the job."""
        hessian = self._hessian(point)
        alone = point.ascent / hessian.diagonal
        cornered = point.projected(alone)
        free = cornered == point.wanted + alone
        if self._users.size <= SMALL:
            direction = hessian.solve(point.ascent, free, self._is_concave)
        else:
            direction = self._solve_iteratively(hessian, point, free, rtol)
        if not self._is_concave:
            # Conjugate gradients stop at once where the objective bends upwards.
            direction = direction if direction.any() else alone * free
            direction /= max(largest(direction / (self._form.units.x + abs(point.wanted))) / _LONGEST_STEP, 1.0)
        return self._search_line(point, np.where(free, direction, cornered - point.wanted), free, cornered)

    def _hessian(self, point: Iterate) -> Hessian:
        return Hessian(self._users, point.terms, point.rows, point.regime, self.curvature, self._is_mirrored)

    def _solve_iteratively(self, hessian: Hessian, point: Iterate, free: Array, rtol: float) -> Array:
        users = self._users
        # Accuracy is wasted while users are still entering and leaving corners.
        changed = 1.0 if self._free is None else np.count_nonzero(free != self._free) / users.size
        self._free = free
        rtol = max(rtol, min(_ROUGH, _ROUGHEST * changed**0.5) if users.has_corners or point.rows else 0.0, _FINEST)
        mass = users.mass if users.ties.weighted else None
        return linear.conjugate_gradients(
            hessian.times, point.ascent, free / hessian.diagonal, min(rtol, _ROUGHEST), mass, most=_MOST_ITERATIONS
        )

    def _search_line(self, point: Iterate, direction: Array, free: Array, cornered: Array) -> Iterate | None:
        length = 1.0
        for _ in range(_MOST_CUTS):
            wanted = point.projected(length * direction)
            trial = self.at(np.where(free, wanted, cornered) if length == 1 else wanted)
            promised, gained = self._gain(point, trial)
            self._last_promise = gained if length == 1 and gained > 0 else promised
            if promised > 0 and gained >= line_search.ARMIJO * promised:
                return trial
            if not abs(promised) > _NO_GAIN * self._form.units.revenue:
                break
            length *= line_search.cut(promised, gained)
        return None

    def _gain(self, old: Iterate, new: Iterate) -> tuple[float, float]:
        """The first-order and the true gain, from differences alone so that rounding stays small."""
        users, terms = self._users, old.terms
        promised, move, push = (
            users.inner(old.ascent, new.wanted - old.wanted),
            new.x - old.x,
            new.rewards - old.rewards,
        )
        bent = users.inner(terms.x_squared * move + terms.payment * push, move)
        if not is_zero(terms.r_squared):
            bent += users.inner(terms.r_squared * push, push)
        return promised, promised + bent - sum(one.loss(other) for one, other in zip(old.rows, new.rows, strict=True))

    def _size_penalties(self, x: Array, rewards: Array, last: tuple[Rows, ...] = ()) -> None:
        """Each is a multiple of what its row's price would have to be, to move it by one unit if there were no ties."""
        users = self._users
        self.curvature = self.priced.curvature if self._is_concave else self._usable_curvature()
        self._penalties = []
        for index, block in enumerate(self.blocks):
            limit = block.limit
            is_stiff = limit.is_linear and (
                limit.count == 1 or (self._is_concave and (users.size <= SMALL or limit.kinds == {"x"}))
            )
            penalty = (_STIFF if is_stiff else _GENTLE) / block.softness(self._form, x, rewards, self.curvature)
            bend = block.region.bend(last[index].nearest) if last else 0.0
            self._penalties.append(np.maximum(self._stiffening * penalty, _GENTLE * bend))

    def _usable_curvature(self) -> Array:
        """The size of the curvature along each user's x at the present prices, whatever its sign."""
        pairs = zip(self.blocks, self._prices, strict=True)
        terms = abs(self._terms) + abs(charges((block.limit, own) for block, own in pairs if not block.limit.is_linear))
        return usable_curvature(self._form, terms)

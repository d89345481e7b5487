"""Projected Newton steps on the augmented Lagrangian of the priced problem f, over the box.

Each block of limits keeps its levels A x within [lower, upper]. With prices p and penalties c,

    L(x) = f(x) - sum of (c / 2) dist(A x + p / c, [lower, upper])^2.

1. Hold the users whom a step along their own gradient would take to a corner.
2. Solve the Newton system for the others, by conjugate gradients or, for few users, directly.
3. Project onto the box, and shorten the step until it gains a share of what it promised.

The method is that of Bertsekas, "Projected Newton Methods for Optimization Problems with Simple
Constraints" (SIAM Journal on Control and Optimization, 1982). No bound depends on its convergence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from stackopt.core.limit import Limit
from stackopt.core.priced import Priced
from stackopt.methods.native.concave.linear_limits import Block, LinearLimits
from stackopt.numerics import line_search, linear
from stackopt.numerics.arrays import Array, clip
from stackopt.numerics.ties import SMALL

# A penalty's stiffness is its curvature relative to the objective's. Each update divides the prices'
# error by about that much, while conjugate gradients slow down with its square root.
_STIFFNESS = 10.0
_DIRECT_STIFFNESS = 1e3
_ROW_STIFFNESS = 1e3
# Where updates are slow, each multiplies the penalties by the first factor, and all together by the second at most.
_STIFFENING, _MOST_STIFFENING = 4, 1e4
# What conjugate gradients may leave of the residual: at most, while corners change, and at least in single precision.
_ROUGHEST, _ROUGH, _FINEST = 0.3, 0.03, 1e-5
_MOST_ITERATIONS, _MOST_CUTS = 500, 30
# This share of revenue is the square of rounding, so no step that promises less can be told from standing still.
_NO_GAIN = 1e-26


@dataclass(frozen=True)
class Iterate:
    x: Array
    threshold: Array
    levels: tuple[Array, ...]
    prices: tuple[Array, ...]  # those that the next update would set
    ascent: Array  # the gradient, which is also the plain Lagrangian's at those prices


class Lagrangian:
    def __init__(self, priced: Priced, limits: LinearLimits, prices: tuple[Array, ...]) -> None:
        self._priced, self._users, self._blocks, self._limits = priced, priced.form.users, limits.blocks, limits
        self._weight, self._prices, self.curvature = priced.weight, prices, priced.curvature
        self.is_direct = self._users.size <= SMALL
        # Then W M + M'W is twice W M, and takes one product.
        self._is_symmetric = self._users.ties.symmetric and isinstance(priced.weight, float)
        self._penalties = [self._first_penalty(block) for block in self._blocks]
        self._stiffening = 1.0
        self._free: Array | None = None

    def at(self, x: Array, threshold: Array | None = None) -> Iterate:
        priced, users, weight = self._priced, self._users, self._weight
        threshold = users.threshold(x) if threshold is None else threshold
        levels = self._limits.levels(x, threshold)
        prices = []
        for block, level, price, penalty in zip(self._blocks, levels, self._prices, self._penalties, strict=True):
            shifted = level + price / penalty
            shifted -= clip(shifted, block.lower, block.upper)
            prices.append(shifted * penalty)
        ascent = priced.value - 2 * priced.saturation * x
        ascent -= self._pull_back(x, threshold + users.alpha, prices, exactly=True)
        ascent += weight * users.alpha
        return Iterate(x, threshold, levels, tuple(prices), ascent)

    def update(self, point: Iterate, stiffen: bool) -> None:
        self._prices = point.prices
        if stiffen and self._stiffening < _MOST_STIFFENING:
            self._stiffening *= _STIFFENING
            self._penalties = [_STIFFENING * penalty for penalty in self._penalties]

    def drift(self, point: Iterate) -> float:
        """How far the prices are about to move, in units of revenue."""
        parts = zip(self._blocks, point.prices, self._prices, self._penalties, strict=True)
        return sum(block.inner((new - old) / penalty, new - old) for block, new, old, penalty in parts)

    def progress_left(self, point: Iterate) -> float:
        """An estimate of what Newton steps can still gain at these prices."""
        diagonal = self._diagonal(self._binding(point))
        return self._users.inner(self._users.clip(point.x + point.ascent / diagonal) - point.x, point.ascent)

    def step(self, point: Iterate, rtol: float) -> Iterate | None:
        """A better point, or None if rounding allows no more. `rtol` is the accuracy that would finish the job."""
        users, binding = self._users, self._binding(point)
        diagonal = self._diagonal(binding)
        alone = point.x + point.ascent / diagonal
        cornered = users.clip(alone)
        free = cornered == alone
        if self.is_direct:
            direction = self._solve_directly(point.ascent, binding, free)
        else:
            direction = self._solve_iteratively(point.ascent, binding, free, diagonal, rtol)
        return self._search_line(point, np.where(free, direction, cornered - point.x), free, cornered)

    def _solve_iteratively(
        self, ascent: Array, binding: list[Array], free: Array, diagonal: Array, rtol: float
    ) -> Array:
        users = self._users
        # Accuracy is wasted while users are still entering and leaving corners.
        changed = 1.0 if self._free is None else np.count_nonzero(free != self._free) / users.size
        self._free = free
        rtol = max(rtol, min(_ROUGH, _ROUGHEST * changed**0.5) if users.has_corners or binding else 0.0, _FINEST)
        return linear.conjugate_gradients(
            lambda vector: self._curve(vector, binding),
            ascent,
            free / diagonal,
            min(rtol, _ROUGHEST),
            users.mass if users.ties.weighted else None,
            most=_MOST_ITERATIONS,
        )

    def _search_line(self, point: Iterate, direction: Array, free: Array, cornered: Array) -> Iterate | None:
        users = self._users
        length = 1.0
        for _ in range(_MOST_CUTS):
            x = users.clip(point.x + length * direction)
            trial = self.at(np.where(free, x, cornered) if length == 1 else x)
            promised, gained = self._gain(point, trial)
            if promised > 0 and gained >= line_search.ARMIJO * promised:
                return trial
            if abs(promised) <= _NO_GAIN * self._priced.form.units.revenue:
                break
            length *= line_search.cut(promised, gained)
        return None

    def _gain(self, old: Iterate, new: Iterate) -> tuple[float, float]:
        """The first-order and the true gain, from differences alone so that rounding stays small."""
        inner, move = self._users.inner, new.x - old.x
        promised = inner(old.ascent, move)
        loss = inner(self._priced.saturation * move + self._weight * (new.threshold - old.threshold), move)
        for index, (block, penalty) in enumerate(zip(self._blocks, self._penalties, strict=True)):
            change = new.prices[index] - old.prices[index]
            # The second term is 0 unless a limit stops binding on the way.
            released = (old.prices[index] * new.prices[index] <= 0) * old.prices[index]
            loss += block.inner(change / penalty, change) / 2
            loss += block.inner(released, change / penalty - (new.levels[index] - old.levels[index]))
        return promised, promised - loss

    def _first_penalty(self, block: Block) -> Array:
        users = self._users
        if block.limit is None:
            return (_DIRECT_STIFFNESS if self.is_direct else _STIFFNESS) * self.curvature / users.diagonal**2
        softness = self._squares(block.limit) @ (1 / (users.mass * self.curvature))
        return _ROW_STIFFNESS / np.where(softness > 0, softness, softness.max())

    def _squares(self, rows: Limit) -> sparse.csr_array:
        """Roughly the squares of the rows' coefficients on x: those that they would have with no ties."""
        if not rows.on_r.nnz:
            return rows.on_x.power(2)
        return rows.on_x.power(2) + rows.on_r.power(2) @ sparse.diags_array(self._users.diagonal**2)

    def _binding(self, point: Iterate) -> list[Array]:
        return [penalty * (price != 0) for penalty, price in zip(self._penalties, point.prices, strict=True)]

    def _diagonal(self, binding: list[Array]) -> Array:
        diagonal = self.curvature
        for block, penalty in zip(self._blocks, binding, strict=True):
            if block.limit is None:
                diagonal = diagonal + penalty * self._users.diagonal**2
            elif block.limit.count > 1:
                diagonal = diagonal + penalty @ self._squares(block.limit) / self._users.mass
        return diagonal

    def _curve(self, vector: Array, binding: list[Array]) -> Array:
        """The Hessian of the negated Lagrangian, times a vector."""
        users = self._users
        image = users.ties.roughly(vector)
        if self._is_symmetric and not binding:
            image *= -2 * self._weight
            image += self.curvature * vector
            return image
        np.subtract(users.diagonal * vector, image, out=image)
        forces = [penalty * level for penalty, level in zip(binding, self._limits.levels(vector, image), strict=True)]
        result = self._pull_back(vector, image, forces, exactly=False)
        result += self._twice_saturation * vector
        return result

    @cached_property
    def _twice_saturation(self) -> Array:
        return 2 * self._priced.saturation

    def _pull_back(self, x: Array, image: Array, forces: list[Array], exactly: bool) -> Array:
        """(W M + M'W) x + A' forces, given image = M x, with at most one more product."""
        users, ties = self._users, self._users.ties
        result = (2 if self._is_symmetric else 1) * self._weight * image
        through = None if self._is_symmetric else self._weight * x
        for block, force in zip(self._blocks, forces, strict=True):
            if block.limit is not None:
                result += force @ block.limit.on_x / users.mass
                if not block.limit.on_r.nnz:
                    continue
                force = force @ block.limit.on_r / users.mass
            through = force if through is None else through + force
        if through is not None:
            result += users.diagonal * through
            result -= ties.adjoint @ through if exactly else ties.adjoint.roughly(through)
        return result

    @cached_property
    def _dense(self) -> tuple[Array, Array]:
        """M, and the Hessian without penalties, with each row multiplied by its user's mass."""
        users = self._users
        matrix = np.diag(users.diagonal) - users.ties.dense
        half = users.mass[:, None] * (np.reshape(self._weight, (-1, 1)) * matrix + np.diag(self._priced.saturation))
        return matrix, half + half.T

    def _solve_directly(self, ascent: Array, binding: list[Array], free: Array) -> Array:
        mass, (matrix, hessian) = self._users.mass, self._dense
        for block, penalty in zip(self._blocks, binding, strict=True):
            if block.limit is None:
                rows, weights = matrix, penalty * mass
            else:
                rows, weights = block.limit.on_x.toarray() + block.limit.on_r @ matrix, penalty
            hessian = hessian + (rows.T * weights) @ rows
        chosen = free.nonzero()[0]
        direction = np.zeros(free.size)
        system = hessian.take(chosen, 0).take(chosen, 1) / mass[chosen, None]
        direction[chosen] = np.linalg.solve(system, ascent[chosen])
        return direction

"""An interior-point method on sparse factors, whose work does not grow as influence spreads more slowly.

Problem: minimize F(x) = weight * payment(x) - benefit(x), subject to c(x) >= 0. The entries of c are the
distances to the box, to the bounds on threshold, to the rows' limits and to the budget, each over its unit.
J is the Jacobian of c, H the Hessian of the Lagrangian, s are slacks for c, and l their multipliers.

1. Take Mehrotra's predictor and corrector steps towards grad F = J' l, c = s and s l = 0. Each solves a system in
   H + J' diag(l / s) J, whose few dense rows stay out of the factors and form a small system of their own.
2. Interior points only come near a corner. So hold the constraints with l > s as equations, by the method
   of multipliers, and correct that choice until it stands.

See Nocedal and Wright, "Numerical Optimization" (Springer, 2006), sections 16.6 and 17.3.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from stackopt.methods.native.lagrangian.guess.task import Guess, Task
from stackopt.numerics import factorization
from stackopt.numerics.arrays import Array, dot, largest

# Several times what a problem that has a solution takes.
_MOST_STEPS, _MOST_HOLDING_STEPS = 80, 30
# At this mean slack the held constraints are plain. A step this short has stalled, and one of the second is rounding.
_NEAR_ENOUGH, _ROUNDING = 1e-9, 1e-13
# The penalty on a held constraint, as high as the factors' accuracy allows.
_STIFFNESS = 1e9
# A step goes this share of the way to the boundary, as in Mehrotra's method.
_TO_THE_BOUNDARY = 0.99
# Within one step a constraint gives way by this much for each unit of its multiplier, which keeps the pivots sound.
_GIVE = 1e-11
# The path starts this many times beyond where its first step would lead.
_MARGIN = 300.0


# From the multipliers and the wanted change of c: the steps in x and in the multipliers.
Newton = Callable[[Array, Array], tuple[Array, Array]]


class _Breakdown(Exception):
    """Rounding has made the system indefinite."""


def guess(task: Task) -> Guess | None:
    """None if the steps break down or run out of time, as they do when the limits conflict."""
    program = _Barrier(task)
    try:
        with np.errstate(all="ignore"):
            x, slacks, multipliers = _follow_path(program, task)
            if program.has_run_away(multipliers):
                return Guess(task.start.x, task.start.prices, price=program.price(multipliers), ran_away=True)
            return _hold(program, task, x, multipliers * (multipliers > slacks))
    except (_Breakdown, np.linalg.LinAlgError):
        return None


class _Barrier:
    """F is in units of a typical user's revenue. The entries of c are the sparse ones, the rows, then the budget."""

    def __init__(self, task: Task) -> None:
        form, users, limits = task.form, task.form.users, task.limits
        self._task, self._users, self._scale = task, users, users.size / form.units.revenue
        self._matrix = sparse.csr_array(sparse.diags_array(users.diagonal) - users.ties.matrix)
        self._twice_symmetric = self._matrix + self._matrix.T
        parts = [_sides(sparse.eye_array(users.size, format="csr"), 0.0, users.lower, users.cap, form.units.x)]
        for block in limits:
            rows = block.limit
            if block.is_bounds:
                parts.append(_sides(self._matrix, users.alpha, rows.lower, rows.upper, block.size))
            else:
                # A sum over many users weighs as much as the root of their number.
                unit = block.size / (rows.on_x.nnz + rows.on_r.nnz) ** 0.5
                terms = rows.on_x + rows.on_r @ self._matrix
                parts.append(_sides(terms, rows.on_r @ users.alpha, rows.lower, rows.upper, unit))
        self._selections, matrices, offsets = zip(*parts, strict=True)
        self._linear, self._offsets = sparse.vstack(matrices, format="csr"), np.concatenate(offsets)
        count = sum(offset.size for offset in offsets[: 1 + limits.has_bounds])
        self._sparse, self._dense = self._linear[:count], self._linear[count:].toarray()
        self._transposed = self._sparse.T.tocsr()
        self._budget_unit = form.units.payment / users.size**0.5

    def price(self, multipliers: Array) -> float:
        price = 0.0 if self._task.budget is None else multipliers[-1] / (self._scale * self._budget_unit)
        return max(float(price), 0.0)

    def has_run_away(self, multipliers: Array) -> bool:
        # The path starts at prices that are far too high.
        return self.price(multipliers) > _MARGIN**2 * self._task.highest_price

    def move_to(self, x: Array) -> None:
        """Set `distances`, which is c, and `gradient`, which is that of F."""
        task, users = self._task, self._users
        self._payment_gradient = self._twice_symmetric @ x - users.alpha
        self.gradient = task.priced.weight * self._payment_gradient - task.priced.value + 2 * task.priced.saturation * x
        self.gradient *= self._scale
        self.distances = self._linear @ x - self._offsets
        if task.budget is not None:
            payment = dot(x, self._matrix @ x - users.alpha)
            self.distances = np.append(self.distances, (task.budget - payment) / self._budget_unit)

    def newton(self, multipliers: Array, stiffness: Array) -> Newton:
        """Factorize for steps (dx, dl) with H dx - J' (l + dl) = -grad F and dl = stiffness (wanted - J dx)."""
        priced, count = self._task.priced, self._sparse.shape[0]
        hessian = (
            sparse.diags_array(2 * priced.saturation)
            + (priced.weight + self.price(multipliers)) * self._twice_symmetric
        )
        penalty = self._transposed @ (sparse.diags_array(stiffness[:count]) @ self._sparse)
        if (solve := factorization.definite_solver(self._scale * hessian + penalty, self._users.ties.shape)) is None:
            raise _Breakdown
        images = solve(self._dense_rows().T) if stiffness.size > count else np.empty((self._users.size, 0))

        def step(multipliers: Array, wanted: Array) -> tuple[Array, Array]:
            dense = self._dense_rows()
            forces = self._transposed @ (multipliers[:count] + stiffness[:count] * wanted[:count])
            move = solve(forces + np.einsum("i,ij", multipliers[count:], dense) - self.gradient)
            border = np.eye(len(dense)) + stiffness[count:, None] * np.einsum("ij,jk", dense, images)
            on_dense = np.linalg.solve(border, stiffness[count:] * (wanted[count:] - np.einsum("ij,j", dense, move)))
            move += np.einsum("ij,j", images, on_dense)
            return move, np.append(stiffness[:count] * (wanted[:count] - self._sparse @ move), on_dense)

        return step

    def _dense_rows(self) -> Array:
        if self._task.budget is None:
            return self._dense
        return np.vstack([self._dense, -self._payment_gradient / self._budget_unit])

    def as_guess(self, x: Array, multipliers: Array, converged: bool) -> Guess:
        ends = np.cumsum([selection.shape[0] for selection in self._selections])
        corners, *prices = (
            -(part @ selection) / self._scale
            for part, selection in zip(np.split(multipliers, ends), self._selections, strict=False)
        )
        users = self._users
        x = np.where(corners < 0, users.lower, np.where(corners > 0, users.cap, users.clip(x)))
        return Guess(x, tuple(prices), None, self.price(multipliers), converged)


def _sides(
    terms: sparse.csr_array, offset: Array | float, lower: Array | float, upper: Array | float, unit: Array
) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
    """S, C and e, such that lower <= terms x - offset <= upper reads C x - e >= 0, with C = S terms."""
    count = terms.shape[0]
    limits = np.concatenate([np.broadcast_to(lower + offset, count), -np.broadcast_to(upper + offset, count)])
    finite, scaling = np.flatnonzero(np.isfinite(limits)), sparse.diags_array(1 / unit)
    selection = sparse.vstack([scaling, -scaling], format="csr")[finite]
    return selection, selection @ terms, (limits / np.tile(unit, 2))[finite]


def _follow_path(program: _Barrier, task: Task) -> tuple[Array, Array, Array]:
    x = task.start.x
    program.move_to(x)
    slacks, multipliers = np.maximum(abs(program.distances), 1.0), np.ones(program.distances.size)
    for count in range(_MOST_STEPS):
        if task.settings.expired:
            raise _Breakdown
        direction = _directions(program, slacks, multipliers)
        move, on_slacks, on_multipliers = direction(-slacks * multipliers)
        if count == 0:
            # Steps from too near 0 are short, so start well beyond where the first would lead.
            slacks[:] = _MARGIN * max(1.0, float(abs(slacks + on_slacks).mean()))
            multipliers[:] = _MARGIN * max(1.0, float(abs(multipliers + on_multipliers).mean()))
            continue
        gap, length = dot(slacks, multipliers), _longest_step(slacks, on_slacks, multipliers, on_multipliers)
        predicted = dot(slacks + length * on_slacks, multipliers + length * on_multipliers)
        target = (predicted / gap) ** 3 * gap / slacks.size
        move, on_slacks, on_multipliers = direction(target - slacks * multipliers - length * on_slacks * on_multipliers)
        length = _TO_THE_BOUNDARY * _longest_step(slacks, on_slacks, multipliers, on_multipliers)
        x, slacks, multipliers = x + length * move, slacks + length * on_slacks, multipliers + length * on_multipliers
        program.move_to(x)
        is_near = dot(slacks, multipliers) <= _NEAR_ENOUGH * multipliers.sum()
        if is_near or program.has_run_away(multipliers):
            return x, slacks, multipliers
    raise _Breakdown


def _directions(program: _Barrier, slacks: Array, multipliers: Array) -> Callable[[Array], tuple[Array, Array, Array]]:
    """The Newton step in x, s and l that would change s l by a given amount."""
    stiffness, breach = 1 / (slacks / multipliers + _GIVE), program.distances - slacks
    newton = program.newton(multipliers, stiffness)

    def direction(change: Array) -> tuple[Array, Array, Array]:
        move, on_multipliers = newton(multipliers, change / multipliers - breach)
        return move, (change - slacks * on_multipliers) / multipliers, on_multipliers

    return direction


def _longest_step(slacks: Array, on_slacks: Array, multipliers: Array, on_multipliers: Array) -> float:
    return 1 / max(1.0, -float((on_slacks / slacks).min()), -float((on_multipliers / multipliers).min()))


def _hold(program: _Barrier, task: Task, x: Array, multipliers: Array) -> Guess:
    held, newton, last_move = multipliers > 0, None, np.inf
    for _ in range(_MOST_HOLDING_STEPS):
        if task.settings.expired:
            break
        newton = newton or program.newton(multipliers, _STIFFNESS * held)
        move, on_multipliers = newton(multipliers, -program.distances)
        multipliers = multipliers + on_multipliers
        program.move_to(x := x + move)
        size = largest(move / np.maximum(task.form.units.x, abs(x)))
        wanted = np.where(held, multipliers > 0, program.distances < -_GIVE)
        if not np.array_equal(wanted, held):
            held, newton, multipliers, size = wanted, None, multipliers * wanted, np.inf
        elif size <= _ROUNDING or last_move / 2 < size <= _NEAR_ENOUGH:
            return program.as_guess(x, multipliers, converged=True)
        last_move = size
    return program.as_guess(x, multipliers, converged=False)

"""The negated Hessian of the augmented Lagrangian, within one regime and for each unit of mass.

A step v in u moves x by v where the user is in no corner, r by d v - G dx, and the surplus by a multiple of v. The
Hessian is that of the Lagrangian's own terms in x and r, plus J' stiffness J for each block, where J holds the
gradients of its levels. A product takes two with G.
"""

from functools import cached_property, reduce
from typing import TypeVar

import numpy as np

from stackopt.core.terms import Coefficient, Terms, is_zero
from stackopt.games.users import Users
from stackopt.methods.native.lagrangian.corners import RegimeBox
from stackopt.methods.native.lagrangian.rows import Rows
from stackopt.numerics.arrays import Array

# This share of a usual curvature stands in where there is none, as for the reward of a user in a corner.
_RIDGE = 1e-7

T = TypeVar("T")


class Hessian:
    def __init__(
        self, users: Users, terms: Terms, rows: tuple[Rows, ...], regime: RegimeBox, curvature: Array, is_mirrored: bool
    ) -> None:
        """`curvature` is about that of the objective along each user's x."""
        self._users, self._terms, self._regime, self._curvature = users, terms, regime, curvature
        self._binding = [one for one in rows if one.stiffness.own.any()]
        self._is_mirrored = is_mirrored and regime.moves is None

    @cached_property
    def diagonal(self) -> Array:
        """About what it would be without ties. A sum is left out, as it stiffens only one direction."""
        users, diagonal = self._users, self._curvature.copy() if self._binding else self._curvature
        for rows in (rows for rows in self._binding if rows.levels.size > 1):
            limit, (in_x, in_r) = rows.block.limit, rows.slopes
            moves = 1.0 if self._regime.moves is None else limit.own(self._regime.moves)
            slope = in_x * moves + limit.own(users.diagonal) * in_r
            diagonal[limit.places] += rows.stiffness.own * slope**2 / limit.mass
        return diagonal

    def times(self, step: Array) -> Array:
        users, terms, moves = self._users, self._terms, self._regime.moves
        if self._is_mirrored and not self._binding:
            result = users.ties.roughly(step)
            result *= 2 * terms.payment
            result += self._own_curvature * step
            return result
        move = step if moves is None else step * moves
        push = users.diagonal * step - users.ties.roughly(move)
        on_x = -2 * terms.x_squared * move - (1 + self._is_mirrored) * terms.payment * push
        on_r = -terms.payment * move
        if not is_zero(terms.r_squared):
            on_r -= 2 * terms.r_squared * push
        result = np.zeros(step.size) if moves is None else _RIDGE * self._curvature * step
        for rows in self._binding:
            limit, parts = rows.block.limit, self._parts(rows, (move, on_x), (push, on_r), (step, result))
            change = reduce(np.add, (slope * limit.own(moved) for slope, (moved, _) in parts))
            forces = limit.per_member(rows.stiffness @ limit.rows_of(change))
            for slope, (_, total) in parts:
                total[limit.places] += slope * forces
        if not self._is_mirrored:
            on_x -= users.ties.adjoint.roughly(on_r)
            result += users.diagonal * on_r
        result += on_x if moves is None else on_x * moves
        return result

    def solve(self, ascent: Array, free: Array, is_concave: bool) -> Array:
        """The Newton step of the free users, by dense algebra. Curvature of the wrong sign counts by its size."""
        chosen, mass, step = free.nonzero()[0], self._users.mass, np.zeros(free.size)
        system = self._dense().take(chosen, 0).take(chosen, 1)
        if is_concave:
            step[chosen] = np.linalg.solve(system / mass[chosen, None], ascent[chosen])
        else:
            scale = (mass * self._curvature)[chosen] ** -0.5
            values, axes = np.linalg.eigh(system * scale * scale[:, None])
            step[chosen] = scale * (axes @ ((mass * ascent)[chosen] * scale @ axes / np.maximum(abs(values), _RIDGE)))
        return step

    @cached_property
    def _own_curvature(self) -> Array:
        return -2 * (self._terms.x_squared + self._terms.payment * self._users.diagonal)

    def _dense(self) -> Array:
        """With each row multiplied by its user's mass."""
        users, terms, moves = self._users, self._terms, self._regime.moves
        steps = np.eye(users.size)
        move = steps if moves is None else steps * moves
        push = steps * users.diagonal - (users.ties.dense if moves is None else users.ties.dense * moves)
        half = -users.mass[:, None] * (move * terms.x_squared + np.reshape(terms.payment, (-1, 1)) * push)
        half = half if moves is None else half * moves[:, None]
        hessian = half + half.T
        if not is_zero(terms.r_squared):
            hessian -= (push.T * (2 * users.mass * terms.r_squared)) @ push
        for rows in self._binding:
            limit = rows.block.limit
            parts = self._parts(rows, move, push, steps)
            jacobian = reduce(np.add, (np.reshape(slope, (-1, 1)) * limit.own(one) for slope, one in parts))
            if limit.is_sum:
                jacobian = (np.reshape(limit.mass, (-1, 1)) * jacobian).sum(axis=0, keepdims=True)
            hessian += rows.stiffness.between(jacobian)
        return hessian

    def _parts(self, rows: Rows, for_x: T, for_r: T, for_u: T) -> list[tuple[Coefficient, T]]:
        """The slopes of a block's members in x, in r and, through the surplus, in u, each with what it goes with."""
        limit, surplus = rows.block.limit, self._regime.surplus
        in_u = 0.0 if surplus is None or limit.game is None else limit.terms.surplus * limit.own(surplus)
        return [pair for pair in zip((*rows.slopes, in_u), (for_x, for_r, for_u), strict=True) if not is_zero(pair[0])]

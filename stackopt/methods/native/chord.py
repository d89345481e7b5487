"""How far the equilibrium can stray from the chord between two uniform rewards.

Only users who are at different corners at the two ends bend the path, so the distance falls at
least quadratically with the interval's width. docs/methods.md derives both bounds.
"""

import numpy as np
from scipy import sparse

from stackopt.errors import NotApplicableError
from stackopt.games.equilibrium import Equilibrium
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array


class ChordDistance:
    """For any g, |<g, x - chord>| <= size(g) * distance(the two ends)."""

    def __init__(self, users: Users) -> None:
        self._users, self._contraction = users, users.adjoint_contraction
        if self._contraction is None and users.minorant is None:
            raise NotApplicableError("The game is too near the edge of well-posedness to bound.")

    def distance(self, first: Equilibrium, second: Equilibrium) -> float:
        switching, bend, travel = self._bends(first, second)
        if self._contraction is None:
            return float(np.sqrt(bend.sum() / 4))
        return float((self._contraction.vector[switching] * bend / np.maximum(travel, 1e-300)).sum())

    def square(self, weights: Array, first: Equilibrium, second: Equilibrium) -> float:
        """A bound on <weights, (x - chord)^2>, for weights of at least 0."""
        users = self._users
        if users.minorant is not None:
            return float((weights / users.minorant).max() * self._bends(first, second)[1].sum() / 4)
        assert self._contraction is not None
        return float((weights / (users.mass * self._contraction.margin**2)).max()) * self.distance(first, second) ** 2

    def _bends(self, first: Equilibrium, second: Equilibrium) -> tuple[Array, Array, Array]:
        """The users who change corner, their mass * d * m * h, and their m + h."""
        users = self._users
        switching = np.flatnonzero(self._corner(first) != self._corner(second))
        moved = abs(second.x[switching] - first.x[switching])
        held = np.maximum(abs(second.wanted[switching] - first.wanted[switching]) - moved, 0.0)
        return switching, users.mass[switching] * users.diagonal[switching] * moved * held, moved + held

    def size(self, gradient: Array) -> float:
        if self._contraction is None:
            return float(np.sqrt(self._users.inner(gradient / self._users.minorant, gradient)))
        return float((abs(gradient) / self._contraction.margin).max())

    def row_sizes(self, matrix: sparse.csr_array) -> Array:
        """`size` for each row of plain, unweighted coefficients."""
        mass = self._users.mass
        if self._contraction is None:
            return np.sqrt(matrix.power(2) @ (1 / (mass * self._users.minorant)))
        return (abs(matrix) @ sparse.diags_array(1 / (mass * self._contraction.margin))).max(axis=1).toarray().ravel()

    def _corner(self, state: Equilibrium) -> Array:
        return (state.wanted > self._users.lower).view(np.int8) + (state.wanted >= self._users.cap).view(np.int8)

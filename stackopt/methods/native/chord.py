"""How far the equilibrium can stray from the chord between two uniform rewards.

Only users who are at different corners at the two ends bend the path, so the distance falls at
least quadratically with the interval's width. docs/proofs.md derives both bounds.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from stackopt.errors import NotApplicableError
from stackopt.games.equilibrium import Equilibrium
from stackopt.games.users import Users
from stackopt.numerics import linear
from stackopt.numerics.arrays import Array, clip, dot, largest

# Any vector gives a valid bound, so a rough solve will do.
_ROUGH = 1e-3


class ChordDistance:
    """For any g, |<g, x - chord>| <= size(g) * distance(the two ends)."""

    def __init__(self, users: Users) -> None:
        self._users, self._contraction = users, users.adjoint_contraction
        self._is_convex = users.ties.nonnegative and not users.has_cap.any()
        self._focus: tuple[Array, Array] | None = None  # (d - |G|)' y, and y
        if self._contraction is None and users.minorant is None:
            raise NotApplicableError("The game is too near the edge of well-posedness to bound.")

    def distance(self, first: Equilibrium, second: Equilibrium) -> float:
        switching, bend, travel = self._bends(first, second)
        if self._contraction is None:
            return float(np.sqrt(bend.sum() / 4))
        return float((self._contraction.vector[switching] * bend / np.maximum(travel, 1e-300)).sum())

    def offset(self, state: Equilibrium) -> float:
        """What an end that is only near its equilibrium adds to the distance."""
        assert self._contraction is not None
        users = self._users
        return users.inner(self._contraction.vector * users.diagonal, abs(users.clip(state.wanted) - state.x))

    def gain(self, gradients: Sequence[Array], first: Equilibrium, second: Equilibrium) -> tuple[float, float | None]:
        """Two bounds on <g, x - chord> for any mean g of the gradients.

        The first holds all along the chord. The second is a c such that c s (1 - s) holds at the share s of the way.
        """
        if self._contraction is None:
            return self.distance(first, second) * max(map(self.size, gradients)), None
        users, (switching, bend, travel) = self._users, self._bends(first, second)
        harms = [self._harm(gradient) for gradient in gradients]
        options = [max(map(self.size, harms)) * self._contraction.vector[switching]]
        if self._focus is not None:
            covered, known = self._focus
            rest = max(self.size(clip(harm - covered, 0.0, np.inf)) for harm in harms)
            options.append(known[switching] + rest * self._contraction.vector[switching])
        prices = min(options, key=lambda option: dot(option, travel))
        bulge = dot(prices, users.mass[switching] * users.diagonal[switching] * travel)
        return dot(prices, bend / np.maximum(travel, 1e-300)), bulge

    def focus(self, gradient: Array) -> None:
        """Spend one rough solve, so that `gain` is much tighter for gradients near this one."""
        if self._contraction is not None:
            users, absolute = self._users, self._users.ties.adjoint.absolute
            vector = np.maximum(
                np.nan_to_num(linear.solve(users.diagonal, absolute, self._harm(gradient), rtol=_ROUGH)), 0
            )
            self._focus = users.diagonal * vector - absolute @ vector, vector

    def _harm(self, gradient: Array) -> Array:
        """With no cap and no negative tie, x is convex in the reward. It lies under the chord, so only g < 0 gains."""
        return clip(-gradient, 0.0, np.inf) if self._is_convex else abs(gradient)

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
        start, end, cap = first.wanted[switching], second.wanted[switching], users.cap[switching]
        moved = abs(clip(end, users.lower, cap) - clip(start, users.lower, cap))
        held = np.maximum(abs(end - start) - moved, 0.0)
        return switching, users.mass[switching] * users.diagonal[switching] * moved * held, moved + held

    def size(self, gradient: Array) -> float:
        if self._contraction is None:
            return float(np.sqrt(self._users.inner(gradient / self._users.minorant, gradient)))
        return largest(gradient / self._contraction.margin)

    def row_sizes(self, matrix: sparse.csr_array) -> Array:
        """`size` for each row of plain, unweighted coefficients."""
        mass = self._users.mass
        if self._contraction is None:
            return np.sqrt(matrix.power(2) @ (1 / (mass * self._users.minorant)))
        return (abs(matrix) @ sparse.diags_array(1 / (mass * self._contraction.margin))).max(axis=1).toarray().ravel()

    def _corner(self, state: Equilibrium) -> Array:
        return (state.wanted > self._users.lower).view(np.int8) + (state.wanted >= self._users.cap).view(np.int8)

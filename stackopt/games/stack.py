"""The users of all scenarios at once. Each array has a row for each scenario, and one game is one scenario."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stackopt.games import equilibrium, shocks
from stackopt.games.private_equilibrium import passed_on
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import Ties

# Up to this many users, a call for each scenario costs more than its arithmetic, so they are solved as one game.
_MOST_JOINED_USERS = 5000


@dataclass(frozen=True, eq=False)
class Stack:
    parts: tuple[Users, ...]
    diagonal: Array
    alpha: Array
    lower: Array
    cap: Array
    spread: Array | None
    _joined: Users | None

    @staticmethod
    def of(parts: Sequence[Users]) -> "Stack":
        diagonal, alpha, cap = (
            np.array([getattr(one, name) for one in parts]) for name in ("diagonal", "alpha", "cap")
        )
        first, spread, joined = parts[0], None, None
        if any(one.spread is not None for one in parts):
            spread = np.array([np.zeros(one.size) if one.spread is None else one.spread for one in parts])
        is_alike = all(not one.ties.rank and one.nonnegative == first.nonnegative for one in parts)
        if len(parts) > 1 and is_alike and first.size <= _MOST_JOINED_USERS:
            ties = Ties(sparse.csr_array(sparse.block_diag([one.ties.matrix for one in parts], format="csr")))
            joined = Users(range(cap.size), ties, diagonal.ravel(), alpha.ravel(), first.nonnegative, cap.ravel())
        return Stack(tuple(parts), diagonal, alpha, np.array([[one.lower] for one in parts]), cap, spread, joined)

    @property
    def has_kinks(self) -> bool:
        """Whether some user has a corner that no shock rounds off."""
        has_corner = (np.isfinite(self.lower) | np.isfinite(self.cap)) & (self.cap > self.lower)
        return bool((has_corner if self.spread is None else has_corner & (self.spread == 0)).any())

    def smoothed(self, least: Array) -> "Stack":
        """With shocks of at least this spread."""
        return replace(self, spread=np.maximum(np.zeros(self.cap.shape) if self.spread is None else self.spread, least))

    def moments(self, wanted: Array) -> shocks.Moments:
        return shocks.moments(wanted, self.spread, self.lower, self.cap)

    def influence(self, x: Array) -> Array:
        """G x."""
        return self.each(lambda users, own: users.ties @ own, x)

    def heard(self, y: Array) -> Array:
        """G'y."""
        return self.each(lambda users, own: users.ties.adjoint @ own, y)

    def wanted(self, rewards: Array, guess: Array | None = None) -> Array:
        """The best responses at the equilibrium, before the shock and the corners."""

        def solved(users: Users, offers: Array, start: Array | None, spread: Array | None) -> Array:
            return equilibrium.solve(users if spread is None else replace(users, spread=spread), offers, start).wanted

        return self.each(solved, np.broadcast_to(rewards, self.cap.shape), guess, self.spread)

    def adjoint(self, slope: Array, in_wanted: Array, rtol: float) -> Array:
        """The y with diagonal y = in_wanted + slope G'y: what a unit of reward earns through all participation."""

        def solved(users: Users, own_slope: Array, direct: Array) -> Array:
            return direct + passed_on(users.diagonal, users.ties.adjoint, own_slope, direct, rtol)

        return self.each(solved, slope, in_wanted / self.diagonal)

    def each(self, work: Callable[..., Array], *arrays: Array | None) -> Array:
        """work(users, *their rows), for every scenario."""
        if self._joined is not None:
            return work(self._joined, *(None if one is None else one.ravel() for one in arrays)).reshape(self.cap.shape)
        found = np.empty(self.cap.shape)
        for number, users in enumerate(self.parts):
            found[number] = work(users, *(None if one is None else one[number] for one in arrays))
        return found

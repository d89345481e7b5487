"""The users in the canonical form that every game reduces to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stackopt.errors import IllPosedError, NotApplicableError
from stackopt.games import shocks
from stackopt.games.labels import Labels
from stackopt.numerics import spectrum
from stackopt.numerics.arrays import Array, clip, dot, typical
from stackopt.numerics.ties import Ties

# If a typical user's influence fades by less than this share a step, Krylov solves beat plain iterations.
_FADING = 0.06


@dataclass(frozen=True, eq=False)
class Users:
    """Each user's best response is (alpha + r + G x) / diagonal, clipped to [lower, cap].

    With M = diag(diagonal) - G, the reward that makes x an interior equilibrium is M x - alpha.
    Under private values that response gets a normal shock of deviation `spread` before it is clipped, and x is its
    mean.
    """

    labels: Labels
    ties: Ties
    diagonal: Array
    alpha: Array
    nonnegative: bool
    cap: Array
    spread: Array | None = None

    @property
    def size(self) -> int:
        return self.ties.size

    @property
    def mass(self) -> Array:
        return self.ties.mass

    @property
    def lower(self) -> float:
        return 0.0 if self.nonnegative else -np.inf

    @cached_property
    def has_cap(self) -> Array:
        return np.isfinite(self.cap)

    @cached_property
    def movable(self) -> Array:
        """The users whose participation a cap of 0 does not fix."""
        return self.cap > self.lower

    @cached_property
    def has_corners(self) -> bool:
        return self.nonnegative or bool(self.has_cap.any())

    @cached_property
    def total_mass(self) -> float:
        return float(self.mass.sum()) if self.ties.weighted else float(self.size)

    def with_caps(self, cap: Array) -> "Users":
        """The same users under other caps. What is known of their ties is not worked out again."""
        return self._changed(cap=cap)

    def with_offers(self, rewards: Array) -> "Users":
        """The same users, who are paid these rewards by someone else."""
        return self._changed(alpha=self.alpha + rewards)

    def _changed(self, **changes: Any) -> "Users":
        users = replace(self, **changes)
        known = ("contraction", "adjoint_contraction", "feedback", "minorant", "spectral_radius")
        vars(users).update({name: value for name, value in vars(self).items() if name in known})
        return users

    def inner(self, left: Array, right: Array) -> float:
        """The sum over users of mass * left * right."""
        return dot(left * self.mass if self.ties.weighted else left, right)

    def total(self, values: Array) -> float:
        return dot(self.mass, values) if self.ties.weighted else float(values.sum())

    def clip(self, x: Array) -> Array:
        return clip(x, self.lower, self.cap)

    def threshold(self, x: Array) -> Array:
        """M x - alpha: the reward at which each user wants exactly their x."""
        return self.diagonal * x - self.ties @ x - self.alpha

    def utilities(self, x: Array, rewards: Array, influence: Array) -> Array:
        """From their definition, given influence = G x. A private shock counts in the utility of the one who has it."""
        if self.spread is not None:
            expected = self.moments((self.alpha + rewards + influence) / self.diagonal)
            return self.diagonal * (expected.square / 2 + expected.excess)
        return x * (self.alpha + rewards + influence - self.diagonal * x / 2)

    def surplus(self, x: Array, rewards: Array) -> Array:
        """What each capped user is paid beyond the least that keeps them at the cap."""
        if self.spread is not None:
            return self.diagonal * self._moments_at(x, rewards).excess
        return x * (x >= self.cap) * np.maximum(rewards - self.threshold(x), 0.0)

    def squares(self, x: Array, rewards: Array) -> Array:
        """The mean of x^2 at an equilibrium."""
        return x * x if self.spread is None else self._moments_at(x, rewards).square

    def moments(self, wanted: Array) -> shocks.Moments:
        return shocks.moments(wanted, self.spread, self.lower, self.cap)

    def response(self, wanted: Array) -> Array:
        """The mean best response."""
        return self.clip(wanted) if self.spread is None else self.moments(wanted).mean

    def chance_of_taking_part(self, wanted: Array) -> Array:
        """That x is not 0, for a user with a shock."""
        return self.movable * shocks.moments(wanted, self.spread, self.lower, np.full(self.size, np.inf)).slope

    def _moments_at(self, x: Array, rewards: Array) -> shocks.Moments:
        return self.moments((self.alpha + rewards + self.ties @ x) / self.diagonal)

    @cached_property
    def contraction(self) -> spectrum.Contraction | None:
        return spectrum.contraction(self.diagonal, self.ties)

    @cached_property
    def adjoint_contraction(self) -> spectrum.Contraction | None:
        if self.ties.symmetric or self.contraction is None:
            return self.contraction
        return spectrum.contraction(self.diagonal, self.ties.adjoint)

    @cached_property
    def spreads_fast(self) -> bool:
        """Whether influence fades quickly enough, from one step to the next, for plain iterations to converge soon."""
        found = self.contraction
        return found is not None and typical(found.margin / (found.vector * self.diagonal)) > _FADING

    @cached_property
    def feedback(self) -> Array:
        """The sum over j of g_ij^2 / (d_i d_j): how strongly what moves a user's neighbours comes back to the user."""
        return self.ties.row_squares(self.diagonal) / self.diagonal

    @cached_property
    def minorant(self) -> Array | None:
        """A positive h with sym(M) >= diag(h), or None if sym(M) is not positive definite."""
        return spectrum.minorant(self.diagonal, self.ties, self.contraction if self.ties.symmetric else None)

    @cached_property
    def spectral_radius(self) -> float:
        return spectrum.spectral_radius(self.diagonal, self.ties)

    @cached_property
    def largest_scale(self) -> float:
        """The game is well posed when the ties are multiplied by anything less than this."""
        strength = self.spectral_radius
        if not self.ties.nonnegative:
            strength = min(strength, spectrum.top_eigenpair(self.diagonal, self.ties.symmetric_part)[0])
        return 1 / strength if strength > 0 else np.inf

    def require_certain(self, subject: str) -> None:
        """Raise for the sake of something that knows no uncertainty."""
        if self.spread is not None:
            raise NotApplicableError(f"{subject} takes no private values. Set a_sd to 0.")

    @property
    def is_uncertain(self) -> bool:
        return self.spread is not None

    @property
    def is_well_posed(self) -> bool:
        """Whether one of the tests for a unique equilibrium passes. The cheap ones come first."""
        return self.contraction is not None or self.minorant is not None or self.spectral_radius < 1 - spectrum.EDGE

    def require_well_posed(self) -> None:
        if self.is_well_posed:
            return
        raise IllPosedError(
            "The ties are too strong to show that the users have exactly one equilibrium: the spectral radius of "
            f"|G| / (2b + 2q) is {self.spectral_radius:.6g}, not under 1, and diag(2b + 2q) - (G + G')/2 is not "
            f"positive definite. Scale the ties by a factor under {self.largest_scale:.6g}, or raise b."
        )

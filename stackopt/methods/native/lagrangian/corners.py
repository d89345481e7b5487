"""The variables of the method: u, what each user would do without corners. Every u stands for an equilibrium,

    x = clip(u),    r = d u - alpha - G x,

so none has to be solved for. A u under 0 offers an idle user less than the threshold, and one over the cap pays more.
Within a *regime*, which says who is in which corner, x and r are linear in u.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core.terms import Coefficient
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array


@dataclass(frozen=True)
class RegimeBox:
    low: Coefficient
    high: Array
    moves: Array | None = None  # the users whose x follows u; None stands for everyone
    surplus: Array | None = None  # what a unit of u adds to each user's surplus


@dataclass(frozen=True)
class OpenCorners:
    """The users whose u may go under 0, and those whose u may go over the cap."""

    users: Users
    may_idle: Array
    may_cap: Array

    def clip(self, wanted: Array) -> Array:
        inside = self.users.clip(wanted)
        return np.where(np.where(wanted < inside, self.may_idle, self.may_cap), wanted, inside)

    def regime(self, wanted: Array, inside: Array, outside: Array, of_surplus: Coefficient) -> tuple[RegimeBox, Array]:
        """The regime and its gradient. A user on a border goes the way in which the objective rises faster.

        `inside` is the gradient if x follows u, `outside` if it does not, and `of_surplus` that in the surplus.
        """
        users = self.users
        rate = np.where(users.has_cap, users.cap, 0.0) * users.diagonal
        beyond, stuck = outside + of_surplus * rate, ~users.movable & self.may_idle
        idle = self.may_idle & ((wanted < 0) | ((wanted == 0) & (-outside > np.maximum(inside, 0.0))) | stuck)
        capped = (
            self.may_cap
            & ~idle
            & ((wanted > users.cap) | ((wanted == users.cap) & (beyond > np.maximum(-inside, 0.0))))
        )
        low = np.where(idle, -np.inf, np.where(capped, users.cap, users.lower))
        high = np.where(capped | stuck, np.inf, np.where(idle, 0.0, users.cap))
        regime = RegimeBox(low, high, ~(idle | capped), rate * capped)
        return regime, np.where(idle, outside, np.where(capped, beyond, inside))

"""Which limits bind at a verified answer, and their gradients there.

A multiplier is the slope of the optimum in its limit, so it is at least 0 on an upper limit and at most 0 on a lower.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.core.verify import Outcome, room
from stackopt.numerics.arrays import Array

# An answer within 1e-6 of the optimum can leave about this share of a limit unused, or of a unit beside a corner.
_NEAR = 1e-5
# Among more users than this some lie that near a corner by chance, so the share shrinks with their number.
_CROWD, _NEAREST = 1000, 1e-8
# A limit with more room than this is slack, however rough the answer is.
_CLEAR = 1e-2
# A search along a line ends up to this many times as far from a kink.
_AT_A_KINK = 3
# An answer may leave this many times its gap of a limit unused.
_UNUSED = 10
# In units. At the least possible payment the slope can be infinite, and a steeper figure is then only rounding.
STEEPEST = 1e3


def nearness(form: Form) -> float:
    """An answer within this share of a unit of a corner, a bound or a kink is on it."""
    return max(_NEAR * min(1.0, _CROWD / form.users.size), _NEAREST)


@dataclass(frozen=True)
class Sum:
    """A limit on a sum that binds."""

    limit: Limit
    at_lower: bool
    at_upper: bool

    def gradient(self, x: Array, rewards: Array) -> tuple[Array, Array]:
        """The sum's partial derivatives in x and in r, for each unit of mass."""
        terms = self.limit.priced(np.ones(1))
        in_x, in_r = terms.partials(x, rewards)
        if (users := self.limit.game) is None:
            return in_x, in_r
        held = terms.surplus * x * (users.surplus(x, rewards) > 0)
        return in_x + users.ties.adjoint @ held, in_r + held


@dataclass(frozen=True)
class OwnLimits:
    """Limits on on_x * x + on_r * r of single users, which bind. A user appears at most once."""

    users: Array
    on_x: Array
    on_r: Array
    at_lower: Array
    at_upper: Array
    limit: Limit | None = None  # the one that they belong to, if any


class Binding:
    def __init__(self, form: Form, outcome: Outcome, tol: float) -> None:
        self.form, self.outcome = form, outcome
        self.near = nearness(form)
        self.sums: list[Sum] = []
        self.each: list[OwnLimits] = []
        self.close: set[str] = set()  # the limits that bind, or that a rough answer may only just have missed
        self.has_surplus = False  # whether a limit on a user at a cap counts their surplus, and binds
        reached, x, rewards = max(_NEAR, _UNUSED * tol), outcome.state.x, outcome.rewards
        for limit in form.limits:
            under, over = room(form, limit, rewards, x)
            least = float((over if limit.is_spread else np.minimum(under, over)).min())
            if least <= _CLEAR:
                self.close.add(limit.name)
            if least <= reached and limit.is_sum:
                self.sums.append(Sum(limit, bool(under[0] <= reached), bool(over[0] <= reached)))
            elif least <= reached:
                at_lower, at_upper = self._rows_at_their_ends(limit)
                chosen, (on_x, on_r) = at_lower | at_upper, limit.terms.partials(limit.own(x), limit.own(rewards))
                is_capped = limit.own(x >= form.users.cap - self.x_margin)
                self.has_surplus |= bool((chosen & is_capped & (limit.terms.surplus != 0)).any())
                self.each.append(
                    OwnLimits(
                        limit.users[chosen], on_x[chosen], on_r[chosen], at_lower[chosen], at_upper[chosen], limit
                    )
                )

    def _rows_at_their_ends(self, limit: Limit) -> tuple[Array, Array]:
        levels = limit.levels(self.outcome.state.x, self.outcome.rewards)
        margin = _AT_A_KINK * self.near * np.maximum(self.form.units.of(limit), abs(levels))
        # A spread binds at both ends, though the answer may have left a little of its width unused.
        lower, upper = (levels.min(), levels.max()) if limit.is_spread else (limit.lower, limit.upper)
        return levels <= lower + margin, levels >= upper - margin

    @cached_property
    def reward_margin(self) -> Array:
        """A reward within this distance of a bound is on it."""
        return self.near * self.form.units.shared_reward

    @cached_property
    def x_margin(self) -> Array:
        return self.near * self.form.units.x


def is_steep(form: Form, limit: Limit, price: float) -> bool:
    return (
        not limit.is_linear
        and not limit.is_on_offers
        and abs(price) * form.units.of(limit)[0] > STEEPEST * form.units.revenue
    )

"""Which limits bind at a verified answer, and their gradients there.

A multiplier is the slope of the optimum in its limit, so it is at least 0 on an upper limit and at most 0 on a lower.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stackopt.core.constraints import Rows
from stackopt.core.form import Form
from stackopt.core.verify import Outcome, budget_room, row_room
from stackopt.numerics.arrays import Array

BUDGET = "budget"
# An answer within 1e-6 of the optimum can leave about this share of a limit unused, or of a unit beside a corner.
_NEAR = 1e-5
# Among more users than this some lie that near a corner by chance, so the share shrinks with their number.
_CROWD, _NEAREST = 1000, 1e-8
# A limit with more room than this is slack, however rough the answer is.
_CLEAR = 1e-2


@dataclass(frozen=True)
class Sum:
    """A limit on a sum that binds, with the sum's partial derivatives for each unit of mass."""

    name: str
    at_lower: bool
    at_upper: bool
    rows: Rows | None = None  # None for the budget


@dataclass(frozen=True)
class Bounds:
    """Limits on on_x * x + on_r * r of single users, which bind. A user appears at most once."""

    users: Array
    on_x: Array
    on_r: Array
    at_lower: Array
    at_upper: Array
    rows: Rows | None = None  # the constraint that they belong to, if any


class Binding:
    def __init__(self, form: Form, outcome: Outcome, tol: float) -> None:
        self.form, self.outcome = form, outcome
        self.near = max(_NEAR * min(1.0, _CROWD / form.users.size), _NEAREST)
        self.sums: list[Sum] = []
        self.each: list[Bounds] = []
        self.close: set[str] = set()  # the limits that bind, or that a rough answer may only just have missed
        reached = max(_NEAR, 10 * tol)
        if form.any_budget is not None:
            room = budget_room(form, outcome.rewards, outcome.state.x, outcome.payment)
            self._note(BUDGET, room)
            self.sums += [Sum(BUDGET, False, True)] * (room <= reached)
        for rows in form.rows:
            under, over = row_room(form, rows, outcome.rewards, outcome.state.x)
            self._note(rows.name, float(over.min() if rows.floating else np.minimum(under, over).min()))
            if rows.members is None:
                at_lower, at_upper = bool(under[0] <= reached), bool(over[0] <= reached)
                self.sums += [Sum(rows.name, at_lower, at_upper, rows)] * (at_lower or at_upper)
            elif (over if rows.floating else np.minimum(under, over)).min() <= reached:
                self.each.append(_bounds(rows, under, over, self.near))

    def gradient(self, limit: Sum, x: Array, rewards: Array) -> tuple[Array, Array]:
        """The partial derivatives of a sum in x and in r, for each unit of mass."""
        form = self.form
        if limit.rows is not None:
            on_x, on_r = (terms.toarray()[0] / form.users.mass for terms in (limit.rows.on_x, limit.rows.on_r))
            return on_x, on_r
        if form.budget_on == "payment":
            return rewards, x
        return np.zeros(x.size), np.ones(x.size) if form.budget_on == "rewards" else 2 * rewards

    @cached_property
    def reward_margin(self) -> Array:
        """A reward within this distance of a bound is on it."""
        return self.near * self.form.group_extreme(self.form.units.reward, np.minimum)

    @cached_property
    def x_margin(self) -> Array:
        return self.near * self.form.units.x

    def _note(self, name: str, room: float) -> None:
        if room <= _CLEAR:
            self.close.add(name)


def _bounds(rows: Rows, under: Array, over: Array, near: float) -> Bounds:
    assert rows.members is not None
    # A spread binds at both ends, though the answer may have left a little of its width unused.
    at_lower, at_upper = under <= near, over <= near + (max(float(over.min()), 0.0) if rows.floating else 0.0)
    chosen = at_lower | at_upper
    on_x, on_r = (terms.sum(axis=1)[chosen] for terms in (rows.on_x, rows.on_r))
    return Bounds(rows.members[chosen], on_x, on_r, at_lower[chosen], at_upper[chosen], rows)


def is_steep(form: Form, price: float) -> bool:
    """At the least possible payment the slope can be infinite, and a finite figure is then only rounding."""
    return form.budget is not None and not price < 1e3 * form.units.revenue / form.units.spent or math.isnan(price)

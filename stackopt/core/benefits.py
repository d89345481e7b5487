"""A researcher's benefits, and the valuations that they stand for."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Literal

import numpy as np

from stackopt.core import members
from stackopt.core.limit import Limit
from stackopt.core.shapes import SHAPES
from stackopt.core.terms import Terms
from stackopt.core.valuation import Valuation
from stackopt.errors import InputError, unknown
from stackopt.games import values
from stackopt.games.frozen import Frozen
from stackopt.games.labels import name_users
from stackopt.games.users import Users
from stackopt.games.values import PerUser
from stackopt.numerics.arrays import Array

_OVER = ("sum", "each", "least")


class Benefit(Frozen):
    """Adds weight * f(y) to the leader's revenue, where y is `participation` times x for the chosen `users`.

    `over` says whether y is their "sum" (weighted by mass), "each" of them, or the "least" of them. The `shape` f
    is "linear", "log" for log(1 + y), "sqrt", "saturating" for 1 - exp(-y), or "capped" for min(y, 1).
    `users` is a list of labels or a Boolean mask, and a mapping for `participation` chooses the users that it names.

    >>> total = Benefit(shape="log", weight=8)
    >>> task = Benefit(shape="capped", weight=5, participation=0.1, users=["ann", "bo"])
    """

    shape: str
    weight: float
    participation: PerUser
    users: tuple[Hashable, ...] | None
    over: Literal["sum", "each", "least"]

    def __init__(
        self,
        shape: str = "log",
        weight: float = 1,
        participation: PerUser = 1,
        users: Iterable[Hashable] | None = None,
        over: str = "sum",
    ) -> None:
        if not isinstance(shape, str) or shape not in SHAPES:
            raise unknown("shape of a benefit", shape, SHAPES)
        if not isinstance(over, str) or over not in _OVER:
            raise unknown("value of `over` in a benefit", over, _OVER)
        if (weight := values.number(weight, "A benefit's weight")) < 0:
            raise InputError(
                f"A benefit's weight is {weight:g}, but a negative one would make it a cost that is not convex. "
                "Give a weight of at least 0, and write a cost with s, t or a Constraint."
            )
        if (chosen := members.checked(users, "A benefit")) == ():
            raise InputError("A benefit has no users. List at least one, or leave `users` out to count everyone.")
        if values.is_single(participation):
            values.positive(participation, "A benefit's participation")
        arguments = {
            "shape": shape,
            "weight": weight,
            "participation": values.snapshot(participation, "participation"),
            "users": chosen,
            "over": over,
        }
        self._set(**arguments, _arguments=arguments)

    def __repr__(self) -> str:
        return self._as_call()


def names(benefits: Sequence[Benefit]) -> list[str]:
    return [f"benefit {index}" for index in range(1, len(benefits) + 1)]


def valuations(benefits: Sequence[Benefit], value: Array, users: Users) -> tuple[Array, tuple[Valuation, ...]]:
    """`value` with the benefits that are linear in x added to it, and the others. Those that are always 0 drop out."""
    found = []
    for name, given in zip(names(benefits), benefits, strict=True):
        chosen, coefficients = counted(given, name, users)
        if SHAPES[given.shape].lowest > -np.inf and not users.nonnegative:
            raise InputError(
                f"The {given.shape} in {name} is not defined if participation can be negative. "
                "Set nonnegative=True, or choose another shape."
            )
        counts = (coefficients[chosen] > 0) & users.movable[chosen]
        if not given.weight or not (counts.all() if given.over == "least" else counts.any()):
            continue
        chosen, at_zero = chosen[counts], chosen[~counts]
        over: Literal["sum", "each"] = "sum" if given.over == "sum" else "each"
        rows = Limit.on(users, chosen, name, Terms(x=members.own(coefficients, chosen)), -np.inf, np.inf, over)
        if given.shape == "linear" and given.over != "least":
            value = value.copy()
            value[chosen] += given.weight * rows.terms.x
        else:
            found.append(Valuation(rows, given.shape, given.weight, given.over == "least", at_zero))
    return value, tuple(found)


def counted(given: Benefit, name: str, users: Users) -> tuple[Array, Array]:
    """The positions of a benefit's users, and every user's coefficient."""
    labels = users.labels
    coefficients = values.per_user(given.participation, labels, f"participation in {name}", absent=0)
    chosen = np.flatnonzero(coefficients) if given.users is None else members.positions(given.users, labels, name)
    own, is_chosen = coefficients[chosen], np.zeros(users.size, bool)
    is_chosen[chosen] = True
    if (own < 0).any():
        raise InputError(
            f"participation in {name} is negative for {name_users(labels, is_chosen & (coefficients < 0))}. "
            "A benefit rises with participation, so give coefficients of at least 0."
        )
    if not own.any():
        raise InputError(f"{name} covers no user with a coefficient above 0. Check its users and its participation.")
    if given.over == "least" and not own.all():
        raise InputError(
            f"participation in {name} is 0 for {name_users(labels, is_chosen & (coefficients == 0))}, so the least "
            "could never rise above 0. Leave them out of its users, or give them a coefficient."
        )
    return chosen, coefficients

"""A researcher's constraints, and the limits that they stand for."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Literal

import numpy as np

from stackopt.core.kinds import KINDS
from stackopt.core.limit import Limit
from stackopt.core.terms import Coefficient, Terms
from stackopt.errors import InputError, unknown
from stackopt.games import values
from stackopt.games.frozen import Frozen
from stackopt.games.labels import locate
from stackopt.games.users import Users
from stackopt.games.values import PerUser
from stackopt.numerics.arrays import Array
from stackopt.text import without_controls

_OVER = ("sum", "each", "spread")


class Constraint(Frozen):
    """A limit on the terms participation_i * x_i + rewards_i * r_i of the chosen `users` (default: all).

    `over` says what lies between `at_least` and `at_most`: the terms' "sum" (weighted by mass),
    "each" term, or their "spread" (largest minus smallest; `at_most` only). The coefficients are
    per-user values, and a mapping chooses the users that it names.

    >>> quota = Constraint(participation=1, users=["ann", "bo"], at_least=3, name="north")
    >>> fair = Constraint(rewards=1, over="spread", at_most=0.5)
    """

    participation: PerUser
    rewards: PerUser
    users: tuple[Hashable, ...] | None
    at_least: float | None
    at_most: float | None
    over: Literal["sum", "each", "spread"]
    name: str | None

    def __init__(
        self,
        *,
        participation: PerUser = None,
        rewards: PerUser = None,
        users: Iterable[Hashable] | None = None,
        at_least: float | None = None,
        at_most: float | None = None,
        over: str = "sum",
        name: str | None = None,
        **other_kinds: PerUser,
    ) -> None:
        for keyword in other_kinds.keys() - KINDS.keys():
            raise TypeError(f"Constraint() got an unexpected keyword argument {keyword!r}")
        terms = {**dict.fromkeys(KINDS), "participation": participation, "rewards": rewards, **other_kinds}
        if name is not None and not isinstance(name, str):
            raise InputError(f"A constraint's name must be text, not {name!r}.")
        title = "A constraint" if name is None else f"The constraint {name!r}"
        if all(value is None for value in terms.values()):
            raise InputError(f"{title} has no terms. Give participation=1, rewards=1 or other coefficients.")
        if at_least is None and at_most is None:
            raise InputError(f"{title} has no limit. Give at_least, at_most or both.")
        if over not in _OVER:
            raise unknown("value of `over`", over, _OVER)
        if over == "spread" and at_least is not None:
            raise InputError(f"{title} asks for a least spread, which is not linear. A spread takes at_most only.")
        if users is not None and (isinstance(users, str) or not isinstance(users, Iterable)):
            raise InputError(f"{title} needs a list of users. Write users=[{users!r}].")
        values.refuse_masked(users, "users")
        low = None if at_least is None else values.number(at_least, "at_least")
        high = (
            None if at_most is None else values.number(at_most, "at_most", at_least=0 if over == "spread" else -np.inf)
        )
        if low is not None and high is not None and low > high:
            raise InputError(f"{title} has at_least {low:g} above at_most {high:g}. Swap or mend them.")
        arguments = {
            **{kind: values.snapshot(value, kind) for kind, value in terms.items()},
            "users": None if users is None else tuple(users),
            "at_least": low,
            "at_most": high,
            "over": over,
            "name": name,
        }
        self._set(**arguments, _arguments=arguments)

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in self._arguments.items() if value is not None)
        return without_controls(f"Constraint({', '.join(given)})")


def constraint_limits(constraints: Sequence[Constraint], min_total: float | None, users: Users) -> tuple[Limit, ...]:
    named = [(given.name or f"constraint {index}", given) for index, given in enumerate(constraints, 1)]
    taken = {"budget", "r_min", "r_max", "min_total", "max_rewarded", "scheme"}
    for name, _ in named:
        if name in taken:
            raise InputError(f"The name {name!r} is taken by another limit. Give each constraint its own.")
        taken.add(name)
    if min_total is not None:
        named.insert(0, ("min_total", Constraint(participation=1, at_least=min_total)))
    return tuple(_limit(name, given, users) for name, given in named)


def _limit(name: str, given: Constraint, users: Users) -> Limit:
    terms = Terms()
    for kind, build in KINDS.items():
        if (value := getattr(given, kind)) is not None:
            terms += build(values.per_user(value, users.labels, f"{kind} in {name!r}", absent=0), users)
    if given.users is None:
        members = np.flatnonzero(sum((value != 0 for value in terms.present.values()), np.zeros(users.size)))
    else:
        members = np.sort(locate(users.labels, given.users, f"The constraint {name!r}"))
    own = {kind: _of_members(value, members) for kind, value in terms.present.items()}
    if not Terms(**own).present:
        raise InputError(f"The constraint {name!r} covers no user with a nonzero coefficient. Check its users.")
    lower = 0.0 if given.over == "spread" else -np.inf if given.at_least is None else given.at_least
    upper = np.inf if given.at_most is None else given.at_most
    mass = users.mass[members] if users.ties.weighted else 1.0
    return Limit(
        name, Terms(**own), lower, upper, users.size, mass, None if members.size == users.size else members, given.over
    )


def _of_members(coefficient: Coefficient, members: Array) -> Coefficient:
    """One number if the members agree, which saves a pass over them wherever the limit is used."""
    own = coefficient if isinstance(coefficient, float) else coefficient[members]
    return own if isinstance(own, float) or (own != own[:1]).any() else float(own[0]) if own.size else 0.0

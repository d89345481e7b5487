"""Linear constraints on participation and rewards, and their matrix form."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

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
    over: str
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
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise InputError(f"A constraint's name must be text, not {name!r}.")
        title = "A constraint" if name is None else f"The constraint {name!r}"
        if participation is None and rewards is None:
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
            "participation": values.snapshot(participation, "participation"),
            "rewards": values.snapshot(rewards, "rewards"),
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


@dataclass(frozen=True, eq=False)
class Rows:
    """lower <= on_x @ x + on_r @ r - offset <= upper, for one named constraint.

    The offset is 0, except in a spread, where it is one free number shared by all the rows.
    `members` holds each row's user, and is None for a sum.
    """

    name: str
    on_x: sparse.csr_array
    on_r: sparse.csr_array
    lower: float
    upper: float
    members: Array | None = None
    floating: bool = False

    @property
    def count(self) -> int:
        return self.on_x.shape[0]

    @property
    def is_reward_spread(self) -> bool:
        """Whether it is a spread of rewards alone, with a coefficient of one sign for every member."""
        signs = np.sign(self.on_r.data)
        return self.floating and not self.on_x.nnz and abs(signs.sum()) == self.count

    @cached_property
    def absolute(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return abs(self.on_x), abs(self.on_r)

    def magnitudes(self, x: Array, rewards: Array) -> Array:
        """Each row's sum of the absolute values of its terms."""
        return self.absolute[0] @ abs(x) + self.absolute[1] @ abs(rewards)

    def levels(self, x: Array, rewards: Array) -> Array:
        return self.on_x @ x + self.on_r @ rewards if self.on_r.nnz else self.on_x @ x


def constraint_rows(constraints: Sequence[Constraint], min_total: float | None, users: Users) -> tuple[Rows, ...]:
    named = [(given.name or f"constraint {index}", given) for index, given in enumerate(constraints, 1)]
    taken = {"budget", "r_min", "r_max", "min_total", "max_rewarded", "scheme"}
    for name, _ in named:
        if name in taken:
            raise InputError(f"The name {name!r} is taken by another limit. Give each constraint its own.")
        taken.add(name)
    if min_total is not None:
        named.insert(0, ("min_total", Constraint(participation=1, at_least=min_total)))
    return tuple(_rows(name, given, users) for name, given in named)


def _rows(name: str, given: Constraint, users: Users) -> Rows:
    on_x, on_r = (
        values.per_user(0 if terms is None else terms, users.labels, f"{side} in {name!r}", absent=0)
        for side, terms in (("participation", given.participation), ("rewards", given.rewards))
    )
    if given.users is None:
        members = np.flatnonzero((on_x != 0) | (on_r != 0))
    else:
        members = np.sort(locate(users.labels, given.users, f"The constraint {name!r}"))
    if not (on_x[members].any() or on_r[members].any()):
        raise InputError(f"The constraint {name!r} covers no user with a nonzero coefficient. Check its users.")
    summed = given.over == "sum"

    def matrix(coefficients: Array) -> sparse.csr_array:
        pointers = np.array([0, members.size]) if summed else np.arange(members.size + 1)
        data = (coefficients * users.mass if summed else coefficients)[members]
        result = sparse.csr_array((data, members.copy(), pointers), shape=(pointers.size - 1, users.size))
        result.eliminate_zeros()
        return result

    floating = given.over == "spread"
    lower = 0.0 if floating else -np.inf if given.at_least is None else given.at_least
    upper = np.inf if given.at_most is None else given.at_most
    return Rows(name, matrix(on_x), matrix(on_r), lower, upper, None if summed else members, floating)

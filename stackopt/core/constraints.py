"""A researcher's constraints, and the limits that they stand for."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from stackopt.core import members
from stackopt.core.kinds import KINDS
from stackopt.core.limit import Limit, Over
from stackopt.core.straight import straightened
from stackopt.core.terms import Coefficient, Terms
from stackopt.errors import InputError, unknown
from stackopt.games import values
from stackopt.games.frozen import Frozen
from stackopt.games.labels import name_users
from stackopt.games.scenario_users import ScenarioUsers
from stackopt.games.users import Users
from stackopt.games.values import PerUser
from stackopt.numerics.arrays import Array

_OVER = ("sum", "each", "spread")
# Each end, with the value that stands for none.
ENDS = {"at_least": -np.inf, "at_most": np.inf}


class Constraint(Frozen):
    """A limit on a weighted sum of each user's `participation` x, `rewards` r, `payment` r x and `utility`.

    `over` says what lies between `at_least` and `at_most`: the "sum" over the chosen `users` (weighted by mass),
    "each" user's terms, or their "spread" (largest minus smallest; `at_most` only). `users` is a list of labels or a
    Boolean mask, and by default everyone. The coefficients are per-user values, and so are the ends of a limit on
    "each". A mapping chooses the users that it names.

    >>> quota = Constraint(participation=1, users=["ann", "bo"], at_least=3, name="north")
    >>> fair = Constraint(rewards=1, over="spread", at_most=0.5)
    >>> caps = Constraint(payment=1, over="each", at_most={"ann": 2, "bo": 5})
    """

    participation: PerUser
    rewards: PerUser
    payment: PerUser
    utility: PerUser
    users: tuple[Hashable, ...] | None
    at_least: PerUser
    at_most: PerUser
    over: Over
    name: str | None

    def __init__(
        self,
        *,
        participation: PerUser = None,
        rewards: PerUser = None,
        users: Iterable[Hashable] | None = None,
        at_least: PerUser = None,
        at_most: PerUser = None,
        over: str = "sum",
        name: str | None = None,
        payment: PerUser = None,
        utility: PerUser = None,
        **other_kinds: PerUser,
    ) -> None:
        for keyword in other_kinds.keys() - KINDS.keys():
            raise TypeError(f"Constraint() got an unexpected keyword argument {keyword!r}")
        terms = {"participation": participation, "rewards": rewards, "payment": payment, "utility": utility}
        terms = dict.fromkeys(KINDS) | terms | other_kinds
        if name is not None and not isinstance(name, str):
            raise InputError(f"A constraint's name must be text, not {name!r}.")
        title = "A constraint" if name is None else f"The constraint {name!r}"
        if all(value is None for value in terms.values()):
            raise InputError(
                f"{title} has no terms. Give a coefficient for {' or '.join(KINDS)}, as in participation=1."
            )
        if at_least is None and at_most is None:
            raise InputError(f"{title} has no limit. Give at_least, at_most or both.")
        if over not in _OVER:
            raise unknown("value of `over`", over, _OVER)
        if over == "spread" and at_least is not None:
            raise InputError(f"{title} asks for a least spread, which is not linear. A spread takes at_most only.")
        low, high = _end(at_least, "at_least", over, title), _end(at_most, "at_most", over, title)
        if isinstance(low, float) and isinstance(high, float) and low > high:
            raise InputError(f"{title} has at_least {low:g} above at_most {high:g}. Swap or mend them.")
        arguments = {
            **{kind: values.snapshot(value, kind) for kind, value in terms.items()},
            "users": members.checked(users, title),
            "at_least": low,
            "at_most": high,
            "over": over,
            "name": name,
        }
        self._set(**arguments, _arguments=arguments)

    def __repr__(self) -> str:
        return self._as_call()


def _end(given: PerUser, name: str, over: str, title: str) -> PerUser:
    if values.is_single(given):
        return None if given is None else values.number(given, name, at_least=0 if over == "spread" else -np.inf)
    if over != "each":
        raise InputError(f'{title} has several values of {name}, but a {over} takes one number. Or set over="each".')
    return values.snapshot(given, name)


def constraint_limits(
    constraints: Sequence[Constraint], min_total: float | None, users: Users, reserved: Iterable[str] = ()
) -> tuple[Limit, ...]:
    named = [(given.name or f"constraint {index}", given) for index, given in enumerate(constraints, 1)]
    taken = {"budget", "r_min", "r_max", "min_total", "max_rewarded", "scheme", *reserved}
    for name, _ in named:
        if name in taken:
            raise InputError(f"The name {name!r} is taken by another limit. Give each constraint its own.")
        taken.add(name)
    if min_total is not None:
        named.insert(0, ("min_total", Constraint(participation=1, at_least=min_total)))
    if isinstance(users, ScenarioUsers):
        return tuple(_over_scenarios(name, given, users) for name, given in named)
    limits = (_limit(name, given, users) for name, given in named)
    return tuple(limits if users.spread is not None else (_with_straight(limit, users) for limit in limits))


def _with_straight(limit: Limit, users: Users) -> Limit:
    return limit if (straight := straightened(limit, users)) is None else replace(limit, straight=straight)


def _over_scenarios(name: str, given: Constraint, users: ScenarioUsers) -> Limit:
    parts = tuple(_limit(name, given, one) for one in users.parts)
    return replace(parts[0], by_scenario=parts)


def _limit(name: str, given: Constraint, users: Users) -> Limit:
    title, terms = f"The constraint {name!r}", Terms()
    for kind, build in KINDS.items():
        if (value := getattr(given, kind)) is not None:
            terms += build(values.per_user(value, users.labels, f"{kind} in {name!r}", absent=0), users)
    if given.users is None:
        chosen = np.flatnonzero(sum((value != 0 for value in terms.present.values()), np.zeros(users.size)))
    else:
        chosen = members.positions(given.users, users.labels, title)
    chosen, lower, upper = _ends(name, given, chosen, users)
    own = Terms(**{kind: members.own(value, chosen) for kind, value in terms.present.items()})
    if not own.present:
        raise InputError(f"{title} covers no user with a nonzero coefficient. Check its users.")
    return Limit.on(users, chosen, name, own, lower, upper, given.over)


def _ends(name: str, given: Constraint, chosen: Array, users: Users) -> tuple[Array, Coefficient, Coefficient]:
    """The chosen users who have an end, and their ends."""
    if values.is_single(given.at_least) and values.is_single(given.at_most):
        lower = 0.0 if given.over == "spread" else -np.inf if given.at_least is None else given.at_least
        return chosen, lower, np.inf if given.at_most is None else given.at_most
    labels, is_chosen, ends = users.labels, np.bincount(chosen, minlength=users.size) > 0, []
    for side, unlimited in ENDS.items():
        ends.append(end := values.limit_per_user(getattr(given, side), labels, f"{side} in {name!r}", unlimited))
        if values.is_labelled(getattr(given, side)) and (stray := np.isfinite(end) & ~is_chosen).any():
            raise InputError(
                f"{side} in {name!r} names {name_users(labels, stray)}, whom that constraint does not cover. "
                f"Add them to its users, or leave them out of {side}."
            )
    lower, upper = ends
    if (crossed := (lower > upper) & is_chosen).any():
        raise InputError(f"at_least is above at_most in {name!r} for {name_users(labels, crossed)}. Swap or mend them.")
    if not (chosen := np.flatnonzero(is_chosen & (np.isfinite(lower) | np.isfinite(upper)))).size:
        raise InputError(f"The constraint {name!r} has no limit for any of its users. Give at least one.")
    return chosen, members.own(lower, chosen), members.own(upper, chosen)

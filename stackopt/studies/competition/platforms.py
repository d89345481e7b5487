"""A leader's own problem, placed on the combined game.

The rivals' rewards are moved into their accounts' keenness. Those accounts then have a reward of 0 and no value, so
they count in no payment, budget or fixed cost, and every term of the leader's own form keeps its meaning.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import BUDGET, Limit
from stackopt.core.terms import Coefficient
from stackopt.core.traits import Traits
from stackopt.core.valuation import Valuation
from stackopt.games.scenario_users import ScenarioUsers
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array
from stackopt.problem import Problem


@dataclass(frozen=True, eq=False)
class Platform:
    name: str
    problem: Problem
    accounts: slice
    form: Form  # on the combined game, while no rival pays anything

    @staticmethod
    def all_of(problems: Mapping[str, Problem], users: Users) -> list["Platform"]:
        size = users.size // len(problems)
        places = (slice(number * size, (number + 1) * size) for number in range(len(problems)))
        return [
            Platform(name, problem, accounts, _placed(problem._form, users, accounts))
            for (name, problem), accounts in zip(problems.items(), places, strict=True)
        ]

    def facing(self, rewards: Array) -> Form:
        """Its form while the rivals pay their entries of these rewards."""
        of_rivals = rewards.copy()
        of_rivals[self.accounts] = 0.0
        return self.form.in_same_units(users=self.form.users.with_offers(of_rivals))

    def alone(self, rewards: Array) -> Array:
        """Its own entries of these rewards, as its form takes them."""
        own = np.zeros(rewards.size)
        own[self.accounts] = rewards[self.accounts]
        return own

    def allowed(self, rewards: Array) -> Array:
        """Rewards for its own accounts, near these, that its own scheme allows."""
        return self.problem._form.allowed(rewards[self.accounts])


def _placed(own: Form, users: Users, accounts: slice) -> Form:
    """The rivals' reward of 0 takes an entry of the menu and a level, so there it may allow more than the own form."""

    def padded(values: Array | float, fill: float = 0.0) -> Array:
        found = np.full((users.size, *np.shape(values)[1:]), fill, np.asarray(values).dtype)
        found[accounts] = values
        return found

    def coefficient(values: Coefficient, fill: float) -> Coefficient:
        return padded(values, fill) if isinstance(values, np.ndarray) else values

    changes: dict[str, Any] = {}
    if own.groups is not None:
        changes |= {"groups": padded(own.groups, own.scheme.count), "group_names": ()}
    if own.traits is not None:
        changes["traits"] = stacked_traits([(own.traits, accounts)], users.size)
    if own.menu is not None:
        changes["menu"] = np.union1d(own.menu, [0.0])
    if own.levels is not None:
        changes["levels"] = own.levels + 1
    low, high = own.scheme.range if own.menu is not None else (own.r_min, own.r_max)
    limits = (limit if limit.name == BUDGET else placed_limit(limit, users, accounts) for limit in own.limits)
    return replace(
        own,
        users=users,
        value=padded(own.value),
        leader_saturation=padded(own.leader_saturation),
        # A weight on a payment of 0 changes nothing, and keeps the problem concave in the rivals' participation.
        payment_weight=coefficient(own.payment_weight, float(np.mean(own.payment_weight))),
        fixed_cost=coefficient(own.fixed_cost, 0.0),
        r_min=padded(low),
        r_max=padded(high),
        limits=tuple(replace(limit, size=users.size) for limit in limits),
        benefits=placed_benefits(own, users, accounts),
        **changes,
    )


def placed_limit(limit: Limit, users: Users, accounts: slice, prefix: str = "") -> Limit:
    parts = users.parts if isinstance(users, ScenarioUsers) else (users,)
    # A platform without scenarios of its own has the same limit in each.
    own = limit.by_scenario or (limit,) * len(parts)
    by_scenario = zip(own, parts, strict=True) if isinstance(users, ScenarioUsers) else ()
    return replace(
        limit,
        name=prefix + limit.name,
        size=users.size,
        members=accounts.start + limit.users,
        game=None if limit.game is None else parts[0],
        straight=None
        if limit.straight is None or users.is_uncertain
        else placed_limit(limit.straight, users, accounts, prefix),
        by_scenario=tuple(
            placed_limit(replace(one, straight=None), part, accounts, prefix) for one, part in by_scenario
        ),
    )


def placed_benefits(own: Form, users: Users, accounts: slice, prefix: str = "") -> tuple[Valuation, ...]:
    return tuple(
        replace(
            benefit,
            rows=replace(placed_limit(benefit.rows, users, accounts, prefix), by_scenario=()),
            at_zero=None if benefit.at_zero is None else accounts.start + benefit.at_zero,
        )
        for benefit in own.benefits
    )


def stacked_traits(parts: list[tuple[Traits, slice]], size: int) -> Traits:
    """Each formula for its own accounts, and a reward of 0 for all others."""
    columns: dict[Hashable, Array] = {}
    for traits, accounts in parts:
        for column in traits.basis.T:
            columns[len(columns)] = np.concatenate([np.zeros(accounts.start), column, np.zeros(size - accounts.stop)])
    return Traits.of(columns, range(size))

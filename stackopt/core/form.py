"""The canonical form of the leader's problem: all that a method sees."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stackopt.core import units
from stackopt.core.constraints import Rows
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array, clip

# Revenue nearer to 0 than this share of its unit is measured against that share instead.
_REVENUE_FLOOR = 1e-3
# What a budget can limit, and the words for that amount.
BUDGETS = {"payment": "the payment", "rewards": "the sum of rewards", "squared_rewards": "the sum of squared rewards"}
# A sum of squared rewards this little over its budget, in its own units, is a solver's rounding.
_ROUNDING = 1e-6
# What rounding leaves of two given numbers that cancel.
_EPSILONS = 1e-14
# No solver tells this share of a unit from 0. Among more users than a crowd, some take part that little by chance,
# so the share shrinks with their number.
_NEGLIGIBLE, _CROWD, _LEAST_NEGLIGIBLE = 1e-6, 1000, 1e-9


@dataclass(frozen=True, eq=False)
class Form:
    """Maximize revenue + welfare_weight * welfare, where x is the users' response to r.

    Revenue is <value, x> - <leader_saturation, x^2> - payment_weight <r, x>. At an equilibrium a user's
    utility is diagonal x^2 / 2, plus cap * nu for a capped user who is paid nu above the threshold. So

        objective = <value, x> - <saturation, x^2> - payment_weight <r, x> + welfare_weight <nu, cap>,

    with saturation = leader_saturation - welfare_weight diagonal / 2, which may be negative. Where the
    methods speak of revenue, they mean this objective.

    `budget` limits the payment. `offer_budget` limits the sum of r, or of r^2, as `budget_on` says. At most
    one is set. They are apart so that a method that knows only the first solves a relaxation.
    `groups` numbers each user's reward group, and is None when every user has a reward of their own.
    """

    users: Users
    value: Array
    leader_saturation: Array
    payment_weight: float
    groups: Array | None
    r_min: Array
    r_max: Array
    budget: float | None
    rows: tuple[Rows, ...]
    max_rewarded: float | None
    group_names: tuple[Hashable, ...] = ()  # under the scheme "groups"
    least_units: Array | None = None  # of participation, once a first answer has shown the estimate to be too low
    welfare_weight: float = 0.0
    budget_on: str = "payment"
    offer_budget: float | None = None

    @cached_property
    def saturation(self) -> Array:
        if not self.welfare_weight:
            return self.leader_saturation
        net = self.leader_saturation - self.welfare_weight * self.users.diagonal / 2
        return net * (abs(net) > _EPSILONS * self.leader_saturation)

    @cached_property
    def values_caps(self) -> bool:
        """Whether the objective has a term in nu."""
        return self.welfare_weight > 0 and bool((self.users.has_cap & (self.users.cap != 0)).any())

    @cached_property
    def is_diminishing(self) -> bool:
        """Whether the objective is a concave benefit less the payment, as it always is without welfare."""
        return not self.welfare_weight or not (self.values_caps or self.saturation.min() < 0)

    def benefit(self, x: Array) -> float:
        return self.users.inner(self.value - self.saturation * x, x)

    def revenue(self, x: Array, payment: float) -> float:
        return self.users.inner(self.value - self.leader_saturation * x, x) - self.payment_weight * payment

    def objective(self, x: Array, rewards: Array) -> float:
        """At an equilibrium, by the substitution above."""
        users = self.users
        objective = self.benefit(x) - self.payment_weight * users.inner(rewards, x)
        if self.values_caps:
            objective += self.welfare_weight * users.inner(x * (x >= users.cap), rewards - users.threshold(x))
        return objective

    @property
    def any_budget(self) -> float | None:
        return self.budget if self.budget_on == "payment" else self.offer_budget

    def with_budget(self, amount: float | None) -> "Form":
        """Another amount of the same kind."""
        return replace(self, budget=amount) if self.budget_on == "payment" else replace(self, offer_budget=amount)

    def spent(self, rewards: Array, payment: float) -> float:
        """The amount that the budget limits."""
        if self.budget_on == "payment":
            return payment
        return self.users.total(rewards) if self.budget_on == "rewards" else self.users.inner(rewards, rewards)

    def gap_scale(self, revenue: float) -> float:
        """What a difference in revenue is divided by to make it relative."""
        return max(abs(revenue), _REVENUE_FLOOR * self.units.revenue)

    def gain_from_rounding(self, revenue: float, breach: float) -> float:
        """What breaking a limit by this share can earn: its square root, in a unit that a revenue near 0 does not shrink."""
        return math.sqrt(breach) * max(abs(revenue), self.units.revenue)

    def is_proved(self, revenue: float, bound: float, tol: float) -> bool:
        return bound - revenue <= tol * self.gap_scale(revenue)

    def aiming_at(self, value: Array, payment_weight: float) -> "Form":
        """The same users and limits under a linear benefit, without welfare."""
        flat = np.zeros(self.users.size)
        return replace(self, value=value, leader_saturation=flat, payment_weight=payment_weight, welfare_weight=0.0)

    def without_rows(self) -> "Form":
        return replace(self, rows=())

    @property
    def is_uniform(self) -> bool:
        return self.groups is not None and self.group_count == 1

    @cached_property
    def group_count(self) -> int:
        return self.users.size if self.groups is None else int(self.groups.max()) + 1

    @cached_property
    def group_leaders(self) -> Array:
        """The first user of each group."""
        return np.arange(self.users.size) if self.groups is None else np.unique(self.groups, return_index=True)[1]

    @cached_property
    def has_floor(self) -> Array:
        return np.isfinite(self.r_min)

    @cached_property
    def has_ceiling(self) -> Array:
        return np.isfinite(self.r_max)

    @cached_property
    def in_reward_rows(self) -> Array:
        """The users whose reward appears in a linear constraint."""
        chosen = np.zeros(self.users.size, bool)
        for rows in self.rows:
            chosen[rows.on_r.indices] = True
        return chosen

    def group_extreme(self, values: Array, pick: np.ufunc) -> Array:
        """Give each user the np.minimum or np.maximum of the values in their group."""
        if self.groups is None:
            return values
        extremes = np.empty(self.group_count, values.dtype)
        extremes[self.groups] = values
        pick.at(extremes, self.groups, values)
        return extremes[self.groups]

    @cached_property
    def reward_range(self) -> tuple[Array, Array]:
        """Each user's lowest and highest reward, once their group's limits are counted."""
        return self.group_extreme(self.r_min, np.maximum), self.group_extreme(self.r_max, np.minimum)

    @cached_property
    def reward_reach(self) -> tuple[Array, Array]:
        """That range, narrowed to what the budget on offers allows a user's group if it goes to them alone."""
        (low, high), users = self.reward_range, self.users
        if self.offer_budget is None:
            return low, high
        mass = users.mass if self.groups is None else np.bincount(self.groups, users.mass)[self.groups]
        if self.budget_on == "squared_rewards":
            least = clip(np.zeros(users.size), low, high)
            most = np.sqrt(least**2 + max(self.offer_budget - users.inner(least, least), 0.0) / mass)
            return np.maximum(low, -most), np.minimum(high, most)
        unfloored = np.isinf(low)
        floor = np.where(unfloored, 0.0, low)
        spare = self.offer_budget - users.total(floor)
        # One group without a floor can pay for any reward of the others.
        limited = np.count_nonzero(unfloored[self.group_leaders]) == unfloored
        return low, np.where(limited, clip(floor + spare / mass, low, high), high)

    def allowed(self, rewards: Array) -> Array:
        """Remove a solver's rounding, so that the scheme and the reward bounds hold exactly."""
        if self.groups is not None:
            means = np.bincount(self.groups, self.users.mass * rewards) / np.bincount(self.groups, self.users.mass)
            rewards = means[self.groups]
        rewards = clip(rewards, *self.reward_range)
        if self.offer_budget is None or self.budget_on == "rewards":
            return rewards
        # Rounding in a sum of squares would buy its square root in rewards.
        least = clip(np.zeros(rewards.size), *self.reward_range)
        spent, unavoidable = self.users.inner(rewards, rewards), self.users.inner(least, least)
        if not unavoidable <= self.offer_budget < spent <= self.offer_budget + _ROUNDING * max(spent, self.units.spent):
            return rewards
        step = rewards - least
        rate, square, spare = (
            self.users.inner(least, step),
            self.users.inner(step, step),
            self.offer_budget - unavoidable,
        )
        return least + step * (spare and spare / (rate + math.sqrt(rate**2 + square * spare)))

    @cached_property
    def negligible_participation(self) -> Array:
        """A user who takes part less than this counts as idle."""
        return max(_NEGLIGIBLE * min(1.0, _CROWD / self.users.size), _LEAST_NEGLIGIBLE) * self.units.x

    @cached_property
    def units(self) -> units.Units:
        return units.estimate(self)

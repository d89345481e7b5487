"""The canonical form of the leader's problem: all that a method sees."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from stackopt.core import units
from stackopt.core.budget import BUDGETS, budget_limits
from stackopt.core.limit import BUDGET, Limit, charges
from stackopt.core.reward_map import RewardMap
from stackopt.core.terms import Coefficient, Terms, is_zero, least
from stackopt.core.traits import Traits
from stackopt.core.valuation import Valuation
from stackopt.games.scenario_users import ScenarioUsers
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array, clip, dot

# Revenue nearer to 0 than this share of its unit is measured against that share instead.
_REVENUE_FLOOR = 1e-3
# A sum of squared rewards this little over its budget, in its own units, is a solver's rounding.
_ROUNDING = 1e-6
_MASS_ROUNDING = 1e-12
# What rounding leaves of two given numbers that cancel.
_EPSILONS = 1e-14
# No solver tells this share of a unit from 0. Among more users than a crowd, some take part that little by chance,
# so the share shrinks with their number.
_NEGLIGIBLE, _CROWD, _LEAST_NEGLIGIBLE = 1e-6, 1000, 1e-9
# The fields of a form with a reward for each user, and no choice among cases.
LOOSE: dict[str, Any] = {**dict.fromkeys(["groups", "menu", "levels", "traits", "max_rewarded"]), "fixed_cost": 0.0}


@dataclass(frozen=True, eq=False)
class Form:
    """Maximize revenue + welfare_weight * welfare, where x is the users' response to r.

    Revenue is <value, x> - <leader_saturation, x^2> - <payment_weight, r x> + benefits. At an equilibrium a user's
    utility is diagonal x^2 / 2, plus cap * nu for a capped user who is paid nu above the threshold. So

        objective = <value, x> - <saturation, x^2> - <payment_weight, r x> + benefits + welfare_weight <nu, cap>,

    with saturation = leader_saturation - welfare_weight diagonal / 2, which may be negative. Where the
    methods speak of revenue, they mean this objective. A solver that knows no benefits is given a `tangent`.

    `limits` holds the budget, min_total and the constraints. A method that leaves one out solves a relaxation.
    `groups` numbers each user's reward group, and is None when every user has a reward of their own. `menu`, `levels`
    and `traits` narrow the scheme further, and each user whose reward is not 0 takes `fixed_cost` off the revenue.

    Under private values each term stands for its mean. Under scenarios the leader maximizes the mean objective over
    the worst `tail` of the probability, and the limits hold as `hold` says. The substitution above then fails, so
    only the solvers that are declared for a form that `is_uncertain` may see one.
    """

    users: Users
    value: Array
    leader_saturation: Array
    payment_weight: Coefficient
    groups: Array | None
    r_min: Array
    r_max: Array
    limits: tuple[Limit, ...]
    max_rewarded: float | None
    group_names: tuple[Hashable, ...] = ()  # under the scheme "groups"
    least_units: Array | None = None  # of participation, once a first answer has shown the estimate to be too low
    welfare_weight: float = 0.0
    budget_on: str = "payment"  # kept without a budget too, for a study that adds one
    benefits: tuple[Valuation, ...] = ()
    menu: Array | None = None
    levels: int | None = None
    traits: Traits | None = None
    fixed_cost: Coefficient = 0.0
    tail: float = 1.0
    hold: str = "on_average"

    @property
    def is_uncertain(self) -> bool:
        return self.users.is_uncertain

    @property
    def has_scenarios(self) -> bool:
        return isinstance(self.users, ScenarioUsers)

    @property
    def responses(self) -> int:
        """The users times the scenarios, which is the size that a general solver sees."""
        return self.users.size * (len(self.users.parts) if isinstance(self.users, ScenarioUsers) else 1)

    @property
    def probabilities(self) -> Array:
        return self.users.probabilities if isinstance(self.users, ScenarioUsers) else np.ones(1)

    @property
    def scenarios(self) -> tuple["Form", ...]:
        """The form of a leader who knew each scenario, in this one's units. Without scenarios it is this one alone."""
        return self._scenarios if self.has_scenarios else (self,)

    @cached_property
    def _scenarios(self) -> tuple["Form", ...]:
        assert isinstance(self.users, ScenarioUsers)
        return tuple(
            self.in_same_units(
                users=users,
                limits=tuple(limit.by_scenario[number] if limit.by_scenario else limit for limit in self.limits),
            )
            for number, users in enumerate(self.users.parts)
        )

    @cached_property
    def saturation(self) -> Array:
        if not self.welfare_weight:
            return self.leader_saturation
        net = self.leader_saturation - self.welfare_weight * self.users.diagonal / 2
        return net * (abs(net) > _EPSILONS * self.leader_saturation)

    @cached_property
    def terms(self) -> Terms:
        """The objective, but for the benefits, the fixed costs and the term in nu."""
        return Terms(x=self.value, payment=-1.0 * self.payment_weight, x_squared=-self.saturation)

    @property
    def has_one_weight(self) -> bool:
        return not isinstance(self.payment_weight, np.ndarray)

    @cached_property
    def least_weight(self) -> float:
        return least(self.payment_weight)

    @cached_property
    def gains_from_surplus(self) -> bool:
        """Whether paying some capped user more than the threshold adds to the objective."""
        return self.values_caps and bool((self.users.has_cap & (self.welfare_weight > self.payment_weight)).any())

    @cached_property
    def straight(self) -> "Form":
        """The same problem, with each curved limit that amounts to a linear one written as that."""
        if not any(limit.straight for limit in self.limits):
            return self
        return self.in_same_units(limits=tuple(limit.straight or limit for limit in self.limits))

    @cached_property
    def scheme(self) -> RewardMap:
        return RewardMap(self.users, self.groups, self.r_min, self.r_max, self.menu, self.levels, self.traits)

    @property
    def chooses_paid(self) -> bool:
        """Whether it matters that a reward is exactly 0."""
        return self.max_rewarded is not None or not is_zero(self.fixed_cost)

    @property
    def choice(self) -> str:
        """The name of an argument that makes the leader choose among separate cases, or nothing."""
        named = {"menu": self.menu, "levels": self.levels, "max_rewarded": self.max_rewarded}
        return next((name for name, given in named.items() if given is not None), "fixed_cost" * self.chooses_paid)

    @cached_property
    def loosened(self) -> "Form":
        """With a reward for each user within the scheme's range, at no fixed cost. That allows at least as much."""
        low, high = self.scheme.range
        return replace(self, r_min=low, r_max=high, **LOOSE)

    def near(self, rewards: Array) -> "Form":
        """The problem within the case of these rewards: with the same entries of the menu, sharers of each level and
        users who cause a fixed cost. That cost is then a constant, and is left out.
        """
        is_held = (self.menu is not None) | ((rewards == 0) & (self.fixed_cost > 0))
        low, high = (np.where(is_held, rewards, ends) for ends in (self.r_min, self.r_max))
        groups = self.groups if self.levels is None else np.unique(rewards, return_inverse=True)[1]
        return self.in_same_units(r_min=low, r_max=high, groups=groups, menu=None, levels=None, fixed_cost=0.0)

    def within_case(self, rewards: Array) -> "Form":
        """As `near`, and with the same users unpaid under max_rewarded, so that no choice is left."""
        near = self.near(rewards)
        if self.max_rewarded is None:
            return near
        low, high = (np.where(rewards == 0, 0.0, ends) for ends in (near.r_min, near.r_max))
        return near.in_same_units(r_min=low, r_max=high, max_rewarded=None)

    @cached_property
    def values_caps(self) -> bool:
        """Whether the objective has a term in nu."""
        return self.welfare_weight > 0 and bool((self.users.has_cap & (self.users.cap != 0)).any())

    @cached_property
    def is_diminishing(self) -> bool:
        """Whether the objective is a concave benefit less the payment, as it always is without welfare."""
        return not self.welfare_weight or not (self.values_caps or self.saturation.min() < 0)

    @property
    def is_linear(self) -> bool:
        """Whether nothing bends the objective along some user's x, even once the limits are priced."""
        return self.budget is None and self.is_flat

    @property
    def is_flat(self) -> bool:
        """Whether the terms of the objective are linear in some user's x."""
        return self.least_weight == 0 and bool(((self.payment_weight == 0) & (self.saturation == 0)).any())

    def benefit(self, x: Array) -> float:
        return self.users.inner(self.value - self.saturation * x, x) + self.worth(x)

    def worth(self, x: Array) -> float:
        """That of the benefits."""
        return sum(benefit.worth(benefit.levels(x)) for benefit in self.benefits)

    def cost(self, rewards: Array, x: Array) -> float:
        """The payment, with each user's weight."""
        if isinstance(weight := self.payment_weight, np.ndarray):
            return self.users.inner(weight * rewards, x)
        return weight * self.users.inner(rewards, x)

    def fixed_costs(self, rewards: Array) -> float:
        return 0.0 if is_zero(self.fixed_cost) else self.users.total(self.fixed_cost * (rewards != 0))

    def revenue(self, x: Array, rewards: Array) -> float:
        earned = self.users.inner(self.value - self.leader_saturation * x, x) + self.worth(x)
        if self.users.spread is not None:
            earned -= self.users.inner(self.leader_saturation, self.users.squares(x, rewards) - x * x)
        return earned - self.cost(rewards, x) - self.fixed_costs(rewards)

    def tangent(self, x: Array) -> tuple["Form", float]:
        """With the benefits replaced by their tangents near x, and a constant. Together they are at least as high."""
        if not self.benefits:
            return self, 0.0
        # A root has no tangent at 0.
        x, constant, tangents = np.maximum(x, self.users.lower + self.negligible_participation), 0.0, []
        for benefit in self.benefits:
            tangents.append((benefit.rows, slopes := benefit.slopes(levels := benefit.levels(x))))
            constant += benefit.worth(levels) - dot(slopes, levels)
        return self.in_same_units(value=self.value + charges(tangents).x, benefits=()), constant

    def objective(self, x: Array, rewards: Array) -> float:
        """At an equilibrium, by the substitution above."""
        users = self.users
        objective = self.benefit(x) - self.cost(rewards, x) - self.fixed_costs(rewards)
        if self.values_caps:
            objective += self.welfare_weight * users.inner(x * (x >= users.cap), rewards - users.threshold(x))
        return objective

    @cached_property
    def linear(self) -> tuple[Limit, ...]:
        return tuple(limit for limit in self.limits if limit.is_linear)

    @cached_property
    def curved(self) -> tuple[Limit, ...]:
        return tuple(limit for limit in self.limits if not limit.is_linear)

    @cached_property
    def constraints(self) -> tuple[Limit, ...]:
        """The limits other than the budget."""
        return tuple(limit for limit in self.limits if limit.name != BUDGET)

    @cached_property
    def any_budget(self) -> float | None:
        return next((limit.most for limit in self.limits if limit.name == BUDGET), None)

    @property
    def budget(self) -> float | None:
        """The limit on the whole payment. Being convex in x, it bounds participation and the rewards."""
        return self.any_budget if self.budget_on == "payment" else None

    @property
    def offer_budget(self) -> float | None:
        """The limit on the sum of all r, or of all r^2. It bounds the rewards, whatever the users do."""
        return None if self.budget_on == "payment" else self.any_budget

    def with_budget(self, amount: float | None) -> "Form":
        """Another amount of the same kind."""
        return replace(self, limits=(*budget_limits(self.budget_on, amount, self.users), *self.constraints))

    def without(self, *limits: Limit) -> "Form":
        return replace(self, limits=tuple(limit for limit in self.limits if limit not in limits)) if limits else self

    def in_same_units(self, **changes: Any) -> "Form":
        """A changed form whose tolerances and prices are measured as this one's are."""
        changed = replace(self, **changes)
        vars(changed)["units"] = self.units
        return changed

    def differs_in_budget_alone(self, other: "Form") -> bool:
        """Whether both come from one problem by `with_budget`."""
        parts = (part.name for part in fields(self) if part.name != "limits")
        return self.constraints == other.constraints and all(getattr(self, n) is getattr(other, n) for n in parts)

    def spent(self, rewards: Array, payment: float) -> float:
        """The amount that the budget limits."""
        if self.budget_on == "payment":
            return payment
        return self.users.total(BUDGETS[self.budget_on][0].at(rewards, rewards))

    def gap_scale(self, revenue: float) -> float:
        """What a difference in revenue is divided by to make it relative."""
        return max(abs(revenue), _REVENUE_FLOOR * self.units.revenue)

    def gain_from_rounding(self, revenue: float, breach: float) -> float:
        """What breaking a limit by this share can earn. That does not shrink with a revenue near 0."""
        return math.sqrt(breach) * max(abs(revenue), self.units.revenue)

    def is_proved(self, revenue: float, bound: float, tol: float) -> bool:
        return bound - revenue <= tol * self.gap_scale(revenue)

    def aiming_at(self, value: Array, payment_weight: float) -> "Form":
        """The same users and limits under a linear benefit, without welfare."""
        flat = np.zeros(self.users.size)
        plain = replace(self, welfare_weight=0.0, benefits=(), fixed_cost=0.0)
        return replace(plain, value=value, leader_saturation=flat, payment_weight=payment_weight)

    @property
    def most_paid(self) -> float:
        """The mass that may have a reward, with room for the rounding in a sum of masses."""
        return math.inf if self.max_rewarded is None else self.max_rewarded * (1 + _MASS_ROUNDING)

    @cached_property
    def has_floor(self) -> Array:
        return np.isfinite(self.r_min)

    @cached_property
    def has_ceiling(self) -> Array:
        return np.isfinite(self.r_max)

    @cached_property
    def in_reward_rows(self) -> Array:
        """The users whose reward counts in a constraint even while they are idle."""
        chosen = np.zeros(self.users.size, bool)
        for limit in self.constraints:
            if limit.is_on_offers:
                chosen[limit.users_with("r", "r_squared")] = True
        return chosen

    @cached_property
    def needs_surplus(self) -> Array:
        """The users whose payment or utility may have to be kept up by paying them more than holds them at a cap."""
        chosen = np.zeros(self.users.size, bool)
        for limit in self.constraints:
            for sign, _ in limit.sides if limit.straight is None and not limit.is_linear else ():
                chosen[limit.users] |= (sign * limit.terms.payment < 0) | (sign * limit.terms.surplus < 0)
        return chosen

    @cached_property
    def affordable_range(self) -> tuple[Array, Array]:
        """The scheme's range, narrowed to what the budget on offers allows a user's group if it goes to them alone."""
        (low, high), users = self.scheme.range, self.users
        if self.offer_budget is None:
            return low, high
        mass = self.scheme.expand(self.scheme.masses)
        if self.budget_on == "squared_rewards":
            nearest = clip(np.zeros(users.size), low, high)
            most = np.sqrt(nearest**2 + max(self.offer_budget - users.inner(nearest, nearest), 0.0) / mass)
            return np.maximum(low, -most), np.minimum(high, most)
        unfloored = np.isinf(low)
        floor = np.where(unfloored, 0.0, low)
        spare = self.offer_budget - users.total(floor)
        # One group without a floor can pay for any reward of the others.
        limited = np.count_nonzero(unfloored[self.scheme.first_members]) == unfloored
        return low, np.where(limited, clip(floor + spare / mass, low, high), high)

    def allowed(self, rewards: Array) -> Array:
        """Remove a solver's rounding, so that the scheme and the reward bounds hold exactly."""
        rewards = self.scheme.nearest(rewards)
        if self.offer_budget is None or self.budget_on == "rewards" or self.scheme.is_listed or self.traits:
            return rewards
        # Rounding in a sum of squares would buy its square root in rewards.
        nearest = clip(np.zeros(rewards.size), *self.scheme.range)
        spent, unavoidable = self.users.inner(rewards, rewards), self.users.inner(nearest, nearest)
        if not unavoidable <= self.offer_budget < spent <= self.offer_budget + _ROUNDING * max(spent, self.units.spent):
            return rewards
        step = rewards - nearest
        rate, square, spare = (
            self.users.inner(nearest, step),
            self.users.inner(step, step),
            self.offer_budget - unavoidable,
        )
        return nearest + step * (spare and spare / (rate + math.sqrt(rate**2 + square * spare)))

    @property
    def negligible_participation(self) -> Array:
        """A user who takes part less than this counts as idle."""
        return max(_NEGLIGIBLE * min(1.0, _CROWD / self.users.size), _LEAST_NEGLIGIBLE) * self.units.x

    @cached_property
    def units(self) -> units.Units:
        return units.estimate(self)

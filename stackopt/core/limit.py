"""A limit on users' terms. The budget, min_total and every constraint are one of these."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from stackopt.core.terms import Coefficient, Terms, is_zero
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array, dot

BUDGET = "budget"
_NOTHING = Terms()
Over = Literal["sum", "each", "spread"]


@dataclass(frozen=True, eq=False)
class Limit:
    """lower <= level <= upper, in each of its rows.

    A "sum" has one row, whose level adds up the members' terms by mass. "each" has a row for each member. So has a
    "spread", whose levels count from the least of them.
    """

    name: str
    terms: Terms  # of the members, in their order
    lower: Coefficient  # only "each" may have one for each row
    upper: Coefficient
    size: int  # the number of users
    mass: Coefficient = 1.0  # of the members
    members: Array | None = None  # sorted; None stands for everyone
    over: Over = "sum"
    amount: str = ""  # the words for a budget's level
    game: Users | None = None  # where the terms have a surplus, or a square under private values
    straight: "Limit | None" = None  # a linear limit that allows the same, where this one is curved
    by_scenario: tuple["Limit", ...] = ()  # where the terms depend on the users' own values

    @staticmethod
    def on(
        users: Users, members: Array, name: str, terms: Terms, lower: Coefficient, upper: Coefficient, over: Over
    ) -> "Limit":
        mass, chosen = (
            users.mass[members] if users.ties.weighted else 1.0,
            None if members.size == users.size else members,
        )
        has_variance = "x_squared" in terms.present and users.spread is not None
        game = users if "surplus" in terms.present or has_variance else None
        return Limit(name, terms, lower, upper, users.size, mass, chosen, over, game=game)

    @cached_property
    def sides(self) -> list[tuple[int, Coefficient]]:
        """The upper end after +1 and the lower after -1, unless it is infinite in every row."""
        return [(sign, end) for sign, end in ((1, self.upper), (-1, self.lower)) if np.isfinite(end).any()]

    def has_side(self, sign: int) -> bool:
        return any(side == sign for side, _ in self.sides)

    @property
    def most(self) -> float:
        """The upper end of a sum, or the width of a spread."""
        return float(self.upper)

    @property
    def is_sum(self) -> bool:
        return self.over == "sum"

    @property
    def is_spread(self) -> bool:
        return self.over == "spread"

    @property
    def count(self) -> int:
        return 1 if self.is_sum else self.users.size

    @cached_property
    def users(self) -> Array:
        return np.arange(self.size) if self.members is None else self.members

    @property
    def places(self) -> Array | slice:
        """The index that picks the members."""
        return slice(None) if self.members is None else self.members

    @cached_property
    def kinds(self) -> frozenset[str]:
        return frozenset(self.terms.present)

    @property
    def is_linear(self) -> bool:
        return self.kinds <= {"x", "r"}

    @property
    def is_on_offers(self) -> bool:
        """Whether a reward counts in it even while the user is idle."""
        return not self.kinds.isdisjoint({"r", "r_squared"})

    @property
    def is_on_offers_alone(self) -> bool:
        """Whether no participation counts in it, so that it is the same whatever the users do."""
        return self.kinds <= {"r", "r_squared"}

    @property
    def is_reward_spread(self) -> bool:
        """Whether it is a spread of rewards alone, with a coefficient of one sign for every member."""
        return self.is_spread and self.kinds == {"r"} and abs(np.sign(self.on_r.data).sum()) == self.count

    def can_be_priced(self, sign: int | None = None) -> bool:
        """Whether a price on its upper side (+1), its lower side (-1) or each that it has fits `Priced`.

        It may only add to what the payment and the square of x cost, as the bounds on that problem assume.
        """
        signs = [sign] if sign else [side for side, _ in self.sides]
        costs = (side * coefficient for side in signs for coefficient in (self.terms.payment, self.terms.x_squared))
        is_priced = not self.is_spread and self.kinds <= {"x", "payment", "x_squared"}
        return is_priced and all(is_zero(cost) or np.min(cost) >= 0 for cost in costs)

    @cached_property
    def on_x(self) -> sparse.csr_array:
        """The rows' coefficients on x."""
        return self.matrix(self.terms.x)

    @cached_property
    def on_r(self) -> sparse.csr_array:
        return self.matrix(self.terms.r)

    def users_with(self, *kinds: str) -> Array:
        """The members who have a term of one of these kinds."""
        chosen = np.zeros(self.users.size, bool)
        for kind in kinds:
            chosen |= getattr(self.terms, kind) != 0
        return self.users[chosen]

    def own(self, values: Array) -> Array:
        """The members' entries."""
        return values if self.members is None else values[self.members]

    def rows_of(self, values: Array) -> Array:
        """Each row's total of the members' values."""
        if not self.is_sum:
            return values
        return np.array([self.mass * values.sum() if isinstance(self.mass, float) else dot(self.mass, values)])

    def levels(self, x: Array, rewards: Array) -> Array:
        """Those of a spread do not count from the least here."""
        return self._totals(self.terms, x, rewards)

    def magnitudes(self, x: Array, rewards: Array) -> Array:
        """Each row's sum of the absolute values of its terms."""
        return self._totals(abs(self.terms), x, rewards, absolute=True)

    def along(self, x: Array, rewards: Array, x_step: Array, r_step: Array) -> tuple[Array, Array, Array]:
        """The levels on a straight line, as the coefficients of a quadratic in the length of the step.

        With a surplus among the terms, that holds only while no user enters or leaves a cap.
        """
        rates, bends = np.zeros((2, self.count))
        if (users := self.game) is not None:
            held = x * ((x >= users.cap) & (x_step == 0))
            rates += self._total(self.terms.surplus, self.own(held * (r_step + users.ties @ x_step)), None)
        at, steps = (self.terms.factors(self.own(a), self.own(b)) for a, b in ((x, rewards), (x_step, r_step)))
        for (coefficient, first, second), (_, first_step, second_step) in zip(at, steps, strict=True):
            rates += self._total(coefficient, first_step, second)
            if second_step is not None:
                rates += self._total(coefficient, first, second_step)
                bends += self._total(coefficient, first_step, second_step)
        return self.levels(x, rewards), rates, bends

    def priced(self, prices: Array) -> Terms:
        """The sum of each row's level times its price, as terms of all users for each unit of mass."""
        return charges([(self, prices)])

    def per_member(self, prices: Array) -> Coefficient:
        """The price that falls on a unit of each member's mass."""
        return float(prices[0]) if self.is_sum else prices / self.mass

    def _totals(self, terms: Terms, x: Array, rewards: Array, absolute: bool = False) -> Array:
        kept = [] if self.game is None else [(terms.surplus, self.own(self.game.surplus(x, rewards)), None)]
        if self.game is not None and self.game.spread is not None:
            kept.append((terms.x_squared, self.own(self.game.squares(x, rewards) - x * x), None))
        x = abs(self.own(x)) if absolute else self.own(x)
        rewards = x if self.kinds == {"x"} else abs(self.own(rewards)) if absolute else self.own(rewards)
        first, *others = (self._total(*factors) for factors in (*terms.factors(x, rewards), *kept))
        return sum(others, first)

    def _total(self, coefficient: Coefficient, first: Array, second: Array | None) -> Array:
        """Each row's total of one term. A sum with one coefficient for all takes a single pass."""
        weights = coefficient * self.mass if self.is_sum else coefficient
        if self.is_sum and isinstance(weights, float):
            return np.array([weights * (first.sum() if second is None else dot(first, second))])
        values = weights * (first if second is None else first * second)
        return values.sum(keepdims=True) if self.is_sum else values

    def matrix(self, coefficient: Coefficient) -> sparse.csr_array:
        """The rows that give each member this coefficient."""
        if is_zero(coefficient):
            return sparse.csr_array((self.count, self.size))
        data = np.ones(self.users.size) * (coefficient * self.mass if self.is_sum else coefficient)
        pointers = np.array([0, data.size]) if self.is_sum else np.arange(data.size + 1)
        matrix = sparse.csr_array((data, self.users.copy(), pointers), shape=(self.count, self.size))
        matrix.eliminate_zeros()
        return matrix


def charges(priced: Iterable[tuple[Limit, Array]]) -> Terms:
    """The sum of these limits' levels times their prices, as terms of all users for each unit of mass."""
    of_everyone, of_some = _NOTHING, dict[str, Array]()
    for limit, prices in priced:
        terms = limit.terms * limit.per_member(prices)
        if limit.members is None:
            of_everyone = terms if of_everyone is _NOTHING else of_everyone + terms
            continue
        for kind, value in terms.present.items():
            if kind not in of_some:
                of_some[kind] = np.zeros(limit.size)
            of_some[kind][limit.members] += value
    return of_everyone + Terms(**of_some) if of_some else of_everyone


def stacked(sums: Sequence[Limit], kind: str) -> sparse.csr_array | None:
    """A row for each sum, with its coefficients of one kind, or None if no sum has any."""
    chosen = [limit for limit in sums if kind in limit.kinds]
    if not chosen:
        return None
    data = np.concatenate([np.ones(limit.users.size) * (getattr(limit.terms, kind) * limit.mass) for limit in chosen])
    pointers = np.cumsum([0, *(limit.users.size * (kind in limit.kinds) for limit in sums)])
    return sparse.csr_array(
        (data, np.concatenate([limit.users for limit in chosen]), pointers), (len(sums), sums[0].size)
    )

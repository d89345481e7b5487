"""The cvxpy variables, limits and quadratics of the substituted problem, without complementarity."""

import math
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.core.terms import Coefficient
from stackopt.errors import NotApplicableError
from stackopt.methods.qp.benefits import worth
from stackopt.methods.shared.far_limits import FAR
from stackopt.numerics import spectrum
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import SMALL, Ties

# A dense factorization of this size takes a few seconds.
_LARGEST_DENSE = 2000


class Model:
    """Only the users in `with_lam` may be offered less than threshold, and only those in `with_nu` more."""

    def __init__(self, form: Form, with_lam: Array, with_nu: Array) -> None:
        users, ties = form.users, form.users.ties
        self.form = form
        self.constraints: list[Any] = []
        self._sums: list[tuple[cp.Variable, Array]] = []
        self.x: Any = cp.Variable(users.size, name="participation")
        # What a unit of nu adds to the payment. A far cap is understated, which only loosens the relaxation.
        self._nu_cost = cp.Parameter(users.size, nonneg=True)
        self.price_caps(exactly=False)
        self.threshold = (sparse.diags_array(users.diagonal) - ties.matrix) @ self.x - users.alpha
        if ties.rank:
            self.threshold = self.threshold - ties.left @ self._sum(ties.gather)
        self._slacks: list[tuple[cp.Variable, Array, int]] = []
        self.lam, self.nu = self._slack(with_lam, "lam", +1), self._slack(with_nu, "nu", -1)
        self.rewards = self.threshold - self.lam + self.nu
        self._reward_variable: cp.Variable | None = None
        if users.nonnegative:
            self.constraints.append(self.x >= 0)
        self._within(self.x, np.full(users.size, -np.inf), users.cap)

    def price_caps(self, exactly: bool) -> None:
        users = self.form.users
        caps = users.cap if exactly else np.minimum(users.cap, FAR * self.form.units.x)
        self._nu_cost.value = users.mass * np.where(users.has_cap, caps, 0.0)

    def paid_at_caps(self, weight: Coefficient = 1.0) -> Any:
        return self._nu_cost @ cp.multiply(weight, self.nu) if self.form.users.has_cap.any() else cp.Constant(0.0)

    def units(self, slack_share: float = 1.0) -> dict[int, Array]:
        """The units of the variables, by id, with that share of those of lam and nu. The sums' are inferred."""
        form = self.form
        known = {self.x.id: form.units.x}
        known |= {variable.id: slack_share * form.units.reward[chosen] for variable, chosen, _ in self._slacks}
        if self._reward_variable is not None:
            known[self._reward_variable.id] = form.units.shared_reward[form.scheme.first_members]
        return known

    def name_rewards(self) -> None:
        """Give the rewards a variable of their own, with one entry a group."""
        groups = self.form.groups
        self._reward_variable = variable = cp.Variable(self.form.scheme.count, name="rewards")
        if (traits := self.form.traits) is not None:
            self._coordinates = cp.Variable(traits.basis.shape[1])
            self.constraints.append(variable == traits.basis @ self._coordinates)
        named = variable if groups is None else variable[groups]
        self.constraints.append(named == self.rewards)
        self.rewards = named

    def add_limits(self) -> None:
        """Every limit but a budget on the payment. The caller has checked that they are convex."""
        form = self.form
        self._within(self.rewards, form.r_min, form.r_max)
        posed = form.limits if form.budget is None else form.constraints
        self._sides = {limit: self._sides_of(limit) for limit in posed}
        self.constraints += [side for sides in self._sides.values() for _, _, side in sides]

    def net(self, benefit_share: float, weight: Coefficient, with_welfare: bool = True) -> Any:
        """benefit_share * benefit - weight * payment. The caller has checked that it is concave."""
        form = self.form if with_welfare else replace(self.form, welfare_weight=0.0)
        gain = (form.users.mass * benefit_share * form.value) @ self.x
        if benefit_share:
            gain += sum(benefit_share * worth(benefit, self.x, form.units.x) for benefit in form.benefits)
        at_caps = benefit_share * form.welfare_weight * form.values_caps
        return gain - self._cost(benefit_share * form.saturation, weight, -at_caps)

    def multipliers(self) -> dict[str, Array]:
        found = {limit.name: np.zeros(limit.count) for limit in self._sides}
        for limit, sides in self._sides.items():
            for factor, rows, side in sides:
                found[limit.name][rows] += factor * np.ravel(side.dual_value)[: rows.size]
        return found

    def load(self, rewards: Array, x: Array) -> None:
        """Set the variables to an equilibrium. The model must have named rewards."""
        assert self._reward_variable is not None
        surplus = self.form.users.threshold(x) - rewards
        self.x.value = x
        self._reward_variable.value = rewards[self.form.scheme.first_members]
        if self.form.traits is not None:
            self._coordinates.value = self.form.traits.coordinates(rewards)
        for variable, chosen, sign in self._slacks:
            # Rounding in the surplus would be multiplied by a far cap.
            is_cornered = x <= self.form.users.lower if sign > 0 else x >= self.form.users.cap
            variable.value = np.maximum(sign * surplus * is_cornered, 0)[chosen]
        for variable, weights in self._sums:
            variable.value = weights @ x

    def _cost(self, saturation: Array, weight: Coefficient, on_surplus: Coefficient) -> Any:
        """<saturation, x^2> + <weight, r x> + <on_surplus, surplus>, which must be convex."""
        users = self.form.users
        if not np.any(weight):
            bent = cp.quad_form(self.x, sparse.diags_array(users.mass * saturation).tocsc(), assume_PSD=True)
        elif isinstance(weight, np.ndarray):
            bent = self._quadratic(saturation + weight * users.diagonal, users.ties.row_scaled(weight).symmetric_part)
        else:
            bent = weight * self._quadratic(users.diagonal + saturation / weight, users.ties.symmetric_part)
        return bent - (users.mass * weight * users.alpha) @ self.x + self.paid_at_caps(weight + on_surplus)

    def _quadratic(self, diagonal: Array, ties: Ties) -> Any:
        """<x, (diagonal - G) x>, for symmetric ties."""
        if not ties.rank:
            matrix = sparse.diags_array(ties.mass * diagonal) - ties.matrix
            return cp.quad_form(self.x, matrix.tocsc(), assume_PSD=True)
        if ties.has_both_parts:
            return self._quadratic_of_both(diagonal, ties)
        # The square root of the identity minus a low-rank part is of the same kind, so nothing is dense.
        values, basis = spectrum.low_rank_eigen(diagonal, ties)
        root = np.sqrt(ties.mass * diagonal)
        shrink = basis * (1 - np.sqrt(1 - values))
        return cp.sum_squares(cp.multiply(root, self.x) - shrink @ self._sum(basis.T * root))

    def _quadratic_of_both(self, diagonal: Array, ties: Ties) -> Any:
        """Under congestion the low-rank part is a square. The sparse part must be convex with what that leaves it."""
        values, basis = spectrum.low_rank_eigen(diagonal, ties)
        share, sparse_part = max(float(values[-1]), 0.0), Ties(ties.matrix, symmetric=True)
        if ties.size > SMALL and share < 1 and spectrum.minorant((1 - share) * diagonal, sparse_part) is not None:
            # In y = root x, share I - low rank is a sum of squares: share outside the basis, and share - value along
            # it.
            root = np.sqrt(diagonal)
            means, rest = self._sum(basis.T * root), self._quadratic((1 - share) * diagonal, sparse_part)
            outside = share * cp.sum_squares(cp.multiply(root, self.x) - basis @ means) if share > spectrum.EDGE else 0
            return rest + outside + cp.sum_squares(cp.multiply(np.sqrt(share - values), means))
        if ties.size > _LARGEST_DENSE:
            raise NotApplicableError("qp would need a dense matrix, as only congestion keeps these ties convex.")
        return cp.quad_form(
            self.x, sparse.csc_array(np.diag(diagonal) - (ties.dense + ties.dense.T) / 2), assume_PSD=True
        )

    def _sum(self, weights: Array) -> cp.Variable:
        variable = cp.Variable(weights.shape[0])
        self.constraints.append(variable == weights @ self.x)
        self._sums.append((variable, weights))
        return variable

    def _slack(self, users: Array, name: str, sign: int) -> Any:
        chosen = np.flatnonzero(users)
        if not chosen.size:
            return cp.Constant(np.zeros(users.size))
        variable = cp.Variable(chosen.size, name=name)
        self.constraints.append(variable >= 0)
        self._slacks.append((variable, chosen, sign))
        return sparse.eye_array(users.size, format="csc")[:, chosen] @ variable

    def _within(self, expression: Any, lower: Array, upper: Array) -> None:
        for sign, bound in ((-1, lower), (1, upper)):
            chosen = np.flatnonzero(np.isfinite(bound))
            if chosen.size:
                self.constraints.append(sign * expression[chosen] <= sign * bound[chosen])

    def _sides_of(self, limit: Limit) -> list[tuple[float, Array, Any]]:
        """The cvxpy constraints, each with the factor that turns its dual values into the multipliers of some rows."""
        every = np.arange(limit.count)
        if limit.kinds == {"r_squared"}:
            # It is posed on its root, whose slope is infinite at 0.
            weighted = cp.multiply(np.sqrt(limit.priced(np.ones(1)).r_squared * self.form.users.mass), self.rewards)
            root = math.sqrt(max(limit.most, 0))
            return (
                [(1 / (2 * root), every, cp.norm(weighted) <= root)] if root else [(math.nan, every, self.rewards == 0)]
            )
        levels = self._levels(limit)
        if limit.is_linear and np.all(limit.lower == limit.upper):
            return [(1, every, levels == limit.upper)]
        sides = [(sign, np.broadcast_to(end, limit.count)) for sign, end in limit.sides]
        finite = [(sign, np.flatnonzero(np.isfinite(end)), end) for sign, end in sides]
        return [(sign, rows, sign * levels[rows] <= sign * end[rows]) for sign, rows, end in finite]

    def _levels(self, limit: Limit) -> Any:
        levels, terms = limit.on_x @ self.x + limit.on_r @ self.rewards, limit.terms
        if limit.is_spread:
            return levels - cp.Variable()
        if limit.is_linear:
            return levels
        if limit.is_sum:
            whole = limit.priced(np.ones(1))
            return levels + self._cost(whole.x_squared + np.zeros(limit.size), whole.payment, whole.surplus)
        surplus = cp.multiply(self._nu_cost, self.nu) / self.form.users.mass
        return levels + limit.matrix(terms.x_squared) @ cp.square(self.x) + limit.matrix(terms.surplus) @ surplus

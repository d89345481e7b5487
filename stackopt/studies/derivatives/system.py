"""The conditions for an optimum with everything in `held.py` held, and their Jacobian.

With T the users' terms, y the adjoint and m the multipliers of the rows, the Lagrangian is

    L = sum of T(x, r, nu) + y (alpha + r + G x - d x - nu)  +  worth(pools)  -  m (levels - pools - ends).

The unknowns are the variables, the pools, y and m, in that order. The condition of each is that the derivative of L in
it vanishes, for each unit of mass. That of a variable which is held is replaced by its target. A parameter enters
the conditions smoothly, so the change that it makes to them at the old optimum gives the derivative by one solve.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from stackopt.core.form import Form
from stackopt.core.terms import Terms
from stackopt.numerics.arrays import Array, largest
from stackopt.numerics.ties import SMALL
from stackopt.studies.derivatives.held import Held, HeldRows

# In units: a singular value that is 0 but for the optimum's own error, and an unknown that a probe has moved.
_SINGULAR, _MOVED = 1e-7, 1e-4
# A multiplier under this share of its unit may as well be 0. Among many users some are that small by chance.
_WEAK, _CROWD = 1e-4, 100
# The root mean square of the gradient, in units, at a point that counts as stationary.
_STATIONARY = 2e-2
# The share of a right-hand side that a solve may leave, and that which GMRES aims for.
_SOLVED, _ACCURACY = 1e-4, 1e-7
_BASIS, _RESTARTS = 40, 6
# An error in the solution may be so many times that in the equations.
_CONDITION = 100.0
# It lets the part without ties be factorized even if it is singular.
_RIDGE = 1e-9


class System:
    def __init__(self, held: Held) -> None:
        self.held, form = held, held.form
        self._users, self._rows, self._size = form.users, held.rows(form), form.users.size
        pools = [one.pools for one in self._rows if one.pools]
        units, worth = form.units, form.units.revenue / form.units.payment
        self._energy = energy = worth * units.x * units.reward
        self._first_y = 3 * self._size + sum(one.values.size for one in pools)
        self._y = slice(self._first_y, self._first_y + self._size)
        of_rows = [(units.revenue if one.is_sum else energy[one.users]) / one.units for one in self._rows]
        own = [units.x, units.reward, units.reward]
        self.units = np.concatenate([*own, *(one.units for one in pools), energy / units.reward, *of_rows])
        of_pools = [
            abs(one.pools.matrix).T @ (self._weights(one) * m)
            for one, m in zip(self._rows, of_rows, strict=True)
            if one.pools
        ]
        self._scales = np.concatenate(
            [*(energy / unit for unit in own), *of_pools, units.reward, *(one.units for one in self._rows)]
        )
        others = np.zeros(self.units.size - self._first_y, bool)
        self._is_fixed = np.concatenate([held.is_fixed.ravel(), *(one.is_fixed for one in pools), others])
        self._free = np.flatnonzero(~self._is_fixed)
        self.unknowns = self._targets(form, self._rows)
        self._find_multipliers()

    def solutions(self) -> list[tuple[Terms, Array]]:
        """Twice, the objective's terms less the multipliers', and y. What differs between the two is not unique."""
        return [(self._terms(self.held.form, self._rows, one), one[self._y]) for one in (self.unknowns, self._other)]

    @property
    def is_regular(self) -> bool:
        """Whether the multipliers are unique, and no inequality holds with a multiplier of 0."""
        gradient = abs(self._conditions(self.held.form, self._rows, self.unknowns)) / self._scales
        sizes = np.where(self._is_fixed, gradient, abs(self.unknowns) / self.units)
        pools = [one.pools.is_fixed for one in self._rows if one.pools]
        signed = [
            self.held.is_inequality.ravel(),
            *pools,
            np.zeros(self._size, bool),
            *(one.is_inequality for one in self._rows),
        ]
        is_weak = np.concatenate(signed) & (sizes < _WEAK * min(1.0, _CROWD / self._size) ** 2)
        return not (is_weak.any() or self._is_open.any() or self._has_a_weak_kink())

    def change(self, moved: Form) -> tuple[Array, Array] | None:
        """How x and r change from this form to a near one, to first order. None if that is not determined."""
        form, rows = self.held.form, self.held.rows(moved)
        shifted = self.unknowns + (
            step := (self._targets(moved, rows) - self._targets(form, self._rows)) * self._is_fixed
        )
        change = (
            self._conditions(moved, rows, shifted) - self._conditions(form, self._rows, self.unknowns)
        ) / self._scales
        solve, right = self._solver(self._jacobian(self.unknowns)), -change[self._free]
        if (found := solve(right, None)) is None:
            return None
        if self._size <= SMALL:
            probed = solve(np.zeros(right.size), np.random.default_rng(0).normal(size=right.size))
            if probed is None or largest(probed[self._free < self._size]) > _MOVED:
                return None
        step[self._free] = found * self.units[self._free]
        return step[: self._size], step[self._size : 2 * self._size]

    def _find_multipliers(self) -> None:
        """By least squares, from two starts. Whatever differs between them is not unique."""
        form, is_dual = self.held.form, self._free >= self._first_y
        gradient = (self._conditions(form, self._rows, self.unknowns) / self._scales)[self._free]
        solve = self._solver(self._jacobian(None))
        found = solve(-gradient * ~is_dual, None)
        probed = solve(np.zeros(is_dual.size), np.random.default_rng(0).normal(size=is_dual.size) * is_dual)
        self._is_open, self._other = np.zeros(self.units.size, bool), self.unknowns.copy()
        self.is_stationary = found is not None and probed is not None
        if found is not None and probed is not None:
            mass = np.append(np.tile(self._users.mass, 3) / self._users.total_mass, np.ones(self._first_y) / self._size)
            self.is_stationary = found[~is_dual] ** 2 @ mass[self._free[~is_dual]] <= _STATIONARY**2
            # The probe has a length of about the root of its size, and GMRES leaves a share of that.
            error = _CONDITION * _ACCURACY * np.sqrt(probed.size) * (self._size > SMALL)
            self._is_open[self._free] = is_dual & (abs(probed) > max(_MOVED, error))
            self.unknowns[self._first_y :] = found[is_dual] * self.units[self._first_y :]
            self._other[self._first_y :] = (found + probed)[is_dual] * self.units[self._first_y :]

    def _has_a_weak_kink(self) -> bool:
        """The multiplier of a capped benefit's kink is also weak where it is the whole slope under the kink."""
        first = len(self.held.binding.sums) + len(self.held.binding.each)
        valued = zip(self.held.form.benefits, self._rows[first:], self._split(self.unknowns)[1][first:], strict=False)
        for benefit, one, multipliers in valued:
            assert one.pools is not None
            slopes = -one.pools.matrix.T @ (self._weights(one) * multipliers)
            if (one.pools.is_fixed & (slopes >= (1 - _WEAK) * benefit.weights)).any():
                return True
        return False

    def _weights(self, rows: HeldRows) -> Array:
        return np.ones(1) if rows.is_sum else self._users.mass[rows.users]

    def _targets(self, form: Form, rows: list[HeldRows]) -> Array:
        own = np.where(self.held.is_fixed, self.held.targets(form), self.held.point)
        pools = [one.pools.values for one in rows if one.pools]
        return np.concatenate([own.ravel(), *pools, np.zeros(self.units.size - self._first_y)])

    def _split(self, unknowns: Array) -> tuple[list[Array], list[Array]]:
        """The pools and the multipliers of each block of rows."""
        pools = np.cumsum([one.pools.values.size if one.pools else 0 for one in self._rows], dtype=int)
        rows = np.cumsum([one.ends.size for one in self._rows], dtype=int)
        return np.split(unknowns[3 * self._size : self._first_y], pools)[:-1], np.split(unknowns[self._y.stop :], rows)[
            :-1
        ]

    def _terms(self, form: Form, rows: list[HeldRows], unknowns: Array) -> Terms:
        own = form.terms + Terms(surplus=float(form.welfare_weight))
        total = {kind: np.zeros(self._size) + value for kind, value in vars(own).items()}
        for one, multipliers in zip(rows, self._split(unknowns)[1], strict=True):
            for kind, value in one.terms.present.items():
                total[kind][one.users] -= value * multipliers
        # A benefit whose weight was 0 has no pool, and counts by its tangent.
        for benefit in (one for one in form.benefits if not self.held.is_valued(one)):
            total["x"] += benefit.rows.priced(benefit.slopes(benefit.levels(unknowns[: self._size]))).x
        return Terms(**total)

    def _conditions(self, form: Form, rows: list[HeldRows], unknowns: Array) -> Array:
        users, terms, y = form.users, self._terms(form, rows, unknowns), unknowns[self._y]
        (x, rewards, nu), of_pools, of_rows = unknowns[: 3 * self._size].reshape(3, -1), [], []
        for one, pooled, multipliers in zip(rows, *self._split(unknowns), strict=True):
            own = one.terms.at(x[one.users], rewards[one.users]) + one.terms.surplus * (nu * x)[one.users]
            mass = users.mass[one.users]
            of_rows.append(one.ends - (own @ mass if one.is_sum else own))
            if one.pools is not None:
                of_rows[-1] += one.pools.matrix @ pooled
                of_pools.append(
                    one.pools.worth(pooled)[0] + one.pools.matrix.T @ (multipliers * (1.0 if one.is_sum else mass))
                )
        in_x, in_r = terms.partials(x, rewards)
        in_x += terms.surplus * nu + users.ties.adjoint @ y - users.diagonal * y
        equilibrium = rewards - users.threshold(x) - nu
        return np.concatenate([in_x, in_r + y, terms.surplus * x - y, *of_pools, equilibrium, *of_rows])

    def _jacobian(self, unknowns: Array | None) -> sparse.csc_array:
        """Without the ties, in units, and among the free unknowns. Without `unknowns`, its Hessian is the identity."""
        size, users, (x, rewards, nu) = self._size, self._users, self.held.point
        at_x, at_r, at_nu = np.arange(3 * size).reshape(3, -1)
        at_y, entries = self._first_y + at_x, []

        def add(first: Array, second: Array, values: Array | float, weights: Array | float = 1.0) -> None:
            """A pair of mirrored entries. The second is in a condition that adds up by these weights."""
            entries.extend(
                [np.broadcast_arrays(first, second, values), np.broadcast_arrays(second, first, values * weights)]
            )

        for variable, slope in ((at_x, -users.diagonal), (at_r, 1.0), (at_nu, -1.0)):
            add(variable, at_y, slope)
        bends = []
        for one, at_pools, at_rows in zip(self._rows, *self._split(np.arange(self.units.size)), strict=True):
            own, weights = one.users, users.mass[one.users] if one.is_sum else 1.0
            in_x, in_r = one.terms.partials(x[own], rewards[own])
            for variable, slope in (
                (at_x, in_x + one.terms.surplus * nu[own]),
                (at_r, in_r),
                (at_nu, one.terms.surplus * x[own]),
            ):
                add(variable[own], at_rows, -slope, weights)
            if one.pools is not None:
                matrix = one.pools.matrix.tocoo()
                add(at_rows[matrix.row], at_pools[matrix.col], matrix.data, self._weights(one)[matrix.row])
                bends.append(one.pools.worth(one.pools.values)[1])
        primal = np.arange(self._first_y)
        if unknowns is None:
            add(primal, primal, -self._scales[primal] / self.units[primal] / 2)
        else:
            terms = self._terms(self.held.form, self._rows, unknowns)
            add(
                primal,
                primal,
                np.concatenate([terms.x_squared, terms.r_squared, np.zeros(size), *(-own / 2 for own in bends)]),
            )
            add(at_x, at_r, terms.payment)
            add(at_x, at_nu, terms.surplus)
        row, column, values = map(np.concatenate, zip(*entries, strict=True))
        kept, place = (values != 0) & ~self._is_fixed[row] & ~self._is_fixed[column], np.cumsum(~self._is_fixed) - 1
        row, column = row[kept], column[kept]
        scaled = values[kept] * self.units[column] / self._scales[row]
        return sparse.csc_array((scaled, (place[row], place[column])), shape=(self._free.size,) * 2)

    def _through_ties(self, scaled: Array) -> Array:
        whole, result, ties = np.zeros(self.units.size), np.zeros(self.units.size), self._users.ties
        whole[self._free] = scaled * self.units[self._free]
        result[: self._size], result[self._y] = ties.adjoint @ whole[self._y], ties @ whole[: self._size]
        return result[self._free] / self._scales[self._free]

    @cached_property
    def _dense_ties(self) -> Array:
        whole, ties = np.zeros((self.units.size,) * 2), self._users.ties
        whole[: self._size, self._y], whole[self._y, : self._size] = ties.adjoint.dense, ties.dense
        return (whole * self.units / self._scales[:, None])[np.ix_(self._free, self._free)]

    @cached_property
    def _by_user(self) -> Array:
        """The free unknowns with each user's together and the shared ones last, in which order nothing fills in."""
        everyone, shared = np.arange(self._size), np.full(self._first_y - 3 * self._size, self._size)
        of_rows = (np.full(1, self._size) if one.is_sum else one.users for one in self._rows)
        return np.argsort(np.concatenate([np.tile(everyone, 3), shared, everyone, *of_rows])[self._free], kind="stable")

    def _solver(self, local: sparse.csc_array) -> Callable[[Array, Array | None], Array | None]:
        """It gives a solution near a start, or None if the equations contradict each other."""
        shape = local.shape
        if self._size <= SMALL:
            matrix = local.toarray() + self._dense_ties
            inverse = np.linalg.pinv(matrix, _SINGULAR)
            whole = linalg.aslinearoperator(matrix)
        else:
            whole = linalg.LinearOperator(shape, lambda v: local @ v + self._through_ties(v), dtype=float)
            order, ridge = self._by_user, sparse.diags_array(np.where(self._free < self._first_y, -_RIDGE, _RIDGE))
            factors = linalg.splu(sparse.csc_array(local + ridge)[order][:, order], "NATURAL", relax=1, panel_size=1)

        def without_ties(right: Array) -> Array:
            found = np.empty(right.size)
            found[order] = factors.solve(right[order])
            return found

        def solve(right: Array, start: Array | None) -> Array | None:
            left = right if start is None else right - whole @ start
            if self._size <= SMALL:
                found = inverse @ left
            else:
                # With the preconditioner on the right, the residual that GMRES sees is the true one.
                operator = linalg.LinearOperator(shape, lambda v: whole @ without_ties(v), dtype=float)
                found = without_ties(linalg.gmres(operator, left, rtol=_ACCURACY, restart=_BASIS, maxiter=_RESTARTS)[0])
            if not np.linalg.norm(whole @ found - left) <= _SOLVED * np.linalg.norm(left):
                return None
            return found if start is None else found + start

        return solve

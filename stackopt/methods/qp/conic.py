"""A conic program in the problem's own units, and the checks of what a solver claims about it.

    minimize  v' P v / 2 + q' v   subject to   b - A v in K

K is a product of cones, in this order: zero, nonnegative, second-order, and others. For any z in the
dual cone, the Lagrangian v' P v / 2 + q' v + z' (A v - b) is at most the objective at each feasible v.
Every check below is made on these data, and none uses the residuals that the solver reports.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stackopt.methods.shared.scaling import balance, largest_terms, with_limits
from stackopt.numerics.arrays import Array, dot, largest

# What is left of a sum that should cancel, as a share of its terms.
_CANCELLED = 1e-7
# How far from the solver's point, in units, the optimum is allowed to lie when the bound is charged for its residual.
_REACH = 10.0
# A proof of infeasibility must exclude every point within this many units.
_EXCLUDED = 1e6
# A deficit must exceed this share of its terms, and a ray must fall this many times faster than its residual.
_ROUNDING, _CLEAR = 1e-10, 100


@dataclass(frozen=True)
class Conic:
    P: sparse.csr_array
    q: Array
    A: sparse.csr_array
    b: Array
    zero: int
    nonnegative: int
    second_order: list[int]

    @property
    def inequalities(self) -> slice:
        return slice(self.zero, self.zero + self.nonnegative)

    def objective(self, v: Array) -> float:
        return dot(v, self.P @ v / 2 + self.q)

    def lower_bound(self, v: Array, z: Array, curvature: Array) -> float:
        """The least that the Lagrangian can be, or -inf if z is not near enough to being dual feasible.

        P is at least diag(curvature). Along a curved variable the Lagrangian's slope gains at most
        slope^2 / (2 curvature). Along the others it must have cancelled.
        """
        slope = self.P @ v + self.q + z @ self.A
        terms = abs(self.P) @ abs(v) + abs(self.q) + abs(z) @ abs(self.A)
        cancelled = abs(slope) <= _CANCELLED * np.maximum(terms, 1.0)
        straight = np.where(cancelled, _REACH * abs(slope) * np.maximum(abs(v), 1.0), np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            charge = np.fmin(straight, np.where(curvature > 0, slope**2 / (2 * curvature), np.inf))
        bound = self.objective(v) + dot(z, self.A @ v - self.b) - float(charge.sum())
        return bound if math.isfinite(bound) else -math.inf

    def is_refuted_by(self, z: Array) -> bool:
        """Farkas: z' (b - A v) >= 0 at every feasible v, which cannot be if z' A = 0 and z' b < 0."""
        leftover, deficit = abs(z @ self.A), -dot(z, self.b)
        is_clear = deficit > max(_EXCLUDED * float(leftover.sum()), _ROUNDING * dot(abs(z), abs(self.b)))
        return is_clear and largest(leftover) <= _CANCELLED * largest(z)

    def is_ray(self, v: Array, s: Array) -> bool:
        """Whether the objective falls for ever along v. The solver keeps s within K."""
        size = largest(v)
        residual = max(largest(self.P @ v), largest(self.A @ v + s))
        return residual <= _CANCELLED * size and -dot(self.q, v) > _CLEAR * max(residual, _CANCELLED * size)

    def without(self, rows: Array) -> "Conic":
        """With each chosen inequality replaced by 0 <= 1."""
        return replace(self, A=sparse.diags_array(1.0 - rows) @ self.A, b=np.where(rows, 1.0, self.b))


class Scaling:
    """The scaled `program`: v = columns * (scaled v), and the objective is objective_unit * (scaled objective)."""

    def __init__(self, given: Conic, known_units: Array, stretch: Array) -> None:
        """`known_units` is NaN for the variables whose units must be inferred."""
        self._given = given
        self._sizes = np.array(given.second_order, int)
        self._heads = given.inequalities.stop + np.cumsum(self._sizes) - self._sizes
        self._end = given.inequalities.stop + int(self._sizes.sum())
        # The cone s0 >= |s1, rest| is also (s0 + s1) (s0 - s1) >= |rest|^2, whose factors may differ in size.
        self._turn = self._turned()
        self._A, self._b = (self._turn @ given.A).tocsr(), self._turn @ given.b
        units = self._all_units(known_units)
        self.columns = units * stretch
        # Multiplying these out with the first reflection would add numbers of very different sizes.
        self._rows = self._turn @ sparse.diags_array(1 / self._row_units(units))
        self.objective_unit = max(largest(given.q * units), largest(given.P.diagonal() * units**2)) or 1.0
        columns = sparse.diags_array(self.columns)
        self.program = replace(
            given,
            P=columns @ given.P @ columns / self.objective_unit,
            q=given.q * self.columns / self.objective_unit,
            A=(self._rows @ self._A @ columns).tocsr(),
            b=self._rows @ self._b,
        )

    def multipliers(self, z: Array) -> Array:
        """Those of the given program, from those of the scaled one."""
        return self.objective_unit * (z @ self._rows @ self._turn)

    def _turned(self) -> sparse.csr_array:
        """The reflection that takes each (s0, s1) to (s0 + s1, s0 - s1) / sqrt(2). It is its own inverse."""
        first, half, count = self._heads[self._sizes > 2], math.sqrt(0.5), self._given.b.size
        diagonal = np.ones(count)
        diagonal[first], diagonal[first + 1] = half, -half
        across = sparse.csr_array((np.full(first.size, half), (first, first + 1)), shape=(count, count))
        return (sparse.diags_array(diagonal) + across + across.T).tocsr()

    def _all_units(self, known: Array) -> Array:
        units, linear = known.copy(), np.arange(self._b.size) < self._given.inequalities.stop
        while np.isnan(units).any():
            terms = largest_terms(self._A, units)
            if not (
                balance(self._A, self._cone_sizes(terms) * ~linear, units)
                or balance(self._A, with_limits(terms, self._b) * linear, units)
                or balance(self._A, abs(self._b) * (np.arange(self._b.size) < self._given.zero), units)
            ):
                break
        return np.nan_to_num(units, nan=1.0)

    def _cone_sizes(self, terms: Array) -> Array:
        """The size of the leading rows of each second-order cone, as far as its other rows tell."""
        sizes, own = np.zeros(terms.size), np.maximum(terms, abs(self._b))
        for head, size in zip(self._heads.tolist(), self._sizes.tolist(), strict=True):
            if size <= 2:
                sizes[head] = own[head : head + size].max()
            elif rest := terms[head + 2 : head + size].max():
                first, second = own[head : head + 2]
                sizes[head : head + 2] = rest**2 / (second or rest), rest**2 / (first or rest)
        return sizes

    def _row_units(self, units: Array) -> Array:
        """A linear row's unit is its largest term. A cone's rows are scaled only in ways that keep the cone."""
        terms = largest_terms(self._A, units)
        row_units, own = np.where(terms > 0, terms, abs(self._b)), np.maximum(terms, abs(self._b))
        for head, size in zip(self._heads.tolist(), self._sizes.tolist(), strict=True):
            first, second = own[head : head + 2] if size > 2 else (0.0, 0.0)
            row_units[head : head + size] = math.sqrt(first * second) or own[head : head + size].max()
            if first and second:
                row_units[head : head + 2] = first, second
        row_units[self._end :] = 1.0
        return np.where(row_units > 0, row_units, 1.0)

"""A Pyomo model as arrays, with each variable and each row divided by its unit.

Ipopt, SCIP and the recheck all read this one translation, so none of them can see another problem.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import NegationExpression, ProductExpression, SumExpression, identify_variables
from pyomo.repn import generate_standard_repn
from scipy import sparse

from stackopt.core.verify import FEASIBILITY
from stackopt.errors import InputError
from stackopt.methods.bilevel.model import assign
from stackopt.methods.shared.scaling import balance, with_limits
from stackopt.numerics.arrays import Array

# A limit this many units away is left out for as long as it holds anyway.
VERY_FAR = 1e6
# SCIP meets a bound, a level or a whole number to this share.
ROUNDING = 10 * FEASIBILITY


def the_objective(model: Any) -> Any:
    """The model's one active objective, as an expression to maximize."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"The model has {len(objectives)} active objectives. Keep one: set model.objective.expr.")
    return objectives[0].expr if objectives[0].sense == pyo.maximize else -objectives[0].expr


def all_variables(model: Any) -> list[Any]:
    """Each once, though a reference may list it twice."""
    return list({id(variable): variable for variable in model.component_data_objects(pyo.Var)}.values())


def evaluate(expression: Any) -> float:
    """The value, or NaN outside the domain."""
    try:
        return float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


class Program:
    """Minimize row 0, with lower <= each later row <= upper, in the variables z = values / units.

    A row is the sum of its `linear` entries (row, i, c), its `quadratic` entries (row, i, j, c) and
    its other `terms` (row, Pyomo expression). Constants are moved into the limits and the `offset`.
    Each of the `sets` (level, columns) allows at most `level` neighbouring variables to be nonzero.
    """

    def __init__(self, model: Any, known_units: Mapping[int, float], finer: Mapping[int, float] | None = None) -> None:
        """`known_units` is by the id of a variable, and the others' units follow from their rows.

        A row's unit is its largest term, times the factor that `finer` may hold for the id of its constraint.
        """
        self.variables = all_variables(model)
        self.column = {id(variable): index for index, variable in enumerate(self.variables)}
        self.whole = np.array([not variable.is_continuous() for variable in self.variables])
        self.constraints: list[Any] = list(model.component_data_objects(pyo.Constraint, active=True))
        self.sets = [
            (members.level, [self.column[id(v)] for v, _ in sorted(members.get_items(), key=lambda item: item[1])])
            for members in model.component_data_objects(pyo.SOSConstraint, active=True)
        ]
        constants = self._extract([-the_objective(model), *(constraint.body for constraint in self.constraints)])
        self.lower = _limits([constraint.lb for constraint in self.constraints], -math.inf) - constants[1:]
        self.upper = _limits([constraint.ub for constraint in self.constraints], math.inf) - constants[1:]
        self.units = self._all_units(np.array([known_units.get(id(v), math.nan) for v in self.variables]))
        self.row_units = self._row_sizes(self.units, with_whole=True)
        self.row_units[self.row_units == 0] = 1.0
        self.row_units[1:] *= [(finer or {}).get(id(constraint), 1.0) for constraint in self.constraints]
        self.offset = float(constants[0] / self.row_units[0])
        self._scale()

    def point(self) -> Array:
        return np.array([variable.value or 0.0 for variable in self.variables], float) / self.units

    def load(self, z: Array) -> None:
        assign(self.variables, z * self.units)

    def bounds(self) -> tuple[Array, Array]:
        """Those of z."""
        lower, upper = self._declared_bounds()
        return lower / self.units, upper / self.units

    def maximum(self, least: float) -> float:
        """The model's own objective, to maximize, where row 0 has this value."""
        return float(-(least + self.offset) * self.row_units[0])

    def values(self, z: Array) -> Array:
        rows, entries = self._entries(z)
        return np.bincount(rows, entries, self.row_units.size)

    def is_feasible(self, z: Array, skipped: Any = None) -> bool:
        """Whether every row but the `skipped` constraint, every bound and every set holds, each to its own size."""
        rows, entries = self._entries(z)
        levels, magnitudes = (np.bincount(rows, parts, self.row_units.size)[1:] for parts in (entries, abs(entries)))
        slack = np.maximum(ROUNDING * abs(levels), FEASIBILITY * np.maximum(magnitudes, self._typical_terms[1:]))
        holds = (levels >= self.lower - slack) & (levels <= self.upper + slack)
        holds |= np.array([constraint is skipped for constraint in self.constraints], bool)
        (lower, upper), slack = self.bounds(), ROUNDING * np.maximum(abs(z), 1.0)
        used = ((level, np.flatnonzero(abs(z[columns]) > FEASIBILITY)) for level, columns in self.sets)
        in_sets = all(not places.size or np.ptp(places) < level for level, places in used)
        return bool(holds.all() and (z >= lower - slack).all() and (z <= upper + slack).all() and in_sets)

    def _extract(self, bodies: list[Any]) -> Array:
        column, constants, linear, quadratic = self.column, [], [], []
        self.terms: list[tuple[int, Any]] = []
        for row, body in enumerate(bodies):
            parts = generate_standard_repn(body, quadratic=True)
            constants.append(parts.constant)
            linear += [(row, column[id(v)], c) for v, c in zip(parts.linear_vars, parts.linear_coefs, strict=True)]
            products = zip(parts.quadratic_vars, parts.quadratic_coefs, strict=True)
            quadratic += [(row, column[id(u)], column[id(v)], c) for (u, v), c in products]
            if parts.nonlinear_expr is not None:
                self.terms += [(row, term) for term in _summands(parts.nonlinear_expr)]
        self.linear, self.quadratic = _columns(linear, 3), _columns(quadratic, 4)
        return np.array(constants, float)

    def _declared_bounds(self) -> tuple[Array, Array]:
        lower = _limits([v.value if v.fixed else v.lb for v in self.variables], -math.inf)
        return lower, _limits([v.value if v.fixed else v.ub for v in self.variables], math.inf)

    def _all_units(self, units: Array) -> Array:
        """Balance each unknown variable against the rest of a row. Failing that, go by its bounds or limits."""
        units[self.whole] = 1.0
        rows, columns, entries = self.linear
        coefficients = sparse.csr_array((entries, (rows, columns)), shape=(self.lower.size + 1, units.size))
        limits = _nearest_limits(self.lower, self.upper)
        limits, declared = np.append(0.0, limits), _nearest_limits(*self._declared_bounds())
        in_constraint = np.arange(limits.size) > 0
        while np.isnan(units).any():
            sizes = self._row_sizes(units, with_whole=False)
            if balance(coefficients, with_limits(sizes, limits) * in_constraint, units):
                continue
            bounded = np.isnan(units) & (declared > 0) & (declared < VERY_FAR)
            units[bounded] = declared[bounded]
            if not (
                bounded.any()
                or balance(coefficients, sizes, units)
                or balance(coefficients, self._row_sizes(units, with_whole=True), units)
            ):
                break
        return np.nan_to_num(units, nan=1.0)

    def _row_sizes(self, units: Array, with_whole: bool) -> Array:
        """Each row's largest known term. A whole variable, whose coefficient may be a big M, counts only if alone."""
        sizes = np.zeros(self.lower.size + 1)
        continuous = np.where(self.whole, np.nan, units)
        for chosen in (continuous, units) if with_whole else (continuous,):
            (rows, i, c), (square_rows, j, k, d), found = self.linear, self.quadratic, np.zeros(sizes.size)
            np.fmax.at(found, rows, abs(c) * chosen[i])
            np.fmax.at(found, square_rows, abs(d) * units[j] * units[k] * ~(self.whole[j] & self.whole[k]))
            np.fmax.at(found, np.array([row for row, _ in self.terms], int), self._term_sizes(units))
            sizes = np.where(sizes > 0, sizes, found)
        return sizes

    def _term_sizes(self, units: Array) -> Array:
        """Each other term's size near the units. It may grow fast, so its row's limit is a ceiling on that."""
        if not self.terms:
            return np.zeros(0)
        before, sizes = [variable.value for variable in self.variables], np.zeros(len(self.terms))
        for share in (0.5, 1.0):
            assign(self.variables, units * share)
            sizes = np.fmax(sizes, [abs(evaluate(term)) for _, term in self.terms])
        for variable, value in zip(self.variables, before, strict=True):
            variable.set_value(value, skip_validation=True)
        limits = np.append(0.0, _nearest_limits(self.lower, self.upper))[[row for row, _ in self.terms]]
        return np.nan_to_num(np.minimum(sizes, np.where(limits > 0, limits, np.inf)), posinf=0.0)

    def _scale(self) -> None:
        (rows, i, c), (square_rows, j, k, d) = self.linear, self.quadratic
        units, row_units = self.units, self.row_units
        self.linear = rows, i, c * units[i] / row_units[rows]
        self.quadratic = square_rows, j, k, d * units[j] * units[k] / row_units[square_rows]
        self.terms = [(row, term / float(row_units[row])) for row, term in self.terms]
        self.lower, self.upper = self.lower / row_units[1:], self.upper / row_units[1:]

    def _entries(self, z: Array) -> tuple[Array, Array]:
        """The row and the value of every entry and term."""
        (rows, i, c), (square_rows, j, k, d) = self.linear, self.quadratic
        if self.terms:
            self.load(z)
        values = [c * z[i], d * z[j] * z[k], [evaluate(term) for _, term in self.terms]]
        return np.concatenate([rows, square_rows, np.array([row for row, _ in self.terms], int)]), np.concatenate(
            values
        )

    @cached_property
    def _typical_terms(self) -> Array:
        """Each row's lower median coefficient, at most 1, so that one giant term loosens no row."""
        rows = np.concatenate([self.linear[0], self.quadratic[0]])
        sizes = abs(np.concatenate([self.linear[2], self.quadratic[3]]))
        counts = np.bincount(rows, minlength=self.row_units.size)
        middles = (np.cumsum(counts) - counts + (counts - 1) // 2)[counts > 0]
        typical = np.ones(counts.size)
        typical[counts > 0] = np.minimum(sizes[np.lexsort((sizes, rows))][middles], 1.0)
        return typical


def variables_in(term: Any) -> list[Any]:
    return list(identify_variables(term, include_fixed=False))


def _limits(given: list[float | None], missing: float) -> Array:
    return np.array([missing if limit is None else limit for limit in given], float)


def _nearest_limits(lower: Array, upper: Array) -> Array:
    """The lesser nonzero finite magnitude of each pair, or 0."""
    sizes = abs(np.array([lower, upper]))
    return np.nan_to_num(np.where(sizes > 0, sizes, np.inf).min(axis=0), posinf=0.0)


def _summands(expression: Any, factor: float = 1.0) -> Iterator[Any]:
    """Split sums, so that each part has few variables and the Hessian stays sparse."""
    if isinstance(expression, SumExpression):
        for part in expression.args:
            yield from _summands(part, factor)
    elif isinstance(expression, NegationExpression):
        yield from _summands(expression.args[0], -factor)
    elif isinstance(expression, ProductExpression) and isinstance(expression.args[0], int | float):
        yield from _summands(expression.args[1], factor * expression.args[0])
    else:
        yield factor * expression


def _columns(entries: list[Any], width: int) -> tuple[Array, ...]:
    *indices, coefficients = np.array(entries, float).reshape(-1, width).T
    return (*(index.astype(int) for index in indices), coefficients)

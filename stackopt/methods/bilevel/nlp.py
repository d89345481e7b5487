"""A Pyomo model as arrays, with exact sparse derivatives.

Pyomo's own bridge to cyipopt needs a compiled library that pip does not bring. Linear and quadratic
terms are extracted once and evaluated in NumPy; other terms are differentiated symbolically.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import NegationExpression, ProductExpression, SumExpression, identify_variables
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.repn import generate_standard_repn

from stackopt.errors import InputError, NotApplicableError
from stackopt.games.arrays import Array
from stackopt.methods.bilevel.model import assign


def the_objective(model: Any) -> Any:
    """The model's one active objective, as an expression to maximize."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"The model has {len(objectives)} active objectives. Keep one: set model.objective.expr.")
    return objectives[0].expr if objectives[0].sense == pyo.maximize else -objectives[0].expr


class Nlp:
    """Row 0 is the objective to minimize. The constraints follow, then the product of each complementary pair."""

    def __init__(self, model: Any) -> None:
        self.variables: list[Any] = list(model.component_data_objects(pyo.Var))
        self._column = {id(variable): index for index, variable in enumerate(self.variables)}
        self.constraints: list[Any] = list(model.component_data_objects(pyo.Constraint, active=True))
        sets = list(model.component_data_objects(pyo.SOSConstraint, active=True))
        if any(members.level != 1 or len(members.variables) != 2 for members in sets):
            raise NotApplicableError("Ipopt takes SOS constraints only as SOS1 pairs. Use the method global.")
        self.pairs = np.array([[self._column[id(v)] for v in members.variables] for members in sets], int).reshape(
            -1, 2
        )
        bodies = [-the_objective(model), *(constraint.body for constraint in self.constraints)]
        self.constant = np.zeros(len(bodies) + len(sets))
        linear: list[tuple[int, int, float]] = []
        quadratic = [(len(bodies) + index, i, j, 1.0) for index, (i, j) in enumerate(self.pairs)]
        self._terms: list[tuple[int, Any]] = []
        for row, body in enumerate(bodies):
            parts = generate_standard_repn(body, quadratic=True)
            self.constant[row] = parts.constant
            linear += [
                (row, self._column[id(v)], c) for v, c in zip(parts.linear_vars, parts.linear_coefs, strict=True)
            ]
            products = zip(parts.quadratic_vars, parts.quadratic_coefs, strict=True)
            quadratic += [(row, self._column[id(u)], self._column[id(v)], c) for (u, v), c in products]
            if parts.nonlinear_expr is not None:
                self._terms += [(row, term) for term in _summands(parts.nonlinear_expr)]
        self.linear, self.quadratic = _columns(linear, 3), _columns(quadratic, 4)
        self._differentiate()
        self.lower = np.array([-math.inf if c.lb is None else c.lb for c in self.constraints], float)
        self.upper = np.array([math.inf if c.ub is None else c.ub for c in self.constraints], float)

    def point(self) -> Array:
        return np.array([variable.value or 0.0 for variable in self.variables], float)

    def bounds(self) -> tuple[Array, Array]:
        """Variables that are fixed, whole or in no row keep their values."""
        held = np.array([v.fixed or not v.is_continuous() for v in self.variables])
        held |= np.bincount(self.first[1], minlength=held.size) == 0
        lower = np.array([-math.inf if v.lb is None else v.lb for v in self.variables], float)
        upper = np.array([math.inf if v.ub is None else v.ub for v in self.variables], float)
        point = np.clip(self.point(), lower, upper)
        return np.where(held, point, lower), np.where(held, point, upper)

    def values(self, z: Array) -> Array:
        (rows, i, c), (square_rows, j, k, d), count = self.linear, self.quadratic, self.constant.size
        total = self.constant + np.bincount(rows, c * z[i], count) + np.bincount(square_rows, d * z[j] * z[k], count)
        return total + np.bincount(self._term_rows, self._evaluate(self._terms, z), count)

    def first_derivatives(self, z: Array) -> Array:
        """One value for each (row, column) in `first`."""
        _, j, k, d = self.quadratic
        entries = np.concatenate([self.linear[2], d * z[k], d * z[j], self._evaluate(self._slopes, z)])
        return np.bincount(self._first_slot, entries, self.first[0].size)

    def second_derivatives(self, z: Array, weights: Array) -> Array:
        """The lower triangle of the Hessian of the rows' weighted sum, at the positions in `second`."""
        _, j, k, d = self.quadratic
        entries = np.concatenate([np.where(j == k, 2 * d, d), self._evaluate(self._curvatures, z)])
        return np.bincount(self._second_slot, entries * weights[self._second_rows], self.second[0].size)

    def _differentiate(self) -> None:
        self._slopes = [(row, j, slope) for row, term in self._terms for j, slope in self._gradient(term)]
        self._curvatures = [
            (row, j, k, curvature) for row, j, slope in self._slopes for k, curvature in self._gradient(slope) if k <= j
        ]
        self._term_rows = np.array([row for row, _ in self._terms], int)
        slope_rows, slope_columns = np.array([entry[:2] for entry in self._slopes], int).reshape(-1, 2).T
        bent_rows, bent_j, bent_k = np.array([entry[:3] for entry in self._curvatures], int).reshape(-1, 3).T
        (rows, i, _), (square_rows, j, k, _) = self.linear, self.quadratic
        self.first, self._first_slot = self._merged(
            [rows, square_rows, square_rows, slope_rows], [i, j, k, slope_columns]
        )
        self.second, self._second_slot = self._merged([np.maximum(j, k), bent_j], [np.minimum(j, k), bent_k])
        self._second_rows = np.concatenate([square_rows, bent_rows])

    def _merged(self, rows: list[Array], columns: list[Array]) -> tuple[tuple[Array, Array], Array]:
        width = len(self.variables)
        distinct, slot = np.unique(np.concatenate(rows) * width + np.concatenate(columns), return_inverse=True)
        return np.divmod(distinct, width), slot

    def _gradient(self, term: Any) -> list[tuple[int, Any]]:
        variables = list(identify_variables(term, include_fixed=False))
        try:
            slopes = differentiate(term, wrt_list=variables, mode=Modes.reverse_symbolic) if variables else []
        except DifferentiationException as error:
            raise NotApplicableError(
                f"Ipopt needs smooth terms, and Pyomo cannot differentiate {term}: {error}"
            ) from None
        return [(self._column[id(variable)], slope) for variable, slope in zip(variables, slopes, strict=True)]

    def _evaluate(self, entries: list[Any], z: Array) -> Array:
        if entries:
            assign(self.variables, z)
        return np.array([evaluate(entry[-1]) for entry in entries], float)


def evaluate(expression: Any) -> float:
    """The value, or NaN outside the domain, where Ipopt then shortens its step."""
    try:
        return float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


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

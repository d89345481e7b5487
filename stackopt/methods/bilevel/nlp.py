"""A program with exact sparse derivatives, for Ipopt.

Pyomo's own bridge to cyipopt needs a compiled library that pip does not bring. Linear and quadratic
terms are differentiated in NumPy, and other terms symbolically.
"""

from typing import Any

import numpy as np
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException

from stackopt.errors import NotApplicableError
from stackopt.methods.bilevel.program import Program, evaluate, variables_in
from stackopt.numerics.arrays import Array


class Nlp:
    """The program's rows, followed by the product of each complementary pair."""

    def __init__(self, program: Program) -> None:
        self.program = program
        if any(level != 1 or len(columns) != 2 for level, columns in program.sets):
            raise NotApplicableError("Ipopt takes SOS constraints only as SOS1 pairs. Use the method global.")
        self.pairs = np.array([columns for _, columns in program.sets], int).reshape(-1, 2)
        products = (program.row_units.size + np.arange(len(self.pairs)), *self.pairs.T, np.ones(len(self.pairs)))
        self._quadratic: tuple[Array, ...] = tuple(map(np.concatenate, zip(program.quadratic, products, strict=True)))
        self._differentiate()

    def bounds(self) -> tuple[Array, Array]:
        """Variables that are whole or in no row keep their values."""
        lower, upper = self.program.bounds()
        held = self.program.whole | (np.bincount(self.first[1], minlength=lower.size) == 0)
        point = np.clip(self.program.point(), lower, upper)
        return np.where(held, point, lower), np.where(held, point, upper)

    def values(self, z: Array) -> Array:
        return np.concatenate([self.program.values(z), z[self.pairs].prod(axis=1)])

    def first_derivatives(self, z: Array) -> Array:
        """One value for each (row, column) in `first`."""
        _, j, k, d = self._quadratic
        entries = np.concatenate([self.program.linear[2], d * z[k], d * z[j], self._evaluate(self._slopes, z)])
        return np.bincount(self._first_slot, entries, self.first[0].size)

    def second_derivatives(self, z: Array, weights: Array) -> Array:
        """The lower triangle of the Hessian of the rows' weighted sum, at the positions in `second`."""
        _, j, k, d = self._quadratic
        entries = np.concatenate([np.where(j == k, 2 * d, d), self._evaluate(self._curvatures, z)])
        return np.bincount(self._second_slot, entries * weights[self._second_rows], self.second[0].size)

    def _differentiate(self) -> None:
        self._slopes = [(row, j, slope) for row, term in self.program.terms for j, slope in self._gradient(term)]
        self._curvatures = [
            (row, j, k, curvature) for row, j, slope in self._slopes for k, curvature in self._gradient(slope) if k <= j
        ]
        slope_rows, slope_columns = np.array([entry[:2] for entry in self._slopes], int).reshape(-1, 2).T
        bent_rows, bent_j, bent_k = np.array([entry[:3] for entry in self._curvatures], int).reshape(-1, 3).T
        (rows, i, _), (square_rows, j, k, _) = self.program.linear, self._quadratic
        self.first, self._first_slot = self._merged(
            [rows, square_rows, square_rows, slope_rows], [i, j, k, slope_columns]
        )
        self.second, self._second_slot = self._merged([np.maximum(j, k), bent_j], [np.minimum(j, k), bent_k])
        self._second_rows = np.concatenate([square_rows, bent_rows])

    def _merged(self, rows: list[Array], columns: list[Array]) -> tuple[tuple[Array, Array], Array]:
        width = len(self.program.variables)
        distinct, slot = np.unique(np.concatenate(rows) * width + np.concatenate(columns), return_inverse=True)
        return np.divmod(distinct, width), slot

    def _gradient(self, term: Any) -> list[tuple[int, Any]]:
        """The derivative in each scaled variable."""
        variables = variables_in(term)
        try:
            slopes = differentiate(term, wrt_list=variables, mode=Modes.reverse_symbolic) if variables else []
        except DifferentiationException as error:
            raise NotApplicableError(
                f"Ipopt needs smooth terms, and Pyomo cannot differentiate {term}: {error}. Use the method global."
            ) from None
        columns = [self.program.column[id(variable)] for variable in variables]
        return [(j, float(self.program.units[j]) * slope) for j, slope in zip(columns, slopes, strict=True)]

    def _evaluate(self, entries: list[Any], z: Array) -> Array:
        if entries:
            self.program.load(z)
        return np.array([evaluate(entry[-1]) for entry in entries], float)

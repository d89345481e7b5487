"""A benefit as the methods see it: weight f(y), where y comes from the levels of some rows in x.

f is concave, so it lies under each of its tangents. A tangent only adds to each user's `value`, and so a benefit
is priced just as a limit is, with its slope as the price.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stackopt.core.limit import Limit
from stackopt.core.shapes import SHAPES, Shape
from stackopt.core.terms import Coefficient
from stackopt.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Valuation:
    """`rows` has no ends. y is the level of each of its rows, or else the least of those levels."""

    rows: Limit
    shape_name: str
    weight: float
    is_least: bool = False
    at_zero: Array | None = None  # the users who have no row, since their y can only be 0

    @property
    def name(self) -> str:
        return self.rows.name

    @property
    def shape(self) -> Shape:
        return SHAPES[self.shape_name]

    @cached_property
    def weights(self) -> Coefficient:
        """The factor on each f(y). A benefit of each user counts by mass."""
        return self.weight if self.rows.is_sum or self.is_least else self.weight * self.rows.mass

    def levels(self, x: Array) -> Array:
        return self.rows.levels(x, x)

    def arguments(self, levels: Array) -> Array:
        """y. A solver's x may lie under 0 by its rounding, where a root is not defined."""
        return np.maximum(levels.min(keepdims=True) if self.is_least else levels, self.shape.lowest)

    def worth(self, levels: Array) -> float:
        return float((self.weights * self.shape.value(self.arguments(levels))).sum())

    def slopes(self, levels: Array) -> Array:
        """Those of a tangent at these levels, one for each row. Rows that tie for the least share its slope."""
        slopes = self.weights * self.shape.slope(self.arguments(levels))
        if not self.is_least:
            return slopes
        is_lowest = levels == levels.min()
        return np.where(is_lowest, slopes / np.count_nonzero(is_lowest), 0.0)

"""The least value of a multiplier, among all that meet the conditions.

The answer is only nearly optimal, so the equations are met by least squares, and the signs to within an accuracy. The
equations usually leave no freedom. One free direction is an interval, and more are a linear program.
"""

import math
from collections.abc import Sequence

import numpy as np

from stackopt.core.prices.conditions import Signs
from stackopt.numerics.arrays import Array, largest

# Gradients this near to being dependent, as a share of their terms, are so but for the answer's own error.
_DEPENDENT = 1e-4
# A row that moves by this share of its terms, along a free direction, does not move.
_STILL = 1e-6
# Signs that leave one point may leave none after rounding. They then give way by the least of these that will do.
_MARGINS = (0.0, 1e-7, 1e-5)
# Beyond this a linear program takes longer than the solve did.
_MOST_PROGRAM_ROWS = 20_000
# Well under the first margin.
_PROGRAM_ACCURACY = 1e-9


class Polyhedron:
    """The unknowns u = centre + free @ t that meet the equations. Points begin with a 1, and directions with 0."""

    def __init__(self, conditions: Sequence[Signs], accuracy: float) -> None:
        self._accuracy = accuracy
        values, sizes, weights, sides = _stacked(conditions)
        is_equation = sides == 0
        self.equations = int(np.count_nonzero(is_equation))
        matrix, magnitudes = (weights[is_equation, None] * part[is_equation] for part in (values, sizes))
        scales = np.linalg.norm(magnitudes[:, 1:], axis=0)
        elsewhere = sizes[:, 1:].max(axis=0, initial=0.0)
        scales = np.where(scales > 0, scales, np.where(elsewhere > 0, elsewhere, 1.0))
        scaled = matrix[:, 1:] / scales
        squares, axes = np.linalg.eigh(scaled.T @ scaled)
        pinned = squares > _DEPENDENT**2
        centre = -axes[:, pinned] @ (matrix[:, 0] @ scaled @ axes[:, pinned] / squares[pinned])
        self._centre, self._units = np.append(1.0, centre / scales), np.append(1.0, 1 / scales)
        self._free = np.vstack([np.zeros(np.count_nonzero(~pinned)), axes[:, ~pinned] / scales[:, None]])
        self.pinned = int(np.count_nonzero(pinned))
        misses = matrix @ self._centre / (sizes[is_equation] @ abs(self._centre))
        self.is_solvable = bool(np.linalg.norm(misses) <= accuracy * np.linalg.norm(weights[is_equation]))
        self._slacks, self._rates = self._inequalities(conditions)

    @property
    def has_idle_rows(self) -> bool:
        """Whether some sign holds with nothing to spare, whatever the multipliers are."""
        return bool(((abs(self._slacks) <= _STILL) & ~self._rates.any(axis=1)).any())

    def centre(self, values: Array) -> Array:
        return values @ self._centre

    def is_unique(self, values: Array, sizes: Array) -> Array:
        """For each of these affine functions, whether the equations alone decide it."""
        return np.count_nonzero(self._moves(values, sizes), axis=1) == 0

    def least(self, values: Array, sizes: Array, more: Sequence[Signs] = ()) -> tuple[float, Array | None]:
        """The least of one affine function, and the unknowns there. It is +inf if no multipliers meet the signs."""
        slacks, rates = self._inequalities(more)
        slacks, rates = np.append(self._slacks, slacks), np.vstack([self._rates, rates])
        moving, cost = rates.any(axis=1), self._moves(values[None], sizes[None])[0]
        if (slacks[~moving] < -self._accuracy).any():
            return math.inf, None
        for margin in (*_MARGINS, self._accuracy):
            if (step := _minimize(cost, slacks[moving] + margin, rates[moving])) is not None:
                if not np.isfinite(step).all():
                    return math.nan if np.isnan(step).any() else -math.inf, None
                point = self._centre + self._free @ step
                return float(values @ point), point[1:]
        return math.inf, None

    def _moves(self, values: Array, sizes: Array) -> Array:
        """How each row moves along each free direction. The directions are only as exact as the answer."""
        rates = values @ self._free
        rates[abs(rates) <= _STILL * (sizes[:, 1:] @ self._units[1:])[:, None] * (self.pinned > 0)] = 0
        rates[abs(rates) <= _STILL * (sizes @ abs(self._free))] = 0
        return rates

    def _inequalities(self, conditions: Sequence[Signs]) -> tuple[Array, Array]:
        """slacks + rates @ t >= 0, with each row relative to its terms."""
        if not conditions:
            return np.zeros(0), np.zeros((0, self._free.shape[1]))
        values, sizes, weights, sides = _stacked(conditions)
        values, sizes, factors = values[sides != 0], sizes[sides != 0], (weights * sides)[sides != 0]
        factors = factors / (sizes @ abs(self._centre))
        return factors * (values @ self._centre), factors[:, None] * self._moves(values, sizes)


def _stacked(conditions: Sequence[Signs]) -> tuple[Array, Array, Array, Array]:
    """The rows that restrict anything, each over the size of the objective's terms in it, with its weight and sign."""
    kept = [~(signs.may_fall & signs.may_rise) & (signs.weights > 0) for signs in conditions]
    parts = [
        (signs.rows.values[k], signs.rows.sizes[k], signs.weights[k], 1.0 * signs.may_rise[k] - signs.may_fall[k])
        for signs, k in zip(conditions, kept, strict=True)
    ]
    values, sizes, weights, sides = map(np.concatenate, zip(*parts, strict=True))
    return values / sizes[:, :1], sizes / sizes[:, :1], weights, sides


def _minimize(cost: Array, slacks: Array, rates: Array) -> Array | None:
    """The t with slacks + rates @ t >= 0 that costs least: None if there is none, infinite or NaN if none is least."""
    if cost.size == 0:
        return cost
    if cost.size == 1:
        ends = -slacks / rates[:, 0]
        low, high = ends[rates[:, 0] > 0].max(initial=-math.inf), ends[rates[:, 0] < 0].min(initial=math.inf)
        return (
            None if low > high else np.array([low if cost[0] > 0 else high if cost[0] < 0 else np.clip(0, low, high)])
        )
    if slacks.size > _MOST_PROGRAM_ROWS:
        return np.full(cost.size, np.nan)
    from scipy.optimize import linprog

    lengths, options = abs(rates).max(axis=1), {"presolve": False, "primal_feasibility_tolerance": _PROGRAM_ACCURACY}
    rows, limits = -rates / lengths[:, None], slacks / lengths
    found = linprog(cost / (largest(cost) or 1.0), rows, limits, bounds=(None, None), options=options)
    return {0: found.x, 2: None, 3: np.full(cost.size, np.inf)}.get(found.status, np.full(cost.size, np.nan))

"""The linear limits that the native solver prices: bounds on threshold, and rows in x and threshold."""

from dataclasses import dataclass

import numpy as np

from stackopt.core.constraints import Rows
from stackopt.errors import InfeasibleError
from stackopt.methods.shared.relaxation import Relaxation
from stackopt.numerics.arrays import Array, clip, dot, largest

_LARGEST = 1e300


@dataclass(frozen=True)
class Block:
    """lower <= levels <= upper. The levels are those of the rows with r = threshold, or else the thresholds."""

    rows: Rows | None
    lower: Array | float
    upper: Array | float
    size: Array
    mass: Array | None = None

    def inner(self, left: Array, right: Array) -> float:
        return dot(left if self.mass is None else left * self.mass, right)

    def excess(self, levels: Array, prices: Array) -> Array:
        """How far each level is above the bound that its price holds it to, or 0 if it has no price."""
        # Each price picks one end of the range. This is several times faster than np.where.
        reach = np.sign(prices)
        reach *= _LARGEST
        reach += levels
        return (levels - clip(reach, self.lower, self.upper)) * (prices != 0)


class Limits:
    """Limits that are not convex in x are left out. The bound stays valid, and the verifier has the last word."""

    def __init__(self, relaxation: Relaxation) -> None:
        form, users = relaxation.form, relaxation.users
        self._form = form
        self.blocks: list[Block] = []
        self.bounds_threshold = bool(relaxation.floor.any() or relaxation.ceiling.any())
        if self.bounds_threshold:
            lower = np.where(relaxation.floor, form.r_min, -np.inf) if relaxation.floor.any() else -np.inf
            upper = np.where(relaxation.ceiling, form.r_max, np.inf) if relaxation.ceiling.any() else np.inf
            self.blocks.append(
                Block(None, lower, upper, form.units.reward, users.mass if users.ties.weighted else None)
            )
        apart = relaxation.needs_lam | relaxation.needs_nu
        self.rows = kept = [rows for rows in form.rows if not (rows.floating or apart[rows.on_r.indices].any())]
        self.blocks += [Block(rows, rows.lower, rows.upper, 0.1 * form.units.of_rows(rows)) for rows in kept]
        self.ignored = ""
        if relaxation.disjunction or len(kept) < len(form.rows):
            cause = relaxation.disjunction or "it takes no spread, and no constraint on the rewards of users held at 0"
            self.ignored = f"every limit ({cause})"

    def __bool__(self) -> bool:
        return bool(self.blocks)

    def require_reachable(self) -> None:
        """Raise if the caps alone put a row out of reach, which the prices would chase for ever."""
        users = self._form.users
        for rows in (rows for rows in self.rows if not rows.on_r.nnz):
            rising, falling, lower = rows.on_x.maximum(0), rows.on_x.minimum(0), np.full(users.size, users.lower)
            least, most = rising @ lower + falling @ users.cap, rising @ users.cap + falling @ lower
            slack = 1e-7 * self._form.units.of_rows(rows)
            if (most < rows.lower - slack).any() or (least > rows.upper + slack).any():
                raise InfeasibleError(f"No participation meets {rows.name}.")

    def no_prices(self) -> tuple[Array, ...]:
        size = self._form.users.size
        return tuple(np.zeros(size if block.rows is None else block.rows.count) for block in self.blocks)

    def levels(self, x: Array, threshold: Array) -> tuple[Array, ...]:
        return tuple(threshold if block.rows is None else block.rows.levels(x, threshold) for block in self.blocks)

    def slackness(self, levels: tuple[Array, ...], prices: tuple[Array, ...]) -> float:
        """What the prices add to the Lagrangian."""
        parts = zip(self.blocks, levels, prices, strict=True)
        return -sum(block.inner(price, block.excess(level, price)) for block, level, price in parts)

    def violation(self, levels: tuple[Array, ...], prices: tuple[Array, ...]) -> float:
        """The largest relative distance from a bound that is broken or has a price."""
        worst = 0.0
        for block, level, price in zip(self.blocks, levels, prices, strict=True):
            broken = level - clip(level, block.lower, block.upper)
            worst = max(worst, largest(broken / block.size), largest(block.excess(level, price) / block.size))
        return worst

    def onto_bounds(self, rewards: Array, prices: tuple[Array, ...]) -> Array:
        """Put each reward whose bound has a price exactly on that bound."""
        if not self.bounds_threshold:
            return rewards
        return clip(rewards + np.sign(prices[0]) * _LARGEST, self._form.r_min, self._form.r_max)

    def row_prices(self, prices: tuple[Array, ...]) -> tuple[Array, ...]:
        """A row that was left out and holds anyway costs nothing."""
        known = dict(zip(self.rows, prices[self.bounds_threshold :], strict=True))
        return tuple(known.get(rows, np.zeros(rows.count)) for rows in self._form.rows)

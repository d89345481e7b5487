"""What the levels of a block may be, and what they are worth: a concave function, which is -inf outside a convex set.

With a penalty c for each row, `nearest(s)` is the z that maximizes worth(z) - sum of c (z - s)^2 / 2. The prices
p = c (s - z) then make z the best of all levels: worth(z') + p'z' <= worth(z) + p'z for every z'. Bounds rest on that.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from stackopt.core.limit import Limit
from stackopt.core.reward_map import RewardMap
from stackopt.core.terms import Coefficient
from stackopt.core.valuation import Valuation
from stackopt.numerics.arrays import Array, clip

_LARGEST = 1e300


@dataclass(frozen=True)
class Stiffness:
    """The derivative of the prices in the levels: diag(own), less where the rows of a pool share a level that gives."""

    own: Array
    pools: Array | None = None  # the pool of each row
    give: Array | None = None  # how far each pool's level moves for a unit of force

    def __matmul__(self, change: Array) -> Array:
        forces = self.own * change
        if self.pools is not None and self.give is not None:
            forces -= self.own * (self.give * np.bincount(self.pools, forces))[self.pools]
        return forces

    def between(self, rows: Array) -> Array:
        """rows' @ stiffness @ rows, for a dense matrix."""
        product = (rows.T * self.own) @ rows
        if self.pools is None or self.give is None:
            return product
        pooled = ((self.pools == np.arange(self.give.size)[:, None]) * self.own) @ rows
        return product - (pooled.T * self.give) @ pooled


def _one_pool(own: Array, bend: float) -> Stiffness:
    return Stiffness(own, np.zeros(own.size, np.intp), np.array([1 / (own.sum() + bend or np.inf)]))


class Region(ABC):
    is_a_limit = True  # and not a benefit

    @abstractmethod
    def nearest(self, shifted: Array, penalty: Array) -> Array: ...

    @abstractmethod
    def stiffness(self, nearest: Array, prices: Array, penalty: Array) -> Stiffness: ...

    def worth(self, levels: Array) -> float:
        return 0.0

    def bend(self, nearest: Array) -> Coefficient:
        """The curvature of the worth, where it is smooth."""
        return 0.0


@dataclass(frozen=True)
class Range(Region):
    lower: Coefficient
    upper: Coefficient

    def nearest(self, shifted: Array, penalty: Array) -> Array:
        return clip(shifted, self.lower, self.upper)

    def stiffness(self, nearest: Array, prices: Array, penalty: Array) -> Stiffness:
        return Stiffness(penalty * (prices != 0))

    def held(self, levels: Array, prices: Array) -> Array:
        """The end to which each price holds its level, or without a price, the nearest level within the range."""
        # This is several times faster than np.where.
        pushed = np.sign(prices)
        pushed *= _LARGEST
        pushed += levels
        return clip(pushed, self.lower, self.upper)


@dataclass(frozen=True)
class Spread(Region):
    width: float

    def nearest(self, shifted: Array, penalty: Array) -> Array:
        """The rows are clipped to [low, low + width], at the low at which those raised and those lowered balance."""
        if np.ptp(shifted) <= self.width:
            return shifted
        # The balance is piecewise linear in low: each row pulls up to its first kink, and pushes from its second.
        kinks = np.concatenate([shifted - self.width, shifted])
        order = np.argsort(kinks, kind="stable")
        slopes = penalty.sum() + np.cumsum(np.concatenate([-penalty, penalty])[order])
        kinks = kinks[order]
        balances = penalty @ (shifted.min() - shifted) + np.append(0.0, np.cumsum(slopes[:-1] * np.diff(kinks)))
        low = float(np.interp(0.0, balances, kinks))
        # One exact step on that piece, since the sums above lose digits.
        clipped = clip(shifted, low, low + self.width)
        low += penalty @ (shifted - clipped) / (penalty @ (shifted != clipped) or np.inf)
        return clip(shifted, low, low + self.width)

    def stiffness(self, nearest: Array, prices: Array, penalty: Array) -> Stiffness:
        return _one_pool(penalty * (prices != 0), 0.0)


@dataclass(frozen=True)
class SharedRewards(Region):
    scheme: RewardMap

    def nearest(self, shifted: Array, penalty: Array) -> Array:
        groups = self.scheme.entries
        return clip((np.bincount(groups, penalty * shifted) / np.bincount(groups, penalty))[groups], *self.scheme.range)

    def stiffness(self, nearest: Array, prices: Array, penalty: Array) -> Stiffness:
        scheme, (low, high) = self.scheme, self.scheme.range
        is_free = ((low < nearest) & (nearest < high))[scheme.first_members]
        return Stiffness(penalty, scheme.entries, is_free / np.bincount(scheme.entries, penalty))


@dataclass(frozen=True)
class _OfBenefit(Region):
    benefit: Valuation
    is_a_limit = False

    def worth(self, levels: Array) -> float:
        return self.benefit.worth(levels)


class Valued(_OfBenefit):
    """A benefit of each level."""

    def nearest(self, shifted: Array, penalty: Array) -> Array:
        return self.benefit.shape.nearest(shifted, self.benefit.weights / penalty)

    def bend(self, nearest: Array) -> Array:
        return np.nan_to_num(self.benefit.weights * self.benefit.shape.bend(nearest), posinf=0.0)

    def stiffness(self, nearest: Array, prices: Array, penalty: Array) -> Stiffness:
        with np.errstate(divide="ignore", over="ignore"):
            return Stiffness(1 / (1 / penalty + 1 / (self.benefit.weights * self.benefit.shape.bend(nearest))))


class Least(_OfBenefit):
    """A benefit of the least level, which acts as a floor under all of them whose height is chosen too."""

    def nearest(self, shifted: Array, penalty: Array) -> Array:
        """The floor is the lowest of those at which the k lowest rows would rest if they moved as one."""
        order = np.argsort(shifted)
        totals = np.cumsum(penalty[order])
        means = np.cumsum((penalty * shifted)[order]) / totals
        return np.maximum(shifted, self.benefit.shape.nearest(means, self.benefit.weight / totals).min())

    def stiffness(self, nearest: Array, prices: Array, penalty: Array) -> Stiffness:
        bend = self.benefit.weight * float(self.benefit.shape.bend(nearest.min(keepdims=True))[0])
        return _one_pool(penalty * (prices != 0), bend)


def of_limit(limit: Limit) -> Region:
    return Spread(limit.most) if limit.is_spread else Range(limit.lower, limit.upper)


def of_benefit(benefit: Valuation) -> Region:
    return Least(benefit) if benefit.is_least else Valued(benefit)

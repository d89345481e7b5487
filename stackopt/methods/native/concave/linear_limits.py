"""The linear limits that the concave solver imposes: bounds on threshold, and rows in x and threshold."""

from dataclasses import dataclass

import numpy as np

from stackopt.core import verify
from stackopt.core.limit import Limit
from stackopt.core.relaxation import Relaxation
from stackopt.core.terms import Terms
from stackopt.methods.interface import Conflict
from stackopt.numerics.arrays import Array, clip, dot, largest, times

# Limits are met to this share of their size, which leaves the verifier a wide margin. Ten times as much still passes.
FEASIBILITY, _STILL_MET = 1e-9, 1e-8
# A limit's size is this share of its unit, so that the verifier's share of it is met too.
_SIZE_SHARE = 0.1
_LARGEST = 1e300


@dataclass(frozen=True)
class Block:
    """lower <= levels <= upper. The levels are those of the limit with r = threshold, or else the thresholds."""

    limit: Limit | None
    lower: Array | float
    upper: Array | float
    size: Array
    mass: Array | None = None

    def inner(self, left: Array, right: Array) -> float:
        return dot(left if self.mass is None else left * self.mass, right)

    def excess(self, levels: Array, prices: Array) -> Array:
        """How far each level is above the bound that its price holds it to, or 0 if it has no price."""
        # Each price picks one end of the range. This is several times faster than np.where.
        pushed = np.sign(prices)
        pushed *= _LARGEST
        pushed += levels
        return (levels - clip(pushed, self.lower, self.upper)) * (prices != 0)

    def names(self, prices: Array) -> list[str]:
        """The limits that a proof with these prices uses. One on rewards may be convex only thanks to their bounds."""
        if self.limit is None:
            return ["r_min"] * bool(prices.min() < 0) + ["r_max"] * bool(prices.max() > 0)
        return [self.limit.name] + ["r_min", "r_max"] * self.limit.is_on_offers


class LinearLimits:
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
        off_threshold = relaxation.needs_lam | relaxation.needs_nu
        self.kept = [
            limit
            for limit in form.linear
            if not (limit.is_spread or (limit.is_on_offers and off_threshold[limit.on_r.indices].any()))
        ]
        self.blocks += [
            Block(limit, limit.lower, limit.upper, _SIZE_SHARE * form.units.of(limit)) for limit in self.kept
        ]
        self.ignored = ""
        if relaxation.disjunction or len(self.kept) < len(form.linear):
            cause = relaxation.disjunction or "it takes no spread, and no constraint on the rewards of users held at 0"
            self.ignored = f"every limit ({cause})"

    def __bool__(self) -> bool:
        return bool(self.blocks)

    def require_reachable(self) -> None:
        """Raise if the caps alone put a row out of reach, which the prices would chase for ever."""
        users = self._form.users
        for limit in (limit for limit in self.kept if not limit.is_on_offers):
            lower, cap = np.full(limit.users.size, users.lower), limit.own(users.cap)
            ends = times(np.ones(lower.size) * limit.terms.x, np.array([lower, cap]))
            slack = verify.FEASIBILITY * self._form.units.of(limit)
            least, most = limit.rows_of(ends.min(axis=0)), limit.rows_of(ends.max(axis=0))
            if (most < limit.lower - slack).any() or (least > limit.upper + slack).any():
                raise Conflict([limit.name]).error()

    def no_prices(self) -> tuple[Array, ...]:
        size = self._form.users.size
        return tuple(np.zeros(size if block.limit is None else block.limit.count) for block in self.blocks)

    def levels(self, x: Array, threshold: Array) -> tuple[Array, ...]:
        return tuple(threshold if block.limit is None else block.limit.levels(x, threshold) for block in self.blocks)

    def gradient(self, block: Block, prices: Array) -> Array:
        """That of the block's levels times their prices, in x."""
        users = self._form.users
        terms = Terms(r=prices) if block.limit is None else block.limit.priced(prices)
        costs = terms.r + np.zeros(users.size)
        return terms.x + (users.diagonal * costs - users.ties.adjoint @ costs if costs.any() else costs)

    def adjoint(self, paid: Array, prices: tuple[Array, ...]) -> Array:
        """What a unit of each threshold costs: `paid` in the payment, and the rest in the limits."""
        for block, price in zip(self.blocks, prices, strict=True):
            if block.limit is None or block.limit.is_on_offers:
                paid = paid + (price if block.limit is None else block.limit.priced(price).r)
        return paid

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

    def are_met(self, violation: float) -> bool:
        return violation <= _STILL_MET

    def onto_bounds(self, rewards: Array, prices: tuple[Array, ...]) -> Array:
        """Put each reward whose bound has a price exactly on that bound."""
        if not self.bounds_threshold:
            return rewards
        return clip(rewards + np.sign(prices[0]) * _LARGEST, self._form.r_min, self._form.r_max)

    def named(self, prices: tuple[Array, ...]) -> dict[str, Array]:
        return {limit.name: own for limit, own in zip(self.kept, prices[self.bounds_threshold :], strict=True)}

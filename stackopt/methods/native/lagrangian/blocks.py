"""What the method of multipliers imposes. A block is the rows of a limit or a benefit, and their region."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stackopt.core import verify
from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.core.relaxation import Relaxation
from stackopt.core.terms import Coefficient, Terms
from stackopt.methods.interface import Conflict
from stackopt.methods.native.lagrangian import regions
from stackopt.methods.native.lagrangian.regions import Range, Region, SharedRewards
from stackopt.numerics.arrays import Array, clip, largest, times

# Limits are met to this share of their size, which leaves the verifier a wide margin. Ten times as much still passes.
FEASIBILITY, STILL_MET = 1e-9, 1e-8
# A limit's size is this share of its unit, so that the verifier's share of it is met too.
_SIZE_SHARE = 0.1
# A benefit's level needs no more than its price does, so its size is this many units.
_BENEFIT_SIZE = 100.0
# In sizing a penalty, a user counts with at least this share of a unit, so that one who is about to wake is seen.
_LEAST_SIZE = 0.1
# Where the objective may be flat, steps are scaled as if it had this share of a usual curvature.
_LEAST_CURVATURE = 1e-3
_BOUNDS = "the bounds on rewards"


@dataclass(frozen=True)
class Block:
    limit: Limit
    region: Region
    size: Array

    @property
    def is_bounds(self) -> bool:
        return self.limit.name is _BOUNDS

    def softness(self, form: Form, x: Array, rewards: Array, curvature: Array) -> Array:
        """How far each row's level would move for a unit of its price, if there were no ties."""
        limit, diagonal = self.limit, self.limit.own(form.users.diagonal)
        slope: Coefficient = limit.terms.x + diagonal * limit.terms.r
        if not limit.is_linear:
            size, offer = limit.own(abs(x) + _LEAST_SIZE * form.units.x), limit.own(abs(rewards))
            in_x, in_r = abs(limit.terms).partials(size, offer + _LEAST_SIZE * diagonal * size)
            slope = in_x + diagonal * in_r
        softness = limit.rows_of(slope**2 / limit.own(curvature)) / (1.0 if limit.is_sum else limit.mass)
        return np.where(softness > 0, softness, softness.max() or 1.0)

    def names(self, prices: Array) -> list[str]:
        """The limits that a proof with these prices uses. One on rewards may be convex only thanks to their bounds."""
        if self.is_bounds:
            return ["r_min"] * bool(prices.min() < 0) + ["r_max"] * bool(prices.max() > 0)
        return [self.limit.name] + ["r_min", "r_max"] * self.limit.is_on_offers


class Blocks:
    """The block of the rewards' own bounds comes first, if there is one."""

    def __init__(
        self, form: Form, bounds: Range | SharedRewards | None, limits: list[Limit], ignored: str = ""
    ) -> None:
        self.form, self.has_bounds, self.kept, self.ignored = form, bounds is not None, limits, ignored
        users, self.blocks = form.users, list[Block]()
        if bounds is not None:
            ends = (bounds.lower, bounds.upper) if isinstance(bounds, Range) else form.scheme.range
            rows = Limit(
                _BOUNDS, Terms(r=1.0), *ends, users.size, users.mass if users.ties.weighted else 1.0, over="each"
            )
            self.blocks.append(
                Block(rows, bounds, form.units.reward if form.groups is None else form.units.shared_reward)
            )
        for one in form.benefits:
            self.blocks.append(Block(one.rows, regions.of_benefit(one), _BENEFIT_SIZE * form.units.of(one.rows)))
        for limit in limits:
            self.blocks.append(Block(limit, regions.of_limit(limit), _SIZE_SHARE * form.units.of(limit)))

    @staticmethod
    def convex(relaxation: Relaxation) -> "Blocks":
        """The linear limits that hold for x and its threshold. Leaving the others out keeps a bound valid."""
        form = relaxation.form
        off_threshold = relaxation.needs_lam | relaxation.needs_nu
        kept = [
            limit
            for limit in form.linear
            if not (limit.is_spread or (limit.is_on_offers and off_threshold[limit.on_r.indices].any()))
        ]
        is_whole = not relaxation.disjunction and len(kept) == len(form.linear)
        ignored = "" if is_whole else f"every limit ({relaxation.disjunction or 'a spread is left out'})"
        return Blocks(form, reward_range(form, relaxation.floor, relaxation.ceiling), kept, ignored)

    def __bool__(self) -> bool:
        return bool(self.blocks)

    def __iter__(self) -> Iterator[Block]:
        return iter(self.blocks)

    def require_reachable(self) -> None:
        """Raise if the caps alone put a row out of reach, which the prices would chase for ever."""
        users = self.form.users
        for limit in (limit for limit in self.kept if limit.kinds == {"x"} and not limit.is_spread):
            lower, cap = np.full(limit.users.size, users.lower), limit.own(users.cap)
            ends = times(np.ones(lower.size) * limit.terms.x, np.array([lower, cap]))
            slack = verify.FEASIBILITY * self.form.units.of(limit)
            least, most = limit.rows_of(ends.min(axis=0)), limit.rows_of(ends.max(axis=0))
            if (most < limit.lower - slack).any() or (least > limit.upper + slack).any():
                raise Conflict([limit.name]).error()

    def no_prices(self) -> tuple[Array, ...]:
        return tuple(np.zeros(block.limit.count) for block in self.blocks)

    def are_met(self, x: Array, rewards: Array) -> bool:
        """Only for blocks that are ranges."""
        for block in self.blocks:
            levels = block.limit.levels(x, rewards)
            if largest((levels - clip(levels, block.limit.lower, block.limit.upper)) / block.size) > STILL_MET:
                return False
        return True

    def onto_bounds(self, rewards: Array, prices: tuple[Array, ...]) -> Array:
        """Put each reward whose bound has a price exactly on that bound."""
        return Range(self.form.r_min, self.form.r_max).held(rewards, prices[0]) if self.has_bounds else rewards

    def named(self, prices: tuple[Array, ...]) -> dict[str, Array]:
        pairs = zip(self.blocks, prices, strict=True)
        return {block.limit.name: own for block, own in pairs if not block.is_bounds}


def usable_curvature(form: Form, magnitudes: Terms) -> Array:
    """The size of the curvature along each user's x, from the absolute values of the terms. It is never 0."""
    diagonal, units = form.users.diagonal, form.units
    size = magnitudes.x_squared + diagonal * (magnitudes.payment + diagonal * magnitudes.r_squared)
    return 2 * np.maximum(size, _LEAST_CURVATURE * diagonal * units.revenue / units.payment)


def reward_range(form: Form, floored: Array, limited: Array) -> Range | None:
    """r_min and r_max, for these users."""
    lower: Coefficient = np.where(floored, form.r_min, -np.inf) if floored.any() else -np.inf
    upper: Coefficient = np.where(limited, form.r_max, np.inf) if limited.any() else np.inf
    return Range(lower, upper) if floored.any() or limited.any() else None

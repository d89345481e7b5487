"""One block's rows at one point: their levels, the prices that those imply, and their derivatives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stackopt.core.terms import Coefficient
from stackopt.methods.native.lagrangian.blocks import Block
from stackopt.methods.native.lagrangian.regions import Stiffness
from stackopt.numerics.arrays import Array, dot, largest


@dataclass(frozen=True)
class Rows:
    block: Block
    x: Array
    rewards: Array
    penalty: Array
    levels: Array
    nearest: Array  # z
    prices: Array

    @staticmethod
    def at(
        block: Block, x: Array, rewards: Array, prices: Array, penalty: Array, levels: Array | None = None
    ) -> "Rows":
        levels = block.limit.levels(x, rewards) if levels is None else levels
        shifted = levels + prices / penalty
        nearest = block.region.nearest(shifted, penalty)
        return Rows(block, x, rewards, penalty, levels, nearest, (shifted - nearest) * penalty)

    @property
    def violation(self) -> float:
        """How far the levels are from where the prices would have them, relative to their sizes."""
        return largest((self.levels - self.nearest) / self.block.size)

    @property
    def allowance(self) -> float:
        """The most of worth(z) + prices'z over the region, which a bound adds to the priced problem."""
        return self.block.region.worth(self.nearest) + dot(self.prices, self.nearest)

    @property
    def slackness(self) -> float:
        """What the prices add to the Lagrangian here, beyond the worth of the levels."""
        region = self.block.region
        return region.worth(self.nearest) - region.worth(self.levels) + dot(self.prices, self.nearest - self.levels)

    @cached_property
    def stiffness(self) -> Stiffness:
        return self.block.region.stiffness(self.nearest, self.prices, self.penalty)

    @cached_property
    def slopes(self) -> tuple[Coefficient, Coefficient]:
        """Those of each member's terms in x and in r."""
        limit = self.block.limit
        if limit.is_linear:
            return limit.terms.x, limit.terms.r
        return limit.terms.partials(limit.own(self.x), limit.own(self.rewards))

    def loss(self, new: "Rows") -> float:
        """What the penalty costs on the way to the new levels, beyond what these prices charge for them."""
        region, change, shift = self.block.region, new.prices - self.prices, new.nearest - self.nearest
        bending = region.worth(self.nearest) - region.worth(new.nearest) - dot(self.prices, shift)
        # Concavity gives these ends, which take out the rounding in a difference of worths.
        return dot(change / self.penalty, change) / 2 + float(np.clip(bending, 0.0, max(dot(change, shift), 0.0)))

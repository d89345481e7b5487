"""Which blocks the sweeps can take: sums, whose prices all users share, and a few limits that each user meets alone."""

from dataclasses import dataclass, field

import numpy as np

from stackopt.core.limit import Limit
from stackopt.core.shapes import Smooth
from stackopt.core.terms import Coefficient, least
from stackopt.methods.native.lagrangian.blocks import Block, Blocks
from stackopt.methods.native.lagrangian.regions import Range, Valued
from stackopt.numerics.arrays import Array

# Each step on the shared prices solves a dense system of this many rows at most.
_MOST_SUMS = 500


@dataclass
class Sorted:
    bounds: Block | None = None  # on each reward
    box: Block | None = None  # on each x
    caps: Block | None = None  # on each payment
    sums: list[Block] = field(default_factory=list)

    @staticmethod
    def of(blocks: Blocks) -> "Sorted | None":
        """None if there is a block of any other kind."""
        found = Sorted()
        for block in blocks:
            limit, region = block.limit, block.region
            is_cost = not limit.has_side(-1) and least(limit.terms.payment) >= 0
            if isinstance(region, Valued) and limit.is_sum and isinstance(region.benefit.shape, Smooth):
                found.sums.append(block)
            elif not isinstance(region, Range):
                return None
            elif block.is_bounds:
                found.bounds = block
            elif limit.is_sum and (limit.is_linear or (limit.kinds == {"payment"} and is_cost)):
                found.sums.append(block)
            elif limit.is_sum:
                return None
            elif limit.kinds == {"x"} and least(limit.terms.x) > 0 and found.box is None:
                found.box = block
            elif limit.kinds == {"payment"} and is_cost and least(limit.upper) >= 0 and found.caps is None:
                if not least(limit.terms.payment):
                    return None
                found.caps = block
            else:
                return None
        return found if len(found.sums) <= _MOST_SUMS else None


def for_everyone(limit: Limit, own: Coefficient, otherwise: float) -> Array:
    values = np.full(limit.size, otherwise)
    values[limit.places] = own
    return values

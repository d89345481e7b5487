"""Which multipliers of a solved conic program are not unique, and so are no prices."""

from typing import Any

import numpy as np
from scipy import sparse

from stackopt.methods.qp.conic import Conic
from stackopt.numerics.arrays import Array
from stackopt.numerics.dependence import dependent_rows

# In the scaled program, a slack or a multiplier under this is 0.
_ZERO = 1e-5


def undecided(program: Conic, cones: Any, slacks: Array, multipliers: Array) -> Array:
    """A mark for each row. On the side of a cone the multipliers can only grow or shrink together, as one limit."""
    linear = program.inequalities.stop
    sizes = [1] * linear + [*cones.soc, *(side * (side + 1) // 2 for side in cones.psd)]
    sizes += [3] * (cones.exp + len(cones.p3d))
    cone = np.repeat(np.arange(len(sizes) + 1), [*sizes, slacks.size - sum(sizes)])
    slack, force = (np.sqrt(np.bincount(cone, values**2))[cone] for values in (slacks, multipliers))
    rows = np.arange(slacks.size)
    is_alone = (slack <= _ZERO) | (rows < program.zero)
    on_a_side = ~is_alone & (rows >= linear) & (force > _ZERO**2)
    chosen = np.flatnonzero(is_alone | on_a_side)
    limits, limit = np.unique(np.where(is_alone, rows, slacks.size + cone)[chosen], return_inverse=True)
    weights = np.where(is_alone, 1.0, multipliers / np.maximum(force, 1e-300))[chosen]
    combined = sparse.csr_array((weights, (limit, chosen)), (limits.size, slacks.size)) @ program.A
    marks = np.zeros(slacks.size, bool)
    marks[chosen] = dependent_rows(combined)[limit]
    return marks

"""The shortest vector within linear limits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stackopt.numerics.arrays import Array, clip

_ACCURACY = 1e-11
# Limits give way by this much, so that one which the caller's point meets only to rounding still has a solution.
_GIVE = 1e-10
# An interior point stops about this far from a bound, or from 0, at which the optimum lies.
_SHORT = 1e-9


@dataclass(frozen=True)
class Inequalities:
    """lower <= terms @ z - shift * level <= upper, where a limit with a `shift` has a free level of its own."""

    terms: sparse.csr_array
    lower: Array
    upper: Array
    shift: Array | None = None


def shortest(weights: Array, low: Array, high: Array, limits: Sequence[Inequalities]) -> Array | None:
    """The z between low and high with the least sum of weights * z^2, or None. Entries should be of order 1."""
    if not limits:
        return clip(np.zeros(low.size), low, high)
    import clarabel

    shifts = [np.zeros((limit.lower.size, 0)) if limit.shift is None else -limit.shift[:, None] for limit in limits]
    levels = sparse.block_diag([np.zeros((low.size, 0)), *shifts])
    terms = sparse.vstack([sparse.eye_array(low.size), *(limit.terms for limit in limits)])
    matrix = sparse.hstack([terms, levels], format="csr")
    ends = np.concatenate(
        [high, *(limit.upper + _GIVE for limit in limits), -low, *(_GIVE - limit.lower for limit in limits)]
    )
    finite = np.flatnonzero(np.isfinite(ends))
    rows = sparse.csc_matrix(sparse.vstack([matrix, -matrix], format="csr")[finite])
    curvature = sparse.csc_matrix(sparse.diags_array(np.append(weights / weights.max(), np.zeros(levels.shape[1]))))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = False, *[_ACCURACY] * 3
    cones = [clarabel.NonnegativeConeT(finite.size)]
    result = clarabel.DefaultSolver(curvature, np.zeros(matrix.shape[1]), rows, ends[finite], cones, settings).solve()
    if not str(result.status).endswith("Solved"):
        return None
    z = np.array(result.x[: low.size])
    return clip(z * (abs(z) > _SHORT), low, high)

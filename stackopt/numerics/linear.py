"""Linear systems in a diagonal minus G: exact where that is cheap, otherwise by products with G."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from stackopt.numerics import woodbury
from stackopt.numerics.arrays import Array, dot, largest
from stackopt.numerics.ties import SMALL, Ties

# Rough products are good for this much reduction of the residual. Callers refine from there.
_ROUGH_LIMIT = 1e-5
# The residual that is asked by default: about the least that doubles can reach.
_FULL_ACCURACY = 1e-13
# Only a system at the edge of singularity needs more products than this.
_MOST_ITERATIONS = 5000
# BiCGSTAB converges well within this many iterations, or the network is one that factorizes well.
_MOST_BICGSTAB_ITERATIONS = 300
# A true residual over this share of the right-hand side is a breakdown. Callers can refine from anything less.
_BROKEN_DOWN = 0.5
# GMRES keeps this many vectors between restarts, which bounds its memory.
_GMRES_BASIS = 20
# Up to this many users, factors fit in memory even if they fill in.
_LARGEST_FACTORIZED = 20_000
# Factors that leave more than this share of the right-hand side have lost half their digits to a singular sparse part.
_FACTORIZED_RESIDUAL = 1e-8


def solve(diagonal: Array, ties: Ties, rhs: Array, free: Array | None = None, rtol: float = _FULL_ACCURACY) -> Array:
    """Solve (diag(diagonal) - G) x = rhs on the `free` users, with x = 0 for the rest.

    The result may fall short of `rtol`, or hold NaN if the system is singular: callers check it.
    """
    if free is not None:
        rhs = rhs * free
    size = largest(rhs)
    if size == 0:
        return np.zeros(ties.size)
    try:
        if ties.size <= SMALL:
            return _solve_dense(diagonal, ties, rhs, free)
        scaling = 1 / diagonal if free is None else free / diagonal
        if ties.matrix.nnz == 0:
            return _solve_low_rank(scaling, ties, rhs)
    except np.linalg.LinAlgError:
        return np.full(ties.size, np.nan)
    product = ties.roughly if rtol >= _ROUGH_LIMIT else ties.__matmul__
    if ties.symmetric:
        return size * conjugate_gradients(lambda x: diagonal * x - product(x), rhs / size, scaling, rtol)
    return _solve_directed(scaling, ties, product, rhs * scaling, rtol)


def conjugate_gradients(
    apply: Callable[[Array], Array],
    rhs: Array,
    scaling: Array,
    rtol: float,
    mass: Array | None = None,
    most: int = _MOST_ITERATIONS,
    small_enough: float = 0.0,
) -> Array:
    """Jacobi-scaled conjugate gradients in the inner product weighted by mass.

    Users whose `scaling` is 0 stay at 0. It stops at the first sign of an indefinite operator.
    SciPy's version has none of these three, and measures the residual without the scaling.
    It also stops once no entry of the scaled residual exceeds `small_enough`.
    """
    inner = dot if mass is None else lambda left, right: dot(left * mass, right)
    x, residual = np.zeros(rhs.size), rhs.copy()
    direction = scaling * residual
    work = np.empty(rhs.size)
    energy = inner(residual, direction)
    goal = energy * rtol**2
    for _ in range(most):
        if not energy > goal:
            break
        image = apply(direction)
        curvature = inner(direction, image)
        if not curvature > 0:
            break
        step = energy / curvature
        x += np.multiply(direction, step, out=work)
        residual -= np.multiply(image, step, out=work)
        energy, previous = inner(residual, np.multiply(scaling, residual, out=work)), energy
        if small_enough and largest(work) <= small_enough:
            break
        direction *= energy / previous
        direction += work
    return x


def _solve_dense(diagonal: Array, ties: Ties, rhs: Array, free: Array | None) -> Array:
    system = -ties.dense
    system.flat[:: ties.size + 1] += diagonal
    if free is None:
        return np.linalg.solve(system, rhs)
    chosen, x = free.nonzero()[0], np.zeros(ties.size)
    x[chosen] = np.linalg.solve(system.take(chosen, 0).take(chosen, 1), rhs[chosen])
    return x


def _solve_low_rank(scaling: Array, ties: Ties, rhs: Array) -> Array:
    """Solve for the few means first, then for each user: linear time."""
    alone, spread = scaling * rhs, scaling[:, None] * ties.left
    means = np.linalg.solve(np.eye(ties.rank) - ties.gather @ spread, ties.gather @ alone)
    return alone + spread @ means


def _solve_directed(scaling: Array, ties: Ties, product: Callable[[Array], Array], rhs: Array, rtol: float) -> Array:
    size = largest(rhs)
    rhs = rhs / size
    operator = linalg.LinearOperator((ties.size, ties.size), lambda x: x - scaling * product(x), dtype=float)
    with np.errstate(all="ignore"):
        x, failed = linalg.bicgstab(operator, rhs, rtol=rtol, maxiter=_MOST_BICGSTAB_ITERATIONS)
        # BiCGSTAB breaks down on chains and cycles, and its own residual can drift from the true one.
        failed = failed or not largest(operator @ x - rhs) < _BROKEN_DOWN
        if failed and (ties.size <= _LARGEST_FACTORIZED or ties.shape.has_small_separators):
            system = sparse.eye_array(ties.size) - sparse.diags_array(scaling) @ ties.matrix
            if not ties.rank:
                try:
                    return size * linalg.splu(system.tocsc()).solve(rhs)
                except RuntimeError:
                    return np.full(ties.size, np.nan)
            # The sparse part alone may be singular where the whole is not. Then only products are left.
            if (factors := woodbury.factors(system, scaling[:, None] * ties.left, ties.right)) is not None:
                x = factors.solve(rhs)
                failed = not largest(x - scaling * (ties @ x) - rhs) <= max(rtol, _FACTORIZED_RESIDUAL)
        if failed:
            x, _ = linalg.gmres(
                operator, rhs, rtol=rtol, restart=_GMRES_BASIS, maxiter=_MOST_ITERATIONS // _GMRES_BASIS
            )
        return size * x

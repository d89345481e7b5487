"""Eigenvalues of G against a diagonal, and the cheaper certificates that stand in for them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from stackopt.numerics import large_eigen, linear
from stackopt.numerics.arrays import Array, dot
from stackopt.numerics.ties import Ties, multiply_stage

# A radius or eigenvalue this close to 1 cannot be told from 1.
EDGE = 1e-10
_LARGEST_DENSE = 400


@dataclass(frozen=True)
class Contraction:
    """A positive vector z with (diagonal - |G|) z = margin > 0. It proves a spectral radius under 1."""

    vector: Array
    margin: Array


def contraction(diagonal: Array, ties: Ties) -> Contraction | None:
    """Try row sums first, then improve z towards (diagonal - |G|) z = diagonal."""
    absolute = ties.absolute
    vector = np.ones(ties.size)
    margin = diagonal - absolute.row_sums
    with np.errstate(all="ignore"):
        if len(absolute.stages) > 1 and (found := _by_mean_field(diagonal, absolute)):
            return found
        if absolute.symmetric and not absolute.solves_directly and (margin <= 0.2 * diagonal).any():
            vector += linear.conjugate_gradients(
                lambda z: diagonal * z - absolute.roughly(z), diagonal - margin, 1 / diagonal, 1e-3, small_enough=0.7
            )
            margin = diagonal * vector - absolute @ vector
        for rtol in (3e-3, 1e-3, 1e-10):
            if (margin > 0.2 * diagonal).all():
                break
            vector = vector + linear.solve(diagonal, absolute, diagonal - margin, rtol=rtol)
            margin = diagonal * vector - absolute @ vector
        proved = (vector > 0).all() and (margin > EDGE * diagonal * vector).all()
    return Contraction(vector, margin) if proved else None


def _by_mean_field(diagonal: Array, ties: Ties) -> Contraction | None:
    """On a large network that mixes well, z is nearly 1 plus a multiple of the row sums. Two sweeps mend the rest."""
    sums = ties.row_sums
    strengths = sums / diagonal
    mean_strength = dot(sums, strengths) / sums.sum()  # that of a user's typical neighbour
    if strengths.max() < 0.8 or not mean_strength < 0.85:
        return None
    # Sweeps that come down from too large a start leave each user a margin, even a hub.
    vector, heard = 1 + strengths * (3 / (0.95 - mean_strength)), np.empty(ties.size)
    for _ in range(2):
        for stage, rows in 2 * list(enumerate(ties.stages)):
            multiply_stage(stage, [(ties, vector, heard)])
            vector[rows] = 1 + heard[rows] / diagonal[rows]
        margin = diagonal * vector - ties @ vector
        if (margin > diagonal * np.maximum(EDGE * vector, 0.2)).all():
            return Contraction(vector, margin)
    return None


def minorant(diagonal: Array, ties: Ties, known: Contraction | None = None) -> Array | None:
    """A positive h with diagonal - sym(G) >= diag(h), or None if that matrix is not positive definite."""
    found = known or contraction(diagonal, ties.symmetric_part)
    if found is not None:
        return found.margin / found.vector
    top, _ = top_eigenpair(diagonal, ties.symmetric_part)
    return (1 - top) * diagonal if top < 1 - EDGE else None


def top_eigenpair(diagonal: Array, ties: Ties) -> tuple[float, Array]:
    """The largest e with G x = e diagonal x, rounded up by its error, and that x. G must be symmetric."""
    root = np.sqrt(diagonal)
    if ties.matrix.nnz == 0:
        if not ties.rank:
            return 0.0, np.ones(ties.size)
        values, basis = low_rank_eigen(diagonal, ties)
        return max(float(values[-1]), 0.0), basis[:, -1] / (root * np.sqrt(ties.mass))
    if ties.size > _LARGEST_DENSE:
        operator = linalg.LinearOperator((ties.size, ties.size), lambda y: ties @ (y / root) / root, dtype=float)
        start = np.random.default_rng(0).uniform(0.5, 1.5, ties.size)

        def by_products(restarts: int) -> tuple[float, Array]:
            (value,), vectors = linalg.eigsh(operator, k=1, which="LA", v0=start, tol=1e-11, maxiter=restarts)
            return float(value + np.linalg.norm(operator @ vectors[:, 0] - value * vectors[:, 0])), vectors[:, 0]

        scaling = sparse.diags_array(1 / root)
        top, vector = large_eigen.top_pair(by_products, lambda: (scaling @ ties.matrix @ scaling).tocsr())
        return top, vector / root
    values, vectors = np.linalg.eigh(ties.matrix.toarray() / root / root[:, None])
    return float(values[-1]), vectors[:, -1] / root


def low_rank_eigen(diagonal: Array, ties: Ties) -> tuple[Array, Array]:
    """Eigenvalues and orthonormal eigenvectors of a symmetric low-rank G, in y = sqrt(mass diagonal) x."""
    scaling = np.sqrt(ties.mass / diagonal)[:, None]
    basis, triangle = np.linalg.qr(scaling * ties.left)
    core = triangle @ (scaling * ties.right).T @ basis
    values, vectors = np.linalg.eigh((core + core.T) / 2)
    return values, basis @ vectors


def spectral_radius(diagonal: Array, ties: Ties) -> float:
    """The spectral radius of |G| / diagonal."""
    absolute = ties.absolute
    if ties.rank:
        return float(abs(np.linalg.eigvals(absolute.gather @ (absolute.left / diagonal[:, None]))).max())
    if absolute.symmetric:
        return _symmetric_radius(diagonal, absolute)
    # Ties between strong components change no eigenvalue, and ruin the conditioning.
    _, component = csgraph.connected_components(absolute.matrix, connection="strong")
    entries = absolute.matrix.tocoo()
    inside = component[entries.row] == component[entries.col]
    if not inside.any():
        return 0.0
    rows, columns = entries.row[inside], entries.col[inside]
    cyclic = np.flatnonzero(np.bincount(rows, minlength=ties.size))
    core = sparse.csr_array((entries.data[inside] / diagonal[rows], (rows, columns)), entries.shape)[cyclic][:, cyclic]
    if cyclic.size > _LARGEST_DENSE:
        sums = core.sum(axis=1)
        if np.ptp(sums) <= 1e-12 * sums.max():
            return float(sums.max())

        def by_products(restarts: int) -> tuple[float, Array]:
            (value,), vectors = linalg.eigs(core, k=1, which="LR", v0=sums, tol=1e-11, maxiter=restarts)
            return float(value.real), vectors[:, 0].real

        return large_eigen.top_pair(by_products, lambda: core)[0]
    return float(abs(np.linalg.eigvals(core.toarray())).max())


def _symmetric_radius(diagonal: Array, ties: Ties) -> float:
    if ties.size > _LARGEST_DENSE and ties.matrix.nnz:
        scaling = 1 / np.sqrt(diagonal)

        def apply(vector: Array) -> Array:
            image = ties @ (scaling * vector)
            image *= scaling
            return image

        # A positive start has a share of the top eigenvector, since no tie is negative.
        if (top := large_eigen.top_value(apply, np.ones(ties.size), lambda: ties.shape.is_narrow)) is not None:
            return top
    return top_eigenpair(diagonal, ties)[0]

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
# Up to this many users, finding every eigenvalue is quick, and cannot fail to converge.
_LARGEST_DENSE = 400
# ARPACK's relative accuracy: a tenth of EDGE.
_ARPACK_ACCURACY = 1e-11
# The radius lies between the least and the largest row sum. If they differ by only this share, it is known.
_EQUAL_SUMS = 1e-12
# Bounds divide by the margin, so z is improved until each user's is this share of the diagonal.
_GOOD_MARGIN = 0.2
# A first, rough solve ends at this relative residual, or once no user's exceeds what a good margin allows, less 0.1.
_ROUGH_ACCURACY = 1e-3
_ROUGH_RESIDUAL = 0.7
# The accuracy of each further solve. Loose ones nearly always do; the last is for a radius near 1.
_REFINEMENTS = (3e-3, 1e-3, 1e-10)
# If every row sum is under this share of the diagonal, z = 1 has a good margin already.
_WEAK_ROW = 0.8
# Beyond this strength of a typical neighbour, sweeps converge too slowly to mend the mean-field guess.
_STRONGEST_MEAN_FIELD = 0.85
# The mean field gives z = 1 + strength / (1 - mean strength). These two raise that, to start from above.
_MEAN_FIELD_EXCESS = 3
_MEAN_FIELD_POLE = 0.95
# The margin is tested after this many sweeps, as a test costs a product. After so many tests, a solve is cheaper.
_SWEEPS_A_TEST = 2
_MEAN_FIELD_TESTS = 2


@dataclass(frozen=True)
class Contraction:
    """A positive vector z with (diagonal - |G|) z = margin > 0. It proves a spectral radius under 1."""

    vector: Array
    margin: Array


def contraction(diagonal: Array, ties: Ties) -> Contraction | None:
    """Try row sums first, then improve z towards (diagonal - |G|) z = diagonal."""
    if ties.has_both_parts and ties.rank == 1:
        # The least row sum of |G| bounds the radius from below, and the entries that are not stored may settle that.
        unstored = abs(ties.right).sum() - np.diff(ties.matrix.indptr) * abs(ties.right).max()
        if (abs(ties.left[:, 0]) * unstored >= diagonal).all():
            return None
    absolute = ties.absolute
    vector = np.ones(ties.size)
    margin = diagonal - absolute.row_sums
    with np.errstate(all="ignore"):
        if len(absolute.stages) > 1 and (found := _by_mean_field(diagonal, absolute)):
            return found
        if absolute.symmetric and not absolute.solves_directly and (margin <= _GOOD_MARGIN * diagonal).any():
            vector += linear.conjugate_gradients(
                lambda z: diagonal * z - absolute.roughly(z),
                diagonal - margin,
                1 / diagonal,
                _ROUGH_ACCURACY,
                small_enough=_ROUGH_RESIDUAL,
            )
            margin = diagonal * vector - absolute @ vector
        for rtol in _REFINEMENTS:
            if (margin > _GOOD_MARGIN * diagonal).all():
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
    if strengths.max() < _WEAK_ROW or not mean_strength < _STRONGEST_MEAN_FIELD:
        return None
    # Sweeps that come down from too large a start leave each user a margin, even a hub.
    vector, heard = 1 + strengths * (_MEAN_FIELD_EXCESS / (_MEAN_FIELD_POLE - mean_strength)), np.empty(ties.size)
    for _ in range(_MEAN_FIELD_TESTS):
        for stage, rows in _SWEEPS_A_TEST * list(enumerate(ties.stages)):
            multiply_stage(stage, [(ties, vector, heard)])
            vector[rows] = 1 + heard[rows] / diagonal[rows]
        margin = diagonal * vector - ties @ vector
        if (margin > diagonal * np.maximum(EDGE * vector, _GOOD_MARGIN)).all():
            return Contraction(vector, margin)
    return None


def minorant(diagonal: Array, ties: Ties, known: Contraction | None = None) -> Array | None:
    """A positive h with diagonal - sym(G) >= diag(h), or None if that matrix is not positive definite."""
    if known is None and ties.has_both_parts and (apart := _minorant_by_parts(diagonal, ties)) is not None:
        return apart
    found = known or contraction(diagonal, ties.symmetric_part)
    if found is not None:
        return found.margin / found.vector
    top, _ = top_eigenpair(diagonal, ties.symmetric_part)
    return (1 - top) * diagonal if top < 1 - EDGE else None


def _minorant_by_parts(diagonal: Array, ties: Ties) -> Array | None:
    """The low-rank part takes the share of the diagonal that it needs, which is none under congestion."""
    symmetric = ties.symmetric_part
    if (share := max(float(low_rank_eigen(diagonal, symmetric)[0][-1]), 0.0) + EDGE) >= 1:
        return None
    found = contraction((1 - share) * diagonal, Ties(symmetric.matrix, symmetric=True))
    return None if found is None else found.margin / found.vector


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
        start = large_eigen.random_start(ties.size)

        def by_products(restarts: int) -> tuple[float, Array]:
            (value,), vectors = linalg.eigsh(
                operator, k=1, which="LA", v0=start, tol=_ARPACK_ACCURACY, maxiter=restarts
            )
            return float(value + np.linalg.norm(operator @ vectors[:, 0] - value * vectors[:, 0])), vectors[:, 0]

        scaling = sparse.diags_array(1 / root)
        low_rank = _signed_squares(diagonal, ties) if ties.rank else None
        top, vector = large_eigen.top_pair(by_products, lambda: (scaling @ ties.matrix @ scaling).tocsr(), low_rank)
        return top, vector / root
    values, vectors = np.linalg.eigh((ties.dense if ties.rank else ties.matrix.toarray()) / root / root[:, None])
    return float(values[-1]), vectors[:, -1] / root


def low_rank_eigen(diagonal: Array, ties: Ties) -> tuple[Array, Array]:
    """Eigenvalues and orthonormal eigenvectors of a symmetric G's low-rank part, in y = sqrt(mass diagonal) x."""
    scaling = np.sqrt(ties.mass / diagonal)[:, None]
    basis, triangle = np.linalg.qr(scaling * ties.left)
    core = triangle @ (scaling * ties.right).T @ basis
    values, vectors = np.linalg.eigh((core + core.T) / 2)
    return values, basis @ vectors


def _signed_squares(diagonal: Array, ties: Ties) -> large_eigen.LowRankPart:
    """The low-rank part of a symmetric G, in the same y, as a sum of terms u u' and -u u'."""
    values, basis = low_rank_eigen(diagonal, ties)
    columns, signs = basis * np.sqrt(abs(values)), np.where(values < 0, -1.0, 1.0)
    return large_eigen.LowRankPart(columns, columns * signs, signs)


def spectral_radius(diagonal: Array, ties: Ties) -> float:
    """The spectral radius of |G| / diagonal, or more where `Ties.absolute` is only a bound."""
    absolute = ties.absolute
    if absolute.rank and not absolute.has_both_parts:
        return float(abs(np.linalg.eigvals(absolute.gather @ (absolute.left / diagonal[:, None]))).max())
    if absolute.symmetric:
        return _symmetric_radius(diagonal, absolute)
    core = _cyclic_core(diagonal, absolute)
    return 0.0 if core is None else _directed_radius(core)


def _cyclic_core(diagonal: Array, ties: Ties) -> Ties | None:
    """G / diagonal within its strong components, or None if it has no cycle.

    Ties between components change no eigenvalue, and ruin the conditioning.
    """
    graph = ties.matrix
    if ties.rank:
        # Each low-rank term is one more node, through which its ties pass.
        graph = sparse.block_array([[graph, sparse.csr_array(ties.left)], [sparse.csr_array(ties.gather), None]])
    _, component = csgraph.connected_components(graph, connection="strong")
    entries = ties.matrix.tocoo()
    inside = component[entries.row] == component[entries.col]
    rows, columns = entries.row[inside], entries.col[inside]
    with_term = component[: ties.size, None] == component[ties.size :]
    cyclic = np.flatnonzero(np.bincount(rows, minlength=ties.size) + with_term.any(axis=1))
    if not cyclic.size:
        return None
    core = sparse.csr_array((entries.data[inside] / diagonal[rows], (rows, columns)), entries.shape)[cyclic][:, cyclic]
    return Ties(core, (ties.left * with_term / diagonal[:, None])[cyclic], (ties.right * with_term)[cyclic])


def _directed_radius(core: Ties) -> float:
    if core.size > _LARGEST_DENSE:
        operator, sums, low_rank = core.matrix, core.matrix.sum(axis=1), None
        if core.rank:
            operator = linalg.LinearOperator(core.matrix.shape, core.__matmul__, dtype=float)
            sums, low_rank = core.row_sums, large_eigen.LowRankPart(core.left, core.right)
        if np.ptp(sums) <= _EQUAL_SUMS * sums.max():
            return float(sums.max())

        def by_products(restarts: int) -> tuple[float, Array]:
            (value,), vectors = linalg.eigs(operator, k=1, which="LR", v0=sums, tol=_ARPACK_ACCURACY, maxiter=restarts)
            return float(value.real), vectors[:, 0].real

        return large_eigen.top_pair(by_products, lambda: core.matrix, low_rank)[0]
    return float(abs(np.linalg.eigvals(core.dense)).max())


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

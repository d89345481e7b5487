"""A labelled network, and its conversion from arrays, DataFrames and graphs."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.errors import InputError
from stackopt.games import values
from stackopt.games.labels import Labels, as_labels, locate, name_users
from stackopt.numerics.arrays import dot, read_only
from stackopt.numerics.ties import Ties


@dataclass(frozen=True, eq=False)
class Network:
    """`matrix[i, j]` is the influence of user j on user i. `notices` say what a reader dropped or assumed."""

    matrix: sparse.csr_array = field(repr=False)
    labels: Labels = field(repr=False)
    directed: bool
    notices: tuple[str, ...] = ()

    def scaled(self, factor: float) -> "Network":
        """The same network with every tie multiplied by `factor`."""
        return replace(self, matrix=self.matrix * values.number(factor, "scale"))


def as_ties(source: Any) -> tuple[Network, Ties]:
    """A checked, private copy of anything accepted as G."""
    matrix, labels = _matrix_and_labels(source)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(f"G must be a square matrix with at least one user, not of shape {matrix.shape}.")
    labels = range(matrix.shape[0]) if labels is None else labels
    matrix = _canonical_copy(matrix)
    with np.errstate(over="ignore", invalid="ignore"):
        suspect = not np.isfinite(dot(matrix.data, matrix.data))
    if suspect and not (finite := np.isfinite(matrix.data)).all():
        entry = int(finite.argmin())
        listener = labels[int(np.searchsorted(matrix.indptr, entry, side="right")) - 1]
        raise InputError(
            f"G is {matrix.data[entry]} in the row of user {listener!r} and the column of user "
            f"{labels[int(matrix.indices[entry])]!r}. Ties must be finite numbers; use 0 for no tie."
        )
    loops = matrix.diagonal() != 0
    if loops.any():
        raise InputError(
            f"G has a nonzero diagonal for {name_users(labels, loops)}, but users do not influence themselves. "
            "Remove the self-loops, or put their effect in b."
        )
    for part in (matrix.data, matrix.indices, matrix.indptr):
        read_only(part)
    ties = Ties(matrix)
    if isinstance(source, Network):
        return Network(matrix, labels, source.directed or not ties.symmetric, source.notices), ties
    return Network(matrix, labels, not ties.symmetric), ties


def _matrix_and_labels(source: Any) -> tuple[Any, Labels | None]:
    if isinstance(source, Network):
        return source.matrix, source.labels
    if sparse.issparse(source):
        if source.dtype.kind not in "biuf":
            raise InputError(f"G must hold real numbers, not {source.dtype}.")
        return source, None
    if hasattr(source, "is_directed") and hasattr(source, "adj"):
        return _graph_matrix(source), as_labels(list(source))
    if hasattr(source, "columns") and hasattr(source, "index"):
        labels = as_labels(source.index)
        matrix = values.floats(source.to_numpy(), "G")
        if matrix.shape[0] == matrix.shape[1]:
            matrix = matrix[:, np.argsort(locate(labels, list(source.columns), "A column of G"))]
        return matrix, labels
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        raise InputError(f"G is a file name. Read it first, with stackopt.read_network({str(source)!r}).")
    return values.floats(source, "G"), None


def _graph_matrix(graph: Any) -> Any:
    import networkx

    if len(graph) == 0:
        return np.empty((0, 0))
    try:
        return networkx.to_scipy_sparse_array(graph, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The 'weight' of each edge of G must be a number: {error}.") from None


def _canonical_copy(matrix: Any) -> sparse.csr_array:
    """Sorted CSR with no repeats, no stored zeros and the narrowest indices, which multiply fastest."""
    source = sparse.csr_array(matrix)
    index = np.int32 if max(source.nnz, source.shape[0]) < 2**31 else np.int64
    parts = (source.data.astype(float), source.indices.astype(index), source.indptr.astype(index))
    copy = sparse.csr_array(parts, shape=source.shape)
    copy.sum_duplicates()
    if not copy.data.all():
        copy.eliminate_zeros()
    return copy

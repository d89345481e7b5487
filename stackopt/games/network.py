"""A labelled network, and its conversion from arrays, DataFrames and graphs."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.errors import InputError
from stackopt.games import graphs, values
from stackopt.games.labels import Labels, as_labels, locate, name_users
from stackopt.numerics.arrays import Array, ReadOnlyCopies, lock
from stackopt.numerics.threads import together
from stackopt.numerics.ties import Ties


@dataclass(frozen=True, eq=False)
class Network(ReadOnlyCopies):
    """`matrix[i, j]` is the influence of user j on user i. `notices` say what a reader dropped or assumed."""

    matrix: sparse.csr_array = field(repr=False)
    labels: Labels = field(repr=False)
    directed: bool
    notices: tuple[str, ...] = ()
    from_bare_matrix: bool = field(default=False, repr=False)
    has_substitution: bool = field(default=False, repr=False)  # some ties join two accounts of one user

    @property
    def is_labelled(self) -> bool:
        """False if the labels are only the numbers of the rows of a matrix."""
        return not (self.from_bare_matrix and isinstance(self.labels, range))

    def scaled(self, factor: float) -> "Network":
        """The same network with every tie multiplied by `factor`."""
        return replace(self, matrix=self.matrix * values.number(factor, "scale"))


def as_ties(source: Any) -> tuple[Network, Ties]:
    """A checked, private copy of anything accepted as G."""
    matrix, labels = matrix_and_labels(source)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(f"G must be a square matrix with at least one user, not of shape {matrix.shape}.")
    is_bare = labels is None
    labels = range(matrix.shape[0]) if labels is None else labels
    matrix, (least, most), loops = _canonical_copy(matrix)
    if not (math.isfinite(least) and math.isfinite(most)):
        finite = np.isfinite(matrix.data)
        entry = int(finite.argmin())
        listener = labels[int(np.searchsorted(matrix.indptr, entry, side="right")) - 1]
        raise InputError(
            f"G is {matrix.data[entry]} in the row of user {listener!r} and the column of user "
            f"{labels[int(matrix.indices[entry])]!r}. Ties must be finite numbers; use 0 for no tie."
        )
    if loops.any():
        raise InputError(
            f"G has a nonzero diagonal for {name_users(labels, loops)}, but users do not influence themselves. "
            "Remove the self-loops, or put their effect in b."
        )
    lock(matrix)
    ties = Ties(matrix)
    ties.nonnegative = least >= 0
    if isinstance(source, Network):
        is_directed = source.directed or not ties.symmetric
        return replace(source, matrix=matrix, labels=labels, directed=is_directed, from_bare_matrix=is_bare), ties
    return Network(matrix, labels, not ties.symmetric, from_bare_matrix=is_bare), ties


def weighted(source: Any, weight: Any) -> Any:
    """Anything accepted as G, with the weights that `weight` chooses: a graph's attribute, or False for ties of 1."""
    if weight is None:
        return source
    if not isinstance(weight, str | bool):
        raise InputError(f"weight must name an attribute of the edges, or be False for none, not {weight!r}.")
    if graphs.is_graph(source):
        source = Network(*graphs.matrix_and_labels(source, weight), directed=False)
    elif isinstance(weight, str):
        raise InputError(f"weight names {weight!r}, but G is no graph. For a table of ties, pass it to read_network.")
    if weight:
        return source
    network = as_ties(source)[0]
    return replace(network, matrix=network.matrix.astype(bool).astype(float))


def matrix_and_labels(source: Any) -> tuple[Any, Labels | None]:
    """The matrix, not yet checked or copied, and the labels if the source has any."""
    if isinstance(source, Network):
        return source.matrix, source.labels if source.is_labelled else None
    if sparse.issparse(source):
        return values.sparse_floats(source, "G"), None
    if graphs.is_graph(source):
        return graphs.matrix_and_labels(source, None)
    if hasattr(source, "columns") and hasattr(source, "index"):
        labels = as_labels(source.index)
        matrix = values.floats(source.to_numpy(), "G")
        if matrix.shape[0] == matrix.shape[1]:
            matrix = matrix[:, np.argsort(locate(labels, list(source.columns), "A column of G"))]
        return matrix, labels
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        raise InputError(f"G is a file name. Read it first, with stackopt.read_network({str(source)!r}).")
    return values.floats(source, "G"), None


def _canonical_copy(matrix: Any) -> tuple[sparse.csr_array, tuple[float, float], Array]:
    """Sorted CSR with no repeats, no stored zeros and the narrowest indices, which multiply fastest.

    The range of its weights and the users with self-loops come with it, since each takes a pass over the entries.
    """
    source = matrix if getattr(matrix, "format", "") == "csr" else sparse.csr_array(matrix)
    index = np.int32 if max(source.nnz, source.shape[0]) < 2**31 else np.int64

    def weights() -> tuple[Array, tuple[float, float]]:
        data = source.data[: source.nnz].astype(float)
        return data, _extremes(data)

    def pattern() -> tuple[sparse.csr_array, bool, Array]:
        shell = sparse.csr_array((source.data, source.indices.astype(index), source.indptr.astype(index)), source.shape)
        return shell, shell.has_canonical_format, shell.diagonal()

    (data, extremes), (copy, is_canonical, diagonal) = together([weights, pattern], source.nnz)
    copy.data = data
    if not is_canonical:
        copy.sum_duplicates()
        extremes, diagonal = _extremes(copy.data), copy.diagonal()
    if not extremes[0] > 0 and not copy.data.all():
        copy.eliminate_zeros()
    return copy, extremes, diagonal != 0


def _extremes(data: Array) -> tuple[float, float]:
    return (float(data.min()), float(data.max())) if data.size else (0.0, 0.0)

"""The matrix and the labels of a NetworkX or an igraph graph. Neither library is imported unless its graph is given."""

from typing import Any

import numpy as np
from scipy import sparse

from stackopt.errors import InputError, unknown
from stackopt.games import values
from stackopt.games.labels import Labels, as_labels


def is_graph(source: Any) -> bool:
    return hasattr(source, "is_directed") and (hasattr(source, "adj") or hasattr(source, "get_edgelist"))


def matrix_and_labels(graph: Any, weight: str | bool | None) -> tuple[Any, Labels]:
    """`weight` names the edges' attribute. Without it, an edge has its "weight" or else 1. Parallel edges add up."""
    name = None if weight is False else weight if isinstance(weight, str) else "weight"
    try:
        return (_of_networkx if hasattr(graph, "adj") else _of_igraph)(graph, name, bool(weight))
    except InputError:
        raise
    except (TypeError, ValueError, np.ma.MaskError) as error:
        raise InputError(f"The {name!r} of each edge of G must be a number: {error}.") from None


def _of_networkx(graph: Any, name: str | None, is_required: bool) -> tuple[Any, Labels]:
    import networkx

    if is_required and (bare := next(((u, v) for u, v, own in graph.edges(data=name) if own is None), None)):
        raise _without_weight(bare, name, {key for _, _, own in graph.edges(data=True) for key in own})
    matrix = networkx.to_scipy_sparse_array(graph, dtype=float, weight=name) if len(graph) else np.empty((0, 0))
    return matrix, as_labels(list(graph))


def _of_igraph(graph: Any, name: str | None, is_required: bool) -> tuple[Any, Labels]:
    """Its vertices are labelled by their "name", or else by their numbers."""
    labels = graph.vs["name"] if "name" in graph.vs.attributes() else list(range(graph.vcount()))
    if None in labels:
        raise InputError(f"Vertex {labels.index(None)} of G has no name, though others have. Name every vertex.")
    ends, known = np.array(graph.get_edgelist(), int).reshape(-1, 2), graph.es.attributes()
    weights = graph.es[name] if name in known else [None] * len(ends)
    if is_required and None in weights:
        raise _without_weight([labels[end] for end in ends[weights.index(None)]], name, known)
    numbers = values.floats([1.0 if one is None else one for one in weights], f"The {name!r} of the edges of G")
    matrix = sparse.csr_array((numbers, ends.T), shape=(len(labels),) * 2)
    return matrix if graph.is_directed() else matrix + matrix.T, as_labels(labels)


def _without_weight(ends: Any, name: str | None, known: Any) -> InputError:
    if name not in known:
        return unknown("attribute of the edges", name, sorted(map(str, known)))
    return InputError(f"The edge between {ends[0]!r} and {ends[1]!r} has no {name!r}. Give every edge one.")

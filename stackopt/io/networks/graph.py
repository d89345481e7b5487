"""Collects the nodes and edges of a graph file: GML, GraphML, GEXF or Pajek.

NetworkX's readers refuse files in public use (repeated arcs, vertices without lines, mixed directions),
and name no lines, so these formats have small readers of their own.
"""

import math
from collections.abc import Mapping

import numpy as np

from stackopt.games.labels import as_labels
from stackopt.io.networks.listing import Listing
from stackopt.io.source import Source
from stackopt.io.tables import cells


class Graph:
    def __init__(self, source: Source, weight: str | int | bool | None) -> None:
        self._source, self._weight = source, weight
        self._names: dict[str, str | None] = {}
        self._edges: list[tuple[str, str, Mapping[str, str], int, bool | None]] = []

    def add_node(self, identifier: str | None, label: str | None, line: int) -> None:
        if identifier is None or identifier in self._names:
            cause = "a node has no id" if identifier is None else f"the node {identifier!r} is defined twice"
            raise self._source.error(f"{cause}. Give each node an id of its own.", line)
        self._names[identifier] = label and cells.clean(label)

    def add_edge(
        self, first: str | None, second: str | None, attributes: Mapping[str, str], line: int, directed: bool | None
    ) -> None:
        """`attributes` has lower-case names. `directed` is None where the graph's default holds."""
        if first is None or second is None:
            raise self._source.error("an edge lacks its source or its target.", line)
        self._edges.append((first, second, attributes, line, directed))

    def listing(self, directed: bool | None) -> Listing:
        position = {identifier: index for index, identifier in enumerate(self._names)}
        for first, second, _, line, _ in self._edges:
            for end in (first, second):
                if end not in position:
                    raise self._source.error(f"an edge names the node {end!r}, which is not defined.", line)
        ends = np.array([(position[edge[0]], position[edge[1]], edge[3]) for edge in self._edges], int).reshape(-1, 3)
        labels = as_labels(cells.typed(self._labels()))
        listing = Listing(labels, ends[:, 0], ends[:, 1], self._weights(), ends[:, 2], directed)
        arrows = [directed if edge[4] is None else edge[4] for edge in self._edges]
        return (
            listing if all(arrow is None for arrow in arrows) else listing.declaring(np.array(arrows, bool), directed)
        )

    def _labels(self) -> list[str]:
        labels = [label or cells.clean(identifier) for identifier, label in self._names.items()]
        if len(set(labels)) == len(labels):
            return labels
        self._source.note("some nodes share a label, so users are named by their ids.")
        return list(self._names)

    def _weights(self) -> np.ndarray | None:
        if self._weight is False:
            return None
        present = {name for edge in self._edges for name in edge[2]}
        asked = self._weight not in (None, True)
        name = next((n for n in ([str(self._weight).lower()] if asked else ["weight", "value"]) if n in present), None)
        if name is None:
            if asked:
                raise self._source.error(f"no edge has the attribute {self._weight!r}. Check `weight`.")
            if others := sorted(present - {"id", "source", "target", "label", "type", "key", "directed"}):
                self._source.note(f"every tie has weight 1. To use one of {', '.join(others)}, set `weight`.")
            return None
        weights = np.ones(len(self._edges))
        for index, (_, _, attributes, line, _) in enumerate(self._edges):
            text = attributes.get(name, "1").strip()
            weights[index] = cells.as_float(text)
            if not math.isfinite(weights[index]):
                raise self._source.error(f"the weight {text[:40]!r} is no finite number.", line)
        if absent := sum(name not in edge[2] for edge in self._edges):
            self._source.note(f"{absent:,} ties with no {name} have weight 1.")
        return weights

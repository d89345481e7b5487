"""Collects the nodes and edges of a graph file: GML, GraphML, GEXF or node-link JSON.

NetworkX's readers refuse files in public use (repeated arcs, mixed directions),
and name no lines, so these formats have small readers of their own.
"""

import math
from collections.abc import Collection, Mapping
from itertools import compress

import numpy as np

from stackopt.games.labels import as_labels
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.networks.selection import listed, matching
from stackopt.io.source import Source
from stackopt.io.tables import cells

CHANGING = "changes over time"
_NOT_WEIGHTS = ("id", "source", "target", "label", "type", "key", "directed", "start", "end")


def spelled(name: str, names: Collection[str]) -> str | None:
    """The name itself if it is among these, and otherwise the first that differs only in letter case."""
    return name if name in names else next((other for other in names if other.lower() == name.lower()), None)


class Graph:
    def __init__(self, source: Source, options: Options) -> None:
        self._source, self._weight, self._where = source, options.weight, options.where or {}
        self._names: dict[str, str | None] = {}
        self._edges: list[tuple[str, str, Mapping[str, str], int | None, bool | None]] = []

    def add_node(self, identifier: str | None, label: str | None, line: int | None) -> None:
        if identifier is None or identifier in self._names:
            cause = "a node has no id" if identifier is None else f"the node {identifier!r} is defined twice"
            raise self._source.error(f"{cause}. Give each node an id of its own.", line)
        self._names[identifier] = label and cells.clean(label)

    def add_edge(
        self,
        first: str | None,
        second: str | None,
        attributes: Mapping[str, str],
        line: int | None,
        directed: bool | None,
    ) -> None:
        """`directed` is None where the graph's default holds, and `line` in a format that is not read by lines."""
        if first is None or second is None:
            raise self._source.error("an edge lacks its source or its target.", line)
        self._edges.append((first, second, attributes, line, directed))

    def listing(self, directed: bool | None) -> Listing:
        for name, wanted in self._where.items():
            found = self._attribute(str(name), "where")
            values = np.array([cells.clean(edge[2].get(found, "")) for edge in self._edges], object)
            self._edges = list(compress(self._edges, matching(self._source, f"the attribute {found}", wanted, values)))
        position = {identifier: index for index, identifier in enumerate(self._names)}
        cleaned = {cells.clean(identifier): index for identifier, index in position.items()}
        for first, second, _, line, _ in self._edges:
            for end in (first, second):
                if end not in position:
                    if cells.clean(end) not in cleaned or len(cleaned) < len(self._names):
                        raise self._source.error(f"an edge names the node {end!r}, which is not defined.", line)
                    position[end] = cleaned[cells.clean(end)]
        ends = np.array([(position[edge[0]], position[edge[1]]) for edge in self._edges], int).reshape(-1, 2)
        lines = [edge[3] for edge in self._edges]
        labels = as_labels(cells.typed(self._labels()))
        listing = Listing(
            labels, ends[:, 0], ends[:, 1], self._weights(), None if None in lines else np.array(lines, int), directed
        )
        arrows = [directed if edge[4] is None else edge[4] for edge in self._edges]
        return (
            listing if all(arrow is None for arrow in arrows) else listing.declaring(np.array(arrows, bool), directed)
        )

    def _labels(self) -> list[str]:
        labels = [label or cells.clean(identifier) for identifier, label in self._names.items()]
        if len(set(labels)) == len(labels):
            return labels
        self._source.note("some nodes share a label, so users are named by their ids.")
        ids = [*map(cells.clean, self._names)]
        return ids if len(set(ids)) == len(ids) else list(self._names)

    def _attribute_names(self) -> list[str]:
        return sorted({name for edge in self._edges for name in edge[2]})

    def _attribute(self, name: str, option: str) -> str:
        present = self._attribute_names()
        if (found := spelled(name, present)) is None:
            raise self._source.error(
                f"no edge has the attribute {name!r}. Check `{option}`: there are {listed(present)}."
            )
        return found

    def _weights(self) -> np.ndarray | None:
        if self._weight is False:
            return None
        present = self._attribute_names()
        if self._weight is None or self._weight is True:
            name = spelled("weight", present) or spelled("value", present)
        else:
            name = self._attribute(str(self._weight), "weight")
        if name is None:
            if others := [other for other in present if other.lower() not in _NOT_WEIGHTS]:
                self._source.note(f"every tie has weight 1. To use one of {listed(others)}, set `weight`.")
            return None
        weights = np.ones(len(self._edges))
        for index, (first, second, attributes, line, _) in enumerate(self._edges):
            text = attributes.get(spelled(name, attributes) or name, "1").strip()
            if text == CHANGING:
                raise self._source.error(
                    f"the {name} of a tie {CHANGING}. Export one time, or set `weight` to false.", line
                )
            weights[index] = cells.as_float(text)
            if not math.isfinite(weights[index]):
                raise self._source.error(
                    f"the weight {text[:40]!r} is no finite number. Mend the tie from {first!r} to {second!r}.", line
                )
        if absent := sum(spelled(name, edge[2]) is None for edge in self._edges):
            self._source.note(f"{absent:,} ties with no {name} have weight 1.")
        return weights

"""GraphML and GEXF, streamed through expat with entities refused."""

import re
from typing import Any
from xml.parsers import expat

from stackopt.io import limits
from stackopt.io.networks.graph import CHANGING, Graph, spelled
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.source import Source

_IS_DIRECTED = {
    "directed": True,
    "true": True,
    "1": True,
    "undirected": False,
    "mutual": False,
    "false": False,
    "0": False,
}
_TIMES = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}
_DRAWN = "the label that yEd draws"
OPTIONS = ("weight", "where")


def recognizes(source: Source) -> bool:
    return source.suffix in (".graphml", ".gexf") or bool(re.match(rb"<(\?xml|!|graphml|gexf|html)", source.head))


def read(source: Source, options: Options) -> Listing:
    data, graph = source.utf8(), Graph(source, options)
    reader = _Reader(source, graph)
    stripped = data.lstrip()
    try:
        reader.parser.Parse(stripped, True)
    except expat.ExpatError as error:
        line = error.lineno + data.count(b"\n", 0, len(data) - len(stripped))
        raise source.error(f"the XML is malformed: {expat.ErrorString(error.code)}.", line) from None
    if reader.graphs != 1:
        raise source.error(f"there are {reader.graphs} graphs, counting nested ones. Save one flat graph.")
    if reader.is_dynamic:
        source.note("the network changes over time, and users and ties of all times were taken together.")
    return graph.listing(reader.directed)


class _Reader:
    def __init__(self, source: Source, graph: Graph) -> None:
        self._source, self._graph = source, graph
        self.parser = parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._characters, self._refuse_entity
        self.graphs = 0
        self.is_dynamic = False
        self.directed: bool | None = None
        self._open: list[tuple[str, int, dict[str, str], dict[str, str]]] = []
        self._text: list[str] = []
        self._attribute_names: dict[tuple[str, str], str] = {}
        self._edge_defaults: dict[str, str] = {}
        self._declared_for_edges: set[str] = set()
        self._is_gexf = False

    def _characters(self, text: str) -> None:
        self._text.append(text)

    def _refuse_entity(self, *_: Any) -> None:
        raise self._source.error("XML entities are never expanded. Remove them.", self.parser.CurrentLineNumber)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, line = tag.rpartition(":")[2].lower(), self.parser.CurrentLineNumber
        if not self._open and tag not in ("graphml", "gexf"):
            raise self._source.error(f"XML must be GraphML or GEXF, but this starts with <{tag}>.")
        if tag == "hyperedge":
            raise self._source.error("a hyperedge is no tie between two users. Replace it by edges.", line)
        self._is_gexf |= tag == "gexf"
        self.is_dynamic |= self._is_gexf and (bool(attributes.keys() & _TIMES) or attributes.get("mode") == "dynamic")
        if self._open and self._open[-1][0] == "nodelabel":
            self._keep_drawn_label("".join(self._text))  # yEd puts the name before the label's own elements
        elif tag == "label" and "Text" in attributes:
            self._keep_drawn_label(attributes["Text"])
        self._open.append((tag, line, attributes, {}))
        self._text.clear()
        limits.check("NESTING", len(self._open), self._source.name)
        if tag == "graph":
            self.graphs += 1
            declared = attributes.get("edgedefault") or attributes.get("defaultedgetype", "undirected" * self._is_gexf)
            self.directed = _IS_DIRECTED.get(declared.lower())

    def _keep_drawn_label(self, text: str) -> None:
        owner = next((element for element in reversed(self._open) if element[0] in ("node", "edge")), None)
        if owner and owner[0] == "node" and text.strip():
            owner[3].setdefault(_DRAWN, " ".join(text.split()))

    def _end(self, _: str) -> None:
        tag, line, attributes, values = self._open.pop()
        text = "".join(self._text)
        if tag in ("data", "attvalue"):
            owners = (element for element in reversed(self._open) if element[0] in ("node", "edge"))
            if owner := next(owners, None):
                key = attributes.get("key") or attributes.get("for") or attributes.get("id", "")
                name = self._attribute_names.get((owner[0], key)) or self._attribute_names.get(("all", key), key)
                value = attributes.get("value", text)
                is_changing = self.is_dynamic and owner[3].get(name, value) != value
                owner[3][name] = CHANGING if is_changing else value
        elif tag in ("nodelabel", "label.text"):
            self._keep_drawn_label(text)
        elif tag == "default" and self._open:
            self._open[-1][3]["default"] = text
        elif tag in ("key", "attribute") and self._open:
            kind = attributes.get("for", "all") if tag == "key" else self._open[-1][2].get("class", "node")
            name = attributes.get("attr.name") or attributes.get("title") or attributes.get("id", "")
            self._attribute_names[kind, attributes.get("id", "")] = name
            if kind in ("edge", "all"):
                self._declared_for_edges.add(name.lower())
                if "default" in values:
                    self._edge_defaults[name] = values["default"]
        elif tag == "node":
            identifier, label = attributes.get("id"), attributes.get("label")
            # igraph and yEd number their nodes n0, n1, ... and keep the names as data.
            if label is None and re.fullmatch(r"n\d+", identifier or ""):
                label = values.get(spelled("name", values) or "") or values.get(spelled("label", values) or "")
            label = label or values.get(_DRAWN)
            self._graph.add_node(identifier, label, line)
        elif tag == "edge":
            directed = _IS_DIRECTED.get((attributes.get("directed") or attributes.get("type", "")).lower())
            merged = {**self._edge_defaults, **values, **self._unshadowed(attributes)}
            self._graph.add_edge(attributes.get("source"), attributes.get("target"), merged, line, directed)

    def _unshadowed(self, attributes: dict[str, str]) -> dict[str, str]:
        """The format's own type, id or source of an edge gives way to a declared attribute of that name."""
        return {
            name: value
            for name, value in attributes.items()
            if name not in self._declared_for_edges or name in ("weight", "label")
        }

"""GML: nested lists of keys and values."""

import html
import re

from stackopt.io import limits
from stackopt.io.networks.graph import Graph, spelled
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.source import Source

_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[\[\]]|[^\s\[\]]+')
OPTIONS = ("weight", "where")


def recognizes(source: Source) -> bool:
    return source.suffix == ".gml" or bool(re.search(rb"(?m)^[ \t]*graph\s*\[", source.head))


def read(source: Source, options: Options) -> Listing:
    text, graph = source.utf8().decode(), Graph(source, options)
    open_lists: list[tuple[str, int, dict[str, str]]] = [("", 1, {})]
    graphs: list[dict[str, str]] = []
    line, key = 1, None
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token[0] in "\n#":
            pass
        elif token == "]" and key is None and len(open_lists) > 1:
            name, start, entries = open_lists.pop()
            path = (*(outer for outer, _, _ in open_lists[1:]), name)
            if path == ("graph", "node"):
                graph.add_node(_get(entries, "id"), _get(entries, "label") or _get(entries, "name"), start)
            elif path == ("graph", "edge"):
                graph.add_edge(_get(entries, "source"), _get(entries, "target"), entries, start, None)
            elif path == ("graph",):
                graphs.append(entries)
        elif key is None and re.fullmatch(r"[A-Za-z_][\w.-]*", token):
            key = token
        elif key is None or token == "]":
            raise source.error(f"{token[:40]!r} is out of place in GML, which alternates keys and values.", line)
        elif token == "[":
            open_lists.append((key.lower(), line, {}))
            limits.check("NESTING", len(open_lists) - 1, source.name)
            key = None
        else:
            if key in ("id", "source", "target") and key in open_lists[-1][2]:
                raise source.error(f"{key} is given twice. Keep one, or rename the other.", line)
            open_lists[-1][2][key] = html.unescape(token[1:-1]) if token[0] == '"' else token
            key = None
        line += token.count("\n")
    if len(open_lists) > 1:
        raise source.error("this list is never closed. Is the file cut off?", open_lists[-1][1])
    if len(graphs) != 1:
        raise source.error(f"there are {len(graphs)} graphs. A GML file must hold one, as graph [ ... ].")
    # By the format's definition, a graph that does not say is undirected.
    return graph.listing((_get(graphs[0], "directed") or "0").lower() in ("1", "true"))


def _get(entries: dict[str, str], key: str) -> str | None:
    """GML tells ID from id, so another letter case counts only where the key itself is absent."""
    return entries.get(spelled(key, entries) or key)

"""GML: nested lists of keys and values."""

import html
import re
import sys
from html.entities import html5

from stackopt.games.labels import whole_number
from stackopt.io import limits
from stackopt.io.networks.graph import Graph, spelled
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.source import Source

_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[\[\]]|[^\s\[\]]+')
_ENTITY = re.compile(r"&(?:(\w+;)|#([0-9]{1,7});|#[xX]([0-9a-fA-F]{1,6});)")
OPTIONS = ("weight", "where")


def recognizes(source: Source) -> bool:
    return source.suffix == ".gml" or bool(re.search(rb"(?m)^[ \t]*graph\s*\[", source.head))


def read(source: Source, options: Options) -> Listing:
    text, graph = source.utf8().decode(), Graph(source, options)
    open_lists: list[tuple[str, int, dict[str, str]]] = [("", 1, {})]
    graphs: list[dict[str, str]] = []
    ids: set[str | None] = set()
    edges: list[tuple[dict[str, str], int]] = []
    line, key = 1, None
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token[0] in "\n#":
            pass
        elif token == "]" and key is None and len(open_lists) > 1:
            name, start, entries = open_lists.pop()
            path = (*(outer for outer, _, _ in open_lists[1:]), name)
            if path == ("graph", "node"):
                ids.add(_get(entries, "id"))
                graph.add_node(_get(entries, "id"), _get(entries, "label") or _get(entries, "name"), start)
            elif path == ("graph", "edge"):
                edges.append((entries, start))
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
            if token[0] == '"':
                open_lists[-1][2][key] = _ENTITY.sub(_character, token[1:-1])
            else:
                open_lists[-1][2][key] = _as_id(token) if key.lower() == "id" else token
            key = None
        line += token.count("\n")
    if len(open_lists) > 1:
        raise source.error("this list is never closed. Is the file cut off?", open_lists[-1][1])
    if len(graphs) != 1:
        raise source.error(f"there are {len(graphs)} graphs. A GML file must hold one, as graph [ ... ].")
    for entries, start in edges:
        ends = _get(entries, "source"), _get(entries, "target")
        first, second = (end if end is None or end in ids else _as_id(end) for end in ends)
        graph.add_edge(first, second, entries, start, None)
    # By the format's definition, a graph that does not say is undirected.
    return graph.listing((_get(graphs[0], "directed") or "0").lower() in ("1", "true"))


def _as_id(token: str) -> str:
    """An id without quotes is a number, so 1, 01, +1 and 1.0 name one node."""
    return str(int(token)) if re.fullmatch(r"[-+]?[0-9]{1,100}", token) else whole_number(token) or token


def _character(entity: re.Match[str]) -> str:
    """Only a whole entity counts. By the looser rules of HTML, "x&notes" would hold the sign &not."""
    if entity[1]:
        return html5.get(entity[1], entity[0])
    code = int(entity[2]) if entity[2] else int(entity[3], 16)
    # HTML drops the codes of control characters, which would merge two names.
    return html.unescape(entity[0]) or chr(code) if code <= sys.maxunicode else entity[0]


def _get(entries: dict[str, str], key: str) -> str | None:
    """GML tells ID from id, so another letter case counts only where the key itself is absent."""
    return entries.get(spelled(key, entries) or key)

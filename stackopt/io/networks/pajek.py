"""Pajek .net: numbered vertices, then sections of arcs (directed) and edges (undirected)."""

import re

from stackopt.io import limits
from stackopt.io.networks.graph import Graph
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.source import Source
from stackopt.io.tables import cells

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SECTIONS = ("*network", "*vertices", "*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def recognizes(source: Source) -> bool:
    return bool(re.search(rb"(?m)^[ \t]*\*vertices\b", source.head))


def read(source: Source, options: Options) -> Listing:
    text, graph = source.utf8().decode(), Graph(source, options.weight)
    section, size, matrix_row = "", 0, 0
    labels: dict[str, str] = {}
    for line, row in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in _WORD.findall(row)]
        if not words or words[0].startswith(("%", "#")):
            continue
        if words[0].startswith("*"):
            section, matrix_row = words[0].lower(), 0
            if section not in _SECTIONS or (section == "*vertices" and size):
                raise source.error(f"the section {words[0]} is not part of one network. Save the network alone.", line)
            if section == "*vertices":
                if len(words) < 2 or not re.fullmatch("[0-9]{1,18}", words[1]):
                    raise source.error("*Vertices must be followed by their number.", line)
                size = int(words[1])
                limits.check("USERS", size, source.name)
        elif section == "*vertices":
            if words[0] in labels or not (re.fullmatch("[1-9][0-9]{0,17}", words[0]) and int(words[0]) <= size):
                raise source.error(f"a vertex needs a number of its own from 1 to {size}, not {words[0]!r}.", line)
            labels[words[0]] = words[min(1, len(words) - 1)]
        elif section == "*matrix":
            matrix_row += 1
            if len(words) != size:
                raise source.error(f"a row of the matrix has {len(words)} entries, not {size}.", line)
            for column, weight in enumerate(words, 1):
                if cells.as_float(weight) != 0:
                    graph.add_edge(str(matrix_row), str(column), {"weight": weight}, line, True)
        elif section.endswith("list"):
            for other in words[1:]:
                graph.add_edge(words[0], other, {}, line, section == "*arcslist")
        elif section in ("*arcs", "*edges") and len(words) > 1:
            # Drawing options, such as "c Blue", may follow in place of a weight.
            weighted = len(words) > 2 and not re.fullmatch("[a-z]{1,2}[12]?|lphi|fos|font", words[2])
            graph.add_edge(words[0], words[1], {"weight": words[2]} if weighted else {}, line, section == "*arcs")
        else:
            raise source.error("expected a section such as *Vertices, or two vertex numbers.", line)
    for number in map(str, range(1, size + 1)):
        graph.add_node(number, labels.get(number), 1)
    return graph.listing(None)

"""Pajek .net and .paj: numbered vertices, then sections of arcs (directed) and edges (undirected).

A file may hold several relations, as in `*Arcs :2 "friends"`, and a project file several networks.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from stackopt.games.labels import Labels, as_labels
from stackopt.io import limits
from stackopt.io.networks.layers import choose_layer
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.source import Source
from stackopt.io.tables import cells

OPTIONS = ("layer",)
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_COUNT = re.compile("[0-9]{1,18}")
_TIES = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_OF_VERTICES = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_BYTES_A_LABEL = 300


@dataclass
class _Section:
    kind: str
    line: int
    words: list[str]
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


@dataclass
class _Network:
    name: str
    vertices: _Section
    ties: list[_Section] = field(default_factory=list)


def recognizes(source: Source) -> bool:
    return bool(re.search(rb"(?m)^[ \t]*\*vertices\b", source.head))


def read(source: Source, options: Options) -> Listing:
    networks = _networks(source, _sections(source))
    layers = [(net, number, name) for net in networks for number, name in _relations(source, net).items()]
    if len(networks) == 1:
        choices = {number: (net, number, name or net.name * (len(layers) == 1)) for net, number, name in layers}
    else:
        choices = {i: (net, number, f"{net.name} {name}".strip()) for i, (net, number, name) in enumerate(layers, 1)}
    network, relation, _ = choices[choose_layer(source, {i: choice[2] for i, choice in choices.items()}, options.layer)]
    return _listing(source, network, relation, is_weighted=options.weight is not False)


def _sections(source: Source) -> list[_Section]:
    sections: list[_Section] = []
    for line, row in enumerate(source.utf8().decode().split("\n"), 1):
        words = [quoted or bare for quoted, bare in _WORD.findall(row)]
        if not words or words[0].startswith(("%", "#")):
            continue
        if heading := re.match(r"(\*\w*)(.*)", words[0]):
            sections.append(_Section(heading[1].lower(), line, [word for word in (heading[2], *words[1:]) if word]))
        elif sections and sections[-1].kind != "*network":
            sections[-1].rows.append((line, words))
        else:
            raise source.error("expected a section such as *Vertices.", line)
    if sections and sections[-1].kind in ("*arcs", "*edges") and not source.utf8().endswith(b"\n"):
        rows = sections[-1].rows
        if len(rows) > 2 and len(rows[-1][1]) < min(len(words) for _, words in rows[:-1]):
            raise source.error("the last row is shorter than the others, and has no end. Is it cut short?", rows[-1][0])
    return sections


def _networks(source: Source, sections: list[_Section]) -> list[_Network]:
    networks: list[_Network] = []
    owner: _Section | None = None  # what the next *Vertices belongs to
    for section in sections:
        if section.kind == "*network" or section.kind in _OF_VERTICES:
            owner = section
            if section.kind != "*network":
                source.note(f"ignored {section.kind.title()} {' '.join(section.words)}, which holds no ties.")
        elif section.kind == "*vertices" and (owner is None or owner.kind == "*network"):
            limits.check("USERS", _sizes(source, section)[0], source.name)
            networks.append(_Network(" ".join(owner.words) if owner else "", section))
            owner = None
        elif section.kind in _TIES and networks and owner is None:
            networks[-1].ties.append(section)
        elif section.kind != "*vertices":
            raise source.error(
                f"the section {section.kind} is not part of a network. Save the network alone.", section.line
            )
    if not networks or not all(network.ties for network in networks):
        raise source.error("a network ends before any *Arcs, *Edges or *Matrix. Is the file cut short?")
    return networks


def _relation_of(source: Source, section: _Section) -> tuple[int, str]:
    """Pajek puts ties that name no relation in the first."""
    heading = " ".join(section.words)
    if found := re.fullmatch(r": ?([0-9]{1,18})(?: (.*))?", heading):
        return int(found[1]), found[2] or ""
    if heading.startswith(":"):
        raise source.error('a relation needs a number, as in *Arcs :1 "friends".', section.line)
    return 1, ""


def _own_relation(words: list[str]) -> int | None:
    """A row may name its own, as in `2: 1 3`."""
    return int(words[0][:-1]) if words[0].endswith(":") and _COUNT.fullmatch(words[0][:-1]) else None


def _relations(source: Source, network: _Network) -> dict[int, str]:
    names: dict[int, str] = {}
    for section in network.ties:
        number, name = _relation_of(source, section)
        owns = {_own_relation(words) for _, words in section.rows}
        if section.words or None in owns:
            names[number] = names.get(number) or name
        names |= {own: "" for own in owns if own is not None and own not in names}
    return dict(sorted(names.items())) or {1: ""}


def _listing(source: Source, network: _Network, relation: int, is_weighted: bool) -> Listing:
    size, first_mode = _sizes(source, network.vertices)
    ties: list[tuple[str, str, str, int, bool]] = []  # the two vertices, the weight, the line, whether an arc
    for section in network.ties:
        number = _relation_of(source, section)[0]
        if section.kind == "*matrix":
            entries = _matrix(source, section, size, first_mode)  # any matrix that is cut short shows damage
            ties += entries if number == relation else []
            continue
        is_arc = section.kind.startswith("*arcs")
        for line, words in section.rows:
            own = _own_relation(words)
            words = words if own is None else words[1:]
            if len(words) < (1 if section.kind.endswith("list") else 2):
                raise source.error("a tie needs two vertex numbers. Is the row cut short?", line)
            if (number if own is None else own) != relation:
                continue
            if section.kind.endswith("list"):
                ties += [(words[0], other, "1", line, is_arc) for other in words[1:]]
            else:
                # Times, such as [1-5], or drawing options, such as "c Blue", may follow in place of a weight.
                weighted = (
                    is_weighted and len(words) > 2 and not re.fullmatch(r"\[.*|[a-z]{1,2}[12]?|lphi|fos|font", words[2])
                )
                ties.append((words[0], words[1], words[2] if weighted else "1", line, is_arc))
    if any(re.fullmatch(r"\[[-\d*,]+\]", words[-1]) for section in network.ties for _, words in section.rows):
        source.note("the network changes over time, and ties of all times were taken together.")
    limits.check_declared(size, len(ties) + len(network.vertices.rows), source.name)
    for first, second, weight, line, _ in ties:
        for end in (first, second):
            if not (_COUNT.fullmatch(end) and 1 <= int(end) <= size):
                raise source.error(f"an edge names the node {end!r}, which is not defined.", line)
        if not np.isfinite(cells.as_float(weight)):
            raise source.error(f"the weight {weight[:40]!r} is no finite number.", line)
    ends = np.array([(int(tie[0]) - 1, int(tie[1]) - 1, tie[3]) for tie in ties], int).reshape(-1, 3)
    weights = np.array([cells.as_float(tie[2]) for tie in ties])
    listing = Listing(_labels(source, network.vertices, size), ends[:, 0], ends[:, 1], weights, ends[:, 2])
    return listing.declaring(np.array([tie[4] for tie in ties], bool), None)


def _sizes(source: Source, vertices: _Section) -> tuple[int, int]:
    """The number of vertices, and of those in the first mode if there are two."""
    if not vertices.words or not _COUNT.fullmatch(vertices.words[0]):
        raise source.error("*Vertices must be followed by their number.", vertices.line)
    size = int(vertices.words[0])
    first_mode = int(vertices.words[1]) if len(vertices.words) > 1 and _COUNT.fullmatch(vertices.words[1]) else 0
    return size, first_mode if first_mode < size else 0


def _matrix(source: Source, section: _Section, size: int, first_mode: int) -> list[tuple[str, str, str, int, bool]]:
    """A two-mode matrix has a row for each vertex of the first mode, and a column for each of the second."""
    offset = first_mode if section.rows and len(section.rows[0][1]) != size else 0
    height, entries = offset or size, []
    for row, (line, words) in enumerate(section.rows, 1):
        if len(words) != size - offset:
            raise source.error(f"a row of the matrix has {len(words)} entries, not {size - offset}.", line)
        for column, weight in enumerate(words, offset + 1):
            if cells.as_float(weight) != 0:
                entries.append((str(row), str(column), weight, line, not offset))
    if len(section.rows) != height:
        advice = " Is the file cut short?" * (len(section.rows) < height)
        raise source.error(f"the matrix has {len(section.rows)} rows, not {height}.{advice}", section.line)
    return entries


def _labels(source: Source, vertices: _Section, size: int) -> Labels:
    named: dict[int, str] = {}
    for line, words in vertices.rows:
        if not (_COUNT.fullmatch(words[0]) and 1 <= int(words[0]) <= size) or int(words[0]) in named:
            raise source.error(f"a vertex needs a number of its own from 1 to {size}, not {words[0]!r}.", line)
        named[int(words[0])] = cells.clean(words[min(1, len(words) - 1)])
    limits.check_memory(size * _BYTES_A_LABEL, f"{source.name}, with its {size:,} users,")
    labels = [named.get(number) or str(number) for number in range(1, size + 1)]
    if len(set(labels)) < size:
        source.note("some nodes share a label, so users are named by their ids.")
        return as_labels(list(range(1, size + 1)))
    return as_labels(cells.typed(labels))

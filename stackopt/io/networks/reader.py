"""Read a network from any supported file."""

import os
import re

from stackopt.errors import InputError, unknown
from stackopt.games import values
from stackopt.games.network import Network
from stackopt.io.networks import adjacency, edge_list, gml, matrices, pajek, xml_graphs
from stackopt.io.networks.assembly import assemble
from stackopt.io.networks.graph import Graph
from stackopt.io.networks.listing import Listing
from stackopt.io.source import Source, open_source
from stackopt.io.tables.table import Table, parse_table, read_table

_LAYOUTS = ("matrix", "edges")


def read_network(
    path: str | os.PathLike[str],
    directed: bool | None = None,
    reverse: bool = False,
    duplicates: str = "error",
    *,
    layout: str | None = None,
    header: bool | None = None,
    weight: str | int | bool | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    encoding: str | None = None,
) -> Network:
    """Read an edge list, a matrix or a graph file. The result has `matrix`, `labels`, `directed` and `notices`.

    A tie u -> v means that u listens to v, and `reverse` flips that. `duplicates` is "error", "sum" or
    "max". The other options settle what a file leaves open, and an InputError names the one it needs.
    docs/networks.md lists the formats and the rules.
    """
    source = open_source(path, encoding=encoding)
    return from_source(source, directed, reverse, duplicates, layout, header, weight, sheet, variable)


def from_source(
    source: Source,
    directed: bool | None = None,
    reverse: bool = False,
    duplicates: str = "error",
    layout: str | None = None,
    header: bool | None = None,
    weight: str | int | bool | None = None,
    sheet: str | None = None,
    variable: str | None = None,
) -> Network:
    header = None if header is None else values.flag(header, "header")
    if layout not in (None, *_LAYOUTS):
        raise unknown("layout", layout, _LAYOUTS)
    if not isinstance(weight, str | int | None):
        raise InputError(f"weight must be a column's name or number, or false, not {weight!r}.")

    def from_table(table: Table) -> Listing:
        if layout is None and table.header is None and edge_list.declared_direction(table) is None:
            is_matrix = adjacency.is_matrix(table)
        else:
            is_matrix = layout == "matrix"
        return adjacency.read(table) if is_matrix else edge_list.read(table, header, weight, is_sure=layout == "edges")

    def is_header(keys: list[str]) -> bool:
        return header is not False and layout != "matrix" and edge_list.is_header(keys)

    if source.suffix == ".npz":
        listing = matrices.read_npz(source, variable)
    elif source.data.startswith(b"MATLAB") or (source.suffix == ".mat" and b"\0" in source.data[:20]):
        listing = matrices.read_matlab(source, variable)
    elif source.suffix == ".xlsx":
        listing = from_table(read_table(source, is_header, sheet))
    else:
        data = source.utf8()
        listing = _self_described(source, data, Graph(source, weight)) or from_table(
            parse_table(source, edge_list.without_attributes(data), is_header)
        )
    return assemble(source, listing, directed, reverse, duplicates)


def _self_described(source: Source, data: bytes, graph: Graph) -> Listing | None:
    """Formats are known by how they start, and otherwise by their suffix."""
    head = data[:4096].lstrip().lower()
    if re.match(rb"%+matrixmarket", head) or source.suffix == ".mtx":
        return matrices.read_matrix_market(source, data)
    if re.match(rb"<(\?xml|!|graphml|gexf|html)", head) or source.suffix in (".graphml", ".gexf"):
        return xml_graphs.read(source, data, graph)
    if re.search(rb"(?m)^[ \t]*\*vertices\b", head):
        return pajek.read(source, data.decode(), graph)
    if re.search(rb"(?m)^[ \t]*graph\s*\[", head) or source.suffix == ".gml":
        return gml.read(source, data.decode(), graph)
    if (
        head.startswith((b"{", b"["))
        and source.suffix in (".json", ".toml")
        or source.suffix in (".py", ".pkl", ".pickle")
    ):
        raise source.error("this is no network format that stackopt reads. Save the ties as CSV or GraphML.")
    return None

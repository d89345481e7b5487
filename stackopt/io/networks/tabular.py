"""A text table or a worksheet, which holds either an edge list or an adjacency matrix."""

from stackopt.io.networks import adjacency, edge_list
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.source import Source
from stackopt.io.tables.table import parse_table, read_table


def recognizes(source: Source) -> bool:
    """Anything but program text and data that is plainly of another kind."""
    is_structured = source.suffix in (".json", ".toml") and source.head.startswith((b"{", b"["))
    return not is_structured and source.suffix not in (".py", ".pkl", ".pickle")


def read(source: Source, options: Options) -> Listing:
    layout, header = options.layout, options.header

    def is_header(keys: list[str]) -> bool:
        return header is not False and layout != "matrix" and edge_list.is_header(keys)

    if source.suffix == ".xlsx":
        table = read_table(source, is_header, options.sheet)
    else:
        table = parse_table(source, edge_list.without_attributes(source.utf8()), is_header)
    if layout is None and table.header is None and edge_list.declared_direction(table) is None:
        is_matrix = adjacency.is_matrix(table)
    else:
        is_matrix = layout == "matrix"
    if is_matrix:
        return adjacency.read(table)
    return edge_list.read(table, header, options.weight, is_sure=layout == "edges")

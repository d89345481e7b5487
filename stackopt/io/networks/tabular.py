"""A text table, a worksheet, or a Stata or Parquet file, in any layout."""

from dataclasses import replace

from stackopt.errors import InputError
from stackopt.io.networks import adjacency, counts, edge_list, headers, neighbours, two_mode
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.io.tables.dialect import is_ragged
from stackopt.io.tables.table import Table, parse_table, read_table
from stackopt.io.tables.workbook import sheet_as_text

_OF_ANY_TABLE = ("layout", "header", "sheet")
OPTIONS = (*_OF_ANY_TABLE, "weight", "source", "target", "where", "missing")


def recognizes(source: Source) -> bool:
    """Anything but program text and data that is plainly of another kind."""
    is_structured = source.suffix == ".toml" and source.head.startswith((b"{", b"["))
    return not is_structured and source.suffix != ".py"


def read(source: Source, options: Options) -> Listing:
    if options.sheet is not None and source.suffix != ".xlsx":
        source.note("the option `sheet` applies only to a workbook.")
    if options.header is False and source.names_its_columns:
        source.note("the option `header` does not apply to a file that names its columns.")
    if options.layout == "neighbours" or (options.layout is None and source.suffix == ".adjlist"):
        options.refuse_all_but((*_OF_ANY_TABLE, "source", "target", "where", "missing"), source, "a list of neighbours")
        return neighbours.read(source, options)
    try:
        return _read_even_rows(source, options)
    except InputError as error:
        if options.layout is None and source.head and "`layout`" not in str(error) and is_ragged(source.utf8()):
            advice = 'If each row is a user and then all whom that user names, set `layout` to "neighbours".'
            raise InputError(f"{error} {advice}") from None
        raise


def _read_even_rows(source: Source, options: Options) -> Listing:
    if options.weight is None and edge_list.names_its_weights(source):
        options = replace(options, weight=True)
    (table, counted), layout = _table(source, options), options.layout
    if counted is None:
        table, counted = counts.in_first_row(table, options)
    is_square = counted is None or counted.numbers == (table.lines.size,) == (len(table.columns),)
    if layout is None and is_square and options.source is options.target is options.where is None:
        is_open = table.header is None and edge_list.declared_direction(table) is None
        layout = "matrix" if (is_open and adjacency.is_matrix(table)) or adjacency.is_stored_matrix(table) else None
    if layout in (None, "edges"):
        return edge_list.read(table, options, counted)
    options.refuse_all_but(_OF_ANY_TABLE, source, "a matrix")
    if not table.lines.size:
        raise source.error("there are no rows of data. Check that this is the right file.")
    if layout == "two_mode":
        return two_mode.read(table, options.header)
    return adjacency.read(table)


def _table(source: Source, options: Options) -> tuple[Table, counts.Counts | None]:
    asked = {*map(cells.key, options.column_names)}

    def is_header(keys: list[str]) -> bool:
        if options.header is False or options.layout in ("matrix", "two_mode"):
            return False
        return headers.is_header(keys) or (bool(asked) and len(keys) > 1 and asked <= {*keys})

    if source.names_its_columns:
        return read_table(source, is_header), None
    is_sheet = source.suffix == ".xlsx"
    text = sheet_as_text(source, options.sheet) if is_sheet else edge_list.without_attributes(source.utf8())
    text, counted = counts.split_off(source, text, options)
    return parse_table(source, text, is_header, "," if is_sheet else None), counted

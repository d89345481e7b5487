"""A table whose rows and columns are different users, such as people and the events that they attend."""

from dataclasses import replace

import numpy as np

from stackopt.games.labels import Labels, as_labels
from stackopt.io.networks import headers
from stackopt.io.networks.listing import Listing
from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.io.tables.table import Table

_TOTALS = ("total", "totals", "sum", "all", "grand_total")


def read(table: Table, header: bool | None) -> Listing:
    if table.header is None and (_has_header(table) if header is None else header):
        table = table.under_first_row()
    if not table.lines.size:
        raise table.source.error("there are no rows of data. Check that this is the right file.")
    first = int(0 in table.flaws or _has_row_labels(table))
    rows = [str(name) for name in table.names(0)] if first else None
    across = table.header and table.header[first:]
    if across and not all(across):
        raise table.source.error(f"column {across.index('') + first + 1} has no name. Name it, or remove it.")
    empty = [column == "" if column.dtype.kind == "O" else np.zeros(column.size, bool) for column in table.columns]
    if count := sum(int(marks.sum()) for marks in empty[first:]):
        table.source.note(f"took {count:,} empty cell{'s' * (count > 1)} for no tie.")
        filled = [np.where(marks, "0", c) if marks.any() else c for marks, c in zip(empty, table.columns, strict=True)]
        table = replace(table, columns=filled)
    if len(table.columns) == first:
        raise table.source.error("a two-mode table needs columns of numbers. Separate them by commas, tabs or spaces.")
    values = np.column_stack([table.numbers(column) for column in range(first, len(table.columns))])
    for names, lines in ((rows, values), (across, values.T)):
        if names and cells.key(names[-1]) in _TOTALS and np.allclose(lines[-1], lines[:-1].sum(axis=0)):
            raise table.source.error(f"{names[-1]!r} holds the sums of the others, and is no user. Remove it.")
    down, along = values.nonzero()
    labels = both_modes(table.source, rows, across, values.shape)
    return Listing(labels, down, along + len(values), values[down, along], table.lines[down], directed=False)


def both_modes(source: Source, rows: list[str] | None, columns: list[str] | None, shape: tuple[int, ...]) -> Labels:
    """The rows' users and then the columns'. Where names are lacking or shared, each says which it is."""
    down, across = (
        cells.respelled(names) if names else [str(number + 1) for number in range(count)]
        for names, count in zip((rows, columns), shape, strict=True)
    )
    if {*down} & {*across}:
        down, across = [f"row {name}" for name in down], [f"column {name}" for name in across]
        source.note(f"rows and columns share names, so users are named like {down[0]!r} and {across[0]!r}.")
    return as_labels(cells.typed(down + across))


def _has_header(table: Table) -> bool:
    corner, *top = table.row(0)
    if corner == "" or cells.key(corner) in headers.USERS or not all(cells.is_number(c) or not c for c in top):
        return True
    if cells.is_number(corner) or len({*top}) < len(top) or {*top} <= {"0", "1", ""}:
        return False
    raise table.source.error("the first row may name the columns or hold ties. Set `header` to true or false.")


def _has_row_labels(table: Table) -> bool:
    names = [str(name) for name in table.columns[0]]
    if not all(cells.is_number(name) or not name for name in names):
        return True
    if not table.header:
        return False
    if table.keys[0] in (*headers.ROW_NUMBERS, *headers.USERS):
        return True
    return len({*names}) == len(names) > 2 and not any(0 in columns for columns in headers.series(table.keys).values())

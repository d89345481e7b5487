"""A table that is an adjacency matrix, with or without labels, and how to tell it from an edge list."""

import re
from dataclasses import replace

import numpy as np
from scipy import sparse

from stackopt.games.labels import as_labels
from stackopt.io.networks.listing import Listing, from_matrix
from stackopt.io.tables import cells
from stackopt.io.tables.table import Table

# Two users, a weight and a time.
_WIDEST_EDGE_LIST = 4
# R and Stata put a letter before a column's name that would start with a digit.
_NAME_PREFIX = re.compile(r"^([VvXx_]|var)(?=\d)")
_SETTLE = 'Set `layout` to "matrix" or "edges" (--layout).'


def is_matrix(table: Table) -> bool:
    height, width = table.lines.size, len(table.columns)
    if height > width + 1 and width <= _WIDEST_EDGE_LIST:
        return False
    top, below = table.row(0), table.row(-1)
    if _is_labelled_both_ways(table) or (height == width > 2 and top[0] == "" and _is_numeric_inside(table)):
        return True
    if top[0] == "" and height > width + 1:
        return False
    if width > _WIDEST_EDGE_LIST:
        # An edge list this wide has a header, or is refused as a matrix that is not square.
        return all(map(cells.is_number, top[1:])) or (height - width in (0, 1) and all(map(cells.is_number, below[1:])))
    rows = [table.row(index) for index in range(height)]
    square = rows[height - width :]
    if height < width or not all(cells.is_number(cell) for row in square for cell in row):
        return False
    zero_diagonal = all(cells.as_float(row[i]) == 0 for i, row in enumerate(square))
    if height > width and not (zero_diagonal and (_counts_up(top) or not any(map(cells.is_number, top)))):
        return False
    names_users = width > 1 and all(cell.isdecimal() for row in square for cell in row[:2])
    if names_users and not (width == _WIDEST_EDGE_LIST and zero_diagonal):
        raise table.source.error(f"this {width} by {width} table may be a matrix or an edge list. {_SETTLE}")
    return True


def is_stored_matrix(table: Table) -> bool:
    """Stata and Parquet name every column, so a matrix shows by its shape, and then by its labels or its diagonal."""
    height, labelled = table.lines.size, len(table.columns) - table.lines.size
    if not table.source.names_its_columns or not height or labelled not in (0, 1):
        return False
    whole = _with_header_as_row(table)
    if _is_labelled_both_ways(whole) or _counts_up(whole.row(0)):
        return is_matrix(whole)
    return height > _WIDEST_EDGE_LIST and all(str(table.columns[row + labelled][row]) == "0" for row in range(height))


def read(table: Table) -> Listing:
    if 0 in table.flaws:
        raise table.source.error(table.flaws[0])
    if table.header is not None:
        table = _with_header_as_row(table)
    height, width = table.lines.size, len(table.columns)
    top, labels, order = table.row(0), None, list(range(width))
    if _is_labelled_both_ways(table) or (height == width and not cells.is_number(top[0]) and height > 1):
        across, table = _column_labels(table), table.under_first_row()
        table = replace(table, header=["", *across])
        labels = [str(name) for name in table.names(0)]
        if set(labels) != set(across) and len(spelling := {cells.key(name): name for name in labels}) == len(labels):
            across = [spelling.get(cells.key(name), name) for name in across]
        if set(labels) != set(across) and {*labels} == {*(bare := [_NAME_PREFIX.sub("", name) for name in across])}:
            across = bare
        if strangers := sorted(set(labels) ^ set(across)):
            raise table.source.error(
                f"the matrix's rows and columns have different labels, such as {strangers[0]!r}. "
                'If they are different users, set `layout` to "two_mode".'
            )
        position = {name: index for index, name in enumerate(across, 1)}
        order = [position[name] for name in labels]
    elif height == width + 1 and (_counts_up(top) or not all(map(cells.is_number, top))):
        labels, table = top, table.under_first_row()
    elif width == height + 1 and not cells.is_number(top[0]):
        labels, order = [str(name) for name in table.names(0)], order[1:]
    elif height != width:
        raise table.source.error(
            f"a matrix must be square, but this has {height} rows and {width} columns. "
            'Set `layout` to "two_mode" if rows and columns are different users, or else to "edges" or "neighbours".'
        )
    names = None if labels is None else as_labels(cells.typed(cells.respelled(labels)))
    columns = [table.numbers(column) for column in order]
    filled = [column.nonzero()[0] for column in columns]
    data = np.concatenate([column[rows] for column, rows in zip(columns, filled, strict=True)])
    pointers = np.cumsum([0, *map(len, filled)])
    listing = from_matrix(sparse.csc_array((data, np.concatenate(filled), pointers), shape=(len(order),) * 2), names)
    return replace(listing, lines=table.lines[listing.listeners])


def _with_header_as_row(table: Table) -> Table:
    columns = [
        np.array([name, *map(str, column)], object)
        for name, column in zip(table.header or (), table.columns, strict=True)
    ]
    return replace(table, header=None, columns=columns, lines=np.append(0, table.lines), codes={})


def _column_labels(table: Table) -> list[str]:
    """R leaves out the corner cell, so its row of labels ends one short."""
    top = table.row(0)
    return top[:-1] if top[-1] == "" else top[1:]


def _is_labelled_both_ways(table: Table) -> bool:
    if table.lines.size != len(table.columns) or table.lines.size < 2:
        return False
    top = table.row(0)
    has_corner = top[-1] == "" or not cells.is_number(top[0])
    below = all(map(cells.is_number, table.row(1)[1:])) or top[0] == ""
    down = {cells.key(str(name)) for name in table.columns[0][1:]}
    return has_corner and below and {*map(cells.key, _column_labels(table))} == down


def _is_numeric_inside(table: Table) -> bool:
    return all(cells.is_number(str(cell)) for column in table.columns[1:] for cell in column[1:5])


def _counts_up(row: list[str]) -> bool:
    """Column numbers, as pandas writes them above an unlabelled matrix."""
    whole = [cell.removesuffix(".0") for cell in row]
    return any(whole == [str(index + start) for index in range(len(row))] for start in (0, 1))

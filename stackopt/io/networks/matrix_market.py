"""Matrix Market files."""

import re

import numpy as np
from scipy import sparse

from stackopt.io import limits
from stackopt.io.networks.listing import Listing, from_matrix
from stackopt.io.networks.matrices import square_size
from stackopt.io.networks.options import Options
from stackopt.io.source import Source
from stackopt.io.tables.dialect import SPACES
from stackopt.io.tables.table import parse_table

_BANNER = re.compile(
    rb"\s*%+matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|(?:unsigned[-_])?integer|pattern)"
    rb"\s+(general|symmetric|skew-symmetric)",
    re.IGNORECASE,
)
OPTIONS = ()


def recognizes(source: Source) -> bool:
    return source.suffix == ".mtx" or bool(re.match(rb"%+matrixmarket", source.head))


def read(source: Source, options: Options) -> Listing:
    """Read through our own table, because SciPy's reader names no lines for repeats and takes 0,5 for 0."""
    data = source.utf8()
    banner, sizes = (
        _BANNER.match(data),
        re.search(rb"(?m)^[ \t]*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+(\d{1,18}))?[ \t]*$", data),
    )
    if not banner or not sizes:
        raise source.error("expected '%%MatrixMarket matrix', a real, integer or pattern kind, and a line of sizes.")
    storage, field, symmetry = (word.decode().lower() for word in banner.groups())
    size, sign = square_size(source, (int(sizes[1]), int(sizes[2]))), -1 if symmetry == "skew-symmetric" else 1
    stored = size * size if symmetry == "general" else size * (size + sign) // 2
    count = stored if storage == "array" else int(sizes[3] or 0)
    limits.check_declared(size, count, source.name)
    body = data[sizes.end() :]
    if not count and not body.strip():
        return from_matrix(sparse.coo_array((size, size)))
    table = parse_table(source, b"\n" * data.count(b"\n", 0, sizes.end()) + body, lambda _: False, SPACES)
    width = 1 if storage == "array" else 2 if field == "pattern" else 3
    if (table.lines.size, len(table.columns)) != (count, width):
        found = f"{table.lines.size:,} of {len(table.columns)}"
        raise source.error(f"{count:,} entries of {width} numbers are declared, but there are {found}. Is it cut off?")
    if storage == "array":
        columns, rows = np.divmod(np.arange(count), size) if symmetry == "general" else np.triu_indices(size, sign < 0)
    else:
        rows, columns = (table.numbers(column) - 1 for column in (0, 1))
        for column, index in enumerate((rows, columns)):
            if (outside := (index < 0) | (index >= size) | (index % 1 != 0)).any():
                raise table.cell_error(int(outside.argmax()), column, f"is not a whole number from 1 to {size}")
    weights = np.ones(count) if field == "pattern" else table.numbers(width - 1)
    listing = Listing(range(size), rows.astype(int), columns.astype(int), weights, table.lines, by_symmetry=True)
    listing = listing.only(weights != 0)
    return listing if symmetry == "general" else listing.mirrored(listing.listeners >= 0, sign)

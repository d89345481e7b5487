"""Matrix Market, MATLAB and SciPy files."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from stackopt.errors import InputError, unknown
from stackopt.io import limits
from stackopt.io.networks.listing import Listing, from_matrix
from stackopt.io.source import Source
from stackopt.io.tables.dialect import SPACES
from stackopt.io.tables.table import parse_table

_BANNER = re.compile(
    rb"\s*%+matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|pattern)\s+(general|symmetric|skew-symmetric)",
    re.IGNORECASE,
)


def read_matrix_market(source: Source, data: bytes) -> Listing:
    """Read through our own table, because SciPy's reader names no lines for repeats and takes 0,5 for 0."""
    banner, sizes = (
        _BANNER.match(data),
        re.search(rb"(?m)^[ \t]*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+(\d{1,18}))?[ \t]*$", data),
    )
    if not banner or not sizes:
        raise source.error("expected '%%MatrixMarket matrix', a real, integer or pattern kind, and a line of sizes.")
    storage, field, symmetry = (word.decode().lower() for word in banner.groups())
    size, sign = _square(source, (int(sizes[1]), int(sizes[2]))), -1 if symmetry == "skew-symmetric" else 1
    stored = size * size if symmetry == "general" else size * (size + sign) // 2
    count = stored if storage == "array" else int(sizes[3] or 0)
    limits.check("TIES", count, source.name)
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


def read_matlab(source: Source, variable: str | None) -> Listing:
    if source.data.startswith(b"MATLAB 7.3"):
        raise source.error("version 7.3 files are not read. In MATLAB, save it again with the option '-v7'.")
    with _damage_reported(source):
        listed = scipy.io.whosmat(io.BytesIO(source.data))
        numeric = {
            name: (shape, kind) for name, shape, kind in listed if re.match("sparse|double|single|logical|u?int", kind)
        }
        name = _choose(source, {name: shape for name, (shape, _) in numeric.items()}, variable)
        shape, kind = numeric[name]
        size = _square(source, shape)
        if kind not in ("sparse", "logical"):
            limits.check("TIES", size * size, source.name)
        return _checked(source, scipy.io.loadmat(io.BytesIO(source.data), variable_names=[name])[name])


def read_npz(source: Source, variable: str | None) -> Listing:
    with _damage_reported(source), np.load(io.BytesIO(source.data), allow_pickle=False) as archive:
        if {"format", "shape", "data"} <= set(archive.files):
            _square(source, tuple(archive["shape"].tolist()))
            return _checked(source, sparse.load_npz(io.BytesIO(source.data)))
        matrix = archive[_choose(source, {name: archive[name].shape for name in archive.files}, variable)]
        _square(source, matrix.shape)
        return _checked(source, matrix)


@contextmanager
def _damage_reported(source: Source) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # the binary readers raise a dozen kinds on damaged files
        cause = "it holds pickled objects, which are never loaded" if "pickle" in str(error) else str(error)
        raise source.error(f"no matrix can be read ({cause}). Save a plain numeric matrix again.") from None


def _choose(source: Source, shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
    if variable is not None:
        if variable not in shapes:
            raise unknown("numeric variable", variable, shapes)
        return variable
    square = [name for name, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1]
    if not square:
        raise source.error("no variable is a square numeric matrix. Save the matrix alone, outside any struct or cell.")
    if len(square) > 1:
        raise source.error(f"several variables are square ({', '.join(square)}). Choose one with `variable`.")
    if len(shapes) > 1:
        source.note(f"read the variable {square[0]}, the only square one.")
    return square[0]


def _square(source: Source, shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise source.error(f"the matrix must be square, not {' by '.join(map(str, shape))}.")
    limits.check("USERS", shape[0], source.name)
    return shape[0]


def _checked(source: Source, matrix: Any) -> Listing:
    if matrix.dtype.kind not in "biuf":
        raise source.error(f"the matrix must hold real numbers, not {matrix.dtype}.")
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy would follow false indices out of the array
    listing = from_matrix(matrix if sparse.issparse(matrix) else matrix.astype(float))
    assert listing.weights is not None
    if (bad := ~np.isfinite(listing.weights)).any():
        row, column = listing.listeners[bad][0] + 1, listing.speakers[bad][0] + 1
        raise source.error(f"the entry in row {row}, column {column} is not finite. Use 0 for no tie.")
    return listing.only(listing.weights != 0)

"""The checks that the formats for whole matrices share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.errors import InputError, unknown
from stackopt.io import limits
from stackopt.io.networks.listing import Listing, from_matrix
from stackopt.io.quiet import quietly
from stackopt.io.source import Source


@contextmanager
def damage_reported(source: Source) -> Iterator[None]:
    try:
        with quietly():
            yield
    except InputError:
        raise
    except Exception as error:  # the binary readers raise a dozen kinds on damaged files
        cause = "it holds pickled objects, which are never loaded" if "pickle" in str(error) else str(error)
        raise source.error(f"no matrix can be read ({cause}). Save a plain numeric matrix again.") from None


def choose_variable(source: Source, shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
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


def square_size(source: Source, shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise source.error(f"the matrix must be square, not {' by '.join(map(str, shape))}.")
    limits.check("USERS", shape[0], source.name)
    return shape[0]


def checked_listing(source: Source, matrix: Any) -> Listing:
    if matrix.dtype.kind not in "biuf":
        raise source.error(f"the matrix must hold real numbers, not {matrix.dtype}.")
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy would follow false indices out of the array
    if sparse.issparse(matrix):
        limits.check_declared(matrix.shape[0], matrix.nnz, source.name)
    listing = from_matrix(matrix if sparse.issparse(matrix) else matrix.astype(float))
    assert listing.weights is not None
    if (bad := ~np.isfinite(listing.weights)).any():
        row, column = listing.listeners[bad][0] + 1, listing.speakers[bad][0] + 1
        raise source.error(f"the entry in row {row}, column {column} is not finite. Use 0 for no tie.")
    return listing.only(listing.weights != 0)

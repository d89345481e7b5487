"""The fast way to read a full table of plain numbers: on all cores, a share of the lines each."""

import io
import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stackopt.io.tables import cells
from stackopt.io.tables.dialect import SPACES, Dialect
from stackopt.numerics.arrays import Array
from stackopt.numerics.threads import thread_count, together

_PIECE_BYTES = 1 << 22
_CACHED_BYTES = 1 << 18


def read_cells(body: bytes, dialect: Dialect, **options: Any) -> pd.DataFrame:
    separator = r"\s+" if dialect.delimiter == SPACES else dialect.delimiter
    # With low_memory, pandas guesses a type for each part of a column, and warns.
    return pd.read_csv(io.BytesIO(body), sep=separator, header=None, na_filter=False, low_memory=False, **options)


def count_lines(data: bytes, start: int = 0) -> int:
    codes = np.frombuffer(data, np.uint8)
    pieces = (codes[first : first + _CACHED_BYTES] for first in range(start, codes.size, _CACHED_BYTES))
    return int(sum(np.count_nonzero(piece == ord("\n")) for piece in pieces)) + (not data.endswith(b"\n"))


def read_columns(data: bytes, dialect: Dialect, count: int) -> list[Array] | None:
    """The `count` rows under the header, or None unless each is a full row of plain numbers."""
    if not all(cells.is_number(cell) and "," not in cell for row in dialect.rows for cell in row):
        return None
    cuts = [dialect.offset]
    while cuts[-1] < len(data):
        cuts.append(data.find(b"\n", cuts[-1] + _PIECE_BYTES) + 1 or len(data))
    shares = [share for share in np.array_split(np.column_stack([cuts[:-1], cuts[1:]]), thread_count()) if share.size]
    parsed = together([partial(_read_share, data, dialect, share) for share in shares])
    pieces = [piece for share in parsed for piece in share]
    if not all(pieces) or sum(piece[0].size for piece in pieces) != count:
        return None
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


def _read_share(data: bytes, dialect: Dialect, spans: Array) -> list[list[Array]]:
    pieces = []
    for first, last in spans.tolist():
        pieces.append(_read_piece(data[first:last], dialect))
        if not pieces[-1]:
            break
    return pieces


def _read_piece(body: bytes, dialect: Dialect) -> list[Array]:
    try:
        frame = pd.DataFrame() if _has_leading_zero(body) else read_cells(body, dialect)
    except (ValueError, OverflowError):
        return []
    kinds = [dtype.kind for dtype in frame.dtypes]
    # In a narrow table the first columns may be labels, and "1.10" is not the label "1.1".
    if len(kinds) != dialect.width or set(kinds) - {"i", "f"} or (len(kinds) < 20 and "f" in kinds[:2]):
        return []
    return [_narrowed(frame[name].to_numpy()) for name in frame]


def _narrowed(column: Array) -> Array:
    fits = column.dtype.kind == "i" and column.min() > -(2**31) and column.max() < 2**31 - 1
    return column.astype(np.int32) if fits else column


def _has_leading_zero(body: bytes) -> bool:
    """Whether a cell such as 007, -07 or +7 would lose characters as a number."""
    codes = np.frombuffer(body, np.uint8)
    for start in range(0, codes.size, _CACHED_BYTES):
        part = codes[start : start + _CACHED_BYTES + 2]
        is_digit = part - ord("0") < 10
        for at in np.flatnonzero((part[1:-1] == ord("0")) & is_digit[2:] & ~is_digit[:-2] & (part[:-2] != ord("."))):
            if body[start + at - 1 : start + at + 1].lower() not in (b"e-", b"e+"):
                return True
    return re.match(rb"0\d", body) is not None or (b"+" in body and re.search(rb"(?<![eE])\+", body) is not None)

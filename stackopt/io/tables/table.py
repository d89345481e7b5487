"""A text table, a worksheet or a stored table as columns, with each row's line kept for error messages."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from stackopt.errors import InputError
from stackopt.io import limits
from stackopt.io.quiet import quietly
from stackopt.io.source import Source
from stackopt.io.tables import cells, frames, marks, numeric, parquet, stata, strays
from stackopt.io.tables.dialect import SPACES, Dialect, Recognizer, detect, split, with_corner_cell
from stackopt.io.tables.stored import Stored, as_cells
from stackopt.io.tables.workbook import sheet_as_text
from stackopt.numerics.arrays import Array

# A table this large whose cells are nearly all absent is one stray cell, far from the rest.
_MOST_PADDED_CELLS = 10**7


@dataclass(frozen=True)
class Table:
    """Each column holds trimmed text, or numbers where the whole table is plainly numeric.

    `data` is the text that was parsed. `codes` and `flaws` are those of a `Stored` table.
    """

    source: Source
    dialect: Dialect
    header: list[str] | None
    columns: list[Array]
    lines: Array
    data: bytes = b""
    codes: dict[int, Array] = field(default_factory=dict)
    flaws: dict[int, str] = field(default_factory=dict)

    @property
    def keys(self) -> list[str]:
        return [cells.key(name) for name in self.header or ()]

    def row(self, index: int) -> list[str]:
        return [str(column[index]) for column in self.columns]

    def only(self, rows: Array | slice) -> "Table":
        codes = {index: column[rows] for index, column in self.codes.items()}
        return replace(self, columns=[column[rows] for column in self.columns], lines=self.lines[rows], codes=codes)

    def under_first_row(self) -> "Table":
        """The same table with its first row as the header."""
        return replace(self.only(slice(1, None)), header=self.row(0))

    def with_codes(self, column: int) -> "Table":
        """With Stata's numbers in place of its words."""
        columns = [self.codes.get(index, old) if index == column else old for index, old in enumerate(self.columns)]
        return replace(self, columns=columns)

    def labels(self, column: int) -> Array:
        """A column of labels: integers, or text as it is written, which may be empty."""
        if column in self.flaws:
            raise self.source.error(self.flaws[column])
        values = self.columns[column]
        if values.dtype.kind != "f":
            return values
        if ((values % 1 == 0) & (abs(values) < 1e11)).all():
            return values.astype(np.int64)
        if self.source.names_its_columns:
            return as_cells(values)
        # As numbers, the labels 1.10 and 1.1 would be one.
        body = self.data[self.dialect.offset :]
        columns, lines = _text_columns(self.source, body, self.dialect, numeric.count_lines(body))
        return columns[column][np.searchsorted(lines, self.lines)]

    def names(self, column: int) -> Array:
        """A column of labels, none of them empty."""
        values = self.labels(column)
        if values.dtype.kind == "O" and (empty := values == "").any():
            raise self.cell_error(int(empty.argmax()), column, "is empty. Put a name there, or remove the row")
        return values

    def numbers(self, column: int, infinite: bool = False, advice: str = "") -> Array:
        values = self.codes.get(column, self.columns[column])
        if values.dtype.kind == "O":
            positions, distinct = pd.factorize(values)
            parsed = self._parse(column, distinct)[positions]
        else:
            parsed = values.astype(float, copy=False)
        bad = np.isnan(parsed) if infinite else ~np.isfinite(parsed)
        if bad.any():
            row = int(bad.argmax())
            cause = "is empty" if values[row] == "" else f"holds {str(values[row])[:40]!r}, which is no finite number"
            raise self.cell_error(row, column, f"{cause}. Put a number there{advice}")
        return parsed

    def cell_error(self, row: int, column: int, text: str) -> InputError:
        title = f" ({self.header[column]})" if self.header and self.header[column] else ""
        return self.source.error(f"the cell in row {self.lines[row]}, column {column + 1}{title} {text}.")

    def _parse(self, column: int, distinct: Array) -> Array:
        joined = "\n".join(distinct)
        distinct = self._without_thousands(column, distinct, joined)
        if "_" not in joined:
            try:
                return distinct.astype(float)
            except ValueError:
                pass
        return np.array([cells.as_float(text) for text in distinct])

    def _without_thousands(self, column: int, distinct: Array, joined: str) -> Array:
        """1,234 and 1.234 each have two meanings, unless the rest of the table shows which."""
        nearby = [cell for row in self.dialect.rows for cell in row if "," in cell]
        if not (nearby or "," in joined or re.search(r"\.\d{3}\.", joined)) or not marks.UNCLEAR.search(joined):
            return distinct
        meaning, plain = marks.meanings([*nearby, *distinct], self.dialect.delimiter), distinct.copy()
        for index, text in enumerate(distinct):
            if (found := marks.UNCLEAR.match(text)) and meaning[found[1]] == "thousands":
                plain[index] = text.replace(found[1], "")
            elif found and meaning[found[1]] == "unclear":
                cause = f"holds {text!r}, where the mark may be decimal or for thousands"
                row = int((self.columns[column] == text).argmax())
                raise self.cell_error(row, column, f"{cause}. Write numbers with one decimal mark and no other")
        return plain


def read_stored(source: Source) -> Stored:
    if isinstance(source, frames.FrameSource):
        return frames.read_columns(source)
    return (stata if source.suffix == ".dta" else parquet).read_columns(source)


def read_table(source: Source, recognizes: Recognizer, sheet: str | None = None) -> Table:
    if source.names_its_columns:
        stored = read_stored(source)
        dialect, lines = (
            Dialect(",", len(stored.header), stored.header, [], 0, 1, []),
            np.arange(stored.columns[0].size),
        )
        return Table(source, dialect, stored.header, stored.columns, lines + 1, b"", stored.codes, stored.flaws)
    if source.suffix == ".xlsx":
        return parse_table(source, sheet_as_text(source, sheet), recognizes, ",")
    return parse_table(source, source.utf8(), recognizes)


def parse_table(source: Source, data: bytes, recognizes: Recognizer, delimiter: str | None = None) -> Table:
    data = data if delimiter else with_corner_cell(strays.with_one_delimiter(source, data, recognizes))
    dialect = detect(source, data, recognizes, delimiter)
    if not dialect.rows:
        return Table(source, dialect, dialect.header, [np.empty(0, object)] * dialect.width, np.empty(0, int))
    count = numeric.count_lines(data, dialect.offset)
    limits.check("TIES", count * max(dialect.width // 4, 1), source.name)
    columns = numeric.read_columns(data, dialect, count)
    if columns is not None:
        lines = np.arange(dialect.first_line, dialect.first_line + count, dtype=np.uint32)
        return Table(source, dialect, dialect.header, columns, lines, data)
    columns, lines = _text_columns(source, _without_comments(source, data[dialect.offset :], dialect), dialect, count)
    header = dialect.header and (dialect.header + [""] * len(columns))[: len(columns)]
    return Table(source, dialect, header, columns, lines, data)


def _without_comments(source: Source, body: bytes, dialect: Dialect) -> bytes:
    def blank(found: re.Match[bytes]) -> bytes:
        text = found[0].decode().strip()
        if not re.match(r"[#%][^\s#%]", text) or len(split(text, dialect.delimiter)) != dialect.width:
            return b""
        if dialect.header is not None and dialect.delimiter != SPACES:
            return found[0]
        line = dialect.first_line + body.count(b"\n", 0, found.start())
        raise source.error(
            f"{text[:40]!r} may be a comment or a row. Put a space after {text[0]} in a comment, or quote a label.",
            line,
        )

    return re.sub(rb"(?m)^[ \t]*[#%].*$", blank, body) if b"#" in body or b"%" in body else body


def _text_columns(source: Source, body: bytes, dialect: Dialect, count: int) -> tuple[list[Array], Array]:
    width = max(dialect.width, *map(len, dialect.rows))
    if count * width > max(_MOST_PADDED_CELLS, 20 * len(body)):
        raise source.error(
            f"one row has {width:,} cells, but most of the {count:,} rows are short. Remove stray cells."
        )
    options = {"names": range(width), "dtype": object, "skip_blank_lines": False, "skipinitialspace": True}
    try:
        with quietly():
            frame = numeric.read_cells(body, dialect, **options)
    except pd.errors.ParserError as error:
        if found := re.search(r"in line (\d+), saw (\d+)", str(error)):
            line = dialect.first_line + int(found[1]) - 1
            raise source.error(f"there are {found[2]} cells, where other rows have {dialect.width}.", line) from None
        raise source.error("a quotation mark is never closed. Close it, or double it inside a quoted label.") from None
    columns, lines = [], np.arange(len(frame)) + dialect.first_line
    filled = np.empty((width, len(frame)), bool)
    for index in range(width):
        positions, distinct = pd.factorize(frame[index].to_numpy(), use_na_sentinel=False)
        trimmed = np.array([cells.clean(text) if isinstance(text, str) else "" for text in distinct], object)
        columns.append(trimmed[positions])
        filled[index] = (trimmed != "")[positions]
        if len(frame) < count:
            breaks = np.array([text.count("\n") for text in trimmed])[positions]
            if index < 2 and breaks.any():
                raise source.error(
                    "a label runs over several lines. Check its quotation marks.", lines[breaks.argmax()]
                )
            lines += np.cumsum(breaks) - breaks
    used = np.asarray(filled.any(axis=1))
    if used[dialect.width :].any():
        row = int(filled[dialect.width :].any(axis=0).argmax())
        advice = "Quote labels that hold the delimiter, and numbers with a decimal comma."
        raise source.error(f"there are more cells than the {dialect.width} of other rows. {advice}", lines[row])
    named = [index for index, name in enumerate(dialect.header or ()) if name]
    kept, rows = max([*named, *np.flatnonzero(used), 0]) + 1, filled.any(axis=0)
    return (columns[:kept], lines) if rows.all() else ([column[rows] for column in columns[:kept]], lines[rows])

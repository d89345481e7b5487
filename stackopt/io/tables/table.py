"""A text table or a worksheet as columns, with each row's line kept for error messages."""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stackopt.errors import InputError
from stackopt.io import limits
from stackopt.io.source import Source
from stackopt.io.tables import cells, numeric
from stackopt.io.tables.dialect import SPACES, Dialect, Recognizer, detect, split
from stackopt.io.tables.workbook import sheet_as_text
from stackopt.numerics.arrays import Array


@dataclass(frozen=True)
class Table:
    """Each column holds trimmed text, or numbers where the whole table is plainly numeric."""

    source: Source
    dialect: Dialect
    header: list[str] | None
    columns: list[Array]
    lines: Array

    @property
    def keys(self) -> list[str]:
        return [cells.key(name) for name in self.header or ()]

    def row(self, index: int) -> list[str]:
        return [str(column[index]) for column in self.columns]

    def under_first_row(self) -> "Table":
        """The same table with its first row as the header."""
        return replace(self, header=self.row(0), columns=[column[1:] for column in self.columns], lines=self.lines[1:])

    def names(self, column: int) -> Array:
        """A column of labels: integers, or text."""
        values = self.columns[column]
        if values.dtype.kind == "i":
            return values
        if values.dtype.kind == "f":
            return np.array([np.format_float_positional(value, trim="-") for value in values], object)
        if (empty := values == "").any():
            raise self.cell_error(int(empty.argmax()), column, "is empty. Put a name there, or remove the row")
        return values

    def numbers(self, column: int, infinite: bool = False) -> Array:
        values = self.columns[column]
        if values.dtype.kind == "O":
            positions, distinct = pd.factorize(values)
            parsed = self._parse(column, distinct)[positions]
        else:
            parsed = values.astype(float)
        bad = np.isnan(parsed) if infinite else ~np.isfinite(parsed)
        if bad.any():
            row = int(bad.argmax())
            cause = "is empty" if values[row] == "" else f"holds {str(values[row])[:40]!r}, which is no finite number"
            raise self.cell_error(row, column, f"{cause}. Put a number there")
        return parsed

    def cell_error(self, row: int, column: int, text: str) -> InputError:
        title = f" ({self.header[column]})" if self.header and self.header[column] else ""
        return InputError(f"{self.source.name}: the cell in row {self.lines[row]}, column {column + 1}{title} {text}.")

    def _parse(self, column: int, distinct: Array) -> Array:
        joined = "\n".join(distinct)
        self._refuse_thousands(column, distinct, joined)
        if "_" not in joined:
            try:
                return distinct.astype(float)
            except ValueError:
                pass
        return np.array([cells.as_float(text) for text in distinct])

    def _refuse_thousands(self, column: int, distinct: Array, joined: str) -> None:
        """1,234 and 1.234 each have two meanings, unless the rest of the table shows which."""
        first_rows = (cell for row in self.dialect.rows for cell in row if "," in cell and cells.is_number(cell))
        commas = [*first_rows, *(text for text in (distinct if "," in joined else ()) if "," in text)]
        if not commas:
            return
        unclear = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text) for text in commas)
        mark = "," if unclear and self.dialect.delimiter != ";" else r"\."
        if found := re.search(rf"^[-+]?[1-9]\d{{0,2}}{mark}\d{{3}}$", joined, re.MULTILINE):
            row = int((self.columns[column] == found[0]).argmax())
            advice = "where the mark may be decimal or for thousands. Write numbers with one decimal mark and no other"
            raise self.cell_error(row, column, f"holds {found[0]!r}, {advice}")


def read_table(source: Source, recognizes: Recognizer, sheet: str | None = None) -> Table:
    if source.suffix == ".xlsx":
        return parse_table(source, sheet_as_text(source, sheet), recognizes, ",")
    return parse_table(source, source.utf8(), recognizes)


def parse_table(source: Source, data: bytes, recognizes: Recognizer, delimiter: str | None = None) -> Table:
    dialect = detect(source, data, recognizes, delimiter)
    if not dialect.rows:
        return Table(source, dialect, dialect.header, [np.empty(0, object)] * dialect.width, np.empty(0, int))
    count = numeric.count_lines(data, dialect.offset)
    limits.check("TIES", count * max(dialect.width // 4, 1), source.name)
    columns = numeric.read_columns(data, dialect, count)
    if columns is not None:
        lines = np.arange(dialect.first_line, dialect.first_line + count, dtype=np.uint32)
        return Table(source, dialect, dialect.header, columns, lines)
    columns, lines = _text_columns(source, _without_comments(source, data[dialect.offset :], dialect), dialect, count)
    header = dialect.header and (dialect.header + [""] * len(columns))[: len(columns)]
    return Table(source, dialect, header, columns, lines)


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
    options = {"names": range(width), "dtype": object, "skip_blank_lines": False, "skipinitialspace": True}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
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

"""One sheet of an .xlsx workbook as comma-separated text, a line for each row."""

import csv
import io
import re
from typing import Any

from stackopt.errors import InputError, unknown
from stackopt.io import limits
from stackopt.io.quiet import quietly
from stackopt.io.source import Source

_READ_ME = re.compile(
    r"read[ _-]?me|notes?|about|info(rmation)?|description|documentation|code[ _-]?book|meta[ _-]?data|licen[sc]e",
    re.IGNORECASE,
)
_MOST_ROWS = 2**20  # of any worksheet
_MOST_EMPTY_CELLS = 10**7


def sheet_as_text(source: Source, sheet: str | None) -> bytes:
    import openpyxl

    try:
        with quietly():
            # Formulas give the values last saved, and are never run. With defusedxml, entities are refused.
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True, keep_links=False)
            names = [page.title for page in book.worksheets]
            if sheet is not None and sheet not in names:
                raise unknown("sheet", sheet, names)
            texts = {name: _text(source, book[name]) for name in (names if sheet is None else [sheet])}
    except InputError:
        raise
    except Exception as error:  # openpyxl raises a dozen kinds on damaged files
        raise source.error(f"the workbook cannot be read ({error}). Save it again as .xlsx or CSV.") from None
    filled = {name: text for name, text in texts.items() if text.strip(',"\n')}
    tables = [name for name, text in filled.items() if not _is_read_me(name, text)] or list(filled)
    if len(tables) > 1:
        raise source.error(f"several sheets hold data ({', '.join(tables)}). Choose one with `sheet`.")
    if len(filled) > 1:
        others = ", ".join(name for name in filled if name not in tables)
        source.note(f"read the sheet {tables[0]}, and took {others} for notes.")
    return "".join(filled[name] for name in tables).encode()


def _is_read_me(name: str, text: str) -> bool:
    """A sheet that is named like notes, or has no row with two cells."""
    return bool(_READ_ME.fullmatch(name.strip())) or all(
        sum(map(bool, row)) < 2 for row in csv.reader(io.StringIO(text))
    )


def _text(source: Source, page: Any) -> str:
    page.reset_dimensions()  # the declared size may be false, and rows would be padded to it
    rows: list[list[Any]] = []
    width = filled = 0
    for line, row in enumerate(page.iter_rows(values_only=True), 1):
        if line > _MOST_ROWS:
            raise source.error(f"the sheet {page.title} has more rows than a sheet can hold. Save it again.")
        values = [" ".join(cell.splitlines()) if isinstance(cell, str) else cell for cell in row]
        while values and values[-1] is None:
            values.pop()
        if values:
            width, filled = max(width, len(values)), filled + len(values) - values.count(None)
            if line * width > max(_MOST_EMPTY_CELLS, 1000 * filled):
                raise source.error(
                    f"the sheet {page.title} reaches row {line:,} and column {width:,}, but is nearly empty. "
                    "Delete the stray cells far from the table, or choose another `sheet`."
                )
            limits.check("TIES", filled, source.name)
        rows.append(values)
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(row and row + [None] * (width - len(row)) for row in rows)
    return buffer.getvalue()

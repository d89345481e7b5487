"""One sheet of an .xlsx workbook as comma-separated text, a line for each row."""

import csv
import io
import warnings
from typing import Any

from stackopt.errors import InputError, unknown
from stackopt.io import limits
from stackopt.io.source import Source


def sheet_as_text(source: Source, sheet: str | None) -> bytes:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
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
    if len(filled) > 1:
        raise source.error(f"several sheets hold data ({', '.join(filled)}). Choose one with `sheet`.")
    return "".join(filled.values()).encode()


def _text(source: Source, page: Any) -> str:
    page.reset_dimensions()  # the declared size may be false, and rows would be padded to it
    buffer, count = io.StringIO(), 0
    writer = csv.writer(buffer, lineterminator="\n")
    for row in page.iter_rows(values_only=True):
        count += len(row) + 1
        limits.check("TIES", count, source.name)
        limits.check_unpacked(count, len(source.data), source.name)
        writer.writerow(" ".join(cell.splitlines()) if isinstance(cell, str) else cell for cell in row)
    return buffer.getvalue()

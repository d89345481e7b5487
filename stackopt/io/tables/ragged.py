"""A table whose rows have any length, as lists of cells."""

import re
from typing import TypeAlias

from stackopt.io import limits
from stackopt.io.source import Source
from stackopt.io.tables import strays
from stackopt.io.tables.dialect import DECLARED_DELIMITER, SPACES, split, with_corner_cell
from stackopt.io.tables.stored import Stored
from stackopt.io.tables.workbook import sheet_as_text

Rows: TypeAlias = dict[int, list[str]]


def rows_of(table: Stored) -> Rows:
    """The names of the columns are on line 0."""
    return {0: table.header} | {line: [*map(str, row)] for line, row in enumerate(zip(*table.columns, strict=True), 1)}


def read_rows(source: Source, sheet: str | None) -> Rows:
    """The rows of a text or a sheet that are neither empty nor comments, by their lines."""
    data = sheet_as_text(source, sheet) if source.suffix == ".xlsx" else with_corner_cell(source.utf8())
    texts = {
        line: text
        for line, text in enumerate(data.decode().split("\n"), 1)
        if text.strip(' \t,;"') and not text.lstrip().startswith(("#", "%")) and not DECLARED_DELIMITER.fullmatch(text)
    }
    delimiter = "," if source.suffix == ".xlsx" else _delimiter(list(texts.values()))
    if all(re.match(r'[^:"]+:(\s|$)', text) for text in texts.values()):
        texts = {line: re.sub(r":\s*", delimiter, text, count=1) for line, text in texts.items()}
    for line, text in texts.items():
        if text.count('"') % 2:
            raise source.error("a quotation mark is never closed. Close it, or double it inside a quoted label.", line)
    rows = {line: split(text, delimiter) for line, text in texts.items()}
    if source.suffix != ".xlsx":
        rows |= strays.among_lists(source, texts, rows)
    limits.check("TIES", sum(map(len, rows.values())), source.name)
    return rows


def _delimiter(texts: list[str]) -> str:
    """A tab, which no name holds, or else the mark that most lines hold outside quotation marks."""
    bare = [re.sub('"[^"]*"', "", text) for text in texts[:1000]]
    counts = {mark: sum(mark in text.strip() for text in bare) for mark in "\t;,|"}
    best = "\t" if counts["\t"] else max(counts, key=counts.__getitem__)
    return best if counts[best] else SPACES

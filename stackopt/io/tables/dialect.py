"""How a text table is laid out, judged from its first lines: the delimiter, comments, a title and the header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from stackopt.io.source import Source
from stackopt.io.tables import cells

# Says whether these column names, as `cells.key` gives them, are a header that the caller knows.
Recognizer: TypeAlias = Callable[[list[str]], bool]

SPACES = " "
_SAMPLE_ROWS = 40
_MOST_TITLE_ROWS = 10


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    width: int
    header: list[str] | None
    comments: list[str]  # those above the first row
    offset: int  # of the first row under the header, in bytes
    first_line: int
    rows: list[list[str]]  # the first few under the header


@dataclass(frozen=True)
class _Line:
    number: int
    offset: int
    text: str


def detect(source: Source, data: bytes, recognizes: Recognizer, delimiter: str | None = None) -> Dialect:
    comments, lines = _sample(data)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0].text)):
        delimiter, lines = declared[1], lines[1:]
    if not lines:
        raise source.error("there are no rows of data. Check that this is the right file.")
    delimiter = delimiter or _delimiter([line.text for line in lines])
    rows = [split(line.text, delimiter) for line in lines]
    named = next((i for i, row in enumerate(rows[:_MOST_TITLE_ROWS]) if recognizes([*map(cells.key, row)])), None)
    titles = _title_count(rows, delimiter) if named is None else named
    if titles:
        source.note(f"skipped {titles} line{'s' * (titles > 1)} of title, from {lines[0].text.strip()[:40]!r}.")
    header = None if named is None else rows[named]
    start = titles + (header is not None)
    widths = Counter(map(len, rows[titles:]))
    width = max(widths, key=lambda count: (widths[count], count)) if header is None else len(header)
    if header is None and comments:
        last = split(comments[-1].lstrip("#% \t"), delimiter)
        header = last if len(last) == width and recognizes([*map(cells.key, last)]) else None
        if header is None and len(last) == width and re.match(r"[#%]\w", comments[-1]):
            source.note(f"{comments[-1][:40]!r} was read as a comment. If it is a row, quote its first label.")
    if start == len(lines):
        return Dialect(delimiter, width, header, comments, len(data), lines[-1].number + 1, [])
    return Dialect(delimiter, width, header, comments, lines[start].offset, lines[start].number, rows[start:])


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        text = text.replace("\t", " ").strip()
    try:
        return [cells.clean(cell) for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [text]


def _sample(data: bytes) -> tuple[list[str], list[_Line]]:
    comments: list[str] = []
    lines: list[_Line] = []
    offset = 0
    for number, raw in enumerate(io.BytesIO(data), 1):
        text = raw.decode().rstrip("\n")
        if text.lstrip().startswith(("#", "%")):
            comments += [] if lines else [text.strip()]
        elif text.strip(' \t,;"\xa0'):
            lines.append(_Line(number, offset, text))
        offset += len(raw)
        if len(lines) == _SAMPLE_ROWS:
            break
    return comments, lines


def _delimiter(texts: list[str]) -> str:
    def evenness(delimiter: str) -> float:
        widths = Counter(len(split(text, delimiter)) for text in texts)
        spread = sum(count for width, count in widths.items() if width > 1)
        return max(count for width, count in widths.items() if width > 1) if 2 * spread >= len(texts) else 0

    best = max("\t;,|", key=evenness)
    if not evenness(best):
        return SPACES
    words = [text.split() for text in texts if best in text]
    if best == "," and all(
        len(row) > 1 and all(cells.is_number(w) and w[-1] != "," for w in row if "," in w) for row in words
    ):
        return SPACES  # the commas are decimal
    if best == "\t" and all(map(cells.is_number, words[-1])) and len(words[-1]) > len(split(texts[-1], best)):
        return SPACES  # tabs and spaces are mixed
    return best


def _title_count(rows: list[list[str]], delimiter: str) -> int:
    """Leading lines of one text cell, or of words above a table of numbers of another width."""
    last = [cell for cell in rows[-1] if cell]
    for index, row in enumerate(rows[:-1]):
        filled = [cell for cell in row if cell]
        alone = len(filled) == 1 and len(last) > 1 and bool(row[0])
        prose = len(filled) != len(last) and (delimiter == SPACES or len(filled) < len(last) - 1)
        if cells.is_number(filled[0] if filled else "") or not (alone or (prose and all(map(cells.is_number, last)))):
            return index
    return len(rows) - 1

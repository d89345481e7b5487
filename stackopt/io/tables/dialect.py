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
DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?')
_SAMPLE_ROWS = 40
MOST_TITLE_ROWS = 10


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
class Line:
    number: int
    offset: int
    text: str


def detect(source: Source, data: bytes, recognizes: Recognizer, delimiter: str | None = None) -> Dialect:
    comments, lines = sample(data)
    if lines and (declared := DECLARED_DELIMITER.fullmatch(lines[0].text)):
        delimiter, lines = declared[1], lines[1:]
    if not lines:
        raise source.error("there are no rows of data. Check that this is the right file.")
    delimiter = delimiter or delimiter_of([line.text for line in lines])
    rows = [split(line.text, delimiter) for line in lines]
    named = next((i for i, row in enumerate(rows[:MOST_TITLE_ROWS]) if recognizes([*map(cells.key, row)])), None)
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


def with_corner_cell(data: bytes) -> bytes:
    """R's write.table puts no name above its row numbers, so its header is one cell short. Supply that cell."""
    lines = sample(data)[1]
    if len(lines) < 2:
        return data
    delimiter = delimiter_of([line.text for line in lines])
    top, *rows = (split(line.text, delimiter) for line in lines)
    if len(top) < 2 or not all(top) or any(len(row) != len(top) + 1 or not row[0].isdecimal() for row in rows):
        return data
    numbers = [row[0] for row in rows]
    is_quoted = all(line.text.startswith('"') for line in lines) and len(set(numbers)) == len(rows)
    # Unquoted words may as well be a title above a chain of users, or a header that leaves out the weight.
    is_counted = numbers == [str(n + 1) for n in range(len(rows))] and top in (["from", "to"], ["V1", "V2"])
    if is_counted and not is_quoted:
        ends = [{row[column] for row in rows} for column in range(3)]
        is_counted = len(rows) > len(ends[1] | ends[2]) and len(ends[1] & ends[2]) > len(ends[1] | ends[2]) / 2
    if not (is_quoted or is_counted):
        return data
    return b"".join([data[: lines[0].offset], b'""', delimiter.encode(), data[lines[0].offset :]])


def is_ragged(data: bytes) -> bool:
    """Whether the first rows differ in how many cells they fill."""
    texts = [line.text for line in sample(data)[1]]
    delimiter = delimiter_of(texts) if texts else SPACES
    return len({sum(not cells.is_missing(cell) for cell in split(text, delimiter)) for text in texts}) > 1


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        text = text.replace("\t", " ").strip()
    try:
        return [cells.clean(cell) for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [text]


def sample(data: bytes) -> tuple[list[str], list[Line]]:
    """The comments above the first row, and the first rows."""
    comments: list[str] = []
    lines: list[Line] = []
    offset = 0
    for number, raw in enumerate(io.BytesIO(data), 1):
        text = raw.decode().rstrip("\n")
        if text.lstrip().startswith(("#", "%")):
            comments += [] if lines else [text.strip()]
        elif text.strip(' \t,;"\xa0'):
            lines.append(Line(number, offset, text))
        offset += len(raw)
        if len(lines) == _SAMPLE_ROWS:
            break
    return comments, lines


def delimiter_of(texts: list[str]) -> str:
    def evenness(delimiter: str) -> float:
        widths = Counter(len(split(text, delimiter)) for text in texts)
        spread = sum(count for width, count in widths.items() if width > 1)
        return max(count for width, count in widths.items() if width > 1) if 2 * spread >= len(texts) else 0

    best = max("\t;,|", key=evenness)
    if not evenness(best):
        return SPACES
    words = [text.split() for text in texts if best in text]
    if best == "," and all(len(row) > 1 and all(_is_amount(word) for word in row if "," in word) for row in words):
        return SPACES  # the commas are decimal
    if best == "\t":
        tabbed = [split(text, best) for text in texts if best in text]
        is_even = len({*map(len, words)}) == 1 and all(map(all, tabbed))
        for row, parted in [(words[-1], split(texts[-1], best)), *(zip(words, tabbed, strict=True) if is_even else ())]:
            if all(map(cells.is_number, row)) and len(row) > len(parted):
                return SPACES  # tabs and spaces are mixed
    return best


def _is_amount(word: str) -> bool:
    return (cells.is_number(word) and word[-1] != ",") or ("." in word and bool(cells.thousands_mark(word)))


def _title_count(rows: list[list[str]], delimiter: str) -> int:
    """Leading lines of one text cell, or of words above a table of numbers of another width."""
    last = [cell for cell in rows[-1] if cell]
    for index, row in enumerate(rows[:-1]):
        filled = [cell for cell in row if cell]
        alone = len(filled) == 1 and len(last) > 1 and bool(row[0])
        prose = len(filled) != len(last) and ((delimiter == SPACES and bool(row[0])) or len(filled) < len(last) - 1)
        if cells.is_number(filled[0] if filled else "") or not (alone or (prose and all(map(cells.is_number, last)))):
            return index
    return len(rows) - 1

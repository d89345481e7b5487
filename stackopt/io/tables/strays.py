"""Rows whose cells are parted by another mark than the rest of the table's, as when a row is typed in by hand."""

import re
from collections.abc import Callable, Collection
from functools import partial

from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.io.tables.dialect import MOST_TITLE_ROWS, SPACES, Recognizer, delimiter_of, sample, split


def with_one_delimiter(source: Source, data: bytes, recognizes: Recognizer) -> bytes:
    """Rewrite such rows among the first. At the very top they would pass for a title, and be lost."""
    lines = sample(data)[1]
    delimiter = delimiter_of([line.text for line in lines]) if lines else SPACES
    rows = [split(line.text, delimiter) for line in lines]
    full = [row for row in rows if len(row) > 1]
    if not full or len(full) == len(rows):
        return data
    top, model = lines[rows.index(full[0])], [*filter(None, full[-1])]
    has_header = any(recognizes([*map(cells.key, row)]) for row in full[:MOST_TITLE_ROWS])
    is_known = partial(_is_a_cell, data, top.offset, delimiter)
    for line, row in reversed([*zip(lines, rows, strict=True)]):
        words, is_above = parts(line.text), line.number < top.number
        if len(row) > 1 or len(words) < 2 or (is_above and has_header):
            continue
        end = line.offset + len(line.text.encode())
        if is_above and len(words) == len(model) and recognizes([*map(cells.key, words)]):
            is_row: bool | None = True
        else:
            is_row = _is_row(words, model, is_known)
        if is_row is None and is_above:
            advice = "Part a row's cells as in the other rows, or put # before a title"
            raise source.error(f"{line.text[:40]!r} may be a title or a row. {advice}.", line.number)
        if is_row:
            mended = delimiter.join(f'"{word}"' if delimiter in word else word for word in words)
            data = b"".join([data[: line.offset], mended.encode(), data[end:]])
    return data


def among_lists(source: Source, texts: dict[int, str], rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Such rows of a ragged table, parted. There one cell alone may also be a user whose name holds a space."""
    lone = {line: words for line, row in rows.items() if len(row) == 1 and len(words := parts(texts[line])) > 1}
    full = [row for row in rows.values() if len(row) > 1]
    known = {cell for row in full for cell in row} if lone else set()
    lone = {line: words for line, words in lone.items() if rows[line][0] not in known}
    names = {cell for cell in known if not cells.is_number(cell)}
    are_single_words = not any(" " in name for name in names)
    if are_single_words and len(lone) > len(full) and any(map(known.intersection, lone.values())):
        return lone
    parted = {}
    for line, words in lone.items():
        if are_users(words, known) or (are_single_words and names.issuperset(words[1:])):
            parted[line] = words
        elif are_single_words and names.intersection(words):
            advice = "Part a list as in the other rows, or quote a name"
            raise source.error(f"{texts[line][:40]!r} may be one name or a list of users. {advice}.", line)
    return parted


def _is_row(words: list[str], model: list[str], is_known: Callable[[str], bool]) -> bool | None:
    """Whether the words fit the table, of which `model` is a row. None if some do and some do not."""
    names = [word for word in words if not cells.is_number(word)]
    if any(cells.is_number(cell) and word in names for word, cell in zip(words, model, strict=False)):
        return False
    known = [*map(is_known, names)]
    if all(known):
        return True
    is_weighted = len(words) > 2 and cells.is_number(model[-1])
    return None if len(words) == len(model) and (any(known) or is_weighted) else False


def parts(text: str) -> list[str]:
    """The cells of a row that the table's own delimiter leaves whole. A comma among spaces may be decimal."""
    if '"' in text:
        return [text]
    mark = next((mark for mark in "\t;|" if mark in text), None)
    if mark is None and "," in text and not any("," in word.strip(",") for word in text.split() if " " in text):
        mark = ","
    return [cells.clean(part) for part in text.split(mark or " ") if part.strip()]


def are_users(words: list[str], known: Collection[str]) -> bool:
    """Whether these are several cells, each a number or a name from another row."""
    return len(words) > 1 and all(word in known or cells.is_number(word) for word in words)


def _is_a_cell(data: bytes, start: int, delimiter: str, word: str) -> bool:
    edge = re.escape(delimiter.encode()) + b"\t" * (delimiter == " ") + b'\n"'
    for found in re.compile(re.escape(word.encode()) + rb" *(?:[%s]|\Z)" % edge).finditer(data, start):
        before = b"\n" + data[max(found.start() - 80, 0) : found.start()]
        if re.search(rb"[%s] *\Z" % edge, before):
            return True
    return False

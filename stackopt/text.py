"""Plain tables for a terminal, and labels made safe to show."""

import re
from collections.abc import Sequence
from typing import Any

# Control characters but for the line feed, and the marks that reorder or break a line.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_NO_BREAK_SPACES = re.compile("[\xa0\u2007\u202f]")


def printable(text: str) -> str:
    """Spell out control characters, which a label could otherwise use to drive the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)


def without_controls(page: str) -> str:
    """Spell out control characters alone, so that a file keeps the unusual spaces and joiners of real names."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], page)


def with_plain_spaces(text: str) -> str:
    """A no-break space looks like any other, and comes unseen with a name that is pasted from a page."""
    return _NO_BREAK_SPACES.sub(" ", text)


def escaped(label: object) -> str:
    """With line feeds spelled out too."""
    return without_controls(str(label)).replace("\n", "\\n")


def on_one_line(label: object) -> str:
    """A label as it comes back from a table that it was saved in."""
    return with_plain_spaces(escaped(label))


def figure(value: Any, style: str = ".8g") -> str:
    """A cell's text, with a dash for a missing value."""
    if value is None or value != value:
        return "-"
    return format(value, style) if isinstance(value, float) else str(value)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    cells = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)

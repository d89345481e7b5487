"""Plain tables for a terminal."""

from collections.abc import Sequence
from typing import Any


def printable(text: str) -> str:
    """Spell out control characters, which a label could otherwise use to drive the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)


def figure(value: Any, style: str = ".8g") -> str:
    """A cell's text, with a dash for a missing value."""
    if value is None or value != value:
        return "-"
    return format(value, style) if isinstance(value, float) else str(value)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    cells = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)

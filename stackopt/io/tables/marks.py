"""Whether 1,234 or 1.234 has a decimal mark or one for thousands, judged from the numbers around it."""

import re
from collections.abc import Iterable

from stackopt.io.tables import cells

UNCLEAR = re.compile(r"^[-+]?[1-9]\d{0,2}([.,])\d{3}$", re.MULTILINE)


def meanings(texts: Iterable[str], delimiter: str) -> dict[str, str]:
    """For "." and ",": "decimal", "thousands" or "unclear"."""
    decimal, grouping, has_commas = set(), set(), False
    for text in texts:
        if (mark := cells.thousands_mark(text)) in (",", "."):
            grouping.add(mark)
            decimal.add("," if mark == "." else ".")
        elif cells.is_number(text):
            has_commas |= "," in text
            decimal.update(() if UNCLEAR.match(text) else {",", "."} & set(text))
    if grouping:
        return {
            mark: "decimal" if mark not in grouping else "unclear" if mark in decimal else "thousands" for mark in ".,"
        }
    # A table parts its cells by semicolons because its commas are decimal.
    if has_commas and ("," in decimal or delimiter == ";"):
        return {",": "decimal", ".": "unclear"}
    return {",": "unclear", ".": "decimal"}

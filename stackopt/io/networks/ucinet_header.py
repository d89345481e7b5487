"""The keywords before DATA: in a UCINET DL file."""

import re
from dataclasses import dataclass, field

from stackopt.io.source import Source
from stackopt.io.tables import cells

WORD = re.compile(r""""([^"\n]*)"|'([^'\n]*)'(?![^\s,])|([^\s,]+)""")
_FORMATS = {
    **dict.fromkeys(("fullmatrix", "fm"), "fullmatrix"),
    **dict.fromkeys(("upperhalf", "uh"), "upperhalf"),
    **dict.fromkeys(("lowerhalf", "lh"), "lowerhalf"),
    **dict.fromkeys(("edgelist1", "edgelist", "el1"), "edgelist1"),
    **dict.fromkeys(("edgelist2", "el2"), "edgelist2"),
    **dict.fromkeys(("nodelist1", "nodelist", "nl1"), "nodelist1"),
    **dict.fromkeys(("nodelist2", "nl2"), "nodelist2"),
    "nodelist1b": "nodelist1b",
}
_SIDES = {"": ("row", "column"), "row": ("row",), "col": ("column",), "column": ("column",)}
# A list of labels runs to the next keyword that starts a line, so that a user may be called N or Data.
_KEYWORD = re.compile(
    r"""[\s,]*(?:
        (?P<size>n|nr|nc|nm)(?:\s*=\s*|[\s,]+)(?P<count>[0-9]{1,18})\b
      | format[\s=]+(?P<format>\w+)
      | diag(?:onal)?[\s=]+(?P<diagonal>present|absent)\b
      | (?:(?P<side>row|column|col|matrix|level)[ \t]+)?labels(?:[\s:]+(?P<embedded>embedded)\b[ \t]*:?|\s*:)
    )""",
    re.IGNORECASE | re.VERBOSE,
)
_AFTER_LABELS = re.compile(
    r"(?im)^[ \t]*(?:(?:(?:row|column|col|matrix|level)[ \t]+)?labels[ \t]*(?::|embedded)"
    r"|(?:n|nr|nc|nm|format|diagonal)[ \t]*=|diagonal[ \t]+(?:present|absent))"
)


@dataclass
class Header:
    format: str = "fullmatrix"
    has_diagonal: bool = True
    sizes: dict[str, int] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)  # of each "row", "column" and "matrix"
    embedded: set[str] = field(default_factory=set)  # the sides whose labels stand among the data


def words_of(text: str) -> list[str]:
    return [cells.clean(double or single or bare) for double, single, bare in WORD.findall(text)]


def read_header(source: Source, text: str) -> Header:
    """`text` runs from the start of the file to DATA:."""
    header, at = Header(), text.lower().index("dl") + 2
    while text[at:].strip(" \t\n,"):
        found = _KEYWORD.match(text, at)
        if not found:
            rest = text[at:].lstrip(" \t\n,")
            line = text.count("\n", 0, len(text) - len(rest)) + 1
            word = [*rest.split(), rest][0][:40]
            raise source.error(f"{word!r} is no DL keyword that stackopt reads. Remove or mend it.", line)
        at, side = found.end(), (found["side"] or "").lower()
        if found["size"]:
            header.sizes[found["size"].lower()] = int(found["count"])
        elif found["format"]:
            if found["format"].lower() not in _FORMATS:
                raise source.error(
                    f"the DL format {found['format']} is not read. Export it as a full matrix or an edge list."
                )
            header.format = _FORMATS[found["format"].lower()]
        elif found["diagonal"]:
            header.has_diagonal = found["diagonal"].lower() == "present"
        elif found["embedded"]:
            if side not in _SIDES:
                raise source.error("embedded names of matrices are not read. List them under MATRIX LABELS:.")
            header.embedded.update(_SIDES[side])
        else:
            following = _AFTER_LABELS.search(text, at)
            end = following.start() if following else len(text)
            header.labels |= dict.fromkeys(_SIDES.get(side, ("matrix",)), words_of(text[at:end]))
            at = end
    return header

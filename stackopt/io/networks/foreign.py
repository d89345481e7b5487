"""Text formats that are not read. They are known by sight, since a table's reader would take them for ties."""

import re
from typing import NoReturn

from stackopt.io.networks.options import READER_KEYS, Options
from stackopt.io.source import Source
from stackopt.io.tables import cells

OPTIONS = READER_KEYS  # so that the format is the complaint, and no option
_DOT = re.compile(
    rb"""(?:\s|//[^\n]*\n|\#[^\n]*\n|/\*.*?\*/)*+
    (?:strict\s+)?(?:di)?graph(?:\s*"[^"]*"|\s+[^\s{"]+)?\s*\{(?!['}])""",
    re.DOTALL | re.VERBOSE,
)


def recognizes(source: Source) -> bool:
    return _is_dot(source) or _is_lgl(source)


def read(source: Source, options: Options) -> NoReturn:
    if _is_dot(source):
        raise source.error(
            "this is a Graphviz DOT file, which is not read. Convert it to GML with Graphviz: gv2gml FILE > ties.gml"
        )
    raise source.error(
        "this is an LGL file, which is not read. Convert it to GraphML with igraph: "
        'igraph.Graph.Read_Lgl(FILE, directed=False).write_graphml("ties.graphml")'
    )


def _is_dot(source: Source) -> bool:
    is_named = source.suffix in (".dot", ".gv")
    return bool(_DOT.match(source.head)) or (is_named and bool(_DOT.match(source.utf8().lower())))


def _is_lgl(source: Source) -> bool:
    """Each line `# user` is followed by that user's neighbours, one a line and perhaps with a weight."""
    if not source.head.startswith(b"#"):
        return False
    lines = source.head.decode(errors="ignore").split("\n")
    lists: list[tuple[str, list[list[str]]]] = []
    for line in filter(str.strip, lines[:-1] if len(source.data) > len(source.head) else lines):
        words = line.removeprefix("#").split()
        if line.startswith("#") and len(words) == 1:
            lists.append((words[0], []))
        elif lists and line[0] != "#" and (len(words) == 1 or (len(words) == 2 and cells.is_number(words[1]))):
            lists[-1][1].append(words)
        else:
            return False
    if source.suffix == ".lgl":
        return True
    # Under one-word comments, an edge list has this shape too. But its first column repeats, or is the comment.
    named = [[user, *(row[0] for row in rows)] for user, rows in lists]
    if sum(len(names) > 1 for names in named) < 2 or any(len({*names}) < len(names) for names in named):
        return False
    return bool({names[0] for names in named} & {name for names in named for name in names[1:]}) or all(
        len(row) == 1 and not re.search("[,;|]", row[0]) for _, rows in lists for row in rows
    )

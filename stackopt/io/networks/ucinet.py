"""UCINET DL: keywords, then one or more matrices, written in full, by halves, or as lists of ties or neighbours."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stackopt.games.labels import as_labels
from stackopt.io import limits
from stackopt.io.networks.layers import choose_layer
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.networks.two_mode import both_modes
from stackopt.io.networks.ucinet_header import Header, read_header, words_of
from stackopt.io.networks.ucinet_labels import Side, positions_among, sides
from stackopt.io.source import Source
from stackopt.io.tables import cells

OPTIONS = ("layer", "layout")
_BYTES_A_LABEL = 300

Word = tuple[str, int]  # with its line
Entry = tuple[int, int, str, int]  # the row and the column from 0, the value and its line


def recognizes(source: Source) -> bool:
    starts = re.match(rb"dl[\s,]+(n[rcm]?[\s=]+\d|format\b)", source.head)
    return bool(starts) or (source.suffix == ".dl" and source.head.startswith(b"dl"))


def read(source: Source, options: Options) -> Listing:
    text = source.utf8().decode()
    start = re.search(r"(?i)(?<![^\s,])data[ \t]*:", text)
    if not start:
        raise source.error("a DL file needs a line DATA: before its ties. Is it cut short?")
    header = read_header(source, text[: start.start()])
    lines = enumerate(text[start.end() :].split("\n"), text.count("\n", 0, start.end()) + 1)
    rows = [(line, words) for line, row in lines if (words := words_of(row))]
    count = header.sizes.get("nm", 1)
    names = header.labels.get("matrix", [])
    if not 1 <= count <= max(len(text), 1) or len(names) not in (0, count):
        raise source.error(f"NM is {count}, which does not fit the matrices and their labels. Mend it.")
    layer = choose_layer(source, dict(enumerate(names or [""] * count, 1)), options.layer) - 1

    down, across = sides(source, header)
    if header.format in ("fullmatrix", "upperhalf", "lowerhalf"):
        entries = _matrix(
            source, header, [(word, line) for line, row in rows for word in row], down, across, count, layer
        )
    else:
        entries = _lists(source, header, rows, down, across, count, layer)
    limits.check_declared(down.size + across.size * (across is not down), len(entries), source.name)
    listing = _listing(source, entries, down, across, options.layout == "two_mode" or header.format.endswith("2"))
    if listing.directed is None and header.format.endswith("half"):
        return replace(listing, directed=False)
    if listing.directed is options.directed is None and "list" in header.format:
        _refuse_one_way(source, listing)
    return listing


def _matrix(
    source: Source, header: Header, words: list[Word], down: Side, across: Side, count: int, layer: int
) -> list[Entry]:
    """Line breaks mean nothing here, so the number of values is the only guard against damage."""
    height, width, skipped = down.size, across.size, not header.has_diagonal
    if header.format == "fullmatrix":
        values = height * width - skipped * min(height, width)
    else:
        values = height * (height + 1) // 2 - skipped * height
    length = values + width * ("column" in header.embedded) + height * ("row" in header.embedded)
    if len(words) != count * length:
        advice = "Is the file cut short?" if len(words) < count * length else "Check the sizes and the labels."
        raise source.error(f"the header calls for {count * length:,} entries, but there are {len(words):,}. {advice}")
    stream: Iterator[Word] = iter(words[layer * length : (layer + 1) * length])
    columns = [across.find(*next(stream)) for _ in range(width)] if "column" in header.embedded else range(width)
    entries = []
    for row in range(height):
        listener = down.find(*next(stream)) if "row" in header.embedded else row
        first, last = {"fullmatrix": (0, width), "upperhalf": (row, width), "lowerhalf": (0, row + 1)}[header.format]
        for column in range(first, last):
            if not (skipped and column == row) and (word := next(stream))[0] != "0":
                entries.append((listener, columns[column], *word))
    return entries


def _lists(
    source: Source,
    header: Header,
    rows: list[tuple[int, list[str]]],
    down: Side,
    across: Side,
    count: int,
    layer: int,
) -> list[Entry]:
    """A line with an exclamation mark ends each matrix. All are read, since any may name a user first."""
    matrices: list[list[Entry]] = [[]]
    row = 0
    for line, words in rows:
        if words == ["!"]:
            matrices.append([])
            row = 0
        elif header.format == "nodelist1b":
            if row == down.size or words[0] != str(len(words) - 1):
                raise source.error("each user needs one row, which starts with the number of users that follow.", line)
            matrices[-1] += [(row, across.find(word, line), "1", line) for word in words[1:]]
            row += 1
        elif header.format.startswith("nodelist") or (len(words) == 1 and down.is_embedded):
            listener = down.find(words[0], line)
            matrices[-1] += [(listener, across.find(word, line), "1", line) for word in words[1:]]
        elif len(words) in (2, 3):
            matrices[-1].append((down.find(words[0], line), across.find(words[1], line), [*words, "1"][2], line))
        else:
            raise source.error("a tie needs two users and at most a weight. Quote labels that hold spaces.", line)
    if len(matrices) != count and (len(matrices) != count + 1 or matrices[-1]):
        raise source.error(f"NM is {count}, but there are {len(matrices)} matrices. Is the file cut short?")
    return matrices[layer]


def _listing(source: Source, entries: list[Entry], down: Side, across: Side, is_two_mode: bool) -> Listing:
    weights = np.array([cells.as_float(entry[2]) for entry in entries])
    for index in np.flatnonzero(~np.isfinite(weights))[:1]:
        raise source.error(
            f"the weight {entries[index][2][:40]!r} is no finite number. Use 0 for no tie.", entries[index][3]
        )
    listeners, speakers, lines = np.array([(entry[0], entry[1], entry[3]) for entry in entries], int).reshape(-1, 3).T
    rows, settled = down.settle()
    columns, settled_across = (rows, settled) if across is down else across.settle()
    listeners = listeners if settled is None else settled[listeners]
    speakers = speakers if settled_across is None else settled_across[speakers]
    limits.check_memory((down.size + across.size) * _BYTES_A_LABEL, source.name)
    if not is_two_mode and across is not down and rows and columns and (order := positions_among(rows, columns)):
        speakers, across = np.array(order)[speakers], down
    if across is down and not is_two_mode:
        labels = as_labels(cells.typed(rows) if rows else list(range(1, down.size + 1)))
        listing = Listing(labels, listeners, speakers, weights, lines, by_symmetry=True)
    else:
        if down.size == across.size and not (rows and columns) and not is_two_mode:
            raise source.error(
                'rows and columns may be the same users. If so write N=, and else set `layout` to "two_mode".'
            )
        labels = both_modes(source, rows, columns, (down.size, across.size))
        listing = Listing(labels, listeners, speakers + down.size, weights, lines, directed=False)
    return listing.only(weights != 0)


def _refuse_one_way(source: Source, listing: Listing) -> None:
    """UCINET takes each listed tie as one way, but people also list an undirected tie once and symmetrize later."""
    ties = {
        pair for pair in zip(listing.listeners.tolist(), listing.speakers.tolist(), strict=True) if pair[0] != pair[1]
    }
    if ties and not any((second, first) in ties for first, second in ties):
        raise source.error("no tie is listed both ways. Set `directed` to true or false (--directed or --undirected).")

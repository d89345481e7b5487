"""A table with one tie a row."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stackopt.errors import InputError
from stackopt.io import limits
from stackopt.io.networks import columns, counts, headers, pooling
from stackopt.io.networks.ends import NOBODY, number_ends
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.networks.selection import matching, title
from stackopt.io.source import Source
from stackopt.io.tables import cells, strays
from stackopt.io.tables.table import Table
from stackopt.numerics.arrays import Array

_DIRECTIONS = ("directed", "undirected", "mutual")
_ATTRIBUTES = re.compile(rb"[ ,\t]\{('.*)?\}\n")


def declared_direction(table: Table) -> bool | None:
    """From the comments that SNAP and KONECT put first."""
    for comment in table.dialect.comments:
        if re.match(r"%\s*bip\b", comment):
            raise table.source.error("the network is bipartite, so its two columns number different things.")
        if found := re.match(r"%\s*(a?sym)\b|[#%]\s*((?:un)?directed)(?:\s+(?:graph|network)\b|\s*$)", comment.lower()):
            return (found[1] or found[2]) in ("asym", "directed")
    return None


def names_its_weights(source: Source) -> bool:
    """Whether the third column is the weight by the file's own convention: that of NetworkX, KONECT or NCOL."""
    return source.suffix == ".ncol" or bool(_ATTRIBUTES.search(source.head) or re.match(rb"%\s*a?sym\b", source.head))


def without_attributes(data: bytes) -> bytes:
    """NetworkX ends each line with a dict. Keep its weight, by pattern and never by evaluation."""
    if not _ATTRIBUTES.search(data[:4096]):
        return data
    data = re.sub(rb"\{[^{\n]*'weight': (?:np\.\w+\()?([^,})\n]+).*\}", rb"\1", data)
    return re.sub(rb"(?m)\{.*\}$", b"1", data)


def read(table: Table, options: Options, counted: counts.Counts | None) -> Listing:
    header, directed = options.header, declared_direction(table)
    if counted is not None and header:
        # The counts are the header that is meant, unless a row of names follows them.
        header = table.lines.size not in counted.numbers and (
            table.lines.size - 1 in counted.numbers[1:] or headers.starts_with_header(table)
        )
    if table.header is None and (header or (header is None and headers.starts_with_header(table))):
        table = table.under_first_row()
    conditions = {columns.column_of(table, name, "where"): wanted for name, wanted in (options.where or {}).items()}
    asked_weight = (
        [] if isinstance(options.weight, bool | None) else [columns.column_of(table, options.weight, "weight")]
    )
    free = [column for column in range(len(table.columns)) if column not in (*conditions, *asked_weight)]
    ends = columns.choose_ends(table, options, free, is_declared=directed is not None)
    if options.layout is None and options.source is None and not headers.is_header(table.keys):
        _refuse_fractions(table, ends)
    if sum(end in table.codes for end in ends) == 1:
        table = table.with_codes(ends[0]).with_codes(ends[1])
    rows = table.lines.size
    if conditions:
        table = _chosen_rows(table, conditions)
    if options.duplicates == "error" and not (directed is not None and table.header is None):
        pooling.refuse_restarts(table, ends, columns.possible_groups(table, ends, options, free), [*conditions])
    weight, types = columns.choose_weight(table, ends, options, free), _column_of_directions(table)
    unused = [column for column in free if column not in (*ends, weight, types)]
    if options.duplicates == "error" and options.source is None:
        pooling.refuse_repeats(table, ends, unused)
    _note_unused(table, unused)

    table, listing = _ties(table, ends, options)
    if counted is not None:
        listing = counts.honoured(table, counted, listing, rows, is_whole=not conditions)
    taken = {"source": ends[0], "target": ends[1], "weight": weight}
    listing = replace(
        listing,
        weights=None if weight is None else table.numbers(weight, advice=", or set `weight` to another or to false"),
        directed=directed,
        columns={role: title(table.header, column) for role, column in taken.items() if column is not None},
    )
    if directed and any("each unordered pair" in comment for comment in table.dialect.comments):
        # SNAP puts this same "Directed graph" line above its undirected networks too.
        listing = replace(listing, directed=None, by_symmetry=True)
    return listing if types is None else _with_directions(table, types, listing)


def _chosen_rows(table: Table, conditions: dict[int, list[object]]) -> Table:
    kept = np.ones(table.lines.size, bool)
    for column, wanted in conditions.items():
        spellings = [table.columns[column], *([table.codes[column]] if column in table.codes else [])]
        kept &= matching(table.source, f"column {title(table.header, column)}", wanted, *spellings)
    if not kept.any():
        raise table.source.error("no row has all the values that `where` asks for at once. Check them.")
    return table.only(kept)


def _note_unused(table: Table, unused: list[int]) -> None:
    keys = table.keys or [""] * len(table.columns)
    if names := [keys[i] or str(i + 1) for i in unused if not (table.keys and i == 0 and keys[0] == "")]:
        pooled = any(headers.context(keys[i]) and pd.unique(table.columns[i]).size > 1 for i in unused)
        advice = " To keep some rows only, set `where`." * pooled
        table.source.note(f"ignored the column{'s' * (len(names) > 1)} {', '.join(names)}.{advice}")


def _ties(table: Table, ends: tuple[int, int], options: Options) -> tuple[Table, Listing]:
    """The rows that name two users, and their ties."""

    def error(index: int, text: str) -> InputError:
        return table.cell_error(index // 2, ends[index % 2], text)

    first, second = (table.labels(column) for column in ends)
    if first.dtype.kind == second.dtype.kind == "i":
        labels, positions = cells.number_users(np.concatenate([first, second, _declared_users(table)]))
        return table, Listing(
            labels, positions[: first.size], positions[first.size : 2 * first.size], lines=table.lines
        )
    texts = [names if names.dtype.kind == "O" else names.astype(str).astype(object) for names in (first, second)]
    _refuse_strays(table, ends[0], *texts)
    labels, positions = number_ends(table.source, np.column_stack(texts).ravel(), options.missing, error)
    listeners, speakers = positions[::2], positions[1::2]
    if table.header is None and options.header is None and options.where is None:
        headers.refuse_doubtful_header(table, ends, listeners + 1, speakers + 1)
    listing = Listing(labels, listeners, speakers, lines=table.lines)
    whole = (listeners != NOBODY) & (speakers != NOBODY)
    if count := int(np.count_nonzero(~whole)):
        table.source.note(f"dropped {count:,} tie{'s' * (count > 1)} with a missing end; the other users stay.")
        return table.only(whole), listing.only(whole)
    return table, listing


def _refuse_strays(table: Table, column: int, first: Array, second: Array) -> None:
    """A whole tie in one cell looks like a missing end, and `missing` would make a user of it."""
    empty = np.flatnonzero(second == "").tolist() if table.source.head else ()
    parted = {row: words for row in empty if len(words := strays.parts(first[row])) > 1}
    known = {*first[second != ""], *second} if parted else set()
    for row, words in parted.items():
        if first[row] not in known and strays.are_users(words, known):
            cause = f"holds {first[row][:40]!r}, which seems to be a whole row"
            raise table.cell_error(row, column, f"{cause}. Part its cells as in the other rows")


def _refuse_fractions(table: Table, ends: tuple[int, int]) -> None:
    for column in ends:
        numbers = np.array([cells.as_float(str(cell)) for cell in table.columns[column][:40]])
        if np.isfinite(numbers[1:]).all() and (fractions := numbers > np.floor(numbers)).any():
            advice = 'Set `source` and `target` to the right columns, or `layout` to "edges" if these are labels'
            raise table.cell_error(int(fractions.argmax()), column, f"holds a fraction where a user belongs. {advice}")


def _declared_users(table: Table) -> Array:
    """KONECT's second comment counts the users 1..n, some of whom may have no ties."""
    found = re.match(r"%\s*a?sym\b.*\n%\s*\d+\s+(\d{1,18})\s+\1\b", "\n".join(table.dialect.comments))
    if not found or not table.lines.size or min(table.columns[0].min(), table.columns[1].min()) < 1:
        return np.empty(0, np.int32)
    limits.check_declared(int(found[1]), table.lines.size, table.source.name)
    return np.arange(1, int(found[1]) + 1)


def _column_of_directions(table: Table) -> int | None:
    """Gephi's Type column says of each tie whether it is directed."""
    if "type" not in table.keys:
        return None
    column = table.keys.index("type")
    return column if any(str(kind).lower() in _DIRECTIONS for kind in pd.unique(table.columns[column])) else None


def _with_directions(table: Table, column: int, listing: Listing) -> Listing:
    positions, distinct = pd.factorize(table.columns[column])
    kinds = np.array([str(kind).lower() for kind in distinct], object)
    known = np.isin(kinds, _DIRECTIONS)
    if not known.all():
        raise table.cell_error(int(known[positions].argmin()), column, "is neither Directed nor Undirected")
    return listing.declaring((kinds == "directed")[positions], None)

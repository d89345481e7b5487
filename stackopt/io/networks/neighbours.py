"""A table with a user a row, followed by all whom that user names: an adjacency list, or a survey's nominations."""

import re
from collections import Counter
from itertools import groupby

import numpy as np

from stackopt.errors import InputError
from stackopt.games.labels import Labels
from stackopt.io.networks import headers
from stackopt.io.networks.ends import NOBODY, number_ends
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.networks.selection import find_column, listed, matching, title
from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.io.tables.ragged import Rows, read_rows, rows_of
from stackopt.io.tables.table import read_stored

_MOST_TITLE_ROWS = 10


def read(source: Source, options: Options) -> Listing:
    stored = read_stored(source) if source.names_its_columns else None
    rows = read_rows(source, options.sheet) if stored is None else rows_of(stored)
    header = _take_header(source, rows, options)
    if not rows:
        raise source.error("there are no rows of data. Check that this is the right file.")
    width = max(map(len, [header or [], *rows.values()]))
    header = header and header + [""] * (width - len(header))
    conditions = {find_column(source, header, width, name, "where"): v for name, v in (options.where or {}).items()}
    user, named = _columns(source, header, [c for c in range(width) if c not in conditions], width, options)
    if stored and (flawed := stored.flaws.keys() & {user, *named}):
        raise source.error(stored.flaws[min(flawed)])
    for column, wanted in conditions.items():
        values = np.array([_cell(row, column) for row in rows.values()], object)
        kept = matching(source, f"column {title(header, column)}", wanted, values)
        rows = {line: row for (line, row), keep in zip(rows.items(), kept, strict=True) if keep}
    _refuse_pooling(source, header, rows, user, named, {*conditions}, options)

    # Each row's user comes first, and then the cells of the row that are not empty.
    users, places = {_cell(row, user) for row in rows.values()}, []
    for line, row in rows.items():
        places.append((line, user, _cell(row, user)))
        for column in (index for index, cell in enumerate(row) if cell and index in named):
            places += [(line, column, name) for name in _names_in(row[column], users)]
    lines, is_user = np.array([place[0] for place in places]), np.array([place[1] == user for place in places])
    names = np.array([place[2] for place in places], object)

    def error(index: int, text: str) -> InputError:
        return source.error(f"the cell in row {lines[index]}, column {title(header, places[index][1])} {text}.")

    if options.missing == "drop" and "NA" not in names[is_user]:
        names[names == "NA"] = ""
    # A survey pads its short rows with a mark for missing, so only the row's own user must be there.
    labels, positions = number_ends(source, names, "label" if options.missing == "label" else "drop", error)
    if options.missing != "drop" and (nameless := is_user & (positions == NOBODY)).any():
        raise error(int(nameless.argmax()), 'names no user. Set `missing` to "drop" to leave out such rows')
    if options.missing == "error" and "NA" in labels and "NA" not in names[is_user]:
        raise error(int((names == "NA").argmax()), 'holds NA, who has no row. Set `missing` to "drop" or "label"')
    if options.missing != "label" and (stray := _stray_word(labels)) is not None:
        advice = 'Mend it, or set `missing` to "label" if it is a name'
        raise error(int((names == stray).argmax()), f"holds {stray[:40]!r}, but the users are numbers. {advice}")
    listeners = positions[is_user][np.cumsum(is_user) - 1]
    whole = ~is_user & (listeners != NOBODY) & (positions != NOBODY)
    if count := int(np.count_nonzero(~is_user & ~whole)):
        source.note(f"dropped {count:,} tie{'s' * (count > 1)} with a missing end; the other users stay.")
    taken = {"source": title(header, user), "target": listed([title(header, column) for column in sorted(named)])}
    return Listing(labels, listeners[whole], positions[whole], lines=lines[whole], columns=taken)


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _names_in(cell: str, users: set[str]) -> list[str]:
    """One cell may list several users, as in "2 3 4" or "Ana; Ben", unless it is itself the name of a row."""
    for marks in (";", "[;,]", "[;, ]") if cell not in users else ():
        parts = [part.strip() for part in re.split(marks, cell) if part.strip()]
        if len(parts) > 1 and (all(map(str.isdecimal, parts)) or users.issuperset(parts)):
            return parts
        if len(parts) > 1 and marks == ";" and users.intersection(parts):
            return parts
    return [cell]


def _stray_word(labels: Labels) -> str | None:
    """A few words among many numbers are a survey's "don't know", a spreadsheet's error or a row of totals."""
    words = [label for label in labels if isinstance(label, str) and not (label.isascii() and cells.is_number(label))]
    return words[0] if words and len(labels) >= 4 * len(words) else None


def _take_header(source: Source, rows: Rows, options: Options) -> list[str] | None:
    """Remove the header, and any title above it, from the rows."""
    if source.names_its_columns:
        return rows.pop(0)
    if options.header is False or not rows:
        return None
    counts = Counter(cell for row in rows.values() for cell in row)
    lines = list(rows)[:_MOST_TITLE_ROWS]
    for index, line in enumerate(lines):
        words = [cell for cell in rows[line] if cell]
        if any(counts[word] > 1 or cells.is_number(word) for word in words):
            break
        if len(words) > 1 and _names_columns(words, counts, options):
            if index:
                source.note(f"skipped {index} line{'s' * (index > 1)} of title, from {rows[lines[0]][0][:40]!r}.")
            return [rows.pop(above) for above in lines[: index + 1]][-1]
    top = rows[lines[0]]
    if options.header:
        return rows.pop(lines[0])
    if len(top) > 1 and all(counts[cell] == 1 and not cells.is_number(cell) for cell in top if cell):
        raise source.error(f"{listed(top)} may be a header or users. Set `header` to true or false.", lines[0])
    return None


def _names_columns(words: list[str], counts: Counter[str], options: Options) -> bool:
    keys = [*map(cells.key, words)]
    if keys[0] in headers.USERS or (options.column_names and cells.key(options.column_names[0]) in keys):
        return True
    others = [cell for cell in counts if cell not in words and not cells.is_missing(cell)]
    stems = tuple(headers.series(keys))
    return (
        bool(stems)
        and not any(cells.key(cell).startswith(stems) for cell in others)
        or (sum(map(cells.is_number, others)) == len(others) > 0)
    )


def _columns(
    source: Source, header: list[str] | None, free: list[int], width: int, options: Options
) -> tuple[int, set[int]]:
    """The column of the users, and the columns of those whom they name."""
    keys = [cells.key(name) for name in header or ()]
    if keys and keys[0] in headers.ROW_NUMBERS and any(keys[1:]) and (keys[1] in headers.USERS or keys[0]):
        free = [column for column in free if column]
    series = {} if headers.is_positional(keys) else headers.series(keys)
    if not free:
        raise source.error("`where` takes every column, and leaves none for the users. Check it.")
    if options.source is not None:
        user = find_column(source, header, width, options.source, "source")
    else:
        user = next((column for column in free if keys and keys[column] in headers.USERS), free[0])
        if keys and (
            headers.context(keys[user]) or (headers.is_grouping(keys[user]) and headers.is_id(_cell(keys, user + 1)))
        ):
            raise source.error(f"the column {keys[user]} seems to hold no users. Set `source`, among {listed(keys)}.")
    if options.target is not None:
        named = series.get(cells.key(str(options.target))) or [
            find_column(source, header, width, options.target, "target")
        ]
    elif len(series) > 1:
        raise source.error(f"the columns hold several lists of names: {listed(list(series))}. Set `target` to one.")
    elif series:
        named = next(iter(series.values()))
    else:
        named = [column for column in free if column > user]
        if traits := [key for key in keys[user + 1 :] if headers.is_trait(key)]:
            named = [column for column in named if keys[column] not in traits]
            if not named:
                raise source.error(
                    f"this seems to be a table of users, since {listed(traits)} would name nobody. "
                    "Give the file of ties, or set `target` to the column of those who are named."
                )
    if unused := [keys[c] if keys and keys[c] else str(c + 1) for c in free if c != user and c not in named]:
        source.note(f"ignored the column{'s' * (len(unused) > 1)} {listed(unused)}.")
    return user, {*named} - {user}


def _refuse_pooling(
    source: Source, header: list[str] | None, rows: Rows, user: int, named: set[int], chosen: set[int], options: Options
) -> None:
    """A user with rows under two waves or villages, or ids that start again. `where` has the `chosen` columns."""
    users = [_cell(row, user) for row in rows.values()]
    if header is None or options.duplicates != "error" or len({*users}) == len(users):
        return
    keys = [*map(cells.key, header)]
    # Those who name more than fit in a row go on in the next. A second run of rows is another group's.
    runs = [name for name, _ in groupby(users) if name]
    restarts = len(named) > 1 and len(runs) - len({*runs}) > 1
    suspects = [
        c for c, key in enumerate(keys) if headers.is_grouping(key) or (headers.context(key) and c not in chosen)
    ]
    if len(named) > 1:
        suspects += [c for c, key in enumerate(keys) if c not in chosen and key not in headers.ROW_NUMBERS]
    for column in (column for column in suspects if column not in named and column != user):
        pairs = {(_cell(row, user), _cell(row, column)) for row in rows.values() if _cell(row, column)}
        if len(pairs) > len({label for label, _ in pairs}):
            groups = listed(sorted({value for _, value in pairs}))
            raise source.error(
                f"the column {header[column]} holds {groups}, and the same users "
                "appear under several of them. Keep one with `where`, or pool them by setting `duplicates`."
            )
    if restarts and not chosen and len({*map(tuple, rows.values())}) > len({*users}):
        again = next(name for name, count in Counter(runs).items() if count > 1)
        raise source.error(
            f"users such as {again!r} have several rows, as if ids start again in each group. Add a column of groups "
            "and keep one with `where`, or pool the rows by setting `duplicates`."
        )

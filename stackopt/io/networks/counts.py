"""The numbers of users and of ties that some edge lists start with. They are held to the rows under them."""

import re
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from stackopt.errors import InputError
from stackopt.games.labels import Labels
from stackopt.io import limits
from stackopt.io.networks import headers
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.io.tables.dialect import DECLARED_DELIMITER, MOST_TITLE_ROWS, delimiter_of, sample, split
from stackopt.io.tables.table import Table

_COUNT = re.compile(r"0|[1-9][0-9]{0,17}")
_FEW_ROWS = 40


@dataclass(frozen=True)
class Counts:
    numbers: tuple[int, ...]  # of users and then of ties, or one of the two
    line: int
    is_header: bool = False  # by the option, so that they are skipped if they do not fit


def split_off(source: Source, data: bytes, options: Options) -> tuple[bytes, Counts | None]:
    """Blank the lines of counts that differ in width from the rows, or stand above a header."""
    lines = [] if options.header is False or options.layout == "two_mode" else sample(data)[1]
    lines = [line for line in lines if not DECLARED_DELIMITER.fullmatch(line.text)]
    tops = [_whole_numbers(line.text) for line in lines[:MOST_TITLE_ROWS]]
    first = next((index for index, top in enumerate(tops) if top), 0)
    count = sum(1 for _ in takewhile(lambda top: len(top) == 1, tops[first:])) or 1
    numbers, below = (
        _as_counts([number for top in tops[first : first + count] for number in top]),
        lines[first + count :],
    )
    # Under a line of words, which may be the header, numbers may be rows whose other end is missing.
    if not numbers or not below or (first and (count == 1 or options.missing == "drop")):
        return data, None
    delimiter = delimiter_of([line.text for line in below])
    rows = [[*filter(None, split(line.text, delimiter))] for line in below]
    if max(map(len, rows)) < 2 or (count == 1 and _may_be_a_row(tops[0], rows, options)):
        return data, None
    if options.layout == "matrix" and numbers != (len(rows[0]),):
        return data, None
    if first:
        if any(headers.is_header([*map(cells.key, split(line.text, delimiter))]) for line in lines[:first]):
            return data, None
        source.note(f"skipped {first} line{'s' * (first > 1)} of title, from {lines[0].text.strip()[:40]!r}.")
    blanks = b"\n" * (below[0].number - lines[0].number)
    return b"".join([data[: lines[0].offset], blanks, data[below[0].offset :]]), Counts(
        numbers, lines[first].number, bool(options.header)
    )


def _whole_numbers(text: str) -> list[int]:
    words = re.findall(r'[^\s,;|"]+', text)
    return [*map(int, words)] if all(map(_COUNT.fullmatch, words)) else []


def _as_counts(numbers: list[int]) -> tuple[int, ...]:
    """A sparse matrix gives its users twice, as rows and as columns."""
    if len(numbers) == 3 and numbers[0] == numbers[1]:
        return tuple(numbers[1:])
    return tuple(numbers) if len(numbers) < 3 else ()


def _may_be_a_row(top: list[int], rows: list[list[str]], options: Options) -> bool:
    """A user without a tie, a tie with or without its weight, or the numbers of a matrix's columns."""
    if len(top) == 1:
        return options.missing == "drop"
    if headers.is_header([*map(cells.key, rows[0])]):
        return False
    is_matrix = len(rows) == len(top) and rows[0][0] == str(top[0]) and rows[-1][0] == str(top[-1])
    return is_matrix or any(len(row) == len(top) for row in rows) or max(top) < len({row[0] for row in rows})


def in_first_row(table: Table, options: Options) -> tuple[Table, Counts | None]:
    """Counts that are as wide as a tie show only by fitting the rows."""
    width, rows = len(table.columns), table.lines.size - 1
    is_open = options.header is not False and options.layout in (None, "edges")
    if table.header or not is_open or not 2 <= width < min(rows, 4):
        return table, None
    top = _whole_numbers(" ".join(cells.respelled(table.row(0))))
    if len(top) != width or not (numbers := _as_counts(top)):
        return table, None
    is_swapped = numbers[0] == rows > numbers[1] + 1
    (users, ties), rest = numbers[::-1] if is_swapped else numbers, table.only(slice(1, None))
    is_right = rows in (ties, 2 * ties)
    early = (cells.as_float(str(cell)) for column in rest.columns[:2] for cell in column[:_FEW_ROWS])
    if not is_right and not (width == 2 and ties > max(users + 1, rows / 2) and all(user <= users for user in early)):
        return table, None
    labels = _users_of(rest)
    last = labels[-1] if isinstance(labels[-1], int) else None
    is_within = last is not None and last <= users
    if not ((len(labels) == users and (is_right or is_within)) or (rows == ties and is_within and not is_swapped)):
        return table, None
    # As a tie, the row would be a self-loop, or would name a user whose number lies far beyond all others.
    if options.header or (is_right and (width > 2 or last is None or ties > last + 1)):
        return (rest, Counts((users, ties), int(table.lines[0]), bool(options.header))) if is_right else (table, None)
    raise table.source.error(
        f"the first row may be a tie, or may count {users:,} users and {ties:,} ties, of which {rows:,} follow. "
        "Set `header` to true for counts, or to false for a tie.",
        table.lines[0],
    )


def _users_of(table: Table) -> Labels:
    ends = np.concatenate([table.labels(0), table.labels(1)])
    return cells.number_users(ends if ends.dtype.kind == "i" else ends.astype(str).astype(object))[0]


def honoured(table: Table, counts: Counts, listing: Listing, rows: int, is_whole: bool) -> Listing:
    """With the counted users who have no ties. `rows` were in the file, and `is_whole` if the listing has them all."""
    source, labels = table.source, listing.labels
    loops = int(np.count_nonzero(listing.listeners == listing.speakers))
    is_ties = [number in (rows, rows - loops, (rows + loops) / 2) for number in counts.numbers]
    last = labels[-1] if labels and isinstance(labels[-1], int) else -2
    if len(counts.numbers) == 1:
        is_users = not is_ties[0] or counts.numbers[0] in (last, last + 1)
        users = counts.numbers[0] if is_users else None
        # Any larger number could as well count the ties of a file that is cut short.
        fits = not is_users or len(labels) <= counts.numbers[0] <= max(last + 1, len(labels), rows * (last >= 0))
    else:
        users, fits = counts.numbers[0 if is_ties[1] else 1], any(is_ties)
        fits = fits and len(labels) <= users
    shown = " and ".join(map(str, counts.numbers))
    is_unrelated = len(counts.numbers) == 1 or not (any(is_ties) or len(labels) in counts.numbers)
    if not fits and (counts.is_header or (table.header and is_unrelated)):
        source.note(f"skipped {shown} at the top, which the rows do not fit as counts.")
        return listing
    if not fits and (is_whole or len(counts.numbers) > 1):
        raise _misfit(source, counts, f"{rows:,} ties among {len(labels):,} users follow")
    source.note(f"took {shown} above the ties for {'counts' if len(counts.numbers) > 1 else 'a count'}.")
    return _with_users(source, counts, listing, users) if users and users > len(labels) and is_whole else listing


def _misfit(source: Source, counts: Counts, found: str) -> InputError:
    return source.error(
        f"the file seems to start with counts ({', '.join(map(str, counts.numbers))}), but {found}. Is it cut short? "
        "Mend or remove the counts, or set `header` to false if they are a row.",
        counts.line,
    )


def _with_users(source: Source, counts: Counts, listing: Listing, users: int) -> Listing:
    numbers = np.array(listing.labels)
    is_numbered = numbers.dtype.kind == "i" and numbers[0] >= 0 and numbers[-1] <= users
    if not is_numbered or (counts.is_header and (numbers[0] == 0) == (numbers[-1] == users)):
        source.note(f"left out {users - numbers.size:,} users who are counted but never named.")
        return listing
    if numbers[0] == 0 and numbers[-1] == users:
        raise _misfit(source, counts, f"the users run from 0 to {users}, which is one more")
    if numbers[0] > 0 and numbers[-1] < users:
        raise source.error(
            f"{users:,} users are counted, but no tie shows whether they are numbered from 0 or from 1. "
            f"Add a tie of user 0 or of user {users} with itself, or set `header` to true to leave out those "
            "with no ties.",
            counts.line,
        )
    limits.check_declared(users, listing.listeners.size, source.name)
    first = int(numbers[0] > 0)
    listeners, speakers = (numbers[ends] - first for ends in (listing.listeners, listing.speakers))
    labels = tuple(range(1, users + 1)) if first else range(users)
    return replace(listing, labels=labels, listeners=listeners, speakers=speakers)

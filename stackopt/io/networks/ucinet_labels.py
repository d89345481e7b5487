"""The users of a UCINET DL file, and how its data name them.

UCINET puts every label in capitals, so Ben and BEN are one user. Other programs that write DL do not, so two such
spellings stay apart where the file lists both, or needs both to reach the number of users that it declares.
"""

import re

import numpy as np

from stackopt.io import limits
from stackopt.io.networks.ucinet_header import Header
from stackopt.io.source import Source
from stackopt.numerics.arrays import Array


class Side:
    """The users of the rows or of the columns."""

    def __init__(self, source: Source, size: int, labels: list[str] | None, is_embedded: bool) -> None:
        if labels is not None and len(labels) != size:
            raise source.error(
                f"{size:,} users are declared, but {len(labels):,} labels are listed. Quote labels that hold spaces."
            )
        self.source, self.size, self.is_embedded = source, size, is_embedded
        self._is_listed = labels is not None
        self._positions = {label: index for index, label in enumerate(labels or ())}
        if labels and len(self._positions) < size:
            raise source.error("two users share a label. Give each a label of its own.")
        self._spellings: dict[str, list[str]] = {}
        for label in self._positions:
            self._spellings.setdefault(label.upper(), []).append(label)

    def find(self, word: str, line: int) -> int:
        """Where labels are not listed, each spelling has a position of its own until `settle`."""
        if not self.is_embedded:
            if not (re.fullmatch("[0-9]{1,18}", word) and 1 <= int(word) <= self.size):
                advice = "If it is a name, add a line LABELS EMBEDDED"
                raise self.source.error(f"{word[:40]!r} is no number from 1 to {self.size}. {advice}.", line)
            return int(word) - 1
        if word in self._positions:
            return self._positions[word]
        spellings = self._spellings.setdefault(word.upper(), [])
        if len(self._spellings) > self.size or (self._is_listed and not spellings):
            raise self.source.error(
                f"{word[:40]!r} is one user more than the {self.size:,} declared. Check its spelling.", line
            )
        if not self._is_listed:
            spellings.append(word)
            return self._positions.setdefault(word, len(self._positions))
        if len(spellings) > 1:
            raise self.source.error(
                f"{word[:40]!r} may be {spellings[0]!r} or {spellings[1]!r}. Spell it as it is listed.", line
            )
        return self._positions[spellings[0]]

    def settle(self) -> tuple[list[str] | None, Array | None]:
        """The labels, each as first spelled. If spellings were merged, also the user at each position of `find`."""
        names, merged = list(self._positions), None
        if len(self._spellings) < len(names) != self.size:
            first, second, *_ = next(spellings for spellings in self._spellings.values() if len(spellings) > 1)
            self.source.note(f"took labels such as {first!r} and {second!r} for one user, as UCINET does.")
            users = {capitals: index for index, capitals in enumerate(self._spellings)}
            merged = np.array([users[name.upper()] for name in names])
            names = [spellings[0] for spellings in self._spellings.values()]
        if 0 < len(names) < self.size:
            self.source.note(f"left out {self.size - len(names):,} users who are declared but never named.")
            self.size = len(names)
        return names or None, merged


def positions_among(rows: list[str], columns: list[str]) -> list[int]:
    """The row of each column's user, or nothing unless both name the same users."""
    for spell in (str, str.upper):
        positions = {spell(name): index for index, name in enumerate(rows)}
        if len(positions) == len(rows) == len(columns) and positions.keys() == {*map(spell, columns)}:
            return [positions[spell(name)] for name in columns]
    return []


def sides(source: Source, header: Header) -> tuple[Side, Side]:
    """One object twice, if rows and columns are the same users in the same order."""
    height, width = (header.sizes.get(key, header.sizes.get("n", 0)) for key in ("nr", "nc"))
    if not (height and width):
        raise source.error("a DL file must give its size, as N=30 or as NR=18 NC=14.")
    limits.check("USERS", max(height, width), source.name)
    rows, columns = header.labels.get("row"), header.labels.get("column")
    is_one_mode = height == width and not header.format.endswith("2")
    if is_one_mode and "nr" not in header.sizes and (rows == columns or not (rows and columns)):
        side = Side(source, height, rows or columns, bool(header.embedded))
        return side, side
    if header.format.endswith(("1", "1b", "half")) and height != width:
        raise source.error(f"the format {header.format} needs as many rows as columns. Give one size, as N=30.")
    return Side(source, height, rows, "row" in header.embedded), Side(
        source, width, columns, "column" in header.embedded
    )

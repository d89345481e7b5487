"""A table with one user a row."""

import pandas as pd

from stackopt.errors import unknown
from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.io.tables.table import Table, read_table

USER_COLUMNS = ("user", "users", "user_id", "id", "node", "label", "name")


class UserTable:
    def __init__(self, source: Source, sheet: str | None = None) -> None:
        self.source = source
        self._table: Table = read_table(source, lambda keys: len(keys) > 1 and bool({*keys} & {*USER_COLUMNS}), sheet)
        keys = self._table.keys
        if not {*keys} & {*USER_COLUMNS}:
            raise source.error("the table needs a header with a `user` column and a name for each other column.")
        if repeated := [key for key in keys if key and keys.count(key) > 1]:
            raise source.error(f"two columns are named {repeated[0]!r}. Keep one.")
        column = next(keys.index(name) for name in USER_COLUMNS if name in keys)
        self.columns = [key for index, key in enumerate(keys) if key and index != column]
        names = self._table.names(column)
        if names.dtype.kind == "i":
            self.users = pd.Index(names)
        else:
            self.users = pd.Index(cells.typed(cells.respelled([*map(cells.unguarded, names)])))
        if self.users.has_duplicates:
            twice = self.users[self.users.duplicated()].tolist()[0]
            lines = self._table.lines[self.users == twice]
            raise source.error(
                f"the user {twice!r} is on both lines {lines[0]} and {lines[1]}. Keep one row for each user."
            )

    def numbers(self, name: str, infinite: bool = False) -> pd.Series:
        return pd.Series(self._table.numbers(self._position(name), infinite), self.users)

    def names(self, name: str) -> pd.Series:
        names = pd.Series(self._table.names(self._position(name)), self.users)
        if notice := cells.lookalikes(names.unique().tolist()):
            self.source.note(notice)
        return names

    def _position(self, name: str) -> int:
        if cells.key(name) not in self.columns:
            raise unknown(f"column of {self.source.name}", name, self.columns)
        return self._table.keys.index(cells.key(name))

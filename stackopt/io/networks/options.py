"""What a caller can say about a network file. Model files and the command line take their keys from here."""

from dataclasses import dataclass, fields

from stackopt.errors import InputError, unknown
from stackopt.games import values

LAYOUTS = ("matrix", "edges")


@dataclass(frozen=True)
class Options:
    """docs/networks.md says what each one settles."""

    directed: bool | None = None
    reverse: bool = False
    duplicates: str = "error"
    layout: str | None = None
    header: bool | None = None
    weight: str | int | bool | None = None
    sheet: str | None = None
    variable: str | None = None

    def __post_init__(self) -> None:
        if self.header is not None:
            object.__setattr__(self, "header", values.flag(self.header, "header"))
        if self.layout not in (None, *LAYOUTS):
            raise unknown("layout", self.layout, LAYOUTS)
        if not isinstance(self.weight, str | int | None):
            raise InputError(f"weight must be a column's name or number, or false, not {self.weight!r}.")


READER_KEYS = tuple(field.name for field in fields(Options))

"""What a caller can say about a network file. Model files and the command line take their keys from here."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from stackopt.errors import InputError, unknown
from stackopt.games import values
from stackopt.io.source import Source

LAYOUTS = ("matrix", "edges", "neighbours", "two_mode")
MISSING = ("error", "drop", "label")
_FOR_ANY_FILE = ("directed", "reverse", "duplicates")
_CHOOSING = ("source", "target", "where", "layer")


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
    source: str | int | None = None
    target: str | int | None = None
    where: Mapping[Any, Any] | None = None
    missing: str = "error"
    layer: str | int | None = None

    def __post_init__(self) -> None:
        if self.header is not None:
            object.__setattr__(self, "header", values.flag(self.header, "header"))
        if self.layout not in (None, *LAYOUTS):
            raise unknown("layout", self.layout, LAYOUTS)
        if self.missing not in MISSING:
            raise unknown("value of `missing`", self.missing, MISSING)
        if not isinstance(self.weight, str | Integral | None):
            raise InputError(f"weight must be a column's name or number, or false, not {self.weight!r}.")
        for name in ("source", "target", "layer"):
            if getattr(self, name) is not None and not _is_name_or_number(getattr(self, name)):
                raise InputError(f"{name} must be a name, or a number from 1, not {getattr(self, name)!r}.")
        if self.where is not None:
            object.__setattr__(self, "where", _conditions(self.where))

    def refuse_all_but(self, honoured: tuple[str, ...], file: Source, what: str) -> None:
        """An option that would choose among the ties is refused. One that only helps to find them gets a notice."""
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in (*_FOR_ANY_FILE, *honoured) or value == field.default:
                continue
            if field.name in _CHOOSING:
                raise file.error(f"the option `{field.name}` does not apply to {what}. Remove it.")
            if not (field.name == "weight" and isinstance(value, bool)):
                file.note(f"the option `{field.name}` does not apply to {what}.")

    @property
    def column_names(self) -> list[str]:
        """The columns that are asked for by name, which only a header can give."""
        asked = (self.source, self.target, self.weight, *(self.where or ()))
        return [name for name in asked if isinstance(name, str) and not name.isdecimal()]


def _is_name_or_number(value: Any) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)


def _conditions(where: Any) -> dict[Any, list[Any]]:
    """With a list of accepted values for each column."""
    if isinstance(where, Mapping) and all(map(_is_name_or_number, where)):
        listed = {name: list(v) if isinstance(v, list | tuple | set | range) else [v] for name, v in where.items()}
        if all(wanted and all(isinstance(value, str | Real) for value in wanted) for wanted in listed.values()):
            return listed
    raise InputError(f'where must give a value for each column, as in {{"village": 31}}, not {where!r}.')


READER_KEYS = tuple(field.name for field in fields(Options))

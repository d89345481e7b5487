"""A model file's tables and keys: parsed, checked by name and overridden."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from stackopt.errors import InputError, unknown
from stackopt.io import limits
from stackopt.io.models import arrays
from stackopt.io.networks.options import READER_KEYS
from stackopt.io.source import Source, open_source, read_bytes
from stackopt.io.tables import cells
from stackopt.text import with_plain_spaces

MODEL_FORMAT = 1
TABLES = {
    "network": (
        "matrix",
        "labels",
        "file",
        "random",
        *READER_KEYS,
        "encoding",
        "scale",
        "spectral_radius",
        "congestion",
    ),
    "bayesian": ("gamma", "out_degree", "in_degree", "joint"),
    "users": ("a", "b", "c", "q", "x_max", "nonnegative", "a_sd", "file", "sheet", "encoding"),
    "leader": ("mu", "s", "t", "payment_weight", "welfare_weight", "benefits", "fixed_cost", "tail"),
    "rewards": ("scheme", "groups", "menu", "levels", "traits"),
    "constraints": ("budget", "budget_on", "r_min", "r_max", "min_total", "max_rewarded", "linear", "hold"),
    "scenarios": ("count", "keep", "sd", "shared_sd", "games"),
    "activities": ("substitution", "games"),
    "market": ("substitution", "leaders"),
}
_TOP_LEVEL = ("format", "seed", "arrays")
_STRINGS_AND_COMMENTS = re.compile(
    r'(?s)"{3}(?:\\.|[^\\])*?"{3,5}|\'{3}.*?\'{3,5}|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#[^\n]*'
)
_DOTTED = re.compile(r"\.[\w \t-]*\.[\w \t.-]*")
_ALTERNATIVES = ({"scale", "spectral_radius"}, {"matrix", "file", "random"})


@dataclass(frozen=True)
class ModelText:
    """`bundle` holds the bytes of the files that the model names, for machines that do not have them."""

    folder: Path
    tables: dict[str, Any]
    bundle: dict[str, bytes] = field(default_factory=dict)

    @staticmethod
    def read(path: str | os.PathLike[str]) -> "ModelText":
        source = open_source(path)
        text = source.utf8().decode()
        try:
            parsed = _parsed(text, source.name)
            plain = parsed if with_plain_spaces(text) == text else _parsed(with_plain_spaces(text), source.name)
        except tomllib.TOMLDecodeError as error:
            advice = "Numbers take a decimal point, text takes straight quotes, and paths take forward slashes."
            raise source.error(f"this is not valid TOML: {error}. {advice}") from None
        except RecursionError:
            raise source.error("lists or tables are nested too deeply to read. Flatten them.") from None
        limits.check("NESTING", _depth(parsed), source.name)
        tables = _by_key(_with_names_from(plain, parsed), "the model")
        if isinstance(tables.get("format"), str):
            raise source.error(f"the format is a number, so write format = {MODEL_FORMAT} without quotes.")
        if tables.get("format", 1) != MODEL_FORMAT:
            raise source.error(
                f"the format is {tables['format']!r}, and this release reads {MODEL_FORMAT}. Upgrade stackopt."
            )
        for name, table in tables.items():
            if name in TABLES and not isinstance(table, dict):
                raise source.error(f"{name} must be a table. Start it with a line [{name}].")
            if name in TABLES:
                tables[name] = _by_key(table, f"[{name}]")
            for key in tables[name] or [None] if name in TABLES else [None]:
                _check_key(name, key)
        return ModelText(Path(path).expanduser().parent, tables)

    def overridden(self, overrides: Mapping[str, Any]) -> "ModelText":
        """With each dotted key set, or removed if its value is None."""
        tables = copy.deepcopy(self.tables)
        for dotted, value in overrides.items():
            parts = str(dotted).split(".")
            limits.check("NESTING", len(parts), "A key")
            parts[:2] = map(cells.key, parts[:2])
            _check_key(parts[0], parts[1] if len(parts) > 1 else None)
            if parts[0] in TABLES and len(parts) == 1:
                raise InputError(f"{dotted} is a table. Name one of its keys, as in {dotted}.{TABLES[parts[0]][0]}.")
            holder: Any = tables
            for part in parts[:-1]:
                holder = (
                    holder.setdefault(part, {}) if isinstance(holder, dict) else holder[_index(holder, part, dotted)]
                )
            last = parts[-1] if isinstance(holder, dict) else _index(holder, parts[-1], dotted)
            if value is None and isinstance(holder, dict):
                holder.pop(last, None)
                continue
            for rivals in _ALTERNATIVES if parts[0] == "network" and len(parts) == 2 else ():
                for rival in rivals if last in rivals else ():
                    holder.pop(rival, None)
            holder[last] = copy.deepcopy(value)
        return replace(self, tables=tables)

    @property
    def file_names(self) -> list[str]:
        listed = [value for table in self.tables.values() if isinstance(table, dict) for value in table.values()]
        entries = [one for value in listed if isinstance(value, list) for one in value if isinstance(one, dict)]
        names = [_file_of(holder, table) for holder in (self.tables, *entries) for table in ("network", "users")]
        return [name for name in (*names, self.tables.get("arrays")) if isinstance(name, str)]

    def file_bytes(self, name: str) -> bytes:
        return self.bundle[name] if name in self.bundle else read_bytes(self.path(name))

    def open(self, table: str) -> Source:
        name = self.tables[table]["file"]
        if not isinstance(name, str):
            raise InputError(f"{table}.file must be a file's name in quotes, not {name!r}.")
        return open_source(self.path(name), self.file_bytes(name), self.tables[table].get("encoding"))

    def with_arrays(self) -> "ModelText":
        """With the values that a saved model keeps in the archive beside it."""
        if (name := self.tables.get("arrays")) is None:
            return self
        if not isinstance(name, str):
            raise InputError(f"arrays must be a file's name in quotes, not {name!r}.")
        return replace(self, tables=arrays.filled(self.tables, open_source(self.path(name), self.file_bytes(name))))

    def path(self, name: str) -> Path:
        return self.folder / os.path.expanduser(name.replace("\\", "/"))


def _file_of(holder: dict[str, Any], table: str) -> Any:
    """The keys within an entry of a list are not yet in their usual spelling."""
    own = next((value for key, value in holder.items() if cells.key(key) == table), None)
    return (
        next((value for key, value in own.items() if cells.key(key) == "file"), None) if isinstance(own, dict) else None
    )


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML, `none`, or bare text."""
    text = text.strip()
    if text.lower() in ("none", "true", "false"):
        return {"true": True, "false": False}.get(text.lower())
    try:
        return _parsed(f"value = {text}", "A value")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return float(text) if cells.is_number(text) and not re.search("[,−]", text) else text


def _parsed(text: str, name: str) -> dict[str, Any]:
    """tomllib's memory grows with the square of a key's dotted parts, so they are counted first."""
    bare = _STRINGS_AND_COMMENTS.sub("", text)
    limits.check("NESTING", max((run.count(".") for run in _DOTTED.findall(bare)), default=0), name)
    return tomllib.loads(text)


def _with_names_from(plain: Any, typed: Any, key: str = "") -> Any:
    """Names come from the text with plain spaces, and all else, such as a file's name, from the text as typed.

    A saved problem writes a no-break space as an escape, so its names stay exactly as they were.
    """
    if plain is typed or key in ("labels", "groups"):
        return plain
    if not isinstance(typed, dict):
        return typed
    pairs = zip(typed.items(), plain.values(), strict=True)
    return {name: _with_names_from(other, value, cells.key(name)) for (name, value), other in pairs}


def _check_key(table: str, key: str | None) -> None:
    if table in _TOP_LEVEL and key is None or table in TABLES and (key is None or key in TABLES[table]):
        return
    homes = [name for name, keys in TABLES.items() if (key or table) in keys]
    if homes and (key is None or table in TABLES):
        raise InputError(f"The key {key or table!r} belongs in [{homes[0]}], as {homes[0]}.{key or table}.")
    if table in TABLES:
        raise unknown(f"key in [{table}]", key, TABLES[table])
    raise unknown("table or key", table if table not in _TOP_LEVEL else f"{table}.{key}", [*TABLES, *_TOP_LEVEL])


def _by_key(table: dict[str, Any], place: str) -> dict[str, Any]:
    keyed = {cells.key(name): value for name, value in table.items()}
    if len(keyed) < len(table):
        raise InputError(f"Two keys in {place} differ only in letter case or spacing. Keep one.")
    return keyed


def _index(holder: Any, part: str, dotted: str) -> int:
    if not (isinstance(holder, list) and part.isdecimal() and int(part) < len(holder)):
        raise InputError(f"{dotted} cannot be set, as the model has no entry {part!r} there. Lists count from 0.")
    return int(part)


def _depth(value: Any) -> int:
    depth, level = 0, [value]
    while level := [v for v in level if isinstance(v, dict | list)]:
        depth += 1
        level = [inner for outer in level for inner in (outer.values() if isinstance(outer, dict) else outer)]
    return depth

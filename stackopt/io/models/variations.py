"""A list of tables, such as [[scenarios.games]], each of which changes some of the model's own keys."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from stackopt.errors import InputError, unknown
from stackopt.io.models.model_text import ModelText
from stackopt.io.tables import cells


@dataclass(frozen=True)
class Variation:
    name: Hashable
    model: ModelText  # with its changes made, and without the list
    own: dict[str, Any]  # its keys that change nothing in the model


def listed(model: ModelText, place: str, tables: tuple[str, ...], own_keys: tuple[str, ...] = ()) -> list[Variation]:
    """The entries at the dotted `place`, which may change these `tables`. One without a name is named by its number."""
    holder, key = place.split(".")
    entries = model.tables[holder].get(key)
    if not isinstance(entries, list) or not entries or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{place} must be a list of tables. Start each with a line [[{place}]].")
    base = replace(model, tables={name: table for name, table in model.tables.items() if name != holder})
    found, changed = list[Variation](), []
    for number, raw in enumerate(entries):
        entry = {cells.key(name): value for name, value in raw.items()}
        if len(entry) < len(raw):
            raise InputError(f"Two keys in [[{place}]] differ only in letter case or spacing. Keep one.")
        for stray in entry.keys() - {"name", "seed", *own_keys, *tables}:
            raise unknown(f"key in [[{place}]]", stray, ("name", *own_keys, *tables, "seed"))
        if (name := with_tuples(entry.get("name", number))) in (one.name for one in found):
            raise InputError(f"Two entries of [[{place}]] are named {name!r}. Give each its own name.")
        with about(place, name):
            changed.append(changes := dict(_changes(entry, tables)))
            found.append(
                Variation(name, base.overridden(changes), {key: entry[key] for key in own_keys if key in entry})
            )
    for table in tables:
        for key in base.tables.get(table, {}):
            if all(f"{table}.{key}" in changes for changes in changed):
                raise InputError(
                    f"{table}.{key} has no effect, since every entry of [[{place}]] sets its own. Remove it."
                )
    return found


def named(model: ModelText, place: str, tables: tuple[str, ...]) -> list[Variation]:
    """Entries that must each have a name."""
    entries = listed(model, place, tables)
    if not all(isinstance(entry.name, str) for entry in entries):
        raise InputError(f'Each entry of [[{place}]] needs a name in quotes, as in name = "A".')
    return entries


@contextmanager
def about(place: str, name: Hashable) -> Iterator[None]:
    """Says in an error which entry it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In the entry {name!r} of [[{place}]]: {error}") from None


def with_tuples(name: Any) -> Any:
    """TOML has no tuples, so a name such as the type (k, l) is written as a list."""
    if isinstance(name, dict):
        raise InputError(f"A name must be text, a number or a list of those, not the table {name!r}.")
    return tuple(map(with_tuples, name)) if isinstance(name, list) else name


def _changes(entry: dict[str, Any], tables: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    if "seed" in entry:
        yield "seed", entry["seed"]
    for table in (table for table in tables if table in entry):
        if not isinstance(entry[table], dict):
            raise InputError(f"{table} must be a table of keys to change, as in {table}.KEY = VALUE.")
        keyed = {f"{table}.{cells.key(key)}": value for key, value in entry[table].items()}
        if len(keyed) < len(entry[table]):
            raise InputError(f"Two keys in {table} differ only in letter case or spacing. Keep one.")
        yield from keyed.items()

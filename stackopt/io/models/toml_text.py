"""TOML that a person can read: a line for each key, and for each row of a matrix.

Python's own library only reads TOML, and the usual writers put each number of a matrix on a line of its own.
"""

import re
from typing import Any

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def document(tables: dict[str, Any]) -> str:
    """Plain keys come first, then the tables. A list of tables inside one is written as [[table.key]]."""
    sections = [_lines({key: value for key, value in tables.items() if not isinstance(value, dict)})]
    for name, table in tables.items():
        if isinstance(table, dict) and table:
            lists = {key: value for key, value in table.items() if _is_list_of(dict, value)}
            sections.append(f"[{name}]\n" + _lines({key: table[key] for key in table if key not in lists}))
            sections += [f"[[{name}.{key}]]\n" + _lines(entry) for key, entries in lists.items() for entry in entries]
    return "\n".join(sections)


def _lines(table: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        is_matrix = _is_list_of(list, value)
        return "[\n" + "".join(f"    {_value(row)},\n" for row in value) + "]" if is_matrix else _value(value)

    return "".join(f"{_key(key)} = {shown(value)}\n" for key, value in table.items())


def _is_list_of(kind: type, value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(entry, kind) for entry in value)


def _key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return '"' + "".join(map(_letter, value)) + '"'
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(entry)}" for key, entry in value.items()) + " }"
    return repr(value)


def _letter(letter: str) -> str:
    if letter in '"\\':
        return "\\" + letter
    return letter if letter.isprintable() else f"\\U{ord(letter):08X}"

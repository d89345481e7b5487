"""A sweep's finished points, one JSON line each, appended as they come."""

import json
import os
from pathlib import Path
from typing import Any

from stackopt.errors import InputError

JOURNAL_FORMAT = 1
_KIND = "stackopt sweep"


class Journal:
    """`study` describes all that the rows depend on but their point. A file with another study is refused."""

    def __init__(self, path: Path, study: dict[str, Any]) -> None:
        self._path = path
        self.records: list[dict[str, Any]] = []
        try:
            data = path.read_bytes() if path.exists() else b""
            header = _line({"kind": _KIND, "format": JOURNAL_FORMAT, "study": study})
            if header.startswith(data):
                path.write_bytes(header)
                return
            # A kill can leave half a line, and that point is solved again.
            whole = data[: data.rfind(b"\n") + 1]
            self._load(whole.splitlines(), json.loads(header)["study"])
            os.truncate(path, len(whole))
        except OSError as error:
            raise InputError(f"The checkpoint {path} cannot be used: {error.strerror}.") from None

    def append(self, record: dict[str, Any]) -> None:
        try:
            with self._path.open("ab") as file:
                file.write(_line(record))
        except OSError as error:
            raise InputError(f"The checkpoint {self._path} cannot be written: {error.strerror}.") from None

    def refusal(self, cause: str) -> InputError:
        return InputError(f"The checkpoint {self._path} {cause}. Name another file, or delete it to start again.")

    def _load(self, lines: list[bytes], study: dict[str, Any]) -> None:
        header = _parsed(lines[0]) if lines else {}
        if header.get("kind") != _KIND or not isinstance(header.get("study"), dict):
            raise self.refusal("is not from a sweep")
        if header.get("format") != JOURNAL_FORMAT:
            raise self.refusal(f"has format {header.get('format')!r}, and this release reads {JOURNAL_FORMAT}")
        if changed := [name for name in study if _line(header["study"].get(name)) != _line(study[name])]:
            raise self.refusal(f"is from a different sweep: its {' and '.join(changed)} changed")
        for number, line in enumerate(lines[1:], 2):
            record = _parsed(line)
            if line.strip() and not all(isinstance(record.get(key), dict) for key in ("point", "files", "row")):
                raise self.refusal(f"is damaged on line {number}; remove that line to keep the rest")
            self.records += [record] if record else []


def _line(value: Any) -> bytes:
    return json.dumps(value, sort_keys=True, default=str).encode() + b"\n"


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}

"""Files written whole or not at all."""

import os
import secrets
from collections.abc import Callable
from pathlib import Path

from stackopt.errors import InputError


def check_destination(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse before the work is done, so that no result is lost to a mistyped name."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"The file {path} must end in {' or '.join(suffixes)}.")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"The file {path} cannot be written. Check that its folder exists and is writable.")


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Write a neighbouring file, then rename it, so that an old file is never half replaced."""
    draft = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        write(draft)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"The file {path} cannot be written: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)

"""stackopt init"""

import re
import shlex
from argparse import Namespace
from importlib.resources import files
from pathlib import Path

from stackopt.errors import InputError, unknown
from stackopt.io.destination import check_destination, write_whole
from stackopt.text import aligned, printable

_NAMED_FILE = re.compile(r'"([\w-]+\.(?:csv|toml))"')


def run(arguments: Namespace) -> int:
    if arguments.list or arguments.example == "":
        print(aligned([[name, _first_line(_read(file))] for name, file in _examples().items()]))
        return 0
    return (
        _starter(arguments.model or Path())
        if arguments.example is None
        else _example(arguments.example, arguments.model)
    )


def _starter(place: Path) -> int:
    path = place / "model.toml" if place.is_dir() else place
    if path.exists():
        raise InputError(f"The file {path} exists, and is left as it is. Give another name: stackopt init NAME.toml")
    check_destination(path, (".toml",))
    write_whole(path, lambda draft: draft.write_bytes(files("stackopt.cli").joinpath("starter.toml").read_bytes()))
    print(printable(f"Wrote {path}. Next: stackopt compare {shlex.quote(str(path))}"))
    return 0


def _example(name: str, folder: Path | None) -> int:
    examples, folder = _examples(), folder or Path()
    if (first := examples.get(name, name if name in examples.values() else None)) is None:
        raise unknown("example", name, examples)
    if not folder.is_dir():
        raise InputError(f"An example keeps its own file names, so {folder} must be a folder that exists.")
    needed = [first]
    for file in needed:  # it grows by the files that each one names
        needed += [other for other in dict.fromkeys(_NAMED_FILE.findall(_read(file).decode())) if other not in needed]
    for path in (folder / file for file in needed):
        if path.exists() and not (path.is_file() and path.read_bytes() == _read(path.name)):
            raise InputError(f"The file {path} exists, and is left as it is. Move it, or use an empty folder.")
        check_destination(path, (path.suffix,))
    for file in needed:
        write_whole(folder / file, lambda draft, file=file: draft.write_bytes(_read(file)))  # type: ignore[misc]
    command = "python" if first.endswith(".py") else f"stackopt {'compete' if b'[market]' in _read(first) else 'solve'}"
    place = "" if folder == Path() else f"cd {shlex.quote(str(folder))} && "
    print(printable(f"Wrote {', '.join(needed)}. Next: {place}{command} {first}"))
    return 0


def _examples() -> dict[str, str]:
    """Each model's and each script's file, by its name."""
    names = sorted(file.name for file in files("stackopt").joinpath("examples").iterdir())
    return {Path(name).stem: name for name in names if name.endswith((".toml", ".py"))}


def _read(file: str) -> bytes:
    return files("stackopt").joinpath("examples").joinpath(file).read_bytes()


def _first_line(text: bytes) -> str:
    return text.decode().lstrip('#" \n').splitlines()[0].removesuffix('"""')

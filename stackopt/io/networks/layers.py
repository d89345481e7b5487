"""The choice of one relation, in a file that holds several."""

from stackopt.io.networks.selection import listed
from stackopt.io.source import Source
from stackopt.io.tables import cells


def choose_layer(source: Source, names: dict[int, str], asked: str | int | None) -> int:
    """`names` has each relation's name, which may be empty, by its number."""
    shown = listed([f"{number} ({name})" if name else str(number) for number, name in names.items()])
    if asked is None:
        if len(names) > 1:
            raise source.error(f"there are {len(names)} relations: {shown}. Choose one with `layer`.")
        return next(iter(names))
    text = str(asked)
    by_number = [number for number in names if str(number) == text]
    by_name = [number for number, name in names.items() if name == asked] or [
        number for number, name in names.items() if name and cells.key(name) == cells.key(text)
    ]
    found = by_number or by_name if not isinstance(asked, str) else sorted({*by_number, *by_name})
    if len(found) != 1:
        cause = "fits several relations" if found else "is not in the file"
        raise source.error(f"the `layer` {asked!r} {cause}. The relations are {shown}.")
    return found[0]

"""stackopt init"""

import shlex
from argparse import Namespace
from importlib.resources import files

from stackopt.errors import InputError
from stackopt.io.destination import check_destination, write_whole
from stackopt.text import printable


def run(arguments: Namespace) -> int:
    path = arguments.model / "model.toml" if arguments.model.is_dir() else arguments.model
    if path.exists():
        raise InputError(f"The file {path} exists, and is left as it is. Give another name: stackopt init NAME.toml")
    check_destination(path, (".toml",))
    write_whole(path, lambda draft: draft.write_bytes(files("stackopt.cli").joinpath("starter.toml").read_bytes()))
    print(printable(f"Wrote {path}. Next: stackopt compare {shlex.quote(str(path))}"))
    return 0

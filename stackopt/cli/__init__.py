"""The command line. Exit codes: 0 done, 1 contradiction, 2 bad input, 3 no answer, 130 interrupted.

Each command is one module. This is the top layer: it may import any other, and none imports it.
"""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from stackopt.cli.arguments import parser
from stackopt.errors import InputError, StackoptError
from stackopt.text import printable

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)  # for labels, and for live logs
    try:
        code = import_module(f"stackopt.cli.{arguments.command.replace('-', '_')}").run(arguments)
        sys.stdout.flush()
        return code
    except StackoptError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 3)
    except MemoryError:
        return _fail("There is not enough memory. Try the method native, or a smaller network.", 3)
    except KeyboardInterrupt:
        return _fail("Interrupted.", 130)
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _fail(message: str, code: int) -> int:
    print(f"stackopt: {printable(message)}", file=sys.stderr)
    return code

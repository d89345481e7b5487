"""The first steps of a solver's own process. They run as a script, before stackopt can be imported.

Standard input holds the parent's import path, the folder of each package that it has loaded, and then the request.
Standard output takes spaces, which find out whether the parent still listens, and then the reply.
"""

import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

_PR_SET_PDEATHSIG = 1


class _AsInTheParent:
    """Finds a package where the parent found it, whatever has come before it on the path since."""

    def __init__(self, homes: dict[str, str]) -> None:
        self._homes = homes

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [self._homes[name]]) if name in self._homes else None


def _end_with_the_parent(reply: int, replying: threading.Lock) -> None:
    def knock() -> None:
        with replying:
            try:
                os.write(reply, b" ")
            except OSError:
                os._exit(1)

    def keep_knocking() -> None:
        while True:
            time.sleep(0.5)
            knock()

    if sys.platform == "linux":
        # A thread must wait while a solver holds the GIL, and the kernel need not.
        with suppress(ImportError, OSError, AttributeError):
            ctypes = import_module("ctypes")
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    knock()  # the parent may have ended before that
    threading.Thread(target=keep_knocking, daemon=True).start()


def main() -> None:
    reply, replying = os.dup(1), threading.Lock()
    os.dup2(2, 1)  # the solvers' logs must stay out of the reply
    _end_with_the_parent(reply, replying)
    sys.path[:], homes = pickle.load(sys.stdin.buffer)
    sys.meta_path.insert(0, _AsInTheParent(homes))
    answer = pickle.dumps(import_module("stackopt.methods.own_process").serve(*pickle.load(sys.stdin.buffer)))
    replying.acquire()
    with os.fdopen(reply, "wb") as file:
        file.write(answer)


if __name__ == "__main__":
    main()

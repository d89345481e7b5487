"""Keeps SCIP's output apart from that of the other threads, with which it shares the process's descriptors."""

import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

# SCIP and its LP solver write these to the descriptors whatever they are told. A # stands for a number or a name.
_NOISE = (
    "pressed CTRL-C # times (5 times for forcing termination)\n",
    "Cannot set feasibility tolerance to small value # without GMP - using #\n",
    "Cannot set optimality tolerance to small value # without GMP - using #\n",
    "EMAISM: numerical violation after disaggregating variable\n",
    "[#] ERROR: Error <#> in function call\n",
    "[#] ERROR: (node #) unresolved numerical troubles in LP # cannot be dealt with\n",
    "[#] ERROR: (node #) unresolved numerical troubles in LP # -- aborting\n",
    "[#] ERROR: invalid objective value: objective value is infinite\n",
    "[#] ERROR: invalid objective coefficient: value is infinite\n",
    "[#] ERROR: coefficient of variable <#> in constraint <#> is infinite, consider adjusting the infinity threshold\n",
)
_PIECES = [[rb"[\w.:+-]{1,40}" if sign == "#" else re.escape(sign.encode()) for sign in line] for line in _NOISE]
_WHOLE = re.compile(b"|".join(map(b"".join, _PIECES)))
# A message is written in parts, so the start of one must wait for its end.
_BEGUN = re.compile(b"|".join(first + b"".join(rb"(?:%b|\Z)" % p for p in rest) for first, *rest in _PIECES))
_END = b"\0stackopt: SCIP has ended\0"
# Other threads' lines are passed on this often.
_SECONDS_BETWEEN_READS = 0.1


@contextmanager
def managed(model: Any, verbose: bool) -> Iterator[None]:
    """SCIP prints nothing, or under `verbose` its log to sys.stderr. One block may be open at a time."""
    model.hideOutput()
    with _noise_dropped(1), _log_shown(model) if verbose else _noise_dropped(2):
        yield


@contextmanager
def _log_shown(model: Any) -> Iterator[None]:
    ended = threading.Event()

    def follow(path: Path) -> None:
        with path.open(errors="replace") as log:
            is_last = False
            while not is_last:
                is_last = ended.wait(_SECONDS_BETWEEN_READS)
                print(log.read(), end="", file=sys.stderr, flush=True)

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scip.log")).touch()
        model.setLogfile(str(path))
        (follower := threading.Thread(target=follow, args=(path,), daemon=True)).start()
        try:
            yield
        finally:
            model.setLogfile(None)
            ended.set()
            follower.join()


@contextmanager
def _noise_dropped(descriptor: int) -> Iterator[None]:
    """All else that is written to the descriptor passes through as it comes."""
    try:
        for standard in range(3):
            os.fstat(standard)
        original = os.dup(descriptor)
    except OSError:  # the pipe would take the place of one that is closed
        yield
        return
    (source, sink), caught_up = os.pipe(), threading.Event()
    threading.Thread(target=_relay, args=(source, os.dup(original), caught_up), daemon=True).start()
    try:
        os.dup2(sink, descriptor)
        yield
    finally:
        os.dup2(original, descriptor)
        os.write(sink, _END)
        os.close(original)
        os.close(sink)
        caught_up.wait()


def _relay(source: int, target: int, caught_up: threading.Event) -> None:
    """Goes on after SCIP has ended, for as long as a process that was started meanwhile holds the pipe."""
    held = b""
    while chunk := os.read(source, 1 << 16):
        text, ended, rest = (held + chunk).partition(_END)
        text, held = _WHOLE.sub(b"", text) + rest, b""
        if not ended and not caught_up.is_set():
            cut = _start_of_unfinished(text)
            text, held = text[:cut], text[cut:]
        with suppress(OSError):
            while text:
                text = text[os.write(target, text) :]
        if ended:
            caught_up.set()
    os.close(source)
    os.close(target)


def _start_of_unfinished(text: bytes) -> int:
    if begun := _BEGUN.search(text, text.rfind(b"\n") + 1):
        return begun.start()
    return len(text) - max(size for size in range(len(_END)) if text.endswith(_END[:size]))

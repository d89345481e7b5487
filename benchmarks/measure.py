"""Time and peak memory, each measured in a fresh process."""

import multiprocessing
import re
import resource
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_bytes: int  # beyond the interpreter and its imports
    value: Any


def fastest(*works: Callable[[], Any], seconds: float = 4.0, least: int = 1) -> list[tuple[float, Any]]:
    """Each work's best time and its value. They take turns, so that a slow spell of the machine hits them alike."""
    best: list[tuple[float, Any]] = [(float("inf"), None)] * len(works)
    started = time.perf_counter()
    for count in range(300):
        if count >= least and time.perf_counter() - started > seconds:
            break
        for index, work in enumerate(works):
            before = time.perf_counter()
            value = work()
            best[index] = (min(best[index][0], time.perf_counter() - before), value)
    return best


def apart(prepare: Callable[[], Any], work: Callable[[Any], Any], limit: float, seconds: float = 2.0) -> Measured | str:
    """Measure work(prepare()), or say why that failed. The time of `prepare` is not counted, but its memory is."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(prepare, work, seconds, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit + seconds) else f"over {limit:g} s"
    except EOFError:
        return "crashed"
    finally:
        process.kill()
        process.join()


def _child(prepare: Callable[[], Any], work: Callable[[Any], Any], seconds: float, pipe: Connection) -> None:
    import cvxpy  # noqa: F401 (no solver pays for its import)
    import cyipopt  # noqa: F401
    import pandas  # noqa: F401

    warnings.simplefilter("ignore")
    before, given = _peak_bytes(), prepare()
    pipe.send("ready")
    try:
        started = time.perf_counter()
        value = work(given)
        first, peak = time.perf_counter() - started, _peak_bytes() - before
        again = fastest(lambda: work(given), seconds=seconds)[0][0] if first < 2 * seconds else first
        pipe.send(Measured(min(first, again), peak, value))
    except Exception as error:
        pipe.send(f"failed: {type(error).__name__}")


def _peak_bytes() -> int:
    # On Linux ru_maxrss is inherited from the parent, and VmHWM is not.
    if sys.platform == "linux" and (found := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())):
        return 1024 * int(found[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

"""Work on all cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from stackopt.errors import InputError

# Fewer entries than this do not repay waking a thread.
ENTRIES_A_THREAD = 150_000


def thread_count() -> int:
    """STACKOPT_THREADS, else OMP_NUM_THREADS (which process pools set for their workers), else every core."""
    if chosen := os.environ.get("STACKOPT_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError(f"STACKOPT_THREADS must be a whole number above 0, not {chosen!r}.")
        return int(chosen)
    if (shared := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        return max(int(shared), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(workers, thread_name_prefix="stackopt")


def together(works: Sequence[Callable[[], Any]], entries: int = ENTRIES_A_THREAD) -> list[Any]:
    """Each work's result, from threads. That pays only for work that releases the GIL, on enough `entries`."""
    if len(works) == 1 or entries < ENTRIES_A_THREAD or (threads := thread_count()) == 1:
        return [work() for work in works]
    others = [_pool(os.getpid(), threads - 1).submit(work) for work in works[1:]]
    return [works[0](), *(job.result() for job in others)]

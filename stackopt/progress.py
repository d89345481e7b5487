"""Progress of long work, shown in a terminal or a notebook once it has taken a while, and never in a pipe.

Only the outermost work shows a line. Whatever runs inside it can add a note to that line.
"""

import functools
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from stackopt.errors import InputError

# Work that ends within the first number of seconds shows nothing. After that, its line is renewed this often.
_DELAY, _INTERVAL = 2.0, 0.5

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Meter:
    """Its own thread draws the line, so the clock runs on while a solver is silent."""

    def __init__(self, name: str, total: int | None = None, count: int = 0) -> None:
        self.name, self.note, self._total, self._count = name, "", total, count
        self._first = count

    def advance(self) -> None:
        self._count += 1

    @contextmanager
    def drawn(self, delay: float) -> Iterator[None]:
        is_over = threading.Event()
        thread = threading.Thread(
            target=self._draw, args=(delay, sys.stderr, is_over), name="stackopt progress", daemon=True
        )
        thread.start()
        try:
            yield
        finally:
            is_over.set()
            thread.join()

    def _draw(self, delay: float, stream: Any, is_over: threading.Event) -> None:
        if delay and is_over.wait(delay):
            return
        from tqdm import tqdm

        clock = "{desc}: {elapsed}{postfix}" if self._total is None and not self._count else None
        with tqdm(
            None, self.name, self._total, False, stream, initial=self._first, bar_format=clock, delay=delay
        ) as bar:
            bar.start_t -= delay
            while True:
                bar.n, bar.desc, bar.postfix = self._count, self.name, self.note or None
                bar.refresh()
                if is_over.wait(_INTERVAL):
                    return


_OUTERMOST: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def shown(name: str, progress: bool | None = None, total: int | None = None, count: int = 0) -> Iterator[Meter]:
    """`progress=True` shows the line at once and anywhere, and False hides it, with those of all work inside."""
    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None, not {progress!r}.")
    meter = Meter(name, total, count)
    if _OUTERMOST.get() is not None:
        yield meter
        return
    token = _OUTERMOST.set(meter)
    try:
        if progress or (progress is None and _is_watched()):
            with meter.drawn(0.0 if progress else _DELAY):
                yield meter
        else:
            yield meter
    finally:
        _OUTERMOST.reset(token)


def showing(name: str) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """For a study whose steps are not counted."""

    def decorated(work: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @functools.wraps(work)
        def with_progress(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
            with shown(name, False if options.get("verbose") else None):
                return work(*arguments, **options)

        return with_progress

    return decorated


def note(text: str) -> None:
    if (meter := _OUTERMOST.get()) is not None:
        meter.note = text


def _is_watched() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    try:
        return hasattr(shell, "kernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False

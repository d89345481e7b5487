"""Keeps warnings that do not concern the researcher from them, such as a file library's own."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def quietly() -> Iterator[None]:
    """The filters belong to the whole process, so two threads that overlapped here would restore each other's."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
        yield

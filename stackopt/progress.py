"""Progress bars, which appear only once the work has taken a while, and never in a pipe."""

from typing import Any

from stackopt.errors import InputError

# Work that ends within this many seconds shows nothing.
DELAY = 2.0


def bar(name: str, progress: bool | None = None, **options: Any) -> Any:
    """A tqdm bar. With `progress=None` it shows in a terminal or a notebook alone."""
    from tqdm.auto import tqdm

    if not isinstance(progress, bool | None):
        raise InputError(f"progress must be True, False or None, not {progress!r}.")
    return tqdm(desc=name, leave=False, delay=DELAY, disable=None if progress is None else not progress, **options)

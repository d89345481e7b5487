"""Limits on what a file may hold or declare. Each can be raised by an environment variable."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from stackopt.errors import InputError

if sys.platform != "win32":
    import resource

_LIMITS = {
    "BYTES": (16 * 10**9, "bytes"),
    "EXPANSION": (200, "times its packed size"),
    "USERS": (10**8, "users"),
    "ISOLATED": (10**7, "users who have no ties"),
    "TIES": (10**9, "ties or cells"),
    "NESTING": (64, "levels of nesting"),
    "POINTS": (10**7, "points"),
}
# Small files may expand as much as they like: a matrix of zeros does so honestly.
_FREELY_EXPANDED_BYTES = 128 * 10**6


def most(kind: str) -> int:
    return _setting(kind, _LIMITS[kind][0])


def check(kind: str, amount: float, name: str) -> None:
    if amount > most(kind):
        raise InputError(
            f"{name} holds or declares at least {int(amount):,} {_LIMITS[kind][1]}, over the limit of {most(kind):,}. "
            f"If that is right, raise the environment variable STACKOPT_MAX_{kind}."
        )


def check_declared(users: int, ties: int, name: str) -> None:
    """A few bytes can declare any number of users, and each of them then costs memory."""
    check("USERS", users, name)
    check("TIES", ties, name)
    check("ISOLATED", users - 2 * ties, name)


def check_unpacked(unpacked: int, packed: int, name: str) -> None:
    check("BYTES", unpacked, name)
    if unpacked > _FREELY_EXPANDED_BYTES:
        check("EXPANSION", unpacked / max(packed, 1), name)


def check_memory(needed: float, name: str) -> None:
    """Refuse at once what would run for minutes and then exhaust the memory."""
    available = _setting("MEMORY", _memory())
    if needed > available:
        raise InputError(
            f"{name} needs about {needed / 1e9:,.1f} GB of memory, and there are {available / 1e9:,.1f} GB. "
            "Make it smaller. If there is more memory, give its bytes in the environment variable STACKOPT_MAX_MEMORY."
        )


def _setting(kind: str, default: int) -> int:
    variable = f"STACKOPT_MAX_{kind}"
    try:
        return int(float(os.environ.get(variable, default)))
    except (ValueError, OverflowError):
        raise InputError(f"{variable} must be a number, not {os.environ[variable]!r}.") from None


def _memory() -> int:
    """The least of the machine's memory, the container's and the process's, as far as the system tells."""
    known = [sys.maxsize]
    with suppress(AttributeError, ValueError, OSError):
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        known.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if sys.platform != "win32":
        known.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(amount for amount in known if amount > 0)

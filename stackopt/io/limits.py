"""Limits on what a file may hold or declare. Each can be raised by an environment variable."""

import os

from stackopt.errors import InputError

_DEFAULTS = {"BYTES": 16 * 10**9, "EXPANSION": 200, "USERS": 10**8, "TIES": 10**9, "NESTING": 64}
_NOUNS = {
    "BYTES": "bytes",
    "EXPANSION": "times its packed size",
    "USERS": "users",
    "TIES": "ties or cells",
    "NESTING": "levels of nesting",
}
# Small files may expand as much as they like: a matrix of zeros does so honestly.
_FREELY_EXPANDED_BYTES = 128 * 10**6


def check(kind: str, amount: float, name: str) -> None:
    variable = f"STACKOPT_MAX_{kind}"
    try:
        most = int(float(os.environ.get(variable, _DEFAULTS[kind])))
    except (ValueError, OverflowError):
        raise InputError(f"{variable} must be a number, not {os.environ[variable]!r}.") from None
    if amount > most:
        raise InputError(
            f"{name} holds or declares at least {int(amount):,} {_NOUNS[kind]}, over the limit of {most:,}. "
            f"If the file is right, raise the environment variable {variable}."
        )


def check_unpacked(unpacked: int, packed: int, name: str) -> None:
    check("BYTES", unpacked, name)
    if unpacked > _FREELY_EXPANDED_BYTES:
        check("EXPANSION", unpacked / max(packed, 1), name)

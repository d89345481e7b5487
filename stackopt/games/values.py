"""The one place where numbers and per-user values are checked and copied."""

import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from stackopt.errors import InputError, unknown
from stackopt.games.labels import Labels, locate, name_users, with_accounts
from stackopt.numerics.arrays import Array, read_only, repeated

# A number, a sequence in user order, or a mapping or Series matched by label.
PerUser: TypeAlias = Any

_PLAIN = {float, int, np.float64}


def number(value: Any, name: str, *, at_least: float = -math.inf, may_be: float | None = None) -> float:
    """A finite number, or the one infinity `may_be`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        refuse_masked(value, name)
        value = value.item()
    if type(value) not in _PLAIN and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"{name} must be a number, not {_brief(value)}.")
    result = float(value)
    if not math.isfinite(result) and result != may_be:
        raise InputError(f"{name} must be a finite number, not {result}.")
    if result < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {result:g}.")
    return result


def positive(value: Any, name: str) -> float:
    result = number(value, name)
    if result <= 0:
        raise InputError(f"{name} must be above 0, not {result:g}.")
    return result


def whole(value: Any, name: str, *, at_least: int = 0) -> int:
    if not number(value, name, at_least=at_least).is_integer():
        raise InputError(f"{name} must be a whole number, not {value}.")
    return int(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {_brief(value)}.")
    return bool(value)


def require_keys(
    table: Mapping[str, Any], name: str, required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> None:
    for key in table.keys() - {*required, *optional}:
        raise unknown(f"key of {name}", key, required + optional)
    if missing := [key for key in required if key not in table]:
        raise InputError(f"{name} has no {missing[0]}. It needs {', '.join(required)}.")


def floats(value: Any, name: str) -> Array:
    """A new float array. Text, complex numbers and masked values are refused rather than converted."""
    kinds = _unmasked_kinds(value, name)
    try:
        # Told the type, NumPy saves the time that the search for masks has taken.
        if isinstance(value, list | tuple) and kinds <= _PLAIN:
            return np.fromiter(value, float, len(value))
        raw = np.asarray(value)
        if raw.dtype.kind == "O" and raw is not value:
            kinds = set(map(type, raw.flat))
        if raw.dtype.kind in "biufO" and not any(issubclass(kind, str) for kind in kinds):
            return raw.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must hold only real numbers, in rows of equal length, not {_brief(value)}.")


def sparse_floats(matrix: Any, name: str) -> Any:
    """The sparse matrix in a form whose repeated entries add up as floats. As small integers they would wrap."""
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {matrix.dtype}.")
    if matrix.format == "coo" and matrix.dtype != float:
        return sparse.coo_array((matrix.data.astype(float), matrix.coords), shape=matrix.shape)
    return matrix


def refuse_masked(value: Any, name: str) -> None:
    """NumPy drops a mask without a word, and uses the number under it."""
    _unmasked_kinds(value, name)


def _unmasked_kinds(value: Any, name: str) -> set[type]:
    """The types of the objects that a list or an array holds, at any depth. Raises if one is masked."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError(
            f"{name} has a masked value, which is not a number. Fill it in, for example with .filled(...), "
            "or leave out what it belongs to."
        )
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = value.ravel().tolist()
    elif not isinstance(value, list | tuple):
        return set()
    kinds = set(map(type, value))
    if any(issubclass(kind, list | tuple | np.ndarray) for kind in kinds):
        kinds.update(*(_unmasked_kinds(part, name) for part in value))
    return kinds


def snapshot(value: Any, name: str) -> Any:
    """A private copy, so that later changes to the caller's object do not reach us."""
    if value is None or type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray):
        refuse_masked(value, name)
        return read_only(np.array(value))
    if sparse.issparse(value):
        return sparse.csr_array(sparse_floats(value, name), dtype=float, copy=True)
    return dict(value) if isinstance(value, Mapping) else copy.copy(value)


def is_single(value: Any) -> bool:
    """Whether it is one value for all users."""
    return value is None or type(value) in _PLAIN or np.isscalar(value) or getattr(value, "ndim", None) == 0


def is_labelled(value: Any) -> bool:
    return isinstance(value, Mapping) or (hasattr(value, "to_numpy") and hasattr(value, "items"))


def in_user_order(value: Any, labels: Labels, name: str, absent: float | None = None) -> Array:
    """The entries of a mapping or Series in user order. Users it leaves out get `absent`, if that is given."""
    keys: Sequence[Hashable] | Array
    if isinstance(value, Mapping):
        keys, entries = list(value), np.fromiter(value.values(), object, len(value))
    else:
        keys, entries = value.index.to_numpy(), value.to_numpy()
    if entries.ndim != 1:
        raise InputError(f"{name} must have one value for each user. Pass one column, not a table.")
    keys, sources = with_accounts(labels, keys)
    positions, entries = locate(labels, keys, name), entries[sources]
    ordered = np.empty(len(labels), dtype=entries.dtype)
    if len(positions) < len(labels):
        if absent is None:
            missing = np.ones(len(labels), bool)
            missing[positions] = False
            raise InputError(f"{name} has no value for {name_users(labels, missing)}. Give one for every user.")
        ordered = ordered.astype(float) if entries.dtype.kind in "biu" else ordered
        ordered[:] = absent
    ordered[positions] = entries
    return ordered


def per_user(
    value: PerUser, labels: Labels, name: str, *, may_be: float | None = None, absent: float | None = None
) -> Array:
    """One number a user, read-only. Each is finite, or the one infinity `may_be`."""
    if is_single(value):
        return repeated(number(value, name, may_be=may_be), len(labels))
    values = floats(in_user_order(value, labels, name, absent) if is_labelled(value) else value, name)
    if values.shape != (len(labels),):
        size = f"{values.size} values" if values.ndim == 1 else f"shape {values.shape}"
        raise InputError(
            f"{name} has {size}, but there are {len(labels)} users. Give one number, or one for each user."
        )
    bad = ~np.isfinite(values)
    if bad.any() and (bad := bad & (values != may_be)).any():
        raise InputError(f"{name} is {values[bad][0]} for {name_users(labels, bad)}. It must be a finite number.")
    return read_only(values)


def limit_per_user(value: PerUser, labels: Labels, name: str, unlimited: float) -> Array:
    """A per-user limit, where None and the infinity `unlimited` both mean no limit, as for a user who is not named."""
    return per_user(unlimited if value is None else value, labels, name, may_be=unlimited, absent=unlimited)


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."

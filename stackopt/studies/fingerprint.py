"""A digest of a function and of all that it holds or reads, which is the same in every process.

The researcher's own code is followed into its closures, defaults, globals, modules and classes. An installed
library counts by its name and version. In doubt the digest changes or is withheld, which costs only a recheck.
"""

import copyreg
import dis
import hashlib
import logging
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec, resolve_name
from types import BuiltinFunctionType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from stackopt.core.solution import Solution
from stackopt.games.frozen import Frozen

_COMPILED = 1 << 8  # the flag of a class that cannot be changed
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
# Through these a function can read what its code does not name, or what is not in the process at all.
_UNSEEN = {"eval", "exec", "globals", "vars", "__dict__", "__import__", "import_module", "modules"}
_UNSEEN |= {"environ", "getenv", "argv", "load", "loadtxt", "genfromtxt"}
_UNSEEN |= {"fromfile", "load_npz", "loadmat"}
_WRITING = {"a", "ab", "w", "wb"}
# What Python itself writes into a class.
_BOOKKEEPING = {"__dict__", "__weakref__", "__module__", "__slotnames__", "__firstlineno__", "_abc_impl"}
_BOOKKEEPING |= {"__annotations__", "__dataclass_fields__", "__dataclass_params__", "__orig_bases__"}


def fingerprint(formula: Any) -> str | None:
    """None if the formula holds or reads something that cannot be seen into."""
    try:
        return _Walk().digest(formula)
    except Exception:  # a researcher's object may raise anything when it is asked for its state
        return None


def body_digest(code: CodeType | None) -> str | None:
    """Changes when a function's body does, but not when it moves in its file. Checkpoints hold it, so it is fixed."""
    if code is None:
        return None
    constants = [body_digest(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    constants = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in constants]
    return hashlib.sha256(repr((code.co_code, code.co_names, constants)).encode()).hexdigest()


class _Walk:
    def __init__(self) -> None:
        self._hash = hashlib.sha256()
        # Each object is kept, so that no other takes its id.
        self._seen: dict[int, tuple[int, Any]] = {}
        # Any name or text that was met may be an attribute of any of the researcher's modules.
        self._names = {"__getattr__"}
        self._modules: list[ModuleType] = []

    def digest(self, formula: Any) -> str:
        self._add(formula)
        done: set[tuple[int, str]] = set()
        while left := {(k, n) for k, module in enumerate(self._modules) for n in self._names & {*vars(module)}} - done:
            for number, name in sorted(left):
                self._add((number, name, vars(self._modules[number])[name]))
            done |= left
        return self._hash.hexdigest()

    def _add(self, value: Any) -> None:
        if type(value) in _PLAIN:
            self._hash.update(ascii(value).encode() + b",")
            if type(value) is str:
                self._names.update(value.split("."))
        elif id(value) in self._seen:
            self._hash.update(b"@%d," % self._seen[id(value)][0])
        else:
            if type(value) not in (tuple, frozenset):  # whether equal ones are one object is chance
                self._seen[id(value)] = len(self._seen), value
            self._hash.update(type(value).__name__.encode() + b"(")
            for part in self._parts(value):
                self._add(part)
            self._hash.update(b")")

    def _parts(self, value: Any) -> Any:
        kind = type(value)
        if kind in (tuple, list):
            return value
        if kind in (dict, MappingProxyType):
            return value.items()
        if kind in (set, frozenset):
            return sorted(value, key=repr)
        if kind is np.ndarray:
            data = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
            return str(value.dtype), value.shape, data
        if kind is FunctionType:
            return self._function_parts(value)
        if kind in (MethodType, BuiltinFunctionType):
            return value.__self__, getattr(value, "__func__", value.__name__)
        if kind in (staticmethod, classmethod, property, cached_property):
            return [getattr(value, name, None) for name in ("__func__", "fget", "fset", "func")]
        if isinstance(value, ModuleType):
            if not _is_installed(value.__name__):
                self._modules.append(value)
            return _release(value.__name__)
        if isinstance(value, type):
            if value.__flags__ & _COMPILED or not isinstance(value.__module__, str):
                return (repr(value),)
            if _is_installed(value.__module__) and _is_importable(value):
                return *_release(value.__module__), value.__qualname__
            members = {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
            return value.__qualname__, kind, value.__bases__, members
        if isinstance(value, Frozen):  # the rest of it is derived, and grows with use
            return kind, value._arguments
        if isinstance(value, Solution):
            return [item for item in vars(value).items() if not item[0].endswith("_time")]
        return () if isinstance(value, logging.Logger) else _state(value)

    def _function_parts(self, function: FunctionType) -> Iterator[Any]:
        code, scope = function.__code__, function.__globals__
        yield body_digest(code), code.co_varnames, code.co_argcount, code.co_exceptiontable
        if is_installed := _is_installed(scope.get("__name__", "__main__")):
            yield _release(scope["__name__"])
            if _is_importable(function) and function.__module__ == scope["__name__"]:
                return
        yield function.__defaults__, function.__kwdefaults__, vars(function)
        yield [cell.cell_contents for cell in function.__closure__ or ()]
        for inner in () if is_installed else _codes(code):
            if _reads_unseen(inner):
                raise LookupError("The function reads what no digest can cover.")
            yield inner.co_names, [constant for constant in inner.co_consts if isinstance(constant, str | tuple)]
            steps = [step for step in dis.get_instructions(inner) if step.opname != "EXTENDED_ARG"]
            for place, step in enumerate(steps):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in scope:
                    yield scope[step.argval]
                elif step.opname == "IMPORT_NAME":
                    level, members = (earlier.argval for earlier in steps[place - 2 : place])
                    name = resolve_name("." * level + step.argval, scope.get("__package__"))
                    yield _release(name) if _is_installed(name) else __import__(name, fromlist=members or ())


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _reads_unseen(code: CodeType) -> bool:
    opens_to_read = "open" in code.co_names and not any(mode in _WRITING for mode in code.co_consts)
    return opens_to_read or any(name in _UNSEEN or name.startswith("read") for name in code.co_names)


def _state(value: Any) -> list[Any]:
    """What pickle would save of an object."""
    reducer = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):  # it goes by its name, as a cached function does
        return [type(value), reduced, *(getattr(value, name, None) for name in ("__module__", "__wrapped__"))]
    return [type(value), *(list(part) if isinstance(part, Iterator) else part for part in reduced)]


def _is_importable(value: Any) -> bool:
    return getattr(sys.modules.get(value.__module__), value.__qualname__, None) is value


def _release(module: str) -> tuple[str, str]:
    package = module.partition(".")[0]
    return module, str(getattr(import_module(package), "__version__", "")) if _is_installed(package) else ""


def _is_installed(module: str) -> bool:
    """Whether it is part of Python, of stackopt or of an installed library, and not the researcher's own."""
    package = module.partition(".")[0]
    if package in ("__main__", "stackopt"):
        return package == "stackopt"
    spec = getattr(sys.modules[package], "__spec__", None) if package in sys.modules else find_spec(package)
    origin = getattr(spec, "origin", None) or ""
    return origin in ("built-in", "frozen") or origin.startswith(_library_folders())


@cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(os.path.join(folder, "") for folder in folders)

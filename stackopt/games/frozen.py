"""Immutable objects that can be rebuilt with some arguments changed."""

from typing import Any, Self

from stackopt.errors import unknown
from stackopt.numerics.arrays import ReadOnlyCopies
from stackopt.text import without_controls


class Frozen(ReadOnlyCopies):
    _arguments: dict[str, Any]

    def replace(self, **changes: Any) -> Self:
        """A copy with some constructor arguments changed, checked like a new object."""
        for name in changes.keys() - self._arguments.keys():
            raise unknown(f"{type(self).__name__} argument", name, self._arguments)
        return type(self)(**{**self._arguments, **changes})

    def _kept(self, names: tuple[str, ...], changes: dict[str, Any]) -> dict[str, Any]:
        """Those of the named arguments that the changes leave as they are."""
        return {name: self._arguments[name] for name in names if name not in changes}

    def _as_call(self) -> str:
        given = (f"{name}={value!r}" for name, value in self._arguments.items() if value is not None)
        return without_controls(f"{type(self).__name__}({', '.join(given)})")

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable. Use .replace({name}=...) to get a changed copy.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable.")

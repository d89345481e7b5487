"""What the text of one cell means: a number, a label or a column's name."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from stackopt.games.labels import Labels, as_labels, whole_number
from stackopt.numerics.arrays import Array
from stackopt.numerics.threads import thread_count, together
from stackopt.text import with_plain_spaces

# NumPy widens an index array before it uses it, which is quick for this many at a time.
_CACHED = 1 << 16

_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# Numbers with marks for thousands that have one reading, by that mark. 1,200 alone has two.
_GROUPED = {
    ",": re.compile(r"[-+−]?[1-9]\d{0,2}((,\d{3})+\.\d+|(,\d{3}){2,})"),
    ".": re.compile(r"[-+−]?[1-9]\d{0,2}((\.\d{3})+,\d+|(\.\d{3}){2,})"),
    "'’\xa0\u202f": re.compile(r"[-+−]?[1-9]\d{0,2}(['’\xa0\u202f]\d{3})+([.,]\d+)?"),
}
# How R, Stata, pandas, SQL and spreadsheets write a missing value.
_MISSING = re.compile(r"|\.[a-z]?|[-?]|(?i:na|n/a|#n/a|nan|<na>|null|none)")
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_DIGITS = re.compile(r"[-+]?[0-9]+")
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+(1[1-9]|[2-9]\d)|\d[.,]\d+[eE]\+(1[6-9]|[2-9]\d)")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))
# A spreadsheet would run these as formulas. Leading apostrophes count too, so that the guard can be undone.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text) is not None


def thousands_mark(text: str) -> str:
    """The mark that groups this number's digits beyond doubt, or nothing."""
    return next((marks for marks, pattern in _GROUPED.items() if pattern.fullmatch(text)), "")


def as_float(text: str) -> float:
    """The number, with either decimal mark, or NaN."""
    if not is_number(text):
        text = text.translate(dict.fromkeys(map(ord, thousands_mark(text))))
    if is_number(text) or text.lower().lstrip("+-") in ("inf", "infinity"):
        return float(text.replace(",", ".").replace("−", "-"))
    return np.nan


def clean(text: str) -> str:
    if text.isascii():
        return text.strip()
    text = unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip()
    plain = with_plain_spaces(text)
    # Within a number, a no-break space marks the thousands.
    return text if plain != text and thousands_mark(text) else plain


def key(text: str) -> str:
    """A column's or a key's name, whatever its letter case and spacing."""
    return re.sub(r"[\s_-]+", "_", clean(text).casefold())


def lookalikes(names: Sequence[Hashable]) -> str:
    """A notice about the first two names that differ only in case, width or a final full stop, or nothing."""
    seen: dict[str, str] = {}
    for name in names if len(names) and isinstance(names[0], str) else ():
        twin = seen.setdefault(unicodedata.normalize("NFKC", str(name)).casefold().rstrip("."), str(name))
        if twin != name:
            return f"{twin!r} and {name!r} look alike, but are kept apart. If they are one, spell them the same."
    return ""


def guarded(text: str) -> str:
    return "'" + text if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def respelled(names: Sequence[str] | Array) -> list[str]:
    """Where every name is a whole number, 2.0 and 1e+05 become 2 and 100000. Other names stay as they are."""
    spelled = []
    for name in names:
        digits = name if _DIGITS.fullmatch(name) else whole_number(name)
        if digits is None:
            return list(names)
        spelled.append(digits)
    return spelled


def is_rounded(name: str) -> bool:
    """Whether a long id has lost digits: spreadsheets keep 6 from 1E+11 on, and a float keeps 15."""
    return _ROUNDED.fullmatch(name) is not None


def typed(names: Sequence[str] | Array) -> list[Hashable]:
    """Integers if every name is written as one, and otherwise all text, so that "007" stays as it is."""
    return [int(name) for name in names] if all(map(_PLAIN_INTEGER.fullmatch, names)) else list(names)


def number_users(ends: Array) -> tuple[Labels, Array]:
    """The distinct labels, and each entry's position. Integers are sorted, and text keeps its first order."""
    if ends.dtype.kind != "i":
        positions, names = pd.factorize(ends)
        merged, names = pd.factorize(np.array(respelled(names), object))
        labels, positions = typed(names), merged[positions]
        if not labels or isinstance(labels[0], str):
            return tuple(labels), positions
        ends = np.array(labels)[positions]
    if ends.size and ends.min() >= 0 and (last := int(ends.max())) <= 4 * ends.size:
        present = np.zeros(last + 1, bool)
        shares = [slice(*pair) for pair in pairwise(np.linspace(0, ends.size, thread_count() + 1).astype(int))]
        together([partial(_mark, present, ends[share]) for share in shares], ends.size)
        if present.all():
            return range(present.size), ends
        numbers, positions = np.cumsum(present, dtype=np.int32) - 1, np.empty(ends.size, np.int32)
        together([partial(_look_up, numbers, ends[share], positions[share]) for share in shares], ends.size)
        return tuple(np.flatnonzero(present).tolist()), positions
    positions, distinct = pd.factorize(ends, sort=True)
    return as_labels(distinct), positions


def _mark(present: Array, ends: Array) -> None:
    for first in range(0, ends.size, _CACHED):
        present[ends[first : first + _CACHED].astype(np.intp)] = True


def _look_up(numbers: Array, ends: Array, positions: Array) -> None:
    for first in range(0, ends.size, _CACHED):
        numbers.take(ends[first : first + _CACHED], out=positions[first : first + _CACHED], mode="clip")

"""Tables as LaTeX, in which every label stays text."""

import math
import os
import re
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stackopt.errors import InputError
from stackopt.games import values
from stackopt.io.destination import check_destination, write_whole
from stackopt.text import escaped

_ESCAPES = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    # After the end of a row, these two would be read as its arguments.
    "[": "{[}",
    "*": "{*}",
}
# TeX would join two of these into a dash or a quotation mark.
_LIGATURE = re.compile(r"([-',])(?=\1)")


def to_latex(table: Any, path: str | os.PathLike[str] | None = None, digits: int = 4) -> str:
    """A DataFrame, or any result with `to_frame`, as a `tabular` for the package booktabs.

    It is also written to `path`, which must end in .tex. Numbers have so many significant `digits`. The index is shown
    unless it only numbers the rows.

    >>> print(to_latex(pd.DataFrame({"user": ["R&D_1"], "reward": [-1.23456e-7]})), end="")
    \\begin{tabular}{lr}
    \\toprule
    user & reward \\\\
    \\midrule
    R\\&D\\_1 & $-1.235 \\times 10^{-7}$ \\\\
    \\bottomrule
    \\end{tabular}
    """
    frame = table if isinstance(table, pd.DataFrame) or not hasattr(table, "to_frame") else table.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"to_latex needs a DataFrame or a result with to_frame, not {type(table).__name__}.")
    digits = values.whole(digits, "digits", at_least=1)
    if path is not None:
        check_destination(path := Path(path).expanduser(), (".tex",))
    if frame.index.names != [None] or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    sides = "".join("r" if kind.kind in "iuf" else "l" for kind in frame.dtypes)
    header = " & ".join(
        _text(" ".join(map(str, name)).strip() if isinstance(name, tuple) else name) for name in frame.columns
    )
    rows = (" & ".join(_cell(value, digits) for value in row) + r" \\" for row in frame.itertuples(index=False))
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", header + r" \\", r"\midrule", *rows, r"\bottomrule"]
    text = "\n".join([*lines, r"\end{tabular}", ""])
    if path is not None:
        write_whole(Path(path), lambda draft: draft.write_bytes(text.encode(errors="backslashreplace")))
    return text


def _cell(value: Any, digits: int) -> str:
    if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
        return "--"
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        return _text(value)
    if isinstance(value, Integral):
        return f"${value}$"
    number = float(value) + 0.0
    if math.isinf(number):
        return r"$\infty$" if number > 0 else r"$-\infty$"
    # A large number keeps its whole digits, as long as there are few enough to read.
    mantissa, _, power = (
        f"{number:.0f}" if 10**digits - 0.5 <= abs(number) < 1e9 else f"{number:.{digits}g}"
    ).partition("e")
    return rf"${mantissa} \times 10^{{{int(power)}}}$" if power else f"${mantissa}$"


def _text(label: Any) -> str:
    safe = _LIGATURE.sub(r"\1{}", "".join(_ESCAPES.get(letter, letter) for letter in escaped(label)))
    # So would a bracket after a rule of booktabs.
    return "{}" + safe if safe.startswith("(") else safe

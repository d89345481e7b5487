"""A table whose file stores a name and a type for each column, as Stata and Parquet do."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stackopt.io.tables import cells
from stackopt.numerics.arrays import Array


@dataclass(frozen=True)
class Stored:
    header: list[str]
    columns: list[Array]
    codes: dict[int, Array] = field(default_factory=dict)  # the numbers behind the columns that show as words
    flaws: dict[int, str] = field(default_factory=dict)  # why a column cannot name users, with the fix


def as_cells(values: Array) -> Array:
    """Integers, or else text in which a missing value is empty. Text keeps a single-precision 0.1 at 0.1."""
    if np.can_cast(values.dtype, np.int64) and values.dtype != bool:
        return values.astype(np.int64, copy=False)
    positions, distinct = pd.factorize(values)
    return np.array([*map(_text, distinct), ""], object)[positions]


def _text(value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return cells.clean(str(value))
    # An exponent shows that a long id has lost digits.
    return np.format_float_positional(value, trim="-") if abs(float(value)) < 1e16 else str(value)

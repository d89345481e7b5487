"""A DataFrame, as the table that saving it would give."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.io.tables.stored import Stored, as_cells
from stackopt.numerics.arrays import Array

_NESTED = (list, tuple, set, frozenset, dict, np.ndarray)


@dataclass
class FrameSource(Source):
    frame: Any = None

    @staticmethod
    def of(frame: pd.DataFrame) -> "FrameSource":
        return FrameSource("the DataFrame", b"", "", frame=frame)

    @property
    def names_its_columns(self) -> bool:
        return True


def read_columns(source: FrameSource) -> Stored:
    """The index comes first, unless it only numbers the rows."""
    frame, index = source.frame, source.frame.index
    if isinstance(frame.columns, pd.MultiIndex):
        raise source.error("the columns have several levels. Give each column one name.")
    if not frame.shape[1]:
        raise source.error("there are no columns. Check that this is the right table.")
    is_a_matrix = frame.shape[0] == frame.shape[1] and {*map(str, index)} == {*map(str, frame.columns)}
    is_a_count = index.nlevels == 1 and index.name is None and pd.api.types.is_integer_dtype(index) and not is_a_matrix
    named = [] if is_a_count else [(name, index.get_level_values(level)) for level, name in enumerate(index.names)]
    named += [(name, frame.iloc[:, place]) for place, name in enumerate(frame.columns)]
    header = ["" if name is None else cells.clean(str(name)) for name, _ in named]
    is_nested = [column.dtype == object and any(isinstance(one, _NESTED) for one in column) for _, column in named]
    flaws = {
        place: f"the column {header[place]} holds lists or tuples, and no names. Put one name in each cell."
        for place in np.flatnonzero(is_nested).tolist()
    }
    columns = [
        np.full(len(frame), "[...]", object) if place in flaws else _cells(own) for place, (_, own) in enumerate(named)
    ]
    return Stored(header, columns, flaws=flaws)


def _cells(column: Any) -> Array:
    if not isinstance(column.dtype, np.dtype):
        # As objects, a long id beside a missing one keeps the digits that it would lose as a float.
        is_whole = pd.api.types.is_integer_dtype(column.dtype) and not column.isna().any()
        return as_cells(column.to_numpy() if is_whole else column.to_numpy(object))
    values = column.to_numpy()
    return values.copy() if values.dtype == float and (abs(values) < 1e16).all() else as_cells(values.copy())

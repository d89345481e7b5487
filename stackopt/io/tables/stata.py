"""The columns of a Stata .dta file, read by pandas."""

import io
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.numerics.arrays import Array


def read_columns(source: Source) -> tuple[list[str], list[Array], dict[int, Array]]:
    """The names, the columns, and the numbers behind those columns in which every value has a label.

    Labels come first because `encode` numbers each variable on its own, so one user may have two codes.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with pd.read_stata(io.BytesIO(source.data), iterator=True) as reader:
                stored = reader.read(convert_categoricals=False, convert_dates=False)
                has_labels = bool(reader.value_labels())
            labelled = {name: _labelled(source, name) for name in stored if has_labels}
    except Exception as error:  # pandas raises a dozen kinds on damaged files
        cause = str(error)[:200] or "it is cut short"
        raise source.error(f"this Stata file cannot be read ({cause}). In Stata, use `export delimited`.") from None
    if stored.columns.empty:
        raise source.error("there are no variables. Check that this is the right file.")
    columns, codes = [_cells(stored[name]) for name in stored], {}
    for index, name in enumerate(stored):
        if (words := labelled.get(name)) is not None:
            codes[index], columns[index] = columns[index], _cells(words)
    return [cells.clean(name) for name in stored], columns, codes


def _labelled(source: Source, name: str) -> pd.Series | None:
    with suppress(ValueError):  # two values share a label, which then names nobody
        column = pd.read_stata(io.BytesIO(source.data), columns=[name], convert_dates=False)[name]
        if column.dtype == "category" and all(isinstance(label, str) for label in column.cat.categories):
            return column.astype(object)
    return None


def _cells(column: pd.Series) -> Array:
    """Integers, or else text in which a missing value is empty. Text keeps a single-precision 0.1 at 0.1."""
    values = column.to_numpy()
    if values.dtype.kind in "iu":
        return values.astype(np.int64)
    positions, distinct = pd.factorize(values)
    texts = [cells.clean(v) if isinstance(v, str) else np.format_float_positional(v, trim="-") for v in distinct]
    return np.array([*texts, ""], object)[positions]

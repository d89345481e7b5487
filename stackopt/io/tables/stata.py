"""The columns of a Stata .dta file, read by pandas."""

import io
from collections import Counter
from typing import Any

import pandas as pd

from stackopt.io.quiet import quietly
from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.io.tables.stored import Stored, as_cells


def read_columns(source: Source) -> Stored:
    """A column in which every value has a label holds those labels.

    Labels come first because `encode` numbers each variable on its own, so one user may have two codes.
    """
    try:
        with quietly():
            with pd.read_stata(io.BytesIO(source.data), iterator=True) as reader:
                frame = reader.read(convert_categoricals=False, convert_dates=False)
                label_sets = reader.value_labels()
            shown = {index: _as_shown(source, name) for index, name in enumerate(frame) if label_sets}
    except Exception as error:  # pandas raises a dozen kinds on damaged files
        cause = str(error)[:200] or "it is cut short"
        raise source.error(f"this Stata file cannot be read ({cause}). In Stata, use `export delimited`.") from None
    if frame.columns.empty:
        raise source.error("there are no variables. Check that this is the right file.")
    table = Stored([cells.clean(name) for name in frame], [as_cells(frame[name].to_numpy()) for name in frame])
    for index, column in shown.items():
        if column is None:
            table.flaws[index] = (
                f"two values of {table.header[index]} share {_shared_label(frame.iloc[:, index], label_sets)}, so they "
                "may be one or two. Give each value a label of its own, or remove the labels with `label drop`."
            )
        elif column.dtype == "category" and all(isinstance(label, str) for label in column.cat.categories):
            table.codes[index], table.columns[index] = table.columns[index], as_cells(column.to_numpy(object))
    return table


def _as_shown(source: Source, name: str) -> pd.Series | None:
    """With labels in place of the values that have one, or None if two of its values share a label."""
    try:
        column = pd.read_stata(io.BytesIO(source.data), columns=[name], convert_dates=False)[name]
    except ValueError:
        return None
    labels = column.cat.categories if column.dtype == "category" else ()
    return column if len({cells.clean(str(label)) for label in labels}) == len(labels) else None


def _shared_label(values: pd.Series, label_sets: dict[str, dict[Any, str]]) -> str:
    """pandas does not tell which set of labels a variable has, so one is named only if no other fits."""
    present, shared = set(values.unique()), set()
    for labels in label_sets.values():
        counts = Counter(cells.clean(label) for value, label in labels.items() if value in present)
        shared.update([label for label, count in counts.items() if count > 1][:1])
    return f"the label {shared.pop()!r}" if len(shared) == 1 else "a label"

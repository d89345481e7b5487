"""The columns of a Parquet file, read by pyarrow, which is an optional extra."""

import re
from importlib import import_module
from typing import Any

import numpy as np

from stackopt.errors import InputError
from stackopt.io import limits
from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.io.tables.stored import Stored, as_cells
from stackopt.numerics.arrays import Array

_BYTES_A_CELL = 24


def read_columns(source: Source) -> Stored:
    """The index of a pandas frame comes first, as it would in CSV."""
    try:
        arrow, parquet = import_module("pyarrow"), import_module("pyarrow.parquet")
    except ImportError as error:
        raise source.error(
            f"Parquet needs pyarrow, which cannot be imported ({error}). Install the extra stackopt[parquet], "
            "or run `pip install pyarrow`, or save the table as CSV."
        ) from None
    try:
        file = parquet.ParquetFile(arrow.BufferReader(source.data))
        _check_size(source, file.metadata)
        table = file.read()
        table.validate(full=True)
        named = _index_first(arrow, table)
        columns = [_cells(arrow, column) for _, column in named]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pyarrow raises a dozen kinds on damaged files
        raise source.error(f"this Parquet file cannot be read ({str(error)[:200]}). Save it again.") from None
    if not columns:
        raise source.error("there are no columns. Check that this is the right file.")
    header = [cells.clean(re.sub(r"^__index_level_\d+__$", "", name)) for name, _ in named]
    flaws = {
        index: f"the column {header[index]} holds {column.type}, and no names. Save one name in each cell."
        for index, (_, column) in enumerate(named)
        if arrow.types.is_nested(column.type)
    }
    return Stored(header, columns, flaws=flaws)


def _check_size(source: Source, metadata: Any) -> None:
    """A run of equal values takes a few bytes, however long it is."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    limits.check_unpacked(sum(group.total_byte_size for group in groups), len(source.data), source.name)
    limits.check("TIES", metadata.num_rows * max(metadata.num_columns // 4, 1), source.name)
    limits.check_memory(metadata.num_rows * metadata.num_columns * _BYTES_A_CELL, source.name)


def _index_first(arrow: Any, table: Any) -> list[tuple[str, Any]]:
    """pandas stores its index last, or as the mere description of a range."""
    indexes = (table.schema.pandas_metadata or {}).get("index_columns", [])
    named = sorted(zip(table.column_names, table.columns, strict=True), key=lambda pair: pair[0] not in indexes)
    for index in indexes:
        if isinstance(index, dict) and index["name"] is not None and index["name"] not in table.column_names:
            numbers = range(index["start"], index["stop"], index["step"])
            if len(numbers) == table.num_rows:
                named.insert(0, (str(index["name"]), arrow.chunked_array([numbers], arrow.int64())))
    return named


def _cells(arrow: Any, column: Any) -> Array:
    kinds = arrow.types
    if kinds.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if kinds.is_nested(column.type):
        return np.full(len(column), "[...]", object)
    if kinds.is_floating(column.type):
        numbers = column.to_numpy()
        is_plain = numbers.dtype == float and bool((abs(numbers) < 1e16).all())
        return numbers if is_plain else as_cells(numbers)
    if kinds.is_integer(column.type) and not column.null_count:
        numbers = column.to_numpy()
        return as_cells(numbers.astype(np.int64) if int(numbers.max(initial=0)) < 2**63 else numbers)
    # As text, a long id beside a missing one keeps the digits that it would lose as a float.
    encoded = column.cast(arrow.large_string()).fill_null("").combine_chunks().dictionary_encode()
    return as_cells(np.array(encoded.dictionary.to_pylist(), object))[encoded.indices.to_numpy()]

"""A matching or certificate as a caller has it: a file, a table, an array or rows."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.connectors.results.result_files import read_table, select_columns
from fewpass.connectors.results.result_text import BadTable
from fewpass.connectors.tables.spelling import spell
from fewpass.errors import InputError


def as_table(given: Any, what: str, columns: Sequence[str]) -> pa.Table:
    """A table with exactly those columns, in whatever types they were given."""
    if isinstance(given, str | os.PathLike):
        return read_table(os.fsdecode(given), columns)
    try:
        if isinstance(given, Mapping) or hasattr(given, "__arrow_c_stream__"):
            return select_columns(pa.table(given), columns)
        return pa.table(list(map(_column, _transpose(given, columns))), columns)
    except (BadTable, pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"Cannot use the {what}: {str(error).rstrip('.')}. "
            f"Give a path, a table, or rows of ({', '.join(columns)})."
        ) from None


def _transpose(rows: Any, columns: Sequence[str]) -> list[Any]:
    if isinstance(rows, np.ndarray) and rows.shape[1:] == (len(columns),):
        return list(np.asarray(rows).T)
    rows = list(rows)
    for number, row in enumerate(rows, 1):
        if isinstance(row, str | bytes | Mapping) or len(row) != len(columns):
            raise BadTable(f"row {number} does not have {len(columns)} values")
    return list(zip(*rows, strict=True)) or [[] for _ in columns]


def _column(values: Any) -> pa.Array:
    """Values of several types become their spelling, as they do in the input."""
    if not isinstance(values, np.ndarray) or values.dtype == object:
        is_mixed = len(set(map(type, values)) - {type(None)}) > 1
        if is_mixed or any(type(value) is int and value.bit_length() > 63 for value in values):
            return pa.array(map(_spell_one, values), pa.string())
    return pa.array(values)


def _spell_one(value: Any) -> Any:
    if value is None or isinstance(value, str):
        return value
    return str(value) if isinstance(value, int) else spell(pa.array([value]))[0].as_py()

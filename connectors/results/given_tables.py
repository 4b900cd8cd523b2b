"""A matching or certificate as a caller has it: a file, a table, an array or rows."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.connectors.results.cells import BadTable
from fewpass.connectors.results.result_files import read_table, select_columns
from fewpass.connectors.tables.spelling import spell
from fewpass.errors import InputError


def as_table(
    given: Any,
    what: str,
    columns: Sequence[str],
    *,
    optional: Sequence[str] = (),
    no_escape: bool = False,
) -> pa.Table:
    """Those columns, and the optional ones that are there, in whatever types they were given.

    Rows have no names, so theirs are the columns and then as many of the optional ones as fit.
    """
    if isinstance(given, str | os.PathLike):
        return read_table(os.fsdecode(given), columns, optional=optional, no_escape=no_escape)
    try:
        if isinstance(given, Mapping) or hasattr(given, "__arrow_c_stream__"):
            return select_columns(pa.table(given), columns, optional)
        values = _transpose(given, len(columns), len(columns) + len(optional))
        return pa.table(list(map(column_of, values)), [*columns, *optional][: len(values)])
    except MemoryError:
        raise
    except (BadTable, pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"Cannot use the {what}: {str(error).rstrip('.')}. "
            f"Give a path, a table, or rows of ({', '.join(columns)})."
        ) from None


def _transpose(rows: Any, fewest: int, most: int) -> list[Any]:
    if isinstance(rows, np.ndarray) and rows.ndim == 2 and fewest <= rows.shape[1] <= most:
        return list(np.asarray(rows).T)
    rows = list(rows)
    width = min(max(len(rows[0]), fewest), most) if rows else fewest
    for number, row in enumerate(rows, 1):
        if isinstance(row, str | bytes | Mapping) or len(row) != width:
            raise BadTable(f"row {number} does not have {width} values")
    return list(zip(*rows, strict=True)) or [[] for _ in range(width)]


def column_of(values: Any) -> pa.Array:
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

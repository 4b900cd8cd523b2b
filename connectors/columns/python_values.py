"""The one way from Python's own values, and from the arrays of NumPy and pandas, to a column."""

import json
import sys
from contextlib import suppress
from numbers import Integral, Number
from typing import Any

import numpy as np
import pyarrow as pa

#: What a value of a `MIXED` column was. A float is WHOLE if it can stand for only one integer.
#: An OPAQUE value is of a class that no column can hold, such as `object()`.
STRING, WHOLE, REAL, OTHER, OPAQUE = range(5)

#: A column whose values have several types. What that means depends on the field's use.
MIXED = pa.struct({"fewpass spelling": pa.string(), "fewpass kind": pa.int8()})


def is_a(value: Any, module: str, *names: str) -> bool:
    """Whether a value has one of a library's classes. This never imports the library."""
    return any(isinstance(value, getattr(sys.modules.get(module), name, ())) for name in names)


def to_column(values: Any) -> pa.Array:
    """The values in the type that they share, or else as `MIXED`. NaN is null.

    Raises `UnicodeError` for a string that cannot be encoded.
    """
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    categories = values.categories.array if is_a(values, "pandas", "Categorical") else values
    if is_a(categories, "pandas.arrays", "PeriodArray", "IntervalArray"):
        values = np.where(values.isna(), None, values.astype(str))  # Arrow has only their parts.
    if is_a(values, "pandas.arrays", "NumpyExtensionArray", "SparseArray"):
        values = np.asarray(values)
    are_objects = getattr(values, "dtype", object) == np.dtype(object)
    types = set(map(type, values)) - {type(None)} if are_objects else set()
    # Arrow would take a string for bytes, and True for 1.0.
    if not {str, bytes} <= types and not {bool, float} <= types:
        for wanted in (None, *[pa.uint64()] * (types == {int})):
            with suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
                column = pa.array(values, wanted, from_pandas=True)
                if "struct<>" not in str(column.type):  # Parquet cannot hold an empty record.
                    return (
                        column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
                    )
    spellings, kinds = zip(*map(_spelled, values), strict=True)
    texts = pa.array(spellings, pa.string())
    members = [texts, pa.array(kinds, pa.int8())]
    return pa.StructArray.from_arrays(members, fields=list(MIXED), mask=texts.is_null())


def _spelled(value: Any) -> tuple[str | None, int]:
    if value is None or is_a(value, "pandas.api.typing", "NAType", "NaTType"):
        return None, OTHER
    if isinstance(value, str):
        return value, STRING
    if isinstance(value, bool | list | tuple | dict):
        return json.dumps(value, default=str), OTHER
    if isinstance(value, Integral):
        return str(value), WHOLE
    if isinstance(value, Number) and not isinstance(value, complex):
        number = float(value)  # type: ignore[arg-type]
        if number.is_integer() and abs(number) < 2**53:
            return str(int(number)), WHOLE
        return None if np.isnan(number) else repr(number), REAL
    try:
        pa.scalar(value)
    except (pa.ArrowException, TypeError, ValueError):
        return str(value), OPAQUE
    return value.hex() if isinstance(value, bytes) else str(value), OTHER


def first_opaque(column: pa.Array) -> int | None:
    """The first row whose value is OPAQUE, if there is one."""
    row = column.flatten()[1].index(OPAQUE).as_py() if column.type == MIXED else -1
    return None if row < 0 else row


def unmixed(column: pa.Array) -> pa.Array:
    """A `MIXED` column as the spelling of its values, and any other as it is."""
    return column.flatten()[0] if column.type == MIXED else column

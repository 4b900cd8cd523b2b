"""Weights and costs: from a column of any numeric type, or of text, to doubles and back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.tables.id_types import common_type
from fewpass.connectors.tables.spelling import is_string
from fewpass.core import limits
from fewpass.core.compiling import Array
from fewpass.errors import InputError

#: How values may be spelled.
_WHOLE = r"^[-+]?[0-9]+$"
NUMBER = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"

#: The greatest power of ten that a double holds exactly.
_EXACT_POWER = 22


@dataclass(frozen=True)
class Values:
    """The weights or costs of consecutive records."""

    #: float64. What is not finite stands for a value that is missing or no number.
    numbers: Array
    #: int64 if all are typed or spelled whole. Otherwise a float or decimal type.
    value_type: pa.DataType


def value_type_of(column_type: pa.DataType, what: str) -> pa.DataType:
    """The type of a result's values, if the input's have that type. `what` names the field."""
    if pa.types.is_decimal(column_type) and column_type.scale > 0:
        return column_type
    if pa.types.is_integer(column_type) or pa.types.is_decimal(column_type):
        return pa.int64()
    if column_type in (pa.float16(), pa.float32()):
        return pa.float32()
    if column_type == pa.null():
        return column_type
    if column_type == pa.float64() or is_string(column_type):
        return pa.float64()
    raise InputError(f"{what} holds {column_type}, and not numbers. Name another field.")


def common_value_type(value_types: Iterable[pa.DataType]) -> pa.DataType:
    """The type that holds values of all these."""
    common = common_type(value_types)
    return pa.int64() if common == pa.null() else common


def read_values(column: pa.Array, what: str, place: Callable[[int], str]) -> Values:
    """The nearest doubles. Refuses a whole number that is too large to be solved exactly."""
    value_type, is_whole = value_type_of(column.type, what), None
    if is_string(column.type):
        column, is_whole = _parse(getattr(column, "storage", column))
        if is_whole.sum() == len(column) - column.null_count:
            value_type = pa.int64()
    if pa.types.is_decimal(column.type):
        numbers = _from_decimals(column)
    else:
        numbers = column.to_numpy(zero_copy_only=False).astype(np.float64)
    may_be_whole = value_type == pa.int64() or is_whole is not None
    if may_be_whole and not _are_small(numbers):
        is_huge = abs(numbers) > limits.MAX_WHOLE_VALUE
        for row in np.flatnonzero(is_huge if is_whole is None else is_huge & is_whole)[:1]:
            raise too_large(place(int(row)), numbers[row])
    return Values(numbers, value_type)


def _are_small(numbers: Array) -> bool:
    most = limits.MAX_WHOLE_VALUE
    return bool(-most <= numbers.min(initial=0) and numbers.max(initial=0) <= most)


def too_large(place: str, number: float) -> InputError:
    """The error for a whole value beyond the limit."""
    return InputError(
        f"{place} has a value of about {number:.3g}, and whole numbers are solved exactly only up "
        f"to the limit of {limits.MAX_WHOLE_VALUE:.0e}. Use a coarser unit, or remove such records."
    )


def _parse(texts: pa.Array) -> tuple[pa.Array, Array]:
    """Doubles, with null for each word, and which of them are spelled whole."""
    texts = pc.ascii_trim_whitespace(texts)
    is_whole = pc.match_substring_regex(texts, _WHOLE).fill_null(False)
    try:
        numbers = texts.cast(pa.float64())
    except pa.ArrowInvalid:
        numbers = pc.if_else(pc.match_substring_regex(texts, NUMBER), texts, None)
    return numbers.cast(pa.float64()), is_whole.to_numpy(zero_copy_only=False)


def _from_decimals(column: pa.Array) -> Array:
    """Arrow's own cast is often one unit in the last place away from the nearest double."""
    if not column.null_count and len(column) and 0 <= column.type.scale <= _EXACT_POWER:
        words = np.frombuffer(column.buffers()[1], np.int64).reshape(
            -1, column.type.byte_width // 8
        )
        words = words[column.offset :][: len(column)]
        low = words[:, 0]
        if low.min() > -(2**53) and low.max() < 2**53 and (low >> 63 == words[:, 1:].T).all():
            return low / float(10**column.type.scale)
    return np.array(column.cast(pa.string()).cast(pa.float64()).to_numpy(zero_copy_only=False))


def values_to_arrow(numbers: Array, value_type: pa.DataType) -> pa.Array:
    """Doubles that `read_values` gave, in the input's type again."""
    data = pa.py_buffer(np.ascontiguousarray(numbers, np.float64))
    column = pa.Array.from_buffers(pa.float64(), len(numbers), [None, data])
    # The shortest spelling of a double is the decimal that it came from, up to 15 digits.
    column = column.cast(pa.string()) if pa.types.is_decimal(value_type) else column
    return column.cast(value_type, safe=False)


def bad_value(name: str, number: float) -> str:
    """What is wrong with a record whose value is not finite, for `bad_record`."""
    return f"has an infinite {name}" if np.isinf(number) else f"has no number in {name}"

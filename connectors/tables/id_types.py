"""Which Arrow types ids may have, and how ids of different types meet."""

from collections.abc import Iterable

import pyarrow as pa

from fewpass.connectors.tables.spelling import cast_or_null, is_bytes, is_string, parse, spell

#: Avro's strings that are marked as UUIDs. They stay strings, so their letters keep their case.
UUID_STRING = pa.opaque(pa.string(), "uuid", "avro")

MAX_DECIMAL_DIGITS = 76

_TIME_UNITS = ("s", "ms", "us", "ns")


def decimal_type(precision: int, scale: int) -> pa.DataType:
    """The usual Arrow type for decimals of that size."""
    return (pa.decimal128 if precision <= 38 else pa.decimal256)(precision, scale)


def plain_type(column_type: pa.DataType) -> pa.DataType | None:
    """The type of a column's ids whatever its layout in memory, or None if it can hold none."""
    if pa.types.is_dictionary(column_type):
        return plain_type(column_type.value_type)
    if column_type in (UUID_STRING, pa.uuid()) or pa.types.is_fixed_size_binary(column_type):
        return column_type
    if is_string(column_type):
        return pa.string()
    if is_bytes(column_type):
        return pa.binary()
    if pa.types.is_decimal(column_type):
        return decimal_type(column_type.precision, column_type.scale)
    is_time = pa.types.is_temporal(column_type) and not pa.types.is_interval(column_type)
    return column_type if is_time or pa.types.is_integer(column_type) else None


def _is_number(id_type: pa.DataType) -> bool:
    return bool(pa.types.is_integer(id_type) or pa.types.is_decimal(id_type))


def common_type(id_types: Iterable[pa.DataType]) -> pa.DataType:
    """The type in which equal ids of all these types are equal. At worst it is their spelling."""
    types = set(id_types)
    if len(types) == 1:
        return types.pop()
    if all(map(pa.types.is_unsigned_integer, types)) and pa.uint64() in types:
        return pa.uint64()
    if all(map(pa.types.is_integer, types)) and pa.uint64() not in types:
        return pa.int64()
    if all(map(_is_number, types)):
        decimals = [each if pa.types.is_decimal(each) else decimal_type(20, 0) for each in types]
        scale = max(each.scale for each in decimals)
        precision = scale + max(each.precision - each.scale for each in decimals)
        if precision <= MAX_DECIMAL_DIGITS:
            return decimal_type(precision, scale)
    if all(map(pa.types.is_timestamp, types)) and len({each.tz is None for each in types}) == 1:
        unit = max((each.unit for each in types), key=_TIME_UNITS.index)
        return pa.timestamp(unit, "UTC" if types.pop().tz else None)
    return pa.binary() if any(map(is_bytes, types)) else pa.string()


def widen(column: pa.Array, wider: pa.DataType) -> pa.Array:
    """The ids in a type that `common_type` gave. Raises `ArrowInvalid` if one does not fit."""
    if column.type == wider:
        return column
    if is_string(wider) or (is_bytes(wider) and not is_bytes(column.type)):
        column = spell(column)
    return column.cast(wider)


def interpret(column: pa.Array, id_type: pa.DataType) -> pa.Array:
    """The ids of that type that a result's column stands for, with null where there is none."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type == id_type:
        return column
    if plain_type(column.type) is None and not pa.types.is_floating(column.type):
        return pa.nulls(len(column), id_type)
    if pa.types.is_timestamp(column.type) and pa.types.is_timestamp(id_type):
        return cast_or_null(column, id_type)
    if is_bytes(column.type) and is_string(id_type):
        column = cast_or_null(column, pa.string())
    return parse(spell(column), id_type)

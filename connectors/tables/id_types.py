"""Which Arrow types ids may have, and how ids of different types meet."""

from collections.abc import Iterable
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.tables.spelling import cast_or_null, is_bytes, is_string, parse, spell
from fewpass.errors import InputError

#: Avro's strings that are marked as UUIDs. They stay strings, so their letters keep their case.
UUID_STRING = pa.opaque(pa.string(), "uuid", "avro")

MAX_DECIMAL_DIGITS = 76

_TIME_UNITS = ("s", "ms", "us", "ns")


def decimal_type(precision: int, scale: int) -> pa.DataType:
    """The usual Arrow type for decimals of that size."""
    return (pa.decimal128 if precision <= 38 else pa.decimal256)(precision, scale)


def plain_type(column_type: pa.DataType) -> pa.DataType | None:
    """The type of a column's ids whatever its layout in memory, or None if it can hold none."""
    if pa.types.is_integer(column_type):
        return column_type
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
    return column_type if is_time else None


def group_type(column_type: pa.DataType, what: str) -> pa.DataType:
    """The same for a field of `--by`, which `what` names."""
    if pa.types.is_floating(column_type):
        return pa.float64()
    if column_type in (pa.bool_(), pa.null()):
        return column_type
    if (id_type := plain_type(column_type)) is None:
        raise InputError(f"{what} holds {column_type}, which cannot name a group. Name another.")
    return id_type


def _plain_layout(column_type: pa.DataType, *, decoded: bool) -> pa.DataType:
    plain = partial(_plain_layout, decoded=decoded)
    if pa.types.is_struct(column_type):
        return pa.struct([(each.name, plain(each.type)) for each in column_type])
    if pa.types.is_map(column_type):
        return pa.map_(plain(column_type.key_type), plain(column_type.item_type))
    if pa.types.is_dictionary(column_type):
        values = plain(column_type.value_type)
        return values if decoded else pa.dictionary(column_type.index_type, values)
    if hasattr(column_type, "value_type"):
        return pa.list_(plain(column_type.value_type))
    return pa.float32() if column_type == pa.float16() else plain_type(column_type) or column_type


def plain_column(column: pa.Array) -> pa.Array:
    """The same values without dictionaries, views or other layouts that few functions know."""
    if pa.types.is_run_end_encoded(column.type):
        column = pc.run_end_decode(column)
    if isinstance(column, pa.ExtensionArray) and column.type not in (UUID_STRING, pa.uuid()):
        column = column.storage
    for decoded in (False, True):  # Arrow cannot decode a dictionary of views in one step.
        if (plain := _plain_layout(column.type, decoded=decoded)) != column.type:
            column = column.cast(plain)
    return column


def _is_number(id_type: pa.DataType) -> bool:
    return bool(pa.types.is_integer(id_type) or pa.types.is_decimal(id_type))


def common_type(id_types: Iterable[pa.DataType]) -> pa.DataType:
    """The type in which equal ids of all these types are equal. At worst it is their spelling."""
    types = set(id_types) - {pa.null()}
    if len(types) <= 1:
        return types.pop() if types else pa.null()
    if all(map(pa.types.is_unsigned_integer, types)) and pa.uint64() in types:
        return pa.uint64()
    if all(map(pa.types.is_integer, types)) and pa.uint64() not in types:
        return pa.int64()
    if all(map(_is_number, types)):
        decimals = [each if pa.types.is_decimal(each) else decimal_type(20, 0) for each in types]
        scale = max(each.scale for each in decimals)
        precision = scale + max(each.precision - each.scale for each in decimals)
        return decimal_type(min(precision, MAX_DECIMAL_DIGITS), scale)
    if all(_is_number(each) or pa.types.is_floating(each) for each in types):
        return pa.float64()
    if all(map(pa.types.is_timestamp, types)) and len({each.tz is None for each in types}) == 1:
        unit = max((each.unit for each in types), key=_TIME_UNITS.index)
        return pa.timestamp(unit, "UTC" if types.pop().tz else None)
    return pa.binary() if any(map(is_bytes, types)) else pa.string()


def common_kept_type(column_types: Iterable[pa.DataType], name: str) -> pa.DataType:
    """The same for the field `name` of `--keep`, which may hold lists and structs."""
    types = [pa.string() if each == UUID_STRING else each for each in dict.fromkeys(column_types)]
    if not any(map(pa.types.is_nested, types)):
        return common_type(types)
    try:
        schemas = [pa.schema([(name, each)]) for each in types]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException as error:
        raise InputError(
            f"The types of {name} differ too much to keep it: {error}. Write it with one type."
        ) from None


def widen(column: pa.Array, wider: pa.DataType) -> pa.Array:
    """The ids in a type that `common_type` gave. Raises `ArrowInvalid` if one does not fit."""
    if column.type == wider:
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), wider)
    if is_string(wider) or (is_bytes(wider) and not is_bytes(column.type)):
        column = spell(column)
    return column.cast(wider)


def interpret(column: pa.Array, id_type: pa.DataType) -> pa.Array:
    """The ids of that type that a result's column stands for, with null where there is none."""
    if pa.types.is_dictionary(column.type):
        column = plain_column(column)
    if column.type == id_type:
        return column
    if plain_type(column.type) is None and not pa.types.is_floating(column.type):
        return pa.nulls(len(column), id_type)
    if pa.types.is_timestamp(column.type) and pa.types.is_timestamp(id_type):
        return cast_or_null(column, id_type)
    if is_bytes(column.type) and is_string(id_type):
        column = cast_or_null(column, pa.string())
    return parse(spell(column), id_type)

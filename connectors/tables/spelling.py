"""Ids of any type as text, and back. Text formats hold them so, and so does a column of two types.

Integers are their digits, bytes are hexadecimal, and times follow ISO 8601.
"""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.core.ids import Texts, from_arrow, to_arrow

_WHOLE_NUMBER = r"^(0|-?[1-9][0-9]{0,19})$"
_DECIMAL_NUMBER = r"^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?$"
_UUID_GROUPS = "".join(f"([0-9a-fA-F]{{{digits}}})-?" for digits in (8, 4, 4, 4, 12))
_DATE = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}"
_EPOCH_DAY = "1970-01-01 "


def is_string(id_type: pa.DataType) -> bool:
    """Whether ids of this type are their own spelling."""
    stored = getattr(id_type, "storage_type", id_type)
    return stored in (pa.string(), pa.large_string(), pa.string_view())


def is_bytes(id_type: pa.DataType) -> bool:
    """Whether ids of this type are bytes with no further meaning."""
    is_sized = id_type in (pa.binary(), pa.large_binary(), pa.binary_view())
    return is_sized or bool(pa.types.is_fixed_size_binary(id_type))


def cast_or_null(column: pa.Array, wanted: pa.DataType) -> pa.Array:
    """A cast that gives null for each value it cannot convert. Slow if there are many."""
    try:
        return column.cast(wanted)
    except pa.ArrowInvalid:
        if len(column) == 1:
            return pa.nulls(1, wanted)
    halves = column[: len(column) // 2], column[len(column) // 2 :]
    return pa.concat_arrays([cast_or_null(half, wanted) for half in halves])


def spread(values: pa.Array, is_present: pa.Array) -> pa.Array:
    """The values in the places that a mask marks, and nulls between them."""
    mask = is_present.to_numpy(zero_copy_only=False)
    return values if mask.all() else values.take(pa.array(np.cumsum(mask) - 1, mask=~mask))


def spell(column: pa.Array) -> pa.Array:
    """The ids as strings. Nulls stay nulls."""
    if column.null_count:
        return spread(spell(column.drop_null()), column.is_valid())
    if column.type == pa.uuid():
        digits = spell(column.storage)
        return pc.replace_substring_regex(digits, f"^{_UUID_GROUPS}$", r"\1-\2-\3-\4-\5")
    if is_bytes(column.type):
        ids = from_arrow(column)
        assert isinstance(ids, Texts)
        digits = np.frombuffer(ids.data.tobytes().hex().encode(), np.uint8)
        return to_arrow(Texts(2 * ids.offsets, digits), pa.string())
    if pa.types.is_temporal(column.type):
        return _spell_times(column)
    return getattr(column, "storage", column).cast(pa.string())


def _spell_times(column: pa.Array) -> pa.Array:
    """A time that the calendar cannot show, such as one after the year 9999, is its count."""
    if getattr(column.type, "tz", None):
        in_utc = column.view(pa.timestamp(column.type.unit)).cast(pa.string())
        texts = pc.binary_join_element_wise(in_utc, "Z", "")
    else:
        texts = column.cast(pa.string())
    is_faithful = pc.equal(parse(texts, column.type), column).fill_null(False)
    return pc.if_else(is_faithful, texts, to_arrow(from_arrow(column)).cast(pa.string()))


def parse(texts: pa.Array, id_type: pa.DataType) -> pa.Array:
    """The ids that strings spell, with null for each string that spells none of that type."""
    if is_string(id_type):
        return texts.cast(pa.string()).cast(id_type)
    texts = pc.ascii_trim_whitespace(texts)
    if pa.types.is_integer(id_type):
        return _parse_integers(texts, id_type)
    if pa.types.is_boolean(id_type):
        return cast_or_null(texts, id_type)
    if pa.types.is_decimal(id_type) or pa.types.is_floating(id_type):
        return cast_or_null(_only(texts, _DECIMAL_NUMBER), id_type)
    if pa.types.is_temporal(id_type):
        count_type = pa.int64() if id_type.bit_width == 64 else pa.int32()
        counts = _parse_integers(texts, count_type).view(id_type)
        return pc.coalesce(counts, _parse_times(texts, id_type))
    if id_type == pa.uuid():
        digits = pc.replace_substring(_only(texts, f"^{_UUID_GROUPS}$"), "-", "")
        return _parse_bytes(digits, pa.binary(16)).cast(id_type)
    return _parse_bytes(texts, id_type)


def _only(texts: pa.Array, pattern: str) -> pa.Array:
    return pc.if_else(pc.match_substring_regex(texts, pattern), texts, None)


def _parse_integers(texts: pa.Array, id_type: pa.DataType) -> pa.Array:
    """Stricter than a cast, to which `007` and `0x7` are 7. But `7.0` is how pandas may save 7."""
    with suppress(pa.ArrowInvalid):
        numbers = texts.cast(id_type)
        if numbers.cast(texts.type).equals(texts):
            return numbers
    texts = _only(pc.replace_substring_regex(texts, r"\.0+$", ""), _WHOLE_NUMBER)
    try:
        return texts.cast(id_type)
    except pa.ArrowInvalid:
        wide, bounds = pa.decimal128(20, 0), np.iinfo(str(id_type))
        numbers = texts.cast(wide)
        fits = pc.and_(
            pc.greater_equal(numbers, pa.scalar(bounds.min, wide)),
            pc.less_equal(numbers, pa.scalar(bounds.max, wide)),
        )
        return pc.if_else(fits, texts, None).cast(id_type)


def _parse_times(texts: pa.Array, id_type: pa.DataType) -> pa.Array:
    if pa.types.is_duration(id_type):
        return pa.nulls(len(texts), id_type)
    if pa.types.is_time(id_type):
        clock = _only(texts, "^[0-9]{2}:[0-9]{2}").cast(pa.string())
        dated = pc.binary_join_element_wise(_EPOCH_DAY, clock, "")
        return cast_or_null(dated, pa.timestamp(id_type.unit)).cast(id_type)
    return cast_or_null(_only(texts, _DATE), id_type)


def _parse_bytes(texts: pa.Array, id_type: pa.DataType) -> pa.Array:
    is_hex = pc.match_substring_regex(texts, "^([0-9a-fA-F]{2})*$")
    if pa.types.is_fixed_size_binary(id_type):
        is_hex = pc.and_(is_hex, pc.equal(pc.binary_length(texts), 2 * id_type.byte_width))
    is_hex = is_hex.fill_null(False)
    digits = from_arrow(texts.filter(is_hex))
    assert isinstance(digits, Texts)
    data = np.frombuffer(bytes.fromhex(digits.data.tobytes().decode()), np.uint8)
    return spread(to_arrow(Texts(digits.offsets // 2, data), id_type), is_hex)

"""From columns to the bytes of Avro records, in compiled code."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.avro.arrow_types import schema_for, storable_type
from fewpass.connectors.avro.decimals import to_big_endian
from fewpass.connectors.avro.varint import MAX_BYTES, store_word, write_long
from fewpass.core.compiling import Array, kernel
from fewpass.core.ids import Ids, Texts, from_arrow, to_arrow

# Columns of the table that describes each field to `_encode`.
_NEXT_BYTE, _BRANCH, _WIDTH = range(3)
_NO_BYTES = _NO_UNION = _VARINT = -1

_WIDTHS = {pa.bool_(): 1, pa.float32(): 4, pa.float64(): 8, pa.null(): 0, pa.uuid(): 0}


@dataclass(frozen=True)
class FieldType:
    """What a field of a record holds: any Arrow type in its plain layout, and perhaps null."""

    arrow_type: pa.DataType
    is_nullable: bool = False
    #: Its place in a union with other types than null, whose schema is up to the caller.
    branch: int | None = None

    def schema(self, name: str) -> Any:
        """`name` is for the Avro types that need one."""
        kind, schema = self.arrow_type, None
        if pa.types.is_struct(kind):
            fields = [
                {"name": each.name, "type": _member(each.type).schema(f"{name}_{number}")}
                for number, each in enumerate(kind)
            ]
            schema = {"type": "record", "name": name, "fields": fields}
        elif pa.types.is_map(kind) and kind.key_type == pa.string():
            schema = {"type": "map", "values": _member(kind.item_type).schema(f"{name}_0")}
        elif pa.types.is_nested(kind):
            schema = {"type": "array", "items": _member(kind.field(0).type).schema(f"{name}_0")}
        elif kind == pa.null():
            return ["null"]
        schema = schema or schema_for(kind, name)
        return ["null", schema] if self.is_nullable else schema


_INTEGERS = {FieldType(pa.int32()), FieldType(pa.int64())}


def _member(arrow_type: pa.DataType) -> FieldType:
    return FieldType(arrow_type, is_nullable=True)


@kernel
def _encode(
    values: Array, is_null: Array, fields: Array, data: Array, encoded: Array, ends: Array
) -> None:
    """Fill in the records' bytes, and where each record ends.

    `values[f, r]` is field f of record r. If the field has a `_NEXT_BYTE`, that value is a length,
    and the field's bytes follow one another in `data` from there. Null is a union's first branch.
    """
    position = 0
    for record in range(len(ends)):
        for field in range(len(fields)):
            value, start = values[field, record], fields[field, _NEXT_BYTE]
            if fields[field, _BRANCH] != _NO_UNION:
                encoded[position] = 0 if is_null[field, record] else 2 * fields[field, _BRANCH]
                position += 1
                if is_null[field, record]:
                    continue
            if fields[field, _WIDTH] == _VARINT:
                position = write_long(encoded, position, value)
            else:
                store_word(encoded, position, value)
                position += fields[field, _WIDTH]
            if start != _NO_BYTES:
                for step in range(value):
                    encoded[position + step] = data[start + step]
                position += value
                fields[field, _NEXT_BYTE] += value
        ends[record] = position


@kernel
def _encode_integers(columns: tuple[Array, ...], encoded: Array, ends: Array) -> None:
    """The same for records of integers alone, which most copies are, at twice the speed."""
    position = 0
    for record in range(len(ends)):
        for column in columns:
            position = write_long(encoded, position, column[record])
        ends[record] = position


def encode_records(columns: Sequence[Ids | pa.Array], types: Sequence[FieldType]) -> Texts:
    """The bytes of each record, given one column for each field."""
    offsets = np.empty(len(columns[0]) + 1, np.int64)
    offsets[0] = 0
    if set(types) <= _INTEGERS and all(isinstance(column, np.ndarray) for column in columns):
        encoded = np.empty(len(columns) * len(offsets) * MAX_BYTES, np.uint8)
        integers = tuple(np.require(column, np.int64, ["C", "W"]) for column in columns)
        _encode_integers(integers, encoded, offsets[1:])
        return Texts(offsets, encoded[: offsets[-1]])
    values = np.empty((len(columns), len(columns[0])), np.int64)
    is_null = np.zeros(values.shape, np.bool_)
    fields, texts = np.full((len(columns), 3), _NO_BYTES), [np.empty(0, np.uint8)]
    for field, (column, field_type) in enumerate(zip(columns, types, strict=True)):
        kind = field_type.arrow_type
        present: slice | Array = slice(None)
        if not isinstance(column, np.ndarray | Texts) and column.null_count:
            assert field_type.is_nullable
            is_null[field] = column.is_null().to_numpy(zero_copy_only=False)
            column, present = column.drop_null(), ~is_null[field]
        is_bare = pa.types.is_fixed_size_binary(kind) or pa.types.is_nested(kind)
        usual_branch = 1 if field_type.is_nullable else _NO_UNION
        fields[field, _BRANCH] = usual_branch if field_type.branch is None else field_type.branch
        fields[field, _WIDTH] = 0 if is_bare else _WIDTHS.get(kind, _VARINT)
        ids = _as_stored(column, kind)
        if isinstance(ids, Texts):
            fields[field, _NEXT_BYTE] = sum(map(len, texts))
            texts.append(ids.data)
        values[field, present] = np.diff(ids.offsets) if isinstance(ids, Texts) else ids
    data = np.concatenate(texts)
    encoded = np.empty(values.size * (MAX_BYTES + 1) + len(data), np.uint8)
    _encode(values, is_null, fields, data, encoded, offsets[1:])
    return Texts(offsets, encoded[: offsets[-1]])


def _as_stored(column: Any, kind: pa.DataType) -> Ids:
    """The integers or bytes that Avro holds for values without nulls."""
    if pa.types.is_nested(kind):
        return _encode_nested(column)
    if kind == pa.null():
        return np.empty(0, np.int64)
    stored = storable_type(kind)
    if (stored != kind or kind == pa.float32()) and isinstance(column, np.ndarray | Texts):
        column = to_arrow(column, kind)
    if not isinstance(column, np.ndarray | Texts):
        column = column.cast(stored)
        column = from_arrow(column.view(pa.int32()) if kind == pa.float32() else column)
    if pa.types.is_decimal(stored):
        return Texts(*to_big_endian(column.data, stored.byte_width))
    return column  # type: ignore[no-any-return]


def _encode_nested(column: pa.Array) -> Texts:
    kind = column.type
    if pa.types.is_struct(kind):
        if not kind.num_fields:
            return Texts(np.zeros(len(column) + 1, np.int64), np.empty(0, np.uint8))
        return encode_records(column.flatten(), [_member(each.type) for each in kind])
    offsets = column.offsets.to_numpy().astype(np.int64)
    members = column.values[offsets[0] : offsets[-1]]
    if pa.types.is_map(kind) and kind.key_type == pa.string():
        items = encode_records(members.flatten(), [FieldType(pa.string()), _member(kind.item_type)])
    else:
        items = encode_records([members], [_member(members.type)])
    # Items come in one block after their count. A count of 0 ends the list.
    counts = np.diff(offsets)
    heads = encode_records([counts], [FieldType(pa.int64())])
    bodies = Texts(items.offsets[offsets - offsets[0]], items.data)
    tails = Texts(np.append(0, np.cumsum(counts > 0)), np.zeros(len(counts), np.uint8))
    nothing = pa.scalar(b"", pa.large_binary())
    joined = from_arrow(
        pc.binary_join_element_wise(*map(to_arrow, (heads, bodies, tails)), nothing)
    )
    assert isinstance(joined, Texts)
    return joined

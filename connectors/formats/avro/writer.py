"""Writes columns as an Avro container file. Compiled code encodes the records, in any thread."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from fastavro import schemaless_writer

from fewpass.connectors.columns.types import plain_type
from fewpass.connectors.formats.avro.arrow_types import schema_for, storable_type
from fewpass.connectors.formats.avro.blocks import HEADER_SCHEMA, MAGIC, SYNC_BYTES
from fewpass.connectors.formats.avro.codecs import COMPRESSORS
from fewpass.connectors.formats.avro.varint import MAX_BYTES, write_long
from fewpass.core.compiling import Array, compiled, kernel
from fewpass.core.ids import COPY_SLACK, Ids, Texts, copy_bytes, from_arrow, texts_of, to_arrow
from fewpass.core.intrinsics import store_word
from fewpass.errors import InputError

#: A block ends with the record that brings it to this size, which is the Java writer's default.
BLOCK_BYTES = 64_000

#: The key in the header that lists the fields' own names, if Avro forbids one of them.
NAMES_NOTE = "fewpass.names"

# Columns of the table that describes each field to `_encode`.
_NEXT_BYTE, _BRANCH, _WIDTH = range(3)
_NO_BYTES = _NO_UNION = _VARINT = -1

#: A smaller length takes one byte.
_SHORT_LENGTH = 64

_WIDTHS = {pa.bool_(): 1, pa.float32(): 4, pa.float64(): 8, pa.null(): 0, pa.uuid(): 0}


def legal_names(names: Sequence[str]) -> list[str]:
    """Distinct names of ASCII letters, digits and underscores. A name that is legal stays."""
    chosen: dict[str, None] = {}
    for name in names:
        legal = re.sub(r"^(?=\d|\Z)|\W", "_", name, flags=re.ASCII)
        while legal in chosen or (legal != name and legal in names):
            legal += "_"
        chosen[legal] = None
    return list(chosen)


@dataclass(frozen=True)
class FieldType:
    """What a field of a record holds: any Arrow type in its plain layout, and perhaps null."""

    arrow_type: pa.DataType
    is_nullable: bool = False
    #: If it is a union of two types, the second. Each column to encode then has one of the two.
    other_type: pa.DataType | None = None

    def schema(self, name: str) -> Any:
        """`name` is for the Avro types that need one."""
        kind, schema = self.arrow_type, None
        if self.other_type is not None:
            branches = [schema_for(each, name) for each in (kind, self.other_type)]
            return ["null"] * self.is_nullable + branches
        if pa.types.is_struct(kind):
            names = legal_names([each.name for each in kind])
            fields = [
                {"name": names[number], "type": _member(each.type).schema(f"{name}_{number}")}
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


_NUMBERS = set(map(FieldType, (pa.int32(), pa.int64(), pa.float64())))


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
    for record in range(np.uint64(len(ends))):  # Unsigned indices spare numba a test each.
        for field in range(np.uint64(len(fields))):
            value, start = values[field, record], fields[field, _NEXT_BYTE]
            branch, width = fields[field, _BRANCH], fields[field, _WIDTH]
            if branch != _NO_UNION:
                encoded[position] = 0 if is_null[field, record] else 2 * branch
                position += 1
                if is_null[field, record]:
                    continue
            if width != _VARINT:
                store_word(encoded, position, value)
                position += width
            elif start != _NO_BYTES and value < _SHORT_LENGTH:
                store_word(encoded, position, 2 * value)
                position += 1
            else:
                position = write_long(encoded, position, value)
            if start != _NO_BYTES:
                copy_bytes(data, start, value, encoded, position)
                position += value
                fields[field, _NEXT_BYTE] = start + value
        ends[record] = position


@kernel
def _encode_numbers(columns: tuple[Array, ...], doubles: int, encoded: Array, ends: Array) -> None:
    """The same for records of numbers alone, which most copies are, at twice the speed.

    Bit f of `doubles` is set if field f holds the bits of a double.
    """
    position = 0
    for record in range(np.uint64(len(ends))):
        for field in range(len(columns)):
            if doubles >> field & 1:
                store_word(encoded, position, columns[field][record])
                position += 8
            else:
                position = write_long(encoded, position, columns[field][record])
        ends[record] = position


def encode_records(columns: Sequence[Ids | pa.Array], types: Sequence[FieldType]) -> Texts:
    """The bytes of each record, given one column for each field."""
    offsets = np.empty(len(columns[0]) + 1, np.int64)
    offsets[0] = 0
    if set(types) <= _NUMBERS and len(types) < 8 and all(type(x) is np.ndarray for x in columns):
        encoded = np.empty(len(columns) * len(offsets) * MAX_BYTES, np.uint8)
        words = tuple(np.require(column, np.int64, ["C", "W"]) for column in columns)
        doubles = sum(1 << n for n, each in enumerate(types) if each.arrow_type == pa.float64())
        _encode_numbers(words, doubles, encoded, offsets[1:])
        return Texts(offsets, encoded[: offsets[-1]])
    values = np.empty((len(columns), len(columns[0])), np.int64)
    is_null = np.zeros(values.shape, np.bool_)
    fields, texts = np.full((len(columns), 3), _NO_BYTES), [np.empty(0, np.uint8)]
    text_bytes = 0
    for field, (column, field_type) in enumerate(zip(columns, types, strict=True)):
        is_other = field_type.other_type is not None and column.type == field_type.other_type  # type: ignore[union-attr]
        kind = field_type.other_type if is_other else field_type.arrow_type
        present: slice | Array = slice(None)
        if not isinstance(column, np.ndarray | Texts) and column.null_count:
            assert field_type.is_nullable
            is_null[field] = column.is_null().to_numpy(zero_copy_only=False)
            column, present = column.drop_null(), ~is_null[field]
        is_bare = pa.types.is_fixed_size_binary(kind) or pa.types.is_nested(kind)
        is_union = field_type.is_nullable or field_type.other_type is not None
        fields[field, _BRANCH] = field_type.is_nullable + is_other if is_union else _NO_UNION
        fields[field, _WIDTH] = 0 if is_bare else _WIDTHS.get(kind, _VARINT)
        ids = _as_stored(column, kind)
        if isinstance(ids, Texts):
            fields[field, _NEXT_BYTE], text_bytes = text_bytes, text_bytes + len(ids.data)
            texts.append(ids.data)
        values[field, present] = ids.lengths if isinstance(ids, Texts) else ids
    data = np.concatenate(texts)
    encoded = np.empty(values.size * (MAX_BYTES + 1) + len(data) + COPY_SLACK, np.uint8)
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
        return Texts(*_to_big_endian(column.data, stored.byte_width))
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
    return texts_of(pc.binary_join_element_wise(*map(to_arrow, (heads, bodies, tails)), nothing))


@compiled
def _to_big_endian(numbers: Array, width: int) -> tuple[Array, Array]:
    """Each decimal in the fewest bytes that keep its sign. Returns their offsets and bytes."""
    offsets = np.zeros(len(numbers) // width + 1, np.int64)
    data = np.empty(len(numbers), np.uint8)
    for i in range(len(offsets) - 1):
        first, top = i * width, i * width + width - 1
        while top > first and numbers[top] == (0xFF if numbers[top - 1] >= 0x80 else 0):
            top -= 1
        offsets[i + 1] = offsets[i] + top - first + 1
        for step in range(top - first + 1):
            data[offsets[i] + step] = numbers[top - step]
    return offsets, data[: offsets[-1]]


@dataclass(frozen=True)
class Block:
    """A block without its sync marker, so that it can go into any file of its schema and codec."""

    records: int
    counts: bytes
    payload: bytes | memoryview


def encode_blocks(
    columns: Sequence[Ids | pa.Array], types: Sequence[FieldType], codec: str = "null"
) -> list[Block]:
    """The blocks of some records, given as one column for each field."""
    encoded, blocks, first = encode_records(columns, types), [], 0
    while first < len(encoded):
        start = encoded.offsets[first]
        stop = min(int(np.searchsorted(encoded.offsets, start + BLOCK_BYTES)), len(encoded))
        payload = COMPRESSORS[codec](encoded.data[start : encoded.offsets[stop]].data)
        counts = _bytes_of(stop - first, "long") + _bytes_of(len(payload), "long")
        blocks.append(Block(stop - first, counts, payload))
        first = stop
    return blocks


def _bytes_of(value: Any, schema: Any) -> bytes:
    schemaless_writer(encoded := BytesIO(), schema, value)
    return encoded.getvalue()


class AvroWriter:
    """Writes the header at once, and blocks as they are given."""

    def __init__(
        self,
        file: BinaryIO,
        fields: Mapping[str, pa.DataType | FieldType],
        *,
        codec: str = "null",
        notes: Mapping[str, str] | None = None,
        record_name: str = "Edge",
        sync: bytes | None = None,
    ) -> None:
        """The blocks of files with the same `sync` marker, fields and codec can be joined."""
        if codec not in COMPRESSORS:
            raise InputError(f"There is no codec {codec!r}. Use {', '.join(COMPRESSORS)}.")
        self._file, self._codec, self._sync = file, codec, sync or os.urandom(SYNC_BYTES)
        self._types = [
            each if isinstance(each, FieldType) else FieldType(plain_type(each) or each)
            for each in fields.values()
        ]
        names = legal_names(list(fields))
        described = [
            {"name": name, "type": each.schema(f"{name}_id" if number < 2 else f"Field{number}")}
            for number, (name, each) in enumerate(zip(names, self._types, strict=True))
        ]
        schema = {"type": "record", "name": record_name, "fields": described}
        metadata = {"avro.schema": json.dumps(schema), "avro.codec": codec, **(notes or {})}
        if names != list(fields):
            metadata[NAMES_NOTE] = json.dumps(list(fields))
        meta = {key: text.encode() for key, text in metadata.items()}
        header = {"magic": MAGIC, "meta": meta, "sync": self._sync}
        #: The bytes written so far.
        self.size = file.write(_bytes_of(header, HEADER_SCHEMA))

    def write(self, columns: Sequence[Ids | pa.Array]) -> None:
        """Append records, given as one column for each field."""
        for block in encode_blocks(columns, self._types, self._codec):
            self.append(block)

    def append(self, block: Block) -> None:
        """Append records that are encoded already."""
        self.size += sum(map(self._file.write, (block.counts, block.payload, self._sync)))

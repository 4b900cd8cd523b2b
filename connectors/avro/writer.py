"""Writes flat records of ids as an Avro container file."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from fastavro import schemaless_writer

from fewpass.connectors.avro.arrow_types import schema_for, storable_type
from fewpass.connectors.avro.codecs import COMPRESSORS
from fewpass.connectors.avro.decimals import to_big_endian
from fewpass.connectors.avro.file_header import SYNC_BYTES, header_bytes
from fewpass.connectors.avro.varint import MAX_BYTES, write_long
from fewpass.connectors.tables.id_types import plain_type
from fewpass.core.compiling import Array, compiled
from fewpass.core.ids import Ids, Texts, from_arrow, to_arrow
from fewpass.errors import InputError

#: A block ends with the record that brings it to so many bytes: the Java writer's default.
BLOCK_BYTES = 64_000

# Columns of the table that describes each field to `_encode`. The first two may be `_ABSENT`.
_NEXT_BYTE, _BRANCH, _IS_FIXED = range(3)
_ABSENT = -1


@compiled
def _encode(values: Array, is_null: Array, fields: Array, data: Array) -> tuple[Array, Array]:
    """The records' bytes, and a row (end, records so far) for each block.

    `values[f, r]` is field f of record r. If the field has a `_NEXT_BYTE`, that value is a length,
    and the field's bytes follow one another in `data` from there. Null is a union's first branch.
    """
    records = values.shape[1]
    encoded = np.empty(values.size * (MAX_BYTES + 1) + len(data), np.uint8)
    cuts = np.empty((len(encoded) // BLOCK_BYTES + 1, 2), np.int64)
    position = block_start = blocks = 0
    for record in range(records):
        for field in range(len(fields)):
            value, start = values[field, record], fields[field, _NEXT_BYTE]
            if fields[field, _BRANCH] != _ABSENT:
                branch = 0 if is_null[field, record] else fields[field, _BRANCH]
                position = write_long(encoded, position, branch)
                if is_null[field, record]:
                    continue
            if not fields[field, _IS_FIXED]:
                position = write_long(encoded, position, value)
            if start != _ABSENT:
                for step in range(value):
                    encoded[position + step] = data[start + step]
                position += value
                fields[field, _NEXT_BYTE] += value
        if position - block_start >= BLOCK_BYTES or record == records - 1:
            cuts[blocks, 0], cuts[blocks, 1] = position, record + 1
            block_start, blocks = position, blocks + 1
    return encoded, cuts[:blocks]


def _as_stored(column: Ids | pa.Array, id_type: pa.DataType) -> Ids:
    """The integers or bytes that Avro holds for ids without nulls."""
    stored = storable_type(id_type)
    if stored != id_type and isinstance(column, np.ndarray | Texts):
        column = to_arrow(column, id_type)
    if not isinstance(column, np.ndarray | Texts):
        column = from_arrow(column.cast(stored))
    if pa.types.is_decimal(stored):
        assert isinstance(column, Texts)
        return Texts(*to_big_endian(column.data, stored.byte_width))
    return column


class AvroWriter:
    """Writes the header at once, and blocks as columns are given.

    A field with a tuple of types is a union. Each of its columns is an Arrow one of one of them.
    """

    def __init__(
        self,
        file: BinaryIO,
        fields: Mapping[str, pa.DataType | tuple[pa.DataType, ...]],
        *,
        nullable: bool = False,
        codec: str = "null",
        record_name: str = "Edge",
        notes: Mapping[str, str] | None = None,
    ) -> None:
        if codec not in COMPRESSORS:
            raise InputError(f"There is no codec {codec!r}. Use {', '.join(COMPRESSORS)}.")
        self._file, self._compress, self._sync = file, COMPRESSORS[codec], os.urandom(SYNC_BYTES)
        self._nullable = nullable
        self._types = [
            list(map(plain_type, types if isinstance(types, tuple) else [types]))
            for types in fields.values()
        ]
        described = []
        for name, types in zip(fields, self._types, strict=True):
            branches = ["null"] * nullable + [schema_for(each, f"{name}_id") for each in types]
            described.append({"name": name, "type": branches if branches[1:] else branches[0]})
        schema = {"type": "record", "name": record_name, "fields": described}
        metadata = {"avro.schema": json.dumps(schema), "avro.codec": codec, **(notes or {})}
        file.write(header_bytes(metadata, self._sync))

    def write(self, columns: Sequence[Ids | pa.Array]) -> None:
        """Append records, given as one column for each field."""
        values = np.empty((len(columns), len(columns[0])), np.int64)
        is_null = np.zeros(values.shape, np.bool_)
        fields, texts = np.full((len(columns), 3), _ABSENT), [np.empty(0, np.uint8)]
        for field, (column, types) in enumerate(zip(columns, self._types, strict=True)):
            branch = types.index(column.type) if types[1:] else 0  # type: ignore[union-attr]
            if self._nullable or types[1:]:
                fields[field, _BRANCH] = branch + self._nullable
            present: slice | Array = slice(None)
            if not isinstance(column, np.ndarray | Texts) and column.null_count:
                assert self._nullable
                is_null[field] = column.is_null().to_numpy(zero_copy_only=False)
                column, present = column.drop_null(), ~is_null[field]
            id_type = types[branch]
            ids = _as_stored(column, id_type)
            fields[field, _IS_FIXED] = id_type == pa.uuid() or pa.types.is_fixed_size_binary(
                id_type
            )
            if isinstance(ids, Texts):
                fields[field, _NEXT_BYTE] = sum(map(len, texts))
                texts.append(ids.data)
            values[field, present] = np.diff(ids.offsets) if isinstance(ids, Texts) else ids
        encoded, cuts = _encode(values, is_null, fields, np.concatenate(texts))
        start = written = 0
        for end, records in cuts.tolist():
            payload = self._compress(encoded[start:end].tobytes())
            for number in (records - written, len(payload)):
                schemaless_writer(self._file, "long", number)
            self._file.write(payload + self._sync)
            start, written = end, records

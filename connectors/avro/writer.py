"""Writes flat records of integers and text as an Avro container file."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...ids import Ids, Texts
from ...jit import Array, compiled
from .codecs import COMPRESSORS
from .header import MAGIC, SYNC_BYTES
from .varint import MAX_BYTES, long_bytes, write_long

#: A block ends with the record that brings it to so many bytes: the Java writer's default.
BLOCK_BYTES = 64_000

_AVRO_TYPES = {pa.int32(): "int", pa.int64(): "long", pa.string(): "string"}


@compiled
def _encode(values: Array, starts: Array, data: Array) -> tuple[Array, Array]:
    """The records' bytes, and a row (end, records so far) for each block.

    `values[f, r]` is field f of record r. If `starts[f]` is not negative the field is text, that
    value is its length, and the field's texts follow one another in `data` from there.
    """
    fields, records = values.shape
    encoded = np.empty(values.size * MAX_BYTES + len(data), np.uint8)
    cuts = np.empty((len(encoded) // BLOCK_BYTES + 1, 2), np.int64)
    position = block_start = blocks = 0
    for record in range(records):
        for field in range(fields):
            position = write_long(encoded, position, values[field, record])
            if starts[field] >= 0:
                for step in range(values[field, record]):
                    encoded[position + step] = data[starts[field] + step]
                position += values[field, record]
                starts[field] += values[field, record]
        if position - block_start >= BLOCK_BYTES or record == records - 1:
            cuts[blocks, 0], cuts[blocks, 1] = position, record + 1
            block_start, blocks = position, blocks + 1
    return encoded, cuts[:blocks]


def _sized(data: bytes) -> bytes:
    return long_bytes(len(data)) + data


class AvroWriter:
    """Writes the header at once, and blocks as columns are given."""

    def __init__(
        self,
        file: BinaryIO,
        fields: Mapping[str, pa.DataType],
        *,
        codec: str = "null",
        record_name: str = "Edge",
        notes: Mapping[str, str] | None = None,
    ) -> None:
        if codec not in COMPRESSORS:
            raise InputError(f"There is no codec {codec!r}. Use {', '.join(COMPRESSORS)}.")
        self._file, self._compress, self._sync = file, COMPRESSORS[codec], os.urandom(SYNC_BYTES)
        described = [{"name": name, "type": _AVRO_TYPES[kind]} for name, kind in fields.items()]
        schema = {"type": "record", "name": record_name, "fields": described}
        metadata = {"avro.schema": json.dumps(schema), "avro.codec": codec, **(notes or {})}
        entries = [_sized(key.encode()) + _sized(text.encode()) for key, text in metadata.items()]
        file.write(b"".join([MAGIC, long_bytes(len(entries)), *entries, long_bytes(0), self._sync]))

    def write(self, columns: Sequence[Ids]) -> None:
        """Append records, given as one column for each field."""
        values = np.empty((len(columns), len(columns[0])), np.int64)
        starts, texts = np.full(len(columns), -1), [np.empty(0, np.uint8)]
        for field, column in enumerate(columns):
            if isinstance(column, Texts):
                values[field], starts[field] = np.diff(column.offsets), sum(map(len, texts))
                texts.append(column.data)
            else:
                values[field] = column
        encoded, cuts = _encode(values, starts, np.concatenate(texts))
        start = written = 0
        for end, records in cuts.tolist():
            payload = _sized(self._compress(encoded[start:end].tobytes()))
            self._file.write(long_bytes(records - written) + payload + self._sync)
            start, written = end, records

"""From a chunk of blocks to columns of ids, a bounded amount at a time."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from fewpass.connectors.avro.blocks import END, PAYLOAD, RECORDS, Chunk
from fewpass.connectors.avro.codecs import BadBlock, decompress
from fewpass.connectors.avro.decoder import (
    ALL_DECODED,
    MAX_NESTING,
    TOO_DEEP,
    Op,
    decode_integers,
    decode_records,
)
from fewpass.connectors.avro.layout import Layout, Use
from fewpass.connectors.avro.slot_values import BadValue, Column, build_column
from fewpass.core.compiling import NONE, Array

#: Decompression pauses after the block that brings it to so many bytes.
BATCH_BYTES = 64 << 20

#: More than a usual chunk has, so only a huge block is decoded in parts.
BATCH_RECORDS = 1 << 18

_MISMATCH = "its records do not match the schema, so it is corrupt"
_TOO_DEEP = f"it is corrupt, or nests a value beyond the limit of {MAX_NESTING:,} levels"


_NO_LENGTHS = np.empty(0, np.int32)


def decode_columns(chunk: Chunk) -> Iterator[list[Column]]:
    """The columns of the file's own layout, as `decode_runs` gives them."""
    return (columns for _, columns in decode_runs(chunk, chunk.split.file.layout))


def decode_runs(chunk: Chunk, layout: Layout) -> Iterator[tuple[range, list[Column]]]:
    """Consecutive runs of the chunk's records, and their columns. Yields once at least."""
    # One byte of an enum stands for a whole symbol.
    sizes = (len(symbol) for slot in layout.slots for symbol in slot.scalar.symbols or ())
    most = min(BATCH_RECORDS, BATCH_BYTES // (1 + max(sizes, default=0)) + 1)
    done = 0
    for first_block, data, blocks in _decompress(chunk):
        while True:
            count = min(int(blocks[:, 2].sum()), most)
            values, lengths, bad = _run_decoder(layout, data, blocks, count)
            if bad == TOO_DEEP:
                raise chunk.bad_block(first_block + int(blocks[:, 2].nonzero()[0][0]), _TOO_DEEP)
            if bad != ALL_DECODED:
                raise chunk.bad_block(first_block + bad, _MISMATCH)
            records = range(done, done + count)
            yield records, list(_build_columns(chunk, layout, records, data, values, lengths))
            done += count
            if not blocks[:, 2].any():
                break


def _decompress(chunk: Chunk) -> Iterator[tuple[int, Array, Array]]:
    """Groups of blocks: the first's number, their plain bytes, and rows (start, end, records)."""
    codec = chunk.split.file.header.codec
    blocks = np.ascontiguousarray(chunk.blocks[:, [PAYLOAD, END, RECORDS]])
    if codec == "null":
        yield 0, chunk.data, blocks
        return
    parts: list[bytes] = []
    first = size = 0
    for block, (start, end, _) in enumerate(blocks.tolist()):
        try:
            parts.append(decompress(codec, chunk.data.data[start:end]))
        except BadBlock as error:
            raise chunk.bad_block(block, str(error)) from None
        blocks[block, 0], blocks[block, 1] = size, size + len(parts[-1])
        size += len(parts[-1])
        if size >= BATCH_BYTES or block == len(blocks) - 1:
            data, parts = np.frombuffer(b"".join(parts), np.uint8), []
            yield first, data, blocks[first : block + 1]
            first, size = block + 1, 0


def _run_decoder(layout: Layout, data: Array, blocks: Array, count: int) -> tuple[Any, Any, int]:
    """The values and the lengths of each slot, and the bad block."""
    if (widths := layout.widths) is not None:
        fields = np.empty((len(widths), count), np.int64)
        rest = (fields[2:], np.array(widths[2:])) if widths[2:] else (None, None)
        bad = decode_integers(data, blocks, fields[0], fields[1], *rest)
        is_read = (op in (Op.READ_LONG, Op.READ_WORD) for op, _ in layout.program)
        return list(compress(fields, is_read)), [_NO_LENGTHS] * len(layout.slots), bad
    values = np.empty((len(layout.slots), count), np.int64)
    lengths = np.full(values.shape, NONE, np.int32)
    program = np.array(layout.program, np.int64).reshape(-1, 2)
    stack = None if layout.is_flat else np.empty((MAX_NESTING, 3), np.int64)
    bad = decode_records(data, blocks, program, layout.entry, stack, values, lengths)
    return values, lengths, bad


def _build_columns(
    chunk: Chunk, layout: Layout, records: range, data: Array, values: Any, lengths: Any
) -> Iterator[Column]:
    for column, (name, id_type) in enumerate(zip(layout.names, layout.id_types, strict=True)):
        slots = [
            (slot.scalar, values[row], lengths[row])
            for row, slot in enumerate(layout.slots)
            if slot.column == column
        ]
        if not slots:
            yield Column(np.empty(0, np.int64), np.zeros(len(records), np.bool_))
            continue
        try:
            yield build_column(data, slots, id_type, is_id=layout.uses[column] is not Use.ANYTHING)
        except BadValue as error:
            raise chunk.bad_record(
                records[error.row],
                f"has a {name} that {error.problem}. Mend what wrote the file.",
            ) from None

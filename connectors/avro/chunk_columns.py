"""From a chunk of blocks to columns of ids, a bounded amount at a time."""

from collections.abc import Iterator

import numpy as np

from fewpass.connectors.avro.blocks import END, PAYLOAD, RECORDS, Chunk
from fewpass.connectors.avro.codecs import BadBlock, decompress
from fewpass.connectors.avro.decoder import (
    ALL_DECODED,
    MAX_NESTING,
    TOO_DEEP,
    decode_integer_pairs,
    decode_records,
)
from fewpass.connectors.avro.layout import Layout
from fewpass.connectors.avro.slot_values import BadValue, Column, build_column
from fewpass.core.compiling import NONE, Array

#: Decompression pauses after the block that brings it to so many bytes.
BATCH_BYTES = 64 << 20

#: More than a usual chunk has, so only a huge block is decoded in parts.
BATCH_RECORDS = 1 << 18

_MISMATCH = "its records do not match the schema, so it is corrupt"
_TOO_DEEP = f"it is corrupt, or nests a value beyond the limit of {MAX_NESTING:,} levels"


def decode_columns(chunk: Chunk) -> Iterator[list[Column]]:
    """The layout's columns for consecutive runs of the chunk's records. Yields once at least."""
    layout = chunk.split.file.layout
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
            if lengths is None:  # Two slots, which are the two columns or these swapped.
                yield [Column(values[slot.column]) for slot in layout.slots]
            else:
                yield list(_build_columns(chunk, done, data, values, lengths))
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


def _run_decoder(
    layout: Layout, data: Array, blocks: Array, count: int
) -> tuple[Array, Array | None, int]:
    """The slots' values, their lengths unless the values are the ids already, and the bad block."""
    values = np.empty((len(layout.slots), count), np.int64)
    if layout.integer_pair_bits:
        are_32_bit = layout.integer_pair_bits == 32
        return values, None, decode_integer_pairs(data, blocks, values[0], values[1], are_32_bit)
    lengths = np.full(values.shape, NONE, np.int32)
    program, stack = np.array(layout.program, np.int64), np.empty((MAX_NESTING, 3), np.int64)
    bad = decode_records(data, blocks, program, layout.entry, stack, values, lengths)
    return values, lengths, bad


def _build_columns(
    chunk: Chunk, first_record: int, data: Array, values: Array, lengths: Array
) -> Iterator[Column]:
    layout = chunk.split.file.layout
    for column, (name, id_type) in enumerate(zip(layout.names, layout.id_types, strict=True)):
        slots = [
            (slot.scalar, values[row], lengths[row])
            for row, slot in enumerate(layout.slots)
            if slot.column == column
        ]
        if not slots:
            yield Column(np.empty(0, np.int64), np.zeros(values.shape[1], np.bool_))
            continue
        try:
            yield build_column(data, slots, id_type)
        except BadValue as error:
            raise chunk.bad_record(
                first_record + error.row,
                f"has a {name} that {error.problem}. Mend what wrote the file.",
            ) from None

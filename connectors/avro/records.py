"""From a chunk of blocks to the ids of its edges."""

import io
import json
from dataclasses import dataclass

import fastavro
import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...ids import Ids, Texts, from_arrow, is_text, take
from ...jit import NONE, Array
from .blocks import END, PAYLOAD, RECORDS, START, Chunk
from .codecs import BadBlock, decompress
from .decoder import ALL_DECODED, Op, decode_integer_pairs, decode_records, gather

_INTEGER_PAIR = ((Op.READ_LONG, 0), (Op.READ_LONG, 1))
_MISMATCH = "its records do not match the schema, so it is corrupt"


@dataclass(frozen=True)
class EdgeBatch:
    """Consecutive edges, with their ids as the input has them."""

    src: Ids
    dst: Ids
    #: Records left out for a missing end.
    bad_records: int = 0

    @property
    def records(self) -> int:
        """The number of records read, bad ones included."""
        return len(self.src) + self.bad_records


def decode_chunk(chunk: Chunk, *, skip_bad_records: bool) -> EdgeBatch:
    """The chunk's edges, as far as its split takes them."""
    data, blocks = _decompress(chunk)
    # Each record takes a byte at least, so a false count cannot cause a large allocation.
    if len(overfull := np.flatnonzero(blocks[:, 2] > blocks[:, 1] - blocks[:, 0])):
        raise _bad_block(chunk, overfull[0], _MISMATCH)
    decode = _decode_slowly if chunk.split.file.layout.program is None else _decode_compiled
    src, dst, missing = decode(chunk, data, blocks)

    split = chunk.split
    first = min(max(split.skip - chunk.first_record, 0), len(src))
    stop = len(src) if split.take is None else split.skip + split.take - chunk.first_record
    stop = min(max(stop, first), len(src))
    missing = missing[(first <= missing) & (missing < stop)]
    if len(missing) and not skip_bad_records:
        raise _missing_end(chunk, int(missing[0]))
    if len(missing) or stop - first < len(src):
        wanted = np.delete(np.arange(first, stop), missing - first)
        src, dst = take(src, wanted), take(dst, wanted)
    return EdgeBatch(src, dst, len(missing))


def _bad_block(chunk: Chunk, block: int, problem: str) -> InputError:
    return chunk.split.file.bad_block(chunk.offset + int(chunk.blocks[block, START]), problem)


def _missing_end(chunk: Chunk, record: int) -> InputError:
    file = chunk.split.file
    if chunk.split.start <= file.header.length:
        place = f"Record {chunk.first_record + record + 1}"
    else:
        place = f"Record {record + 1} after byte {chunk.span[0]}"
    return InputError(
        f"{place} of {file.stored.path} has a null {' or '.join(file.layout.names)}. "
        "Pass --skip-bad-records to count and skip such records."
    )


def _decompress(chunk: Chunk) -> tuple[Array, Array]:
    """The plain bytes, and a row (start, end, records) for each block."""
    codec = chunk.split.file.header.codec
    blocks = np.ascontiguousarray(chunk.blocks[:, [PAYLOAD, END, RECORDS]])
    if codec == "null":
        return chunk.data, blocks
    parts: list[bytes] = []
    try:
        for start, end, _ in blocks.tolist():
            parts.append(decompress(codec, chunk.data.data[start:end]))
    except BadBlock as error:
        raise _bad_block(chunk, len(parts), str(error)) from None
    sizes = np.array([len(part) for part in parts])
    blocks[:, 1] = np.cumsum(sizes)
    blocks[:, 0] = blocks[:, 1] - sizes
    return np.frombuffer(b"".join(parts), np.uint8), blocks


def _decode_compiled(chunk: Chunk, data: Array, blocks: Array) -> tuple[Ids, Ids, Array]:
    layout = chunk.split.file.layout
    values = np.empty((2, chunk.records), np.int64)
    if layout.program == _INTEGER_PAIR:
        if (bad := decode_integer_pairs(data, blocks, values[0], values[1])) != ALL_DECODED:
            raise _bad_block(chunk, bad, _MISMATCH)
        return values[0], values[1], np.empty(0, np.int64)
    lengths = np.full(values.shape, NONE, np.int32)
    program = np.array(layout.program, np.int64)
    if (bad := decode_records(data, blocks, program, values, lengths)) != ALL_DECODED:
        raise _bad_block(chunk, bad, _MISMATCH)
    missing = np.flatnonzero((lengths[0] | lengths[1]) == NONE)
    lengths[:, missing] = 0
    src, dst = (
        Texts(*gather(data, values[end], lengths[end])) if is_text(id_type) else values[end]
        for end, id_type in enumerate(layout.id_types)
    )
    return src, dst, missing


def _decode_slowly(chunk: Chunk, data: Array, blocks: Array) -> tuple[Ids, Ids, Array]:
    file = chunk.split.file
    schema = fastavro.parse_schema(json.loads(file.header.schema))
    records = []
    for block, (start, end, count) in enumerate(blocks.tolist()):
        source = io.BytesIO(data[start:end].tobytes())
        try:
            records += [fastavro.schemaless_reader(source, schema, None) for _ in range(count)]
        except Exception:  # fastavro has no error type of its own for corrupt data.
            raise _bad_block(chunk, block, _MISMATCH) from None
        if source.read(1):
            raise _bad_block(chunk, block, _MISMATCH)
    columns = [
        pa.array([record[name] for record in records], id_type)  # type: ignore
        for name, id_type in zip(file.layout.names, file.layout.id_types, strict=True)
    ]
    is_missing = np.array(columns[0].is_null()) | np.array(columns[1].is_null())
    src, dst = (from_arrow(each.fill_null("" if is_text(each.type) else 0)) for each in columns)
    return src, dst, np.flatnonzero(is_missing)

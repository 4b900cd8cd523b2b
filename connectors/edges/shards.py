"""The Avro files of a temporary copy. Any thread encodes a batch, and one writes them in order."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from fewpass.connectors.avro.edge_file import EdgeFile, layout_for
from fewpass.connectors.avro.encoder import FieldType
from fewpass.connectors.avro.file_header import read_header
from fewpass.connectors.avro.kept_copy import KeptCopy, KeptWriter, pack_columns
from fewpass.connectors.avro.writer import AvroWriter, Block, encode_blocks
from fewpass.connectors.edges.read_once import Batch
from fewpass.connectors.edges.selection import Selection
from fewpass.connectors.storage.files import Outputs, StoredFile, find, is_url
from fewpass.connectors.tables.edge_values import common_value_type
from fewpass.connectors.tables.id_types import common_kept_type, widen
from fewpass.core.ids import Ids, to_arrow
from fewpass.core.options import ReadOptions
from fewpass.errors import InfrastructureError


@dataclass(frozen=True)
class Encoded:
    """A batch that is ready to be written."""

    #: Of the ends, the value if there is one, and the groups. A shard has one such list.
    types: tuple[FieldType, ...]
    blocks: list[Block]
    bad_records: int = 0
    value_type: pa.DataType | None = None
    kept: pa.Buffer | None = None
    kept_types: tuple[pa.DataType, ...] = ()
    #: If it is still at hand, and so can be encoded again in other types.
    batch: Batch | None = None

    @property
    def edges(self) -> int:
        return sum(block.records for block in self.blocks)


def encode(batch: Batch, *, hold: bool = True) -> Encoded:
    """With `hold`, the result keeps the batch for `conform`."""
    columns: list[Ids | pa.Array] = list(batch.ends)
    types = list(map(FieldType, batch.id_types))
    if values := batch.values:
        is_whole = values.value_type == pa.int64()
        numbers = np.ascontiguousarray(values.numbers)
        columns.append(numbers.astype(np.int64) if is_whole else numbers.view(np.int64))
        types.append(FieldType(pa.int64() if is_whole else pa.float64()))
    types += [FieldType(group.type, group.null_count > 0 or not hold) for group in batch.groups]
    return Encoded(
        tuple(types),
        encode_blocks([*columns, *batch.groups], types),
        batch.bad_records,
        values and values.value_type,
        pack_columns(batch.kept) if batch.kept else None,
        batch.kept_types,
        batch if hold else None,
    )


def conform(encoded: Encoded, before: tuple[FieldType, ...]) -> Encoded:
    """A column that has turned to text, fractions or nullable stays so. That saves shards."""
    batch = encoded.batch
    if batch is None or not before or encoded.types == before:
        return encoded
    types = [_steady(now, then) for now, then in zip(encoded.types, before, strict=True)]
    if batch.values and before[2].arrow_type == pa.float64():
        types[2] = before[2]
    if tuple(types) == encoded.types:
        return encoded
    columns = [*map(to_arrow, batch.ends, batch.id_types)]
    if batch.values:
        is_whole = types[2].arrow_type == pa.int64()
        columns.append(pa.array(batch.values.numbers.astype(np.int64 if is_whole else float)))
    columns += batch.groups
    columns = [widen(column, each.arrow_type) for column, each in zip(columns, types, strict=True)]
    return replace(encoded, types=tuple(types), blocks=encode_blocks(columns, types))


def _steady(now: FieldType, then: FieldType) -> FieldType:
    change = now.arrow_type, then.arrow_type
    goes_back = change[0] == pa.null() or change == (pa.int64(), pa.string())
    return FieldType(change[goes_back], now.is_nullable or then.is_nullable)


def write_shard(
    path: str, types: tuple[FieldType, ...], batches: Iterable[Encoded], options: ReadOptions
) -> EdgeFile:
    """Write batches of those types, and their `--keep` fields beside them."""
    selection = _selection(path, len(types), options)
    value_types: set[pa.DataType] = set()
    kept_types: dict[tuple[pa.DataType, ...], None] = {}
    with ExitStack() as files:
        file = files.enter_context(temporary_file(path))
        writer = AvroWriter(file, dict(zip(selection.names, types, strict=True)))
        kept = options.keep and KeptWriter(files.enter_context(temporary_file(f"{path}.kept")))
        for batch in batches:
            places = []
            for block in batch.blocks:
                places.append((writer.size, block.records))
                writer.append(block)
            value_types.add(batch.value_type or pa.null())
            if kept and batch.kept is not None:
                kept.append(batch.kept, places)
                kept_types[batch.kept_types] = None
        index_start = kept.close() if kept else 0
    stored, copy = written(path), None
    if kept:
        common = (
            common_kept_type((each[n] for each in kept_types), name)
            for n, name in enumerate(options.keep)
        )
        copy = KeptCopy(written(f"{path}.kept"), index_start, tuple(common))
    header, value_type = read_header(stored), common_value_type(value_types)
    return EdgeFile(stored, header, layout_for(header, selection), selection, copy, value_type)


def _selection(path: str, fields: int, options: ReadOptions) -> Selection:
    value = None if options.value_field is None else 2
    names = ("src", "dst", *(f"field{n + 1}" for n in range(2, fields)))
    return Selection(
        path, names, fields, (0, 1), value, tuple(range(fields - len(options.by), fields))
    )


@contextmanager
def temporary_file(path: str) -> Iterator[BinaryIO]:
    """Unlike an output, it need not outlast a crash, so nobody waits for it to reach the disk."""
    if is_url(path):
        with Outputs() as outputs, outputs.create(path) as file:
            yield file
        return
    try:
        with open(path, "xb") as file:
            yield file
    except OSError as error:
        raise InfrastructureError(
            f"Cannot write the temporary copy {path}: {error.strerror or error}. "
            "Make room for it, or choose another folder with --temp-dir."
        ) from None


def written(path: str) -> StoredFile:
    """A temporary file that was just written."""
    if (stored := find(path)) is None:
        raise InfrastructureError(f"{path} vanished once written. Choose another --temp-dir.")
    return stored

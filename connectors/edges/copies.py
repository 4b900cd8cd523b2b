"""The Avro files of a temporary copy. Any thread encodes a batch, and one writes them in order."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fewpass.connectors.columns.spelling import widen
from fewpass.connectors.columns.types import common_type
from fewpass.connectors.edges.edge_source import EdgeFile
from fewpass.connectors.edges.kept_copy import KeptCopy, KeptWriter, pack_columns
from fewpass.connectors.formats.avro.blocks import read_header
from fewpass.connectors.formats.avro.writer import AvroWriter, Block, FieldType, encode_blocks
from fewpass.connectors.projection import EdgeBatch, EdgeTypes, Projection
from fewpass.connectors.selection import Selection
from fewpass.connectors.source import BATCH_ROWS, Schema
from fewpass.connectors.storage.temporary import create, written
from fewpass.core.ids import Ids, to_arrow
from fewpass.core.options import ReadOptions

#: In a copy, the value follows the two ends.
_VALUE = 2


@dataclass(frozen=True)
class Encoded:
    """A batch of edges that is ready to be written."""

    #: The types of the ends, the value if any, and the groups. All batches of a shard share them.
    types: tuple[FieldType, ...]
    blocks: list[Block]
    value_type: pa.DataType | None = None
    kept: pa.Buffer | None = None
    kept_types: tuple[pa.DataType, ...] = ()
    #: The columns, if they are still at hand. Then they can be encoded again in other types.
    columns: list[Ids | pa.Array] | None = None


def encode(edges: EdgeBatch, projection: Projection, *, may_reencode: bool) -> Encoded:
    """With `may_reencode`, the result keeps the columns for `widen_to_previous`.

    Without it, groups are made nullable at once, so that the batch fits its neighbours.
    """
    columns: list[Ids | pa.Array] = [edges.src, edges.dst]
    types = list(map(FieldType, edges.types.ends))
    if edges.values is not None:
        is_whole = edges.types.value == pa.int64()
        columns.append(edges.values.astype(np.int64) if is_whole else edges.values.view(np.int64))
        types.append(FieldType(pa.int64() if is_whole else pa.float64()))
    for group, group_type in zip(edges.groups, edges.types.groups, strict=True):
        columns.append(column := group.to_arrow(group_type))
        types.append(FieldType(group_type, column.null_count > 0 or not may_reencode))
    kept = edges.kept(np.arange(len(edges.src))) if projection.selection.kept else []
    return Encoded(
        tuple(types),
        encode_blocks(columns, types),
        edges.types.value,
        pack_columns(kept) if kept else None,
        projection.kept_types(kept),
        columns if may_reencode else None,
    )


def widen_to_previous(encoded: Encoded, previous: Sequence[FieldType], has_values: bool) -> Encoded:
    """Avoid the new file that a change of types starts: integers after strings become strings.

    Likewise values stay doubles once they have had fractions, and groups stay nullable.
    """
    if encoded.columns is None or not previous or encoded.types == previous:
        return encoded
    types = list(map(_wider, encoded.types, previous))
    if has_values and previous[_VALUE].arrow_type == pa.float64():
        types[_VALUE] = previous[_VALUE]
    if tuple(types) == encoded.types:
        return encoded
    columns = []
    for column, own, new in zip(encoded.columns, encoded.types, types, strict=True):
        column = column if isinstance(column, pa.Array) else to_arrow(column, own.arrow_type)
        columns.append(widen(column, new.arrow_type))
    return replace(encoded, types=tuple(types), blocks=encode_blocks(columns, types))


def _wider(current: FieldType, previous: FieldType) -> FieldType:
    own, earlier = current.arrow_type, previous.arrow_type
    is_narrower = own == pa.null() or (own, earlier) == (pa.int64(), pa.string())
    return FieldType(earlier if is_narrower else own, current.is_nullable or previous.is_nullable)


def write_shard(
    path: str, types: tuple[FieldType, ...], batches: Iterable[Encoded], options: ReadOptions
) -> EdgeFile:
    """Write batches of those types, and their `--keep` fields beside them."""
    names = ("src", "dst", *(f"field{n + 1}" for n in range(2, len(types))))
    value_types: set[pa.DataType] = set()
    kept_types: dict[tuple[pa.DataType, ...], None] = {(pa.null(),) * len(options.keep): None}
    with ExitStack() as files:
        writer = AvroWriter(files.enter_context(create(path)), dict(zip(names, types, strict=True)))
        kept = options.keep and KeptWriter(files.enter_context(create(f"{path}.kept")))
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
    first_group, value = (
        len(types) - len(options.by),
        None if options.value_field is None else _VALUE,
    )
    selection = Selection(
        Schema(path, names), names, ((0,), (1,)), value, tuple(range(first_group, len(types)))
    )
    arrow_types = tuple(each.arrow_type for each in types)
    return EdgeFile(
        stored := written(path),
        read_header(stored),
        Projection(selection, options.skip_bad_records),
        EdgeTypes(arrow_types[:2], common_type(value_types), arrow_types[first_group:]),
        tuple(map(common_type, zip(*kept_types, strict=True))),
        KeptCopy(written(f"{path}.kept"), index_start) if kept else None,
    )


def write_dropped(path: str, count: int, options: ReadOptions, *, are_bad: bool) -> EdgeFile:
    """A shard with a placeholder for each bad or left-out record, so that passes count them.

    A bad record has null ends, and one that is left out an infinite value.
    """
    has_values = options.value_field is not None
    ends, nothing = FieldType(pa.int64(), is_nullable=True), FieldType(pa.null(), is_nullable=True)
    types = (ends, ends, *[FieldType(pa.float64())] * has_values, *[nothing] * len(options.by))

    def batches(end: int | None, value: float) -> Iterator[Encoded]:
        for done in range(0, count, BATCH_ROWS):
            cells = zip(
                (end, end, *[value] * has_values, *[None] * len(options.by)), types, strict=True
            )
            rows = min(BATCH_ROWS, count - done)
            columns = [pa.repeat(pa.scalar(cell, each.arrow_type), rows) for cell, each in cells]
            yield Encoded(types, encode_blocks(columns, types))

    file = write_shard(path, types, batches(None, 0) if are_bad else batches(0, np.inf), options)
    projection = replace(file.projection, value_range=(-np.inf, sys.float_info.max))
    return replace(
        file, projection=projection, types=file.types._replace(ends=(pa.null(), pa.null()))
    )

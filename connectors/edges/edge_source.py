"""The input of a run: a fixed list of Avro files, which can be split and read many times."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TypeVar

import numpy as np
import pyarrow as pa

from fewpass.connectors.avro.blocks import Chunk, Split, read_chunks
from fewpass.connectors.avro.edge_batches import ANY_VALUE, EdgeBatch, decode_chunk
from fewpass.connectors.avro.edge_file import EdgeFile
from fewpass.connectors.avro.slot_values import Column
from fewpass.connectors.edges.selection import Selection
from fewpass.connectors.storage.files import StoredFile
from fewpass.connectors.tables.edge_values import values_to_arrow
from fewpass.connectors.tables.id_types import widen
from fewpass.core.compiling import Array
from fewpass.core.ids import Ids, from_arrow, to_arrow
from fewpass.core.read_ahead import map_ahead
from fewpass.errors import InputError

#: The spacing of the places from which a part of the input can be read.
LANDMARK_BYTES = 1 << 20

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Reader:
    """Turns splits into batches of edges. Small enough to send to each worker."""

    #: Of `src` and `dst` over all files. The two are equal unless the graph is bipartite.
    id_types: tuple[pa.DataType, pa.DataType]
    bipartite: bool
    skip_bad_records: bool
    #: Of the matching's column of weights or costs, if it has one.
    value_type: pa.DataType | None = None
    #: The name and type of each field of `--by`, and of `--keep`.
    group_fields: tuple[pa.Field, ...] = ()
    kept_fields: tuple[pa.Field, ...] = ()
    #: Edges with a value outside these limits are left out.
    value_range: tuple[float, float] = ANY_VALUE
    #: Whether batches can give their `--keep` fields, which ordinary passes never decode.
    with_kept: bool = False

    def values_to_arrow(self, values: Array) -> pa.Array:
        """Values of batches, in `value_type`."""
        return values_to_arrow(values, self.value_type)

    def columns_of(self, batch: EdgeBatch) -> list[pa.Array]:
        """The ends, the value, the groups and the kept fields, as far as the batch has them."""
        columns = list(map(to_arrow, (batch.src, batch.dst), self.id_types))
        if batch.values is not None:
            columns.append(self.values_to_arrow(batch.values))
        for group, described in zip(batch.groups, self.group_fields, strict=True):
            columns.append(group.to_arrow(described.type))
        if batch.kept is not None:
            columns += [each.combine_chunks() for each in batch.kept(np.arange(len(batch.src)))]
        return columns

    def read(
        self, splits: Sequence[Split], threads: int, then: Callable[[Chunk, EdgeBatch], _Result]
    ) -> Iterator[_Result]:
        """What `then` makes of each batch, in order. It mostly runs in the decoding threads.

        A chunk that expands to a great size gives several batches. The later ones come with a chunk
        of no blocks, so that the spans still add up to the bytes read.
        """

        def results_of(chunk: Chunk) -> Iterator[_Result]:
            batches = decode_chunk(
                chunk,
                skip_bad_records=self.skip_bad_records,
                value_range=self.value_range,
                kept_fields=self.kept_fields if self.with_kept else (),
            )
            for batch in batches:
                yield then(chunk, self._in_common_types(batch, chunk))
                chunk = replace(chunk, blocks=chunk.blocks[:0])

        def start(chunk: Chunk) -> Iterator[_Result]:
            results = results_of(chunk)
            return chain([next(results)], results)

        helpers = threads if threads > 1 else 0
        for results in map_ahead(start, read_chunks(splits, helpers), helpers):
            yield from results

    def _in_common_types(self, batch: EdgeBatch, chunk: Chunk) -> EdgeBatch:
        """From the types that one file gives its fields to those that they have over all files."""
        file = chunk.split.file
        assert isinstance(file, EdgeFile)
        try:
            src, dst = map(_widen, (batch.src, batch.dst), file.end_types, self.id_types)
            own_types = map(file.type_of, file.selection.groups)
            groups = tuple(map(_widen_group, batch.groups, own_types, self.group_fields))
        except pa.ArrowInvalid as error:
            raise InputError(
                f"An id in {file.stored.path} does not fit the type of the other ids: {error}. "
                "Write the files with one type."
            ) from None
        return replace(batch, src=src, dst=dst, groups=groups)


def _widen(ids: Ids, own: pa.DataType, wider: pa.DataType) -> Ids:
    if own == wider or (wider == pa.int64() and pa.types.is_integer(own)):
        return ids
    return from_arrow(pa.nulls(0, wider) if own == pa.null() else widen(to_arrow(ids, own), wider))


def _widen_group(group: Column, own: pa.DataType, wider: pa.Field) -> Column:
    if not pa.types.is_floating(own):
        return Column(_widen(group.ids, own, wider.type), group.is_present)
    # To pandas NaN is null, and -0.0 equals 0.0 although their bits differ.
    numbers = group.to_arrow(pa.float64()).to_numpy(zero_copy_only=False) + 0.0
    return Column.from_arrow(widen(pa.array(numbers, mask=np.isnan(numbers)), wider.type))


@dataclass(frozen=True)
class EdgeSource:
    """The files of a run, in the order they are read."""

    files: Sequence[EdgeFile]
    reader: Reader
    #: The user's own files. Those in other formats have Avro copies in `files`.
    originals: Sequence[StoredFile]
    #: Whether `convert --shuffle` wrote the input.
    is_shuffled: bool = False
    #: Every warning about the input so far.
    warnings: list[str] = field(default_factory=list)
    #: The fields chosen in the user's first file, and whether the user named its ends.
    selection: Selection | None = None
    has_named_ends: bool = False
    #: Whether the user said that no word stands for null.
    has_no_nulls: bool = False

    @property
    def size(self) -> int:
        """The bytes that a pass reads, headers aside."""
        return sum(file.stored.size - file.header.length for file in self.files)

    def estimate_records(self) -> int:
        """A guess from each file's first block."""
        return sum(file.header.estimated_records for file in self.files)

    def splits(self) -> list[Split]:
        """The whole input."""
        return [Split(file, file.header.length, file.stored.size) for file in self.files]

    def batches(self, threads: int) -> Iterator[EdgeBatch]:
        """Every edge once, in order."""
        return self.reader.read(self.splits(), threads, lambda _, batch: batch)

    def counted_splits(self, threads: int) -> list[Split]:
        """The input as small splits whose `take` is their record count. Decodes nothing."""
        counted: list[Split] = []
        for chunk in read_chunks(self.splits(), threads):
            (start, end), records = chunk.span, chunk.records
            if chunk.first_record and counted[-1].end - counted[-1].start < LANDMARK_BYTES:
                last = counted.pop()
                start, records = last.start, records + (last.take or 0)
            counted.append(Split(chunk.split.file, start, end, take=records))
        return counted


def slice_splits(counted: Sequence[Split], first: int, stop: int) -> list[Split]:
    """The records from position `first` up to `stop`, out of `counted_splits`."""
    chosen, position = [], 0
    for split in counted:
        records = split.take or 0
        skip, end = max(first - position, 0), min(stop - position, records)
        if skip < end:
            chosen.append(replace(split, skip=skip, take=end - skip))
        position += records
    return chosen


def deal(splits: Sequence[Split], count: int) -> list[list[Split]]:
    """Cut splits into at most `count` consecutive shares of about equal size."""
    share_bytes = max(1, -(-sum(split.end - split.start for split in splits) // count))
    shares: dict[int, list[Split]] = {}
    position = 0
    for split in splits:
        start = split.start
        while start < split.end:
            share, used = divmod(position, share_bytes)
            is_divisible = split.take is None  # `skip` and `take` count from the split's start.
            end = min(split.end, start + share_bytes - used) if is_divisible else split.end
            shares.setdefault(share, []).append(replace(split, start=start, end=end))
            position, start = position + end - start, end
    return list(shares.values())

"""The input of a run: a fixed list of Avro files, which can be split and read many times."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeVar

import pyarrow as pa

from fewpass.connectors.avro.blocks import AvroFile, Chunk, Split, read_chunks
from fewpass.connectors.avro.edge_batches import EdgeBatch, decode_chunk
from fewpass.connectors.storage.files import StoredFile
from fewpass.connectors.tables.id_types import widen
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

    def read(
        self, splits: Sequence[Split], threads: int, then: Callable[[Chunk, EdgeBatch], _Result]
    ) -> Iterator[_Result]:
        """What `then` makes of each batch, in order. It mostly runs in the decoding threads.

        A chunk that expands to a great size gives several batches. The later ones come with a chunk
        of no blocks, so that the spans still add up to the bytes read.
        """

        def results_of(chunk: Chunk) -> Iterator[_Result]:
            for batch in decode_chunk(chunk, skip_bad_records=self.skip_bad_records):
                src, dst = (
                    self._widen(ids, end, chunk) for end, ids in enumerate((batch.src, batch.dst))
                )
                yield then(chunk, replace(batch, src=src, dst=dst))
                chunk = replace(chunk, blocks=chunk.blocks[:0])

        def start(chunk: Chunk) -> Iterator[_Result]:
            results = results_of(chunk)
            return chain([next(results)], results)

        helpers = threads if threads > 1 else 0
        for results in map_ahead(start, read_chunks(splits, helpers), helpers):
            yield from results

    def _widen(self, ids: Ids, end: int, chunk: Chunk) -> Ids:
        """From the type that one file gives an end to the type that it has over all files."""
        file = chunk.split.file
        own, wider = file.layout.id_types[end], self.id_types[end]
        if own == wider or (wider == pa.int64() and pa.types.is_integer(own)):
            return ids
        try:
            return from_arrow(widen(to_arrow(ids, own), wider))
        except pa.ArrowInvalid as error:
            raise InputError(
                f"An id in {file.stored.path} does not fit {wider}, the type of the other ids: "
                f"{error}. Write the files with one type."
            ) from None


@dataclass(frozen=True)
class EdgeSource:
    """The files of a run, in the order they are read."""

    files: Sequence[AvroFile]
    reader: Reader
    #: The user's own files. Those in other formats have Avro copies in `files`.
    originals: Sequence[StoredFile]
    #: Whether `convert --shuffle` wrote the input.
    is_shuffled: bool = False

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

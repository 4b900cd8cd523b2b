"""From batches of ids to batches of edges between numbered vertices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fewpass.connectors.avro.blocks import Chunk, Split
from fewpass.connectors.avro.edge_batches import EdgeBatch
from fewpass.connectors.edges.edge_source import Reader
from fewpass.core.compiling import NONE, Array, compiled
from fewpass.core.ids import Ids, concatenate, take
from fewpass.errors import InputError
from fewpass.state.dictionary import Dictionary
from fewpass.state.store import Store

#: The new ids of so many batches go to Redis together, since nearly every batch has a few.
BATCHES_PER_COMMIT = 8


@dataclass(frozen=True)
class _End:
    """One end of a batch's edges, numbered as far as the dictionary went at the time."""

    numbers: Array
    gaps: Array
    unknown_ids: Ids


@dataclass(frozen=True)
class LookedUp:
    """What a decoding thread makes of a batch."""

    records: int
    bad_records: int
    #: The bytes of the blocks that it came from.
    size: int
    #: The edges, or their two ends if some id had no number yet.
    content: Array | tuple[_End, _End]


@compiled
def _pair_up(src: Array, dst: Array) -> Array:
    """The edges that are not self-loops."""
    edges = np.empty((len(src), 2), np.int32)
    count = np.uint64(0)
    for i in range(len(src)):
        u, v = src[i], dst[i]
        edges[count, 0], edges[count, 1] = u, v
        count += np.uint64(u != v)
    return edges[:count]


@dataclass(frozen=True)
class Numbering:
    """Decoding threads look known ids up. New ones are numbered in the input's order."""

    reader: Reader
    dictionary: Dictionary
    store: Store
    knows_all_vertices: bool

    def read(self, splits: Sequence[Split], threads: int) -> Iterator[tuple[LookedUp, Array]]:
        """Each batch with its edges. Neither depends on the number of threads."""
        batches = self.reader.read(splits, threads, self._look_up)
        while group := list(islice(batches, 1 if self.knows_all_vertices else BATCHES_PER_COMMIT)):
            if unfinished := [each.content for each in group if isinstance(each.content, tuple)]:
                for side, ends in zip(self._sides, zip(*unfinished, strict=True), strict=True):
                    self._fill_gaps(side, ends)
            for batch in group:
                if isinstance(batch.content, tuple):
                    yield batch, _pair_up(*(end.numbers for end in batch.content))
                else:
                    yield batch, batch.content

    @property
    def _sides(self) -> tuple[int, int]:
        return 0, int(self.reader.bipartite)

    def _look_up(self, chunk: Chunk, batch: EdgeBatch) -> LookedUp:
        counts = batch.records, batch.bad_records, chunk.span[1] - chunk.span[0]
        src, dst = map(self.dictionary.index.find, self._sides, (batch.src, batch.dst))
        if min(src.min(initial=0), dst.min(initial=0)) != NONE:
            return LookedUp(*counts, _pair_up(src, dst))
        if self.knows_all_vertices:
            path = chunk.split.file.stored.path
            raise InputError(f"{path} changed between passes. Run again once it is complete.")
        return LookedUp(*counts, (_with_gaps(src, batch.src), _with_gaps(dst, batch.dst)))

    def _fill_gaps(self, side: int, ends: Sequence[_End]) -> None:
        unknown = concatenate([end.unknown_ids for end in ends])
        numbers = self.dictionary.number(self.store, side, unknown)
        for end in ends:
            end.numbers[end.gaps], numbers = numbers[: len(end.gaps)], numbers[len(end.gaps) :]


def _with_gaps(numbers: Array, ids: Ids) -> _End:
    gaps = np.flatnonzero(numbers == NONE)
    return _End(numbers, gaps, take(ids, gaps))

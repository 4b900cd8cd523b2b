"""From batches of ids to batches of edges between numbered vertices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from fewpass.algorithms.collector import NumberedEdges
from fewpass.connectors.edges.edge_source import EdgeBatch, Reader, Split
from fewpass.core.compiling import NONE, Array, compiled, kernel, scramble
from fewpass.core.ids import Ids, NullableIds, concatenate, take
from fewpass.errors import InputError
from fewpass.pipelines.vertices import counts_of
from fewpass.state.store import Store
from fewpass.state.vertex_names import VertexNames

#: The new ids of this many batches go to Redis together, since nearly every batch has a few.
#: The first batches have little else, so they go in smaller groups.
BATCHES_PER_COMMIT = 8
#: A smaller share starts with a full group, so a few tiny files are numbered alike in any order.
SMALL_SHARE_BYTES = 1 << 16

#: Drops the edges that a collector cannot use. It needs every vertex to have a number already.
_Sieve: TypeAlias = Callable[[NumberedEdges], NumberedEdges]
_NO_VALUES = np.empty(0, np.int64)


@dataclass(frozen=True)
class NumberedBatch:
    """A batch with its counts. Self-loops are no longer among its edges."""

    edges: Array
    #: For each collector, the rows (src, dst) of `edges` that its sieve has kept, with values.
    sieved: list[NumberedEdges]
    #: The counts from `counts_of`, the `bytes` of the blocks read, and the `digest` of the edges.
    counts: dict[str, int]


class _End(NamedTuple):
    """The `src` or the `dst` column of a batch, partly numbered."""

    numbers: Array
    #: The rows whose number is still NONE, and their ids.
    gaps: Array
    ids: Ids


@dataclass(frozen=True)
class _Unfinished:
    """A batch that was looked up while some of its vertices had no number yet."""

    counts: dict[str, int]
    values: Array | None
    groups: tuple[NullableIds, ...]
    ends: list[_End]


@kernel
def _digest(src: Array, dst: Array, value_bits: Array) -> int:
    total = np.uint64(0)
    if len(value_bits):
        for i in range(len(src)):
            total += scramble(scramble(np.int64(src[i]) << 32 | dst[i]) + np.uint64(value_bits[i]))
    else:
        for i in range(len(src)):
            total += scramble((np.int64(src[i]) << 32 | dst[i]) + 1)
    return total  # type: ignore[return-value]


def digest_of(src: Array, dst: Array, values: Array | None) -> int:
    """A checksum of edges. The checksums of batches add up, modulo 2^64, in any order."""
    return int(_digest(src, dst, _NO_VALUES if values is None else values.view(np.int64)))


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


def changed_between_passes(what: str) -> InputError:
    return InputError(f"{what} changed between passes. Run again once it has stopped changing.")


@dataclass(frozen=True)
class Numbering:
    """Decoding threads look known ids up. New ones are numbered in the input's order."""

    reader: Reader
    names: VertexNames
    store: Store
    knows_all_vertices: bool
    sieves: Sequence[_Sieve]

    def read(self, splits: Sequence[Split], threads: int) -> Iterator[NumberedBatch]:
        """Each batch. Neither its edges nor their numbers depend on the number of threads."""
        batches = self.reader.read(splits, threads, self._look_up)
        done = BATCHES_PER_COMMIT if sum(each.size for each in splits) < SMALL_SHARE_BYTES else 0
        most = 1 if self.knows_all_vertices else BATCHES_PER_COMMIT
        while ready := list(islice(batches, min(done + 1, most))):
            done += len(ready)
            if unfinished := [each for each in ready if isinstance(each, _Unfinished)]:
                self._fill_gaps(unfinished)
            for each in ready:
                if isinstance(each, _Unfinished):
                    each = self._finish(
                        each.counts, each.values, *(end.numbers for end in each.ends)
                    )
                yield each

    def _look_up(self, batch: EdgeBatch) -> NumberedBatch | _Unfinished:
        groups = self.names.find_groups(batch.groups)
        src, dst = self.names.find(0, batch.src, groups), self.names.find(1, batch.dst, groups)
        counts = counts_of(batch, self_loops=0) | {"bytes": batch.stored_bytes}
        if min(src.min(initial=0), dst.min(initial=0)) != NONE:
            return self._finish(counts, batch.values, src, dst)
        if self.knows_all_vertices:
            raise changed_between_passes(batch.where)
        ends = [_with_gaps(src, batch.src), _with_gaps(dst, batch.dst)]
        return _Unfinished(counts, batch.values, batch.groups, ends)

    def _fill_gaps(self, batches: Sequence[_Unfinished]) -> None:
        groups = [self.names.number_groups(each.groups, self.store) for each in batches]
        for end in (0, 1):
            numbers, gaps, ids = zip(*(each.ends[end] for each in batches), strict=True)
            within = [
                each[rows] for each, rows in zip(groups, gaps, strict=True) if each is not None
            ]
            found = self.names.number(
                end, concatenate(ids), np.concatenate(within) if within else None, self.store
            )
            for array, rows in zip(numbers, gaps, strict=True):
                array[rows], found = found[: len(rows)], found[len(rows) :]

    def _finish(
        self, counts: dict[str, int], values: Array | None, src: Array, dst: Array
    ) -> NumberedBatch:
        edges = _pair_up(src, dst)
        counts |= {"self_loops": len(src) - len(edges), "digest": digest_of(src, dst, values)}
        batch = NumberedEdges(
            edges, values[src != dst] if values is not None and counts["self_loops"] else values
        )
        sieved = [sieve(batch) if self.knows_all_vertices else batch for sieve in self.sieves]
        return NumberedBatch(edges, sieved, counts)


def _with_gaps(numbers: Array, ids: Ids) -> _End:
    gaps = np.flatnonzero(numbers == NONE)
    return _End(numbers, gaps, take(ids, gaps))

"""A warm start: finding which pairs of an earlier matching are edges of this input."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from fewpass.algorithms.certified.weighted.edges import WeightedEdges
from fewpass.algorithms.collector import NumberedEdges, Wave
from fewpass.algorithms.solvers.edge_set import pack_all, unpack_all
from fewpass.algorithms.stream import Settings
from fewpass.core.compiling import NONE, Array, compiled, kernel, scramble
from fewpass.core.threads import in_parallel


@kernel
def _fingerprint(key_u: Any, key_v: Any) -> Any:
    """Names an edge across runs: a vertex's key, unlike its number, depends on its id alone."""
    return np.int64(scramble(scramble(min(key_u, key_v)) + np.uint64(max(key_u, key_v))))


@kernel
def _probe(table: Array, fingerprint: Any) -> Any:
    """Where it is in a hash table whose size is a power of two, or else belongs."""
    slot = fingerprint & (len(table) - 1)
    while table[slot] != NONE and table[slot] != fingerprint:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@compiled
def _fingerprint_table(pairs: Array, size: int) -> Array:
    table = np.full(size, NONE, np.int64)
    for i in range(len(pairs)):
        fingerprint = _fingerprint(pairs[i, 0], pairs[i, 1])
        table[_probe(table, fingerprint)] = fingerprint
    return table


@compiled
def _are_suggested(edges: Array, table: Array, vertex_keys: Array) -> Array:
    """A collision of fingerprints is harmless: it keeps one more edge of the input."""
    found = np.empty(len(edges), np.bool_)
    for i in range(len(edges)):
        fingerprint = _fingerprint(vertex_keys[edges[i, 0]], vertex_keys[edges[i, 1]])
        found[i] = table[_probe(table, fingerprint)] != NONE
    return found


@dataclass
class KeptEdges:
    """The suggested edges whose smaller end lies in one range of vertices."""

    kept: Annotated[WeightedEdges, "kept"] = field(default_factory=WeightedEdges.none)


@dataclass
class SuggestedEdges:
    """A `Collector` of the edges that were suggested, with the best gain of each."""

    result_type: ClassVar[type[Any]] = WeightedEdges
    part_type: ClassVar[type[Any]] = KeptEdges

    #: A hash table of their fingerprints.
    table: Annotated[Array, "table"]
    sign: Annotated[int, "sign"]

    def __post_init__(self) -> None:
        self._found, self._waiting = WeightedEdges.none(), 0
        self._parts: list[WeightedEdges] = []

    def sieve(self, batch: NumberedEdges) -> NumberedEdges:
        return batch

    def add(self, batches: Sequence[NumberedEdges], vertex_keys: Array, threads: int) -> None:
        def suggested_in(batch: NumberedEdges) -> WeightedEdges:
            rows = np.flatnonzero(_are_suggested(batch.edges, self.table, vertex_keys))
            gains = np.ones(len(rows)) if batch.values is None else self.sign * batch.values[rows]
            return WeightedEdges(pack_all(batch.edges[rows]), gains)

        self._take(in_parallel(suggested_in, batches, threads))

    def result(self, vertex_keys: Array, threads: int) -> WeightedEdges:
        return self._without_repeats()

    def wave_stops(self, records: int) -> Sequence[float]:
        return [1.0]

    def for_wave(self, wave: Wave, earlier: Sequence[KeptEdges]) -> Self:
        return self

    def split(
        self, ranges: int, inherited: Iterable[Array], vertex_keys: Array, threads: int
    ) -> tuple[list[KeptEdges], Array]:
        found = self._without_repeats()
        owners = unpack_all(found.packed)[:, 0] % ranges
        return [KeptEdges(found[owners == own]) for own in range(ranges)], found.packed[:0]

    def reduce(
        self, parts: Iterable[KeptEdges], own: slice, vertices: int, threads: int
    ) -> KeptEdges:
        self._take(part.kept for part in parts)
        return KeptEdges(self._without_repeats())

    def gather(
        self,
        parts: Sequence[KeptEdges],
        inherited: Iterable[Array],
        vertex_keys: Array,
        threads: int,
    ) -> WeightedEdges:
        return WeightedEdges.none().with_unsorted([part.kept for part in parts])

    def _take(self, parts: Iterable[WeightedEdges]) -> None:
        for part in parts:
            self._parts.append(part)
            self._waiting += len(part) + 1  # An empty part takes memory too.
            if self._waiting > len(self.table):  # Repeats must not pile up.
                self._without_repeats()

    def _without_repeats(self) -> WeightedEdges:
        self._found, self._waiting = self._found.with_unsorted(self._parts), 0
        return self._found


def warm_start_steps(settings: Settings) -> list[SuggestedEdges]:
    """The step that looks for the suggested pairs, if there are any."""
    if (pairs := settings.suggested_pairs) is None:
        return []
    table = _fingerprint_table(pairs, 2 << len(pairs).bit_length())
    return [SuggestedEdges(table, settings.problem.objective.sign)]

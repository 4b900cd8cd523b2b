"""Collectors: steps of a pass that keep a few edges, whatever the order of the input.

A collector drops the edges beyond its thresholds. When the others pile up, it thins them out and
lowers the thresholds. A threshold only bounds what was dropped, so any threshold is sound.

Within a worker, threads share the thresholds and filter side by side, a round of batches at a time.
Several workers read the input in a few *waves* of growing size:

1. Each worker fills a collector from its share of the wave, and `split`s it by range of vertices.
   Edges that need no reducing are handed on whole, to a share of the next wave.
2. Each range is `reduce`d by itself, on any worker, together with its part from earlier waves.
3. From those parts the driver makes the next wave's collector, or at last `gather`s the result.

So nobody waits for a turn, and a worker's thresholds come from the edges of all workers.
"""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from fewpass.core.compiling import Array

#: The least number of edges that a collector takes beyond its budget before it thins them out.
MIN_WAITING_EDGES = 1 << 20
#: No wave is planned with fewer edges, since each costs two pipelines.
MIN_WAVE_EDGES = 1 << 21
#: However many shares there are, each may keep this many edges. Small shares are uneven.
MIN_SHARE_EDGES = 1 << 15


class NumberedEdges(NamedTuple):
    """Consecutive edges, and their weights or costs if the objective has any."""

    edges: Array
    values: Array | None = None


class Wave(NamedTuple):
    """The input from the fraction `start` up to the fraction `stop`, and into how many shares."""

    start: float
    stop: float
    shares: int


class Collector(Protocol):
    """A dataclass with stored names, as its result and its parts are; see `core/schema.py`.

    Each vertex found so far has an entry in `vertex_keys`; see `Supplied`. No result may depend on
    the number of `threads`. Of r ranges, range i has the vertices `slice(i, None, r)`.
    """

    result_type: ClassVar[type[Any]]
    part_type: ClassVar[type[Any]]

    def sieve(self, batch: NumberedEdges) -> NumberedEdges:
        """The batch without edges that `add` is sure to ignore. Any thread may call it.

        It may see the collector in an earlier state, so `add` must ignore those edges in every
        later state too. It is not used in the first pass.
        """

    def add(self, batches: Sequence[NumberedEdges], vertex_keys: Array, threads: int) -> None:
        """Take the next round of batches."""

    def result(self, vertex_keys: Array, threads: int) -> Any:
        """What a collector has found that was given the whole input."""

    def wave_stops(self, records: int) -> Sequence[float]:
        """The fraction of the input that is to have been read after each wave. The last is 1."""

    def for_wave(self, wave: Wave, earlier: Sequence[Any]) -> Self:
        """An empty collector for one share. `earlier` has each range's part, without `kept`."""

    def split(
        self, ranges: int, inherited: Iterable[Array], vertex_keys: Array, threads: int
    ) -> tuple[list[Any], Array]:
        """A part for each range, and packed edges to hand on. Those replace the `inherited`."""

    def reduce(self, parts: Iterable[Any], own: slice, vertices: int, threads: int) -> Any:
        """One part in place of several, all of the range `own`. The collector is the wave's."""

    def gather(
        self, parts: Sequence[Any], inherited: Iterable[Array], vertex_keys: Array, threads: int
    ) -> Any:
        """The result, from each range's last part and the edges that the last wave hands on."""


def high_water_mark(budget: int, *, is_first: bool = False) -> int:
    """How many edges a collector takes before it thins them out.

    Waiting for half a budget more makes thinning cost a constant for each edge. The first thinning
    comes sooner, since it only has to show that the edges do not fit.
    """
    return budget + max(budget // (5 if is_first else 2), MIN_WAITING_EDGES)


def filtering_threads(threads: int) -> int:
    """The other half are decoding meanwhile. More threads than cores only evict one another."""
    return max(threads // 2, 1)


def portion_of(budget: int, fraction: float) -> int:
    """How many edges one share may keep."""
    return min(budget, max(int(fraction * budget), MIN_SHARE_EDGES))


def growing_stops(records: int, growth: int) -> list[float]:
    """Waves after each of which `growth` times as much has been read as before."""
    stops = [1.0]
    while stops[0] / growth * records >= MIN_WAVE_EDGES:
        stops.insert(0, stops[0] / growth)
    return stops


def vertex_ranges(count: int) -> list[slice]:
    """Vertices with nearby numbers tend to be alike, so each range takes every `count`-th."""
    return [slice(first, None, count) for first in range(count)]


def interleave(by_range: Sequence[Array]) -> Array:
    """An array with a row for each vertex, from the rows of each of the `vertex_ranges`."""
    rows = np.empty((sum(map(len, by_range)), *by_range[0].shape[1:]), by_range[0].dtype)
    for own, their_rows in zip(vertex_ranges(len(by_range)), by_range, strict=True):
        rows[own] = their_rows
    return rows

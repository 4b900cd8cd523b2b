"""Runs an algorithm's kernels straight over an array, for tests of the mathematics alone."""

import copy
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice, pairwise

import numpy as np

from fewpass.algorithms import catalogue
from fewpass.algorithms.collector import NumberedEdges, Wave, vertex_ranges
from fewpass.algorithms.problem import GraphClass, Problem
from fewpass.algorithms.solvers.certificate import COVER, from_counting, tightest, upper_bound
from fewpass.algorithms.stream import (
    Fixed,
    OutOfPasses,
    Rule,
    Settings,
    Solution,
    Supplied,
)
from fewpass.core.schema import from_stored, to_stored
from fewpass.state.arrays import blank
from tests.support.graphs import assert_is_matching


def through_storage(record, without=None):
    stored = {name: value for name, value in to_stored(record).items() if name != without}
    return from_stored(type(record), copy.deepcopy(stored))


def settings_for(graph_class=GraphClass.GENERAL, **settings):
    return Settings(Problem(graph_class=graph_class), **settings)


class ArrayStream:
    """A `Stream` of edges between small integers, which serve as the vertex numbers."""

    def __init__(
        self,
        edges,
        bipartite=False,
        max_passes=None,
        *,
        values=None,
        shares=1,
        batch_size=1 << 17,
        round_size=2,
        threads=1,
    ):
        self.round_size, self.threads = round_size, threads
        #: All that shares have sent: their parts, and the edges that they hand on.
        self.sent = []
        self.values = None if values is None else np.array(values, float)
        self.shares, self.batch_size = shares, batch_size
        self.edges = np.array(edges, np.int32).reshape(-1, 2)
        self.bipartite, self.max_passes = bipartite, max_passes
        self.vertices = self.passes = 0
        self._is_mid_pass = False

    @property
    def passes_left(self):
        return None if self.max_passes is None else self.max_passes - self.passes

    def sides(self):
        sides = np.zeros(self.vertices, np.uint8)
        sides[self.edges[self.edges[:, 1] < self.vertices, 1]] = self.bipartite
        return sides

    def count_records(self):
        return len(self.edges)

    estimate_records = count_records

    def read(self, *steps, part=None):
        if not self._is_mid_pass:
            if self.passes_left == 0:
                raise OutOfPasses
            self.passes += 1
        self._is_mid_pass = part is not None and part[1] < len(self.edges)
        edges = self.edges if part is None else self.edges[part[0] : part[1]]
        self.vertices = max(self.vertices, int(edges.max(initial=-1)) + 1)
        is_edge = edges[:, 0] != edges[:, 1]
        edges, values = edges[is_edge], None if self.values is None else self.values[is_edge]
        results = []
        for step in steps:
            if isinstance(step, Rule):
                written = [self._argument(each) for each in step.writes]
                step.kernel(edges, *written, *map(self._argument, step.reads))
                results += written
            else:
                results.append(self._collect(step, NumberedEdges(edges, values)))
        return results

    def remember(self, **values):
        pass

    def recall(self):
        return None

    def _collect(self, step, batch):
        """As on a cluster: waves of shares, each of which has stripes from all over the input."""
        keys, rows = np.arange(self.vertices), np.arange(len(batch.edges))
        if self.shares == 1:
            return through_storage(self._filled(step, batch, [rows]).result(keys, self.threads))
        stripes, ranges = np.array_split(rows, 4 * self.shares), min(self.shares, 16)
        reduced, handed_on, stops = [], [[]] * self.shares, step.wave_stops(len(rows))
        for start, stop in pairwise([0.0, *stops]):
            wave = Wave(start, stop, self.shares)
            given = step.for_wave(wave, [through_storage(each, "kept") for each in reduced])
            parts = [[each] for each in reduced] or [[] for _ in range(ranges)]
            for share in range(self.shares):
                runs = [
                    each[int(wave.start * len(each)) : int(wave.stop * len(each))]
                    for each in stripes[share :: self.shares]
                ]
                filled = self._filled(given, batch, runs)
                theirs, packed = filled.split(ranges, handed_on[share], keys, self.threads)
                handed_on[share] = [packed.copy()]
                self.sent += [packed, *theirs]
                for own, part in zip(parts, theirs, strict=True):
                    own.append(through_storage(part))
            reduced = [
                through_storage(through_storage(given).reduce(theirs, own, len(keys), self.threads))
                for theirs, own in zip(parts, vertex_ranges(ranges), strict=True)
            ]
        return through_storage(step.gather(reduced, chain(*handed_on), keys, self.threads))

    def _filled(self, step, batch, runs):
        collector, keys = through_storage(step), np.arange(self.vertices)
        rows = np.concatenate(runs)
        parts = (
            NumberedEdges(*(None if each is None else each[chosen] for each in batch))
            for chosen in np.split(rows, range(self.batch_size, len(rows), self.batch_size))
        )
        sieved = map(collector.sieve, parts) if self.passes > 1 else parts
        while batches := list(islice(sieved, self.round_size)):
            collector.add(batches, keys, self.threads)
        return collector

    def _argument(self, value):
        if isinstance(value, Fixed):
            return value.array.copy()
        if value is Supplied.VERTEX_KEYS:
            return np.arange(self.vertices)
        if not isinstance(value, np.ndarray):
            return value
        grown = blank((self.vertices, *value.shape[1:]), value.dtype)
        grown[: len(value)] = value
        return grown


@dataclass
class Run:
    pairs: list
    bound: int
    passes: int
    kept_edges: int
    solution: Solution

    @property
    def size(self):
        return len(self.pairs)


def run_algorithm(name, edges, max_passes=None, *, shares=1, batch_size=1 << 17, **settings):
    """Run to the end, checking that every solution on the way has a valid matching and proof."""
    settings = settings_for(**settings)
    stream = ArrayStream(
        edges,
        settings.problem.is_bipartite,
        max_passes,
        shares=shares,
        batch_size=batch_size,
    )
    kept = 0
    with suppress(OutOfPasses):
        for solution in catalogue.find(name).load()(stream, settings):
            pairs = [tuple(pair) for pair in solution.pairs.tolist()]
            assert_is_matching(pairs, edges)
            a, b = solution.certificate[stream.edges].T
            assert np.all((a == COVER) | (b == COVER) | (a == b))
            kept = max(kept, solution.kept_edges)
    bound = upper_bound(tightest([solution.certificate, from_counting(stream.sides())]))
    return Run(pairs, bound, stream.passes, kept, solution)

"""Runs an algorithm's kernels straight over an array, for tests of the mathematics alone."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fewpass.algorithms import catalogue
from fewpass.algorithms.graph_class import GraphClass
from fewpass.algorithms.solvers.certificate import COVER, from_counting, tightest, upper_bound
from fewpass.algorithms.stream import (
    Fixed,
    Outcome,
    OutOfPasses,
    Rule,
    Settings,
    Supplied,
    matched_pairs,
)
from fewpass.state.arrays import blank
from tests.support.graphs import assert_is_matching


class ArrayStream:
    """A `Stream` of edges between small integers, which serve as the vertex numbers."""

    def __init__(self, edges, bipartite=False, max_passes=None):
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
        edges = edges[edges[:, 0] != edges[:, 1]]
        results = []
        for step in steps:
            if isinstance(step, Rule):
                written = [self._argument(each) for each in step.writes]
            else:
                written = [self._summary(each) for each in step.summaries]
            step.kernel(edges, *written, *map(self._argument, step.reads))
            results += written
        return results

    def remember(self, **values):
        pass

    def recall(self):
        return None

    def _summary(self, summary):
        rows = self.vertices if summary.rows is None else summary.rows
        return blank((rows,) if summary.width is None else (rows, summary.width), summary.dtype)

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
    outcome: Outcome

    @property
    def size(self):
        return len(self.pairs)


def run_algorithm(name, edges, max_passes=None, **settings):
    """Run to the end, checking that every outcome on the way has a valid matching and proof."""
    settings = Settings(**settings)
    stream = ArrayStream(edges, settings.graph_class is GraphClass.BIPARTITE, max_passes)
    kept = 0
    with suppress(OutOfPasses):
        for outcome in catalogue.find(name).load()(stream, settings):
            pairs = [tuple(pair) for pair in matched_pairs(outcome.mate).tolist()]
            assert all(outcome.mate[v] == u for u, v in pairs)
            assert_is_matching(pairs, edges)
            if outcome.certificate is not None:
                a, b = outcome.certificate[stream.edges].T
                assert np.all((a == COVER) | (b == COVER) | (a == b))
            kept = max(kept, outcome.kept_edges)
    bound = upper_bound(tightest([outcome.certificate, from_counting(stream.sides())]))
    return Run(pairs, bound, stream.passes, kept, outcome)

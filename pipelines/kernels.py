"""Running one read's kernels over batches of numbered edges, on one worker."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from ..algorithms.stream import Supplied
from ..jit import Array
from ..state.arrays import blank, merge_minimum
from ..state.growing import GrowingArray
from ..state.index import VertexIndex
from ..state.replica import Replica
from ..state.store import Store
from .steps import Step, StoredArray

#: A commit compares all of the rules' state, so it waits for an edge for every so many bytes.
STATE_BYTES_PER_EDGE = 4


class _BoundKernel:
    """A step's kernel with the arguments that it only reads."""

    def __init__(self, step: Step, store: Store, index: VertexIndex) -> None:
        self._function, self._index = step.kernel(), index
        self._reads: list[Any] = []
        for read in step.reads:
            if isinstance(read, StoredArray):
                array = read.load(store, len(index))
                self._reads.append(GrowingArray(array) if read.per_vertex else array)
            else:
                self._reads.append(read)

    def __call__(self, edges: Array, written: Sequence[Array]) -> None:
        self._function(edges, *written, *map(self._current, self._reads))

    def _current(self, read: Any) -> Any:
        if isinstance(read, GrowingArray):
            read.grow_to(len(self._index))
            return read.rows
        return self._index.keys if read is Supplied.VERTEX_KEYS else read


def open_replica(log_name: str, rules: Sequence[Step], store: Store, vertices: int) -> Replica:
    """The rules' written arrays, with every commit so far."""
    initial = [array for rule in rules for array in rule.initial]
    arrays = [array.load(store, vertices) for array in initial]
    replica = Replica(log_name, arrays, [array.per_vertex for array in initial])
    replica.catch_up(store)
    return replica


class RuleRunner:
    """Applies rules to the batches of one share, each batch once however often it is given."""

    def __init__(
        self, rules: Sequence[Step], log_name: str, share: int, store: Store, index: VertexIndex
    ) -> None:
        self._store, self._index, self._share = store, index, share
        self._kernels = [(_BoundKernel(rule, store, index), len(rule.initial)) for rule in rules]
        self._replica = open_replica(log_name, rules, store, len(index))
        self._uncommitted: dict[int, Array] = {}

    def feed(self, number: int, edges: Array) -> None:
        """Take the share's next batch."""
        if not self._uncommitted:
            self._replica.catch_up(self._store)
        self._apply(number, edges)
        state_bytes = sum(array.nbytes for array in self._replica.arrays)
        if sum(map(len, self._uncommitted.values())) * STATE_BYTES_PER_EDGE >= state_bytes:
            self.finish()

    def finish(self) -> None:
        """Commit the batches given so far, running them again for as long as others get ahead."""
        while self._uncommitted:
            batches, self._uncommitted = self._uncommitted, {}
            if not self._replica.commit(self._store, self._share, max(batches) + 1):
                self._replica.catch_up(self._store)
                for number, edges in batches.items():
                    self._apply(number, edges)

    def _apply(self, number: int, edges: Array) -> None:
        if number < self._replica.batches_committed.get(self._share, 0):
            return
        self._replica.grow_to(len(self._index))
        arrays = iter(self._replica.arrays)
        for kernel, count in self._kernels:
            kernel(edges, list(islice(arrays, count)))
        self._uncommitted[number] = edges


class SweepRunner:
    """Fills a sweep's summaries from one share, then merges them into Redis."""

    def __init__(self, sweep: Step, store: Store, index: VertexIndex) -> None:
        self._store, self._index = store, index
        self._kernel = _BoundKernel(sweep, store, index)
        self._summaries = [
            (output, GrowingArray(blank(output.shape_for(len(index)), output.dtype)))
            for output in sweep.outputs
        ]

    def feed(self, number: int, edges: Array) -> None:
        """Take the share's next batch."""
        for output, summary in self._summaries:
            if output.per_vertex:
                summary.grow_to(len(self._index))
        self._kernel(edges, [summary.rows for _, summary in self._summaries])

    def finish(self) -> None:
        """Merge the summaries."""
        for output, summary in self._summaries:
            merge_minimum(self._store, output.name, summary.rows)

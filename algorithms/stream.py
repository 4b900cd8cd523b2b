"""What an algorithm sees of the input, and what it hands back.

An algorithm is a generator `run(stream, settings)`. It asks the `Stream` for passes and yields an
`Outcome` after each, so that a run which is cut short still has a result.

Vertices are numbered from 0 as they are found. A kernel gets batches of edges as an int32 array
of shape (edges, 2), without self-loops, but with repeats and reversals. In a bipartite graph,
column 0 always holds the `src` end, which is the papers' side A.

A resumed run executes the generator again from the top, and `Stream.read` answers from Redis for
the passes that had finished. So the code between passes must be deterministic. Results are held
for that purpose until the next `Stream.remember`, which every long loop must call.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from fewpass.algorithms.graph_class import GraphClass
from fewpass.core.compiling import NONE, Array
from fewpass.core.objective import Objective
from fewpass.core.options.computing import DEFAULT_MEMORY_BYTES

#: The cap on kept edges when the user sets none: so many for each vertex, and so many at least.
DEFAULT_EDGES_PER_VERTEX = 8
DEFAULT_MIN_KEPT_EDGES = 4_000_000


@dataclass(frozen=True)
class Settings:
    """The user's choices, as far as they concern an algorithm."""

    graph_class: GraphClass = GraphClass.GENERAL
    epsilon: float | None = None
    tau: float | None = None
    seed: int = 0
    edges_per_vertex: int | None = None
    #: Whether the edges are known or promised to come in uniformly random order.
    random_order: bool = False
    #: Pairs of vertex keys (see `Supplied.VERTEX_KEYS`) that were matched in an earlier run.
    suggested_pairs: Array | None = None
    objective: Objective = Objective.PAIRS
    #: Whether some vertex may have another number of partners than one; see `Stream.capacities`.
    has_capacities: bool = False
    #: The bytes that kept edges may grow to, unless `edges_per_vertex` is set.
    memory: int = DEFAULT_MEMORY_BYTES

    def edge_cap(self, vertices: int) -> int:
        """The most edges that may be kept in memory."""
        if self.edges_per_vertex is not None:
            return self.edges_per_vertex * vertices
        return max(DEFAULT_EDGES_PER_VERTEX * vertices, DEFAULT_MIN_KEPT_EDGES)


@dataclass(frozen=True)
class Fixed:
    """Marks an array that is not indexed by vertex.

    Every other array has a row for each vertex, and gains rows of `NONE` as vertices are found.
    """

    array: Array


class Supplied(Enum):
    """Stands among a kernel's `reads` for an array that the worker supplies."""

    #: An int64 for each vertex that depends on its id alone: the id itself, or a hash of its text.
    VERTEX_KEYS = "vertex keys"


Argument: TypeAlias = Array | Fixed | Supplied | int | float | bool


@dataclass(frozen=True)
class Rule:
    """An order-dependent step: `kernel(edges, *writes, *reads)` updates `writes` in place.

    The outcome is that of running the kernel on the batches one after another in some order,
    which with one worker is the input's. Each change goes through Redis, so a kernel should make
    O(vertices) of them in a pass. Kernels are module-level functions, and arrays hold integers.
    """

    kernel: Callable[..., None]
    writes: tuple[Array | Fixed, ...]
    reads: tuple[Argument, ...] = ()


@dataclass(frozen=True)
class Summary:
    """The shape of a sweep's output. Cells are unsigned and start at their largest value."""

    dtype: DTypeLike
    #: Cells in a row; None for a one-dimensional array.
    width: int | None = None
    #: None for a row for each vertex.
    rows: int | None = None


@dataclass(frozen=True)
class Sweep:
    """An order-free step: `kernel(edges, *summaries, *reads)` lowers cells of the summaries.

    Each worker fills its own, and they merge by taking the smaller of each cell. That is
    commutative and idempotent, so workers need no coordination and may repeat work.
    """

    kernel: Callable[..., None]
    summaries: tuple[Summary, ...]
    reads: tuple[Argument, ...] = ()


class OutOfPasses(Exception):
    """The user's limit allows no further pass. The last outcome stands."""


class Stream(Protocol):
    """The input, as a sequence of edges that can be read again and again."""

    @property
    def vertices(self) -> int:
        """The vertices found so far: all of them, once the first pass is over."""

    @property
    def passes_left(self) -> int | None:
        """How many more passes the user allows, or None for any number."""

    def sides(self) -> Array:
        """For each vertex, 1 if it is on the `dst` side of a bipartite graph, and otherwise 0."""

    def estimate_records(self) -> int:
        """A guess at the number of records that costs no read. Exact after the first pass."""

    def count_records(self) -> int:
        """The number of records, self-loops included. Costs a scan of the block headers."""

    def read(self, *steps: Rule | Sweep, part: tuple[int, int] | None = None) -> list[Array]:
        """Make one pass, in which every step sees every edge, and return their written arrays.

        The arrays passed in are left as they were. With `part`, only the records from the first
        position up to the second are read; consecutive parts from 0 to `count_records()` make up
        one pass, which ends with the first part that reaches the count.

        Raises `OutOfPasses` instead of starting a pass beyond the user's limit.
        """

    def remember(self, **values: Any) -> None:
        """Save arrays and JSON values that are enough to go on from here."""

    def recall(self) -> dict[str, Any] | None:
        """What was last remembered, if this run resumes another. Call it before any `read`."""


@dataclass(frozen=True)
class Outcome:
    """The best result so far."""

    #: `mate[v]` is the vertex matched to v, or `NONE`.
    mate: Array
    #: The share of the maximum that the algorithm has earned by now.
    guarantee: float
    #: Valid for the whole input; see `certificate.py`.
    certificate: Array | None
    #: The edges held in memory at the fullest moment since the last outcome.
    kept_edges: int
    #: Whether `guarantee` holds only on average over seeds or orders.
    in_expectation: bool = False
    #: Further fields for the report.
    details: Mapping[str, Any] = field(default_factory=dict)


Algorithm: TypeAlias = Callable[[Stream, Settings], Iterator[Outcome]]


def empty_cells(*shape: int) -> Array:
    """An int32 array full of `NONE`."""
    return np.full(shape, NONE, np.int32)


def matching_size(mate: Array) -> int:
    """The number of pairs in a matching."""
    return int(np.count_nonzero(mate != NONE)) // 2


def matched_pairs(mate: Array) -> Array:
    """A matching as an array of edges, the smaller vertex first."""
    smaller = np.flatnonzero(mate > np.arange(len(mate), dtype=np.int32)).astype(np.int32)
    return np.column_stack((smaller, mate[smaller]))

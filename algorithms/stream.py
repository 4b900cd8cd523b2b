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
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias, overload

import numpy as np

from fewpass.algorithms.graph_class import GraphClass
from fewpass.core.compiling import NONE, Array
from fewpass.core.objective import Objective
from fewpass.core.options.computing import DEFAULT_MEMORY_BYTES

if TYPE_CHECKING:
    from fewpass.algorithms.certified.pricing.prices import Prices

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


class Batch(NamedTuple):
    """Consecutive edges, and their weights or costs if the objective has any."""

    edges: Array
    values: Array | None = None


class Collector(Protocol):
    """Gathers what a sweep wants of one share of the input, in memory set by the vertices."""

    def sieve(self, batch: Batch) -> Batch:
        """The batch without edges that `add` is sure to ignore. Any thread may call it.

        It may see the collector in an earlier state, so what it drops must stay irrelevant. The
        result then does not depend on the number of threads. It is not used in the first pass.
        """

    def add(self, batch: Batch, keys: Array) -> None:
        """Take the next batch. `keys` has a cell for each vertex found so far; see `Supplied`."""

    def merge(self, other: dict[str, Any], keys: Array) -> None:
        """Take in the result of other shares."""

    def result(self, keys: Array) -> dict[str, Any]:
        """Arrays and JSON values."""


@dataclass(frozen=True)
class Sweep:
    """A step for which any order will do: each share fills a `collector(**arguments)`.

    Workers need no coordination until their results are merged. The arguments are arrays and JSON
    values, and the class stands at the top of its module.
    """

    collector: Callable[..., Collector]
    arguments: Mapping[str, Any]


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

    def capacities(self) -> Array:
        """For each vertex, how many partners it may have. Only after the first pass."""

    def estimate_records(self) -> int:
        """A guess at the number of records that costs no read. Exact after the first pass."""

    def count_records(self) -> int:
        """The number of records, self-loops included. Costs a scan of the block headers."""

    @overload
    def read(self, *steps: Rule, part: tuple[int, int] | None = None) -> list[Array]: ...
    @overload
    def read(self, *steps: Rule | Sweep, part: tuple[int, int] | None = None) -> list[Any]: ...
    def read(self, *steps: Rule | Sweep, part: tuple[int, int] | None = None) -> list[Any]:
        """Make one pass, in which every step sees every edge.

        Returns, in order, the written arrays of each rule and the result of each sweep.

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
class Priced:
    """What an outcome holds under weights, costs or capacities."""

    #: The matching, as an array of edges, and the input's value of each.
    pairs: Array
    values: Array | None
    #: What the outcome's certificate proves, once capacities are counted.
    upper_bound: int
    #: In the input's terms: of costs, the bound is a lower one. None without values.
    total: float | None
    total_bound: float | None
    prices: "Prices | None"
    is_optimal: bool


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
    #: If set, this holds the matching, and `mate` is empty.
    priced: Priced | None = None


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

"""What an algorithm sees of the input, and what it hands back.

An algorithm is a generator `run(stream, settings)`. It asks the `Stream` for passes and yields a
`Solution` after each, so that a run which is cut short still has a result.

Vertices are numbered from 0 as they are found. A kernel gets batches of edges as an int32 array
of shape (edges, 2), without self-loops, but with repeats and reversals. In a bipartite graph,
column 0 always holds the `src` end, which is the papers' side A.

A resumed run executes the generator again from the top, and `Stream.read` answers from Redis for
the passes that had finished. So the code between passes must be deterministic. Redis holds the
results of all reads since the last `Stream.remember`, so every long loop must call that.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import TYPE_CHECKING, Annotated, Any, Protocol, Self, TypeAlias

from fewpass.algorithms.collector import Collector
from fewpass.algorithms.problem import Problem
from fewpass.algorithms.solvers.certificate import upper_bound
from fewpass.algorithms.solvers.edge_set import matched_pairs, mates_of
from fewpass.core.compiling import Array
from fewpass.core.options import DEFAULT_MEMORY_BYTES

if TYPE_CHECKING:
    from fewpass.algorithms.certified.weighted.duals import Duals

#: The budget when the user sets none: 8 edges for each vertex, but at least 4 million in all.
DEFAULT_EDGES_PER_VERTEX = 8
DEFAULT_MIN_KEPT_EDGES = 4_000_000


@dataclass(frozen=True)
class EdgeBudget:
    """How many edges may be kept. That follows the vertices, which the first pass still finds."""

    per_vertex: Annotated[int, "per_vertex"] = 0
    at_least: Annotated[int, "at_least"] = 0

    def edges(self, vertices: int) -> int:
        return max(self.per_vertex * vertices, self.at_least)


@dataclass(frozen=True)
class Settings:
    """The problem, and the user's choices about how to solve it."""

    problem: Problem = field(default_factory=Problem)
    epsilon: float | None = None
    tau: float | None = None
    seed: int = 0
    edges_per_vertex: int | None = None
    #: Whether the edges are known or promised to come in uniformly random order.
    random_order: bool = False
    #: Pairs of vertex keys (see `Supplied.VERTEX_KEYS`) that were matched in an earlier run.
    suggested_pairs: Array | None = None
    #: The bytes that kept edges may grow to, unless `edges_per_vertex` is set.
    memory: int = DEFAULT_MEMORY_BYTES
    #: How many threads the work between passes may use. No result depends on it.
    threads: int = 1

    @property
    def budget(self) -> EdgeBudget:
        if self.edges_per_vertex is None:
            return EdgeBudget(DEFAULT_EDGES_PER_VERTEX, DEFAULT_MIN_KEPT_EDGES)
        return EdgeBudget(self.edges_per_vertex)


@dataclass(frozen=True)
class Fixed:
    """Marks an array that is not indexed by vertex.

    Every other array has a row for each vertex, and gains rows of `NONE` as vertices are found.
    """

    array: Array


class Supplied(Enum):
    """A placeholder, among a kernel's `reads`, for an array that the worker supplies."""

    #: An int64 for each vertex that depends on its id alone: the id itself, or a hash of its text.
    VERTEX_KEYS = "vertex keys"


Argument: TypeAlias = Array | Fixed | Supplied | int | float | bool


@dataclass(frozen=True)
class Rule:
    """An order-dependent step: `kernel(edges, *writes, *reads)` updates `writes` in place.

    The result is that of running the kernel on the batches one after another in some order,
    which with one worker is the input's. Each change goes through Redis, so a kernel should make
    O(vertices) of them in a pass. Kernels are module-level functions, and arrays hold integers.
    """

    kernel: Callable[..., None]
    writes: tuple[Array | Fixed, ...]
    reads: tuple[Argument, ...] = ()


class OutOfPasses(Exception):
    """The user's limit allows no further pass. The last solution stands."""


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

    def read(self, *steps: Rule | Collector, part: tuple[int, int] | None = None) -> list[Any]:
        """Make one pass, in which every step sees every edge.

        Returns, in order, the written arrays of each rule and the result of each collector.

        The arrays passed in are left as they were. With `part`, only the records from the first
        position up to the second are read; consecutive parts from 0 to `count_records()` make up
        one pass, which ends with the first part that reaches the count.

        Raises `OutOfPasses` instead of starting a pass beyond the user's limit.
        """

    def remember(self, **values: Any) -> None:
        """Save arrays and JSON values that are enough to go on from here."""

    def recall(self) -> dict[str, Any] | None:
        """What was last remembered, if this run resumes another. Call it before any `read`."""


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The best matching so far, and what is proven about it for the whole input."""

    #: Of shape (pairs, 2), with the smaller vertex first.
    pairs: Array
    #: The proof that no matching has more than `upper_bound` pairs; see `solvers/certificate.py`.
    certificate: Array
    upper_bound: int
    #: The fraction of the optimum that the matching is known to reach.
    guarantee: float
    #: Whether `guarantee` holds only on average over seeds or orders.
    in_expectation: bool = False
    #: The most edges held in memory at once since the last solution.
    kept_edges: int
    #: Further fields for the report.
    details: Mapping[str, Any] = field(default_factory=dict)

    # The rest is set only for weights or costs. For costs, `total_bound` is a lower bound.
    values: Array | None = None
    total: float | None = None
    total_bound: float | None = None
    #: The proof of `total_bound`, and whether it shows that no allowed matching is better.
    duals: "Duals | None" = None
    has_best_total: bool = False

    @classmethod
    def of(
        cls, mate: Array, guarantee: float, certificate: Array, kept_edges: int, **more: Any
    ) -> Self:
        """A solution to the maximum matching problem. `mate[v]` is v's partner, or `NONE`."""
        return cls(
            pairs=matched_pairs(mate),
            certificate=certificate,
            upper_bound=upper_bound(certificate),
            guarantee=guarantee,
            kept_edges=kept_edges,
            **more,
        )

    def with_matching(self, mate: Array, **changes: Any) -> Self:
        """Another matching under the same certificate."""
        return replace(self, pairs=matched_pairs(mate), **changes)

    @property
    def mate(self) -> Array:
        return mates_of(self.pairs, len(self.certificate))

    @property
    def is_optimal(self) -> bool:
        return len(self.pairs) == self.upper_bound if self.total is None else self.has_best_total


Algorithm: TypeAlias = Callable[[Stream, Settings], Iterator[Solution]]

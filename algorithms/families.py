"""Families of test graphs, made a batch at a time so that any number of edges fits in memory.

The random families follow their seed. The hard ones are fixed, and so is the order of their edges.
They are bipartite, with side A in the first column and side B, under other ids, in the second, so
they are the same graph with and without `--bipartite`. Each has a perfect matching.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.core.compiling import Array, compiled, scramble
from fewpass.core.ids import Ids, from_arrow, to_arrow
from fewpass.errors import InputError

BATCH_EDGES = 1 << 20

#: The chances of R-MAT's four quadrants are 0.57, 0.19, 0.19 and 0.05; these are their sums.
_RMAT_LIMITS = tuple(int(chance * (1 << 16)) for chance in (0.57, 0.76, 0.95))

_GOLDEN_RATIO = 0x9E3779B97F4A7C15


@dataclass(frozen=True)
class Size:
    """What the user asked for."""

    #: For a hard family, both sides together. It is rounded down to whole copies of the pattern.
    vertices: int
    #: Only the random families have a choice.
    edges: int
    seed: int


def _batch_sizes(size: Size) -> Iterator[int]:
    return (min(BATCH_EDGES, size.edges - done) for done in range(0, size.edges, BATCH_EDGES))


def uniform(size: Size) -> Iterator[Array]:
    """Each end is any vertex, with equal chance."""
    random = np.random.default_rng(size.seed)
    for count in _batch_sizes(size):
        yield random.integers(size.vertices, size=(count, 2))


def power_law(size: Size) -> Iterator[Array]:
    """Each end is ⌊n·x⁴⌋ for a uniform x."""
    random = np.random.default_rng(size.seed)
    for count in _batch_sizes(size):
        yield (size.vertices * np.square(np.square(random.random((count, 2))))).astype(np.int64)


@compiled
def _rmat_batch(count: int, name_of: Array, counter: int) -> Array:
    edges = np.empty((count, 2), np.int64)
    made = 0
    while made < count:
        u = v = level = 0
        dice = np.uint64(0)
        while 1 << level < len(name_of):
            if level % 4 == 0:
                counter += 1
                dice = scramble(np.uint64(counter) * np.uint64(_GOLDEN_RATIO))
            roll = int(np.int32(dice & np.uint64(0xFFFF)))
            dice >>= np.uint64(16)
            quadrant = (
                (roll >= _RMAT_LIMITS[0]) + (roll >= _RMAT_LIMITS[1]) + (roll >= _RMAT_LIMITS[2])
            )
            u, v, level = 2 * u + (quadrant >> 1), 2 * v + (quadrant & 1), level + 1
        if max(u, v) < len(name_of):
            edges[made, 0], edges[made, 1] = name_of[u], name_of[v]
            made += 1
    return edges


def rmat(size: Size) -> Iterator[Array]:
    """R-MAT with the Graph500 chances and permuted ids: a few hubs and many leaves."""
    random = np.random.default_rng(size.seed)
    name_of = random.permutation(size.vertices)
    for count in _batch_sizes(size):
        yield _rmat_batch(count, name_of, int(random.integers(1 << 62)))


def _copies_in(size: Size, vertices_each: int) -> int:
    if size.vertices < vertices_each:
        raise InputError(f"This kind of graph needs --vertices {vertices_each} or more.")
    return size.vertices // vertices_each


def _positions(edges: int) -> Iterator[Array]:
    return (np.arange(at, min(at + BATCH_EDGES, edges)) for at in range(0, edges, BATCH_EDGES))


def _disjoint_copies(pattern: Sequence[tuple[int, int]], size: Size) -> Iterator[Array]:
    """Copies of a small graph, given as pairs (i, j) for its edges a_i–b_j, each in that order."""
    edges = np.array(pattern)
    side = int(edges.max()) + 1
    copies = _copies_in(size, 2 * side)
    for positions in _positions(copies * len(edges)):
        copy, edge = np.divmod(positions, len(edges))
        yield edges[edge] + side * np.column_stack((copy, copies + copy))


def greedy_tight(size: Size) -> Iterator[Array]:
    """Paths of three edges, the middle one first: greedy finds exactly half of the maximum."""
    return _disjoint_copies([(0, 1), (0, 0), (1, 1)], size)


# The paths b0–a0=b1–a1 and b2–a2=b3–a3=b4–a4, where greedy takes the doubled edges.
_DOUBLED_EDGES = [(0, 1), (2, 3), (3, 4)]
_PERFECT_MATCHING = [(i, i) for i in range(5)]


def kmm_tight(size: Size) -> Iterator[Array]:
    """After Figure 2 of Kale and Tirodkar: `kmm-three-pass` finds exactly 3/5 of the maximum.

    The wing a2–b0 shuts out a0–b0, and the other end of its matched edge has no wing.
    """
    return _disjoint_copies([*_DOUBLED_EDGES, (2, 0), *_PERFECT_MATCHING], size)


def kt_tight(size: Size) -> Iterator[Array]:
    """After Figure 7 of Kale and Tirodkar: `kt-three-pass` finds exactly 3/5 of the maximum.

    That algorithm collects wings on both sides, so a second useless one, a1–b4, shuts out a1–b1.
    """
    return _disjoint_copies([*_DOUBLED_EDGES, (2, 0), (1, 4), *_PERFECT_MATCHING], size)


def dense_core(size: Size) -> Iterator[Array]:
    """A complete bipartite core, then a pendant edge at each of its vertices.

    The pendant edges are the maximum matching. Greedy finds half of it, and little more when the
    edges are shuffled, since nearly all of them lie in the core.
    """
    k = _copies_in(size, 4)
    for positions in _positions(k * k):
        a, b = np.divmod(positions, k)
        yield np.column_stack((a, 3 * k + b))
    for a in _positions(2 * k):
        yield np.column_stack((a, 2 * k + a))


def half_graph(size: Size) -> Iterator[Array]:
    """The edges a_i–b_j for i ≤ j, with j falling, so that the edge a_i needs comes last."""
    k = _copies_in(size, 2)
    row_ends = np.cumsum(np.arange(k, 0, -1))
    for positions in _positions(int(row_ends[-1])):
        i = np.searchsorted(row_ends, positions, side="right")
        yield np.column_stack((i, k + i + row_ends[i] - 1 - positions))


#: Yields int64 arrays of shape (edges, 2), with ids from 0 to below `Size.vertices`.
Family = Callable[[Size], Iterator[Array]]

RANDOM_FAMILIES: dict[str, Family] = {"random": uniform, "power-law": power_law, "rmat": rmat}
FAMILIES: dict[str, Family] = {
    **RANDOM_FAMILIES,
    "greedy-tight": greedy_tight,
    "dense-core": dense_core,
    "half-graph": half_graph,
    "kmm-tight": kmm_tight,
    "kt-tight": kt_tight,
}


@compiled
def _scattered(ids: Array) -> Array:
    words = np.empty(len(ids), np.int64)
    for i in range(len(ids)):
        words[i] = np.int64(scramble(np.uint64(ids[i]) + np.uint64(_GOLDEN_RATIO)))
    return words


def _named(ids: Array) -> Ids:
    return from_arrow(pc.utf8_replace_slice(to_arrow(ids).cast(pa.string()), 0, 0, "v"))


#: Ways to write a column of a family's ids, each one-to-one, and the type that results.
ID_STYLES: dict[str, tuple[Callable[[Array], Ids], pa.DataType]] = {
    "dense": (np.asarray, pa.int64()),
    "sparse": (_scattered, pa.int64()),
    "string": (_named, pa.string()),
}

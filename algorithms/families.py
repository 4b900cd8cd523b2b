"""Families of test graphs, made a batch at a time so that any number of edges fits in memory.

A random family follows its seed, and has as many edges as are asked for. A hard family is hard for
some algorithm, and has a perfect matching. It is bipartite, with side A in the first column and
side B under other ids in the second, so it is the same graph with and without `--bipartite`.
Weights follow from the seed and the ids, so an edge that is repeated has the same weight.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.core.compiling import GOLDEN_RATIO, Array, compiled, scramble
from fewpass.core.ids import Ids, from_arrow, to_arrow
from fewpass.errors import InputError

BATCH_EDGES = 1 << 20
HEAVIEST, BEST_RATING, FACTORS = 1_000_000, 5, 8
#: With the shape 2, degrees would be geometrically distributed. A greater one spreads them more.
COMMUNITIES, COMMUNITY_SHAPE = 90, 2.3

#: The chances of R-MAT's four quadrants are 0.57, 0.19, 0.19 and 0.05; these are their sums.
_RMAT_LIMITS = tuple(int(chance * (1 << 16)) for chance in (0.57, 0.76, 0.95))


@dataclass(frozen=True)
class Size:
    """What the user asked for."""

    #: For a hard family, both sides together. It is rounded down to whole copies of the pattern.
    vertices: int
    #: Only the random families have a choice.
    edges: int
    seed: int
    #: Whether an id in the second column is another vertex, with a point and factors of its own.
    bipartite: bool = False


def batch_sizes(edges: int) -> Iterator[int]:
    """The number of edges in each batch."""
    return (min(BATCH_EDGES, edges - done) for done in range(0, edges, BATCH_EDGES))


def batch_positions(edges: int) -> Iterator[Array]:
    """The positions of the edges in each batch."""
    return (np.arange(at, min(at + BATCH_EDGES, edges)) for at in range(0, edges, BATCH_EDGES))


def uniform(size: Size) -> Iterator[Array]:
    """Each end is any vertex, with equal chance."""
    random = np.random.default_rng(size.seed)
    for count in batch_sizes(size.edges):
        yield random.integers(size.vertices, size=(count, 2))


def power_law(size: Size) -> Iterator[Array]:
    """Each end is ⌊n·x⁴⌋ for a uniform x."""
    random = np.random.default_rng(size.seed)
    for count in batch_sizes(size.edges):
        yield (size.vertices * np.square(np.square(random.random((count, 2))))).astype(np.int64)


def skewed(size: Size) -> Iterator[Array]:
    """The ends are ⌊n·x²⌋ and ⌊n·y³⌋ for uniform x and y."""
    random = np.random.default_rng(size.seed)
    for count in batch_sizes(size.edges):
        fractions = random.random((count, 2))
        fractions[:, 0] *= fractions[:, 0]
        fractions[:, 1] *= np.square(fractions[:, 1])
        yield (size.vertices * fractions).astype(np.int64)


def geometric(size: Size) -> Iterator[Array]:
    """Each edge joins any vertex to one whose point is near its own, in the unit square.

    The square is cut into strips, and each is ordered along its length. The second end is one of
    the nearest in that order, in the same strip or a neighbouring one.
    """
    random = np.random.default_rng(size.seed)
    ids = np.arange(size.vertices)
    reach = max(2, size.edges // size.vertices)
    strips = max(1, math.isqrt(size.vertices // reach))
    (across, along), targets = _draw(ids, 2, size, end=0).T, _draw(ids, 2, size, end=1)
    places = np.floor(strips * targets[:, 0]) + targets[:, 1]
    order = np.argsort(places)
    # Where each vertex would stand in the strip before its own, in its own, and in the next.
    strip = np.clip(np.floor(strips * across)[:, None] + (-1, 0, 1), 0, strips - 1)
    firsts, centres, stops = (
        np.searchsorted(places[order], strip + offset) for offset in (0, along[:, None], 1)
    )
    lows = np.maximum(firsts, centres - reach).clip(max=size.vertices - 1)
    widths = np.maximum(np.minimum(stops, centres + reach) - lows, 1)
    for count in batch_sizes(size.edges):
        src, side = np.divmod(random.integers(3 * size.vertices, size=count), 3)
        yield np.column_stack((src, order[lows[src, side] + random.integers(widths[src, side])]))


def communities(size: Size) -> Iterator[Array]:
    """Separate dense communities of uneven sizes, like the friendships at many colleges.

    Within one of k members, each end is ⌊k·exp(−g)⌋ for a gamma-distributed g. That gives a long
    tail of vertices with few edges: at a mean degree of 77, a fifth of them have ten or fewer.
    """
    random = np.random.default_rng(size.seed)
    fractions = np.cumsum([0, *random.lognormal(sigma=0.8, size=COMMUNITIES)])
    starts = np.rint(size.vertices * fractions / fractions[-1]).astype(np.int64)
    community_of = np.repeat(np.arange(COMMUNITIES, dtype=np.uint8), np.diff(starts))
    for count in batch_sizes(size.edges):
        community = community_of[random.integers(size.vertices, size=(count, 1))]
        ranks = np.diff(starts)[community] * np.exp(-random.gamma(COMMUNITY_SHAPE, size=(count, 2)))
        yield starts[community] + ranks.astype(np.int64)


@compiled
def _rmat_batch(count: int, name_of: Array, counter: int) -> Array:
    edges = np.empty((count, 2), np.int64)
    made = 0
    while made < count:
        u = v = level = 0
        bits = np.uint64(0)
        while 1 << level < len(name_of):
            if level % 4 == 0:
                counter += 1
                bits = scramble(np.uint64(counter) * np.uint64(GOLDEN_RATIO))
            draw = int(np.int32(bits & np.uint64(0xFFFF)))
            bits >>= np.uint64(16)
            quadrant = (
                (draw >= _RMAT_LIMITS[0]) + (draw >= _RMAT_LIMITS[1]) + (draw >= _RMAT_LIMITS[2])
            )
            u, v, level = 2 * u + (quadrant >> 1), 2 * v + (quadrant & 1), level + 1
        if max(u, v) < len(name_of):
            edges[made, 0], edges[made, 1] = name_of[u], name_of[v]
            made += 1
    return edges


def rmat(size: Size) -> Iterator[Array]:
    """R-MAT with the Graph500 chances and permuted ids: a few high degrees and many leaves."""
    random = np.random.default_rng(size.seed)
    name_of = random.permutation(size.vertices)
    for count in batch_sizes(size.edges):
        yield _rmat_batch(count, name_of, int(random.integers(1 << 62)))


#: A row of a triangular matrix has this many random entries, in a band of at most this width.
_ENTRIES_PER_ROW, _WIDEST_BAND = 25, 2000
_BLOCKS_PER_BAND = 20


def _copies_in(size: Size, vertices_each: int) -> int:
    if size.vertices < vertices_each:
        raise InputError(f"This kind of graph needs --vertices {vertices_each} or more.")
    return size.vertices // vertices_each


def _disjoint_copies(pattern: Sequence[tuple[int, int]], size: Size) -> Iterator[Array]:
    """Copies of a small graph, given as pairs (i, j) for its edges a_i–b_j, each in that order."""
    edges = np.array(pattern)
    side = int(edges.max()) + 1
    copies = _copies_in(size, 2 * side)
    for positions in batch_positions(copies * len(edges)):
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
    for positions in batch_positions(k * k):
        a, b = np.divmod(positions, k)
        yield np.column_stack((a, 3 * k + b))
    for a in batch_positions(2 * k):
        yield np.column_stack((a, 2 * k + a))


def half_graph(size: Size) -> Iterator[Array]:
    """The edges a_i–b_j for i ≤ j, with j falling, so that the edge a_i needs comes last."""
    k = _copies_in(size, 2)
    row_ends = np.cumsum(np.arange(k, 0, -1))
    for positions in batch_positions(int(row_ends[-1])):
        i = np.searchsorted(row_ends, positions, side="right")
        yield np.column_stack((i, k + i + row_ends[i] - 1 - positions))


def _band(size: Size) -> int:
    return min(_WIDEST_BAND, max(1, size.vertices // 20))


def _banded(size: Size, block: int, width: int) -> Iterator[Array]:
    """Row i has column i, and random ones among the `width` from the start of its block.

    Rows and columns are relabelled. The edges come in rounds, each of which takes the rows in a
    new order, and a row has its diagonal in a random round: a shuffle that holds no edges.
    """
    k = _copies_in(size, 2)
    random = np.random.default_rng(size.seed)
    row_names, column_names = random.permutation(k), k + random.permutation(k)
    diagonal_round = random.integers(_ENTRIES_PER_ROW + 1, size=k)
    for this_round in range(_ENTRIES_PER_ROW + 1):
        rows = random.permutation(k)
        columns = np.minimum(rows - rows % block + random.integers(width, size=k), k - 1)
        columns = np.where(diagonal_round[rows] == this_round, rows, columns)
        for positions in batch_positions(k):
            yield np.column_stack((row_names[rows[positions]], column_names[columns[positions]]))


def triangular(size: Size) -> Iterator[Array]:
    """A band above the diagonal, which is the only perfect matching. Samples rarely hold it."""
    return _banded(size, 1, _band(size) + 1)


def block_triangular(size: Size) -> Iterator[Array]:
    """The same with square blocks on the diagonal, so that no vertex is pendant."""
    block = max(1, _band(size) // _BLOCKS_PER_BAND)
    return _banded(size, block, block * _BLOCKS_PER_BAND)


#: Yields int64 arrays of shape (edges, 2), with ids from 0 to below `Size.vertices`.
Family = Callable[[Size], Iterator[Array]]

RANDOM_FAMILIES: dict[str, Family] = {
    "random": uniform,
    "power-law": power_law,
    "rmat": rmat,
    "skewed": skewed,
    "geometric": geometric,
    "communities": communities,
}
FAMILIES: dict[str, Family] = {
    **RANDOM_FAMILIES,
    "greedy-tight": greedy_tight,
    "dense-core": dense_core,
    "half-graph": half_graph,
    "kmm-tight": kmm_tight,
    "kt-tight": kt_tight,
    "triangular": triangular,
    "block-triangular": block_triangular,
}


@compiled
def _scattered(ids: Array) -> Array:
    scattered = np.empty(len(ids), np.int64)
    for i in range(len(ids)):
        scattered[i] = np.int64(scramble(np.uint64(ids[i]) + np.uint64(GOLDEN_RATIO)))
    return scattered


def _named(ids: Array) -> Ids:
    return from_arrow(pc.utf8_replace_slice(to_arrow(ids).cast(pa.string()), 0, 0, "v"))


#: Ways to write a column of a family's ids, each one-to-one, and the type that results.
ID_STYLES: dict[str, tuple[Callable[[Array], Ids], pa.DataType]] = {
    "dense": (np.asarray, pa.int64()),
    "sparse": (_scattered, pa.int64()),
    "string": (_named, pa.string()),
}


@compiled
def _uniform(keys: Array, count: int, salt: np.uint64) -> Array:
    """A row of `count` numbers in [0, 1) for each key."""
    numbers = np.empty((len(keys), count))
    for row in range(len(keys)):
        state = scramble(np.uint64(keys[row]) ^ salt)
        for column in range(count):
            state += np.uint64(GOLDEN_RATIO)
            numbers[row, column] = (scramble(state) >> np.uint64(11)) / 2.0**53
    return numbers


def _draw(keys: Array, count: int, size: Size, end: int = 0) -> Array:
    """The same under the user's seed. `end` is the column of the edges that the keys are from."""
    salt = np.random.SeedSequence(size.seed).generate_state(1, np.uint64)[0]
    return _uniform(keys + end * size.bipartite * size.vertices, count, salt)


def _of_both_ends(edges: Array, count: int, size: Size) -> list[Array]:
    return [_draw(edges[:, end], count, size, end) for end in (0, 1)]


def _whole(fractions: Array, largest: int) -> Array:
    """From [0, 1) to 1, 2, …, `largest`."""
    return 1 + (largest * fractions).astype(np.int64)


def _of_pairs(edges: Array, size: Size) -> Array:
    return _draw(edges[:, 0] << 32 | edges[:, 1], 1, size)[:, 0]


def independent(edges: Array, size: Size) -> Array:
    """Any weight, with equal chance."""
    return _whole(_of_pairs(edges, size), HEAVIEST)


def ratings(edges: Array, size: Size) -> Array:
    """One to five, so nearly everything is a tie."""
    return _whole(_of_pairs(edges, size), BEST_RATING)


def distances(edges: Array, size: Size) -> Array:
    """How far apart the ends' points are. They are the points of `geometric`."""
    steps = np.subtract(*_of_both_ends(edges, 2, size))
    return _whole(np.hypot(*steps.T) / math.sqrt(2), HEAVIEST)


def dot_products(edges: Array, size: Size) -> Array:
    """Of the ends' factors, as a recommender scores a pair."""
    return _whole(np.einsum("ij,ij->i", *_of_both_ends(edges, FACTORS, size)) / FACTORS, HEAVIEST)


def products(edges: Array, size: Size) -> Array:
    """Of one factor at each end. Everybody wants the same partners: the classic hard case."""
    return _whole(np.multiply(*_of_both_ends(edges, 1, size))[:, 0], HEAVIEST)


#: Each gives an int64 for every row of a family's batch.
VALUES: dict[str, Callable[[Array, Size], Array]] = {
    "independent": independent,
    "ratings": ratings,
    "distances": distances,
    "dot-products": dot_products,
    "products": products,
}

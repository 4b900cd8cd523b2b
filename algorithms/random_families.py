"""Test graphs that follow their seed, with as many edges as are asked for."""

import math
from collections.abc import Iterator

import numpy as np

from fewpass.algorithms.family_size import GOLDEN_RATIO, Size, batch_sizes
from fewpass.algorithms.family_values import points
from fewpass.core.compiling import Array, compiled, scramble

COMMUNITIES = 90

#: The chances of R-MAT's four quadrants are 0.57, 0.19, 0.19 and 0.05; these are their sums.
_RMAT_LIMITS = tuple(int(chance * (1 << 16)) for chance in (0.57, 0.76, 0.95))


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
        shares = random.random((count, 2))
        shares[:, 0] *= shares[:, 0]
        shares[:, 1] *= np.square(shares[:, 1])
        yield (size.vertices * shares).astype(np.int64)


def geometric(size: Size) -> Iterator[Array]:
    """Each edge joins any vertex to one whose point is near its own, in the unit square.

    The square is cut into strips, and each is ordered along its length. The second end is one of
    the nearest in that order, in the same strip or a neighbouring one.
    """
    random = np.random.default_rng(size.seed)
    ids = np.arange(size.vertices)
    reach = max(2, size.edges // size.vertices)
    strips = max(1, math.isqrt(size.vertices // reach))
    (across, along), targets = points(ids, size, end=0).T, points(ids, size, end=1)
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

    Within one of k members, each end is ⌊k·x·y⌋ for uniform x and y. That gives geometrically
    distributed degrees, so about one vertex in every `mean degree` is pendant.
    """
    random = np.random.default_rng(size.seed)
    shares = np.cumsum([0, *random.lognormal(sigma=0.8, size=COMMUNITIES)])
    starts = np.rint(size.vertices * shares / shares[-1]).astype(np.int64)
    community_of = np.repeat(np.arange(COMMUNITIES, dtype=np.uint8), np.diff(starts))
    for count in batch_sizes(size.edges):
        community = community_of[random.integers(size.vertices, size=(count, 1))]
        ranks = np.diff(starts)[community] * random.random((count, 2)) * random.random((count, 2))
        yield starts[community] + ranks.astype(np.int64)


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
                dice = scramble(np.uint64(counter) * np.uint64(GOLDEN_RATIO))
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
    for count in batch_sizes(size.edges):
        yield _rmat_batch(count, name_of, int(random.integers(1 << 62)))

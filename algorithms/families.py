"""Seeded families of test graphs, made a batch at a time so that any size fits in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..jit import Array, compiled, scramble

BATCH_EDGES = 1 << 20

#: The chances of R-MAT's four quadrants are 0.57, 0.19, 0.19 and 0.05; these are their sums.
_RMAT_LIMITS = tuple(int(chance * (1 << 16)) for chance in (0.57, 0.76, 0.95))


@dataclass(frozen=True)
class Size:
    """What the user asked for."""

    vertices: int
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
                dice = scramble(np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15))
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


#: Each family yields int64 arrays of shape (edges, 2).
FAMILIES: dict[str, Callable[[Size], Iterator[Array]]] = {
    "random": uniform,
    "power-law": power_law,
    "rmat": rmat,
}

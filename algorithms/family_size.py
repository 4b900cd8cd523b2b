"""How large a generated graph is, and how it is cut into batches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fewpass.core.compiling import Array

BATCH_EDGES = 1 << 20

#: Steps of this size visit every 64-bit word, and scrambled they pass for random ones.
GOLDEN_RATIO = 0x9E3779B97F4A7C15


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

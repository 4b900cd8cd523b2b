"""The edges of each vertex side by side, with their weights."""

import numpy as np

from fewpass.algorithms.solvers.edge_set import LOOKAHEAD, unpack
from fewpass.core.compiling import Array, kernel
from fewpass.core.intrinsics import prefetch


def weighted_adjacency(edges: Array, weights: Array, vertices: int) -> tuple[Array, Array, Array]:
    """`start`, `neighbours` and `gains`. The edges of v are at `start[v]:start[v + 1]`."""
    start = np.zeros(vertices + 2, np.int64)
    neighbours, gains = np.empty(2 * len(edges), np.uint32), np.empty(2 * len(edges), np.int64)
    _fill(edges, weights, start, neighbours, gains)
    return start, neighbours, gains


@kernel
def _fill(edges: Array, weights: Array, start: Array, neighbours: Array, gains: Array) -> None:
    for edge in edges:
        for end in unpack(edge):
            start[end + 2] += 1
    for v in range(len(start) - 2):
        start[v + 2] += start[v + 1]
    for i in range(len(edges)):
        ahead = start[unpack(edges[min(i + LOOKAHEAD, len(edges) - 1)])[1] + 1]
        prefetch(neighbours, ahead)
        prefetch(gains, ahead)
        u, v = unpack(edges[i])
        neighbours[start[u + 1]], neighbours[start[v + 1]] = v, u
        gains[start[u + 1]] = gains[start[v + 1]] = weights[i]
        start[u + 1] += 1
        start[v + 1] += 1


@kernel
def prefetch_edges(start: Array, neighbours: Array, gains: Array, v: int) -> None:
    """Start loading the first sixteen or so edges of a vertex."""
    first = start[v]
    prefetch(neighbours, first)
    prefetch(neighbours, first + 12)
    prefetch(gains, first)
    prefetch(gains, first + 8)

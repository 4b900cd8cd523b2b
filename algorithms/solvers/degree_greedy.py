"""A greedy matching that serves first the vertices with the least choice.

Degrees are those of the whole graph. Keeping them current, as Karp and Sipser do, leaves fewer
paths to find, but costs more than finding them.
"""

from typing import Any

import numpy as np

from fewpass.algorithms.solvers.neighbour_lists import Graph
from fewpass.core.compiling import NONE, Array, kernel
from fewpass.core.intrinsics import prefetch

#: A vertex's rank is its degree, up to what a byte holds. The last value marks a matched vertex.
TAKEN = 255

#: How many vertices ahead memory is prefetched, at each level of indirection.
LOOKAHEAD = 8


def extend_by_degree(graph: Graph, mate: Array) -> Array:
    """Match each free vertex, in order of degree, to its free neighbour of least degree."""
    rank = np.minimum(np.diff(graph.start), TAKEN - 1).astype(np.uint8)
    rank[mate != NONE] = TAKEN
    order = np.argsort(rank, kind="stable")[: np.count_nonzero(mate == NONE)]
    extended = mate.copy()
    _match_in_order(*graph, order, rank, extended)
    return extended


@kernel
def _match_in_order(
    start: Array, neighbours: Array, order: Array, rank: Array, mate: Array
) -> None:
    for i in range(len(order)):
        if i + 2 * LOOKAHEAD < len(order):
            prefetch(start, order[i + 2 * LOOKAHEAD])
            prefetch(neighbours, start[order[i + LOOKAHEAD]])
        v = order[i]
        if rank[v] == TAKEN:
            continue
        # With the rank on top of the vertex, the choice is a minimum, which needs no branch.
        best: Any = TAKEN << 32
        for position in range(start[v], start[v + 1]):
            w = neighbours[position]
            best = min(best, np.int64(rank[w]) << 32 | w)
        if best < TAKEN << 32:
            w = best & 0xFFFFFFFF
            mate[v], mate[w] = w, v
            rank[v] = rank[w] = TAKEN

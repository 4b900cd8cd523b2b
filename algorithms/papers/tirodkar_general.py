"""Tirodkar, Algorithm 2: the passes of AUGMENT on a graph with odd cycles.

Each pass finds a directed semi-matching from the matched vertices to V_1. A vertex gets an edge
only if that starts a path to an unmatched vertex, and a second only if the two start disjoint
paths. `tirodkar_paths.py` describes how the results are stacked.
"""

import numpy as np

from fewpass.algorithms.papers.tirodkar_paths import Layers, blank_trail, has_paths
from fewpass.algorithms.stream import Fixed, Rule, Stream, empty_cells
from fewpass.core.compiling import NONE, Array, compiled


@compiled
def directed_semi(
    edges: Array,
    S: Array,
    in_degree: Array,
    room: Array,
    M: Array,
    V_1: Array,
    earlier: Array,
    depth: int,
    capacity: int,
) -> None:
    """Lines 10 to 19, for as long as there is `room` for another edge."""
    trail = blank_trail(depth)
    for i in range(len(edges)):
        for end in range(2):
            x, y = np.int64(edges[i, end]), np.int64(edges[i, 1 - end])
            if not V_1[y] or M[x] == NONE or S[x, 1] != NONE or in_degree[y] >= capacity:
                continue
            # Without an edge xy′ this is the test of line 12, and with one that of line 18.
            y_prime = np.int64(S[x, 0])
            if room[0] > 0 and has_paths((y, y_prime), x, depth, earlier, M, M, trail):
                S[x, 0 if y_prime == NONE else 1] = y
                in_degree[y] += 1
                room[0] -= 1


def directed_semi_matching(
    stream: Stream, M: Array, layers: Layers, V_1: Array, capacity: int, room: int
) -> Array:
    """One round of the loop on line 8, after those that found `layers`."""
    writes = empty_cells(len(M), 2), np.zeros(len(M), np.int32), Fixed(np.array([room], np.int64))
    reads = M, V_1.view(np.int8), layers.stacked(), layers.count, capacity
    S: Array = stream.read(Rule(directed_semi, writes, reads))[0]
    return S

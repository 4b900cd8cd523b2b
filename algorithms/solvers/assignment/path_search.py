"""Evening out vertices exactly, one edge at a time, by Dijkstra's search over slacks."""

from typing import Any, NamedTuple

import numpy as np

from fewpass.algorithms.solvers.assignment.network import FALLING, FAR, Network, flip, urge
from fewpass.core.compiling import NONE, Array, kernel


class Search(NamedTuple):
    """Working space, which one search leaves ready for the next."""

    #: FAR for each vertex that the search has not reached.
    distances: Array
    #: For a reached vertex, its arc back towards the source.
    parents: Array
    #: The vertices whose distance is not FAR.
    reached: Array
    #: Vertices in the order in which their distances became final.
    settled: Array
    #: A binary heap of rows (distance, vertex). A row is stale if the vertex has come closer.
    heap: Array


def prepare(network: Network) -> Search:
    size = len(network.vertices)
    return Search(
        np.full(size, FAR, np.int64),
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
        np.empty((len(network.arcs) // 2 + 1, 2), np.int64),
    )


@kernel
def _push(heap: Array, hole: int, distance: int, v: Any) -> None:
    while hole > 0 and heap[(hole - 1) >> 1, 0] > distance:
        above = (hole - 1) >> 1
        heap[hole, 0], heap[hole, 1] = heap[above, 0], heap[above, 1]
        hole = above
    heap[hole, 0], heap[hole, 1] = distance, v


@kernel
def _pop(heap: Array, last: int) -> None:
    hole, below = 0, 1
    while below < last:
        below += heap[below + 1, 0] < heap[below, 0]
        heap[hole, 0], heap[hole, 1] = heap[below, 0], heap[below, 1]
        hole, below = below, 2 * below + 1
    _push(heap, hole, heap[last, 0], heap[last, 1])


@kernel
def _search(network: Network, search: Search, source: int, limit: int) -> tuple[int, bool]:
    arcs, vertices, prices, sides = network
    distances, parents, reached, settled, heap = search
    falling_side = sides[source] ^ (urge(network, source) != FALLING)
    distances[source] = 0
    reached[0] = settled[0] = source
    reached_count = settled_count = 1
    scanned = waiting = work = level = 0
    radius = FAR
    end: Any = NONE
    v: Any
    while level < radius:
        if scanned == settled_count:
            if waiting == 0:
                break
            distance, v = heap[0, 0], heap[0, 1]
            waiting -= 1
            _pop(heap, waiting)
            if distance == distances[v]:
                level = distance
                settled[settled_count] = v
                settled_count += 1
            continue
        if work > limit:
            radius, end = level, NONE
            break
        v = np.int64(settled[scanned])
        scanned += 1
        way = 1 if sides[v] == falling_side else -1
        if way == FALLING and level + prices[v] < radius:
            radius, end = level + prices[v], v
        work += vertices[v].end - vertices[v].first
        for position in range(vertices[v].first, vertices[v].end):
            arc = arcs[position]
            if way * arc.weight < 0:
                continue
            head = arc.head
            distance = level + way * (prices[v] + prices[head]) - arc.weight
            if distance >= radius or distance >= distances[head]:
                continue
            if distances[head] == FAR:
                reached[reached_count] = head
                reached_count += 1
            distances[head], parents[head] = distance, arc.twin
            if way * vertices[head].room > 0:
                radius, end = distance, np.int64(head)
            elif distance == level:
                settled[settled_count] = head
                settled_count += 1
            else:
                _push(heap, waiting, distance, head)
                waiting += 1
    for v in reached[:reached_count]:
        move = max(radius - distances[v], 0)
        prices[v] += -move if sides[v] == falling_side else move
        distances[v] = FAR
    is_found = end != NONE
    while is_found and end != source:
        flip(network, end, parents[end])
        end = np.int64(arcs[parents[end]].head)
    return work, is_found


@kernel
def even_out(network: Network, search: Search, sources: Array, limit: int) -> int:
    """Search from each source until it is even, or a search scans `limit` arcs in vain."""
    total = 0
    for source in sources:
        is_found = True
        while is_found and urge(network, source) != 0:
            work, is_found = _search(network, search, source, limit)
            total += work
    return total

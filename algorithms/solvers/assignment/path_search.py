"""Evening out vertices exactly, one edge at a time, by Dijkstra's search over slacks.

A search ends at the nearest *outlet*: a rising vertex with room for one more edge, or a falling
one that can spare an edge, being overloaded or having come down to price 0. Each vertex that is
nearer moves its price by the difference. That keeps the sign of every slack, and makes those on
the path to the outlet 0, so that its edges can be flipped. No smaller move would do.

A search may also stop short, and still move prices by as far as it came. The next one from there
finds that region free to cross, and so does one that comes the other way. Searches from both ends
of a path thus meet in the middle, having seen far less of the graph than either would alone.
"""

from typing import Any, NamedTuple

import numpy as np

from fewpass.algorithms.solvers.assignment.flow_network import (
    FALLING,
    FAR,
    RISING,
    Network,
    flip,
    urge,
)
from fewpass.algorithms.solvers.assignment.row_heap import pop, push
from fewpass.core.compiling import NONE, Array, kernel
from fewpass.core.intrinsics import prefetch


class Search(NamedTuple):
    """Working space, which one search leaves ready for the next."""

    #: FAR for each vertex that the search has not reached.
    distances: Array
    #: For a reached vertex, its arc back towards a source; NONE for a source.
    parents: Array
    #: The vertices whose distance is not FAR.
    reached: Array
    #: Vertices in the order in which their distances became final.
    settled: Array
    #: Rows (distance, vertex). A row is stale if its vertex has since come closer.
    heap: Array


def prepare(network: Network) -> Search:
    size = len(network.vertices)
    return Search(
        distances=np.full(size, FAR, np.int64),
        parents=np.empty(size, np.int64),
        reached=np.empty(size, np.uint32),
        settled=np.empty(size, np.uint32),
        heap=np.empty((len(network.arcs) // 2 + 1, 2), np.int64),
    )


@kernel
def search_from(
    network: Network, search: Search, sources: Array, falling_side: int, limit: int
) -> tuple[int, bool]:
    """Move one edge's worth of unevenness from the nearest of the sources to an outlet.

    Returns the number of arcs scanned, at most `limit`, and whether that was enough.
    """
    arcs, vertices, prices, sides = network
    distances, parents, reached, settled, heap = search
    for i, source in enumerate(sources):
        distances[source], parents[source] = 0, NONE
        reached[i] = settled[i] = source
    reached_count = settled_count = len(sources)
    scanned = waiting = work = level = 0
    radius = FAR  # The distance of `outlet`, the nearest one so far.
    outlet: Any = NONE
    v: Any
    while level < radius and (scanned < settled_count or waiting):
        if scanned < settled_count:
            v = np.int64(settled[scanned])
        else:
            level, v = pop(heap, waiting)
            waiting -= 1
            if level == distances[v]:
                settled[settled_count] = v
                settled_count += 1
            continue
        scanned += 1
        way = FALLING if sides[v] == falling_side else RISING
        if way == FALLING and level + prices[v] < radius:
            radius, outlet = level + prices[v], v
            if radius == level:
                break
        first, end = vertices[v].first, vertices[v].end
        if work + end - first > limit:
            radius, outlet = level, NONE
            break
        work += end - first
        for position in range(first, end):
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
            prefetch(arcs, vertices[head].first)
            if way * vertices[head].room > 0:
                radius, outlet = distance, np.int64(head)
            elif distance == level:
                # Past the heap, so that ties are crossed breadth first.
                settled[settled_count] = head
                settled_count += 1
            else:
                push(heap, waiting, distance, np.int64(head))
                waiting += 1
    for vertex in reached[:reached_count]:
        move = max(radius - distances[vertex], 0)
        prices[vertex] += -move if sides[vertex] == falling_side else move
        distances[vertex] = FAR
    while outlet != NONE and parents[outlet] != NONE:
        flip(network, outlet, parents[outlet])
        outlet = np.int64(arcs[parents[outlet]].head)
    return work, outlet != NONE


@kernel
def search_from_each(
    network: Network, search: Search, sources: Array, falling_side: int, limit: int
) -> int:
    """Spend up to `limit` arcs on evening out each source. Returns the number scanned in all."""
    total = 0
    for i, source in enumerate(sources):
        spent: Any = np.int64(0)  # Not a literal, for which the search would be compiled again.
        is_found = True
        while is_found and urge(network, source) != 0:
            alone = sources[i : i + 1]
            work, is_found = search_from(network, search, alone, falling_side, limit - spent)
            spent += work
        total += spent
    return total

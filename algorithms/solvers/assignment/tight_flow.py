"""Evening out vertices at fixed prices: a maximum flow through the edges of slack 0.

Where weights tie, such edges span much of the graph, and separate searches would each cross all
of it. This is Dinic's algorithm, except that a phase takes outlets at every depth, not only the
nearest, which makes for far fewer phases.
"""

from typing import Any

import numpy as np

from fewpass.algorithms.solvers.assignment.flow_network import (
    FALLING,
    FAR,
    RISING,
    Network,
    flip,
    prefetch_arcs,
    urge,
)
from fewpass.algorithms.solvers.assignment.path_search import Search
from fewpass.core.compiling import Array, kernel
from fewpass.core.intrinsics import prefetch

#: How many queue entries ahead memory is prefetched, at each of two levels of indirection.
LOOKAHEAD = 4


@kernel
def _is_open(arc: Any, prices: Array, tail: Any, way: int) -> Any:
    """Whether the edge is tight, and chosen or not as an end that moves this way needs it."""
    return way * (prices[tail] + prices[arc.head]) == arc.weight


@kernel
def _is_outlet(room: int, price: int, way: int) -> bool:
    return room > 0 if way == RISING else room < 0 or price == 0


@kernel
def _layer(network: Network, search: Search, sources: Array, falling_side: int) -> tuple[int, int]:
    """Give depths breadth first. Returns the numbers of vertices reached and of arcs scanned."""
    arcs, vertices, prices, sides = network
    depths, next_arcs, queue = search.distances, search.parents, search.reached
    for i, source in enumerate(sources):
        depths[source], queue[i] = 0, source
    head, tail, work = 0, len(sources), 0
    while head < tail:
        if head + 2 * LOOKAHEAD < tail:
            prefetch(vertices, queue[head + 2 * LOOKAHEAD])
            prefetch_arcs(arcs, vertices[queue[head + LOOKAHEAD]])
        v = queue[head]
        head += 1
        way = FALLING if sides[v] == falling_side else RISING
        next_arcs[v] = vertices[v].first
        work += vertices[v].end - vertices[v].first
        for position in range(vertices[v].first, vertices[v].end):
            arc = arcs[position]
            if _is_open(arc, prices, v, way) & (depths[arc.head] == FAR):
                depths[arc.head], queue[tail] = depths[v] + 1, arc.head
                tail += 1
    return tail, work


@kernel
def _drain(network: Network, search: Search, outlet: Any, falling_side: int) -> int:
    """Flip paths that climb the layers from `outlet` to sources, and return their number.

    Climbing meets few dead ends, where descending would wander through all that was reached.
    """
    arcs, vertices, prices, sides = network
    depths, next_arcs, path = search.distances, search.parents, search.settled
    outlet_way = FALLING if sides[outlet] == falling_side else RISING
    path[0] = outlet
    length = paths = 0
    while depths[outlet] != FAR and _is_outlet(vertices[outlet].room, prices[outlet], outlet_way):
        v = path[length]
        if depths[v] == 0 and urge(network, v) != 0:
            for tail in path[:length]:
                flip(network, np.int64(tail), next_arcs[tail])
            length = 0
            paths += 1
            continue
        way_in = RISING if sides[v] == falling_side else FALLING
        position, end = next_arcs[v], vertices[v].end
        while position < end and not (
            _is_open(arcs[position], prices, v, way_in)
            and depths[arcs[position].head] == depths[v] - 1
        ):
            position += 1
        next_arcs[v] = position
        if position < end:
            length += 1
            path[length] = arcs[position].head
        else:
            depths[v] = FAR
            length -= 1
    return paths


@kernel
def augment(network: Network, search: Search, sources: Array, falling_side: int) -> tuple[int, int]:
    """One phase. Returns the arcs scanned and the paths flipped: none if the flow is maximum."""
    reached, work = _layer(network, search, sources, falling_side)
    paths = 0
    for v in search.reached[len(sources) : reached]:
        way = FALLING if network.sides[v] == falling_side else RISING
        if _is_outlet(network.vertices[v].room, network.prices[v], way):
            paths += _drain(network, search, v, falling_side)
    for v in search.reached[:reached]:
        search.distances[v] = FAR
    return work, paths

"""The residual network of a bipartite graph: its edges, which of them are chosen, and prices.

An edge's slack is the sum of its ends' prices, minus its weight. The solver keeps edges of
negative slack chosen and those of positive slack not chosen, even where that overloads a vertex.
A vertex is *uneven* if it is overloaded, or has both room left and a price. Once none is, the
prices prove that the chosen edges are the heaviest matching.

To even a vertex out, prices fall on one side of the graph and rise on the other. A falling vertex
can take an edge, and a rising one can give one up. Either hands the unevenness to the other end.
"""

from typing import Any, NamedTuple

import numpy as np

from fewpass.algorithms.solvers.edge_set import LOOKAHEAD, unpack
from fewpass.core.compiling import Array, compiled, kernel
from fewpass.core.intrinsics import prefetch

#: An edge as one of its ends sees it. `twin` is where the other end has it, and `weight` is
#: negated, at both ends, while the edge is chosen.
ARC = np.dtype([("weight", np.int64), ("head", np.uint32), ("twin", np.uint32)])

#: A vertex's arcs are those from `first` up to `end`. `room` is its capacity less its chosen edges.
VERTEX = np.dtype(
    [("first", np.uint32), ("end", np.uint32), ("room", np.int32), ("capacity", np.int32)]
)

#: Which way a price moves, as the sign of the weight of the arcs that its vertex can then use.
FALLING, RISING = 1, -1

#: No price exceeds this either, so sums of a few of them are far from overflowing.
MAX_WEIGHT = 1 << 51

#: Above every price and distance, and still safe to add to one.
FAR = 1 << 61


class Network(NamedTuple):
    arcs: Array
    vertices: Array
    #: Never negative.
    prices: Array
    #: 0 or 1. Side 0 has the smaller capacities and so the cheaper bids, and goes first.
    sides: Array


def build(edges: Array, weights: Array, sides: Array, capacities: Array, prices: Array) -> Network:
    """The network with nothing chosen. Edges at a vertex of capacity 0 are left out."""
    vertices = np.zeros(len(sides), VERTEX)
    vertices["capacity"] = np.minimum(capacities, len(edges) + 1)
    arcs = np.empty(_count_arcs(edges, vertices), ARC)
    _fill_arcs(edges, weights, vertices, arcs)
    largest = [vertices["capacity"].max(where=sides == side, initial=0) for side in (0, 1)]
    return Network(arcs, vertices, prices, (sides == int(largest[0] <= largest[1])).view(np.uint8))


@kernel
def _count_arcs(edges: Array, vertices: Array) -> int:
    """Give each vertex an empty range of arcs with space behind it, and return the total."""
    for edge in edges:
        u, v = unpack(edge)
        is_usable = vertices[u].capacity > 0 and vertices[v].capacity > 0
        vertices[u].end += is_usable
        vertices[v].end += is_usable
    total = 0
    for v in range(len(vertices)):
        degree = vertices[v].end
        vertices[v].first = vertices[v].end = total
        total += degree
        # Any capacity beyond the degree has the same effect: there is always room left.
        vertices[v].capacity = vertices[v].room = min(vertices[v].capacity, degree + 1)
    return total


@kernel
def _fill_arcs(edges: Array, weights: Array, vertices: Array, arcs: Array) -> None:
    last = len(edges) - 1
    for i, edge in enumerate(edges):
        prefetch(vertices, unpack(edges[min(i + 2 * LOOKAHEAD, last)])[1])
        prefetch(arcs, vertices[unpack(edges[min(i + LOOKAHEAD, last)])[1]].end)
        u, v = unpack(edge)
        if vertices[u].capacity > 0 and vertices[v].capacity > 0:
            here, there = vertices[u].end, vertices[v].end
            arcs[here].weight, arcs[here].head, arcs[here].twin = weights[i], v, there
            arcs[there].weight, arcs[there].head, arcs[there].twin = weights[i], u, here
            vertices[u].end += 1
            vertices[v].end += 1


@kernel
def prefetch_arcs(arcs: Array, vertex: Any) -> None:
    """Start loading a vertex's first arcs, of which four fit in a cache line."""
    for position in range(vertex.first, min(vertex.end + 3, vertex.first + 32), 4):
        prefetch(arcs, position)


@kernel
def flip(network: Network, tail: Any, position: Any) -> None:
    """Choose the edge of an arc of `tail`, or give it up."""
    arc = network.arcs[position]
    change = 1 if arc.weight < 0 else -1
    arc.weight = network.arcs[arc.twin].weight = -arc.weight
    network.vertices[tail].room += change
    network.vertices[arc.head].room += change


@kernel
def urge(network: Network, v: Any) -> int:
    """Which way the price of v must move, or 0 if v is even."""
    room = network.vertices[v].room
    if room < 0:
        return RISING
    return FALLING if room > 0 and network.prices[v] > 0 else 0


@kernel
def choose(network: Network, edges: Array) -> None:
    """Choose those of the packed edges that the network has."""
    arcs = network.arcs
    for edge in edges:
        u, v = unpack(edge)
        if not 0 <= u < len(network.vertices):
            continue
        # Edges come sorted, which leaves each vertex's arcs in the order of their heads.
        low, end = np.int64(network.vertices[u].first), np.int64(network.vertices[u].end)
        high = end
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if arcs[middle].head < v else (low, middle)
        if low < end and arcs[low].head == v and arcs[low].weight > 0:
            flip(network, u, low)


@kernel
def obey_prices(network: Network) -> None:
    """Flip each edge whose slack has the wrong sign."""
    arcs, vertices, prices, sides = network
    for v in range(len(vertices)):
        if sides[v]:
            continue
        for position in range(vertices[v].first, vertices[v].end):
            arc = arcs[position]
            paid = prices[v] + prices[arc.head]
            if (paid if arc.weight > 0 else -paid) < arc.weight:
                flip(network, v, position)


@compiled
def uneven_vertices(network: Network, falling_side: int) -> Array:
    """Those whose prices must fall, on one side, and those whose prices must rise, on the other."""
    found, count = np.empty(len(network.vertices), np.int64), 0
    for v in range(len(found)):
        found[count] = v
        count += urge(network, v) == (FALLING if network.sides[v] == falling_side else RISING)
    return found[:count]


def unevenness(network: Network) -> int:
    """How many edges the uneven vertices have too many or too few."""
    room = network.vertices["room"]
    return int(np.abs(room).sum(where=(room < 0) | (network.prices > 0), dtype=np.int64))

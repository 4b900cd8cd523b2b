"""From a solved network to what the caller gets: chosen edges, their prices, and witnesses."""

import numpy as np

from fewpass.algorithms.solvers.assignment.flow_network import FAR, Network
from fewpass.algorithms.solvers.edge_set import pack, unpack
from fewpass.core.compiling import NONE, Array, compiled, kernel

#: Where in its range a price is to go.
MIDDLE, HALFWAY_UP, TOP = range(3)

#: More sweeps than this hardly lessen the violations among the edges that the caller left out.
CENTRING_SWEEPS = 2


def centre(network: Network, may_move: Array) -> None:
    """Of all optimal prices, take ones that leave slack on every side.

    Solving leaves each price that it moved at an end of its range, where an edge that the network
    lacks is likeliest to be violated. Those go to the middle, and then rise as far as the chosen
    edges allow, both ends of an edge about equally.
    """
    is_full = (network.vertices["room"] == 0) & (network.vertices["capacity"] > 0)
    movable = np.flatnonzero(is_full & may_move)
    for _ in range(CENTRING_SWEEPS):
        _move_within_range(network, movable, MIDDLE)
    rising = np.flatnonzero(is_full & (may_move | (network.vertices["capacity"] == 1)))
    goes_first = network.sides[rising] == 0
    _move_within_range(network, rising[goes_first], HALFWAY_UP)
    _move_within_range(network, rising[~goes_first], TOP)
    _move_within_range(network, rising[goes_first], TOP)


@kernel
def _move_within_range(network: Network, full: Array, target: int) -> None:
    """Move each full vertex's price within the range that keeps the signs of its slacks."""
    arcs, vertices, prices, _ = network
    for v in full:
        low, high = 0, FAR
        for position in range(vertices[v].first, vertices[v].end):
            weight, other = arcs[position].weight, prices[arcs[position].head]
            low = max(low, weight - other)
            high = min(high, -weight - other if weight < 0 else FAR)
        if target == MIDDLE:
            prices[v] = (low + high) // 2
        else:
            prices[v] = high if target == TOP else (prices[v] + high) // 2


@kernel
def price_out(edges: Array, weights: Array, capacities: Array, prices: Array) -> None:
    """Let vertices of capacity 0, whose prices cost nothing, pay for their edges."""
    for i, edge in enumerate(edges):
        u, v = unpack(edge)
        if capacities[u] == 0 or capacities[v] == 0:
            prices[u if capacities[u] == 0 else v] += max(weights[i] - prices[u] - prices[v], 0)


@compiled
def chosen_and_witnesses(network: Network) -> tuple[Array, Array]:
    """The chosen edges, sorted, and at each vertex with a price the other edge of least slack."""
    arcs, vertices, prices, _ = network
    chosen, witnesses = np.empty(len(arcs) // 2, np.int64), np.empty(len(vertices), np.int64)
    chosen_count = witness_count = 0
    for v in range(len(vertices)):
        least, rival = FAR, np.int64(NONE)
        for position in range(vertices[v].first, vertices[v].end):
            arc = arcs[position]
            if arc.weight > 0:
                if prices[arc.head] - arc.weight < least:
                    least, rival = prices[arc.head] - arc.weight, np.int64(arc.head)
            elif arc.head > v:
                chosen[chosen_count] = pack(v, arc.head)
                chosen_count += 1
        if rival != NONE and prices[v] > 0:
            witnesses[witness_count] = pack(v, rival)
            witness_count += 1
    return chosen[:chosen_count].copy(), witnesses[:witness_count]

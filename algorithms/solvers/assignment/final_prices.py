"""From a solved network to what the caller gets: chosen edges, their prices, and witnesses."""

import numpy as np

from fewpass.algorithms.solvers.assignment.network import FAR, Network
from fewpass.algorithms.solvers.edge_set import pack, unpack
from fewpass.core.compiling import NONE, Array, compiled, kernel


@kernel
def pay_in_full(network: Network) -> None:
    """Let the ends of capacity 1 share what a chosen edge weighs beyond its prices."""
    arcs, vertices, prices, _ = network
    for v in range(len(vertices)):
        if vertices[v].capacity != 1:
            continue
        for position in range(vertices[v].first, vertices[v].end):
            arc = arcs[position]
            if arc.weight < 0:
                unpaid = -arc.weight - prices[v] - prices[arc.head]
                is_shared = arc.head > v and vertices[arc.head].capacity == 1
                prices[v] += unpaid // 2 if is_shared else unpaid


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

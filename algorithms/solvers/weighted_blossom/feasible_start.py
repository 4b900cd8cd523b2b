"""Turn any hint into a state that the search can start from, changing as little as possible.

A violated edge is repaired by raising the price of one end. The blossoms around that end *break*:
half of each one's price goes to each of its vertices, which pays the edges within it as before,
and those that leave it better. A pair whose edge gains slack comes apart. All else stays.
"""

import numpy as np

from fewpass.algorithms.solvers.edge_set import pack_all, unpack
from fewpass.algorithms.solvers.weighted_blossom.moving_prices import at_rest
from fewpass.algorithms.solvers.weighted_blossom.nodes import (
    BASE,
    LEADER,
    MATE,
    close_blossom,
    link,
    single_vertices,
    wide,
)
from fewpass.algorithms.solvers.weighted_blossom.priced_matching import (
    FIRST_LINK,
    LINKS_END,
    PARENT,
    SET,
    PricedMatching,
)
from fewpass.core.compiling import NONE, Array, compiled, kernel

MAX_WEIGHT = 1 << 51

# Arrays over blossoms have one more entry, which index NONE reads, for "in no blossom".


def feasible_start(
    edges: Array, weights: Array, hint: PricedMatching
) -> tuple[Array, Array, Array, int]:
    """The tables `moving` and `nodes`, the anchors, and how many edges have no slack."""
    blossoms, holders = hint.blossoms, hint.holders
    parents = np.ascontiguousarray(blossoms[:, PARENT])
    prices = np.clip(hint.prices, 0, MAX_WEIGHT)
    own_prices = np.append(np.clip(hint.set_prices, 0, MAX_WEIGHT) & ~1, 0)[blossoms[:, SET]]
    totals = _totals(parents, own_prices)
    slacks = _slacks(edges, weights, prices, holders, parents, totals)

    violated = np.flatnonzero(slacks < 0)
    broken = np.zeros(len(blossoms) + 1, np.bool_)
    if len(blossoms):
        is_loose = ~_are_tight(edges, slacks, pack_all(hint.links))
        broken[:-1] = np.logical_or.reduceat(is_loose, blossoms[::-1, FIRST_LINK])[::-1]
        broken[:-1] |= totals[:-1] > MAX_WEIGHT
    raised = _ends_to_raise(edges[violated], slacks[violated], holders)
    broken[holders[raised]] = True
    spread = _break_outwards(parents, totals, broken)
    if spread.any():
        prices += spread[holders] // 2
        totals -= spread
        slacks = _slacks(edges, weights, prices, holders, parents, totals)

    anchors = np.where(_positions(edges, hint.anchors) == NONE, NONE, hint.anchors)
    rises = _rises(edges[violated], slacks[violated], raised, anchors)
    prices += rises
    tight = edges[slacks == 0]
    tight = tight[rises[tight >> 32] + rises[tight & 0xFFFFFFFF] == 0]

    nodes, whole = single_vertices(len(prices)), ~broken[:-1]
    moving = at_rest(np.append(prices, np.zeros_like(prices)))
    moving[_close_again(nodes, blossoms[whole], hint.links)] = at_rest(-own_prices[whole] // 2)
    _match_again(nodes, tight, hint.mate, prices)
    return moving, nodes, anchors, len(tight)


def _positions(edges: Array, wanted: Array) -> Array:
    """Where each wanted word is among the edges, or NONE."""
    positions = np.searchsorted(edges, wanted).clip(max=len(edges) - 1)
    return np.where(edges[positions] == wanted, positions, NONE)


def _are_tight(edges: Array, slacks: Array, wanted: Array) -> Array:
    positions = _positions(edges, wanted)
    are_tight: Array = (positions != NONE) & (slacks[positions] == 0)
    return are_tight


@compiled
def _totals(parents: Array, own_prices: Array) -> Array:
    """The price of each blossom and all around it. Sums stop just beyond any weight."""
    totals = np.zeros(len(parents) + 1, np.int64)
    for b in range(len(parents) - 1, -1, -1):
        totals[b] = min(totals[parents[b]] + own_prices[b], MAX_WEIGHT + 2)
    return totals


@compiled
def _slacks(
    edges: Array, weights: Array, prices: Array, holders: Array, parents: Array, totals: Array
) -> Array:
    """What each edge is paid beyond its weight.

    The smallest blossom around both ends is found along heavy paths: each blossom continues the
    path of its child with the most descendants, so that any climb meets few paths.
    """
    descendants = np.ones(len(parents) + 1, np.int64)
    for b in range(len(parents)):
        descendants[parents[b]] += descendants[b]
    path_top = np.empty(len(parents), np.int64)
    for b in range(len(parents) - 1, -1, -1):
        is_heavy = parents[b] != NONE and 2 * descendants[b] >= descendants[parents[b]]
        path_top[b] = path_top[parents[b]] if is_heavy else b

    slacks = np.empty(len(edges), np.int64)
    for i in range(len(edges)):
        u, v = unpack(edges[i])
        a, b = holders[u], holders[v]
        while a != NONE and b != NONE and path_top[a] != path_top[b]:
            if path_top[a] < path_top[b]:
                a = parents[path_top[a]]
            else:
                b = parents[path_top[b]]
        shared = 0 if a == NONE or b == NONE else totals[max(a, b)]
        slacks[i] = prices[u] + prices[v] + shared - weights[i]
    return slacks


@compiled
def _ends_to_raise(violated: Array, slacks: Array, holders: Array) -> Array:
    """For each violated edge, an end in no blossom if possible, and else the more violated."""
    burden = np.zeros(len(holders), np.float64)
    for i in range(len(violated)):
        for end in unpack(violated[i]):
            burden[end] -= slacks[i]
    raised = np.empty(len(violated), np.int64)
    for i in range(len(violated)):
        u, v = unpack(violated[i])
        if (holders[u] == NONE) != (holders[v] == NONE):
            raised[i] = u if holders[u] == NONE else v
        else:
            raised[i] = u if burden[u] >= burden[v] else v
    return raised


@compiled
def _break_outwards(parents: Array, totals: Array, broken: Array) -> Array:
    """Break all around a broken blossom. Returns how much of each blossom's total is broken."""
    for b in range(len(parents)):
        broken[parents[b]] |= broken[b]
    spread = np.zeros(len(parents) + 1, np.int64)
    for b in range(len(parents) - 1, -1, -1):
        spread[b] = totals[b] if broken[b] else spread[parents[b]]
    return spread


@compiled
def _rises(violated: Array, slacks: Array, raised: Array, anchors: Array) -> Array:
    """How much each price must rise. The edge that decides it becomes the vertex's anchor."""
    rises = np.zeros(len(anchors), np.int64)
    for i in range(len(violated)):
        u, v = unpack(violated[i])
        shortfall = -slacks[i] - rises[u] - rises[v]
        if shortfall > 0:
            rises[raised[i]] += shortfall
            anchors[raised[i]] = violated[i]
    return rises


@compiled
def _close_again(nodes: Array, blossoms: Array, links: Array) -> Array:
    """Close blossoms from the inside out, and return their rows."""
    rows = np.empty(len(blossoms), np.int64)
    for b in range(len(blossoms)):
        for i in range(blossoms[b, FIRST_LINK], blossoms[b, LINKS_END]):
            link(nodes, wide(links[i, 0]), wide(links[i, 1]))
        rows[b] = close_blossom(nodes, wide(links[blossoms[b, FIRST_LINK], 0]))
    return rows


@kernel
def _match_again(nodes: Array, tight: Array, mate: Array, prices: Array) -> None:
    """Restore the pairs whose edge is still tight."""
    for edge in tight:
        u, v = unpack(edge)
        if mate[u] == v:
            a, b = nodes[u, LEADER], nodes[v, LEADER]
            if a != b and nodes[a, MATE] == nodes[b, MATE] == NONE:
                nodes[a, BASE] = nodes[b, MATE] = u
                nodes[b, BASE] = nodes[a, MATE] = v
    # Any vertex of a free blossom can be its base, and the cheapest has the least way to go.
    for v in range(len(mate)):
        leader = nodes[v, LEADER]
        if nodes[leader, MATE] == NONE and prices[v] < prices[nodes[leader, BASE]]:
            nodes[leader, BASE] = v

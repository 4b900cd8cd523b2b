"""Turn any hint into a state that the search can start from, changing as little as possible.

A violated edge is repaired by raising the price of one end. The blossoms around that end *break*:
half of each one's price goes to each of its vertices, which pays the edges within it as before,
and those that leave it better. A pair whose edge gains slack comes apart. All else stays.
"""

import numpy as np

from fewpass.algorithms.solvers.edge_set import pack_all, unpack
from fewpass.algorithms.solvers.weighted_blossom.nodes import (
    BASE,
    LEADER,
    MATE,
    OFFSET,
    OUTER,
    PRICE,
    close_blossom,
    link,
    pair_up,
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
) -> tuple[Array, Array, Array, Array]:
    """The tables `duals` and `nodes`, the roots to search from, and the anchors."""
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
    duals, nodes = single_vertices(prices + rises)
    _close_again(duals, nodes, blossoms, hint.links, own_prices, broken)
    roots = _match_again(duals, nodes, edges[slacks == 0], hint.mate, rises)
    return duals, nodes, roots, anchors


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


@kernel
def _close_again(
    duals: Array, nodes: Array, blossoms: Array, links: Array, own_prices: Array, broken: Array
) -> None:
    for b in range(len(blossoms)):
        if not broken[b]:
            for i in range(blossoms[b, FIRST_LINK], blossoms[b, LINKS_END]):
                link(duals, nodes, wide(links[i, 0]), wide(links[i, 1]))
            leader = close_blossom(duals, nodes, duals[links[blossoms[b, FIRST_LINK], 0], LEADER])
            duals[nodes[leader, OUTER], PRICE] += own_prices[b] // 2


@compiled
def _match_again(duals: Array, nodes: Array, tight: Array, mate: Array, rises: Array) -> Array:
    """Restore the pairs whose edge is still tight, and return the roots."""
    for edge in tight:
        u, v = unpack(edge)
        a, b = duals[u, LEADER], duals[v, LEADER]
        is_intact = mate[u] == v and a != b and rises[u] == rises[v] == 0
        if is_intact and nodes[a, MATE] == nodes[b, MATE] == NONE:
            pair_up(duals, nodes, u, v)
    # Any vertex of a free blossom can be its base, and the cheapest has the least way to go.
    for v in range(len(mate)):
        leader = duals[v, LEADER]
        if nodes[leader, MATE] == NONE and duals[v, PRICE] < duals[nodes[leader, BASE], PRICE]:
            nodes[leader, BASE] = v
    roots = np.empty(len(mate), np.int64)
    count = 0
    for v in range(len(mate)):
        if duals[v, LEADER] == v and nodes[v, MATE] == NONE:
            roots[count] = nodes[v, BASE]
            count += duals[nodes[v, BASE], PRICE] > duals[v, OFFSET]
    return roots[:count]

"""Match most free vertices by bidding, which is far cheaper than growing trees for them.

A bidder takes the neighbour that leaves it most profit, whoever holds it. It passes on most of its
lead over the second best as a rise in that neighbour's price, and keeps the rest as its own price.
So every edge stays paid, and the new pair is tight. The evicted vertex bids next. On a bipartite
graph, this is Jonker and Volgenant's augmenting row reduction.

Bids can go round in circles, above all in odd ones. When they stall, the search does the rest.
"""

from fewpass.algorithms.solvers.weighted_blossom.moving_prices import set_resting, value_at
from fewpass.algorithms.solvers.weighted_blossom.nodes import (
    COLUMNS,
    ENTRY,
    LEADER,
    MATE,
    OUTER,
    SOURCE,
    wide,
)
from fewpass.algorithms.solvers.weighted_blossom.weighted_adjacency import prefetch_edges
from fewpass.core.compiling import NONE, Array, kernel
from fewpass.core.intrinsics import prefetch

#: Bidding stops after a stretch of rounds that leaves more than this share of its bidders.
STALLED = 0.95
#: A stretch ends after so many rounds, or once it has read as much as all vertices' edges.
STRETCH = 100
#: A bidder keeps one part in so many of its lead. The slack that this leaves keeps trees small.
KEPT_PART = 4
LOOKAHEAD = 4


def bid(moving: Array, nodes: Array, graph: tuple[Array, Array, Array], roots: Array) -> None:
    """Let the roots bid, and those whom they evict. All must be resting. Uses up `roots`."""
    start, neighbours, _ = graph
    while len(roots):
        before, edges_read = len(roots), 0
        for _repeat in range(STRETCH):
            edges_read += (start[roots + 1] - start[roots]).sum()
            roots = roots[: _round(moving, nodes, *graph, roots)]
            if len(roots) == 0 or edges_read >= len(neighbours):
                break
        if len(roots) > STALLED * before:
            return


@kernel
def _round(
    moving: Array, nodes: Array, start: Array, neighbours: Array, gains: Array, bidders: Array
) -> int:
    """Replace the bidders by the evicted, and return their number. Blossoms take no part."""
    evicted, last = 0, len(bidders) - 1
    for i in range(len(bidders)):
        prefetch(start, bidders[min(i + 2 * LOOKAHEAD, last)])
        prefetch(nodes, bidders[min(i + LOOKAHEAD, last)] * COLUMNS)
        prefetch_edges(start, neighbours, gains, bidders[min(i + LOOKAHEAD, last)])
        v = bidders[i]
        if nodes[nodes[v, LEADER], OUTER] != v or nodes[v, MATE] != NONE:
            continue
        best = second = NONE
        profit = second_profit = 0
        for position in range(start[v], start[v + 1]):
            w = wide(neighbours[position])
            offer = gains[position] - value_at(moving[w], 0)
            if offer > profit:
                best, profit, second, second_profit = w, offer, best, profit
            elif offer > second_profit:
                second, second_profit = w, offer
        set_resting(moving, v, profit)
        if best == NONE:
            continue
        # In a tie, rather take a free vertex, and not the one just lost.
        if profit == second_profit and (best == nodes[v, SOURCE] or nodes[second, MATE] == NONE):
            best, second = second, best
        if nodes[nodes[best, LEADER], OUTER] != best:
            continue

        loser = nodes[best, MATE]
        nodes[v, MATE], nodes[best, MATE] = best, v
        nodes[v, ENTRY], nodes[v, SOURCE] = v, second
        if loser != NONE:
            lead = profit - second_profit
            rise = lead - lead // KEPT_PART
            set_resting(moving, v, profit - rise)
            set_resting(moving, best, value_at(moving[best], 0) + rise)
            leader = nodes[loser, LEADER]
            nodes[leader, MATE], nodes[leader, ENTRY], nodes[leader, SOURCE] = NONE, loser, best
            bidders[evicted] = loser
            evicted += 1
    return evicted

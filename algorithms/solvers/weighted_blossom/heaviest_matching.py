"""The maximum-weight matching of a general graph, and duals that prove it optimal.

This is the primal-dual method of Edmonds, "Maximum matching and a polyhedron with 0,1-vertices"
(1965). Galil explains it in "Efficient algorithms for finding maximum matching in graphs" (1986).

Vertices and odd sets of vertices have *duals*. The *reduced cost* of an edge is the sum of the
duals of its ends and of the sets that hold both ends, minus its weight. An edge is *tight* if its
reduced cost is 0. No reduced cost is ever negative, and only tight edges are matched. The matching
is optimal once each free vertex has a dual of 0.

`priced_matching.py` repairs the warm start, augmenting row reduction matches the easy vertices, and
`hungarian_trees.py` does the rest. Memory is O(n + m). Each event scans the edges of one vertex, so
the O(nm log n) time of implementations with mergeable heaps is not guaranteed.

No number overflows: a repaired dual is below 2^53, and so is the time that it takes to reach 0.
"""

import numpy as np

from fewpass.algorithms.solvers import adjacency
from fewpass.algorithms.solvers.adjacency import QUEUE_LOOKAHEAD, WeightedAdjacency, prefetch_arcs
from fewpass.algorithms.solvers.edge_set import pack_all
from fewpass.algorithms.solvers.subgraphs import Subgraph, solve_side_by_side
from fewpass.algorithms.solvers.weighted_blossom import (
    hungarian_trees,
    priced_matching,
    renumbering,
)
from fewpass.algorithms.solvers.weighted_blossom.laminar_family import as_int64
from fewpass.algorithms.solvers.weighted_blossom.priced_matching import PricedMatching, read_result
from fewpass.core.compiling import NONE, Array, kernel
from fewpass.core.intrinsics import prefetch

# Row reduction saves time, but moves duals further than needed, which may cost the caller a pass.
#: So it is skipped if at most this fraction of the vertices are roots.
FEW_ROOTS = 0.002
#: It is also skipped from this many tight edges for each vertex: among ties, trees meet quickly.
MANY_TIGHT_EDGES = 1.5

#: Row reduction checks its progress after this many rounds, or sooner if it has scanned every edge.
ROUNDS_PER_CHECK = 100
#: It stops if more than this fraction of the bidders at the last check are left.
STALLED = 0.95
#: A bidder keeps 1 / KEPT_PART of its lead. The next best edge is then not tight, which keeps the
#: trees small.
KEPT_PART = 4


def solve(
    edges: Array,
    weights: Array,
    vertices: int,
    start: PricedMatching | None = None,
    threads: int = 1,
) -> PricedMatching:
    """Solve sorted, distinct, packed `edges`, whose weights are even and from 2 to MAX_WEIGHT.

    `start` is a warm start, a solution for the same vertices before some edges or weights changed.
    Whatever its mates and duals, the result is optimal. If they are optimal, they are returned.
    """

    def solve_subgraph(subgraph: Subgraph, own: Array, rows: Array) -> PricedMatching:
        hint = start and renumbering.within(subgraph, start)
        return _solve_whole(own, weights[rows], len(subgraph.vertices), hint)

    cycles = None if start is None else pack_all(start.links)  # No blossom may be torn apart.
    solved = solve_side_by_side(solve_subgraph, edges, vertices, threads, also_joined=cycles)
    return renumbering.joined(*solved) if solved else _solve_whole(edges, weights, vertices, start)


def _solve_whole(
    edges: Array, weights: Array, vertices: int, start: PricedMatching | None
) -> PricedMatching:
    if start is None:
        start = priced_matching.cold_start(edges, weights, vertices)
    duals, nodes, anchors, tight = priced_matching.feasible_start(edges, weights, start)
    roots = hungarian_trees.find_roots(duals, nodes)
    if len(roots):
        graph = adjacency.weighted_adjacency_of(edges, weights, np.ones(vertices, np.int32))
        if len(roots) > FEW_ROOTS * vertices and tight < MANY_TIGHT_EDGES * vertices:
            _reduce_rows(duals, nodes, graph, roots)
        hungarian_trees.search(duals, nodes, graph)
    return read_result(duals, nodes, anchors)


def _reduce_rows(duals: Array, nodes: Array, graph: WeightedAdjacency, roots: Array) -> None:
    """Match most roots by augmenting row reduction, which is far cheaper than growing trees.

    A free vertex bids for the neighbour of most *profit*, the weight minus the neighbour's dual,
    and evicts that neighbour's mate, which bids next. The neighbour's dual rises by most of its
    *lead* over the second best profit. So the duals stay feasible, and the new pair is tight. This
    is from Jonker and Volgenant, "A shortest augmenting path algorithm for dense and sparse linear
    assignment problems" (1987).

    Bids can go round in cycles, above all in odd ones, so this stops when it stalls. No tree may
    exist yet. Overwrites `roots`.
    """
    degrees = graph.vertices["end"] - graph.vertices["first"]
    while len(roots):
        before, edges_read = len(roots), 0
        for _repeat in range(ROUNDS_PER_CHECK):
            edges_read += int(degrees[roots].sum())
            roots = roots[: _round(duals, nodes, graph, roots)]
            if len(roots) == 0 or edges_read >= len(graph.arcs):
                break
        if len(roots) > STALLED * before:
            return


@kernel
def _round(duals: Array, nodes: Array, graph: WeightedAdjacency, bidders: Array) -> int:
    """Each bidder in no blossom bids. The evicted move to the front, and are counted."""
    arcs, vertices = graph
    evicted, last = 0, len(bidders) - 1
    for i in range(len(bidders)):
        prefetch(vertices, bidders[min(i + 2 * QUEUE_LOOKAHEAD, last)])
        prefetch(nodes, bidders[min(i + QUEUE_LOOKAHEAD, last)])
        prefetch_arcs(arcs, vertices[bidders[min(i + QUEUE_LOOKAHEAD, last)]])
        v = bidders[i]
        if nodes[nodes[v].leader].top != v or nodes[v].mate != NONE:
            continue
        best = second = NONE
        profit = second_profit = 0
        for position in range(vertices[v].first, vertices[v].end):
            w = as_int64(arcs[position].head)
            candidate = arcs[position].weight - duals[w]
            if candidate > profit:
                best, profit, second, second_profit = w, candidate, best, profit
            elif candidate > second_profit:
                second, second_profit = w, candidate
        duals[v] = profit
        if best == NONE:
            continue
        # In a tie, prefer a free vertex, and avoid the one that v has just lost.
        if profit == second_profit and (best == nodes[v].predecessor or nodes[second].mate == NONE):
            best, second = second, best
        if nodes[nodes[best].leader].top != best:
            continue

        loser = nodes[best].mate
        nodes[v].mate, nodes[best].mate = best, v
        nodes[v].entry, nodes[v].predecessor = v, second
        if loser != NONE:
            lead = profit - second_profit
            rise = lead - lead // KEPT_PART
            duals[v] -= rise
            duals[best] += rise
            leader = nodes[loser].leader
            nodes[leader].mate, nodes[leader].entry, nodes[leader].predecessor = NONE, loser, best
            bidders[evicted] = loser
            evicted += 1
    return evicted

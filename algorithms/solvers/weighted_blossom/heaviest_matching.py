"""The heaviest matching of a general graph in memory, with the prices that prove it.

This is the primal-dual method of Edmonds, "Maximum matching and a polyhedron with 0,1-vertices"
(1965). Prices always pay for every edge, and only edges without slack are matched. What remains is
to bring the price of each free vertex down to 0, or to match it on the way.

`feasible_start` repairs the hint, `opening_bids` matches the easy vertices, `price_search` grows
alternating trees from the rest, and `priced_matching` reads off the result.

No number overflows: a repaired price is below 2^53, and so is the time that it takes to reach 0.
"""

from dataclasses import replace

import numpy as np

from fewpass.algorithms.solvers.weighted_blossom.feasible_start import feasible_start
from fewpass.algorithms.solvers.weighted_blossom.nodes import single_vertices
from fewpass.algorithms.solvers.weighted_blossom.opening_bids import bid
from fewpass.algorithms.solvers.weighted_blossom.price_search import find_roots, search
from fewpass.algorithms.solvers.weighted_blossom.priced_matching import (
    SET,
    PricedMatching,
    read_off,
)
from fewpass.algorithms.solvers.weighted_blossom.weighted_adjacency import weighted_adjacency
from fewpass.core.compiling import NONE, Array

__all__ = ["PricedMatching", "solve"]

# Bidding saves time, but moves prices further than they must go, which may cost the caller a pass.
#: So it is left out if no more than this share of the vertices are roots,
BIDDING_SHARE = 0.002
#: or if so many edges a vertex are tight: among ties, trees meet with hardly a change of price.
TIGHT_WITHOUT_TIES = 1.5


def solve(
    edges: Array, weights: Array, vertices: int, start: PricedMatching | None = None
) -> PricedMatching:
    """The heaviest matching of packed, sorted, distinct `edges`, with even weights in (0, 2^51].

    `start` is a hint, usually the solution before some edges came, went or changed weight. Whatever
    its mates and prices, the result is optimal. If they are optimal already, they are returned.
    """
    if len(edges) == 0:
        return read_off(
            np.zeros(2 * vertices, np.int64), single_vertices(vertices), np.full(vertices, NONE)
        )
    if start is None:
        start = _without_sets(np.full(vertices, NONE), _half_of_heaviest(edges, weights, vertices))
    moving, nodes, anchors, tight = feasible_start(edges, weights, _completed(start, vertices))
    roots = find_roots(moving, nodes)
    if len(roots):
        graph = weighted_adjacency(edges, weights, vertices)
        if len(roots) > BIDDING_SHARE * vertices and tight < TIGHT_WITHOUT_TIES * vertices:
            bid(moving, nodes, graph, roots)
        search(moving, nodes, graph)
    return read_off(moving, nodes, anchors)


def _half_of_heaviest(edges: Array, weights: Array, vertices: int) -> Array:
    heaviest = np.zeros(vertices, np.int64)
    np.maximum.at(heaviest, edges >> 32, weights)
    np.maximum.at(heaviest, edges & 0xFFFFFFFF, weights)
    return heaviest // 2


def _without_sets(mate: Array, prices: Array) -> PricedMatching:
    nothing = np.empty(0, np.int64)
    return PricedMatching(mate, prices, np.full(len(mate), NONE), nothing, nothing, nothing)


def _completed(start: PricedMatching, vertices: int) -> PricedMatching:
    """The hint with an entry for each vertex, and without blossoms that do not fit it."""

    def resized(values: Array, filler: int, dtype: type) -> Array:
        result: Array = np.full(vertices, filler, dtype)
        result[: len(values)] = values[:vertices]
        return result

    sets = np.count_nonzero(start.blossoms[:, SET] != NONE)
    if len(start.holders) > vertices or sets != len(start.set_prices):
        start = _without_sets(start.mate, start.prices)
    return replace(
        start,
        mate=resized(start.mate, NONE, np.int32),
        prices=resized(start.prices, 0, np.int64),
        holders=resized(start.holders, NONE, np.int32),
        anchors=resized(start.anchors, NONE, np.int64),
    )

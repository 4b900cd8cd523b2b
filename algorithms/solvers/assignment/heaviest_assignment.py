"""The heaviest matching of a bipartite graph with capacities, and prices that prove it.

Each edge is chosen at most once, and a vertex may have fewer edges than its capacity. The prices
solve the dual linear program. Say a–x weighs 5, and a–y and b–x weigh 2 each. With a at 3 and x at
2, every edge is paid for. So no matching weighs more than 3 + 2, and a–x alone is the heaviest.

`network` has the terms and invariants, and `scaling` the plan.
"""

from dataclasses import dataclass

import numpy as np

from fewpass.algorithms.solvers.assignment import final_prices, scaling
from fewpass.algorithms.solvers.assignment.flow_network import MAX_WEIGHT, build, choose
from fewpass.algorithms.solvers.edge_set import union
from fewpass.core.compiling import Array

#: Weights are close if the least of them is this many times their range.
CLOSE = 32


@dataclass(frozen=True)
class Assignment:
    """A heaviest matching and its proof."""

    #: The packed edges of the matching, sorted.
    chosen: Array
    #: For each vertex; never negative, and 0 where capacity is left. The prices of an edge's ends
    #: add up to at least its weight if it is not chosen, and to at most its weight if it is: to
    #: exactly that, if either end has capacity 1.
    prices: Array
    #: Packed edges besides the chosen, at most one a vertex, that keep the prices from falling.
    witnesses: Array


def solve(
    edges: Array, weights: Array, sides: Array, capacities: Array, start: Assignment | None = None
) -> Assignment:
    """Solve sorted, distinct, packed `edges`, whose weights are from 1 to MAX_WEIGHT.

    `start` is only a hint. The closer it is, the less time this takes and the less prices move.
    """
    guess = _first_guess(edges, weights, sides, capacities) if start is None else start
    network = build(edges, weights, sides, capacities, np.clip(guess.prices, 0, MAX_WEIGHT))
    choose(network, guess.chosen)
    scaling.even_out(network)
    final_prices.centre(network, may_move=(network.prices != guess.prices) | (start is None))
    final_prices.price_out(edges, weights, capacities, network.prices)
    chosen, witnesses = final_prices.chosen_and_witnesses(network)
    return Assignment(chosen, network.prices, union(witnesses))


def most_pairs(edges: Array, sides: Array, capacities: Array, chosen: Array) -> Assignment:
    """Grow `chosen` to a largest matching. The vertices of price 1 are a cover that proves it."""
    start = Assignment(chosen, (sides == 0).astype(np.int64), chosen[:0])
    return solve(edges, np.ones(len(edges), np.int64), sides, capacities, start)


def _first_guess(edges: Array, weights: Array, sides: Array, capacities: Array) -> Assignment:
    """Nothing at all, unless the weights are so close that the number of pairs matters most.

    What they have in common is then best paid by a cover. Auctions would find that only slowly.
    """
    none = edges[:0]
    if len(edges) == 0 or np.ptp(weights) * CLOSE > weights.min():
        return Assignment(none, np.zeros(len(sides), np.int64), none)
    largest = most_pairs(edges, sides, capacities, none)
    return Assignment(largest.chosen, largest.prices * weights.min(), none)

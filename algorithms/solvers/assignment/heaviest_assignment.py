"""The maximum-weight b-matching of a bipartite graph, and duals that prove it optimal.

A *b-matching* uses each edge at most once, and each vertex at most as often as its capacity. The
duals solve the dual linear program. Say a–x weighs 5, and a–y and b–x weigh 2 each. With a dual of
3 at a and 2 at x, no edge weighs more than the duals of its ends. So no matching weighs more than
3 + 2, and a–x alone is optimal. `flow_network.py` defines the terms and has the invariants.

This is a minimum-cost flow problem, and two methods share the work. Successive shortest paths
(`flow_network.py`) are exact, are cheap while the duals are nearly right, and move them least.
When many duals are wrong, each search would cross the same large regions. Then ε-scaling goes
first: auctions (`auction.py`) with a smaller ε each time. See chapters 9 and 10 of Ahuja, Magnanti
and Orlin, "Network Flows" (1993).

For weights up to W there are O(log W) auctions, and memory is O(n + m). Budgets count arcs scanned
and never time, so the result depends on the input alone.
"""

import itertools
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from fewpass.algorithms.solvers.assignment import auction, flow_network
from fewpass.algorithms.solvers.assignment.flow_network import INFINITY, Network
from fewpass.algorithms.solvers.edge_set import MAX_WEIGHT, pack, union, unpack
from fewpass.algorithms.solvers.subgraphs import Subgraph, all_edges, by_vertex, solve_side_by_side
from fewpass.core.compiling import NONE, Array, compiled, kernel

#: Weights count as close if the least of them is at least this many times their range.
CLOSE = 32

#: How many arcs are sampled to choose a method.
SAMPLE = 8192

#: With more violated edges for each vertex than this, shortest paths take longer than auctions.
MANY_VIOLATIONS = 0.05

#: With at most this many distinct weights, the primal-dual method is the fastest.
FEW_WEIGHTS = 16

#: Each auction divides ε by this. The first ε is a typical violation divided by it.
SCALING_FACTOR = 10

#: Shortest paths are tried once a typical reduced cost is this many times ε.
RESOLUTION = 16
#: Ties can make a typical reduced cost 0, so they are also tried after this many auctions.
AUCTIONS_PER_TRY = 6
#: One try may scan every arc this many times, which is about what the auctions take.
SCANS_PER_TRY = 8

#: If the first auction scans every arc more often than this, it starts again with a larger ε.
SCANS_OF_FIRST_AUCTION = 16

#: Where a dual moves to, within the range in which it stays optimal.
MIDDLE, HALFWAY_UP, TOP = range(3)

#: Centring more often than this hardly reduces the violations among the edges that are not given.
CENTRING_ROUNDS = 2


@dataclass(frozen=True)
class Assignment:
    """A maximum-weight b-matching and its proof."""

    #: The packed edges of the matching, sorted.
    chosen: Annotated[Array, "chosen"]
    #: The dual of each vertex: never negative, and 0 where capacity is left. The reduced cost of an
    #: unmatched edge is at least 0. That of a matched edge is at most 0, and is exactly 0 if either
    #: end has capacity 1.
    prices: Annotated[Array, "prices"]
    #: Unmatched packed edges, at most one for each vertex, that keep the duals from falling.
    witnesses: Annotated[Array, "witnesses"]


def solve(
    edges: Array,
    weights: Array,
    sides: Array,
    capacities: Array,
    start: Assignment | None = None,
    threads: int = 1,
) -> Assignment:
    """Solve sorted, distinct, packed `edges`, whose weights are from 1 to MAX_WEIGHT.

    `start` is a warm start, and need not be feasible. The closer it is to optimal, the less time
    this takes and the less the duals move.
    """

    def solve_subgraph(subgraph: Subgraph, own: Array, rows: Array) -> Assignment:
        hint, vertices = None, subgraph.vertices
        if start is not None:
            chosen = subgraph.own_edges(start.chosen, len(sides))
            hint = Assignment(chosen[chosen != NONE], start.prices[vertices], chosen[:0])
        return _solve_whole(own, weights[rows], sides[vertices], capacities[vertices], hint)

    if (solved := solve_side_by_side(solve_subgraph, edges, len(sides), threads)) is None:
        return _solve_whole(edges, weights, sides, capacities, start)
    subgraphs, found = solved
    return Assignment(
        all_edges(subgraphs, (each.chosen for each in found)),
        by_vertex(subgraphs, (each.prices for each in found)),
        all_edges(subgraphs, (each.witnesses for each in found)),
    )


def _solve_whole(
    edges: Array, weights: Array, sides: Array, capacities: Array, start: Assignment | None
) -> Assignment:
    guess = _first_guess(edges, weights, sides, capacities) if start is None else start
    duals = np.clip(guess.prices, 0, MAX_WEIGHT)
    network = flow_network.build(edges, weights, sides, capacities, guess.chosen, duals)
    _optimize(network)
    _centre(network, may_move=(duals != guess.prices) | (start is None))
    _cover_unusable_edges(edges, weights, capacities, duals)
    matched, witnesses = _matched_and_witnesses(network)
    return Assignment(matched, duals, union(witnesses))


def most_pairs(
    edges: Array, sides: Array, capacities: Array, chosen: Array, threads: int = 1
) -> Assignment:
    """Grow `chosen` to a maximum b-matching. The vertices of dual 1 are a cover that proves it."""
    start = Assignment(chosen, (sides == 0).astype(np.int64), chosen[:0])
    return solve(edges, np.ones(len(edges), np.int64), sides, capacities, start, threads)


def _first_guess(edges: Array, weights: Array, sides: Array, capacities: Array) -> Assignment:
    """An empty start, unless the weights are so close that the number of pairs matters most.

    Then the duals start at the least weight on a minimum cover, which auctions find only slowly.
    """
    none = edges[:0]
    if len(edges) == 0 or np.ptp(weights) * CLOSE > weights.min():
        return Assignment(none, np.zeros(len(sides), np.int64), none)
    largest = most_pairs(edges, sides, capacities, none)
    return Assignment(largest.chosen, largest.prices * weights.min(), none)


def _optimize(network: Network) -> None:
    """Make the matching and the duals optimal, from any state."""
    if len(network.arcs) == 0:
        network.duals[:] *= network.vertices["residual"] == 0
        return
    budget = SCANS_PER_TRY * len(network.arcs)
    weights, reduced_costs = _sample(network)
    violations = -reduced_costs[reduced_costs < 0]
    violated_edges = len(violations) / len(reduced_costs) * len(network.arcs) / 2
    if violated_edges <= MANY_VIOLATIONS * len(network.vertices):
        flow_network.restore_slackness(network)
        if flow_network.balance(network, budget):
            return
    elif len(np.unique(np.abs(weights))) <= FEW_WEIGHTS:
        auction.restore_epsilon_slackness(network, 0)
        if flow_network.balance(network, budget, has_ties=True):
            return
    error = int(np.quantile(violations, 0.75)) if len(violations) else 0
    _scale_epsilon(network, max(error, _typical_reduced_cost(network)) // SCALING_FACTOR + 1)


def _scale_epsilon(network: Network, epsilon: int) -> None:
    """Run auctions with an ever smaller ε, until shortest paths can finish from what they leave."""
    arcs = len(network.arcs)
    # Violations can understate how far duals must move: on a map, a few can raise a whole region.
    while (
        not auction.refine(network, epsilon, SCANS_OF_FIRST_AUCTION * arcs) and epsilon < MAX_WEIGHT
    ):
        epsilon *= SCALING_FACTOR**2
    for auctions in itertools.count(1):
        is_fine = epsilon * RESOLUTION <= _typical_reduced_cost(network)
        if epsilon == 1 or is_fine or auctions % AUCTIONS_PER_TRY == 0:
            auction.restore_epsilon_slackness(network, 0)
            if flow_network.balance(network, INFINITY if epsilon == 1 else SCANS_PER_TRY * arcs):
                return
        epsilon = max(epsilon // SCALING_FACTOR, 1)
        auction.refine(network, epsilon, INFINITY)


def _sample(network: Network) -> tuple[Array, Array]:
    """Some arcs' signed weights and reduced costs. A matched arc has both negated.

    So a negative reduced cost in the sample always violates complementary slackness.
    """
    arcs = network.arcs[:: len(network.arcs) // SAMPLE | 1]
    dual_sum = network.duals[arcs["head"]] + network.duals[network.arcs["head"][arcs["twin"]]]
    return arcs["weight"], np.sign(arcs["weight"]) * dual_sum - arcs["weight"]


def _typical_reduced_cost(network: Network) -> int:
    """Roughly the absolute reduced cost of a vertex's best unmatched edge."""
    weights, reduced_costs = _sample(network)
    fraction = float(np.mean(weights < 0)) + 2 * len(network.vertices) / len(network.arcs)
    return int(np.quantile(np.abs(reduced_costs), min(fraction, 0.75)))


def _centre(network: Network, may_move: Array) -> None:
    """Of all optimal duals, choose ones that edges not yet seen are unlikely to violate.

    Solving leaves each dual that it moved at an end of its optimal range, where a violation is
    likeliest. Each such dual goes to the middle of its range. Then the duals rise as far as the
    matched edges allow, about equally at both ends of an edge.
    """
    is_saturated = (network.vertices["residual"] == 0) & (network.vertices["capacity"] > 0)
    movable = np.flatnonzero(is_saturated & may_move)
    for _ in range(CENTRING_ROUNDS):
        _move_within_range(network, movable, MIDDLE)
    rising = np.flatnonzero(is_saturated & (may_move | (network.vertices["capacity"] == 1)))
    goes_first = network.sides[rising] == 0
    _move_within_range(network, rising[goes_first], HALFWAY_UP)
    _move_within_range(network, rising[~goes_first], TOP)
    _move_within_range(network, rising[goes_first], TOP)


@kernel
def _move_within_range(network: Network, saturated: Array, target: int) -> None:
    """Move each saturated vertex's dual, keeping the signs of the reduced costs at that vertex."""
    arcs, vertices, duals, _ = network
    for v in saturated:
        low, high = 0, INFINITY
        for position in range(vertices[v].first, vertices[v].end):
            weight, other = arcs[position].weight, duals[arcs[position].head]
            low = max(low, weight - other)
            high = min(high, -weight - other if weight < 0 else INFINITY)
        if target == MIDDLE:
            duals[v] = (low + high) // 2
        else:
            duals[v] = high if target == TOP else (duals[v] + high) // 2


@kernel
def _cover_unusable_edges(edges: Array, weights: Array, capacities: Array, duals: Array) -> None:
    """Make the edges at a vertex of capacity 0 feasible. Its dual adds nothing to the bound."""
    for i, edge in enumerate(edges):
        u, v = unpack(edge)
        if capacities[u] == 0 or capacities[v] == 0:
            duals[u if capacities[u] == 0 else v] += max(weights[i] - duals[u] - duals[v], 0)


@compiled
def _matched_and_witnesses(network: Network) -> tuple[Array, Array]:
    """The sorted matching, and each positive dual's unmatched edge of least reduced cost."""
    arcs, vertices, duals, _ = network
    matched, witnesses = np.empty(len(arcs) // 2, np.int64), np.empty(len(vertices), np.int64)
    matched_count = witness_count = 0
    for v in range(len(vertices)):
        least, runner_up = INFINITY, np.int64(NONE)
        for position in range(vertices[v].first, vertices[v].end):
            arc = arcs[position]
            if arc.weight > 0:
                if duals[arc.head] - arc.weight < least:
                    least, runner_up = duals[arc.head] - arc.weight, np.int64(arc.head)
            elif arc.head > v:
                matched[matched_count] = pack(v, arc.head)
                matched_count += 1
        if runner_up != NONE and duals[v] > 0:
            witnesses[witness_count] = pack(v, runner_up)
            witness_count += 1
    return matched[:matched_count].copy(), witnesses[:witness_count]

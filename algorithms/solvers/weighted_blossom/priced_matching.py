"""The solver's result: how it is read from a finished search, and turned back into a warm start.

A warm start may be infeasible, and is repaired with as few changes as possible. A violated edge is
repaired by raising the dual of one end. The blossoms around that end *break*: half of each one's
dual goes to each of its vertices. That keeps the reduced costs within the blossom, and raises those
of the edges that leave it. A pair is unmatched if its edge is no longer tight.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from fewpass.algorithms.solvers import edge_set
from fewpass.algorithms.solvers.edge_set import (
    MAX_WEIGHT,
    pack,
    pack_all,
    union,
    unpack,
    unpack_all,
)
from fewpass.algorithms.solvers.odd_sets import add_to_parents, common_set_price, set_lookup
from fewpass.algorithms.solvers.weighted_blossom.laminar_family import (
    add_blossom,
    as_int64,
    link,
    remove_blossom,
    single_vertices,
)
from fewpass.core.compiling import NONE, Array, compiled, kernel

# Columns of `PricedMatching.blossoms`.
PARENT = 0  # The blossom around this one, which has a greater number, or NONE.
SET = 1  # Its number as an odd set; NONE if its dual is 0.
FIRST_LINK = 2  # Its cycle is `links[FIRST_LINK:LINKS_END]`.
LINKS_END = 3

# Columns of `PricedMatching.links`.
LINK_TAIL, LINK_HEAD = 0, 1


@dataclass(frozen=True)
class PricedMatching:
    """A matching, and the duals of vertices and of a laminar family of odd sets.

    No edge has a negative reduced cost, and matched edges are tight.
    """

    #: For each vertex, its mate or NONE.
    mate: Annotated[Array, "mate"]
    #: The dual of each vertex: never negative, and 0 if the vertex is free.
    prices: Annotated[Array, "prices"]
    #: For each vertex, the smallest odd set that holds it, or NONE.
    inside: Annotated[Array, "inside"]
    #: For each set, the smallest set around it, which has a greater number, or NONE.
    parents: Annotated[Array, "parents"]
    #: The dual of each set: positive and even. A set of 2k + 1 vertices holds k pairs.
    set_prices: Annotated[Array, "set_prices"]
    #: Sorted packed edges, at most 2 for each vertex: the matching, the links and the anchors.
    witnesses: Annotated[Array, "witnesses"]

    # The other fields serve only the next warm start.
    #: All blossoms, including those of dual 0.
    blossoms: Annotated[Array, "blossoms"]
    #: For each vertex, the smallest blossom that holds it, or NONE.
    holders: Annotated[Array, "holders"]
    #: Of shape (edges, 2): the edges of each blossom's cycle, in order and pointing along it.
    links: Annotated[Array, "links"]
    #: For each vertex, the packed edge that last forced its dual up, or NONE.
    anchors: Annotated[Array, "anchors"]


def read_result(duals: Array, nodes: Array, anchors: Array) -> PricedMatching:
    """The result of a finished search. Overwrites `nodes`, and updates `anchors`."""
    vertices = len(anchors)
    blossoms, numbers_in_nodes, holders, links = _remove_all(nodes, anchors)
    blossom_duals = -2 * duals[numbers_in_nodes]
    is_set = blossom_duals > 0
    blossoms[:, SET] = np.where(is_set, np.cumsum(is_set) - 1, NONE)
    nearest_set = _nearest_sets(blossoms)

    mate = nodes["mate"][:vertices].copy()
    needed = union(edge_set.packed_pairs(mate), pack_all(links))
    most_anchors = 2 * vertices - len(needed)
    return PricedMatching(
        mate=mate,
        prices=duals[:vertices].copy(),
        inside=nearest_set[holders],
        parents=nearest_set[blossoms[is_set, PARENT]],
        set_prices=blossom_duals[is_set],
        witnesses=union(needed, anchors[anchors != NONE][:most_anchors]),
        blossoms=blossoms,
        holders=holders,
        links=links,
        anchors=anchors,
    )


@compiled
def _nearest_sets(blossoms: Array) -> Array:
    """For each blossom, the smallest odd set that contains it. Index NONE gives NONE."""
    nearest = np.full(len(blossoms) + 1, NONE, np.int32)
    for b in range(len(blossoms) - 1, -1, -1):
        nearest[b] = nearest[blossoms[b, PARENT]] if blossoms[b, SET] == NONE else blossoms[b, SET]
    return nearest


@compiled
def _remove_all(nodes: Array, anchors: Array) -> tuple[Array, Array, Array, Array]:
    """Remove the blossoms from the outside in.

    Returns `blossoms`, the number that each had in `nodes`, `holders` and `links`.
    """
    vertices = len(anchors)
    waiting = np.empty(vertices, np.int64)
    count = depth = 0
    for v in range(vertices):
        if nodes[v].predecessor != NONE:
            anchors[v] = pack(nodes[v].entry, nodes[v].predecessor)
        count += nodes[vertices + v].size > 0
        if nodes[v].leader == v and nodes[v].top != v:
            waiting[depth] = v
            depth += 1

    blossoms = np.empty((count, LINKS_END + 1), np.int32)
    numbers_in_nodes = np.empty(count, np.int64)
    holders = np.full(vertices, NONE, np.int32)
    links = np.empty((3 * vertices // 2, 2), np.int32)
    linked = 0
    for number in range(count - 1, -1, -1):
        depth -= 1
        leader = waiting[depth]
        blossom = numbers_in_nodes[number] = nodes[leader].top
        blossoms[number, PARENT], blossoms[number, FIRST_LINK] = holders[leader], linked
        child = largest = nodes[blossom].largest_child
        remove_blossom(nodes, leader)
        while True:
            links[linked, LINK_TAIL] = nodes[child].link_tail
            links[linked, LINK_HEAD] = nodes[child].link_head
            linked += 1
            holders[nodes[child].first] = number
            if child >= vertices:
                waiting[depth] = nodes[child].first
                depth += 1
            child = nodes[child].sibling
            if child == largest:
                break
        blossoms[number, LINKS_END] = linked
    return blossoms, numbers_in_nodes, holders, links[:linked]


def feasible_start(
    edges: Array, weights: Array, start: PricedMatching
) -> tuple[Array, Array, Array, int]:
    """Repair a warm start. Returns `duals`, `nodes`, the anchors and the number of tight edges."""
    # Arrays over blossoms have a spare last entry, which index NONE reads, for "in no blossom".
    blossoms, holders = start.blossoms, start.holders
    parents = np.ascontiguousarray(blossoms[:, PARENT])
    vertex_duals = np.clip(start.prices, 0, MAX_WEIGHT)
    own_duals = np.append(np.clip(start.set_prices, 0, MAX_WEIGHT) // 2 * 2, 0)[blossoms[:, SET]]

    def reduced_costs_under(blossom_duals: Array) -> Array:
        set_duals = blossom_duals[blossoms[:, SET] != NONE].astype(float)
        lookup = set_lookup(start.inside, start.parents, set_duals)
        return _reduced_costs(edges, weights, vertex_duals, *lookup)

    reduced_costs = reduced_costs_under(own_duals)
    violated = np.flatnonzero(reduced_costs < 0)
    broken = np.zeros(len(blossoms) + 1, np.int64)
    if len(blossoms):
        is_not_tight = ~_are_in(pack_all(start.links), edges[reduced_costs == 0])
        broken[:-1] = np.logical_or.reduceat(is_not_tight, blossoms[::-1, FIRST_LINK])[::-1]
        broken[:-1] |= _totals(parents, own_duals)[:-1] > MAX_WEIGHT
    raised = _ends_to_raise(edges[violated], reduced_costs[violated], holders)
    broken[holders[raised]] = True
    add_to_parents(broken, parents)
    whole = broken[:-1] == 0
    spread = _totals(parents, own_duals * ~whole)
    if spread.any():
        vertex_duals += spread[holders] // 2
        reduced_costs = reduced_costs_under(own_duals * whole)

    anchors = np.where(_are_in(start.anchors, edges), start.anchors, NONE)
    rises = _rises(edges[violated], reduced_costs[violated], raised, anchors)
    vertex_duals += rises
    tight = edges[reduced_costs == 0]
    tight = tight[rises[unpack_all(tight)].sum(axis=1) == 0]

    nodes = single_vertices(len(vertex_duals))
    duals = np.append(vertex_duals, np.zeros_like(vertex_duals))
    duals[_restore_blossoms(nodes, blossoms[whole], start.links)] = -own_duals[whole] // 2
    _restore_matching(nodes, tight, start.mate, vertex_duals)
    return duals, nodes, anchors, len(tight)


def cold_start(edges: Array, weights: Array, vertices: int) -> PricedMatching:
    """No pairs and no blossoms. Each vertex pays half of its heaviest edge."""
    heaviest = np.zeros(vertices, np.int64)
    for ends in unpack_all(edges).T:
        np.maximum.at(heaviest, ends, weights)
    nowhere, nothing = np.full(vertices, NONE, np.int32), np.empty(0, np.int64)
    return PricedMatching(
        mate=nowhere,
        prices=heaviest // 2,
        inside=nowhere,
        parents=nothing,
        set_prices=nothing,
        witnesses=nothing,
        blossoms=np.empty((0, LINKS_END + 1), np.int32),
        holders=nowhere,
        links=np.empty((0, 2), np.int32),
        anchors=nowhere.astype(np.int64),
    )


def _are_in(wanted: Array, edges: Array) -> Array:
    """Whether each wanted packed edge is among the sorted `edges`. `wanted` may be in any order."""
    return np.asarray(np.append(edges, NONE)[np.searchsorted(edges, wanted)] == wanted)


@compiled
def _totals(parents: Array, own_duals: Array) -> Array:
    """For each blossom, its dual plus those of all around it, capped just above MAX_WEIGHT."""
    totals = np.zeros(len(parents) + 1, np.int64)
    for b in range(len(parents) - 1, -1, -1):
        totals[b] = min(totals[parents[b]] + own_duals[b], MAX_WEIGHT + 2)
    return totals


@compiled
def _reduced_costs(
    edges: Array, weights: Array, duals: Array, columns: Array, set_table: Array
) -> Array:
    """The reduced cost of each edge. The sets' part is capped where it pays for any edge."""
    reduced_costs = np.empty(len(edges), np.int64)
    for i in range(len(edges)):
        u, v = unpack(edges[i])
        reduced_costs[i] = duals[u] + duals[v] - weights[i]
        if columns[u] and columns[v]:
            shared = common_set_price(set_table, columns[u], columns[v])
            reduced_costs[i] += np.int64(min(shared, MAX_WEIGHT + 2))
    return reduced_costs


@compiled
def _ends_to_raise(violated: Array, reduced_costs: Array, holders: Array) -> Array:
    """For each violated edge, an end in no blossom if possible, else the more violated end."""
    violation = np.zeros(len(holders), np.float64)
    for i in range(len(violated)):
        for end in unpack(violated[i]):
            violation[end] -= reduced_costs[i]
    raised = np.empty(len(violated), np.int64)
    for i in range(len(violated)):
        u, v = unpack(violated[i])
        if (holders[u] == NONE) != (holders[v] == NONE):
            raised[i] = u if holders[u] == NONE else v
        else:
            raised[i] = u if violation[u] >= violation[v] else v
    return raised


@compiled
def _rises(violated: Array, reduced_costs: Array, raised: Array, anchors: Array) -> Array:
    """How much each dual must rise. The last edge to raise it becomes the vertex's anchor."""
    rises = np.zeros(len(anchors), np.int64)
    for i in range(len(violated)):
        u, v = unpack(violated[i])
        shortfall = -reduced_costs[i] - rises[u] - rises[v]
        if shortfall > 0:
            rises[raised[i]] += shortfall
            anchors[raised[i]] = violated[i]
    return rises


@compiled
def _restore_blossoms(nodes: Array, blossoms: Array, links: Array) -> Array:
    """Add the blossoms from the inside out, and return their numbers in `nodes`."""
    numbers_in_nodes = np.empty(len(blossoms), np.int64)
    for b in range(len(blossoms)):
        cycle = links[blossoms[b, FIRST_LINK] : blossoms[b, LINKS_END]]
        for i in range(len(cycle)):
            link(nodes, as_int64(cycle[i, LINK_TAIL]), as_int64(cycle[i, LINK_HEAD]))
        numbers_in_nodes[b] = add_blossom(nodes, as_int64(cycle[0, LINK_TAIL]))
    return numbers_in_nodes


@kernel
def _restore_matching(nodes: Array, tight: Array, mate: Array, duals: Array) -> None:
    """Restore the pairs whose edge is still tight."""
    for edge in tight:
        u, v = unpack(edge)
        if mate[u] == v:
            a, b = nodes[u].leader, nodes[v].leader
            if a != b and nodes[a].mate == nodes[b].mate == NONE:
                nodes[a].base = nodes[b].mate = u
                nodes[b].base = nodes[a].mate = v
    # Any vertex of a free blossom can be its base, and the least dual reaches 0 soonest.
    for v in range(len(mate)):
        leader = nodes[v].leader
        if nodes[leader].mate == NONE and duals[v] < duals[nodes[leader].base]:
            nodes[leader].base = v

"""A matching with the prices that prove it heaviest, and how it is read off a finished search."""

from dataclasses import dataclass, field

import numpy as np

from fewpass.algorithms.solvers.edge_set import pack, pack_all, union
from fewpass.algorithms.solvers.weighted_blossom.moving_prices import resting_values
from fewpass.algorithms.solvers.weighted_blossom.nodes import (
    ARRIVAL,
    ENTRY,
    EXIT,
    FIRST,
    LARGEST,
    LEADER,
    MATE,
    OUTER,
    SIBLING,
    SIZE,
    SOURCE,
    open_blossom,
)
from fewpass.core.compiling import NONE, Array, compiled

# Columns of `PricedMatching.blossoms`.
PARENT = 0  # The blossom around this one, which has a greater number, or NONE.
SET = 1  # Its number as an odd set; NONE if its price is 0.
FIRST_LINK = 2  # This column and the next: its cycle, as a range of `links`.
LINKS_END = 3


@dataclass(frozen=True)
class PricedMatching:
    """A matching, and prices of vertices and of nested odd sets.

    An edge is paid by its ends and by the sets that hold both. No edge weighs more than it is paid,
    and a matched one exactly as much. Free vertices cost nothing, and a set of 2k + 1 vertices
    holds k pairs.
    """

    #: For each vertex, its mate or NONE.
    mate: Array
    prices: Array
    #: For each vertex, the smallest odd set that holds it, or NONE.
    inside: Array
    #: For each set, the smallest set around it, which has a greater number, or NONE.
    parents: Array
    #: Positive and even.
    set_prices: Array
    #: At most 2 edges a vertex, packed and sorted: the matched ones, those that hold the sets
    #: together, and those that last forced a price up.
    witnesses: Array

    # The rest serves the next solve. A start that was put together by other means leaves it out.
    #: All blossoms, also those of price 0.
    blossoms: Array = field(default_factory=lambda: np.empty((0, LINKS_END + 1), np.int32))
    #: For each vertex, the smallest blossom that holds it, or NONE.
    holders: Array = field(default_factory=lambda: np.empty(0, np.int32))
    #: Of shape (edges, 2): the edges of each blossom's cycle, in order and pointing along it.
    links: Array = field(default_factory=lambda: np.empty((0, 2), np.int32))
    #: For each vertex, the packed edge that last forced its price up, or NONE.
    anchors: Array = field(default_factory=lambda: np.empty(0, np.int64))


def read_off(moving: Array, nodes: Array, anchors: Array) -> PricedMatching:
    """The result of a search, whose tables are used up. It updates the `anchors` it began with."""
    vertices = len(anchors)
    blossoms, rows, holders, links = _open_all(nodes, anchors)
    blossom_prices = -2 * resting_values(moving[rows])
    is_set = blossom_prices > 0
    blossoms[:, SET] = np.where(is_set, np.cumsum(is_set) - 1, NONE)
    nearest_set = _nearest_sets(blossoms)

    mate = nodes[:vertices, MATE].copy()
    lower = np.flatnonzero(mate > np.arange(vertices))
    needed = union(lower << 32 | mate[lower], pack_all(links))
    room = 2 * vertices - len(needed)
    return PricedMatching(
        mate=mate,
        prices=resting_values(moving[:vertices]),
        inside=nearest_set[holders],
        parents=nearest_set[blossoms[is_set, PARENT]],
        set_prices=blossom_prices[is_set],
        witnesses=union(needed, anchors[anchors != NONE][:room]),
        blossoms=blossoms,
        holders=holders,
        links=links,
        anchors=anchors,
    )


@compiled
def _nearest_sets(blossoms: Array) -> Array:
    """For each blossom, the smallest odd set that is it or holds it. Index NONE gives NONE."""
    nearest = np.full(len(blossoms) + 1, NONE, np.int32)
    for b in range(len(blossoms) - 1, -1, -1):
        nearest[b] = nearest[blossoms[b, PARENT]] if blossoms[b, SET] == NONE else blossoms[b, SET]
    return nearest


@compiled
def _open_all(nodes: Array, anchors: Array) -> tuple[Array, Array, Array, Array]:
    """Open every blossom from the outside in. Returns blossoms, their rows, holders and links."""
    vertices = len(anchors)
    waiting = np.empty(vertices, np.int64)
    count = depth = 0
    for v in range(vertices):
        if nodes[v, SOURCE] != NONE:
            anchors[v] = pack(nodes[v, ENTRY], nodes[v, SOURCE])
        count += nodes[vertices + v, SIZE] > 0
        if nodes[v, LEADER] == v and nodes[v, OUTER] != v:
            waiting[depth] = v
            depth += 1

    blossoms = np.empty((count, LINKS_END + 1), np.int32)
    rows = np.empty(count, np.int64)
    holders = np.full(vertices, NONE, np.int32)
    links = np.empty((3 * vertices // 2, 2), np.int32)
    linked = 0
    for number in range(count - 1, -1, -1):
        depth -= 1
        leader = waiting[depth]
        blossom = rows[number] = nodes[leader, OUTER]
        blossoms[number, PARENT], blossoms[number, FIRST_LINK] = holders[leader], linked
        child = largest = nodes[blossom, LARGEST]
        open_blossom(nodes, leader)
        while True:
            links[linked, 0], links[linked, 1] = nodes[child, EXIT], nodes[child, ARRIVAL]
            linked += 1
            holders[nodes[child, FIRST]] = number
            if child >= vertices:
                waiting[depth] = nodes[child, FIRST]
                depth += 1
            child = nodes[child, SIBLING]
            if child == largest:
                break
        blossoms[number, LINKS_END] = linked
    return blossoms, rows, holders, links[:linked]

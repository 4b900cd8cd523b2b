"""The state of the search: nested blossoms, their prices, and how to close and open one.

A *node* is a vertex, or a blossom: an odd cycle of nodes, linked by edges without slack. A node
that is in no blossom is *outer*. The first vertex of a node is its *leader*, whose row speaks for
the node while it is outer. A blossom has the leader of its largest child, so closing or opening it
touches only the vertices of the other children, however deep the nesting.

Only outer nodes are matched. The matching within a blossom follows from its base when it opens.
"""

from typing import Any

import numpy as np

from fewpass.core.compiling import NONE, Array, kernel

# Both tables have a row for each of the n vertices, and then n for blossoms. A blossom's row is
# n plus the leader of its second child, which is the second child of no other.

# Columns of `duals`: all that a scan of edges reads. At time t, the vertices of an outer node have
# got cheaper by its *drop*, OFFSET + RATE * t, and the node itself dearer by twice as much.
PRICE = 0  # A vertex's price plus the drop. Half of a blossom's price, less the drop if outer.
LEADER = 1  # Of a vertex: the leader of the outer node that holds it.
OFFSET = 2
RATE = 3  # EVEN or ODD in a tree, and otherwise RESTING.
EVEN, RESTING, ODD = 1, 0, -1

# Columns of `nodes`. First those of an outer node, in its leader's row.
OUTER = 0  # The node's own row.
BASE = 1  # Its one vertex that is not matched within it.
MATE = 2  # The vertex that the base is matched to, or NONE.
ENTRY = 3  # This column and the next: the inner and the outer end of the edge that made it odd.
SOURCE = 4  # They stay when it leaves its tree, as the edge that last forced its price up.
TREE = 5  # In a tree: n plus the vertex that was planted as the root.
BEFORE = 6  # This column and the next: a ring of the tree's leaders and the row TREE.
AFTER = 7
# Those of every node, in its own row.
FIRST = 8  # Its vertices are a list of length SIZE, from FIRST to LAST along NEXT.
LAST = 9
SIZE = 10  # 0 in a row that is not in use.
NEXT = 11
LARGEST = 12  # Of a blossom: its largest child, from which its cycle is counted.
SIBLING = 13  # Of a node in a blossom: the next in the cycle.
EXIT = 14  # This column and the next: the link to that sibling, from this node's end.
ARRIVAL = 15
COLUMNS = 16


def single_vertices(prices: Array) -> tuple[Array, Array]:
    """The tables `duals` and `nodes` for resting, free vertices."""
    vertices = len(prices)
    duals = np.zeros((2 * vertices, RATE + 1), np.int64)
    nodes = np.zeros((2 * vertices, COLUMNS), np.int32)
    _separate(duals, nodes, prices)
    return duals, nodes


@kernel
def _separate(duals: Array, nodes: Array, prices: Array) -> None:
    for v in range(len(prices)):
        duals[v, PRICE], duals[v, LEADER] = prices[v], v
        nodes[v, OUTER] = nodes[v, BASE] = nodes[v, FIRST] = nodes[v, LAST] = v
        nodes[v, MATE] = nodes[v, SOURCE] = NONE
        nodes[v, SIZE] = 1


@kernel
def wide(number: Any) -> Any:
    """A number as int64, so that the kernel it is passed to is compiled only once."""
    return np.int64(number)


@kernel
def drop(duals: Array, leader: int, now: int) -> int:
    """How much has been taken off each vertex of an outer node."""
    return int(duals[leader, OFFSET] + duals[leader, RATE] * now)


@kernel
def link(duals: Array, nodes: Array, v: int, w: int) -> None:
    """Let edge vw lead from the outer node of v to that of w, in a cycle that is yet to close."""
    node = nodes[duals[v, LEADER], OUTER]
    nodes[node, SIBLING] = nodes[duals[w, LEADER], OUTER]
    nodes[node, EXIT], nodes[node, ARRIVAL] = v, w


@kernel
def close_blossom(duals: Array, nodes: Array, some_leader: int) -> int:
    """Turn a linked cycle of resting nodes into a blossom of price 0, and return its leader."""
    largest = first = nodes[some_leader, OUTER]
    child = nodes[first, SIBLING]
    while child != first:
        if nodes[child, SIZE] > nodes[largest, SIZE]:
            largest = child
        child = nodes[child, SIBLING]

    leader, last, size = nodes[largest, FIRST], nodes[largest, LAST], nodes[largest, SIZE]
    offset = duals[leader, OFFSET]
    if size > 1:
        duals[largest, PRICE] += offset
    child = nodes[largest, SIBLING]
    blossom = len(nodes) // 2 + nodes[child, FIRST]
    while child != largest:
        v = nodes[last, NEXT] = nodes[child, FIRST]
        own_offset = duals[v, OFFSET]
        if nodes[child, SIZE] > 1:
            duals[child, PRICE] += own_offset
        for _ in range(nodes[child, SIZE]):
            duals[v, PRICE] += offset - own_offset
            duals[v, LEADER] = leader
            v = nodes[v, NEXT]
        last, size = nodes[child, LAST], size + nodes[child, SIZE]
        child = nodes[child, SIBLING]

    nodes[blossom, FIRST], nodes[blossom, LAST], nodes[blossom, SIZE] = leader, last, size
    nodes[blossom, LARGEST], nodes[leader, OUTER] = largest, blossom
    duals[blossom, PRICE] = -offset
    return int(duals[leader, LEADER])


@kernel
def pair_up(duals: Array, nodes: Array, v: int, w: int) -> None:
    """Match the outer nodes of v and w by edge vw."""
    nodes[duals[v, LEADER], BASE], nodes[duals[v, LEADER], MATE] = v, w
    nodes[duals[w, LEADER], BASE], nodes[duals[w, LEADER], MATE] = w, v


@kernel
def open_blossom(duals: Array, nodes: Array, leader: int) -> None:
    """Make the children of a resting blossom outer, and match them. Their links stay readable."""
    base, mate, offset = nodes[leader, BASE], nodes[leader, MATE], duals[leader, OFFSET]
    child = largest = nodes[nodes[leader, OUTER], LARGEST]
    nodes[nodes[leader, OUTER], SIZE] = 0
    while True:
        v = own_leader = nodes[child, FIRST]
        nodes[own_leader, OUTER] = child
        if nodes[child, SIZE] > 1:
            duals[child, PRICE] -= offset
        if child != largest:
            duals[own_leader, OFFSET] = offset
            for _ in range(nodes[child, SIZE]):
                duals[v, LEADER] = own_leader
                v = nodes[v, NEXT]
        child = nodes[child, SIBLING]
        if child == largest:
            break

    nodes[duals[base, LEADER], BASE], nodes[duals[base, LEADER], MATE] = base, mate
    with_base = nodes[duals[base, LEADER], OUTER]
    child = nodes[with_base, SIBLING]
    while child != with_base:
        pair_up(duals, nodes, wide(nodes[child, EXIT]), wide(nodes[child, ARRIVAL]))
        child = nodes[nodes[child, SIBLING], SIBLING]

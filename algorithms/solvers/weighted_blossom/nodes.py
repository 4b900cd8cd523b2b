"""Nested blossoms, and how to close and open one.

A *node* is a vertex, or a blossom: an odd cycle of nodes, linked by edges without slack. A node
that is in no blossom is *outer*. The first vertex of a node is its *leader*, whose row speaks for
the node while it is outer. A blossom has the leader of its largest child, so closing or opening it
touches only the vertices of the other children, however deep the nesting.

Only outer nodes are matched. The matching within a blossom follows from its base when it opens.
"""

from typing import Any

import numpy as np

from fewpass.core.compiling import NONE, Array, kernel

# `nodes` has a row for each of the n vertices, and then n for blossoms. A blossom's row is n plus
# the leader of its second child, which is the second child of no other.

# Columns for an outer node, in its leader's row.
OUTER = 0  # The node's own row.
BASE = 1  # Its one vertex that is not matched within it.
MATE = 2  # The vertex that the base is matched to, or NONE.
ENTRY = 3  # This column and the next: the inner and the outer end of the edge that made it odd.
SOURCE = 4  # They stay when it leaves its tree, as the edge that last forced its price up.
TREE = 5  # In a tree: n plus the vertex that was planted as the root.
BEFORE = 6  # This column and the next: a ring of the tree's leaders and the row TREE.
AFTER = 7
# Columns for any node, in its own row.
FIRST = 8  # Its vertices are a list of length SIZE, from FIRST to LAST along NEXT.
LAST = 9
SIZE = 10  # 0 in a row that is not in use.
SIBLING = 11  # In a blossom: the next node of the cycle.
EXIT = 12  # This column and the next: the link to that sibling, from this node's end.
ARRIVAL = 13
# Columns for a vertex.
LEADER = 14  # The leader of the outer node that holds it.
NEXT = 15
# A column for a blossom.
LARGEST = 15  # Its largest child, from which its cycle is counted.
# A column for a tree, in the row TREE, of which a blossom uses none of the first eight columns.
ROOM = 5  # By how many vertices it may still grow.
COLUMNS = 16

CACHE_LINE = 64


def single_vertices(vertices: int) -> Array:
    """The table `nodes` for free vertices in no blossom. Each row is one cache line."""
    cells = np.zeros((2 * vertices + 1) * COLUMNS, np.int32)
    skipped = -cells.ctypes.data % CACHE_LINE // cells.itemsize
    nodes = cells[skipped : skipped + 2 * vertices * COLUMNS].reshape(2 * vertices, COLUMNS)
    _separate(nodes)
    return nodes


@kernel
def _separate(nodes: Array) -> None:
    for v in range(len(nodes) // 2):
        nodes[v, LEADER] = nodes[v, OUTER] = nodes[v, BASE] = nodes[v, FIRST] = nodes[v, LAST] = v
        nodes[v, MATE] = nodes[v, SOURCE] = NONE
        nodes[v, SIZE] = 1


@kernel
def wide(number: Any) -> Any:
    """A number as int64, so that the kernel it is passed to is compiled only once."""
    return np.int64(number)


@kernel
def leader_of(nodes: Array, v: int) -> Any:
    """The leader of the outer node that holds a vertex."""
    return np.int64(nodes[v, LEADER])


@kernel
def _set_leader(nodes: Array, node: int, leader: int) -> None:
    v = nodes[node, FIRST]
    for _ in range(nodes[node, SIZE]):
        nodes[v, LEADER] = leader
        v = nodes[v, NEXT]


@kernel
def link(nodes: Array, v: int, w: int) -> None:
    """Let edge vw lead from the outer node of v to that of w, in a cycle that is yet to close."""
    node = nodes[nodes[v, LEADER], OUTER]
    nodes[node, SIBLING] = nodes[nodes[w, LEADER], OUTER]
    nodes[node, EXIT], nodes[node, ARRIVAL] = v, w


@kernel
def close_blossom(nodes: Array, v: int) -> int:
    """Turn the linked cycle through the outer node of v into a blossom, and return its row."""
    largest = first = nodes[nodes[v, LEADER], OUTER]
    child = nodes[first, SIBLING]
    while child != first:
        if nodes[child, SIZE] > nodes[largest, SIZE]:
            largest = child
        child = nodes[child, SIBLING]

    leader, last, size = nodes[largest, FIRST], nodes[largest, LAST], nodes[largest, SIZE]
    child = nodes[largest, SIBLING]
    blossom: int = len(nodes) // 2 + nodes[child, FIRST]
    while child != largest:
        _set_leader(nodes, child, leader)
        nodes[last, NEXT] = nodes[child, FIRST]
        last, size = nodes[child, LAST], size + nodes[child, SIZE]
        child = nodes[child, SIBLING]
    nodes[blossom, FIRST], nodes[blossom, LAST], nodes[blossom, SIZE] = leader, last, size
    nodes[blossom, LARGEST], nodes[leader, OUTER] = largest, blossom
    return blossom


@kernel
def set_mate(nodes: Array, v: int, mate: int) -> None:
    """Make v the base of its outer node, matched to `mate` or to NONE."""
    nodes[nodes[v, LEADER], BASE], nodes[nodes[v, LEADER], MATE] = v, mate


@kernel
def open_blossom(nodes: Array, leader: int) -> None:
    """Make the children of an outer blossom outer, and match them. Their links stay readable."""
    blossom, base, mate = nodes[leader, OUTER], nodes[leader, BASE], nodes[leader, MATE]
    nodes[blossom, SIZE] = 0
    largest = nodes[leader, OUTER] = nodes[blossom, LARGEST]
    child = nodes[largest, SIBLING]
    while child != largest:
        nodes[nodes[child, FIRST], OUTER] = child
        _set_leader(nodes, child, nodes[child, FIRST])
        child = nodes[child, SIBLING]

    set_mate(nodes, base, mate)
    with_base = nodes[nodes[base, LEADER], OUTER]
    child = nodes[with_base, SIBLING]
    while child != with_base:
        set_mate(nodes, nodes[child, EXIT], nodes[child, ARRIVAL])
        set_mate(nodes, nodes[child, ARRIVAL], nodes[child, EXIT])
        child = nodes[nodes[child, SIBLING], SIBLING]

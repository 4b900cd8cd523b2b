"""The search for augmenting paths of Edmonds' blossom algorithm, without recursion.

A forest of alternating trees grows breadth first from all free vertices at once. An edge between
even vertices of one tree closes a blossom, which a union-find structure contracts. One between
two trees completes an augmenting path; those trees are then spent, and the others grow on. When
nothing more grows, the spent trees are taken apart for the others to grow into. A forest with no
spent tree is the Gallai–Edmonds decomposition, which proves the matching maximum.

Paths through blossoms are retraced from labels, as in Gabow, "An efficient implementation of
Edmonds' algorithm for maximum matching on graphs" (1976).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fewpass.algorithms.solvers.certificate import COVER
from fewpass.algorithms.solvers.edge_set import pack
from fewpass.algorithms.solvers.neighbour_lists import Graph
from fewpass.core.compiling import NONE, Array, kernel
from fewpass.core.intrinsics import prefetch

# Columns of `forest`, which has a row for each vertex so that a visit touches one cache line.
MATE = 0
ROOT = 1  # The root of the vertex's tree; NONE outside the forest.
BASE = 2  # For an even vertex, a link towards its blossom's base; otherwise NONE.
PARENT = 3  # For a vertex that joined as odd, the even vertex that reached it; otherwise NONE.
BRIDGE = 4  # This column and the next: the edge whose blossom turned that vertex even.
VISIT = 6  # Set while the search for a common ancestor has passed this base.
COLUMNS = 8

#: How many queue entries ahead memory is prefetched, at each of three levels of indirection.
LOOKAHEAD = 4

#: How many of one vertex's neighbours are prefetched.
MOST_PREFETCHED = 48


def plant(mate: Array) -> Array:
    """A forest that holds a matching, and no tree yet."""
    forest = np.full((len(mate), COLUMNS), NONE, np.int32)
    forest[:, MATE] = mate
    return forest


def search(forest: Array, graph: Graph) -> Iterator[tuple[int, int]]:
    """Augment until the matching is maximum.

    After each phase that augments, yields the number of paths found and of edges scanned.
    """
    queue, scratch = np.empty(len(forest), np.int32), np.empty(len(forest), np.int32)
    spent = np.zeros(len(forest), np.bool_)
    tail = _replant(forest, queue)
    while (phase := _grow(forest, *graph, spent, queue, tail, scratch))[0]:
        yield phase
        tail = _regrow(forest, *graph, spent, queue, scratch)


def decompose(forest: Array) -> tuple[Array, Array]:
    """The certificate and the witnesses of a forest whose search has ended."""
    certificate = np.empty(len(forest), np.int32)
    witnesses = np.empty(3 * len(forest) // 2, np.int64)
    count = _decompose(forest, certificate, witnesses)
    return certificate, witnesses[:count]


@kernel
def _base(forest: Array, v: int) -> int:
    while forest[v, BASE] != v:
        forest[v, BASE] = forest[forest[v, BASE], BASE]
        v = forest[v, BASE]
    return v


@kernel
def _base_above(forest: Array, base: int) -> int:
    odd = forest[base, MATE]
    return NONE if odd == NONE else _base(forest, forest[odd, PARENT])


@kernel
def _common_base(forest: Array, x: int, y: int) -> int:
    """The lowest blossom above both, found by climbing in turns so as not to go far past it."""
    a, b = _base(forest, x), _base(forest, y)
    while a == NONE or forest[a, VISIT] == NONE:
        if a != NONE:
            forest[a, VISIT] = 1
            a = _base_above(forest, a)
        a, b = b, a
    for end in (x, y):
        b = _base(forest, end)
        while b != NONE and forest[b, VISIT] != NONE:
            forest[b, VISIT] = NONE
            b = _base_above(forest, b)
    return a


@kernel
def _contract(forest: Array, x: int, y: int, queue: Array, tail: int) -> int:
    """Contract the blossom that xy closes, and queue its odd vertices, which turn even."""
    top = _common_base(forest, x, y)
    for end in (x, y):
        base = _base(forest, end)
        while base != top:
            odd = forest[base, MATE]
            forest[odd, BRIDGE], forest[odd, BRIDGE + 1] = x, y
            forest[odd, BASE] = forest[base, BASE] = top
            queue[tail] = odd
            tail += 1
            base = _base(forest, forest[odd, PARENT])
    return tail


@kernel
def _rematch(forest: Array, v: int, w: int, stack: Array) -> None:
    """Match even v to w, and flip the alternating path from v to its root."""
    depth = 0
    while True:
        former = forest[v, MATE]
        forest[v, MATE] = w
        if former == NONE or forest[former, MATE] != v:
            if depth == 0:
                return
            depth -= 1
            v, w = forest[stack[depth], BRIDGE + 1], forest[stack[depth], BRIDGE]
        elif forest[v, PARENT] == NONE:
            v, w = forest[former, PARENT], former
            forest[former, MATE] = v
        else:
            stack[depth] = v
            depth += 1
            v, w = forest[v, BRIDGE], forest[v, BRIDGE + 1]


@kernel
def _extend(forest: Array, even: int, odd: int) -> int:
    """Hang a matched pair below `even`, and return the pair's even end."""
    below = forest[odd, MATE]
    forest[odd, ROOT] = forest[below, ROOT] = forest[even, ROOT]
    forest[odd, PARENT] = even
    forest[below, BASE] = below
    return int(below)


@kernel
def _grow(
    forest: Array,
    start: Array,
    neighbours: Array,
    spent: Array,
    queue: Array,
    tail: int,
    stack: Array,
) -> tuple[int, int]:
    """Scan queued even vertices until none is left. Counts augmentations and scanned edges."""
    head = augmentations = scanned = 0
    while head < tail:
        if head + 3 * LOOKAHEAD < tail:
            prefetch(start, queue[head + 3 * LOOKAHEAD])
            prefetch(forest, queue[head + 3 * LOOKAHEAD] * COLUMNS)
            prefetch(neighbours, start[queue[head + 2 * LOOKAHEAD]])
            prefetch(neighbours, start[queue[head + 2 * LOOKAHEAD] + 1] - 1)
            soon = queue[head + LOOKAHEAD]
            if not spent[forest[soon, ROOT]]:
                end = min(start[soon + 1], start[soon] + MOST_PREFETCHED)
                for position in range(start[soon], end):
                    prefetch(forest, neighbours[position] * COLUMNS)
        x: Any = np.int64(queue[head])
        head += 1
        root = forest[x, ROOT]
        if spent[root]:
            continue
        scanned += start[x + 1] - start[x]
        for position in range(start[x], start[x + 1]):
            y: Any = np.int64(neighbours[position])
            other_root = forest[y, ROOT]
            if other_root == NONE:
                queue[tail] = _extend(forest, x, y)
                tail += 1
            elif forest[y, BASE] == NONE or spent[other_root]:
                continue
            elif other_root != root:
                _rematch(forest, x, y, stack)
                _rematch(forest, y, x, stack)
                spent[root] = spent[other_root] = True
                augmentations += 1
                break
            elif _base(forest, x) != _base(forest, y):
                tail = _contract(forest, x, y, queue, tail)
    return augmentations, scanned


@kernel
def _replant(forest: Array, queue: Array) -> int:
    """Clear the forest, and queue each free vertex as a root."""
    tail = 0
    for v in range(len(forest)):
        forest[v, ROOT] = forest[v, BASE] = forest[v, PARENT] = NONE
        if forest[v, MATE] == NONE:
            forest[v, ROOT] = forest[v, BASE] = queue[tail] = v
            tail += 1
    return tail


@kernel
def _regrow(
    forest: Array, start: Array, neighbours: Array, spent: Array, queue: Array, released: Array
) -> int:
    """Take the spent trees apart, and queue the even vertices that the search goes on from."""
    count = surviving = 0
    for v in range(len(forest)):
        if forest[v, ROOT] == NONE:
            continue
        if spent[forest[v, ROOT]]:
            forest[v, ROOT] = forest[v, BASE] = forest[v, PARENT] = NONE
            released[count] = v
            count += 1
        else:
            surviving += 1
    # Small, even trees meet sooner than a few large ones, so a mostly spent forest starts anew.
    if count > surviving:
        return _replant(forest, queue)
    tail = 0
    for i in range(count):
        y: Any = np.int64(released[i])
        if forest[y, ROOT] != NONE:
            continue
        for position in range(start[y], start[y + 1]):
            x: Any = np.int64(neighbours[position])
            if forest[x, BASE] != NONE:
                queue[tail] = _extend(forest, x, y)
                tail += 1
                break
    return tail


@kernel
def _decompose(forest: Array, certificate: Array, witnesses: Array) -> int:
    count, first_of_C = 0, NONE
    for v in range(len(forest)):
        if forest[v, ROOT] == NONE:
            first_of_C = v if first_of_C == NONE else first_of_C
            certificate[v] = first_of_C
        else:
            certificate[v] = COVER if forest[v, BASE] == NONE else _base(forest, v)
        if forest[v, MATE] > v:
            witnesses[count] = pack(v, forest[v, MATE])
            count += 1
        if forest[v, PARENT] != NONE:
            witnesses[count] = pack(v, forest[v, PARENT])
            count += 1
            if forest[v, BASE] != NONE:
                witnesses[count] = pack(forest[v, BRIDGE], forest[v, BRIDGE + 1])
                count += 1
    return count

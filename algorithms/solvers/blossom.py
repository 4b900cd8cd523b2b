"""A maximum matching of a general graph, by Edmonds' blossom algorithm.

A forest of alternating trees grows breadth first from all free vertices at once. A vertex is *even*
or *odd* by its depth in its tree. An edge between two even vertices of one tree is the *bridge* of
a *blossom*, an odd cycle, which a union-find structure contracts to its *base*. An edge between
even vertices of two trees completes an augmenting path, and those two trees stop growing. A *phase*
ends when no tree can grow. The augmented trees are then dissolved, for the others to grow into.

After a phase without an augmentation, the forest is the Gallai–Edmonds decomposition, which proves
the matching maximum: D is the even vertices, A the odd ones, and C those outside the forest.

A phase takes O(n + m log n) time for n vertices and m edges. There are at most n / 2 + 1 phases,
and usually few. `heuristics.py`, which proves nothing, saves phases: a large graph starts from a
greedy matching, and push-relabel takes a turn if the search stalls.

The method is from Edmonds, "Paths, trees, and flowers" (1965). Paths through blossoms are retraced
from labels, as in Gabow, "An efficient implementation of Edmonds' algorithm for maximum matching on
graphs" (1976).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fewpass.algorithms.solvers import adjacency
from fewpass.algorithms.solvers.adjacency import QUEUE_LOOKAHEAD, Adjacency, prefetch_lists
from fewpass.algorithms.solvers.certificate import COVER, label_sizes
from fewpass.algorithms.solvers.edge_set import pack
from fewpass.algorithms.solvers.heuristics import extend_by_degree, push_and_relabel
from fewpass.algorithms.solvers.subgraphs import Subgraph, by_vertex, solve_side_by_side
from fewpass.core.compiling import NONE, Array, kernel
from fewpass.core.intrinsics import prefetch

# Columns of `forest`, which has a row for each vertex so that a visit touches one cache line.
MATE = 0
ROOT = 1  # The root of the vertex's tree; NONE outside the forest.
BASE = 2  # For an even vertex, a link towards its blossom's base; otherwise NONE.
PARENT = 3  # For a vertex that joined as odd, the even vertex that reached it; otherwise NONE.
BRIDGE_START = 4  # For a vertex that joined as odd and is now even: the two ends of the bridge
BRIDGE_END = 5  # whose blossom made it even.
IS_VISITED = 6  # NONE, except on the bases that `_common_base` has climbed through so far.
COLUMNS = 8

#: How many of one vertex's neighbours are prefetched.
MOST_PREFETCHED = 48

#: With fewer edges, the search alone is quick, and the heuristics are not worth compiling.
LARGE = 100_000


@dataclass(frozen=True)
class MaximumMatching:
    """A maximum matching and its Gallai–Edmonds decomposition."""

    mate: Array
    #: A tight certificate. Its cover is A. Each component of D has a label, and all of C one.
    certificate: Array
    #: The packed edges of the matching and the forest, at most 1.5 for each vertex. A graph of only
    #: these edges has the same maximum matching and the same decomposition.
    witnesses: Array

    @classmethod
    def joined(cls, subgraphs: list[Subgraph], found: list[Self]) -> Self:
        """The graph's, from those of its subgraphs."""
        mates = map(Subgraph.graph_vertices, subgraphs, (each.mate for each in found))
        labels = map(Subgraph.graph_vertices, subgraphs, (each.certificate for each in found))
        certificate = by_vertex(subgraphs, labels)  # `COVER` equals `NONE`, and so stays.
        # The components of D are odd, so each even label is one subgraph's part of C.
        is_in_C = np.append(label_sizes(certificate) % 2 == 0, False)[certificate]
        certificate[is_in_C] = is_in_C.argmax()
        witnesses = map(Subgraph.graph_edges, subgraphs, (each.witnesses for each in found))
        return cls(by_vertex(subgraphs, mates), certificate, np.concatenate(list(witnesses)))


def solve(
    edges: Array, mate: Array, sides: Array | None = None, threads: int = 1
) -> MaximumMatching:
    """A maximum matching of packed `edges`, grown from `mate`, whose pairs must be among them.

    The edges may be in any order and may repeat, but hold no self-loop. No argument is changed,
    and a `mate` that is maximum comes back as it is. An empty `mate` is a better start than an
    arbitrary greedy one. `sides`, 0 or 1 for each vertex of a bipartite graph, can save a scan.
    """

    def solve_subgraph(subgraph: Subgraph, own: Array, _: Array) -> MaximumMatching:
        start = subgraph.numbers(len(mate))[mate[subgraph.vertices]]
        return _solve_whole(own, start, None if sides is None else sides[subgraph.vertices])

    solved = solve_side_by_side(solve_subgraph, edges, len(mate), threads)
    return _solve_whole(edges, mate, sides) if solved is None else MaximumMatching.joined(*solved)


def _solve_whole(edges: Array, mate: Array, sides: Array | None) -> MaximumMatching:
    graph = adjacency.adjacency_of(edges, len(mate))
    forest = _empty_forest(extend_by_degree(graph, mate) if len(edges) >= LARGE else mate)
    if _search_stalls(forest, graph):
        mate = forest[:, MATE].copy()
        del forest  # Push-relabel needs as much memory again.
        forest = _finished_forest(graph, push_and_relabel(graph, mate, sides))
    del graph
    certificate, witnesses = np.empty(len(mate), np.int32), np.empty(3 * len(mate) // 2, np.int64)
    witnesses = witnesses[: _decompose(forest, certificate, witnesses)]
    return MaximumMatching(forest[:, MATE].copy(), certificate, witnesses)


def maximize_reproducibly(edges: Array, mate: Array) -> Array:
    """The maximum matching that the search alone reaches from `mate`.

    A resumed run computes this again, maybe under a later release, and needs the same pairs. So
    the result must never change, whereas tuning may change which maximum matching `solve` finds.
    """
    return _finished_forest(adjacency.adjacency_of(edges, len(mate)), mate)[:, MATE].copy()


def _finished_forest(graph: Adjacency, mate: Array) -> Array:
    forest = _empty_forest(mate)
    for _ in search(forest, graph):
        pass
    return forest


def _search_stalls(forest: Array, graph: Adjacency) -> bool:
    """Search until the matching is maximum, or until it is clear that this would take long.

    When all goes well, each phase finds at most half as many paths as the one before, so there
    are few phases. The other phases share a budget of about one scan of all edges. It runs out on
    graphs with a triangular adjacency matrix, where each phase finds a single path.
    """
    budget = max(len(graph.neighbours) // 2, 10 * LARGE) + len(forest)
    paths_before = len(forest)
    for paths, scanned in search(forest, graph):
        if 2 * paths > paths_before:
            budget -= scanned + len(forest) // 4
        if budget < 0:
            return True
        paths_before = paths
    return False


def _empty_forest(mate: Array) -> Array:
    """A forest that holds a matching, and no tree yet."""
    forest = np.full((len(mate), COLUMNS), NONE, np.int32)
    forest[:, MATE] = mate
    return forest


def search(forest: Array, graph: Adjacency) -> Iterator[tuple[int, int]]:
    """Augment until the matching is maximum.

    After each phase that augments, yields the number of paths found and of edges scanned.
    """
    queue, scratch = np.empty(len(forest), np.int32), np.empty(len(forest), np.int32)
    is_augmented = np.zeros(len(forest), np.bool_)  # By root. A root is never free again.
    tail = _reset(forest, queue)
    while True:
        paths, scanned = _grow(forest, graph, is_augmented, queue, tail, scratch)
        if paths == 0:
            return
        yield paths, scanned
        tail = _regrow(forest, graph, is_augmented, queue, scratch)


@kernel
def _base(forest: Array, v: int) -> int:
    """The base of the outermost blossom around even v: a find, with path halving."""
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
    """The nearest common ancestor of x and y. They climb in turns, so neither goes far past it."""
    a, b = _base(forest, x), _base(forest, y)
    while a == NONE or forest[a, IS_VISITED] == NONE:
        if a != NONE:
            forest[a, IS_VISITED] = 1
            a = _base_above(forest, a)
        a, b = b, a
    for end in (x, y):
        b = _base(forest, end)
        while b != NONE and forest[b, IS_VISITED] != NONE:
            forest[b, IS_VISITED] = NONE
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
            forest[odd, BRIDGE_START], forest[odd, BRIDGE_END] = x, y
            forest[odd, BASE] = forest[base, BASE] = top
            queue[tail] = odd
            tail += 1
            base = _base(forest, forest[odd, PARENT])
    return tail


@kernel
def _rematch(forest: Array, v: int, w: int, stack: Array) -> None:
    """Match even v to w, and flip the alternating path from v to its root: Gabow's procedure R."""
    depth = 0
    while True:
        former = forest[v, MATE]
        forest[v, MATE] = w
        if former == NONE or forest[former, MATE] != v:
            if depth == 0:
                return
            depth -= 1
            v, w = forest[stack[depth], BRIDGE_END], forest[stack[depth], BRIDGE_START]
        elif forest[v, PARENT] == NONE:
            v, w = forest[former, PARENT], former
            forest[former, MATE] = v
        else:
            stack[depth] = v
            depth += 1
            v, w = forest[v, BRIDGE_START], forest[v, BRIDGE_END]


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
    forest: Array, graph: Adjacency, is_augmented: Array, queue: Array, tail: int, stack: Array
) -> tuple[int, int]:
    """One phase: scan the queued even vertices. Returns the augmentations and the edges scanned."""
    start, neighbours = graph
    head = augmentations = scanned = 0
    while head < tail:
        if head + 3 * QUEUE_LOOKAHEAD < tail:
            prefetch_lists(graph, queue, head + QUEUE_LOOKAHEAD, tail)
            prefetch(forest, queue[head + 3 * QUEUE_LOOKAHEAD] * COLUMNS)
            soon = queue[head + QUEUE_LOOKAHEAD]
            if not is_augmented[forest[soon, ROOT]]:
                end = min(start[soon + 1], start[soon] + MOST_PREFETCHED)
                for position in range(start[soon], end):
                    prefetch(forest, neighbours[position] * COLUMNS)
        x: Any = np.int64(queue[head])
        head += 1
        root = forest[x, ROOT]
        if is_augmented[root]:
            continue
        scanned += start[x + 1] - start[x]
        for position in range(start[x], start[x + 1]):
            y: Any = np.int64(neighbours[position])
            other_root = forest[y, ROOT]
            if other_root == NONE:
                queue[tail] = _extend(forest, x, y)
                tail += 1
            elif forest[y, BASE] == NONE or is_augmented[other_root]:
                continue
            elif other_root != root:
                _rematch(forest, x, y, stack)
                _rematch(forest, y, x, stack)
                is_augmented[root] = is_augmented[other_root] = True
                augmentations += 1
                break
            elif _base(forest, x) != _base(forest, y):
                tail = _contract(forest, x, y, queue, tail)
    return augmentations, scanned


@kernel
def _reset(forest: Array, queue: Array) -> int:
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
    forest: Array, graph: Adjacency, is_augmented: Array, queue: Array, released: Array
) -> int:
    """Dissolve the augmented trees, hang their pairs on other trees, and queue the even ends."""
    count = surviving = 0
    for v in range(len(forest)):
        if forest[v, ROOT] == NONE:
            continue
        if is_augmented[forest[v, ROOT]]:
            forest[v, ROOT] = forest[v, BASE] = forest[v, PARENT] = NONE
            released[count] = v
            count += 1
        else:
            surviving += 1
    # Many small trees meet sooner than a few large ones, so start anew if most vertices are out.
    if count > surviving:
        return _reset(forest, queue)
    tail = 0
    for i in range(count):
        y: Any = np.int64(released[i])
        if forest[y, ROOT] != NONE:
            continue
        for position in range(graph.start[y], graph.start[y + 1]):
            x: Any = np.int64(graph.neighbours[position])
            if forest[x, BASE] != NONE:
                queue[tail] = _extend(forest, x, y)
                tail += 1
                break
    return tail


@kernel
def _decompose(forest: Array, certificate: Array, witnesses: Array) -> int:
    """Fill both arrays from a finished forest, and return the number of witnesses."""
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
                witnesses[count] = pack(forest[v, BRIDGE_START], forest[v, BRIDGE_END])
                count += 1
    return count

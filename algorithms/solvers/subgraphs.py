"""Solving a graph of several components, such as the groups of `--by`, side by side.

Its components are dealt to a few subgraphs, each with vertex numbers of its own. The subgraphs
depend on the graph alone, so no result depends on the number of threads.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from fewpass.algorithms.solvers.edge_set import empty_cells, pack, union, unpack
from fewpass.algorithms.solvers.union_find import flatten, join_all
from fewpass.core.compiling import NONE, Array, compiled
from fewpass.core.threads import in_parallel

#: A subgraph has about this many edges or more, and there are at most so many.
MIN_EDGES, MAX_SUBGRAPHS = 1 << 17, 16
#: A graph is solved whole if one component has more than this fraction of its edges.
GIANT_FRACTION = 0.75

_Result = TypeVar("_Result")


@compiled
def _renumbered(packed: Array, numbers: Array) -> Array:
    """`NONE` for an edge that is `NONE`, or that has an end without a number."""
    found = np.full(len(packed), NONE, np.int64)
    for i in range(len(packed)):
        if packed[i] != NONE:
            u, v = unpack(packed[i])
            if numbers[u] != NONE and numbers[v] != NONE:
                found[i] = pack(numbers[u], numbers[v])
    return found


@compiled
def _at_first_ends(packed: Array, of_vertex: Array) -> Array:
    found = np.empty(len(packed), of_vertex.dtype)
    for i in range(len(packed)):
        found[i] = of_vertex[np.uint64(unpack(packed[i])[0])]
    return found


class Subgraph(NamedTuple):
    """Whole components. Their vertices keep their order, so sorted edges stay sorted."""

    #: The number that each of its vertices has in the graph.
    vertices: Array

    def numbers(self, graph_vertices: int) -> Array:
        """Its own number for each vertex of the graph, or `NONE`. Index `NONE` gives `NONE`."""
        numbers = empty_cells(graph_vertices + 1)
        numbers[self.vertices] = np.arange(len(self.vertices))
        return numbers

    def own_edges(self, packed: Array, graph_vertices: int) -> Array:
        """The graph's packed edges in its own numbers, with `NONE` for those outside it."""
        return _renumbered(packed, self.numbers(graph_vertices))

    def graph_edges(self, packed: Array) -> Array:
        """Its own packed edges in the graph's numbers. `NONE` stays."""
        return _renumbered(packed, self.vertices)

    def graph_vertices(self, own: Array) -> Array:
        """Its own vertices in the graph's numbers. `NONE` stays."""
        return np.append(self.vertices, np.int32(NONE))[own]


def by_vertex(subgraphs: Sequence[Subgraph], arrays: Iterable[Array]) -> Array:
    """One array for the graph's vertices, from one for each subgraph's."""
    cells = np.concatenate(list(arrays))
    cells[np.concatenate([each.vertices for each in subgraphs])] = cells.copy()
    return cells


def all_edges(subgraphs: Sequence[Subgraph], packed: Iterable[Array]) -> Array:
    """The sorted union of each subgraph's packed edges."""
    return union(*map(Subgraph.graph_edges, subgraphs, packed))


def solve_side_by_side(
    solve: Callable[[Subgraph, Array, Array], _Result],
    edges: Array,
    vertices: int,
    threads: int,
    *,
    also_joined: Array | None = None,
) -> tuple[list[Subgraph], list[_Result]] | None:
    """The subgraphs and their results, or None if the graph is better solved whole.

    `solve` gets a subgraph, its edges in its own numbers, and their positions in `edges`.
    """
    count = min(len(edges) // MIN_EDGES, MAX_SUBGRAPHS)
    if count < 2:
        return None
    # One edge for each vertex mostly shows a giant component, and sooner than all edges do.
    sample = edges[:: len(edges) // vertices + 1].copy()
    if _has_giant(_components([sample], vertices), sample):
        return None
    roots = _components([edges] if also_joined is None else [edges, also_joined], vertices)
    if _has_giant(roots, sample):
        return None
    # The components are put in a row, which is cut into runs with equally many edges.
    sizes = np.bincount(_at_first_ends(sample, roots), minlength=vertices)
    middles = np.cumsum(sizes) - sizes // 2
    of_vertex = np.minimum(middles * count // len(sample), count - 1).astype(np.uint8)[roots]
    of_edge = _at_first_ends(edges, of_vertex)

    def solve_one(number: int) -> tuple[Subgraph, _Result]:
        subgraph = Subgraph(np.flatnonzero(of_vertex == number).astype(np.int32))
        rows = np.flatnonzero(of_edge == number)
        return subgraph, solve(subgraph, subgraph.own_edges(edges[rows], vertices), rows)

    solved = in_parallel(solve_one, np.flatnonzero(np.bincount(of_vertex)).tolist(), threads)
    return [subgraph for subgraph, _ in solved], [result for _, result in solved]


def _components(sets_of_edges: Iterable[Array], vertices: int) -> Array:
    """The least vertex of each vertex's component."""
    links = np.arange(vertices, dtype=np.int32)
    for packed in sets_of_edges:
        join_all(links, packed)
    flatten(links)
    return links


def _has_giant(roots: Array, sample: Array) -> bool:
    return bool(np.bincount(_at_first_ends(sample, roots)).max() > GIANT_FRACTION * len(sample))

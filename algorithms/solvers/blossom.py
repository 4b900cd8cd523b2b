"""An exact solver for graphs in memory.

Edmonds' search, in `alternating_forest.py`, has the last word, and gives the proof. Two faster
methods, which prove nothing, spare it work. On a large graph, `degree_greedy.py` first matches
nearly all that can be matched. If the search then stalls, `push_relabel.py` takes a turn.
"""

from dataclasses import dataclass

from fewpass.algorithms.solvers.alternating_forest import BASE, MATE, decompose, plant, search
from fewpass.algorithms.solvers.degree_greedy import extend_by_degree
from fewpass.algorithms.solvers.neighbour_lists import Graph, graph_of
from fewpass.algorithms.solvers.push_relabel import push_and_relabel
from fewpass.core.compiling import NONE, Array

#: With fewer edges, the search alone is quick, and the other methods are not worth compiling.
LARGE = 100_000


@dataclass(frozen=True)
class Solution:
    """A maximum matching and its Gallai–Edmonds decomposition."""

    mate: Array
    #: A tight certificate. Its cover is A. Each component of D is a group, and all of C is one.
    certificate: Array
    #: The mask of D: the vertices that some maximum matching leaves free.
    inessential: Array
    #: At most 1.5 edges a vertex, packed, that alone have this matching and decomposition.
    witnesses: Array


def solve(edges: Array, mate: Array, sides: Array | None = None) -> Solution:
    """A maximum matching of packed `edges`, grown from `mate`, whose pairs must be among them.

    The edges may be in any order and may repeat, but hold no self-loop. No argument is changed,
    and a `mate` that is maximum comes back as it is. An empty one is a better start than an
    arbitrary greedy one. `sides`, 0 or 1 for each vertex of a bipartite graph, can save a scan.
    """
    graph = graph_of(edges, len(mate))
    forest = plant(extend_by_degree(graph, mate) if len(edges) >= LARGE else mate)
    if _search_stalls(forest, graph):
        mate = forest[:, MATE].copy()
        del forest  # Push-relabel needs as much memory again.
        forest = plant(push_and_relabel(graph, mate, sides))
        _search_to_the_end(forest, graph)
    del graph
    certificate, witnesses = decompose(forest)
    return Solution(forest[:, MATE].copy(), certificate, forest[:, BASE] != NONE, witnesses)


def maximize_reproducibly(edges: Array, mate: Array) -> Array:
    """The maximum matching that the search alone reaches from `mate`.

    A resumed run repeats what was computed between its reads, maybe under a later release. Which
    maximum matching `solve` finds may change as it is tuned, whereas this one must not.
    """
    forest = plant(mate)
    _search_to_the_end(forest, graph_of(edges, len(mate)))
    return forest[:, MATE].copy()


def _search_to_the_end(forest: Array, graph: Graph) -> None:
    for _ in search(forest, graph):
        pass


def _search_stalls(forest: Array, graph: Graph) -> bool:
    """Search until the matching is maximum, or until it is clear that this would take long.

    When all goes well, each phase finds at most half as many paths as the one before, so there
    are few phases. Those that do not may scan as many edges as the graph has, between them.
    """
    patience = max(len(graph.neighbours) // 2, 10 * LARGE) + len(forest)
    paths_before = len(forest)
    for paths, scanned in search(forest, graph):
        if 2 * paths > paths_before:
            patience -= scanned + len(forest) // 4
        if patience < 0:
            return True
        paths_before = paths
    return False

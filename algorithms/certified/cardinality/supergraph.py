"""Certificates for the whole graph, from the kept edges and what is known of the dropped ones.

Every dropped edge touches a vertex that is marked as high-degree, or lies within a component of
dropped edges. So this is a supergraph of the input: the kept edges, each high-degree vertex joined
to all others, and a clique on each component. Its certificates hold for the input too.

Components are held in `links`, a forest of `solvers/union_find.py`. Once each vertex links straight
to its root, the same array is called `component`.
"""

from dataclasses import dataclass

import numpy as np

from fewpass.algorithms.solvers.blossom import solve
from fewpass.algorithms.solvers.certificate import COVER, from_cover
from fewpass.algorithms.solvers.edge_set import unpack
from fewpass.algorithms.solvers.union_find import flatten, join, join_forest, may_be_apart
from fewpass.core.compiling import NONE, Array, compiled, kernel


def forest_of(labels: Array, is_member: Array) -> Array:
    """The forest in which members with the same label form a component."""
    members = np.flatnonzero(is_member).astype(np.int32)
    least = np.full(len(labels), len(labels), np.int32)
    np.minimum.at(least, labels[members], members)
    return np.where(is_member, least[labels], np.int32(NONE))


def notes_under(certificate: Array, has_dropped: Array, component: Array) -> tuple[Array, Array]:
    """The high-degree vertices and the components, after a pass that used this certificate.

    A dropped edge that satisfies it has an end in the cover that `has_dropped`, or two such ends
    with one label. A dropped edge that violates it lies within a `component`.
    """
    in_cover = certificate == COVER
    links = forest_of(certificate, has_dropped & ~in_cover)
    join_forest(links, component)
    return has_dropped & in_cover, links


@kernel
def _join_outside_cover(links: Array, packed: Array, in_cover: Array) -> None:
    for edge in packed:
        u, v = unpack(edge)
        if not (in_cover[u] | in_cover[v]) and may_be_apart(links[u], links[v]):
            join(links, u, v)
    flatten(links)


@compiled
def _avoiding(packed: Array, is_avoided: Array) -> Array:
    left, count = np.empty_like(packed), 0
    for edge in packed:
        u, v = unpack(edge)
        left[count] = edge
        count += not (is_avoided[u] | is_avoided[v])
    return left[:count]


@dataclass(frozen=True)
class Supergraph:
    """A graph that contains every edge of the input."""

    kept: Array
    is_high_degree: Array
    #: For each vertex, the least vertex of its component of dropped edges, or `NONE`.
    component: Array
    sides: Array

    def certificate(self, in_cover: Array) -> Array:
        """The best certificate whose cover holds these vertices and the high-degree ones."""
        in_cover = in_cover | self.is_high_degree
        links = forest_of(self.component, (self.component != NONE) & ~in_cover)
        _join_outside_cover(links, self.kept, in_cover)
        roots = np.where(links == NONE, np.arange(len(links), dtype=np.int32), links)
        if not self.sides.any():
            return np.where(in_cover, np.int32(COVER), roots)
        # In a bipartite graph, the smaller side of a component covers its edges.
        dst_minus_src = np.bincount(roots, np.where(self.sides, 1.0, -1.0))
        smaller_side = dst_minus_src[roots] < 0
        return from_cover(in_cover | ((links != NONE) & (self.sides == smaller_side)))

    def best_cover(self, mate: Array) -> Array:
        """The cover that proves the supergraph's own maximum. `mate` matches kept edges.

        In a bipartite graph this ignores the components, which `certificate` covers by one side.
        """
        loses_mate = self.is_high_degree | ((mate != NONE) & self.is_high_degree[mate])
        mate = np.where(loses_mate, np.int32(NONE), mate)
        packed = _avoiding(self.kept, self.is_high_degree)
        if not self.sides.any():
            gadgets, gadget_mate = self._clique_gadgets()
            packed, mate = np.concatenate((packed, *gadgets)), np.concatenate((mate, gadget_mate))
            del gadgets, gadget_mate  # The solver needs the memory.
        return np.asarray(solve(packed, mate).certificate[: len(self.sides)] == COVER)

    def _clique_gadgets(self) -> tuple[list[Array], Array]:
        """Sparse substitutes for the cliques: their edges, and a matching of their new vertices.

        Each member is put in a triangle with new vertices a and b, and each b is joined to the next
        a. Any even number of members can then be matched through that chain, as within a clique.
        """
        members = np.flatnonzero((self.component != NONE) & ~self.is_high_degree)
        members = members[np.argsort(self.component[members], kind="stable")]
        a = len(self.component) + 2 * np.arange(len(members))
        b = a + 1
        has_next = self.component[members[:-1]] == self.component[members[1:]]
        ends = [(members, a), (members, b), (a, b), (b[:-1][has_next], a[1:][has_next])]
        packed = [smaller << 32 | larger for smaller, larger in ends]
        return packed, np.stack((b, a), axis=1, dtype=np.int32).ravel()

"""Proofs for the whole graph, from the kept edges and what is known of the others.

Every edge that was not kept touches a hub or lies within a bundle. So the input is part of an
envelope: the kept edges, each hub joined to everyone, and each bundle made a clique. A certificate
of the envelope holds for the input, and if the kept edges reach its bound, the run is over.
"""

from dataclasses import dataclass

import numpy as np

from fewpass.algorithms.certified.counting import bundles
from fewpass.algorithms.solvers.blossom import solve
from fewpass.algorithms.solvers.certificate import COVER, from_cover
from fewpass.algorithms.solvers.edge_set import pack_all, unpack
from fewpass.core.compiling import NONE, Array, compiled, kernel


@kernel
def _join_outside_cover(links: Array, words: Array, in_cover: Array) -> None:
    for word in words:
        u, v = unpack(word)
        if not (in_cover[u] | in_cover[v]) and (links[u] != links[v] or links[u] == NONE):
            bundles.join(links, u, v)


@compiled
def _avoiding(words: Array, is_avoided: Array) -> Array:
    left, count = np.empty_like(words), 0
    for word in words:
        u, v = unpack(word)
        left[count] = word
        count += not (is_avoided[u] | is_avoided[v])
    return left[:count]


@dataclass(frozen=True)
class Envelope:
    """A graph that holds the input."""

    kept: Array
    is_hub: Array
    #: For each vertex, the least vertex of its bundle, or `NONE`.
    bundle: Array
    sides: Array

    def certificate(self, in_cover: Array) -> Array:
        """The best certificate whose cover holds these vertices and the hubs."""
        in_cover, everyone = in_cover | self.is_hub, np.arange(len(in_cover), dtype=np.int32)
        links = bundles.by_least_member(self.bundle, (self.bundle != NONE) & ~in_cover)
        _join_outside_cover(links, self.kept, in_cover)
        bundles.flatten(links)
        groups = np.where(links == NONE, everyone, links)
        if not self.sides.any():
            return np.where(in_cover, np.int32(COVER), groups)
        # Either side of a group covers its edges.
        dst_is_smaller = np.bincount(groups, 2.0 * self.sides - 1)[groups] < 0
        return from_cover(in_cover | ((links != NONE) & (self.sides == dst_is_smaller)))

    def best_cover(self, mate: Array) -> Array:
        """The cover of the envelope's own maximum, found from a matching of the kept edges."""
        is_parted = self.is_hub | self.is_hub[mate]
        mate = np.where(is_parted, np.int32(NONE), mate)
        words = _avoiding(self.kept, self.is_hub)
        if not self.sides.any():
            gadgets, gadget_mate = self._cliques()
            words, mate = np.concatenate((words, gadgets)), np.concatenate((mate, gadget_mate))
        return np.asarray(solve(words, mate).certificate[: len(self.is_hub)] == COVER)

    def _cliques(self) -> tuple[Array, Array]:
        """Stand-ins for the bundles' cliques: their edges, and a matching of their new vertices.

        Each member is put in a triangle with two new vertices, and the triangles form a chain. Any
        even number of members can then be matched through it, as within a clique.
        """
        members = np.flatnonzero((self.bundle != NONE) & ~self.is_hub)
        members = members[np.argsort(self.bundle[members], kind="stable")]
        a = len(self.bundle) + 2 * np.arange(len(members))
        b = a + 1
        goes_on = self.bundle[members[:-1]] == self.bundle[members[1:]]
        ends = [(members, a), (members, b), (a, b), (b[:-1][goes_on], a[1:][goes_on])]
        words = np.concatenate([pack_all(np.column_stack(each)) for each in ends])
        return words, np.column_stack((b, a)).ravel().astype(np.int32)

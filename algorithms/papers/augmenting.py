"""Augmenting a matching M0 along paths u–a=b–v of three edges: two wings around a matched edge.

M is M0 with the paths so far applied. So a vertex lies on one of them if its mates in the two
differ, and nothing else needs to be marked. See `wings.py` for how wings are stored.
"""

import numpy as np

from fewpass.algorithms.papers.wings import opposite
from fewpass.algorithms.stream import Rule, Stream, matching_size
from fewpass.core.compiling import NONE, Array, kernel


@kernel
def augment(M: Array, u: int, a: int, b: int, v: int) -> None:
    """Replace ab by ua and bv."""
    M[u], M[a], M[b], M[v] = a, u, v, b


@kernel
def complete_paths(edges: Array, M: Array, M0: Array, W: Array) -> None:
    """Augment whenever an edge ua completes a path with a wing bv that avoids the paths so far."""
    for i in range(len(edges)):
        u, a = edges[i, 0], edges[i, 1]
        if M[u] != NONE:
            u, a = a, u
        if M[u] != NONE or M[a] == NONE or M[a] != M0[a]:
            continue
        b = M0[a]
        for column in range(W.shape[1]):
            v = W[b, column]
            if v != NONE and v != u and M[v] == NONE:  # With v = u the path would be a triangle.
                augment(M, u, a, b, v)
                break


def augment_from_stream(stream: Stream, M: Array, M0: Array, W: Array) -> Array:
    """Make one pass that adds paths to M, each with one wing from the columns of W."""
    grown: Array = stream.read(Rule(complete_paths, (M,), (M0, W)))[0]
    return grown


def augment_greedily(M0: Array, W: Array) -> Array:
    """M0 with a maximal set of disjoint paths that take both wings from the columns of W."""
    a, column = np.nonzero(W != NONE)
    M = M0.copy()
    complete_paths(np.column_stack((W[a, column], a.astype(np.int32))), M, M0, W)
    return M


def augment_with(M0: Array, first: Array, second: Array) -> Array:
    """M0 with every path that has a wing in each of two matchings, which share no vertex."""
    a = np.flatnonzero(opposite(M0, first) & (second != NONE))
    b = M0[a]
    M = M0.copy()
    M[second[a]], M[a], M[b], M[first[b]] = a, second[a], first[b], b
    return M


def larger(one: Array, other: Array) -> Array:
    """The larger of two matchings."""
    return max(one, other, key=matching_size)

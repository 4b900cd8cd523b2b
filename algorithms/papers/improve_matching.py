"""IMPROVE-MATCHING, from Algorithm 3 of Kale and Tirodkar.

One pass over the edges, given a maximal matching M0. It collects support edges S between free and
matched vertices, and augments as soon as an edge completes a path x–y–v–b with yv in M0 and vb in
S. A free vertex has at most λ_U support edges and a matched one at most λ_M.
"""

import numpy as np

from ...jit import NONE, Array, kernel
from ..certificate import from_maximal_matching, tightest
from ..stream import Outcome, Rule, Stream, empty_cells, matching_size

#: The mark of a vertex in I or I_B. The algorithm treats the two sets alike.
IGNORED = 1


@kernel
def _free_slot(S: Array, vertex: int, capacity: int, neighbour: int) -> int:
    """Where `vertex` can record a support edge; NONE if it is full or has that edge already."""
    for slot in range(capacity):
        if S[vertex, slot] == neighbour:
            break
        if S[vertex, slot] == NONE:
            return slot
    return NONE


@kernel
def _ignore_supported_by(free_vertex: int, S: Array, mark: Array, M0: Array) -> None:
    for slot in range(S.shape[1]):
        u = S[free_vertex, slot]
        if u != NONE:
            mark[u] = mark[M0[u]] = IGNORED


@kernel
def improve(
    edges: Array, M: Array, S: Array, mark: Array, M0: Array, lambda_U: int, lambda_M: int
) -> None:
    """Lines 8 to 21. Row v of S lists the support neighbours of v."""
    for i in range(len(edges)):
        x, y = edges[i, 0], edges[i, 1]
        if (M0[x] == NONE) == (M0[y] == NONE) or mark[x] == IGNORED or mark[y] == IGNORED:
            continue
        if M0[x] != NONE:
            x, y = y, x  # Line 13 needs x to be the free end already.
        v, b = M0[y], NONE
        for slot in range(lambda_M):
            if b == NONE and S[v, slot] != x:  # With b = x the path would be a triangle.
                b = S[v, slot]
        if b != NONE:
            M[x], M[y], M[v], M[b] = y, x, b, v
            mark[x] = mark[y] = mark[v] = mark[b] = IGNORED
            _ignore_supported_by(x, S, mark, M0)
            _ignore_supported_by(b, S, mark, M0)
        else:
            at_x, at_y = _free_slot(S, x, lambda_U, y), _free_slot(S, y, lambda_M, x)
            if at_x != NONE and at_y != NONE:
                S[x, at_x], S[y, at_y] = y, x


def improve_matching(
    stream: Stream, start: Outcome, lambda_U: int, lambda_M: int, guarantee: float
) -> Outcome:
    """Make one pass that augments the maximal matching of `start`. The result is maximal too."""
    M0, n = start.mate, stream.vertices
    writes = (M0, empty_cells(n, max(lambda_U, lambda_M)), empty_cells(n))
    M, S, _ = stream.read(Rule(improve, writes, (M0, lambda_U, lambda_M)))
    kept = matching_size(M) + int(np.count_nonzero(S != NONE)) // 2
    return Outcome(M, guarantee, tightest([start.certificate, from_maximal_matching(M)]), kept)

"""Tirodkar, Algorithm 1: the passes of AUGMENT on a bipartite graph.

Each level of the recursion makes one pass, and hands the next a new V_1 and the matched edges M′
that no semi-matching has reached. `tirodkar_paths.py` describes how the results are stacked.
"""

import numpy as np

from ...jit import NONE, Array, kernel
from ..stream import Rule, empty_cells


@kernel
def semi(edges: Array, S: Array, degree: Array, in_X: Array, in_Y: Array, lambda_Y: int) -> None:
    """SEMI(1, X, λ_Y, Y), lines 24 to 29. `degree` counts the edges at each vertex of Y."""
    for i in range(len(edges)):
        for end in range(2):
            x, y = edges[i, end], edges[i, 1 - end]
            if in_Y[y] and in_X[x] and S[x, 0] == NONE and degree[y] < lambda_Y:
                S[x, 0] = y
                degree[y] += 1


@kernel
def match_within(edges: Array, S: Array, is_matched: Array, in_V: Array) -> None:
    """Line 8: a maximal matching on V, with each edge recorded at its `src` end."""
    for i in range(len(edges)):
        x, y = edges[i, 0], edges[i, 1]
        if in_V[x] and in_V[y] and not is_matched[x] and not is_matched[y]:
            S[x, 0] = y
            is_matched[x] = is_matched[y] = 1


def semi_matching_rule(M: Array, layers: list[Array], V_1: Array, capacity: int) -> Rule:
    """Line 13, on the M′ that lines 16 to 20 have left after these layers."""
    in_M_prime = M != NONE
    for S in layers:
        in_M_prime &= (S[:, 0] == NONE) & (S[M, 0] == NONE)
    writes = empty_cells(len(M), 2), np.zeros(len(M), np.int32)
    return Rule(semi, writes, (in_M_prime.view(np.int8), V_1.view(np.int8), capacity))


def middle_rule(V_1: Array) -> Rule:
    """The call with ℓ = 0, in which the recursion from an even ℓ ends."""
    writes = empty_cells(len(V_1), 2), np.zeros(len(V_1), np.int8)
    return Rule(match_within, writes, (V_1.view(np.int8),))

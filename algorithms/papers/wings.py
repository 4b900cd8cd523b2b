"""Passes that collect wings: edges from a vertex that a matching M0 covers to one it leaves free.

A set of wings W is stored at the covered ends: `W[y]` is the free end of y's wing, or `NONE`.
"""

import numpy as np

from fewpass.algorithms.stream import Rule, Stream, empty_cells
from fewpass.core.compiling import NONE, Array, kernel

# What a vertex is to a pass. Only a `FREE` and a `WANTED` one sum to zero. A vertex that is found
# during the pass has the role `NONE`, and is indeed free.
FREE, WANTED, UNWANTED = NONE, 1, 2


def _roles(M0: Array, wanted: Array) -> Array:
    return np.where(M0 == NONE, FREE, np.where(wanted, WANTED, UNWANTED)).astype(np.int8)


@kernel
def match_wings(edges: Array, W: Array, role: Array) -> None:
    """Greedy, restricted to the edges between free and wanted vertices."""
    for i in range(len(edges)):
        u, v = edges[i, 0], edges[i, 1]
        if role[u] + role[v] == 0 and W[u] == NONE and W[v] == NONE:
            W[u], W[v] = v, u


def wing_matching(M0: Array, wanted: Array) -> Rule:
    """The step that finds a maximal matching of the wings at the vertices of the mask `wanted`."""
    return Rule(match_wings, (empty_cells(len(M0)),), (_roles(M0, wanted),))


def opposite(M0: Array, W: Array) -> Array:
    """The mask of the vertices whose mate in M0 has a wing."""
    mask: Array = (M0 != NONE) & (W[M0] != NONE)
    return mask


@kernel
def semi(edges: Array, W: Array, degree: Array, role: Array, lambda_: int) -> None:
    """SEMI of Kale and Tirodkar, for each column of W, on the edges that those before it left."""
    for i in range(len(edges)):
        x, y = edges[i, 0], edges[i, 1]
        if role[x] + role[y] != 0:
            continue
        if role[x] != FREE:
            x, y = y, x
        for column in range(W.shape[1]):
            if W[y, column] == x:
                break  # A repeat must not enter the next column.
            if W[y, column] == NONE and degree[x, column] < lambda_:
                W[y, column] = x
                degree[x, column] += 1
                break


def semi_matchings(stream: Stream, M0: Array, lambda_: int, count: int = 1) -> Array:
    """Make one pass for `count` disjoint sets of wings, and return them as columns.

    In each set, a covered vertex has at most one wing and a free vertex at most λ.
    """
    writes = (empty_cells(len(M0), count), np.zeros((len(M0), count), np.int8))
    W: Array = stream.read(Rule(semi, writes, (_roles(M0, M0 != NONE), lambda_)))[0]
    return W


def wing_count(W: Array) -> int:
    """The number of wings in the columns of W."""
    return int(np.count_nonzero(W != NONE))

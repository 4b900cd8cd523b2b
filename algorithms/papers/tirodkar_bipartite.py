"""Tirodkar, Algorithm 1: the passes of AUGMENT on a bipartite graph.

Each level of the recursion makes one pass, and hands the next a new V_1 and the matched edges M′
that no semi-matching has reached. `tirodkar_paths.py` describes how the results are stacked.
"""

import numpy as np

from fewpass.algorithms.greedy import match_greedily
from fewpass.algorithms.papers.tirodkar_paths import Layers
from fewpass.algorithms.papers.wings import FREE, UNWANTED, WANTED, opposite, semi
from fewpass.algorithms.stream import Rule, Stream, empty_cells
from fewpass.core.compiling import NONE, Array


def semi_matching(stream: Stream, M: Array, layers: Layers, V_1: Array, lambda_: int) -> Array:
    """Line 13, on the M′ that lines 16 to 20 have left after these layers."""
    role = np.where(M == NONE, UNWANTED, WANTED).astype(np.int8)
    head = layers.stacked().ravel()
    role[(head != NONE) | opposite(M, head)] = UNWANTED
    role[V_1] = FREE
    writes = empty_cells(len(M), 1), np.zeros((len(M), 1), np.int32)
    S: Array = stream.read(Rule(semi, writes, (role, lambda_)))[0]
    return S


def middle_edges(stream: Stream, V_1: Array) -> Array:
    """Line 8, where the recursion from an even ℓ ends. Each edge is stored at its smaller end."""
    vertex = np.arange(len(V_1), dtype=np.int32)
    # A vertex that is its own mate is out of greedy's reach.
    (mate,) = stream.read(Rule(match_greedily, (np.where(V_1, NONE, vertex),)))
    return np.where(mate > vertex, mate, NONE).reshape(-1, 1)

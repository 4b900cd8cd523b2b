"""Test graphs that are hard for some algorithm. Each has a perfect matching.

They are bipartite, with side A in the first column and side B, under other ids, in the second, so
they are the same graph with and without `--bipartite`. Only the triangular ones follow the seed.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fewpass.algorithms.family_size import Size, batch_positions
from fewpass.core.compiling import Array
from fewpass.errors import InputError

#: A row of a triangular matrix has so many random entries, in a band of at most this width.
_ENTRIES_PER_ROW, _WIDEST_BAND = 25, 2000
_BLOCKS_PER_BAND = 20


def _copies_in(size: Size, vertices_each: int) -> int:
    if size.vertices < vertices_each:
        raise InputError(f"This kind of graph needs --vertices {vertices_each} or more.")
    return size.vertices // vertices_each


def _disjoint_copies(pattern: Sequence[tuple[int, int]], size: Size) -> Iterator[Array]:
    """Copies of a small graph, given as pairs (i, j) for its edges a_i–b_j, each in that order."""
    edges = np.array(pattern)
    side = int(edges.max()) + 1
    copies = _copies_in(size, 2 * side)
    for positions in batch_positions(copies * len(edges)):
        copy, edge = np.divmod(positions, len(edges))
        yield edges[edge] + side * np.column_stack((copy, copies + copy))


def greedy_tight(size: Size) -> Iterator[Array]:
    """Paths of three edges, the middle one first: greedy finds exactly half of the maximum."""
    return _disjoint_copies([(0, 1), (0, 0), (1, 1)], size)


# The paths b0–a0=b1–a1 and b2–a2=b3–a3=b4–a4, where greedy takes the doubled edges.
_DOUBLED_EDGES = [(0, 1), (2, 3), (3, 4)]
_PERFECT_MATCHING = [(i, i) for i in range(5)]


def kmm_tight(size: Size) -> Iterator[Array]:
    """After Figure 2 of Kale and Tirodkar: `kmm-three-pass` finds exactly 3/5 of the maximum.

    The wing a2–b0 shuts out a0–b0, and the other end of its matched edge has no wing.
    """
    return _disjoint_copies([*_DOUBLED_EDGES, (2, 0), *_PERFECT_MATCHING], size)


def kt_tight(size: Size) -> Iterator[Array]:
    """After Figure 7 of Kale and Tirodkar: `kt-three-pass` finds exactly 3/5 of the maximum.

    That algorithm collects wings on both sides, so a second useless one, a1–b4, shuts out a1–b1.
    """
    return _disjoint_copies([*_DOUBLED_EDGES, (2, 0), (1, 4), *_PERFECT_MATCHING], size)


def dense_core(size: Size) -> Iterator[Array]:
    """A complete bipartite core, then a pendant edge at each of its vertices.

    The pendant edges are the maximum matching. Greedy finds half of it, and little more when the
    edges are shuffled, since nearly all of them lie in the core.
    """
    k = _copies_in(size, 4)
    for positions in batch_positions(k * k):
        a, b = np.divmod(positions, k)
        yield np.column_stack((a, 3 * k + b))
    for a in batch_positions(2 * k):
        yield np.column_stack((a, 2 * k + a))


def half_graph(size: Size) -> Iterator[Array]:
    """The edges a_i–b_j for i ≤ j, with j falling, so that the edge a_i needs comes last."""
    k = _copies_in(size, 2)
    row_ends = np.cumsum(np.arange(k, 0, -1))
    for positions in batch_positions(int(row_ends[-1])):
        i = np.searchsorted(row_ends, positions, side="right")
        yield np.column_stack((i, k + i + row_ends[i] - 1 - positions))


def _band(size: Size) -> int:
    return min(_WIDEST_BAND, max(1, size.vertices // 20))


def _banded(size: Size, block: int, width: int) -> Iterator[Array]:
    """Row i has column i, and random ones among the `width` from the start of its block.

    Rows and columns are relabelled. The edges come in rounds, each of which takes the rows in a
    new order, and a row has its diagonal in a random round: a shuffle that holds no edges.
    """
    k = _copies_in(size, 2)
    random = np.random.default_rng(size.seed)
    row_names, column_names = random.permutation(k), k + random.permutation(k)
    diagonal_round = random.integers(_ENTRIES_PER_ROW + 1, size=k)
    for this_round in range(_ENTRIES_PER_ROW + 1):
        rows = random.permutation(k)
        columns = np.minimum(rows - rows % block + random.integers(width, size=k), k - 1)
        columns = np.where(diagonal_round[rows] == this_round, rows, columns)
        for positions in batch_positions(k):
            yield np.column_stack((row_names[rows[positions]], column_names[columns[positions]]))


def triangular(size: Size) -> Iterator[Array]:
    """A band above the diagonal, which is the only perfect matching. Samples rarely hold it."""
    return _banded(size, 1, _band(size) + 1)


def block_triangular(size: Size) -> Iterator[Array]:
    """The same with square blocks on the diagonal, so that no vertex is pendant."""
    block = max(1, _band(size) // _BLOCKS_PER_BAND)
    return _banded(size, block, block * _BLOCKS_PER_BAND)

"""Push-relabel, for graphs whose many augmenting paths are long and run side by side.

In a forest, the first tree to reach such a corridor fills it, so each phase finds one path. Here
all free rows move along it together: each takes the neighbouring column that seems nearest to a
free one, and sets that column's holder free in turn.

The method needs two sides. In a component that has none, every vertex is both a row and a column.
The result is then a maximum fractional matching, and rounding it loses half a pair in each odd
cycle, for the blossom search to win back.
"""

from typing import Any

import numpy as np

from fewpass.algorithms.solvers.neighbour_lists import Graph
from fewpass.core.compiling import NONE, Array, kernel
from fewpass.core.intrinsics import prefetch

# The part that a vertex plays.
ROW, COLUMN, BOTH = 0, 1, 2

#: The label of a column from which no alternating path leads to a free one.
UNREACHABLE = 2**31 - 1

#: Labels drift below the true distances. They are made exact again once pushes have scanned this
#: share of the rows' edges.
SHARE_BETWEEN_RELABELS = 0.25

#: How many queue entries ahead memory is prefetched, at each level of indirection.
LOOKAHEAD = 4


def push_and_relabel(graph: Graph, mate: Array, sides: Array | None = None) -> Array:
    """A matching at least as large as `mate`, and a maximum one if the graph is bipartite."""
    queue = np.empty(len(mate), np.int32)
    if sides is not None and sides.any():
        part = sides.astype(np.int8)
    else:
        part = np.full(len(mate), NONE, np.int8)
        _find_sides(*graph, part, queue)
    is_row, is_column = part != COLUMN, part != ROW
    column_of = np.where(is_row & is_column[mate], mate, np.int32(NONE))
    row_of = np.where(is_column & is_row[mate], mate, np.int32(NONE))

    free_rows = np.flatnonzero(is_row & (column_of == NONE)).astype(np.int32)
    effort = int(SHARE_BETWEEN_RELABELS * np.diff(graph.start)[is_row].sum()) + 1
    while len(free_rows):
        free_columns = np.flatnonzero(is_column & (row_of == NONE))
        label = np.full(len(mate), UNREACHABLE, np.int32)
        label[free_columns], queue[: len(free_columns)] = 0, free_columns
        _relabel(*graph, column_of, column_of != NONE, label, queue, len(free_columns))
        free_rows = free_rows[: _push(*graph, column_of, row_of, label, free_rows, effort)]

    rounded = np.full_like(mate, NONE)
    # Paths are walked from their first vertices. Only cycles are left after that.
    _pair_along(column_of, np.argsort(row_of != NONE, kind="stable"), rounded)
    return max(mate, rounded, key=lambda each: np.count_nonzero(each != NONE))


@kernel
def _prefetch_lists(start: Array, neighbours: Array, queue: Array, head: int, tail: int) -> None:
    if head + 2 * LOOKAHEAD < tail:
        prefetch(start, queue[head + 2 * LOOKAHEAD])
        prefetch(neighbours, start[queue[head + LOOKAHEAD]])
        prefetch(neighbours, start[queue[head + LOOKAHEAD] + 1] - 1)


@kernel
def _find_sides(start: Array, neighbours: Array, part: Array, queue: Array) -> None:
    """Colour each component with `ROW` and `COLUMN`, or with `BOTH` if it has an odd cycle."""
    for root in range(len(part)):
        if part[root] != NONE:
            continue
        part[root], queue[0] = ROW, root
        head, tail, has_odd_cycle = 0, 1, False
        while head < tail:
            _prefetch_lists(start, neighbours, queue, head, tail)
            v = queue[head]
            head += 1
            for position in range(start[v], start[v + 1]):
                w = neighbours[position]
                has_odd_cycle |= part[w] == part[v]
                if part[w] == NONE:
                    part[w], queue[tail] = ROW + COLUMN - part[v], w
                    tail += 1
        for i in range(tail if has_odd_cycle else 0):
            part[queue[i]] = BOTH


@kernel
def _relabel(
    start: Array,
    neighbours: Array,
    column_of: Array,
    is_waiting: Array,
    label: Array,
    queue: Array,
    tail: int,
) -> None:
    """Label each column with the number of rows that must move for it to become free."""
    head = 0
    while head < tail:
        _prefetch_lists(start, neighbours, queue, head, tail)
        column = queue[head]
        head += 1
        for position in range(start[column], start[column + 1]):
            row = neighbours[position]
            if is_waiting[row]:
                is_waiting[row] = False
                label[column_of[row]], queue[tail] = label[column] + 1, column_of[row]
                tail += 1


@kernel
def _push(
    start: Array,
    neighbours: Array,
    column_of: Array,
    row_of: Array,
    label: Array,
    free_rows: Array,
    effort: int,
) -> int:
    """Move the free rows in turns. Those that still have hope stay in front, and are counted."""
    count = len(free_rows)
    while count and effort > 0:
        moving, count = count, 0
        for i in range(moving):
            _prefetch_lists(start, neighbours, free_rows, i, moving)
            row = free_rows[i]
            best: Any = UNREACHABLE << 32
            second = best
            for position in range(start[row], start[row + 1]):
                choice = np.int64(label[neighbours[position]]) << 32 | neighbours[position]
                best, second = min(best, choice), min(second, max(best, choice))
            effort -= start[row + 1] - start[row]
            if best >> 32 == UNREACHABLE:
                continue
            column = best & 0xFFFFFFFF
            ousted, row_of[column], column_of[row] = row_of[column], row, column
            label[column] = min((second >> 32) + 1, UNREACHABLE)
            if ousted != NONE:
                column_of[ousted], free_rows[count] = NONE, ousted
                count += 1
    return count


@kernel
def _pair_along(successor: Array, firsts: Array, mate: Array) -> None:
    """Match every other edge of the paths and cycles that `successor` forms."""
    for i in range(len(firsts)):
        v = firsts[i]
        while v != NONE and mate[v] == NONE:
            w = successor[v]
            if w == NONE or mate[w] != NONE:
                break
            mate[v], mate[w] = w, v
            v = successor[w]

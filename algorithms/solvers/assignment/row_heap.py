"""A binary heap of rows (key, item), with the least key on top. The caller keeps its size."""

from typing import Any

from fewpass.core.compiling import Array, kernel

KEY, ITEM = 0, 1


@kernel
def push(heap: Array, size: int, key: int, item: Any) -> None:
    """Add a row to a heap that has `size` rows so far."""
    hole = size
    while hole > 0 and heap[(hole - 1) >> 1, KEY] > key:
        above = (hole - 1) >> 1
        heap[hole, KEY], heap[hole, ITEM] = heap[above, KEY], heap[above, ITEM]
        hole = above
    heap[hole, KEY], heap[hole, ITEM] = key, item


@kernel
def pop(heap: Array, size: int) -> tuple[int, int]:
    """Remove and return the top row of a heap that has `size` rows so far."""
    top, last = (heap[0, KEY], heap[0, ITEM]), size - 1
    hole, below = 0, 1
    while below < last:
        below += heap[below + 1, KEY] < heap[below, KEY]
        heap[hole, KEY], heap[hole, ITEM] = heap[below, KEY], heap[below, ITEM]
        hole, below = below, 2 * below + 1
    push(heap, hole, heap[last, KEY], heap[last, ITEM])
    return top

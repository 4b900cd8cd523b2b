"""Sets of edges held in memory, each edge packed into one word with its smaller end on top."""

from typing import Any

import numpy as np

from fewpass.core.compiling import Array, compiled, kernel
from fewpass.core.sorting import sorted_distinct

#: How many edges ahead the larger end is prefetched. In sorted words, the smaller needs none.
LOOKAHEAD = 16
#: The multiplier of Fibonacci hashing, as a signed word.
_GOLDEN_RATIO = 0x9E3779B97F4A7C15 - (1 << 64)


@kernel
def pack(u: Any, v: Any) -> Any:
    """The word of edge uv, which is also that of vu."""
    return (np.int64(min(u, v)) << 32) | np.int64(max(u, v))


@kernel
def unpack(edge: Any) -> tuple[Any, Any]:
    """The smaller and the larger end."""
    return edge >> 32, edge & 0xFFFFFFFF


@kernel
def roll(edge: Any, salt: int) -> Any:
    """24 random bits, the same for each repeat of an edge."""
    mixed = (edge + salt) * _GOLDEN_RATIO
    return ((mixed ^ (mixed >> 29)) * _GOLDEN_RATIO >> 40) & 0xFFFFFF


def pack_all(edges: Array) -> Array:
    """The words of an array of shape (edges, 2)."""
    u, v = edges[:, 0].astype(np.int64), edges[:, 1].astype(np.int64)
    words: Array = np.minimum(u, v) << 32 | np.maximum(u, v)
    return words


def unpack_all(words: Array) -> Array:
    """The edges of words, as an array of shape (edges, 2), the smaller end first."""
    return np.column_stack((words >> 32, words & 0xFFFFFFFF)).astype(np.int32)


def union(*parts: Array) -> Array:
    """The distinct words of all parts, sorted."""
    return sorted_distinct(np.concatenate(parts))


@compiled
def are_among(words: Array, others: Array) -> Array:
    """Whether each of the words is one of the others. Both are sorted and distinct."""
    found, i, j = np.zeros(len(words), np.bool_), 0, 0
    while i < len(words) and j < len(others):
        a, b = words[np.uint64(i)], others[np.uint64(j)]
        found[np.uint64(i)] = a == b
        i, j = i + (a <= b), j + (b <= a)
    return found

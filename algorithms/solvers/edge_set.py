"""Sets of edges in memory, and matchings.

A *packed edge* is one int64, with the smaller end in its high half and the larger in its low half.
Packed edges therefore sort by their smaller ends, and then by their larger ends.

A matching is mostly an array `mate`, in which `mate[v]` is v's partner, or `NONE` if v is free.
"""

from typing import Any

import numpy as np

from fewpass.core.compiling import NONE, Array, compiled, inlined, kernel
from fewpass.core.sorting import sorted_distinct

#: The greatest weight of an edge. Sums of a few weights and duals are far from overflowing.
MAX_WEIGHT = 1 << 51
#: How many edges ahead the larger end is prefetched. Sorted edges need none for the smaller end.
LOOKAHEAD = 16


@kernel
def pack(u: Any, v: Any) -> Any:
    """The packed edge uv, which is the same as vu."""
    return (np.int64(min(u, v)) << 32) | np.int64(max(u, v))


@kernel
def pack_pair(high: Any, low: Any) -> Any:
    """Two numbers in one int64, which compares as the tuple (high, low) does, but needs no branch.

    Neither may be negative. `high` must be below 2^31, and `low` below 2^32.
    """
    return np.int64(high) << 32 | np.int64(low)


@kernel
def unpack(edge: Any) -> tuple[Any, Any]:
    """The high and the low half: of a packed edge, the smaller and the larger end."""
    return edge >> 32, edge & 0xFFFFFFFF


@inlined
def _mix(word: Any, multiplier: int) -> Any:
    product = np.uint32(word * np.uint32(multiplier))
    return np.uint32(product ^ (product >> np.uint32(15)))


@inlined
def hash24(u: Any, v: Any, salt: int) -> Any:
    """A 24-bit hash of the edge uv, which is the same as vu. Each salt gives another function.

    It uses only 32-bit words, of which a vector instruction multiplies eight at once.
    """
    smaller, larger = min(np.uint32(u), np.uint32(v)), max(np.uint32(u), np.uint32(v))
    mixed = np.uint32(_mix(np.uint32(smaller ^ np.uint32(salt)), 0x9E3779B1) + larger)
    return np.int32(_mix(_mix(mixed, 0x85EBCA6B), 0xC2B2AE35) >> np.uint32(8))


def pack_all(edges: Array) -> Array:
    """Pack an array of shape (edges, 2)."""
    u, v = edges[:, 0].astype(np.int64), edges[:, 1].astype(np.int64)
    packed: Array = np.minimum(u, v) << 32 | np.maximum(u, v)
    return packed


def unpack_all(packed: Array) -> Array:
    """Unpack to an array of shape (edges, 2), with the smaller end first."""
    return np.column_stack((packed >> 32, packed & 0xFFFFFFFF)).astype(np.int32)


def union(*parts: Array) -> Array:
    """The distinct packed edges of all parts, sorted."""
    return sorted_distinct(np.concatenate(parts))


@compiled
def are_among(packed: Array, others: Array) -> Array:
    """Whether each packed edge is in `others`. Both arrays are sorted and distinct."""
    found, i, j = np.zeros(len(packed), np.bool_), 0, 0
    while i < len(packed) and j < len(others):
        a, b = packed[np.uint64(i)], others[np.uint64(j)]
        found[np.uint64(i)] = a == b
        i, j = i + (a <= b), j + (b <= a)
    return found


@compiled
def sample_by_hash(packed: Array, fraction: float, salt: int) -> Array:
    """About that fraction of the edges, each with all of its repeats."""
    is_sampled, limit = np.empty(len(packed), np.bool_), np.int32(fraction * (1 << 24))
    for i in range(len(packed)):
        u, v = unpack(packed[i])
        is_sampled[i] = hash24(u, v, salt) < limit
    return packed[is_sampled]


def empty_cells(*shape: int) -> Array:
    """An int32 array full of `NONE`."""
    return np.full(shape, NONE, np.int32)


def matching_size(mate: Array) -> int:
    """The number of pairs in a matching."""
    return int(np.count_nonzero(mate != NONE)) // 2


def matched_pairs(mate: Array) -> Array:
    """A matching as an array of edges, the smaller vertex first."""
    smaller = np.flatnonzero(mate > np.arange(len(mate), dtype=np.int32)).astype(np.int32)
    return np.column_stack((smaller, mate[smaller]))


def mates_of(pairs: Array, vertices: int) -> Array:
    """The reverse of `matched_pairs`."""
    mate, (u, v) = empty_cells(vertices), pairs.T
    mate[u], mate[v] = v, u
    return mate


def packed_pairs(mate: Array) -> Array:
    """A matching as sorted packed edges."""
    return pack_all(matched_pairs(mate))

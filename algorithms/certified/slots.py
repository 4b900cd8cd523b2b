"""How a sweep samples edges.

A vertex owns a few slots. A hash sends each of its edges to one of them, and a slot keeps the
edge of smallest rank, as a word with the rank above the neighbour. A repeated edge thus takes no
second slot. Ranks are random, scaled by the square of the neighbour's degree: a uniform sample
would be full of hubs, and a hub can be matched only once.
"""

from typing import Any

import numpy as np

from fewpass.algorithms.solvers.edge_set import pack
from fewpass.core.compiling import Array, compiled, kernel, scramble

EMPTY_SLOT = np.uint64(0xFFFFFFFFFFFFFFFF)
NEIGHBOUR_BITS = np.uint64(0xFFFFFFFF)

#: Degrees are clipped here, which keeps ranks within the range of a float32.
MAX_DEGREE = 1 << 20

#: The edges worth sampling are picked out of so many at a time, which stay in the nearest cache.
STRETCH = 1024

#: How many edges ahead memory is prefetched.
LOOKAHEAD = 12


@kernel
def roll(owner: Any, neighbour: Any, salt: int) -> Any:
    """32 random bits, the same whenever this edge is offered to this end."""
    return np.int64(scramble(((np.int64(owner) << 32) + neighbour) ^ salt) >> np.uint64(32))


@kernel
def slot_word(dice: Any, weight: Any, neighbour: Any) -> Any:
    """A slot's word for an edge, ranked by the top half of 32 random bits."""
    # Positive floats order as their bits do.
    rank = np.float32(np.float32((dice >> 16) + 1) * weight).view(np.uint32)
    return (np.uint64(rank) << np.uint64(32)) | np.uint64(neighbour)


@kernel
def home_slot(dice: Any, width: Any) -> Any:
    """One of `width` slots, by the bottom half of the same bits."""
    return ((dice & 0xFFFF) * width) >> 16


@kernel
def lower(slots: Array, slot: Any, entry: Any) -> None:
    """Put a word in a slot, unless that holds one of smaller rank."""
    slots[np.uint64(slot)] = min(slots[np.uint64(slot)], entry)


@compiled
def take_edges(slots: Array, start: Array) -> Array:
    """The packed edges in the filled slots. They overwrite the slots, to save memory."""
    edges = slots.view(np.int64)
    count = 0
    for v in range(len(start) - 1):
        for position in range(start[v], start[v + 1]):
            slot = slots[position]
            edges[count] = pack(v, np.int64(slot & NEIGHBOUR_BITS))
            count += slot != EMPTY_SLOT
    return edges[:count]

"""The sweeps that choose which edges to keep.

A vertex owns a few slots. A hash sends each of its edges to one of them, and a slot keeps the
edge of smallest rank, as a word with the rank above the neighbour. A repeated edge thus takes no
second slot. Ranks are random, scaled by the neighbour's degree: a uniform sample would be full
of hubs, and a hub can be matched only once.
"""

from typing import Any

import numpy as np

from ...intrinsics import prefetch
from ...jit import Array, compiled, kernel, scramble
from ..certificate import COVER
from ..edge_set import pack

EMPTY_SLOT = np.uint64(0xFFFFFFFFFFFFFFFF)

#: Summaries only ever fall, so counters count down from here.
COUNTDOWN_START = 0xFFFFFFFF

#: How many edges ahead slots are prefetched.
LOOKAHEAD = 12

#: Violators are picked out of so many edges at a time, which keeps them in the nearest cache.
STRETCH = 2048


@kernel
def _offer(slots: Array, first: Any, width: Any, dice: Any, weight: Any, neighbour: Any) -> None:
    """Offer an edge to one of `width` slots, by 32 random bits."""
    slot = np.uint64(first + (((dice & 0xFFFF) * width) >> 16))
    # Positive floats order as their bits do.
    rank = np.float32(np.float32((dice >> 16) + 1) * weight).view(np.uint32)
    slots[slot] = min(slots[slot], (np.uint64(rank) << np.uint64(32)) | np.uint64(neighbour))


@kernel
def _roll(u: Any, v: Any, salt: int) -> tuple[Any, Any]:
    """32 random bits for each end of an edge, whichever way round it comes."""
    word = scramble(pack(u, v) ^ salt)
    low, high = np.int64(word & np.uint64(0xFFFFFFFF)), np.int64(word >> np.uint64(32))
    return (low, high) if u < v else (high, low)


@kernel
def sample_all(edges: Array, rows: Array, countdown: Array, clock: Array, salt: int) -> None:
    """The first pass: count degrees, and sample at every vertex by the degrees so far."""
    width = rows.shape[1]
    slots = rows.reshape(rows.size)
    seen = np.int64(EMPTY_SLOT - clock[0])
    for i in range(len(edges)):
        if i + LOOKAHEAD < len(edges):
            for end in range(2):
                prefetch(slots, edges[i + LOOKAHEAD, end] * width)
                prefetch(countdown, edges[i + LOOKAHEAD, end])
        u, v = np.uint32(edges[i, 0]), np.uint32(edges[i, 1])
        countdown[u] -= 1
        countdown[v] -= 1
        # Degrees grow as the pass goes on. Their share of the edges so far is comparable.
        per_edge = np.float32(1) / np.float32(seen + i + 1)
        share_u = np.float32(COUNTDOWN_START - countdown[u]) * per_edge
        share_v = np.float32(COUNTDOWN_START - countdown[v]) * per_edge
        dice_u, dice_v = _roll(u, v, salt)
        _offer(slots, u * width, width, dice_u, share_v, v)
        _offer(slots, v * width, width, dice_v, share_u, u)
    clock[0] -= np.uint64(len(edges))


@kernel
def _offer_violator(
    slots: Array, start: Array, weight: Array, vertex: Any, neighbour: Any, dice: Any
) -> None:
    first, width = start[vertex], start[vertex + 1] - start[vertex]
    if width > 0:
        _offer(slots, first, 1, 0, weight[neighbour], neighbour)
    if width > 1:
        _offer(slots, first + 1, width - 1, dice, weight[neighbour], neighbour)


@compiled
def sample_violators(
    edges: Array,
    slots: Array,
    clean: Array,
    certificate: Array,
    start: Array,
    weight: Array,
    salt: int,
) -> None:
    """A later pass: sample the edges that violate the certificate, and zero `clean` at their ends.

    Vertex v owns `slots[start[v]:start[v + 1]]`. The first goes to its lightest neighbour.
    """
    violators = np.empty(STRETCH + 1, np.int64)
    for offset in range(0, len(edges), STRETCH):
        count = 0
        for i in range(offset, min(offset + STRETCH, len(edges))):
            group_u = certificate[np.uint32(edges[i, 0])]
            group_v = certificate[np.uint32(edges[i, 1])]
            violators[count] = i
            count += (group_u != group_v) & (group_u != COVER) & (group_v != COVER)
        for j in range(count):
            u, v = edges[violators[j], 0], edges[violators[j], 1]
            clean[u] = clean[v] = 0
            dice_u, dice_v = _roll(u, v, salt)
            _offer_violator(slots, start, weight, u, v, dice_u)
            _offer_violator(slots, start, weight, v, u, dice_v)


@compiled
def sampled_edges(slots: Array, start: Array) -> Array:
    """The packed edges in the filled slots."""
    edges = np.empty(len(slots), np.int64)
    count = 0
    for v in range(len(start) - 1):
        for slot in slots[start[v] : start[v + 1]]:
            if slot != EMPTY_SLOT:
                edges[count] = pack(v, np.int64(slot & np.uint64(0xFFFFFFFF)))
                count += 1
    return edges[:count]


@kernel
def keep_all(edges: Array, kept: Array, count: Array) -> None:
    """A rule that keeps edges, packed, while there is room. `count` goes on past the room."""
    for i in range(min(len(edges), len(kept) - count[0])):
        kept[count[0] + i] = pack(edges[i, 0], edges[i, 1])
    count[0] += len(edges)

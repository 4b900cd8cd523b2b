"""The sweeps that choose which edges to keep.

A vertex owns a few slots. A hash sends each of its edges to one of them, and a slot keeps the
edge of smallest rank, as a word with the rank above the neighbour. A repeated edge thus takes no
second slot. Ranks are random, scaled by the square of the neighbour's degree: a uniform sample
would be full of hubs, and a hub can be matched only once.
"""

from typing import Any

import numpy as np

from ...intrinsics import prefetch
from ...jit import Array, compiled, kernel, scramble
from ..certificate import COVER
from ..edge_set import pack

EMPTY_SLOT = np.uint64(0xFFFFFFFFFFFFFFFF)
NEIGHBOUR_BITS = np.uint64(0xFFFFFFFF)

#: Factors on a later pass's ranks. With degrees clipped as below, a violator always ranks first.
VIOLATOR, WITHIN_GROUP, HALF_COVERED = np.float32(2.0**-60), np.float32(1), np.float32(2.0**14)
MAX_DEGREE = 1 << 20

#: In a later pass, an edge that loses its slot tries the next, so many times in all.
PROBES = 3

#: A vertex with so many slots spares one for its neighbour of least degree.
MIN_SLOTS_FOR_LIGHTEST = 5

#: Summaries only ever fall, so counters count down from here.
COUNTDOWN_START = 0xFFFFFFFF

#: How many edges ahead slots are prefetched.
LOOKAHEAD = 12

#: Candidates are picked out of so many edges at a time, which keeps them in the nearest cache.
STRETCH = 2048


@kernel
def _entry(dice: Any, weight: Any, neighbour: Any) -> Any:
    """A slot's word for an edge, ranked by the top half of 32 random bits."""
    # Positive floats order as their bits do.
    rank = np.float32(np.float32((dice >> 16) + 1) * weight).view(np.uint32)
    return (np.uint64(rank) << np.uint64(32)) | np.uint64(neighbour)


@kernel
def _home(dice: Any, width: Any) -> Any:
    """One of `width` slots, by the bottom half of the same bits."""
    return ((dice & 0xFFFF) * width) >> 16


@kernel
def _lower(slots: Array, slot: Any, entry: Any) -> None:
    slots[np.uint64(slot)] = min(slots[np.uint64(slot)], entry)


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
        _lower(slots, u * width + _home(dice_u, width), _entry(dice_u, share_v * share_v, v))
        _lower(slots, v * width + _home(dice_v, width), _entry(dice_v, share_u * share_u, u))
    clock[0] -= np.uint64(len(edges))


def estimated_degrees(countdown: Array, records: int) -> Array:
    """Degrees from the first pass's counters, which hold only the largest of the workers' counts."""
    counts = ~countdown
    scale = max(1, round(2 * records / max(1, int(counts.sum(dtype=np.int64)))))
    return np.minimum(counts, MAX_DEGREE // scale + 1) * np.uint32(scale)


@kernel
def _offer(slots: Array, first: Any, stop: Any, dice: Any, weight: Any, later: Any, v: Any) -> None:
    """Offer the edge to v to the owner of `slots[first:stop]`."""
    if stop - first >= MIN_SLOTS_FOR_LIGHTEST:
        # The lightest neighbour of all is Karp and Sipser's choice, and solves nested graphs.
        stop -= 1
        _lower(slots, stop, _entry(0, weight, v))
    entry, slot = _entry(dice, weight * later, v), first + _home(dice, stop - first)
    for _ in range(min(PROBES, stop - first)):
        held = slots[slot]
        slots[slot], entry = min(held, entry), max(held, entry)
        if entry == EMPTY_SLOT or (slots[slot] ^ entry) & NEIGHBOUR_BITS == 0:
            return
        slot = slot + 1 if slot + 1 < stop else first


@compiled
def sample_violators(
    edges: Array,
    slots: Array,
    clean: Array,
    certificate: Array,
    start: Array,
    degree: Array,
    salt: int,
) -> None:
    """A later pass: sample the edges that violate the certificate, and zero `clean` at their ends.

    Vertex v owns `slots[start[v]:start[v + 1]]`. Those that violators leave empty look ahead, to
    the edges most likely to violate the next certificate: first those within a group, then those
    with one end in the cover.
    """
    chosen = np.empty((STRETCH + 1, 2), np.uint32)
    for offset in range(0, len(edges), STRETCH):
        count = 0
        for i in range(offset, min(offset + STRETCH, len(edges))):
            u, v = np.uint32(edges[i, 0]), np.uint32(edges[i, 1])
            chosen[count, 0], chosen[count, 1] = u, v
            count += certificate[u] & certificate[v] != COVER
        for j in range(count):
            if j + 2 * LOOKAHEAD < count:
                for end in range(2):
                    prefetch(start, chosen[j + 2 * LOOKAHEAD, end])
                    prefetch(degree, chosen[j + 2 * LOOKAHEAD, end])
                    prefetch(slots, start[chosen[j + LOOKAHEAD, end]])
            u, v = chosen[j, 0], chosen[j, 1]
            if certificate[u] == COVER or certificate[v] == COVER:
                later = HALF_COVERED
            elif certificate[u] == certificate[v]:
                later = WITHIN_GROUP
            else:
                later = VIOLATOR
                clean[u] = clean[v] = 0
            dice_u, dice_v = _roll(u, v, salt)
            for owner, other, dice in ((u, v, dice_u), (v, u, dice_v)):
                weight = np.float32(min(degree[other], MAX_DEGREE)) ** 2
                _offer(slots, start[owner], start[owner + 1], dice, weight, later, other)


@compiled
def sampled_edges(slots: Array, start: Array) -> Array:
    """The packed edges in the filled slots."""
    edges = np.empty(len(slots), np.int64)
    count = 0
    for v in range(len(start) - 1):
        for slot in slots[start[v] : start[v + 1]]:
            if slot != EMPTY_SLOT:
                edges[count] = pack(v, np.int64(slot & NEIGHBOUR_BITS))
                count += 1
    return edges[:count]


@kernel
def keep_all(edges: Array, kept: Array, count: Array) -> None:
    """A rule that keeps edges, packed, while there is room. `count` goes on past the room."""
    for i in range(min(len(edges), len(kept) - count[0])):
        kept[count[0] + i] = pack(edges[i, 0], edges[i, 1])
    count[0] += len(edges)

"""What the first pass keeps: a sample at every vertex, or every edge of a small graph."""

from typing import Any

import numpy as np

from fewpass.algorithms.certified.slots import (
    EMPTY_SLOT,
    LOOKAHEAD,
    MAX_DEGREE,
    STRETCH,
    home_slot,
    lower,
    roll,
    slot_word,
)
from fewpass.algorithms.solvers.edge_set import pack
from fewpass.core.compiling import Array, compiled, kernel
from fewpass.core.intrinsics import prefetch

#: Summaries only ever fall, so counters count down from here.
COUNTDOWN_START = 0xFFFFFFFF

#: Each vertex is offered so many edges, and then ever fewer of the later ones.
OFFERS = 12

#: The multiplier of Fibonacci hashing, as a signed word.
GOLDEN_RATIO = 0x9E3779B97F4A7C15 - (1 << 64)


@compiled
def sample_all(edges: Array, rows: Array, countdown: Array, clock: Array, salt: int) -> None:
    """Count degrees, and sample at every vertex by the degrees so far."""
    width = rows.shape[1]
    slots = rows.reshape(rows.size)
    chosen = np.empty((STRETCH + 1, 2), np.uint32)
    for offset in range(0, len(edges), STRETCH):
        stretch = edges[offset : offset + STRETCH]
        last = _count_and_choose(stretch, countdown, chosen, salt) - 1
        clock[0] -= np.uint64(len(stretch))
        # Degrees grow as the pass goes on. Their share of the edges so far is comparable.
        per_edge = np.float32(1) / np.float32(EMPTY_SLOT - clock[0])
        for j in range(last + 1):
            for end in range(2):
                prefetch(slots, chosen[min(j + LOOKAHEAD, last), end] * width)
                owner, other = chosen[j, end], chosen[j, 1 - end]
                share = np.float32(COUNTDOWN_START - countdown[other]) * per_edge
                dice = roll(owner, other, salt)
                slot = owner * width + home_slot(dice, width)
                lower(slots, slot, slot_word(dice, share * share, other))


@kernel
def _count_and_choose(edges: Array, countdown: Array, chosen: Array, salt: int) -> Any:
    """Count degrees, and copy the edges that are worth a visit to the slots. Returns how many.

    If both ends have had d edges or more, the chance is `OFFERS` / d.
    """
    count = np.uint64(0)
    for i in range(len(edges)):
        prefetch(countdown, edges[min(i + LOOKAHEAD, len(edges) - 1), 0])
        prefetch(countdown, edges[min(i + LOOKAHEAD, len(edges) - 1), 1])
        u, v = np.uint32(edges[i, 0]), np.uint32(edges[i, 1])
        countdown[u] -= 1
        countdown[v] -= 1
        lesser_degree = COUNTDOWN_START - max(countdown[u], countdown[v])
        chance = ((((np.int64(u) << 32) + v) ^ salt) * GOLDEN_RATIO >> 40) & 0xFFFFFF
        chosen[count, 0], chosen[count, 1] = u, v
        count += np.uint64(chance * lesser_degree < OFFERS << 24)
    return np.int64(count)


def estimated_degrees(countdown: Array, records: int) -> Array:
    """Degrees from the counters, which hold only the largest of the workers' counts."""
    counts = ~countdown
    scale = max(1, round(2 * records / max(1, int(counts.sum(dtype=np.int64)))))
    return np.minimum(counts, MAX_DEGREE // scale + 1) * np.uint32(scale)


@kernel
def keep_all(edges: Array, kept: Array, count: Array) -> None:
    """A rule that keeps edges, packed, while there is room. `count` goes on past the room."""
    for i in range(min(len(edges), len(kept) - count[0])):
        kept[count[0] + i] = pack(edges[i, 0], edges[i, 1])
    count[0] += len(edges)

"""What a later pass keeps: edges that violate the certificate, and those that may do so next."""

from typing import Any

import numpy as np

from fewpass.algorithms.certified.slots import (
    EMPTY_SLOT,
    LOOKAHEAD,
    MAX_DEGREE,
    NEIGHBOUR_BITS,
    STRETCH,
    home_slot,
    lower,
    roll,
    slot_word,
)
from fewpass.algorithms.solvers.certificate import COVER
from fewpass.core.compiling import Array, compiled, kernel
from fewpass.core.intrinsics import prefetch

#: Factors on ranks, far enough apart that a violator always ranks first.
VIOLATOR, WITHIN_GROUP, HALF_COVERED = np.float32(2.0**-60), np.float32(1), np.float32(2.0**14)

#: A vertex's depth. An edge is looked at if the depths of its ends add up to `RIM` at most: if it
#: avoids the cover, or joins the cover's rim to a vertex that is not explored yet.
OUTSIDE, EXPLORED, RIM, CORE = 0, 1, 3, 4

#: The cover's core is its hubs, with so many times the mean degree. They hardly ever leave it.
HUB_FACTOR = 8

#: An edge that loses its slot tries the next, so many times in all.
PROBES = 3

#: A vertex with so many slots spares one for its neighbour of least degree.
MIN_SLOTS_FOR_LIGHTEST = 5

# Columns of `vertex_facts`.
GROUP, DEGREE, FIRST_SLOT, WIDTH = range(4)


def vertex_facts(certificate: Array, start: Array, degree: Array) -> Array:
    """What `sample_violators` needs to know of each vertex, side by side in one cache line."""
    facts = np.empty((len(certificate), 4), np.uint32)
    facts[:, GROUP], facts[:, DEGREE] = certificate, np.minimum(degree, MAX_DEGREE)
    facts[:, FIRST_SLOT], facts[:, WIDTH] = start[:-1], np.diff(start)
    return facts


def cover_depths(certificate: Array, degree: Array, explored: Array) -> Array:
    """Each vertex's depth."""
    in_cover = certificate == COVER
    depth = np.where(explored, np.uint8(EXPLORED), np.uint8(OUTSIDE))
    depth[in_cover] = np.where(degree[in_cover] > HUB_FACTOR * degree.mean(), CORE, RIM)
    return depth


@kernel
def _offer(
    slots: Array, first: Any, stop: Any, dice: Any, weight: Any, factor: Any, v: Any
) -> None:
    """Offer the edge to v to the owner of `slots[first:stop]`."""
    if stop - first >= MIN_SLOTS_FOR_LIGHTEST:
        # The lightest neighbour of all is Karp and Sipser's choice, and solves nested graphs.
        stop -= 1
        lower(slots, stop, slot_word(0, weight, v))
    entry, slot = slot_word(dice, weight * factor, v), first + home_slot(dice, stop - first)
    for _ in range(min(PROBES, stop - first)):
        held = slots[slot]
        slots[slot], entry = min(held, entry), max(held, entry)
        if entry == EMPTY_SLOT or (slots[slot] ^ entry) & NEIGHBOUR_BITS == 0:
            return
        slot = slot + 1 if slot + 1 < stop else first


@compiled
def sample_violators(
    edges: Array, slots: Array, clean: Array, depth: Array, facts: Array, salt: int
) -> None:
    """Sample the edges that violate the certificate, and zero `clean` at their ends.

    Slots that violators leave empty look ahead, to the edges most likely to violate the next
    certificate: first those within a group, then those with one end at the rim of the cover.
    """
    chosen = np.empty((STRETCH + 1, 2), np.uint32)
    for offset in range(0, len(edges), STRETCH):
        count = np.uint64(0)
        for i in range(offset, min(offset + STRETCH, len(edges))):
            u, v = np.uint32(edges[np.uint64(i), 0]), np.uint32(edges[np.uint64(i), 1])
            chosen[count, 0], chosen[count, 1] = u, v
            count += np.uint64(depth[u] + depth[v] <= RIM)
        last = int(np.int64(count)) - 1
        for j in range(last + 1):
            for end in range(2):
                prefetch(facts, chosen[min(j + 2 * LOOKAHEAD, last), end] * facts.shape[1])
                prefetch(slots, facts[chosen[min(j + LOOKAHEAD, last), end], FIRST_SLOT])
            u, v = chosen[j, 0], chosen[j, 1]
            if depth[u] + depth[v] == RIM:
                factor = HALF_COVERED
            elif facts[u, GROUP] == facts[v, GROUP]:
                factor = WITHIN_GROUP
            else:
                factor = VIOLATOR
                clean[u] = clean[v] = 0
            for owner, other in ((u, v), (v, u)):
                first, width = np.int64(facts[owner, FIRST_SLOT]), facts[owner, WIDTH]
                if width:
                    weight = np.float32(facts[other, DEGREE]) ** 2
                    dice = roll(owner, other, salt)
                    _offer(slots, first, first + width, dice, weight, factor, other)

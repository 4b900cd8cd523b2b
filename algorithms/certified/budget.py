"""How the cap on edges is divided between those kept so far and the next pass's sample."""

import numpy as np

from fewpass.algorithms.solvers.blossom import Solution
from fewpass.algorithms.solvers.certificate import COVER
from fewpass.algorithms.solvers.edge_set import union, unpack
from fewpass.core.compiling import Array, compiled, scramble

#: A 16-bit hash picks the slot, and so many find every edge of all but the largest hubs.
MAX_SLOTS = 256


#: The share of the cap that the next sample may take from the edges kept so far.
SAMPLE_SHARE = 0.6

#: A slot's position is held in 32 bits.
MAX_SAMPLE = (1 << 32) - 1

#: A vertex that has had so many slots, or all that it wanted, is explored. It then only awaits
#: violators, which keeps the closing passes light.
AMPLE_SLOTS = 6
SLOTS_IF_EXPLORED = 2


def slots_wanted(degree: Array, certificate: Array, explored: Array) -> Array:
    """A slot for each edge and one for the lightest, at every vertex outside the cover."""
    wanted = np.minimum(degree, MAX_SLOTS - 1).astype(np.int16) + 1
    wanted[explored] = SLOTS_IF_EXPLORED
    wanted[certificate == COVER] = 0
    return wanted


def share_slots(wanted: Array, room: int, urgent: Array) -> Array:
    """Divide `room` evenly among those who want slots. Returns where each vertex's slots start.

    A remainder goes to `urgent` vertices first. When there is less than a slot each, this ensures
    that a pass which found violators but kept none is followed by one that keeps some.
    """
    wanting_more_than = len(wanted) - np.cumsum(np.bincount(wanted))
    level = int(np.searchsorted(np.cumsum(wanting_more_than), room, side="right"))
    widths = np.minimum(wanted, level)
    unsatisfied = wanted > level
    queue = np.concatenate([np.flatnonzero(unsatisfied & group) for group in (urgent, ~urgent)])
    widths[queue[: room - widths.sum()]] += 1
    return np.concatenate(([0], np.cumsum(widths, dtype=np.int64)))


def are_ample(start: Array, wanted: Array) -> Array:
    """Whether each vertex had enough slots to count as explored."""
    return np.asarray(np.diff(start) >= np.clip(wanted, 1, AMPLE_SLOTS))


@compiled
def _dispensability(kept: Array, certificate: Array, salt: int) -> Array:
    """Random, but higher for each end in the cover, where an edge cannot be a violator."""
    scores = np.empty(len(kept), np.uint16)
    for i in range(len(kept)):
        u, v = unpack(kept[i])
        covered_ends = (certificate[u] == COVER) + (certificate[v] == COVER)
        scores[i] = np.int64(scramble(kept[i] ^ salt) >> np.uint64(50)) + (covered_ends << 14)
    return scores


def thin_out(kept: Array, solution: Solution, limit: int, salt: int) -> Array:
    """Drop edges down to `limit`, but never a witness, so that progress cannot reverse."""
    if len(kept) <= limit:
        return kept
    witnesses = union(solution.witnesses)
    scores = _dispensability(kept, solution.certificate, salt)
    is_other = np.ones(len(kept), np.bool_)
    is_other[np.searchsorted(kept, witnesses)] = False
    at_most = np.cumsum(np.bincount(scores[is_other]))
    too_high = np.searchsorted(at_most, limit - len(witnesses), side="right")
    return kept[~is_other | (scores < too_high)]

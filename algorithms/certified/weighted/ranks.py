"""Which edges are the best at their ends.

An edge's *rank* at a vertex is its place by key among that vertex's edges in its stratum, from 0.
Edges are kept in order of the better of their two ranks.
"""

from typing import Any, NamedTuple

import numpy as np

from fewpass.algorithms.certified.weighted.keys import (
    FIRST_THRESHOLD,
    KEY_SHIFT,
    MAX_POSITION,
    POSITION_SHIFT,
    SHORT_LOOKAHEAD,
    STRATUM_MASK,
)
from fewpass.core.compiling import Array, compiled, inlined, kernel
from fewpass.core.intrinsics import prefetch
from fewpass.core.sorting import sort_with
from fewpass.core.threads import in_parallel, slices_for

#: No rank is higher. An edge has this rank at an end outside the range that is being reduced.
LAST_RANK = 0xFFFF


@inlined
def _position(entry: Any) -> Any:
    return entry >> POSITION_SHIFT & MAX_POSITION


@kernel
def _look_up_edges(entries: Array, packed: Array, out: Array) -> None:
    last = np.uint64(len(entries) - 1)
    for i in range(len(entries)):
        prefetch(packed, _position(entries[min(np.uint64(i + 2 * SHORT_LOOKAHEAD), last)]))
        out[i] = packed[np.uint64(_position(entries[i]))]


@compiled
def _ranks(entries: Array, ends: Array, quotas: Array, vertices: int) -> Array:
    ranks, last = np.empty((len(ends), 2), np.uint16), np.uint64(len(entries) - 1)
    seen = np.zeros((vertices, 4), np.uint32)  # By stratum, and padded to stay in one cache line.
    for i in range(len(entries)):
        for end in range(2):
            prefetch(seen, 4 * np.int64(ends[min(np.uint64(i + SHORT_LOOKAHEAD), last), end]))
            v, stratum = ends[i, end], np.uint64(entries[i] & STRATUM_MASK)
            rank = seen[v, stratum] // quotas[v] if len(quotas) else seen[v, stratum]
            ranks[i, end] = min(rank, LAST_RANK)
            seen[v, stratum] += 1
    return ranks


@compiled
def _best_first(entries: Array, ranks: Array, limit: int) -> tuple[Array, int]:
    starts, order = np.zeros(LAST_RANK + 2, np.int64), np.empty(len(entries), np.int32)
    for i in range(len(entries)):
        starts[min(ranks[i, 0], ranks[i, 1]) + 1] += 1
    rank = cut_rank = 0
    while starts[rank] < len(entries):
        cut_rank = rank if starts[rank] <= limit else cut_rank
        starts[rank + 1] += starts[rank]
        rank += 1
    for i in range(len(entries)):
        better = min(ranks[i, 0], ranks[i, 1])
        order[np.uint64(starts[better])] = _position(entries[i])
        starts[better] += 1
    return order, cut_rank


@kernel
def _lower_thresholds(entries: Array, ends: Array, ranks: Array, rank: int, facts: Array) -> None:
    for i in range(len(entries)):
        for end in range(2):
            if ranks[i, end] == rank:
                v, column = ends[i, end], FIRST_THRESHOLD + (entries[i] & STRATUM_MASK)
                facts[v, column] = min(facts[v, column], entries[i] >> KEY_SHIFT)


class Ranking(NamedTuple):
    """Edges in the order of their keys: each one's entry, its ends, and its ranks at those ends."""

    entries: Array
    ends: Array
    ranks: Array

    @classmethod
    def of(
        cls, entries: Array, packed: Array, quotas: Array, vertices: int, own: slice, threads: int
    ) -> "Ranking":
        """At vertex v, `quotas[v]` edges share each rank. Only the vertices `own` rank any."""
        entries = sort_with(entries, from_bit=KEY_SHIFT, threads=threads)[0]
        by_key, runs = np.empty_like(packed), slices_for(threads, len(packed))
        in_parallel(lambda run: _look_up_edges(entries[run], packed, by_key[run]), runs, threads)
        ends = by_key.view(np.uint32).reshape(-1, 2)  # The halves of a packed edge are its ends.
        ranks = _ranks(entries, ends, quotas, vertices)
        if own.step > 1:
            least = np.full(vertices, LAST_RANK, np.uint16)
            least[own] = 0
            ranks |= least[ends]
        return cls(entries, ends, ranks)

    def count_below(self, rank: int) -> int:
        """How many edges have a lower rank than that at either end."""
        return int(np.count_nonzero(np.minimum(*self.ranks.T) < rank))

    def best_first(self, limit: int, facts: Array) -> Array:
        """The edges' positions, by better rank and then by key.

        The thresholds in `facts` fall to the keys of the first rank not to fit whole in `limit`.
        So no edge after the first `limit` is below a threshold.
        """
        order, cut_rank = _best_first(self.entries, self.ranks, limit)
        if limit < len(order):
            _lower_thresholds(*self, cut_rank, facts)
        return order

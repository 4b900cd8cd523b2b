"""The neighbours of each vertex, listed from packed edges in any order.

Writing each neighbour straight to its place would miss the cache every time. So the entries are
first dealt to a few buckets of consecutive vertices, and each bucket is then sorted within the
cache. In between, the bits that a neighbour leaves unused say whose it is, which saves memory.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from fewpass.algorithms.solvers.edge_set import unpack
from fewpass.core.compiling import Array, kernel
from fewpass.core.intrinsics import prefetch

#: With fewer edges, all fits in the cache: each vertex is a bucket, and one thread is enough.
FEWEST_FOR_BUCKETS = 100_000

#: The aim is at most 2 ** BUCKET_BITS buckets, so that the line being filled in each stays cached.
BUCKET_BITS = 9

ENTRIES_IN_A_LINE = 16


class Graph(NamedTuple):
    """The neighbours of v are `neighbours[start[v]:start[v + 1]]`, in the order of the edges."""

    start: Array
    neighbours: Array


def graph_of(edges: Array, vertices: int) -> Graph:
    """List both ends of each edge. A repeated edge is listed again."""
    position_type = np.int32 if 2 * len(edges) <= np.iinfo(np.int32).max else np.int64
    is_large, bits = len(edges) >= FEWEST_FOR_BUCKETS, int(vertices).bit_length()
    shift = min(max(bits - BUCKET_BITS, 0), 32 - bits) if is_large else 0
    buckets = -(-vertices >> shift)
    run = _in_two_threads if is_large else _in_turn

    first, second = edges[: len(edges) // 2], edges[len(edges) // 2 :]
    counts = np.zeros((2, buckets), position_type)
    run(_count, (first, shift, counts[0]), (second, shift, counts[1]))
    bounds = np.zeros(buckets + 1, position_type)
    np.cumsum(counts[0] + counts[1], out=bounds[1:])

    # In each bucket, the second half's places follow the first's, so the threads share none.
    places = bounds[:-1].copy(), bounds[1:] - counts[1]
    entries = np.empty(2 * len(edges), np.uint32)
    run(_deal, (first, shift, places[0], entries), (second, shift, places[1], entries))
    if shift == 0:
        return Graph(bounds, entries.view(np.int32))

    start = np.zeros((buckets << shift) + 1, position_type)
    middle = int(bounds.searchsorted(len(edges)))
    shares = (bounds[: middle + 1], start[1:]), (bounds[middle:], start[(middle << shift) + 1 :])
    run(_sort_buckets, *((*share, shift, entries, _room_for_any(share[0])) for share in shares))
    return Graph(start[: vertices + 1], entries.view(np.int32))


def _room_for_any(bounds: Array) -> Array:
    return np.empty(np.diff(bounds).max(initial=0), np.uint32)


def _in_turn(work: Callable[..., None], first: Sequence[Any], second: Sequence[Any]) -> None:
    work(*first)
    work(*second)


def _in_two_threads(work: Callable[..., None], first: Sequence[Any], second: Sequence[Any]) -> None:
    with ThreadPoolExecutor(1) as thread:
        meanwhile = thread.submit(work, *second)
        work(*first)
        meanwhile.result()


@kernel
def _count(edges: Array, shift: int, count: Array) -> None:
    for i in range(len(edges)):
        u, v = unpack(edges[i])
        count[u >> shift] += 1
        count[v >> shift] += 1


@kernel
def _deal(edges: Array, shift: int, next_place: Array, entries: Array) -> None:
    """An entry is a neighbour, with the low `shift` bits of its vertex below it."""
    low_bits = (1 << shift) - 1
    for i in range(len(edges)):
        u, v = unpack(edges[i])
        for _ in range(2):
            place = next_place[u >> shift]
            next_place[u >> shift] = place + 1
            prefetch(entries, place + ENTRIES_IN_A_LINE)
            entries[place] = v << shift | u & low_bits
            u, v = v, u


@kernel
def _sort_buckets(bounds: Array, ends: Array, shift: int, entries: Array, copy: Array) -> None:
    """Sort each bucket by vertex, and set `ends`, which are 0, to where each vertex's list ends."""
    low_bits = (1 << shift) - 1
    for bucket in range(len(bounds) - 1):
        place, own = bounds[bucket], entries[bounds[bucket] : bounds[bucket + 1]]
        next_place = ends[bucket << shift : (bucket + 1) << shift]
        for i in range(len(own)):
            copy[i] = own[i]
            next_place[own[i] & low_bits] += 1
        for v in range(len(next_place)):
            next_place[v], place = place, place + next_place[v]
        for i in range(len(own)):
            v = copy[i] & low_bits
            entries[next_place[v]] = copy[i] >> shift
            next_place[v] += 1

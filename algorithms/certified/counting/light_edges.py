"""The edges that a pass keeps, under a cut-off that falls whenever they outgrow the cap."""

from typing import Any

import numpy as np

from fewpass.algorithms.certified.allowance import Allowance, brim, first_brim
from fewpass.algorithms.certified.counting import bundles
from fewpass.algorithms.certified.counting.edge_keys import (
    LAST_VIOLATOR,
    LIGHTEST,
    LIGHTEST_RANK,
    are_mostly_lopsided,
    excused_key,
    excusing_degree,
    lightness,
    violator_key,
)
from fewpass.algorithms.solvers.edge_set import pack, pack_all, roll, unpack
from fewpass.algorithms.stream import Batch
from fewpass.core.compiling import NONE, Array, compiled, inlined, kernel
from fewpass.core.growing import GrowingArray
from fewpass.core.intrinsics import prefetch
from fewpass.core.sorting import MIN_KEYS, sort_with

# Columns of `tally`: the violators seen at a vertex, less one, and its note: a link to its bundle,
# or if edges go by hubs 0 for a hub. Both start as `NONE`.
SEEN, NOTE = range(2)
MAX_SEEN = 1 << 30

#: Edges are thinned out to a share of the cap that follows the share of the input read so far, so
#: that the cut-off falls no further than it must.
THINNED_SHARES = (0.5, 0.9)
#: The share of kept edges that may be repeats.
TOLERATED_REPEATS = 0.2
#: Room for up to so many of the expected edges is set aside at once, which saves copying them.
FIRST_ROOM = 1 << 25
#: A cut-off is judged from about so many keys.
JUDGED_KEYS = 1 << 17
#: Edges go through one short loop after another, so many at a time, within the nearest cache.
STRETCH = 2048
LOOKAHEAD = 32


@kernel
def _count(edges: Array, tally: Array, degrees: Array) -> None:
    """Count the edges at their ends, and give each end's count so far."""
    cells, ends, counts = (
        tally.reshape(tally.size),
        edges.reshape(edges.size),
        degrees.reshape(degrees.size),
    )
    for i in range(len(ends)):
        prefetch(cells, 2 * np.int64(ends[min(i + LOOKAHEAD, len(ends) - 1)]))
        cell = np.uint64(2) * np.uint32(ends[i])
        cells[cell] = seen = min(cells[cell] + 1, MAX_SEEN)
        counts[i] = seen


@kernel
def _look_up(words: Array, tally: Array, degrees: Array) -> None:
    for i in range(len(words)):
        u, v = unpack(words[min(i + LOOKAHEAD, len(words) - 1)])
        prefetch(tally, 2 * u)
        prefetch(tally, 2 * v)
        u, v = unpack(words[i])
        degrees[i, 0], degrees[i, 1] = tally[np.uint64(u), SEEN], tally[np.uint64(v), SEEN]


@kernel
def _keys(words: Array, degrees: Array, by_hubs: bool, salt: int, keys: Array) -> None:
    """A loop by itself, without a jump or a look-up, so that it runs on vectors."""
    pairs = degrees.reshape(degrees.size)
    for i in range(len(words)):
        keys[i] = violator_key(
            pairs[2 * i] + 1, pairs[2 * i + 1] + 1, by_hubs, roll(words[i], salt)
        )


@inlined
def _note(tally: Array, u: Any, v: Any, degrees: Any, by_hubs: bool, is_kept: Any) -> None:
    """Without a branch on `is_kept`, which is a coin toss. Few edges join two bundles."""
    if by_hubs:
        hub = u + (v - u) * (degrees[0] <= degrees[1])
        tally[np.uint64(hub), NOTE] &= -np.int32(is_kept)
    else:
        a, b = tally[np.uint64(u), NOTE], tally[np.uint64(v), NOTE]
        if ((a ^ b) | (a >> 31)) & (np.int32(is_kept) - 1):
            bundles.join(tally[:, NOTE], u, v)


@compiled
def _add_violators(
    edges: Array, tally: Array, by_hubs: bool, cutoff: Any, salt: int, words: Array, count: int
) -> int:
    degrees, keys = np.empty((STRETCH, 2), np.int32), np.empty(STRETCH, np.float32)
    packed = np.empty(STRETCH, np.int64)
    for start in range(0, len(edges), STRETCH):
        part = edges[start : start + STRETCH]
        _count(part, tally, degrees)
        for i in range(len(part)):
            packed[i] = pack(part[i, 0], part[i, 1])
        _keys(packed[: len(part)], degrees, by_hubs, salt, keys)
        for i in range(len(part)):
            words[np.uint64(count)], is_kept = packed[i], keys[i] < cutoff
            count += is_kept
            u, v = np.int64(part[i, 0]), np.int64(part[i, 1])
            _note(tally, u, v, (degrees[i, 0], degrees[i, 1]), by_hubs, is_kept)
    return count


@compiled
def _sieve(edges: Array, facts: Array, cutoff: Any, salt: int) -> Array:
    passed, count, last = np.empty_like(edges), np.uint64(0), len(edges) - 1
    for i in range(len(edges)):
        prefetch(facts, 4 * np.int64(edges[min(i + LOOKAHEAD, last), 0]))
        prefetch(facts, 4 * np.int64(edges[min(i + LOOKAHEAD, last), 1]))
        u, v = np.uint32(edges[i, 0]), np.uint32(edges[i, 1])
        dice = roll(pack(u, v), salt)
        degree = excusing_degree(facts, u, v)
        passed[count, 0], passed[count, 1] = u, v
        count += np.uint64(
            (degree == 0)
            | (excused_key(degree, dice) < cutoff)
            | (lightness(facts, v, dice) < facts[u, LIGHTEST_RANK])
            | (lightness(facts, u, dice) < facts[v, LIGHTEST_RANK])
        )
    return passed[:count]


@compiled
def _add_others(
    edges: Array, facts: Array, cutoff: Any, salt: int, words: Array, count: int
) -> tuple[Array, int]:
    """Returns the violators, which it leaves to `_add_violators`, and the new count."""
    violators, found, last = np.empty_like(edges), 0, len(edges) - 1
    for i in range(len(edges)):
        prefetch(facts, 4 * np.int64(edges[min(i + LOOKAHEAD, last), 0]))
        prefetch(facts, 4 * np.int64(edges[min(i + LOOKAHEAD, last), 1]))
        u, v = edges[i, 0], edges[i, 1]
        words[count] = pack(u, v)
        dice = roll(words[count], salt)
        for owner, other in ((u, v), (v, u)):
            rank = lightness(facts, other, dice)
            if rank < facts[owner, LIGHTEST_RANK]:
                facts[owner, LIGHTEST_RANK], facts[owner, LIGHTEST] = rank, other
        degree = excusing_degree(facts, u, v)
        if degree > 0:
            count += excused_key(degree, dice) < cutoff
        else:
            violators[found, 0], violators[found, 1] = u, v
            found += 1
    return violators[:found], count


@compiled
def _some_with_their_repeats(words: Array, salt: int) -> Array:
    some, count, limit = np.empty_like(words), 0, (MIN_KEYS << 23) // len(words)
    for word in words:
        some[count] = word
        count += roll(word, salt) < limit
    return some[:count]


@kernel
def _drop_repeats(words: Array, tally: Array, facts: Array) -> int:
    """Of sorted words. A repeat does not make its ends any heavier."""
    count = min(len(words), 1)
    for i in range(1, len(words)):
        if words[i] != words[count - 1]:
            words[count] = words[i]
            count += 1
        else:
            u, v = unpack(words[i])
            if len(facts) == 0:
                tally[u, SEEN] -= 1
                tally[v, SEEN] -= 1
    return count


@kernel
def _current_keys(
    words: Array, tally: Array, facts: Array, by_hubs: bool, salt: int, degrees: Array, keys: Array
) -> None:
    _look_up(words, tally, degrees)
    _keys(words, degrees, by_hubs, salt, keys)
    for i in range(len(words) if len(facts) else 0):
        degree = excusing_degree(facts, *unpack(words[i]))
        keys[i] = excused_key(degree, roll(words[i], salt)) if degree else keys[i]


@compiled
def _thin_out(
    words: Array,
    tally: Array,
    facts: Array,
    by_hubs: bool,
    salt: int,
    cutoff: Any,
    ties: int,
    limit: int,
) -> tuple[int, Any]:
    """Move the words below the cut-off, and so many at it, to the front, up to `limit` in all.

    Returns how many those are, and a cut-off that no other is below.
    """
    degrees, keys, count = np.empty((STRETCH, 2), np.int32), np.empty(STRETCH, np.float32), 0
    for start in range(0, len(words), STRETCH):
        part = words[start : start + STRETCH]
        _current_keys(part, tally, facts, by_hubs, salt, degrees, keys)
        for i in range(len(part)):
            if count == limit:
                cutoff, ties = min(cutoff, keys[i]), 0
            is_kept = (keys[i] < cutoff) | ((keys[i] == cutoff) & (ties > 0))
            u, v = unpack(part[i])
            words[np.uint64(count)] = part[i]
            count, ties = count + is_kept, ties - (keys[i] == cutoff)
            is_known = is_kept | (keys[i] > LAST_VIOLATOR)
            _note(tally, u, v, (degrees[i, 0], degrees[i, 1]), by_hubs, is_known)
    return count, cutoff


class LightEdges:
    """A `Collector` of at most so many edges, and of what is known about the others."""

    def __init__(
        self,
        per_vertex: int,
        at_least: int,
        salt: int,
        expected: int = 0,
        facts: Array | None = None,
    ):
        self._allowance, self._salt = Allowance(per_vertex, at_least), salt
        self._facts = np.empty((0, 4), np.int32) if facts is None else facts.copy()
        self._tally = GrowingArray(np.empty((0, 2), np.int32))
        self._words = np.empty(min(expected, FIRST_ROOM), np.int64)
        self._count = self._fitted = 0
        self._cutoff, self._has_dropped, self._by_hubs = np.float32(np.inf), False, False
        self._edges_seen, self._expected = 0, expected
        self._merged_notes: list[tuple[Array, Array]] = []

    def sieve(self, batch: Batch) -> Batch:
        if len(self._facts) == 0:
            return batch
        return Batch(_sieve(batch.edges, self._facts, self._cutoff, self._salt))

    def add(self, batch: Batch, keys: Array) -> None:
        edges, rule = batch.edges, (self._cutoff, self._salt)
        self._make_room(len(edges), len(keys))
        if len(self._facts):
            edges, self._count = _add_others(edges, self._facts, *rule, self._words, self._count)
        tally = self._tally.rows
        self._count = _add_violators(edges, tally, self._by_hubs, *rule, self._words, self._count)
        self._edges_seen += len(edges)
        if self._by_hubs:  # A hub has a large share of the edges, however many have come.
            self._cutoff *= np.float32(self._edges_seen / (self._edges_seen - len(edges)))
        cap = self._allowance.cap(len(keys))
        if self._count >= (brim(cap) if self._fitted else first_brim(cap)):
            share = np.clip(self._edges_seen / max(self._expected, 1) + 0.1, *THINNED_SHARES)
            self._fit(cap, int(share * cap))

    def merge(self, other: dict[str, Any], keys: Array) -> None:
        words = other["words"]
        self._make_room(len(words), len(keys))
        self._words[self._count :][: len(words)] = words
        self._count += len(words)
        self._cutoff = min(self._cutoff, np.float32(other["cutoff"]))
        seen = self._tally.rows[: len(other["seen"]), SEEN]
        seen[:] = np.minimum(seen.astype(np.int64) + other["seen"], MAX_SEEN)
        self._merged_notes.append((other["is_hub"], other["bundles"]))
        is_lighter = other["lightest"][:, 0] < self._facts[:, LIGHTEST_RANK]
        self._facts[is_lighter, LIGHTEST_RANK:] = other["lightest"][is_lighter]

    def result(self, keys: Array) -> dict[str, Any]:
        self._tally.grow_to(len(keys))
        cap = self._allowance.cap(len(keys))
        # A first pass that drops edges leaves room for those of the greedy matching.
        thinned = cap - (0 if len(self._facts) else len(keys) // 2)
        self._fit(thinned if np.isfinite(self._cutoff) else cap, thinned)
        notes = self._tally.rows[:, NOTE]
        is_hub = (notes == 0) & self._by_hubs
        links = np.full_like(notes, NONE) if self._by_hubs else notes.copy()
        for their_hubs, their_bundles in self._merged_notes:
            is_hub[: len(their_hubs)] |= their_hubs
            bundles.join_labelled(links, their_bundles)
        return {
            "words": self._words[: self._count],
            "cutoff": float(self._cutoff),
            "seen": self._tally.rows[:, SEEN] + 1,
            "is_hub": is_hub,
            "bundles": links,
            "lightest": self._facts[:, LIGHTEST_RANK:],
        }

    def _make_room(self, more: int, vertices: int) -> None:
        self._tally.grow_to(vertices)
        if self._count + more > len(self._words):  # What is not written occupies no memory.
            words = np.empty(4 * (self._count + more), np.int64)
            words[: self._count] = self._words[: self._count]
            self._words = words

    def _has_telling_repeats(self, words: Array, cap: int) -> bool:
        """The solver does not mind a few repeats, and finding them all takes a sort."""
        if len(words) < MIN_KEYS:
            return True
        some = _some_with_their_repeats(words, self._salt)
        share = len(np.unique(some)) / max(len(some), 1)
        may_all_fit = not self._has_dropped and cap < len(words) < 1.05 * cap / max(share, 0.01)
        return may_all_fit or share < 1 - TOLERATED_REPEATS

    def _fit(self, cap: int, thinned: int) -> None:
        """Drop repeats, and then edges down to `thinned` if there are still more than `cap`."""
        words, tally = self._words[: self._count], self._tally.rows
        if self._count > self._fitted and self._has_telling_repeats(words, cap):
            words[:] = sort_with(words)[0]
            self._count = _drop_repeats(words, tally, self._facts)
        if self._count > cap:
            self._thin_out(self._words[: self._count], thinned)
        self._fitted = self._count

    def _thin_out(self, words: Array, limit: int) -> None:
        tally = self._tally.rows
        if not self._has_dropped and len(self._facts) == 0:
            self._by_hubs = are_mostly_lopsided(words, tally[:, SEEN])
        rule, self._has_dropped = (tally, self._facts, self._by_hubs, self._salt), True
        step = len(words) // JUDGED_KEYS + 1
        some = words[::step].copy()
        keys = np.empty(len(some), np.float32)
        _current_keys(some, *rule, np.empty((len(some), 2), np.int32), keys)
        wanted = limit if step == 1 else int(0.98 * limit / step)  # Less, lest the last be cut off.
        cutoff = np.partition(keys, wanted)[wanted]
        ties = (wanted - np.count_nonzero(keys < cutoff)) * step
        self._count, cutoff = _thin_out(words, *rule, cutoff, int(ties), limit)
        self._cutoff = min(self._cutoff, np.float32(cutoff))


def lightest_edges(found: dict[str, Any]) -> Array:
    """The words of the edges from each vertex to its lightest neighbour."""
    ranks, neighbours = found["lightest"].T
    owners = np.flatnonzero(ranks != np.iinfo(np.int32).max)
    return pack_all(np.column_stack((owners, neighbours[owners])))

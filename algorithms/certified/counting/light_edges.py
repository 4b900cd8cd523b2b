"""What a pass keeps: every edge of a light vertex, and a sample at each heavy one.

An edge's key is a degree, scaled down at random for a quarter of the edges. Edges are kept while
their key is below a cut-off, which falls whenever they outgrow the cap. So a vertex whose degree
is below the cut-off keeps all of its edges, and a heavier one a few.

- An edge that violates the last certificate, as all do in the first pass, goes by the lesser
  number of such edges at its ends. If it is dropped, its ends are put in one bundle.
- Any other comes after all of those. It goes by the degree of its heavier end in the cover, or by
  its lighter end if both are in one group. So the cut-off alone says where those were dropped.
"""

from typing import Any

import numpy as np

from fewpass.algorithms.certified.allowance import Allowance, brim
from fewpass.algorithms.certified.counting import bundles
from fewpass.algorithms.solvers.certificate import COVER
from fewpass.algorithms.solvers.edge_set import pack, pack_all, roll, unpack
from fewpass.algorithms.stream import Batch
from fewpass.core.compiling import NONE, Array, compiled, kernel
from fewpass.core.growing import GrowingArray
from fewpass.core.intrinsics import prefetch

# Columns of `tally`: the violators seen at a vertex, less one, and its link to its bundle.
SEEN, LINK = range(2)
# Columns of `facts`, which is empty in the first pass. The last two are the rank and the number
# of the vertex's lightest neighbour, which is Karp and Sipser's choice and solves nested graphs.
GROUP, DEGREE, LIGHTEST_RANK, LIGHTEST = range(4)

#: A heavy vertex keeps about this share of the cut-off.
SAMPLED_SHARE = 0.25
#: The factor that puts other edges after violators.
AFTER_VIOLATORS = np.float32(2.0**60)
#: Once edges have to be dropped, they are thinned out to this share of the cap.
THINNED_SHARE = 0.5
#: Keys are counted by their top bits, which makes 64 bins for each doubling.
BIN_SHIFT = 17
LOOKAHEAD = 16


@kernel
def _key(degree: Any, dice: Any) -> Any:
    scale = np.float32(dice + 1) * np.float32(2.0**-24 / SAMPLED_SHARE)
    return np.float32(degree) * min(scale, np.float32(1))


@kernel
def _excusing_degree(facts: Array, u: Any, v: Any) -> Any:
    """The degree that an edge goes by, or 0 if it is a violator."""
    if len(facts) == 0:
        return 0
    a, b = facts[u, GROUP], facts[v, GROUP]
    if a == COVER or b == COVER:
        return max(facts[u, DEGREE] * (a == COVER), facts[v, DEGREE] * (b == COVER))
    return min(facts[u, DEGREE], facts[v, DEGREE]) * (a == b)


@kernel
def _lightness(facts: Array, neighbour: Any, dice: Any) -> Any:
    return min(facts[neighbour, DEGREE], 1 << 20) << 10 | dice & 0x3FF


@kernel
def _edge_key(tally: Array, facts: Array, word: Any, salt: int) -> Any:
    u, v = unpack(word)
    degree = _excusing_degree(facts, u, v)
    if degree > 0:
        return _key(degree, roll(word, salt)) * AFTER_VIOLATORS
    return _key(min(tally[u, SEEN], tally[v, SEEN]) + 1, roll(word, salt))


@kernel
def _add_violators(
    edges: Array, tally: Array, cutoff: Any, salt: int, words: Array, count: int
) -> int:
    links, last = tally[:, LINK], len(edges) - 1
    for i in range(len(edges)):
        prefetch(tally, 2 * edges[min(i + LOOKAHEAD, last), 0])
        prefetch(tally, 2 * edges[min(i + LOOKAHEAD, last), 1])
        u, v = np.uint32(edges[i, 0]), np.uint32(edges[i, 1])
        tally[u, SEEN] += tally[u, SEEN] < 1 << 30
        tally[v, SEEN] += tally[v, SEEN] < 1 << 30
        words[np.uint64(count)] = word = pack(u, v)
        is_kept = _key(min(tally[u, SEEN], tally[v, SEEN]) + 1, roll(word, salt)) < cutoff
        count += is_kept
        # Nearly every dropped edge lies within a bundle already, so this branch is a rare one.
        if not (is_kept | ((tally[u, LINK] == tally[v, LINK]) & (tally[u, LINK] != NONE))):
            bundles.join(links, u, v)
    return count


@compiled
def _sieve(edges: Array, facts: Array, cutoff: Any, salt: int) -> Array:
    passed, count, last = np.empty_like(edges), np.uint64(0), len(edges) - 1
    for i in range(len(edges)):
        prefetch(facts, 4 * np.int64(edges[min(i + LOOKAHEAD, last), 0]))
        prefetch(facts, 4 * np.int64(edges[min(i + LOOKAHEAD, last), 1]))
        u, v = np.uint32(edges[i, 0]), np.uint32(edges[i, 1])
        dice = roll(pack(u, v), salt)
        degree = _excusing_degree(facts, u, v)
        passed[count, 0], passed[count, 1] = u, v
        count += np.uint64(
            (degree == 0)
            | (_key(degree, dice) * AFTER_VIOLATORS < cutoff)
            | (_lightness(facts, v, dice) < facts[u, LIGHTEST_RANK])
            | (_lightness(facts, u, dice) < facts[v, LIGHTEST_RANK])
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
            rank = _lightness(facts, other, dice)
            if rank < facts[owner, LIGHTEST_RANK]:
                facts[owner, LIGHTEST_RANK], facts[owner, LIGHTEST] = rank, other
        degree = _excusing_degree(facts, u, v)
        if degree > 0:
            count += _key(degree, dice) * AFTER_VIOLATORS < cutoff
        else:
            violators[found, 0], violators[found, 1] = u, v
            found += 1
    return violators[:found], count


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


@compiled
def _thin_out(words: Array, tally: Array, facts: Array, limit: int, salt: int) -> Any:
    """Move the `limit` words of least key to the front. No other's key is below the result."""
    bins, sizes = np.empty(len(words), np.uint16), np.zeros(1 << (32 - BIN_SHIFT), np.int64)
    for i in range(len(words)):
        prefetch(tally, 2 * unpack(words[min(i + LOOKAHEAD, len(words) - 1)])[1])
        key = np.float32(_edge_key(tally, facts, words[i], salt))
        bins[i] = key.view(np.uint32) >> BIN_SHIFT
        sizes[bins[i]] += 1
    last_bin, spare = 0, limit
    while sizes[last_bin] <= spare:
        last_bin, spare = last_bin + 1, spare - sizes[last_bin]
    links, count = tally[:, LINK], 0
    for i in range(len(words)):
        u, v = unpack(words[i])
        if bins[i] < last_bin or (bins[i] == last_bin and spare > 0):
            words[count] = words[i]
            count, spare = count + 1, spare - (bins[i] == last_bin)
        elif (links[u] != links[v] or links[u] == NONE) and not _excusing_degree(facts, u, v):
            bundles.join(links, u, v)
    return np.uint32(last_bin << BIN_SHIFT).view(np.float32)


def vertex_facts(certificate: Array, degree: Array) -> Array:
    """What a later pass needs to know of each vertex, side by side in one cache line."""
    facts = np.full((len(certificate), 4), np.iinfo(np.int32).max, np.int32)
    facts[:, GROUP], facts[:, DEGREE] = certificate, np.maximum(degree, 1)
    return facts


class LightEdges:
    """A `Collector` of at most so many edges, and of what is known about the others."""

    def __init__(self, per_vertex: int, at_least: int, salt: int, facts: Array | None = None):
        self._allowance, self._salt = Allowance(per_vertex, at_least), salt
        self._facts = np.empty((0, 4), np.int32) if facts is None else facts.copy()
        self._tally = GrowingArray(np.empty((0, 2), np.int32))
        self._words, self._count, self._sorted = np.empty(0, np.int64), 0, 0
        self._cutoff = np.float32(np.inf)

    def sieve(self, batch: Batch) -> Batch:
        if len(self._facts) == 0:
            return batch
        return Batch(_sieve(batch.edges, self._facts, self._cutoff, self._salt))

    def add(self, batch: Batch, keys: Array) -> None:
        edges, rule = batch.edges, (self._cutoff, self._salt)
        self._make_room(len(edges), len(keys))
        if len(self._facts):
            edges, self._count = _add_others(edges, self._facts, *rule, self._words, self._count)
        self._count = _add_violators(edges, self._tally.rows, *rule, self._words, self._count)
        if self._count >= brim(cap := self._allowance.cap(len(keys))):
            self._fit(cap, int(THINNED_SHARE * cap))

    def merge(self, other: dict[str, Any], keys: Array) -> None:
        words = other["words"]
        self._make_room(len(words), len(keys))
        self._words[self._count :][: len(words)] = words
        self._count += len(words)
        self._cutoff = min(self._cutoff, np.float32(other["cutoff"]))
        seen = self._tally.rows[: len(other["seen"]), SEEN]
        seen[:] = np.minimum(seen.astype(np.int64) + other["seen"], 1 << 30)
        bundles.join_labelled(self._tally.rows[:, LINK], other["bundles"])
        is_lighter = other["lightest"][:, 0] < self._facts[:, LIGHTEST_RANK]
        self._facts[is_lighter, LIGHTEST_RANK:] = other["lightest"][is_lighter]

    def result(self, keys: Array) -> dict[str, Any]:
        self._tally.grow_to(len(keys))
        cap = self._allowance.cap(len(keys))
        # A first pass that drops edges leaves room for those of the greedy matching.
        thinned = cap - (0 if len(self._facts) else len(keys) // 2)
        self._fit(thinned if np.isfinite(self._cutoff) else cap, thinned)
        return {
            "words": self._words[: self._count],
            "cutoff": float(self._cutoff),
            "seen": self._tally.rows[:, SEEN] + 1,
            "bundles": self._tally.rows[:, LINK],
            "lightest": self._facts[:, LIGHTEST_RANK:],
        }

    def _make_room(self, more: int, vertices: int) -> None:
        self._tally.grow_to(vertices)
        if self._count + more > len(self._words):  # What is not written occupies no memory.
            words = np.empty(4 * (self._count + more), np.int64)
            words[: self._count] = self._words[: self._count]
            self._words = words

    def _fit(self, cap: int, thinned: int) -> None:
        """Drop repeats, and then edges down to `thinned` if there are still more than `cap`."""
        words, tally = self._words[: self._count], self._tally.rows
        if self._count > self._sorted:
            words.sort()
            self._count = _drop_repeats(words, tally, self._facts)
        if self._count > cap:
            cutoff = _thin_out(words[: self._count], tally, self._facts, thinned, self._salt)
            self._count, self._cutoff = thinned, min(self._cutoff, np.float32(cutoff))
        self._sorted = self._count


def lightest_edges(found: dict[str, Any]) -> Array:
    """The words of the edges from each vertex to its lightest neighbour."""
    ranks, neighbours = found["lightest"].T
    owners = np.flatnonzero(ranks != np.iinfo(np.int32).max)
    return pack_all(np.column_stack((owners, neighbours[owners])))


def heavy_vertices(found: dict[str, Any], degree: Array) -> Array:
    """The vertices by whose degree an edge that is no violator may have been dropped."""
    return np.asarray(np.maximum(degree, 1).astype(np.float32) * AFTER_VIOLATORS >= found["cutoff"])

"""What a pass keeps under prices: the edges of least slack at each vertex.

Where gains follow popularity, everybody's best edges lead to the same few vertices. So a hash puts
each edge in a lane: one of two thin random shares, in which a popular vertex has no more edges
than any other, or the rest. A vertex keeps the best few of each lane, times its capacity.

Each vertex has a bar in each lane, which only falls. An edge is dropped only if its key reaches
the bars at both of its ends, so the bars bound the slack of everything that was dropped.
"""

from typing import Any

import numpy as np

from fewpass.algorithms.certified.allowance import Allowance, brim
from fewpass.algorithms.certified.pricing.prices import Prices, at_most, shared_price
from fewpass.algorithms.certified.pricing.valued_edges import ValuedEdges
from fewpass.algorithms.solvers.certificate import COVER
from fewpass.algorithms.solvers.edge_set import pack, pack_all, roll, unpack
from fewpass.algorithms.stream import DEFAULT_EDGES_PER_VERTEX, Batch
from fewpass.core.compiling import Array, compiled, kernel
from fewpass.core.growing import GrowingArray
from fewpass.core.intrinsics import prefetch
from fewpass.core.sorting import sort_with

# Columns of `facts`, which are unsigned. The first two hold the price, as a double.
BARS, DEGREE, PLACE, GROUP = 2, 5, 6, 7
COLUMNS, LANES = 8, 3
NO_BAR = 0xFFFFFFFF
_COVER = COVER & 0xFFFFFFFF

#: The thin lanes end after so many edges of the end with the greater degree, on average.
LANE_ENDS = (3, 16)
#: The share of the cap that a pass's new edges may take from those kept so far.
SAMPLE_SHARE = 0.6
#: A key is the top bits of the slack, and then so many that break ties.
TIE_BITS = 8
#: The slack of an edge that pays its way but violates the bound on pairs.
BARELY_NEGATIVE = -1e-300
#: To be sorted, an edge is a word of its key, its position and two bits for its lane.
KEY_SHIFT = 31
MAX_RANKED = 1 << KEY_SHIFT - 2
LOOKAHEAD = 16


@kernel
def _key_and_lane(facts: Array, prices: Array, terms: Any, u: Any, v: Any, gain: Any) -> Any:
    shared, bonus, salt = terms
    paid = prices[u, 0] + prices[v, 0] - bonus
    if shared.shape[1] > 1:
        paid += shared_price(shared, facts[u, PLACE], facts[v, PLACE])
    slack = paid - at_most(gain)
    a, b = facts[u, GROUP], facts[v, GROUP]
    if (a != b) & (a != _COVER) & (b != _COVER):
        slack = min(slack, BARELY_NEGATIVE)
    bits = np.float64(slack).view(np.int64)
    ordered = np.uint64(bits ^ (bits >> 63 | -(1 << 63))) >> np.uint64(32 + TIE_BITS)

    dice = roll(pack(u, v), salt)
    degree_u, degree_v = np.float32(facts[u, DEGREE]), np.float32(facts[v, DEGREE])
    spot = np.float32(dice) * np.float32(2.0**-24) * max(degree_u, degree_v)
    # Ties go to neighbours of low degree, at random. Positive floats order as their bits do.
    tie: Any = (
        np.float32(np.float32((dice & 0xFFF) + 1) * degree_u * degree_v).view(np.uint32) >> 21
    )
    key = np.int64(ordered) << TIE_BITS | min(tie - 4 * 127, (1 << TIE_BITS) - 1)
    return key, np.int64(spot >= LANE_ENDS[0]) + np.int64(spot >= LANE_ENDS[1])


@kernel
def _count_degrees(edges: Array, facts: Array) -> None:
    for i in range(len(edges)):
        for end in range(2):
            prefetch(facts, COLUMNS * np.int64(edges[min(i + LOOKAHEAD, len(edges) - 1), end]))
            facts[edges[i, end], DEGREE] += facts[edges[i, end], DEGREE] < 1 << 30


@compiled
def _below_bars(edges: Array, values: Array, sign: int, facts: Array, terms: Any) -> Any:
    prices, last = facts.view(np.float64), len(edges) - 1
    passed, their_values, count = np.empty_like(edges), np.empty_like(values), np.uint64(0)
    for i in range(len(edges)):
        prefetch(facts, COLUMNS * np.int64(edges[min(i + LOOKAHEAD, last), 0]))
        prefetch(facts, COLUMNS * np.int64(edges[min(i + LOOKAHEAD, last), 1]))
        u, v = np.uint32(edges[i, 0]), np.uint32(edges[i, 1])
        key, lane = _key_and_lane(facts, prices, terms, u, v, sign * values[i])
        passed[count, 0], passed[count, 1], their_values[count] = u, v, values[i]
        count += np.uint64(key < max(facts[u, BARS + lane], facts[v, BARS + lane]))
    return passed[:count], their_values[:count]


@compiled
def _sortable(words: Array, gains: Array, facts: Array, terms: Any) -> Array:
    prices, entries = facts.view(np.float64), np.empty(len(words), np.int64)
    for i in range(len(words)):
        prefetch(facts, COLUMNS * unpack(words[min(i + LOOKAHEAD, len(words) - 1)])[1])
        u, v = unpack(words[i])
        key, lane = _key_and_lane(facts, prices, terms, np.uint32(u), np.uint32(v), gains[i])
        entries[i] = key << KEY_SHIFT | i << 2 | lane
    return entries


@compiled
def _rank(entries: Array, words: Array, capacities: Array, vertices: int) -> Any:
    """By sorted entries: each edge's ends, and at each how many of its lane are better."""
    ends, ranks = np.empty((len(words), 2), np.uint32), np.empty((len(words), 2), np.uint16)
    for i in range(len(entries)):
        prefetch(words, entries[min(i + 2 * LOOKAHEAD, len(entries) - 1)] >> 2 & MAX_RANKED - 1)
        ends[i, 0], ends[i, 1] = unpack(words[entries[i] >> 2 & MAX_RANKED - 1])
    seen = np.zeros((vertices, 4), np.uint32)
    for i in range(len(entries)):
        for end in range(2):
            prefetch(seen, 4 * np.int64(ends[min(i + LOOKAHEAD, len(entries) - 1), end]))
            v, lane = ends[i, end], entries[i] & 3
            rank = seen[v, lane] // capacities[v] if len(capacities) else seen[v, lane]
            ranks[i, end] = min(rank, 0xFFFF)
            seen[v, lane] += 1
    return ends, ranks


@kernel
def _lower_bars(entries: Array, ends: Array, ranks: Array, rank: int, facts: Array) -> None:
    """Set each bar at the first edge of that rank."""
    for i in range(len(entries)):
        for end in range(2):
            if ranks[i, end] == rank:
                v, column = ends[i, end], BARS + (entries[i] & 3)
                facts[v, column] = min(facts[v, column], entries[i] >> KEY_SHIFT)


def vertex_facts(prices: Prices, certificate: Array, degree: Array) -> Array:
    """What a later pass needs to know of each vertex, side by side in one cache line."""
    facts = np.full((len(degree), COLUMNS), NO_BAR, np.uint32)
    facts.view(np.float64)[:, 0] = prices.of_vertices
    facts[:, DEGREE], facts[:, PLACE] = np.maximum(degree, 1), prices.places[0]
    facts[:, GROUP] = certificate.view(np.uint32)
    return facts


def least_dropped_slack(bars: Array) -> Array:
    """For each vertex, a slack that none of its dropped edges is below. It is infinite if none."""
    lowest = np.minimum.reduce(list(bars.T))
    ordered = (lowest >> TIE_BITS).astype(np.uint64) << np.uint64(32 + TIE_BITS)
    slack = np.where(ordered >> np.uint64(63), ordered ^ np.uint64(1 << 63), ~ordered).view(float)
    slack[lowest == NO_BAR] = np.inf
    return np.asarray(slack * np.where(slack > 0, 1 - 2.0**-50, 1 + 2.0**-50))  # It was rounded.


class LeastSlack:
    """A `Collector`. In the first pass it has no `facts`, and all prices are zero.

    `known` are chosen edges, whose slack may be negative under capacities, and is no news.
    """

    def __init__(
        self,
        per_vertex: int,
        at_least: int,
        sign: int,
        salt: int,
        facts: Array | None = None,
        shared: Array | None = None,
        bonus: float = 0.0,
        capacities: Array | None = None,
        known: dict[str, Array] | None = None,
    ) -> None:
        self._allowance, self._sign = Allowance(per_vertex, at_least), sign
        self._is_first_pass = facts is None
        self._facts = GrowingArray(np.empty((0, COLUMNS), np.uint32) if facts is None else facts)
        self._terms = np.zeros((2, 1)) if shared is None else shared, float(bonus), salt
        shares = np.empty(0) if capacities is None else np.clip(capacities, 1, 1 << 30)
        self._capacities = shares.astype(np.uint32)
        self._known = ValuedEdges(**known) if known else ValuedEdges.none()
        self._kept, self._waiting = ValuedEdges.none(), [ValuedEdges.none()]
        self._held, self._has_dropped = 0, not self._is_first_pass
        #: Of the first pass: the extremes of the gains, and whether all are whole.
        self._lowest, self._highest, self._are_whole = np.inf, -np.inf, True

    def sieve(self, batch: Batch) -> Batch:
        values = np.ones(len(batch.edges)) if batch.values is None else batch.values
        return Batch(*_below_bars(batch.edges, values, self._sign, self._facts.rows, self._terms))

    def add(self, batch: Batch, keys: Array) -> None:
        if self._is_first_pass and len(batch.edges):
            self._grow_to(len(keys))
            _count_degrees(batch.edges, self._facts.rows)
            gains = np.ones(1) if batch.values is None else self._sign * batch.values
            self._note(
                gains.min(), gains.max(), self._are_whole and (np.rint(gains) == gains).all()
            )
        edges, values = self.sieve(batch)
        assert values is not None
        self._hold(self._unknown(ValuedEdges(pack_all(edges), self._sign * values)))
        if self._held >= brim(self._limit(len(keys))):
            self._fit(len(keys))

    def merge(self, other: dict[str, Any], keys: Array) -> None:
        self._grow_to(len(keys))
        facts = self._facts.rows[: len(other["bars"])]
        facts[:, BARS:DEGREE] = np.minimum(facts[:, BARS:DEGREE], other["bars"])
        if self._is_first_pass:
            facts[:, DEGREE] = np.minimum(facts[:, DEGREE] + other["degree"], 1 << 30)
        self._has_dropped |= other["has_dropped"]
        self._note(other["lowest"], other["highest"], other["are_whole"])
        self._hold(ValuedEdges(**other["kept"]))

    def result(self, keys: Array) -> dict[str, Any]:
        self._grow_to(len(keys))
        self._fit(len(keys))
        return {
            "kept": vars(self._kept),
            "bars": self._facts.rows[:, BARS:DEGREE],
            "degree": self._facts.rows[: len(keys) * self._is_first_pass, DEGREE],
            "has_dropped": self._has_dropped,
            "lowest": self._lowest,
            "highest": self._highest,
            "are_whole": self._are_whole,
        }

    def order_and_bar(self, edges: ValuedEdges, limit: int) -> Array:
        """The edges' positions, best first. Lowers the bars to where `limit` of them would fit."""
        assert len(edges) <= MAX_RANKED
        facts = self._facts.rows
        entries = _sortable(edges.words, edges.gains, facts, self._terms)
        entries = sort_with(entries, from_bit=KEY_SHIFT)[0]
        ends, ranks = _rank(entries, edges.words, self._capacities, len(facts))
        best_ranks = np.minimum(ranks[:, 0], ranks[:, 1])
        order = np.argsort(best_ranks, kind="stable")
        if limit < len(edges):
            _lower_bars(entries, ends, ranks, int(best_ranks[order[limit]]), facts)
        return np.asarray(entries.astype(np.int32)[order] >> 2 & MAX_RANKED - 1)

    def _grow_to(self, vertices: int) -> None:
        former = len(self._facts.rows)
        self._facts.grow_to(vertices)
        self._facts.rows[former:, :BARS] = self._facts.rows[former:, DEGREE:] = 0

    def _note(self, lowest: float, highest: float, are_whole: Any) -> None:
        self._lowest, self._highest = min(self._lowest, lowest), max(self._highest, highest)
        self._are_whole &= bool(are_whole)

    def _unknown(self, edges: ValuedEdges) -> ValuedEdges:
        if not len(known := self._known):
            return edges
        at = np.minimum(np.searchsorted(known.words, edges.words), len(known) - 1)
        return edges[(known.words[at] != edges.words) | (known.gains[at] < edges.gains)]

    def _hold(self, edges: ValuedEdges) -> None:
        self._waiting.append(edges)
        self._held += len(edges)

    def _limit(self, vertices: int) -> int:
        """A whole graph may fill the cap. A mere sample that large would only slow the solver."""
        cap = self._allowance.cap(vertices)
        if self._is_first_pass and self._has_dropped:
            usual = max(self._allowance.per_vertex, DEFAULT_EDGES_PER_VERTEX) * vertices
            return int(SAMPLE_SHARE * min(cap, usual))
        return cap

    def _fit(self, vertices: int) -> None:
        kept = self._kept.with_unsorted(self._waiting) if self._waiting else self._kept
        self._has_dropped |= len(kept) > self._limit(vertices)
        if len(kept) > (limit := self._limit(vertices)):
            is_kept = np.zeros(len(kept), np.bool_)
            is_kept[self.order_and_bar(kept, limit)[:limit]] = True
            kept = kept[is_kept]
        self._kept, self._held = kept, len(kept)

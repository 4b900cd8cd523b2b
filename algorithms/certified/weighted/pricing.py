"""The pricing step: the collector that keeps the edges of least reduced cost at each vertex.

`keys.py` says when an edge is dropped, and `ranks.py` which edges a thinning keeps. With several
workers, an edge goes to the range of each end whose threshold it is below. Each range then has all
that it needs to lower its own vertices' thresholds, which the workers of the next wave share.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from operator import or_
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from fewpass.algorithms import collector, stream
from fewpass.algorithms.certified.weighted import keys
from fewpass.algorithms.certified.weighted.edges import WeightedEdges
from fewpass.algorithms.certified.weighted.keys import DEGREE, NO_THRESHOLD, THRESHOLDS
from fewpass.algorithms.certified.weighted.ranks import Ranking
from fewpass.algorithms.collector import NumberedEdges, Wave
from fewpass.algorithms.solvers.edge_set import pack_all
from fewpass.algorithms.stream import EdgeBudget
from fewpass.core.compiling import Array
from fewpass.core.growing import GrowingArray
from fewpass.core.threads import in_parallel, slices_for

#: The fraction of the budget that the new edges of a pass may take.
NEW_FRACTION = 0.6
#: Each wave brings what has been read to this multiple.
WAVE_GROWTH = 4
#: A later pass starts from the thresholds of the kept edges, and has no more waves than this.
LATER_WAVES = 3
#: A worker thins its edges out before it sends them, if they exceed its part of so many budgets.
SENT_BUDGETS = 4

_ALL_VERTICES = slice(0, None, 1)


@dataclass(kw_only=True)
class Candidates:
    """The edges that a pass has kept, and what it knows about the dropped ones.

    As a part, it has rows only for the vertices of its range.
    """

    kept: Annotated[WeightedEdges, "kept"] = field(default_factory=WeightedEdges.none)
    #: Of shape (vertices, strata).
    thresholds: Annotated[Array, "bars"]
    has_dropped: Annotated[bool, "has_dropped"]
    # Only the first pass finds the rest.
    degree: Annotated[Array, "degree"]
    lowest_gain: Annotated[float, "lowest"]
    highest_gain: Annotated[float, "highest"]
    are_gains_whole: Annotated[bool, "are_whole"]

    @classmethod
    def of_ranges(cls, parts: Sequence["Candidates"]) -> Self:
        """The same for all vertices, from the parts of each range."""
        return cls(
            kept=_union([part.kept for part in parts]),
            thresholds=collector.interleave([part.thresholds for part in parts]),
            has_dropped=any(part.has_dropped for part in parts),
            degree=collector.interleave([part.degree for part in parts]),
            lowest_gain=min(part.lowest_gain for part in parts),
            highest_gain=max(part.highest_gain for part in parts),
            are_gains_whole=all(part.are_gains_whole for part in parts),
        )


def _union(sets: Sequence[WeightedEdges]) -> WeightedEdges:
    """By halves, so that no edge is merged more than a few times."""
    if len(sets) <= 2:
        return reduce(or_, sets)
    return _union(sets[: len(sets) // 2]) | _union(sets[len(sets) // 2 :])


@dataclass
class Pricer:
    """The `Collector` of `Candidates`. The defaults are for the first pass, with no prices."""

    result_type: ClassVar[type[Any]] = Candidates
    part_type: ClassVar[type[Any]] = Candidates

    budget: Annotated[EdgeBudget, "budget"]
    sign: Annotated[int, "sign"]
    salt: Annotated[int, "salt"]
    facts: Annotated[Array | None, "facts"] = None
    set_table: Annotated[Array, "set_table"] = field(default_factory=lambda: np.zeros((2, 1)))
    bonus: Annotated[float, "bonus"] = 0.0
    #: For each vertex, how many of its edges share a rank: its capacity. None stands for one.
    quotas: Annotated[Array | None, "quotas"] = None
    #: Edges that are skipped, unless they come again with a higher gain.
    exempt: Annotated[WeightedEdges, "exempt"] = field(default_factory=WeightedEdges.none)
    #: The wave's number of shares, its `stop`, and what earlier waves have found.
    shares: Annotated[int, "shares"] = 1
    fraction_read: Annotated[float, "fraction_read"] = 1.0
    earlier: Annotated[Candidates | None, "earlier"] = None

    def __post_init__(self) -> None:
        self._is_first_pass = self.facts is None
        no_facts = np.empty((0, keys.FACT_COLUMNS), np.uint32)
        self._facts = GrowingArray(no_facts if self.facts is None else self.facts)
        quotas = np.empty(0) if self.quotas is None else np.clip(self.quotas, 1, 1 << 30)
        self._quotas = quotas.astype(np.uint32)
        self._kept, self._waiting = WeightedEdges.none(), list[WeightedEdges]()
        # A later pass is made only if the first one has dropped edges.
        self._size, self._has_dropped = 0, not self._is_first_pass
        self._lowest, self._highest, self._are_whole = np.inf, -np.inf, True
        if self.earlier:
            self._grow_to(len(self.earlier.thresholds))
            self._take_in(self.earlier, _ALL_VERTICES)
        #: The thresholds that all shares of the wave have started from.
        self._shared = self._facts.rows[: None if self.shares > 1 else 0, THRESHOLDS].copy()

    def sieve(self, batch: NumberedEdges) -> NumberedEdges:
        values = np.ones(len(batch.edges)) if batch.values is None else batch.values
        terms, facts = (self.sign, float(self.bonus), self.salt), self._facts.rows
        return NumberedEdges(*keys.sieve(batch.edges, values, facts, self.set_table, terms))

    def add(self, batches: Sequence[NumberedEdges], vertex_keys: Array, threads: int) -> None:
        self._grow_to(len(vertex_keys))
        if self._is_first_pass:
            for batch in batches:
                keys.count_degrees(batch.edges, self._facts.rows)
            for gains in in_parallel(self._range_of_gains, batches, threads):
                self._note_gains(*gains)
        # In the first pass no batch comes sieved, and that is more work than decoding it.
        filtering = threads if self._is_first_pass else collector.filtering_threads(threads)
        self._waiting += (passed := in_parallel(self._below_thresholds, batches, filtering))
        self._size += sum(map(len, passed))
        if self._size >= collector.high_water_mark(self._limit(), is_first=not self._has_dropped):
            self._compact(threads)

    def result(self, vertex_keys: Array, threads: int) -> Candidates:
        self._grow_to(len(vertex_keys))
        self._compact(threads)
        return self._part(_ALL_VERTICES, self._kept)

    def wave_stops(self, records: int) -> Sequence[float]:
        stops = collector.growing_stops(records, WAVE_GROWTH)
        return stops if self._is_first_pass else stops[-LATER_WAVES:]

    def for_wave(self, wave: Wave, earlier: Sequence[Candidates]) -> Self:
        found = Candidates.of_ranges(earlier) if earlier else None
        return replace(self, shares=wave.shares, fraction_read=wave.stop, earlier=found)

    def split(
        self, ranges: int, inherited: Iterable[Array], vertex_keys: Array, threads: int
    ) -> tuple[list[Candidates], Array]:
        """Only what this share has added. A page of thresholds that are all blank is not sent."""
        self._grow_to(len(vertex_keys))
        self._sort_in(threads)
        if len(self._kept) > collector.portion_of(SENT_BUDGETS * self._limit(), 1 / self.shares):
            self._thin_out(threads)
        facts, kept = self._facts.rows, self._kept
        owners = keys.ranges_of(self._entries(kept, threads), kept.packed, facts, ranges)
        thresholds = facts[: len(self._shared), THRESHOLDS]
        thresholds[thresholds == self._shared] = NO_THRESHOLD
        if self.earlier:
            facts[: len(self.earlier.degree), DEGREE] -= self.earlier.degree
        return [
            self._part(own, kept[(owners[0] == own.start) | (owners[1] == own.start)])
            for own in collector.vertex_ranges(ranges)
        ], kept.packed[:0]

    def reduce(
        self, parts: Iterable[Candidates], own: slice, vertices: int, threads: int
    ) -> Candidates:
        """An edge may be kept in two ranges, so after the last wave they share two budgets.

        Earlier thresholds are bold. After a quarter of the input, they let half a budget through.
        """
        self._grow_to(vertices)
        if self._is_first_pass:  # The range's earlier part is among the `parts`.
            self._facts.rows[own, DEGREE] = 0
        sets = []
        for part in parts:
            self._take_in(part, own)
            sets.append(part.kept)
        self._kept = _union(sets)
        del sets
        kept, passing = (1 + self.fraction_read) / own.step, 2 * self.fraction_read / own.step
        if len(self._kept) > self._limit(passing):
            self._thin_out(threads, own, kept, passing)
        return self._part(own, self._kept)

    def gather(
        self,
        parts: Sequence[Candidates],
        inherited: Iterable[Array],
        vertex_keys: Array,
        threads: int,
    ) -> Candidates:
        whole = replace(self, earlier=(found := Candidates.of_ranges(parts)))
        whole._kept = found.kept
        return whole.result(vertex_keys, threads)

    def select(self, edges: WeightedEdges, limit: int, threads: int) -> Array:
        """The edges' positions, best first. Lowers the thresholds so that about `limit` pass."""
        return self._ranking(edges, _ALL_VERTICES, threads).best_first(limit, self._facts.rows)

    def _entries(self, edges: WeightedEdges, threads: int) -> Array:
        assert len(edges) <= keys.MAX_POSITION
        # The halves of a packed edge are its ends, whose order does not matter here.
        pairs, entries = edges.packed.view(np.int32).reshape(-1, 2), np.empty_like(edges.packed)
        given = self._facts.rows, self.set_table, (1, float(self.bonus), self.salt)

        def fill(run: slice) -> None:
            keys.fill_entries(pairs[run], edges.gains[run], *given, run.start, entries[run])

        in_parallel(fill, slices_for(threads, len(edges)), threads)
        return entries

    def _ranking(self, edges: WeightedEdges, own: slice, threads: int) -> Ranking:
        entries, vertices = self._entries(edges, threads), len(self._facts.rows)
        return Ranking.of(entries, edges.packed, self._quotas, vertices, own, threads)

    def _part(self, own: slice, kept: WeightedEdges) -> Candidates:
        facts = self._facts.rows[own]
        return Candidates(
            kept=kept,
            thresholds=facts[:, THRESHOLDS],
            has_dropped=self._has_dropped,
            degree=facts[: len(facts) if self._is_first_pass else 0, DEGREE],
            lowest_gain=float(self._lowest),
            highest_gain=float(self._highest),
            are_gains_whole=self._are_whole,
        )

    def _take_in(self, part: Candidates, own: slice) -> None:
        """All of a part but its edges."""
        facts = self._facts.rows[own][: len(part.thresholds)]
        facts[:, THRESHOLDS] = np.minimum(facts[:, THRESHOLDS], part.thresholds)
        if self._is_first_pass:
            facts[:, DEGREE] = np.minimum(facts[:, DEGREE] + part.degree, keys.MAX_DEGREE)
        self._has_dropped |= part.has_dropped
        self._note_gains(part.lowest_gain, part.highest_gain, part.are_gains_whole)

    def _grow_to(self, vertices: int) -> None:
        """New rows have every bit set, which is NO_THRESHOLD. Their other columns become 0."""
        former = len(self._facts.rows)
        self._facts.grow_to(vertices)
        self._facts.rows[former:, : keys.FIRST_THRESHOLD] = self._facts.rows[former:, DEGREE:] = 0

    def _range_of_gains(self, batch: NumberedEdges) -> tuple[float, float, bool]:
        values = np.ones(min(len(batch.edges), 1)) if batch.values is None else batch.values
        gains = self.sign * values
        are_whole = self._are_whole and (np.rint(gains) == gains).all()
        return gains.min(initial=np.inf), gains.max(initial=-np.inf), bool(are_whole)

    def _note_gains(self, lowest: float, highest: float, are_whole: bool) -> None:
        self._lowest, self._highest = min(self._lowest, lowest), max(self._highest, highest)
        self._are_whole &= are_whole

    def _below_thresholds(self, batch: NumberedEdges) -> WeightedEdges:
        pairs, values = self.sieve(batch)
        assert values is not None
        edges = WeightedEdges(pack_all(pairs), self.sign * values)
        if not len(exempt := self.exempt):
            return edges
        at = np.minimum(np.searchsorted(exempt.packed, edges.packed), len(exempt) - 1)
        return edges[(exempt.packed[at] != edges.packed) | (exempt.gains[at] < edges.gains)]

    def _limit(self, fraction: float = 1.0) -> int:
        """A whole graph may fill the budget. A sample that large would only slow the solver."""
        vertices = len(self._facts.rows)
        budget = self.budget.edges(vertices)
        if self._is_first_pass and self._has_dropped:
            usual = max(self.budget.per_vertex, stream.DEFAULT_EDGES_PER_VERTEX) * vertices
            budget = int(NEW_FRACTION * min(budget, usual))
        return math.ceil(fraction * budget)

    def _sort_in(self, threads: int) -> None:
        if self._waiting:
            self._kept = self._kept.with_unsorted(self._waiting, threads)

    def _compact(self, threads: int) -> None:
        """Drop repeats, and thin the edges out if there are too many."""
        self._sort_in(threads)
        if len(self._kept) > self._limit():
            self._thin_out(threads)
        self._size = len(self._kept)

    def _thin_out(
        self, threads: int, own: slice = _ALL_VERTICES, kept: float = 1.0, passing: float = 1.0
    ) -> None:
        """Keep the fraction `kept` of the limit. The fraction `passing` is below the thresholds."""
        self._has_dropped = True  # The first drop lowers the limit.
        ranking, most = self._ranking(self._kept, own, threads), len(self._kept)
        if self._is_first_pass and self.shares > 1:
            # A share of sorted input has few vertices, which must not fill a whole budget.
            most = ranking.count_below(math.ceil(self._limit() / len(self._facts.rows)))
        best_first = ranking.best_first(min(self._limit(passing), most), self._facts.rows)
        del ranking
        if self._is_first_pass:
            # As degrees grow, edges move to the fuller strata, which may have no threshold yet.
            for thinner, fuller in pairwise(self._facts.rows[own, THRESHOLDS].T):
                np.minimum(fuller, thinner, out=fuller)
        is_kept = np.zeros(len(self._kept), np.bool_)
        is_kept[best_first[: min(self._limit(kept), most)]] = True
        self._kept = self._kept[is_kept]

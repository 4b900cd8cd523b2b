"""The collector for the most pairs. It keeps the edges whose key is below one threshold.

`keys.py` defines the keys. They follow the degrees, which is what the workers of a pass share.
Each worker finds its own threshold, to fit its own edges and those that it inherits into its
portion of the budget. Their edges then need no reducing: together they are a sample of that size.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from fewpass.algorithms import collector
from fewpass.algorithms.certified.cardinality import keys
from fewpass.algorithms.certified.cardinality.findings import Findings, pairs_in
from fewpass.algorithms.certified.cardinality.keys import FACT_COLUMNS, LEAST_KEY, NO_KEY
from fewpass.algorithms.collector import NumberedEdges, Wave
from fewpass.algorithms.solvers import edge_set
from fewpass.algorithms.solvers.edge_set import empty_cells, pack_all, unpack, unpack_all
from fewpass.algorithms.solvers.union_find import flatten, join_all
from fewpass.algorithms.stream import EdgeBudget
from fewpass.core.compiling import Array, kernel
from fewpass.core.growing import GrowingArray
from fewpass.core.sorting import MIN_KEYS, sort_with, sorted_distinct
from fewpass.core.threads import in_parallel

#: An edge is lopsided if the degree of one end is more than this many times that of the other.
LOPSIDED = 3
#: The least `low_degree` of the keys, tuned on R-MAT. In a denser graph it is twice the median.
LOW_DEGREE = 8
#: Thinning leaves a fraction of the budget, within these limits, that follows the fraction of the
#: input read so far. The threshold then falls no further than it must.
THINNED_FRACTIONS = (0.5, 0.9)
#: The fraction of kept edges that may be repeats.
TOLERATED_REPEATS = 0.2
#: Room for the expected edges, up to this many, is set aside at once, which saves copying them.
FIRST_ROOM = 1 << 25
#: A new threshold is estimated from about this many keys.
SAMPLED_KEYS = 1 << 17
#: Threads thin the kept edges in pieces of this size, and the notes are renewed after so many.
PIECE_EDGES, PIECES_AT_ONCE = 1 << 17, 16

#: In the first pass, each wave brings what has been read to this multiple.
WAVE_GROWTH = 8
#: Shares are uneven, so until it has to drop edges, one may keep this multiple of its portion.
SLACK = 1.1


@kernel
def _drop_repeats(packed: Array, counters: Array, is_first_pass: bool) -> int:
    """Compact sorted edges, and return their new number. Repeats do not count towards degrees."""
    count = min(len(packed), 1)
    for i in range(1, len(packed)):
        if packed[i] != packed[count - 1]:
            packed[count] = packed[i]
            count += 1
        elif is_first_pass:
            for end in unpack(packed[i]):  # A full counter has not counted every repeat.
                counters[end] -= counters[end] & keys.MAX_VIOLATIONS > 1
    return count


@dataclass
class Sample:
    """The edges that a pass has kept, and what it knows about the dropped ones."""

    kept: Annotated[Array, "words"]
    #: Infinite if no edge was dropped.
    threshold: Annotated[float, "cutoff"]
    #: For each vertex, the number of its violated edges, kept or not.
    violations: Annotated[Array, "seen"]
    #: The notes of the dropped ones, as in `Supergraph`.
    is_high_degree: Annotated[Array, "is_hub"]
    component: Annotated[Array, "bundles"]
    #: The columns LEAST_KEY and LEAST of `facts`.
    least: Annotated[Array, "lightest"]

    def edges_to_least_degree(self) -> Array:
        """The packed edge from each vertex to its neighbour of least degree."""
        their_keys, neighbours = self.least.T
        owners = np.flatnonzero(their_keys != NO_KEY)
        return pack_all(np.column_stack((owners, neighbours[owners])))


def _in_pieces(packed: Array) -> list[Array]:
    return np.split(packed, range(PIECE_EDGES, len(packed), PIECE_EDGES))


@dataclass
class Sampler:
    """The `Collector` of a `Sample`."""

    result_type: ClassVar[type[Any]] = Sample
    part_type: ClassVar[type[Any]] = Findings

    budget: Annotated[EdgeBudget, "budget"]
    salt: Annotated[int, "salt"]
    expected_edges: Annotated[int, "expected"]
    facts: Annotated[Array, "facts"] = field(
        default_factory=lambda: np.empty((0, FACT_COLUMNS), np.int32)
    )
    #: The threshold to start from.
    threshold: Annotated[float, "threshold"] = np.inf
    #: The fraction of the budget that this collector may keep, and what earlier waves have found.
    portion: Annotated[float, "portion"] = 1.0
    earlier: Annotated[Findings | None, "earlier"] = None

    def __post_init__(self) -> None:
        self._is_first_pass = len(self.facts) == 0
        self._counters = GrowingArray(np.empty(0, np.int32), fill=0)
        self._is_high_degree = GrowingArray(np.empty(0, np.uint8), fill=0)
        self._links = GrowingArray(np.empty(0, np.int32))
        self._kept = np.empty(min(self.expected_edges, FIRST_ROOM), np.int64)
        self._size = self._size_when_compacted = self._own_violated = self._earlier_violated = 0
        self._twice_median = 0.0
        self._dropped = self._dropped_when_tagged = 0
        self._threshold, self._is_lopsided = np.float32(self.threshold), False
        self._has_dropped = bool(np.isfinite(self.threshold))

    def sieve(self, batch: NumberedEdges) -> NumberedEdges:
        if self._is_first_pass or np.isinf(threshold := self._threshold):
            return batch
        return NumberedEdges(keys.sieve(batch.edges, self.facts, threshold, self.salt))

    def add(self, batches: Sequence[NumberedEdges], vertex_keys: Array, threads: int) -> None:
        self._grow_to(len(vertex_keys))
        pieces, before = [batch.edges for batch in batches], self._own_violated
        if not self._is_first_pass:
            pieces = list(filter(len, map(self._keep_satisfied, pieces)))
        for edges in pieces:
            keys.count_ends(edges, self._counters.rows)
            self._own_violated += len(edges)
        if self._is_lopsided:  # High degrees grow with the input, and so must the threshold.
            growth = (self._own_violated - before) / max(self._earlier_violated + before, 1)
            self._threshold *= np.float32(1 + growth)
            self._twice_median *= 1 + growth
        ends = np.cumsum(list(map(len, pieces)), dtype=np.int64)
        places = np.split(self._room_for(self._own_violated - before), ends)
        self._append_filtered(
            pieces, places[:-1], self._threshold, collector.filtering_threads(threads)
        )
        limit = self._limit(len(vertex_keys))
        if self._size >= collector.high_water_mark(limit, is_first=not self._size_when_compacted):
            fraction_read = self._own_violated / max(self.expected_edges, 1)
            thinned = int(np.clip(fraction_read + 0.1, *THINNED_FRACTIONS) * limit)
            self._compact(limit, max(thinned, 1), threads)

    def result(self, vertex_keys: Array, threads: int) -> Sample:
        self._grow_to(len(vertex_keys))
        self._compact_finally(len(vertex_keys), threads)
        self._kept.resize(self._size, refcheck=False)  # The solver needs the spare cells' memory.
        return Sample(
            kept=self._kept,
            threshold=float(self._threshold),
            violations=self._counters.rows & keys.MAX_VIOLATIONS,
            is_high_degree=self._is_high_degree.rows.view(np.bool_),
            component=self._links.rows,
            least=self.facts[:, LEAST_KEY:],
        )

    def wave_stops(self, records: int) -> Sequence[float]:
        """A later pass knows the degrees from its start."""
        return collector.growing_stops(records, WAVE_GROWTH) if self._is_first_pass else [1.0]

    def for_wave(self, wave: Wave, earlier: Sequence[Findings]) -> Self:
        return replace(
            self,
            expected_edges=int(self.expected_edges * (wave.stop - wave.start) / wave.shares),
            portion=1 / wave.shares,
            earlier=Findings.of_ranges(earlier) if earlier else None,
        )

    def split(
        self, ranges: int, inherited: Iterable[Array], vertex_keys: Array, threads: int
    ) -> tuple[list[Findings], Array]:
        """The parts have only what this share has added to the earlier waves' findings."""
        self._grow_to(vertices := len(vertex_keys))
        self._take_over(inherited)
        self._compact_finally(vertices, threads)
        violations, links = self._counters.rows & keys.MAX_VIOLATIONS, self._links.rows
        is_high_degree, earlier_links = self._is_high_degree.rows, empty_cells(vertices)
        if self.earlier:
            violations[: len(self.earlier.violations)] -= self.earlier.violations
            violations.clip(min=0, out=violations)  # Repeats may have lowered a full counter.
            is_high_degree[self.earlier.high_degree] = 0
            join_all(earlier_links, self.earlier.joined)
        flatten(links)
        is_moved, numbers = links != earlier_links, np.arange(vertices, dtype=np.int32)
        return [
            Findings(
                float(self._threshold),
                violations[own],
                self.facts[own, LEAST_KEY:],
                numbers[own][is_high_degree[own] != 0],
                pairs_in(links, numbers[own][is_moved[own]]),
            )
            for own in collector.vertex_ranges(ranges)
        ], self._kept[: self._size]

    def reduce(
        self, parts: Iterable[Findings], own: slice, vertices: int, threads: int
    ) -> Findings:
        return Findings.of_shares(parts, own, vertices, self.facts[own, LEAST_KEY:])

    def gather(
        self,
        parts: Sequence[Findings],
        inherited: Iterable[Array],
        vertex_keys: Array,
        threads: int,
    ) -> Sample:
        found = Findings.of_ranges(parts)
        whole = replace(self, earlier=found)
        whole.facts[:, LEAST_KEY:] = found.least
        whole._take_over(inherited)
        whole._threshold = np.float32(found.threshold)
        whole._has_dropped = bool(np.isfinite(found.threshold))
        return whole.result(vertex_keys, threads)

    def _limit(self, vertices: int) -> int:
        return collector.portion_of(self.budget.edges(vertices), SLACK * self.portion)

    def _take_over(self, inherited: Iterable[Array]) -> None:
        for packed in inherited:
            self._room_for(len(packed))[:] = packed
            self._size += len(packed)

    def _compact_finally(self, vertices: int, threads: int) -> None:
        # A first pass that drops edges leaves room for the edges of the greedy matching.
        room = self.budget.edges(vertices) - (vertices // 2 if self._is_first_pass else 0)
        thinned = collector.portion_of(room, self.portion)
        self._compact(thinned if self._has_dropped else self._limit(vertices), thinned, threads)

    def _grow_to(self, vertices: int) -> None:
        """The first call also takes in what earlier waves have found."""
        is_first_call = len(self._counters.rows) == 0
        for array in (self._counters, self._is_high_degree, self._links):
            array.grow_to(vertices)
        if is_first_call and (earlier := self.earlier):
            self._counters.rows[: len(earlier.violations)] = earlier.violations
            self._earlier_violated = int(earlier.violations.sum()) // 2
            self._is_high_degree.rows[earlier.high_degree] = 1
            join_all(self._links.rows, earlier.joined)
            self._has_dropped = bool(np.isfinite(earlier.threshold))
            self._is_lopsided = len(earlier.high_degree) > 0

    def _keep_satisfied(self, edges: Array) -> Array:
        """Returns the violated edges."""
        room = self._room_for(len(edges))
        size, violated = keys.keep_satisfied(edges, self.facts, self._threshold, self.salt, room)
        self._size += size
        return violated

    @property
    def _terms(self) -> keys.KeyTerms:
        low_degree = max(float(LOW_DEGREE), self._twice_median)
        return keys.KeyTerms(
            self._counters.rows, self.facts, self._is_lopsided, low_degree, self.salt
        )

    def _room_for(self, more: int) -> Array:
        """The cells that follow the kept edges. Cells that are never written occupy no memory."""
        if self._size + more > len(self._kept):
            larger = np.empty(4 * (self._size + more), np.int64)
            larger[: self._size] = self._kept[: self._size]
            self._kept = larger
        return self._kept[self._size : self._size + more]

    def _append_filtered(
        self, pieces: Sequence[Array], places: Sequence[Array], threshold: Any, threads: int
    ) -> None:
        """Each piece is filtered into its place in the buffer, and the gaps are then closed."""
        terms, links = self._terms, self._links.rows

        def filter_piece(number: int) -> tuple[int, Array]:
            edges, place = pieces[number], places[number]
            if np.isinf(threshold) and len(edges) < MIN_KEYS:  # This spares compiling.
                place[:] = pack_all(edges)
                return len(edges), place[:0]
            return keys.filter_edges(
                edges, terms, threshold, self._is_high_degree.rows, links, place
            )

        filtered = in_parallel(filter_piece, range(len(pieces)), threads)
        for place, (size, unjoined) in zip(places, filtered, strict=True):
            self._room_for(size)[:] = place[:size]
            self._size, self._dropped = self._size + size, self._dropped + len(place) - size
            if len(unjoined):
                join_all(links, unjoined)
        # Components change less and less, so they are tagged whenever the drops have doubled.
        has_doubled = self._dropped > 2 * self._dropped_when_tagged + len(links) // 4
        if has_doubled and not self._is_lopsided:
            flatten(links)
            keys.tag_components(self._counters.rows, links)
            self._dropped_when_tagged = self._dropped

    def _repeats_matter(self, kept: Array, budget: int, threads: int) -> bool:
        """The solver does not mind a few repeats, and finding them all takes a sort."""
        if len(kept) < MIN_KEYS:  # So few are sorted quickly.
            return True
        of_piece = partial(
            edge_set.sample_by_hash, fraction=MIN_KEYS / 2 / len(kept), salt=self.salt
        )
        sample = np.concatenate(in_parallel(of_piece, _in_pieces(kept), threads))
        distinct = len(sorted_distinct(sample)) / max(len(sample), 1)
        # Without repeats the whole input may fit. The estimate is allowed an error of 5%.
        may_all_fit = budget < len(kept) < 1.05 * budget / max(distinct, 0.01)
        return (may_all_fit and not self._has_dropped) or distinct < 1 - TOLERATED_REPEATS

    def _compact(self, budget: int, thinned: int, threads: int) -> None:
        """Drop repeats. If more than `budget` edges are left, thin them out to `thinned`."""
        kept = self._kept[: self._size]
        if self._size > self._size_when_compacted and self._repeats_matter(kept, budget, threads):
            kept[:] = sort_with(kept, threads=threads)[0]
            self._size = _drop_repeats(kept, self._counters.rows, self._is_first_pass)
        while self._size > budget:  # The threshold is an estimate, which may be too high.
            self._thin_out(self._kept[: self._size], thinned, threads)
        self._size_when_compacted = self._size

    def _thin_out(self, kept: Array, limit: int, threads: int) -> None:
        """Lower the threshold. Whether edges count as lopsided is settled before the first drop."""
        step = len(kept) // SAMPLED_KEYS + 1
        sample = kept[::step].copy()
        if self._is_first_pass and not self._has_dropped:
            degrees = self._counters.rows[unpack_all(sample)]  # No vertex has a tag yet.
            self._is_lopsided = bool(np.mean(degrees.max(1) > LOPSIDED * degrees.min(1)) > 0.5)
        counters = self._counters.rows[:: len(self._counters.rows) // SAMPLED_KEYS + 1]
        self._twice_median = 2.0 * int(np.sort(counters & keys.MAX_VIOLATIONS)[len(counters) // 2])
        their_keys, self._has_dropped = np.empty(len(sample), np.float32), True
        ends = sample.view(np.int32)  # The halves of a packed edge are its ends.
        keys.fill_keys(ends, self._terms, np.empty_like(ends), their_keys)
        wanted = limit if step == 1 else int(0.98 * limit / step)  # An estimate aims a little low.
        threshold = np.partition(their_keys, wanted)[wanted]
        places, self._size = _in_pieces(kept), 0
        for first in range(0, len(places), PIECES_AT_ONCE):
            some = places[first : first + PIECES_AT_ONCE]
            pieces = [place.view(np.int32).reshape(-1, 2) for place in some]
            self._append_filtered(pieces, some, threshold, threads)
        self._threshold = min(self._threshold, threshold)

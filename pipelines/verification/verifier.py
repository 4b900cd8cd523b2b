"""From a result's claims, and the evidence of one read of the input, to a verdict.

This package works from the definitions alone and uses nothing from `algorithms`, so a fault there
cannot hide itself here. Memory grows with the vertices alone.
"""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.connectors.capacities import ListedCapacities
from fewpass.connectors.edges.edge_source import EdgeBatch, Reader
from fewpass.connectors.tables import PROOF_COLUMNS
from fewpass.core.compiling import Array, kernel
from fewpass.core.objective import TOLERANCE, Objective
from fewpass.core.options import ReadOptions
from fewpass.pipelines.verification.claimed_pairs import Pairs
from fewpass.pipelines.verification.claimed_proof import Groups, Prices
from fewpass.pipelines.verification.claimed_rows import ClaimedRows, Flaw, KnownVertices
from fewpass.pipelines.verification.exact_sums import double_above, nearest_double, sum_of_doubles
from fewpass.pipelines.vertices import counts_of
from fewpass.result import Verdict


class Claims:
    """A matching and its certificate. A missing or flawed part is None; see `problems`."""

    def __init__(
        self,
        matching: pa.Table,
        certificate: pa.Table | None,
        reader: Reader,
        options: ReadOptions,
        listed: ListedCapacities,
    ) -> None:
        self.options, self.vertices = options, KnownVertices(reader)
        self.problems: list[str] = []
        self.pairs: Pairs | None = None
        self.groups: Groups | None = None
        self.prices: Prices | None = None
        self._tables, self._listed = (matching, certificate), listed
        with self._noting_flaws():
            pairs = Pairs(matching, self.vertices, options.objective)
            pairs.check_within(self.capacities())
            self.pairs = pairs
        # With capacities, a certificate means something only beside its matching.
        if certificate is not None and not (self.problems and options.has_capacities):
            with self._noting_flaws():
                self.groups, self.prices = self._read(
                    ClaimedRows.of(certificate, "certificate", PROOF_COLUMNS)
                )

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker reads the tables for itself, which gives their vertices the same numbers."""
        listed = replace(self._listed, tables=())
        return Claims, (*self._tables, self.vertices.reader, self.options.for_workers(), listed)

    @contextmanager
    def _noting_flaws(self) -> Iterator[None]:
        try:
            yield
        except Flaw as flaw:
            self.problems.append(str(flaw))

    def capacities(self) -> Array:
        """Of each vertex known now."""
        return self.vertices.capacities(self.options, self._listed)

    def _read(self, rows: ClaimedRows) -> tuple[Groups, Prices | None]:
        has_capacities = self.options.has_capacities
        is_set = rows.is_filled("odd_set")
        if has_capacities:
            rows.require(~is_set, "odd_set", "proves nothing where there are capacities")
        vertex_rows = rows.where(~is_set)
        listed = self.vertices.in_rows(vertex_rows)
        for vertex in np.flatnonzero(np.bincount(listed) > 1)[:1]:
            raise Flaw(f"The certificate lists vertex {self.vertices.show(vertex)} more than once.")
        groups = Groups(vertex_rows, listed, len(self.vertices), has_capacities)
        if self.options.objective is Objective.PAIRS or (len(rows) and "price" not in rows):
            return groups, None
        return groups, Prices(rows, is_set, listed, len(self.vertices))


@kernel
def _mark(vertices: Array, is_marked: Array) -> None:
    for vertex in vertices:
        # Asking first lets threads share the cells, which a write would take from the others.
        if vertex < len(is_marked) and not is_marked[vertex]:
            is_marked[vertex] = True


@dataclass(frozen=True)
class Findings:
    """What one batch of edges shows."""

    counts: dict[str, int]
    is_whole: bool
    #: For each edge that is a pair: the pair's row, and the edge's gain.
    rows: Array
    gains: Array
    #: Rows (src, dst) of the edges that the groups miss, and of those that the prices miss.
    ungrouped: Array
    unpaid: Array


@dataclass
class Misses:
    """How many edges a certificate misses, and the ends of the first."""

    count: int = 0
    first: tuple[int, ...] = ()

    def add(self, edges: Array) -> None:
        self.count += len(edges)
        self.first = self.first or tuple(edges[:1].ravel().tolist())


class Evidence:
    """What the edges read so far show about the claims."""

    def __init__(self, claims: Claims, listed: int | None = None) -> None:
        """`listed` is how many vertices the tables name, by default all that are known now."""
        self._claims, size = claims, len(claims.pairs or ())
        self._claimed = None if claims.pairs is None else claims.pairs.gains
        #: See `counts_of`.
        self.counts: Counter[str] = Counter()
        #: Whether every edge's value is a whole number.
        self.is_whole = True
        #: For each pair, the gain of its best record, and -inf while it has none.
        self.best = np.full(size, -np.inf)
        #: Whether one of a pair's records has the value that its row gives.
        self.has_value = np.full(size, self._claimed is None)
        self.ungrouped, self.unpaid = Misses(), Misses()
        #: For each vertex that the tables name, whether the input has it.
        self.is_met = np.zeros(len(claims.vertices) if listed is None else listed, np.bool_)

    def __getstate__(self) -> dict[str, Any]:
        """A worker sends back only what `merge` needs."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def examine(self, batch: EdgeBatch) -> Findings:
        """Any thread may call this."""
        claims = self._claims
        src, dst = claims.vertices.in_batch(batch)
        _mark(src, self.is_met)
        _mark(dst, self.is_met)
        gains = None if batch.values is None else claims.options.objective.sign * batch.values
        chosen = rows = nothing = np.empty(0, np.int64)
        if claims.pairs is not None:
            chosen, rows = claims.pairs.among(src, dst)
        needs_proof = src != dst
        counts = counts_of(batch, self_loops=len(src) - int(np.count_nonzero(needs_proof)))
        is_whole = gains is None or not np.any((gains != np.rint(gains)) & needs_proof)
        if claims.options.has_capacities:
            needs_proof[chosen] = False  # What a pair lacks is added to the bound instead.

        def edges(is_missed: Array | None) -> Array:
            missed = nothing if is_missed is None else np.flatnonzero(is_missed & needs_proof)
            return np.column_stack((src[missed], dst[missed]))

        groups, prices = claims.groups, claims.prices
        return Findings(
            counts=counts,
            is_whole=is_whole,
            rows=rows,
            gains=np.zeros(len(rows)) if gains is None else gains[chosen],
            ungrouped=edges(groups.misses(src, dst) if groups else None),
            unpaid=edges(prices.misses(src, dst, gains) if prices and gains is not None else None),
        )

    def add(self, found: Findings) -> None:
        self.counts.update(found.counts)
        self.is_whole &= found.is_whole
        np.maximum.at(self.best, found.rows, found.gains)
        if self._claimed is not None:
            self.has_value[found.rows[self._claimed[found.rows] == found.gains]] = True
        self.ungrouped.add(found.ungrouped)
        self.unpaid.add(found.unpaid)

    def merge(self, later: "Evidence") -> None:
        """Add the evidence of the edges that follow."""
        self.counts.update(later.counts)
        self.is_whole &= later.is_whole
        np.maximum(self.best, later.best, out=self.best)
        self.has_value |= later.has_value
        self.is_met |= later.is_met
        for own, theirs in ((self.ungrouped, later.ungrouped), (self.unpaid, later.unpaid)):
            own.count, own.first = own.count + theirs.count, own.first or theirs.first


def judge(claims: Claims, evidence: Evidence, size: int) -> Verdict:
    """The verdict on a matching with `size` rows."""
    objective, pairs = claims.options.objective, claims.pairs
    wrong_pairs = [] if pairs is None else list(_wrong_pairs(claims, pairs, evidence))
    problems = [*claims.problems, *wrong_pairs, *_missed_edges(claims, evidence)]
    capacities, upper_bound = claims.capacities(), None
    if claims.groups is not None and not evidence.ungrouped.count:
        upper_bound = claims.groups.bound(capacities, pairs)
    if objective is Objective.PAIRS or pairs is None or wrong_pairs:
        return Verdict(size, upper_bound, tuple(problems), str(objective))

    gain = sum_of_doubles(evidence.best if pairs.gains is None else pairs.gains)
    total = objective.sign * (int(gain) if evidence.is_whole else nearest_double(gain)) + 0
    if claims.prices is None or upper_bound is None or problems:
        return Verdict(size, upper_bound, tuple(problems), str(objective), total)

    rival_sizes = size if objective.wants_most_pairs else 0, upper_bound
    bound = claims.prices.bound(capacities, rival_sizes)
    bound += claims.prices.shortfalls(pairs, evidence.best)
    if evidence.is_whole:
        total_bound: float = objective.sign * math.floor(bound)
        is_best = total_bound == total
    else:
        total_bound = objective.sign * double_above(bound) + 0
        is_best = bound - gain <= Fraction(TOLERANCE) * abs(gain)
    lacks_pairs = objective.wants_most_pairs and size < upper_bound
    if claims.prices.is_tight and (lacks_pairs or not is_best):
        gap = (
            f"number of pairs is {size:,} and the bound {upper_bound:,}"
            if lacks_pairs
            else f"total {objective.column} is {total:,} and the bound {total_bound:,}"
        )
        problems.append(f"The certificate claims that the matching is the best, but its {gap}.")
    return Verdict(
        size, upper_bound, tuple(problems), str(objective), total, total_bound, meets_bound=is_best
    )


def _others(count: int) -> str:
    return f" The same goes for {count - 1:,} more." if count > 1 else ""


def _wrong_pairs(claims: Claims, pairs: Pairs, evidence: Evidence) -> Iterator[str]:
    options, is_edge = claims.options, np.isfinite(evidence.best)
    if len(absent := np.flatnonzero(~is_edge)):
        limits = {"--min-weight": options.min_weight, "--max-cost": options.max_cost}
        within = "".join(f" within {flag}" for flag, limit in limits.items() if limit is not None)
        yield f"The pair {pairs.show(absent[0])} is not an edge{within}.{_others(len(absent))}"
    if pairs.gains is not None and len(wrong := np.flatnonzero(is_edge & ~evidence.has_value)):
        row, objective = wrong[0], options.objective
        claimed, best = (
            repr(objective.sign * float(gains[row]) + 0).removesuffix(".0")
            for gains in (pairs.gains, evidence.best)
        )
        yield (
            f"No record of the pair {pairs.show(row)} has the {objective.column} {claimed}. "
            f"Its best has {best}.{_others(len(wrong))}"
        )


def _missed_edges(claims: Claims, evidence: Evidence) -> Iterator[str]:
    kinds = {"misses": evidence.ungrouped, "has prices too low for": evidence.unpaid}
    for fault, misses in kinds.items():
        if misses.count:
            edge = claims.vertices.show(*misses.first)
            yield f"The certificate {fault} the edge {edge}.{_others(misses.count)}"

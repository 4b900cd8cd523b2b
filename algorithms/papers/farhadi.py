"""Farhadi et al., Algorithms 2 to 5: one pass over edges in random order.

A short prefix gives a greedy matching M0. Thin slices then look for 3- and 5-augmenting paths,
again and again while they find many. Once they find few, the edges that could still complete such
a path are few too, so the rest of the pass stores them, and what was kept is solved exactly.

The algorithms take one step again and again (Lemma 3.1): run GREEDY on a subgraph over a slice
of the stream, then store the later edges of that subgraph that touch none of its matching. In a
random order those are few. A `Step` names the subgraph, and `Slices` keeps both kinds of set.

Upper and lower wings are vertex-disjoint, so P1 ∪ Q1 is one greedy matching, and so is P2 ∪ Q2.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from fewpass.algorithms.greedy import match_greedily
from fewpass.algorithms.papers.wings import augment_with
from fewpass.algorithms.solvers import edge_set
from fewpass.algorithms.solvers.blossom import maximize_reproducibly, solve
from fewpass.algorithms.solvers.certificate import from_maximal_matching
from fewpass.algorithms.solvers.edge_set import empty_cells, matching_size, pack, union, unpack_all
from fewpass.algorithms.stream import Fixed, Rule, Settings, Solution, Stream
from fewpass.core.compiling import NONE, Array, compiled, kernel, scramble

#: The fraction of the remaining stream in a slice. The paper's 1/(100 log³ n) leaves slices all but
#: empty at any real size, so that nearly every edge is stored. `docs/maintainers/papers.md` has
#: the measurements behind this value.
DEFAULT_TAU = 0.02


class Step(IntEnum):
    """A greedy matching, and the edges that are stored beside it."""

    #: M0 and R of Algorithm 5. If this step is taken, the others see only the edges of G′.
    REDUCTION = 0
    #: M0 and R of Algorithm 2.
    START = 1
    #: P1 and Q1, with R3 and R4: from a matched vertex to a free one.
    FIRST_WINGS = 2
    #: P2 and Q2, with R1 and R2: from B(M_P) or A(M_Q) to a free vertex.
    SECOND_WINGS = 3
    #: C, with R5: from A(M_Q) to B(M_P).
    CONNECTIONS = 4


#: `mates` has a column for each step's matching, and this one for the matching being augmented.
CURRENT = len(Step)

# The cells of the counters of stored edges.
ROOM = 0
HAS_DROPPED = 1


@kernel
def _is_winged(v: int, mates: Array) -> bool:
    """Whether v is in B(M_P) or A(M_Q)."""
    mate = mates[v, CURRENT]
    return bool(mate != NONE and mates[mate, Step.FIRST_WINGS.value] != NONE)


@kernel
def _has_one_free_end(u: int, v: int, mates: Array, column: int) -> bool:
    return bool((mates[u, column] == NONE) != (mates[v, column] == NONE))


@kernel
def _is_in_subgraph(step: int, u: int, v: int, mates: Array, is_reduced: bool) -> bool:
    if step == Step.REDUCTION:
        return is_reduced
    if is_reduced and not _has_one_free_end(u, v, mates, Step.REDUCTION.value):
        return False
    if step == Step.START:
        return True
    if step == Step.CONNECTIONS:
        return _is_winged(u, mates) and _is_winged(v, mates)
    if not _has_one_free_end(u, v, mates, CURRENT):
        return False
    return step == Step.FIRST_WINGS or _is_winged(u, mates) or _is_winged(v, mates)


@kernel
def match_in_subgraph(edges: Array, mate: Array, step: int, mates: Array, is_reduced: bool) -> None:
    """GREEDY on the subgraph of a step."""
    for i in range(len(edges)):
        u, v = edges[i, 0], edges[i, 1]
        if mate[u] & mate[v] == NONE and _is_in_subgraph(step, u, v, mates, is_reduced):
            mate[u], mate[v] = v, u


@kernel
def _slot(table: Array, edge: Any) -> int:
    """Where a packed edge is in a hash table with linear probing, or else belongs."""
    slot = int(np.int64(scramble(edge) % np.uint64(len(table))))
    while table[slot] != NONE and table[slot] != edge:
        slot = slot + 1 if slot + 1 < len(table) else 0
    return slot


@compiled
def _hash_table(packed: Array, slots: int) -> Array:
    """A table that holds these edges. It needs more slots than edges."""
    table = np.full(slots, NONE, np.int64)
    for edge in packed:
        table[_slot(table, edge)] = edge
    return table


@kernel
def store_residual(
    edges: Array, table: Array, counters: Array, steps: int, mates: Array, is_reduced: bool
) -> None:
    """Store each edge that GREEDY could still take in a step before `steps`."""
    for i in range(len(edges)):
        u, v = edges[i, 0], edges[i, 1]
        for step in range(steps):
            is_free = mates[u, step] & mates[v, step] == NONE
            if is_free and _is_in_subgraph(step, u, v, mates, is_reduced):
                slot = _slot(table, pack(u, v))
                if table[slot] == NONE and counters[ROOM] > 0:
                    table[slot] = pack(u, v)
                    counters[ROOM] -= 1
                elif table[slot] == NONE:
                    counters[HAS_DROPPED] = 1
                break


def pairs_of(*matchings: Array) -> Array:
    """The packed edges of these matchings."""
    return union(*map(edge_set.packed_pairs, matchings))


class Slices:
    """Reads the stream once, a slice at a time, and holds what has been kept of it."""

    def __init__(self, stream: Stream, settings: Settings, is_reduced: bool) -> None:
        self._stream, self._settings, self._is_reduced = stream, settings, is_reduced
        self._position, self._end = 0, stream.count_records()
        #: The number of vertices is unknown before the pass, so it is taken as twice the records.
        self.log_n = max(2.0, math.log(2 * self._end + 1))
        self.mates = empty_cells(0, CURRENT + 1)
        #: The packed edges of every set R, and of the matchings that have been augmented.
        self.stored: Array = np.empty(0, np.int64)
        #: The first M0, extended greedily. It is maximal even if the budget drops some of R.
        self.maximal = empty_cells(0)
        self.has_dropped_edges = False
        self.peak = 0

    @property
    def remaining(self) -> int:
        """The number of records not yet read."""
        return self._end - self._position

    def sides(self) -> Array:
        """For each vertex, 0 if it is in A and 1 if it is in B. In G′, A is V(M0)."""
        if self._is_reduced:
            return np.equal(self.mates[:, Step.REDUCTION], NONE).view(np.uint8)
        return self._stream.sides()

    def match(self, step: Step, records: int) -> None:
        """Find a step's matching in the next slice, and go on storing each R."""
        self.mates[:, step] = NONE
        if records > 0:
            reads = int(step), self.mates, self._is_reduced
            rule = Rule(match_in_subgraph, (empty_cells(len(self.mates)),), reads)
            (mate,) = self._read(records, min(step, Step.FIRST_WINGS), rule)
            self.mates[:, step] = mate
            self.peak = max(self.peak, len(self.kept()))

    def store_to_end(self, last: Step) -> None:
        """Read the rest, and store the edges that the steps up to `last` ask for."""
        while True:
            # The budget grows with the vertices found, so it is renewed for each doubling.
            records = max(self._make_room(), self._position, 1)
            self._read(min(records, self.remaining), last + 1)
            if self.remaining == 0:
                self.peak = max(self.peak, len(self.kept()))
                return

    def kept(self) -> Array:
        """Every edge that is held, packed."""
        return union(self.stored, pairs_of(self.maximal, *self.mates.T))

    def _make_room(self) -> int:
        """How many more edges may be stored, if two greedy matchings are to grow meanwhile."""
        vertices = max(2, self._stream.vertices)
        reserved = len(pairs_of(self.maximal, *self.mates.T)) + vertices
        allowed = max(0, self._settings.budget.edges(vertices) - reserved)
        self.has_dropped_edges |= len(self.stored) > allowed
        self.stored = self.stored[:allowed]
        return allowed - len(self.stored)

    def _read(self, records: int, storing_steps: int, *rules: Rule) -> list[Array]:
        room = min(self._make_room(), records)
        table = _hash_table(self.stored, (len(self.stored) + room) * 4 // 3 + 1)
        writes = Fixed(table), Fixed(np.array([room, 0], np.int64))
        storing = Rule(store_residual, writes, (int(storing_steps), self.mates, self._is_reduced))
        extending = Rule(match_greedily, (self.maximal,))
        part = self._position, self._position + records

        table, counters, self.maximal, *results = self._stream.read(
            storing, extending, *rules, part=part
        )

        self._position += records
        self.stored = table[table != NONE]
        self.has_dropped_edges |= bool(counters[HAS_DROPPED])
        found = len(self.maximal) - len(self.mates)
        self.mates = np.concatenate((self.mates, empty_cells(found, CURRENT + 1)))
        return results


@dataclass(frozen=True)
class AugPath:
    """Algorithm 3 or 4."""

    #: The steps that take a slice each in every call.
    steps: tuple[Step, ...]
    #: Given those steps' matchings and the sides, M0 Δ U for each U to try, in order.
    augmentations: Callable[[Array, Array], Iterator[Array]]
    guarantee: float


def _along_wings(mates: Array, sides: Array) -> Iterator[Array]:
    """Algorithm 3, lines 12 to 14: an edge of P2 completes a path with P1, one of Q2 with Q1."""
    M0, first, second = mates.T[[CURRENT, Step.FIRST_WINGS, Step.SECOND_WINGS]]
    for side in (1, 0):
        yield augment_with(M0, first, np.where(sides == side, second, NONE))


def _along_any_path(mates: Array, sides: Array) -> Iterator[Array]:
    """Lines 13 to 15 of Algorithm 4."""
    yield maximize_reproducibly(pairs_of(*mates.T[Step.FIRST_WINGS :]), mates[:, CURRENT])


THREE_AUG_PATH = AugPath((Step.FIRST_WINGS, Step.SECOND_WINGS), _along_wings, 4 / 7)
FIVE_AUG_PATH = AugPath(
    (Step.FIRST_WINGS, Step.SECOND_WINGS, Step.CONNECTIONS), _along_any_path, 3 / 5
)


def _augment(slices: Slices, aug_path: AugPath, tau: float) -> None:
    """Each round of the loop is one call of the recursion."""
    while True:
        records = int(tau * slices.remaining)
        for step in aug_path.steps:
            slices.match(step, min(records, slices.remaining - 1))
        M0 = slices.mates[:, CURRENT]
        enough = matching_size(M0) + max(1, matching_size(M0) / slices.log_n)
        candidates = aug_path.augmentations(slices.mates, slices.sides())
        grown = next((each for each in candidates if matching_size(each) >= enough), None)
        if grown is None:
            slices.store_to_end(aug_path.steps[-1])
            return
        slices.stored = union(slices.stored, pairs_of(M0))
        slices.mates[:, Step.FIRST_WINGS :] = NONE
        slices.mates[:, CURRENT] = grown


def read_once(stream: Stream, settings: Settings, aug_path: AugPath) -> Slices:
    """Lines 1 to 6 of Algorithm 2, within lines 1 to 7 of Algorithm 5 unless bipartite."""
    is_reduced = not settings.problem.is_bipartite
    slices = Slices(stream, settings, is_reduced)
    if is_reduced:
        slices.match(Step.REDUCTION, int(slices.remaining / slices.log_n))
    slices.match(Step.START, int(slices.remaining / slices.log_n))
    slices.mates[:, CURRENT] = slices.mates[:, Step.START]
    _augment(slices, aug_path, settings.tau or DEFAULT_TAU)
    return slices


def _solve_via_bipartite(slices: Slices) -> Array:
    """Lines 5 and 8 of Algorithm 5. Of the edges of G′, only those of M1 go on."""
    kept, is_in_M0 = slices.kept(), slices.mates[:, Step.REDUCTION] != NONE
    is_in_G_prime = is_in_M0[unpack_all(kept)].sum(axis=1) == 1
    M1 = solve(kept[is_in_G_prime], slices.mates[:, CURRENT]).mate
    return solve(np.concatenate((kept[~is_in_G_prime], pairs_of(M1))), slices.maximal).mate


def _theorems_apply(tau: float, mate: Array) -> bool:
    """Whether the slices are as thin, and the maximum as large, as the proofs assume.

    They write off the edges in the slices: up to 3τ of all, in each of up to 2 log² n calls.
    """
    n = max(2, len(mate))
    return tau <= 1 / (100 * math.log2(n) ** 3) and matching_size(mate) ** 2 >= n


def match_in_one_pass(stream: Stream, settings: Settings, aug_path: AugPath) -> Solution:
    """Make the pass and solve what it kept. The result is maximal, whatever the order."""
    slices, p = read_once(stream, settings, aug_path), aug_path.guarantee
    if settings.problem.is_bipartite:
        mate, guarantee = solve(slices.kept(), slices.maximal).mate, p
    else:
        mate, guarantee = _solve_via_bipartite(slices), 2 * p / (2 * p + 1)
    is_as_printed = settings.random_order and not slices.has_dropped_edges
    is_earned = is_as_printed and _theorems_apply(settings.tau or DEFAULT_TAU, mate)
    return Solution.of(
        mate,
        guarantee if is_earned else 1 / 2,
        from_maximal_matching(slices.maximal),
        slices.peak,
        in_expectation=is_earned,
        details={
            "edge_cap_reached": slices.has_dropped_edges,
            "guarantee_is_asymptotic": is_earned,
        },
    )


def run(stream: Stream, settings: Settings) -> Iterator[Solution]:
    """With Algorithm 4 and the paper's τ: 3/5 − o(1) if bipartite, and otherwise 6/11 − o(1)."""
    yield match_in_one_pass(stream, settings, FIVE_AUG_PATH)


def short_paths(stream: Stream, settings: Settings) -> Iterator[Solution]:
    """With Algorithm 3, which lacks the matching C and the set R5: 4/7 − o(1), or 8/15 − o(1)."""
    yield match_in_one_pass(stream, settings, THREE_AUG_PATH)

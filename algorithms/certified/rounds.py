"""Keep a few edges, solve them exactly, and read again for edges that violate their certificate.

Each round that finds a violator either enlarges the matching or advances its Gallai–Edmonds
decomposition, so the loop ends, and it ends with a maximum matching and a tight certificate. No
bound on the number of passes is proven beyond that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fewpass.algorithms.certified import budget, first_pass, violators, warm_start
from fewpass.algorithms.certified.repair import repairs
from fewpass.algorithms.certified.slots import take_edges
from fewpass.algorithms.greedy import greedy_rule
from fewpass.algorithms.solvers import certificate as certificates
from fewpass.algorithms.solvers.blossom import solve
from fewpass.algorithms.solvers.edge_set import pack_all, union
from fewpass.algorithms.stream import (
    DEFAULT_MIN_KEPT_EDGES,
    Fixed,
    Outcome,
    Rule,
    Settings,
    Stream,
    Summary,
    Sweep,
    matched_pairs,
    matching_size,
)
from fewpass.core.compiling import Array, scramble

#: Slots for each vertex in the first pass, if the cap allows so many.
FIRST_SAMPLE_WIDTH = 3


@dataclass(frozen=True)
class Round:
    """All that one round hands to the next."""

    number: int
    #: Packed edges, sorted and distinct, and how many there were before any was dropped.
    kept: Array
    peak: int
    #: Whether they are all the edges there are.
    is_whole: bool
    #: A matching of the kept edges, and a maximum one once they are solved.
    mate: Array
    #: The best certificate so far that is valid for the whole graph.
    proof: Array
    #: As counted in the first pass, repeats included. It only guides the sampling.
    degree: Array
    #: The vertices that had a violating edge in the last pass.
    violating: Array
    #: The vertices that have had an ample sample, with no violator in it and no edge dropped since.
    explored: Array
    #: The certificate and the set D of the kept edges; None until they are solved.
    certificate: Array | None = None
    inessential: Array | None = None

    def outcome(self) -> Outcome:
        size, bound = matching_size(self.mate), certificates.upper_bound(self.proof)
        return Outcome(self.mate, size / bound if bound else 1.0, self.proof, self.peak)

    def is_proven(self) -> bool:
        return matching_size(self.mate) == certificates.upper_bound(self.proof)


def run(stream: Stream, settings: Settings) -> Iterator[Outcome]:
    saved = stream.recall()
    current = Round(**saved) if saved else _solved(_first_pass(stream, settings), settings)
    yield current.outcome()
    while not current.is_proven() and stream.passes_left != 0:
        stream.remember(**vars(current))
        room = min(settings.edge_cap(stream.vertices), DEFAULT_MIN_KEPT_EDGES)
        if stream.estimate_records() + matching_size(current.mate) <= room:
            current = _whole_graph_pass(stream, current)
        else:
            current = _violator_pass(stream, settings, current)
        current = _solved(current, settings)
        yield current.outcome()


def _salt(settings: Settings, round_number: int) -> int:
    return int(scramble(np.uint64(scramble(np.uint64(settings.seed)) ^ round_number))) >> 1


def _keep_all_rule(room: int) -> Rule:
    kept, count = np.full(room, -1, np.int64), np.zeros(1, np.int64)
    return Rule(first_pass.keep_all, (Fixed(kept), Fixed(count)))


def _first_pass(stream: Stream, settings: Settings) -> Round:
    """A greedy matching, and all edges if they seem to fit, or else a sample at each vertex."""
    estimate = stream.estimate_records()
    seems_to_fit = settings.edges_per_vertex is None and estimate <= DEFAULT_MIN_KEPT_EDGES
    width = min(FIRST_SAMPLE_WIDTH, (settings.edges_per_vertex or FIRST_SAMPLE_WIDTH + 1) - 1)
    keeping: Rule | Sweep
    if seems_to_fit:
        keeping = _keep_all_rule(min(8 * estimate + 1024, DEFAULT_MIN_KEPT_EDGES))
    else:
        summaries = Summary(np.uint64, width), Summary(np.uint32), Summary(np.uint64, rows=1)
        keeping = Sweep(first_pass.sample_all, summaries, (_salt(settings, 1),))
    suggested = settings.suggested_pairs
    confirming = [] if suggested is None else [warm_start.confirming_sweep(suggested)]

    mate, edges, counts, *rest = stream.read(greedy_rule(stream), keeping, *confirming)

    n = stream.vertices
    proof = certificates.tightest(
        [certificates.from_maximal_matching(mate), certificates.from_counting(stream.sides())]
    )
    matched = [pack_all(matched_pairs(mate))]
    if confirming:
        mate = max(warm_start.confirmed_matching(rest[-1]), mate, key=matching_size)
        matched.append(pack_all(matched_pairs(mate)))
    is_whole = seems_to_fit and counts[0] <= len(edges)
    if seems_to_fit:
        edges = edges[: counts[0] if is_whole else settings.edge_cap(n) - n]
        degree = np.bincount(edges.view(np.int32), minlength=n).astype(np.uint32) + np.uint32(1)
    else:
        edges = take_edges(edges.ravel(), np.arange(n + 1) * width)
        degree = first_pass.estimated_degrees(counts, stream.estimate_records())
    kept = union(edges, *matched)
    nobody = np.zeros(n, np.bool_)
    return Round(1, kept, len(kept), bool(is_whole), mate, proof, degree, nobody, nobody)


def _whole_graph_pass(stream: Stream, last: Round) -> Round:
    edges, count = stream.read(_keep_all_rule(stream.estimate_records()))
    kept = union(edges[: count[0]])
    return replace(last, number=last.number + 1, kept=kept, peak=len(kept), is_whole=True)


def _violator_pass(stream: Stream, settings: Settings, last: Round) -> Round:
    assert last.certificate is not None and last.inessential is not None
    room = min(settings.edge_cap(stream.vertices) - len(last.kept), budget.MAX_SAMPLE)
    wanted = budget.slots_wanted(last.degree, last.certificate, last.explored)
    start = budget.share_slots(wanted, room, last.violating)

    slots, clean = stream.read(
        Sweep(
            violators.sample_violators,
            (Summary(np.uint64, rows=int(start[-1])), Summary(np.uint8)),
            (
                violators.cover_depths(last.certificate, last.degree, last.explored),
                violators.vertex_facts(last.certificate, start, last.degree),
                _salt(settings, last.number + 1),
            ),
        )
    )

    violating = clean == 0
    repaired = repairs(last.certificate, last.inessential, violating, stream.sides())
    current = replace(
        last,
        number=last.number + 1,
        proof=certificates.tightest([last.proof, *repaired]),
        violating=violating,
        explored=(last.explored | budget.are_ample(start, wanted)) & ~violating,
    )
    if current.is_proven():
        return current
    kept = union(last.kept, take_edges(slots, start))
    return replace(current, kept=kept, peak=len(kept))


def _solved(current: Round, settings: Settings) -> Round:
    """Solve the kept edges, and drop enough of them to leave room for the next sample."""
    if current.is_proven():
        return current
    solution = solve(current.kept, current.mate)
    proof = solution.certificate if current.is_whole else current.proof
    current = replace(current, mate=solution.mate, proof=proof)
    if current.is_proven():
        return current
    cap = settings.edge_cap(len(current.mate))
    wanted = int(budget.slots_wanted(current.degree, solution.certificate, current.explored).sum())
    limit = cap - min(wanted, int(cap * budget.SAMPLE_SHARE))
    return replace(
        current,
        kept=budget.thin_out(current.kept, solution, limit, _salt(settings, current.number)),
        explored=current.explored & (len(current.kept) <= limit),
        certificate=solution.certificate,
        inessential=solution.inessential,
    )

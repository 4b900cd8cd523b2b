"""Prove that a matching has 1/(1 + ε) of the maximum, and replace it if it provably has not.

This is not in the paper. Line 18 of Algorithm 2 refuses a second edge xy whose paths all end where
those of xy′ do, although the rest of an augmenting path may need a vertex on the path through y′.
The tests hold a graph on which it stops at 6/7 of the maximum for every ε.

Starting from the matching alone, each pass here keeps one edge at each vertex among those that
violate the certificate of the kept edges. That bounds the maximum from above and from below, and
the bounds close in until they tell which case it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fewpass.algorithms.certified.repair import repairs
from fewpass.algorithms.solvers.blossom import solve
from fewpass.algorithms.solvers.certificate import COVER, from_counting, tightest, upper_bound
from fewpass.algorithms.solvers.edge_set import pack, pack_all, union
from fewpass.algorithms.stream import Outcome, Settings, Stream, Summary, Sweep, matching_size
from fewpass.core.compiling import Array, kernel, scramble

_LOW_HALF = np.uint64(0xFFFFFFFF)
_NO_VIOLATOR = np.iinfo(np.uint64).max


@dataclass(frozen=True)
class Check:
    """All that one pass of the check hands to the next."""

    #: The matching in question, and the best certificate so far for the whole graph.
    M: Array
    proof: Array
    #: Packed edges, and a matching among them.
    kept: Array
    rival: Array
    #: The number of edges held in the latest pass.
    peak: int


@kernel
def pick_violators(edges: Array, picked: Array, certificate: Array) -> None:
    """Keep each vertex's violator of smallest hash, as a word with the hash above the neighbour."""
    for i in range(len(edges)):
        u, v = edges[i, 0], edges[i, 1]
        if certificate[u] != certificate[v] and min(certificate[u], certificate[v]) != COVER:
            rank = scramble(pack(u, v)) & ~_LOW_HALF
            picked[u] = min(picked[u], rank | np.uint64(v))
            picked[v] = min(picked[v], rank | np.uint64(u))


def prove_ratio(
    stream: Stream, settings: Settings, ratio: Fraction, check: Check
) -> Iterator[Outcome]:
    """Read until the matching, which is maximal, is proven to reach `ratio`."""
    M, kept, rival, peak = check.M, check.kept, check.rival, check.peak
    proof = tightest([check.proof, from_counting(stream.sides())])
    while True:
        solution = solve(kept, rival)
        kept, rival = solution.witnesses, solution.mate
        if matching_size(M) < ratio * matching_size(rival):
            M = rival
        if matching_size(M) >= ratio * upper_bound(proof):
            yield Outcome(M, float(ratio), proof, peak)
            return
        stream.remember(**vars(Check(M, proof, kept, rival, peak)))
        yield Outcome(M, 1 / 2, proof, peak)

        sweep = Sweep(pick_violators, (Summary(np.uint64),), (solution.certificate,))
        (picked,) = stream.read(sweep)

        violating = picked != _NO_VIOLATOR
        repaired = repairs(solution.certificate, solution.inessential, violating, stream.sides())
        proof = tightest([proof, *repaired])
        room = settings.edge_cap(len(M)) - len(kept) - matching_size(M)
        ends = np.flatnonzero(violating), picked[violating] & _LOW_HALF
        kept = union(kept, pack_all(np.stack(ends, 1, dtype=np.int32, casting="unsafe")[:room]))
        peak = len(kept) + matching_size(M)

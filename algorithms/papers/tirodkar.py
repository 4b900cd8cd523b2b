"""Tirodkar, Algorithms 1 and 2: 1/(1 + ε) of the maximum, deterministically.

Both start from a maximal matching M, and remove the augmenting paths through ℓ of its edges for
ℓ = 1, 2, and so on. A phase grows paths inwards from the unmatched vertices, by one semi-matching
a pass, and augments where two of them meet. This file has lines 1 to 5, which the two share.

No pass is made whose result is known. A phase that augments nothing would repeat unchanged, so
the next length follows at once, and takes over its semi-matchings.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ...jit import NONE, Array
from ..edge_set import pack_all
from ..graph_class import GraphClass
from ..greedy import maximal_matching
from ..stream import Outcome, Rule, Settings, Stream, matched_pairs, matching_size
from .tirodkar_bipartite import middle_rule, semi_matching_rule
from .tirodkar_check import Check, prove_ratio
from .tirodkar_general import directed_semi_matching_rule
from .tirodkar_paths import augment_greedily, free_vertices

DEFAULT_EPSILON = 0.2


@dataclass(frozen=True)
class Phase:
    """All that a phase starts from."""

    M: Array
    #: The cover of the first pass's matching.
    proof: Array
    #: The paper's ℓ and p.
    length: int = 1
    number: int = 1


@dataclass(frozen=True)
class Limits:
    """What follows from the user's ε. Lemma 1 loses 3ε, so the paper's ε is a third of it."""

    ratio: Fraction
    #: The paper's 1/ε.
    precision: Fraction

    @property
    def longest(self) -> int:
        """The last ℓ."""
        return math.floor(self.precision / 2)

    @property
    def capacity(self) -> int:
        """The most edges that a semi-matching has at a vertex of V_1."""
        return min(math.ceil(self.precision**4), np.iinfo(np.int32).max)

    def after(self, phase: Phase, has_augmented: bool) -> Phase:
        """The loops on lines 2 and 3."""
        if has_augmented and phase.number < self.precision ** (5 * phase.length):
            return replace(phase, number=phase.number + 1)
        return replace(phase, length=phase.length + 1, number=1)


def limits_for(epsilon: float) -> Limits:
    """The limits for ε as the user wrote it, free of rounding."""
    exact = Fraction(str(epsilon))
    return Limits(1 / (1 + exact), 3 / exact)


def run(stream: Stream, settings: Settings) -> Iterator[Outcome]:
    limits = limits_for(settings.epsilon or DEFAULT_EPSILON)
    saved = stream.recall()
    if saved and "rival" in saved:
        check = Check(**saved)
        last = Outcome(check.M, 1 / 2, check.proof, len(check.kept))
    else:
        phase = Phase(**saved) if saved else _first_phase(stream)
        last = yield from run_phases(stream, settings, limits, phase)
        if last.guarantee == float(limits.ratio):
            yield last
            return
        assert last.certificate is not None
        check = Check(last.mate, last.certificate, pack_all(matched_pairs(last.mate)), last.mate)
    yield from prove_ratio(stream, settings, limits.ratio, check, last)


def _first_phase(stream: Stream) -> Phase:
    first = maximal_matching(stream)
    assert first.certificate is not None
    return Phase(first.mate, first.certificate)


def run_phases(
    stream: Stream, settings: Settings, limits: Limits, phase: Phase
) -> Generator[Outcome, None, Outcome]:
    """Lines 2 to 4. Yields the outcome of each pass before the next, and returns the last one."""
    is_bipartite = settings.graph_class is GraphClass.BIPARTITE
    layers: list[Array] = []
    kept = matching_size(phase.M)

    def outcome(shortest: int) -> Outcome:
        # If no vertex can fill up, a phase on a bipartite graph finds a shortest augmenting path
        # whenever there is one. Then none is left through fewer than `shortest` edges of M.
        is_exact = is_bipartite and matching_size(phase.M) < limits.capacity
        earned = min(Fraction(shortest, shortest + 1), limits.ratio) if is_exact else 1 / 2
        return Outcome(phase.M, float(earned), phase.proof, kept)

    while phase.length <= limits.longest:
        if len(layers) <= phase.length // 2:
            rule = _next_rule(stream, settings, limits, phase, layers)
            if rule is None:
                break
            yield outcome(phase.length)
            layers.append(stream.read(rule)[0])
            kept = _count_edges(phase.M, layers)
            continue
        grown = augment_greedily(phase.M, np.stack(layers, axis=1), phase.length)
        has_augmented = not np.array_equal(grown, phase.M)
        if is_bipartite and phase.length % 2 == 0:
            layers.pop()  # The middle edges are no semi-matching.
        phase = limits.after(replace(phase, M=grown), has_augmented)
        if has_augmented:
            layers.clear()
            stream.remember(**vars(phase))
    return outcome(limits.longest + 1)


def _next_rule(
    stream: Stream, settings: Settings, limits: Limits, phase: Phase, layers: list[Array]
) -> Rule | None:
    """The phase's next pass, or None if neither it nor a later phase could augment."""
    M, V_1 = phase.M, free_vertices(phase.M, layers)
    if settings.graph_class is not GraphClass.BIPARTITE:
        room = settings.edge_cap(len(M)) - _count_edges(M, layers)
        if np.count_nonzero(V_1) < 2 or room <= 0:
            return None
        return directed_semi_matching_rule(M, layers, V_1, limits.capacity, room)
    if not 0 < np.count_nonzero(stream.sides()[V_1]) < np.count_nonzero(V_1):
        return None
    if 2 * len(layers) == phase.length:
        return middle_rule(V_1)
    return semi_matching_rule(M, layers, V_1, limits.capacity)


def _count_edges(M: Array, layers: list[Array]) -> int:
    return matching_size(M) + sum(int(np.count_nonzero(S != NONE)) for S in layers)

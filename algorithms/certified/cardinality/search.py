"""The search for the most pairs.

Each pass keeps the witnesses of the last matching and of its Gallai–Edmonds decomposition, and at
least one violated edge if any exists. Such an edge enlarges the matching or advances the
decomposition. So the passes end, with a maximum matching and a tight certificate.
"""

from typing import Annotated

import numpy as np

from fewpass.algorithms.certified.cardinality import keys, sampling
from fewpass.algorithms.certified.cardinality.supergraph import Supergraph, notes_under
from fewpass.algorithms.certified.warm_start import warm_start_steps
from fewpass.algorithms.greedy import greedy_rule, match_greedily
from fewpass.algorithms.solvers import certificate as certificates
from fewpass.algorithms.solvers import edge_set
from fewpass.algorithms.solvers.blossom import solve
from fewpass.algorithms.solvers.certificate import COVER, tightest, upper_bound
from fewpass.algorithms.solvers.edge_set import empty_cells, matching_size
from fewpass.algorithms.solvers.union_find import flatten
from fewpass.algorithms.stream import EdgeBudget, Settings, Solution, Stream
from fewpass.core.compiling import NONE, Array

#: A later pass starts from a threshold that this multiple of its room is estimated to be below.
#: The estimate is rough, and a sample that is too small costs passes on real graphs.
GENEROSITY = 4
#: Once the matching has this fraction of a perfect one, a pass keeps only a few satisfied edges for
#: each vertex. On power-law graphs they hold the last augmenting paths, and more slow the solver.
NEARLY_PERFECT, FEW_EDGES_PER_VERTEX = 0.999, 1.5


class CardinalitySearch:
    """A `Search`."""

    bytes_per_edge = 32
    usual_passes = 2
    is_exhausted = False

    #: A maximum matching of the kept edges, and the certificate that proves it for them.
    mate: Annotated[Array, "mate"]
    certificate: Annotated[Array, "certificate"]
    #: A few of the kept edges, which alone have the same matching and certificate.
    witnesses: Annotated[Array, "witnesses"]
    #: The best certificate so far that is valid for the whole graph.
    proof: Annotated[Array, "proof"]
    #: As counted in the first pass. It only guides which edges are kept.
    degree: Annotated[Array, "degree"]
    #: How many edges the last pass kept.
    kept_edges: Annotated[int, "peak"]

    def __init__(self, stream: Stream, settings: Settings) -> None:
        self._stream, self._settings = stream, settings

    def first_pass(self, mate: Array | None, salt: int) -> None:
        stream = self._stream
        sampler = sampling.Sampler(self._settings.budget, salt, stream.estimate_records())
        # Greedy runs too if the run may be cut short, so that half of the maximum is promised.
        rules = [] if stream.passes_left is None else [greedy_rule(stream)]
        sample, *suggestions = stream.read(sampler, *warm_start_steps(self._settings), *rules)
        self.degree = sample.violations  # In the first pass, every edge counts as violated.
        self.proof = certificates.from_counting(stream.sides())  # It holds whatever the edges.
        greedy = empty_cells(stream.vertices)  # No pairs.
        if rules:
            *suggestions, greedy = suggestions
            self.proof = tightest([self.proof, certificates.from_maximal_matching(greedy)])
        starts = [] if mate is None else [mate]
        for suggested in suggestions:
            starts.append(empty_cells(stream.vertices))
            match_greedily(edge_set.unpack_all(suggested.packed), starts[-1])
        best = max([*starts, greedy], key=matching_size)
        has_dropped = np.isfinite(sample.threshold)
        if has_dropped and matching_size(best):  # The result must be no smaller than `best`.
            sample.kept = np.concatenate((sample.kept, edge_set.packed_pairs(best)))
        # The solver makes a better start of its own than a greedy one.
        self.mate = empty_cells(stream.vertices) if best is greedy else best
        self._solve_and_prove(sample.kept, sample.is_high_degree, sample.component)

    def next_pass(self, budget: int, salt: int) -> None:
        stream, room = self._stream, budget - len(self.witnesses)
        for_least = min(stream.vertices, room // 3)
        facts = keys.vertex_facts(self.certificate, self.degree)
        for_sample, records = EdgeBudget(at_least=room - for_least), stream.estimate_records()
        threshold = self._first_threshold(room - for_least)
        (sample,) = stream.read(sampling.Sampler(for_sample, salt, records, facts, threshold))
        del facts  # The solver needs the memory.
        if not sample.violations.any():
            self.proof = self.certificate
            return
        to_least = sample.edges_to_least_degree()[:for_least]
        sample.kept = np.concatenate((sample.kept, self.witnesses, to_least))
        has_dropped = keys.may_have_dropped(self.degree, sample.threshold)
        notes = notes_under(self.certificate, has_dropped, sample.component)
        self._solve_and_prove(sample.kept, *notes, self.certificate == COVER)

    def _first_threshold(self, room: int) -> float:
        """Without one, a pass would fill its room at once, and thin the edges many times."""
        stream, wanted = self._stream, GENEROSITY * room
        if stream.estimate_records() <= 2 * room:  # All edges may fit.
            return np.inf
        perfect = upper_bound(certificates.from_counting(stream.sides()))
        if matching_size(self.mate) > NEARLY_PERFECT * perfect:
            wanted = min(wanted, int(FEW_EDGES_PER_VERTEX * stream.vertices))
        return keys.threshold_for(self.certificate, self.degree, wanted)

    def _solve_and_prove(
        self, kept: Array, is_high_degree: Array, links: Array, *earlier_covers: Array
    ) -> None:
        """Solve the kept edges, and then try proofs, the quickest first, until one is tight."""
        self.kept_edges = len(kept)
        if self._is_proven():
            return
        sides = self._stream.sides()
        found = solve(kept, self.mate, sides if sides.any() else None, self._settings.threads)
        self.mate, self.certificate, self.witnesses = found.mate, found.certificate, found.witnesses
        if not is_high_degree.any() and (links == NONE).all():
            self.proof = self.certificate
            return
        flatten(links)
        graph = Supergraph(kept, is_high_degree, links, sides)
        for cover in (self.certificate == COVER, *earlier_covers):
            if not self._is_proven():
                self.proof = tightest([self.proof, graph.certificate(cover)])
        if not self._is_proven():
            self.proof = tightest([self.proof, graph.certificate(graph.best_cover(self.mate))])

    def _is_proven(self) -> bool:
        return matching_size(self.mate) == upper_bound(self.proof)

    def solution(self) -> Solution:
        size, bound = matching_size(self.mate), upper_bound(self.proof)
        return Solution.of(self.mate, size / bound if bound else 1.0, self.proof, self.kept_edges)

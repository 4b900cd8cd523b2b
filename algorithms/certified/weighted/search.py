"""The search for the best total, and for the most pairs in a b-matching.

`master.py` solves the kept edges. `pricing.py` reads the input for the edges of least reduced cost
under the master's duals. `bounds.py` turns the results of both into proofs for the whole graph.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import Annotated, Any

import numpy as np

from fewpass.algorithms.certified.warm_start import warm_start_steps
from fewpass.algorithms.certified.weighted import bounds, keys, pricing
from fewpass.algorithms.certified.weighted.duals import Duals, rounded_up
from fewpass.algorithms.certified.weighted.edges import WeightedEdges
from fewpass.algorithms.certified.weighted.master import Constraints, LargestMatching, Master
from fewpass.algorithms.solvers.certificate import COVER
from fewpass.algorithms.solvers.edge_set import are_among, unpack_all
from fewpass.algorithms.stream import EdgeBudget, Settings, Solution, Stream
from fewpass.core import limits
from fewpass.core.compiling import Array
from fewpass.core.objective import TOLERANCE, Objective
from fewpass.errors import InputError

#: For a b-matching, the budget grows by this many edges for each pair.
EDGES_PER_PAIR = 4
#: No rule is known that keeps the duals from cycling under every budget. After this many passes
#: that improve neither the result nor its proof, the run ends, and says how close it got.
PATIENCE = 200


class WeightedSearch:
    """A `Search`."""

    bytes_per_edge = 96
    usual_passes = 8
    is_exhausted = False

    kept: Annotated[WeightedEdges, "kept"]
    master: Annotated[Master, "_solver"]
    #: The best matching of the kept edges, and their duals.
    chosen: Annotated[WeightedEdges, "chosen"]
    duals: Annotated[Duals, "prices"]
    #: Their largest matching, which `chosen` must equal in size if the most pairs come first.
    largest: Annotated[LargestMatching | None, "count"] = None
    #: The best proofs so far that are valid for the whole graph: of the total, and of the pairs.
    total_proof: Annotated[Duals, "proof"]
    pairs_proof: Annotated[Array, "pairs_proof"]
    #: As counted in the first pass. It only guides which edges are kept.
    degree: Annotated[Array, "degree"]
    #: How many edges the last pass kept, and how many passes in a row have improved nothing.
    kept_edges: Annotated[int, "peak"]
    idle_passes: Annotated[int, "idle_passes"] = 0

    def __init__(self, stream: Stream, settings: Settings) -> None:
        self._stream, self._settings = stream, settings
        self._objective = settings.problem.objective
        self._has_values = self._objective is not Objective.PAIRS
        self._is_b_matching = settings.problem.capacities is not None

    @cached_property
    def _vertices(self) -> Constraints:
        capacities = self._settings.problem.capacities
        return Constraints(self._stream.sides(), capacities() if capacities else None)

    def first_pass(self, mate: Array | None, salt: int) -> None:
        stream, budget = self._stream, self._settings.budget
        # `at_least` lets a small graph fit whole. As a sample, it would only slow the solver.
        if stream.estimate_records() > 1.1 * budget.at_least:  # The estimate is a rough one.
            budget = replace(budget, at_least=0)
        pricer = pricing.Pricer(budget, self._objective.sign, salt)
        found, *suggested = stream.read(pricer, *warm_start_steps(self._settings))
        _check_range(found.lowest_gain, found.highest_gain, self._objective)
        highest = float(rounded_up(found.highest_gain)) if np.isfinite(found.highest_gain) else 0.0
        self.master, self.degree = Master(highest, found.are_gains_whole), found.degree
        for each in suggested:
            found.kept |= each
        self.kept, self.chosen = found.kept, WeightedEdges.none()
        self.duals = Duals.without_sets(np.zeros(stream.vertices))
        self.pairs_proof = min(bounds.trivial_certificates(self._vertices), key=self._most_pairs)
        self._solve(found.thresholds, is_first=True)

    def next_pass(self, budget: int, salt: int) -> None:
        before, usual, vertices = self._figures(), self._settings.budget, self._stream.vertices
        if budget == usual.edges(vertices):  # It has not grown, so `at_least` is left out again.
            budget = usual.per_vertex * vertices
        if self._is_b_matching:
            budget += EDGES_PER_PAIR * len(self.chosen)
        self._solve(self._price(budget, salt), is_first=False)
        self.idle_passes = self.idle_passes + 1 if self._figures() == before else 0
        self.is_exhausted |= self.idle_passes >= PATIENCE

    def _price(self, budget: int, salt: int) -> Array:
        """Make a pass, whose edges replace the worst of the kept ones. Returns its thresholds."""
        # The matching and the witnesses stay in any case.
        essential = [self.chosen.packed, *([self.largest.witnesses] if self.largest else [])]
        essential += [self.master.witnesses] if self._has_values else []
        stays = self.kept.mask_of(np.concatenate(essential))
        room = max(1, min(budget - int(stays.sum()), int(pricing.NEW_FRACTION * budget)))

        labels = self.largest.certificate if self.largest else np.zeros(len(self.degree), np.int32)
        _, set_table = self.duals.set_lookup
        pricer = pricing.Pricer(
            EdgeBudget(at_least=room),
            self._objective.sign,
            salt,
            facts=keys.vertex_facts(self.duals, labels, self.degree),
            set_table=set_table,
            bonus=self.duals.bonus,
            quotas=self._vertices.capacities,
            exempt=self._exempt,
        )
        # The kept edges set the first thresholds, so a pass with few violated edges keeps few.
        competes = ~self.kept.mask_of(self._exempt.packed)
        best_first = pricer.select(self.kept[competes], room, self._settings.threads)
        if not competes.all():
            best_first = np.flatnonzero(competes).astype(np.int32)[best_first]
        (found,) = self._stream.read(pricer)

        # Then come the edges that the pass found, and the best of the others fill the budget.
        is_unfound = ~are_among(self.kept.packed, found.kept.packed)
        others = best_first[(is_unfound & ~stays)[best_first]]
        room = max(0, budget - len(found.kept) - int((is_unfound & stays).sum()))
        stays[others[:room]] = True
        self.kept = self.kept[stays] | found.kept
        self.is_exhausted = not self._any_violated(found.kept)
        return np.asarray(found.thresholds)

    @property
    def _exempt(self) -> WeightedEdges:
        """The edges whose reduced cost may be negative: the chosen ones of a b-matching."""
        return self.chosen if self._is_b_matching else WeightedEdges.none()

    def _any_violated(self, edges: WeightedEdges) -> bool:
        if self.largest is not None:
            label_u, label_v = self.largest.certificate[unpack_all(edges.packed)].T
            if np.any((label_u != label_v) & (label_u != COVER) & (label_v != COVER)):
                return True
        return bool(np.any(self.duals.reduced_costs(edges) < 0))

    def _solve(self, thresholds: Array, *, is_first: bool) -> None:
        """Solve the kept edges, unless none is violated, and bring both proofs up to date."""
        old_duals, chosen, self.kept_edges = self.duals, self.chosen.packed, len(self.kept)
        old_certificate = self.largest.certificate if self.largest else None
        if not self.is_exhausted:
            threads = self._settings.threads
            if self._objective.wants_most_pairs:
                self.largest = LargestMatching.of(self.kept.packed, chosen, self._vertices, threads)
            if self._has_values:
                chosen, self.duals = self.master.solve(
                    self.kept, self._vertices, self.largest, threads
                )
            elif self.largest:
                chosen = self.largest.packed
                self.duals = Duals.without_sets(self.largest.certificate == COVER)
        self.chosen = self.kept[self.kept.mask_of(chosen)]

        by_stratum = list(thresholds.T)
        least_dropped = keys.least_reduced_cost(np.minimum.reduce(by_stratum))
        to_pay_for = self.kept[~self.kept.mask_of(self._exempt.packed)]
        evidence = bounds.PassEvidence(
            self._vertices, to_pay_for, old_duals, least_dropped, self.master.highest_gain
        )
        if self.largest:
            valid = evidence.certificates(
                self.pairs_proof, old_certificate, self.largest.certificate
            )
            self.pairs_proof = min(valid, key=self._most_pairs)
        self.total_proof = self._best_duals(evidence, is_first) if self._has_values else self.duals
        self.is_exhausted |= not np.isfinite(least_dropped).any()

    def _best_duals(self, evidence: bounds.PassEvidence, is_first: bool) -> Duals:
        repairs = evidence.repairs(self.duals)
        if is_first:  # The old prices were all zero, with no unit to raise them in and no bonus.
            return min((of_new for _, of_new in repairs), key=self._most_gain)
        return min(chain([evidence.for_unchosen(self.total_proof)], *repairs), key=self._most_gain)

    def _most_pairs(self, certificate: Array) -> int:
        return bounds.most_pairs(certificate, self._vertices, self.chosen)

    def _most_gain(self, duals: Duals) -> Fraction:
        """The bound less the bonuses, of which the best matching gets one for each pair.

        Its size is known only to lie between two numbers. The lesser deduction holds for both.
        """
        sizes = len(self.chosen), self._most_pairs(self.pairs_proof)
        bonuses = min(Fraction(duals.bonus) * size for size in sizes)
        return bounds.dual_objective(duals, self._vertices, self.chosen) - bonuses

    def _figures(self) -> tuple[int, int, Fraction, Fraction]:
        """The result against its bounds: (pairs, most pairs, gain, most gain)."""
        size, most = len(self.chosen), self._most_pairs(self.pairs_proof)
        if not self._has_values:
            return size, most, Fraction(size), Fraction(most)
        bound = self._most_gain(self.total_proof)
        bound = Fraction(math.floor(bound)) if self.master.are_gains_whole else bound
        return size, most, bounds.exact_sum(self.chosen.gains), bound

    def solution(self) -> Solution:
        size, most, gain, bound = self._figures()
        has_enough_pairs = size == most or not self._objective.wants_most_pairs
        tolerance = 0 if self.master.are_gains_whole else Fraction(TOLERANCE) * abs(gain)
        is_optimal = has_enough_pairs and bound - gain <= tolerance
        ratio = max(0.0, float(1 - (bound - gain) / abs(bound))) if bound else 0.0
        if self._has_values and not has_enough_pairs:
            ratio = 0.0  # A total promises nothing while a larger matching may exist.
        solution = Solution(
            pairs=unpack_all(self.chosen.packed),
            certificate=self.pairs_proof,
            upper_bound=most,
            guarantee=1.0 if is_optimal else ratio,
            kept_edges=self.kept_edges,
        )
        if not self._has_values:
            return solution
        # Whole gains are reported as ints. A bound that no double holds is rounded up.
        as_type: Any = int if self.master.are_gains_whole else float
        rounded = as_type(bound) if as_type(bound) >= bound else math.nextafter(bound, math.inf)
        sign = self._objective.sign
        return replace(
            solution,
            values=sign * self.chosen.gains,
            total=sign * as_type(gain) + 0,  # Adding 0 turns -0.0 into 0.0.
            total_bound=sign * rounded + 0,
            duals=self.total_proof,
            has_best_total=is_optimal,
        )


def _check_range(lowest: float, highest: float, objective: Objective) -> None:
    worst = max(lowest, highest, key=abs)
    if math.isfinite(worst) and abs(worst) > limits.MAX_WHOLE_VALUE:
        raise InputError(
            f"The {objective.column} {objective.sign * worst:g} is beyond the limit of "
            f"±{limits.MAX_WHOLE_VALUE:.0e}. If it marks a forbidden pair, leave such edges out "
            "with --max-cost or --min-weight. Otherwise use a coarser unit."
        )

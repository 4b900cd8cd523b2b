"""The restricted master problem: the kept edges, solved exactly in whole numbers.

"Most pairs first" is solved by the big-M method, with M as a bonus on every edge. M need not be
huge: a matching that is the heaviest under some bonus, and also a largest one, is the heaviest of
its size. So the bonus starts small, and grows until the heaviest matching is large enough.

The solvers see *weights*: gain plus bonus, in whole units. The *top weight* is the highest gain
plus the bonus. Weights are even, as the blossom solver requires.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

import numpy as np

from fewpass.algorithms.certified.weighted.duals import Duals, rounded_up
from fewpass.algorithms.certified.weighted.edges import WeightedEdges
from fewpass.algorithms.solvers import blossom
from fewpass.algorithms.solvers.assignment import heaviest_assignment
from fewpass.algorithms.solvers.assignment.flow_network import INFINITY
from fewpass.algorithms.solvers.certificate import COVER, from_cover, label_sizes
from fewpass.algorithms.solvers.edge_set import mates_of, packed_pairs, unpack_all
from fewpass.algorithms.solvers.weighted_blossom import heaviest_matching
from fewpass.algorithms.solvers.weighted_blossom.priced_matching import PricedMatching
from fewpass.core.compiling import Array, compiled
from fewpass.core.schema import from_stored, to_stored
from fewpass.errors import InputError

#: No weight has more bits, so a sum of prices is exact in a double.
WEIGHT_BITS = 51
#: Smaller units would underflow.
MAX_EXPONENT = 1000
#: The top weight starts at this many times the spread of the gains, and grows by the same factor.
BIG_M_FACTOR = 8


@dataclass(frozen=True)
class Constraints:
    """What the problem says about each vertex."""

    sides: Array
    #: None unless the problem is a b-matching.
    capacities: Array | None


@dataclass(frozen=True)
class LargestMatching:
    """A matching of the kept edges with the most pairs, whatever its gain."""

    packed: Annotated[Array, "pairs"]
    #: For a b-matching this is a vertex cover, which need not cover the matched edges.
    certificate: Annotated[Array, "certificate"]
    #: A few of the kept edges, which alone have the same matching and certificate.
    witnesses: Annotated[Array, "witnesses"]

    @classmethod
    def of(cls, kept: Array, start: Array, vertices: Constraints, threads: int) -> Self:
        """Grow the matching `start`. Both it and `kept` are packed edges."""
        if (capacities := vertices.capacities) is not None:
            flow = heaviest_assignment.most_pairs(kept, vertices.sides, capacities, start, threads)
            cover = from_cover((flow.prices > 0) | (capacities == 0))
            return cls(flow.chosen, cover, np.concatenate((flow.chosen, flow.witnesses)))
        found = blossom.solve(
            kept, mates_of(unpack_all(start), len(vertices.sides)), threads=threads
        )
        return cls(packed_pairs(found.mate), found.certificate, found.witnesses)

    def fractions_of_bonus(self) -> Array:
        """How much of a large bonus a vertex pays: all in the cover, half if it shares a label."""
        sizes = np.append(label_sizes(self.certificate), 0)  # `COVER` indexes the last cell.
        return np.where(self.certificate == COVER, 1.0, (sizes[self.certificate] > 1) / 2)


@compiled
def _whole_weights(packed: Array, gains: Array, exponent: int, bonus: float) -> tuple[Array, Array]:
    """The edges that gain something with the bonus, and how much, as an even number of units."""
    useful, weights, count = np.empty_like(packed), np.empty_like(packed), 0
    scale = 2.0 ** (exponent - 1)
    for i in range(len(packed)):
        # A tiny gain may underflow and must still be rounded up, and a huge loss must fit an int64.
        half = max(np.ceil(rounded_up(gains[i]) * scale), 1.0 if gains[i] > 0 else -(2.0**60))
        useful[count], weights[count] = packed[i], 2 * (np.int64(half) + np.int64(bonus * scale))
        count += int(weights[count] > 0)
    return (useful[:count] if count < len(packed) else packed), weights[:count]


@dataclass
class Master:
    """Solves one set of kept edges after another, each time starting from the last result."""

    highest_gain: Annotated[float, "highest_gain"]
    are_gains_whole: Annotated[bool, "are_whole"]
    #: None without a bonus.
    top_weight: Annotated[float | None, "lift"] = None
    #: The solver's last result, an `Assignment` or a `PricedMatching`, as `to_stored` gives it.
    last: Annotated[dict[str, Array], "solution"] = field(default_factory=dict)

    @property
    def witnesses(self) -> Array:
        return self.last["witnesses"]

    def solve(
        self,
        kept: WeightedEdges,
        vertices: Constraints,
        largest: LargestMatching | None,
        threads: int,
    ) -> tuple[Array, Duals]:
        """The heaviest matching, packed, and its duals. It is as large as `largest`, if given."""
        if largest is not None and self.top_weight is None:
            # The spread ignores the lowest tenth of the gains. If it is 0, any positive start does.
            spread = self.highest_gain - np.quantile(kept.gains, 0.1) if len(kept) else 0
            self.top_weight = self._within_bits(
                BIG_M_FACTOR * spread or abs(self.highest_gain) or 1
            )
        while True:
            chosen, duals = self._solve_once(kept, vertices, threads)
            if largest is None or len(chosen) == len(largest.packed):
                return chosen, duals
            self._raise_bonus(duals, largest)

    def _within_bits(self, weight: float) -> float:
        return min(math.ceil(weight), 2.0 ** (WEIGHT_BITS - 1)) if self.are_gains_whole else weight

    def _scale(self) -> tuple[int, float]:
        """The exponent of the unit 2 ** -exponent, and the bonus rounded up to an even weight.

        The unit is 1/2 for whole gains, and otherwise the smallest that WEIGHT_BITS allow.
        """
        largest = max(self.top_weight or 0, abs(self.highest_gain))
        exponent = min(WEIGHT_BITS - 1 - math.frexp(largest)[1], MAX_EXPONENT)
        exponent = 1 if self.are_gains_whole else exponent
        bonus = 0 if self.top_weight is None else self.top_weight - self.highest_gain
        return exponent, math.ldexp(math.ceil(math.ldexp(bonus, exponent - 1)), 1 - exponent)

    def _solve_once(
        self, kept: WeightedEdges, vertices: Constraints, threads: int
    ) -> tuple[Array, Duals]:
        exponent, bonus = self._scale()
        sides, capacities = vertices.sides, vertices.capacities
        packed, weights = _whole_weights(kept.packed, kept.gains, exponent, bonus)
        found: Any
        if sides.any():
            room = np.ones(len(sides), np.int64) if capacities is None else capacities
            start = from_stored(heaviest_assignment.Assignment, self.last) if self.last else None
            found = heaviest_assignment.solve(packed, weights, sides, room, start, threads)
            chosen, sets = found.chosen, {}
        else:
            hint = from_stored(PricedMatching, self.last) if self.last else None
            found = heaviest_matching.solve(packed, weights, len(sides), hint, threads)
            chosen = packed_pairs(found.mate)
            of_sets = np.ldexp(found.set_prices.astype(float), -exponent)
            sets = {"inside": found.inside, "parents": found.parents, "of_sets": of_sets}
        self.last = to_stored(found)
        of_vertices = np.ldexp(found.prices.astype(float), -exponent)
        duals = replace(Duals.without_sets(of_vertices, exponent, bonus), **sets)
        if capacities is not None:
            # A price at capacity 0 adds nothing to the bound, so it may pay for unseen edges too.
            duals = duals.raised_to(np.where(capacities == 0, INFINITY, 0), self.highest_gain)
        return chosen, duals

    def _raise_bonus(self, duals: Duals, largest: LargestMatching) -> None:
        """Also moves the last prices to where the new bonus is likely to put them."""
        assert self.top_weight is not None
        if (top_weight := self._within_bits(BIG_M_FACTOR * self.top_weight)) == self.top_weight:
            raise InputError(
                "The values span too wide a range to solve exactly: one more pair would change "
                f"the total by more than {top_weight:.3g}. Leave the extreme values out with "
                "--max-cost or --min-weight, or use a coarser unit."
            )
        self.top_weight = top_weight
        exponent, bonus = self._scale()
        in_units = replace(duals, exponent=exponent).in_units
        more = (bonus - duals.bonus) * largest.fractions_of_bonus()
        self.last["prices"] = in_units(duals.of_vertices + more)
        if "set_prices" in self.last:
            self.last["set_prices"] = in_units(duals.of_sets)

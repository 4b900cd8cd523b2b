"""From the prices of the kept edges to prices that hold for the whole graph."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fewpass.algorithms.certified.pricing.prices import Prices
from fewpass.algorithms.certified.pricing.valued_edges import ValuedEdges
from fewpass.core.compiling import Array


@dataclass(frozen=True)
class Evidence:
    """What a pass has shown: each edge is kept, or else its slack is known to be no less."""

    #: The kept edges that have to be paid for, which under capacities the chosen ones do not.
    kept: ValuedEdges
    #: The prices that the pass went by, and under them a least slack of each vertex's other edges.
    prices: Prices
    least_slack: Array
    sides: Array
    highest_gain: float

    def proofs(self, solved: Prices) -> Iterator[Prices]:
        """Prices that are valid for the whole graph. `solved` are those of the kept edges.

        The old ones are raised by each vertex's worst violation. The new ones are raised to what
        the dropped edges are known to need, which may be nothing, and then no further pass is.
        """
        assert solved.slacks(self.kept).min(initial=0) >= 0  # A proof never rests on the solver.
        old, has_dropped = self.prices, np.isfinite(self.least_slack)
        needed = np.where(has_dropped, -self.least_slack, 0)
        worst = np.maximum(needed, self._worst_violations(old))
        places, shared = old.places
        base = solved.in_units(old.of_vertices) + solved.in_units(shared[0, places] / 2)
        for shares in self._ways_to_share():
            yield self._raised(old, shares * worst)
            more_bonus = solved.in_units(shares * solved.bonus) + solved.in_units(
                -shares * old.bonus
            )
            least = base + solved.in_units(shares * needed) + more_bonus
            yield solved.raised_to(least * has_dropped, self.highest_gain)

    def settled(self, earlier: Prices) -> Prices:
        """An earlier proof, raised for the edges that fell short as chosen ones and are no more."""
        worst = self._worst_violations(earlier)
        return self._raised(earlier, worst * (self.sides == 0))

    def _ways_to_share(self) -> Iterator[Array]:
        """What each vertex pays of an edge's need. An edge's ends pay all of it together."""
        if self.sides.any():
            yield from (self.sides * 1.0, 1.0 - self.sides)
        yield np.full(len(self.sides), 0.5)

    def _worst_violations(self, prices: Prices) -> Array:
        slacks, worst = prices.slacks(self.kept), np.zeros(len(self.sides))
        violators = np.flatnonzero(slacks < 0)
        words, amounts = self.kept.words[violators], -slacks[violators] * (1 + 2.0**-50)
        for end in (words >> 32, words & 0xFFFFFFFF):
            np.maximum.at(worst, end, amounts)
        return worst

    def _raised(self, prices: Prices, amounts: Array) -> Prices:
        units = prices.in_units(prices.of_vertices) + prices.in_units(amounts)
        return prices.raised_to(units, self.highest_gain)

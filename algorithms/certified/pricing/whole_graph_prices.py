"""From the prices of the kept edges to prices that hold for the whole graph."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fewpass.algorithms.certified.pricing.prices import Prices
from fewpass.algorithms.certified.pricing.valued_edges import ValuedEdges
from fewpass.algorithms.solvers.edge_set import unpack
from fewpass.core.compiling import Array, compiled


@compiled
def _worst_at_each_end(words: Array, slacks: Array, vertices: int) -> Array:
    worst = np.zeros(vertices)
    for i in range(len(words)):
        if slacks[i] < 0:
            for end in unpack(words[i]):
                worst[end] = max(worst[end], -slacks[i] * (1 + 2.0**-50))  # It was rounded.
    return worst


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
        return _worst_at_each_end(self.kept.words, prices.slacks(self.kept), len(self.sides))

    def _raised(self, prices: Prices, amounts: Array) -> Prices:
        units = prices.in_units(prices.of_vertices) + prices.in_units(amounts)
        return prices.raised_to(units, self.highest_gain)

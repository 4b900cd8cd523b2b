"""How many edges may be held."""

from dataclasses import dataclass
from typing import Self

from fewpass.algorithms.stream import DEFAULT_EDGES_PER_VERTEX, DEFAULT_MIN_KEPT_EDGES, Settings

#: Edges wait in a collector until there are this many beyond its cap, or half the cap if that is
#: more. Thinning them out then costs a constant for each.
MIN_WAITING_EDGES = 1 << 20


@dataclass(frozen=True)
class Allowance:
    """A cap that follows the number of vertices, which the first pass is still finding."""

    per_vertex: int
    at_least: int

    @classmethod
    def of(cls, settings: Settings) -> Self:
        if settings.edges_per_vertex is None:
            return cls(DEFAULT_EDGES_PER_VERTEX, DEFAULT_MIN_KEPT_EDGES)
        return cls(settings.edges_per_vertex, 0)

    def cap(self, vertices: int) -> int:
        return max(self.per_vertex * vertices, self.at_least)


def brim(cap: int) -> int:
    """How many edges a collector takes before it thins them out."""
    return cap + max(cap // 2, MIN_WAITING_EDGES)


def first_brim(cap: int) -> int:
    """The same for the first time, which only has to show that they do not fit."""
    return cap + max(cap // 5, MIN_WAITING_EDGES)

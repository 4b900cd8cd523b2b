"""Sets of edges, each with its gain: its weight, or minus its cost."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from fewpass.algorithms.solvers.edge_set import are_among, union
from fewpass.core.compiling import Array, compiled
from fewpass.core.sorting import sort_with


@compiled
def _merge(a: Array, a_gains: Array, b: Array, b_gains: Array) -> tuple[Array, Array]:
    """Merge two sorted runs. A repeated edge gets the best of its gains."""
    packed, gains = np.empty(len(a) + len(b), np.int64), np.empty(len(a) + len(b))
    i = j = count = 0
    while i < len(a) or j < len(b):
        if j == len(b) or (i < len(a) and a[i] <= b[j]):
            edge, gain, i = a[i], a_gains[i], i + 1
        else:
            edge, gain, j = b[j], b_gains[j], j + 1
        if count and packed[count - 1] == edge:
            gains[count - 1] = max(gains[count - 1], gain)
        else:
            packed[count], gains[count] = edge, gain
            count += 1
    return packed[:count], gains[:count]


@dataclass(frozen=True)
class WeightedEdges:
    """Packed edges. They are sorted and distinct, except on their way into `with_unsorted`."""

    packed: Annotated[Array, "words"]
    gains: Annotated[Array, "gains"]

    def __len__(self) -> int:
        return len(self.packed)

    def __getitem__(self, mask: Array) -> Self:
        """The edges that a mask picks."""
        if mask.all():
            return self
        rows = np.flatnonzero(mask)  # NumPy picks by rows faster than by a mask.
        return type(self)(self.packed[rows], self.gains[rows])

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0, np.float64))

    def __or__(self, other: "WeightedEdges") -> Self:
        """The union. An edge that is in both gets the better of its gains."""
        return type(self)(*_merge(self.packed, self.gains, other.packed, other.gains))

    def with_unsorted(self, parts: list["WeightedEdges"], threads: int = 1) -> Self:
        """The union with unsorted parts. Their list is emptied, to free them early."""
        packed = np.concatenate([self.packed[:0], *(part.packed for part in parts)])
        gains = np.concatenate([self.gains[:0], *(part.gains for part in parts)])
        parts.clear()
        packed, gains = sort_with(packed, gains, threads=threads)
        return self | WeightedEdges(packed, gains)

    def mask_of(self, packed: Array) -> Array:
        """Which of the edges are among the packed ones, which may be in any order."""
        return are_among(self.packed, union(packed))

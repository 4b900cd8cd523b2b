"""Sets of edges, each with its gain: its weight, or minus its cost."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fewpass.core.compiling import Array, compiled


@compiled
def _best_of_repeats(words: Array, gains: Array, order: Array) -> tuple[Array, Array]:
    distinct, best, count = np.empty_like(words), np.empty_like(gains), 0
    for i in order:
        if count and distinct[count - 1] == words[i]:
            best[count - 1] = max(best[count - 1], gains[i])
        else:
            distinct[count], best[count] = words[i], gains[i]
            count += 1
    return distinct[:count], best[:count]


@dataclass(frozen=True)
class ValuedEdges:
    """Packed edges. They are sorted and distinct, unless they are on their way into `union`."""

    words: Array
    gains: Array

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, chosen: Array) -> Self:
        return type(self)(self.words[chosen], self.gains[chosen])

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0, np.float64))

    @classmethod
    def union(cls, *parts: "ValuedEdges", are_sorted: bool = False) -> Self:
        """Each edge of the parts once, with the best of its gains."""
        words = np.concatenate([part.words for part in parts])
        gains = np.concatenate([part.gains for part in parts])
        # The stable sort merges sorted runs, and the other is the faster one on anything else.
        order = np.argsort(words, kind="stable" if are_sorted else "quicksort")
        return cls(*_best_of_repeats(words, gains, order))

    def mask_of(self, words: Array) -> Array:
        """Which of the edges these are. All of them must be there."""
        mask = np.zeros(len(self), np.bool_)
        mask[np.searchsorted(self.words, np.sort(words))] = True
        return mask

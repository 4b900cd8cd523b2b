"""The certificate's cover and groups, which bound the number of pairs."""

import numpy as np

from fewpass.core.compiling import Array, compiled
from fewpass.pipelines.verification.claimed_pairs import Pairs
from fewpass.pipelines.verification.claimed_rows import ClaimedRows
from fewpass.pipelines.verification.exact_sums import sum_of_integers

COVER, ALONE = -1, -2


@compiled
def _misses(src: Array, dst: Array, group_of: Array) -> Array:
    is_missed, last = np.empty(len(src), np.bool_), len(group_of) - 1
    for i in range(len(src)):
        a, b = group_of[min(src[i], last)], group_of[min(dst[i], last)]
        is_missed[i] = (a != COVER) & (b != COVER) & ((a != b) | (a == ALONE))
    return is_missed


class Groups:
    """Valid if each edge touches the cover or lies within a group.

    With capacities a group could hold any number of pairs, so only the cover counts, and the
    chosen pairs that it misses are counted one by one.
    """

    def __init__(self, rows: ClaimedRows, listed: Array, known: int, has_capacities: bool) -> None:
        labels = rows.integers("group")
        # Any other label than the cover's, negative or not, names a group.
        others = ALONE if has_capacities else np.unique(labels, return_inverse=True)[1]
        #: The extra last cell stands for every vertex that neither table lists.
        self.group_of = np.full(known + 1, ALONE, np.int32)
        self.group_of[listed] = np.where(labels == COVER, COVER, others)
        self._has_capacities = has_capacities

    def misses(self, src: Array, dst: Array) -> Array:
        return _misses(src, dst, self.group_of)

    def add_to_cover(self, vertices: Array) -> None:
        """They may be vertices that neither table lists. No other thread may be checking edges."""
        if (lacking := vertices.max(initial=0) + 2 - len(self.group_of)) > 0:
            self.group_of = np.pad(self.group_of, (0, lacking), constant_values=ALONE)
        self.group_of[vertices] = COVER

    def bound(self, capacities: Array, pairs: Pairs | None) -> int:
        """That of Tutte and Berge, or with capacities that of a cut."""
        bound = sum_of_integers(capacities[np.flatnonzero(self.group_of == COVER)])
        if self._has_capacities and pairs is not None:
            return bound + int(np.count_nonzero(self.misses(pairs.src, pairs.dst)))
        return bound + int((np.bincount(self.group_of[self.group_of >= 0]) // 2).sum())

"""What the workers of a pass for the most pairs tell one another, and how that is reduced."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from fewpass.algorithms import collector
from fewpass.algorithms.certified.cardinality.keys import MAX_VIOLATIONS
from fewpass.algorithms.solvers.edge_set import empty_cells, pack_all
from fewpass.algorithms.solvers.union_find import flatten, join_all
from fewpass.core.compiling import NONE, Array


@dataclass
class Findings:
    """A `Sample` without its edges, for a range of vertices or for all. Its notes are lists."""

    threshold: Annotated[float, "threshold"]
    #: These two have a row for each vertex of the range.
    violations: Annotated[Array, "violations"]
    least: Annotated[Array, "least"]
    high_degree: Annotated[Array, "high_degree"]
    #: Packed pairs of vertices that lie in one component of dropped edges.
    joined: Annotated[Array, "joined"]

    @classmethod
    def of_shares(
        cls, parts: Iterable["Findings"], own: slice, vertices: int, least: Array
    ) -> Self:
        """The findings for the range `own`, from each share's. `least` is as before the pass."""
        violations, least = np.zeros(len(range(vertices)[own]), np.int64), least.copy()
        is_high_degree, links = np.zeros(vertices, np.bool_), empty_cells(vertices)
        threshold = np.inf
        for part in parts:
            threshold = min(threshold, part.threshold)
            violations[: len(part.violations)] += part.violations
            is_better = part.least[:, 0] < least[:, 0]
            least[is_better] = part.least[is_better]
            is_high_degree[part.high_degree] = True
            join_all(links, part.joined)
        return cls(
            threshold,
            np.minimum(violations, MAX_VIOLATIONS).astype(np.int32),
            least,
            np.flatnonzero(is_high_degree).astype(np.int32),
            _spanning_pairs(links),
        )

    @classmethod
    def of_ranges(cls, parts: Sequence["Findings"]) -> Self:
        """The findings for all vertices, from those for each range."""
        links = empty_cells(sum(len(part.violations) for part in parts))
        for part in parts:
            join_all(links, part.joined)
        return cls(
            min(part.threshold for part in parts),
            collector.interleave([part.violations for part in parts]),
            collector.interleave([part.least for part in parts]),
            np.concatenate([part.high_degree for part in parts]),
            _spanning_pairs(links),
        )


def pairs_in(links: Array, members: Array) -> Array:
    """Each of these vertices, packed with the vertex that it links to."""
    return pack_all(np.column_stack((members, links[members])))


def _spanning_pairs(links: Array) -> Array:
    """At most one pair for each vertex, which join the same components as the forest does."""
    flatten(links)
    return pairs_in(links, np.flatnonzero(links != NONE))

"""Families of test graphs, made a batch at a time so that any number of edges fits in memory."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.algorithms import hard_families, random_families
from fewpass.algorithms.family_size import BATCH_EDGES, GOLDEN_RATIO, Size
from fewpass.algorithms.family_values import VALUES
from fewpass.core.compiling import Array, compiled, scramble
from fewpass.core.ids import Ids, from_arrow, to_arrow

__all__ = ["BATCH_EDGES", "FAMILIES", "ID_STYLES", "RANDOM_FAMILIES", "VALUES", "Size"]

#: Yields int64 arrays of shape (edges, 2), with ids from 0 to below `Size.vertices`.
Family = Callable[[Size], Iterator[Array]]

RANDOM_FAMILIES: dict[str, Family] = {
    "random": random_families.uniform,
    "power-law": random_families.power_law,
    "rmat": random_families.rmat,
    "skewed": random_families.skewed,
    "geometric": random_families.geometric,
    "communities": random_families.communities,
}
FAMILIES: dict[str, Family] = {
    **RANDOM_FAMILIES,
    "greedy-tight": hard_families.greedy_tight,
    "dense-core": hard_families.dense_core,
    "half-graph": hard_families.half_graph,
    "kmm-tight": hard_families.kmm_tight,
    "kt-tight": hard_families.kt_tight,
    "triangular": hard_families.triangular,
    "block-triangular": hard_families.block_triangular,
}


@compiled
def _scattered(ids: Array) -> Array:
    words = np.empty(len(ids), np.int64)
    for i in range(len(ids)):
        words[i] = np.int64(scramble(np.uint64(ids[i]) + np.uint64(GOLDEN_RATIO)))
    return words


def _named(ids: Array) -> Ids:
    return from_arrow(pc.utf8_replace_slice(to_arrow(ids).cast(pa.string()), 0, 0, "v"))


#: Ways to write a column of a family's ids, each one-to-one, and the type that results.
ID_STYLES: dict[str, tuple[Callable[[Array], Ids], pa.DataType]] = {
    "dense": (np.asarray, pa.int64()),
    "sparse": (_scattered, pa.int64()),
    "string": (_named, pa.string()),
}

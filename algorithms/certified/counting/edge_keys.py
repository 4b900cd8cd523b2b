"""Which edges a pass keeps: those whose key is below a cut-off.

A key is a degree, scaled down at random for some of the edges. So vertices whose degree is below
the cut-off keep all of their edges, and heavier ones a sample.

An edge that violates the last certificate, as all do in the first pass, goes by the number of such
edges at its ends, and a note is made if it is dropped:

- Usually it goes by its lighter end, and both ends are put in one bundle.
- If most edges are lopsided, a few hubs hold them, and hubs nearly always lie in the cover. It then
  goes by its heavier end, which is marked as a hub and prefers light neighbours for its sample.

Any other edge comes after all of those. It goes by the degree of its heavier end in the cover, or
of its lighter end if both are in one group. So the cut-off alone says where those were dropped.
"""

from typing import Any

import numpy as np

from fewpass.algorithms.solvers.certificate import COVER
from fewpass.core.compiling import Array, inlined

# Columns of `facts`, which is empty in the first pass. The last two are the rank and the number
# of the vertex's lightest neighbour, which is Karp and Sipser's choice and solves nested graphs.
GROUP, DEGREE, LIGHTEST_RANK, LIGHTEST = range(4)

#: A heavy vertex keeps about this share of the cut-off.
SAMPLED_SHARE = 0.25
#: A hub keeps as many edges as the cut-off to neighbours of this degree, and fewer to heavier ones.
LIGHT_DEGREE = 8
#: An edge is lopsided if one end has so many times the degree of the other.
LOPSIDED = 3
#: The factor that puts other edges after violators.
AFTER_VIOLATORS = np.float32(2.0**60)
LAST_VIOLATOR = np.float32(2.0**32)


@inlined
def violator_key(a: Any, b: Any, by_hubs: bool, dice: Any) -> Any:
    """For ends of these degrees, and 24 random bits."""
    lesser, chance = np.float32(min(a, b)), np.float32(dice + 1) * np.float32(2.0**-24)
    if by_hubs:
        return np.float32(max(a, b)) * min(
            chance * lesser / np.float32(LIGHT_DEGREE), np.float32(1)
        )
    return lesser * min(chance / np.float32(SAMPLED_SHARE), np.float32(1))


@inlined
def excusing_degree(facts: Array, u: Any, v: Any) -> Any:
    """The degree that an edge goes by, or 0 if it is a violator."""
    if len(facts) == 0:
        return 0
    a, b = facts[u, GROUP], facts[v, GROUP]
    covered = max(facts[u, DEGREE] * (a == COVER), facts[v, DEGREE] * (b == COVER))
    return max(covered, min(facts[u, DEGREE], facts[v, DEGREE]) * (a == b))


@inlined
def excused_key(degree: Any, dice: Any) -> Any:
    return violator_key(degree, degree, False, dice) * AFTER_VIOLATORS


@inlined
def lightness(facts: Array, neighbour: Any, dice: Any) -> Any:
    return min(facts[neighbour, DEGREE], 1 << 20) << 10 | dice & 0x3FF


def vertex_facts(certificate: Array, degree: Array) -> Array:
    """What a later pass needs to know of each vertex, side by side in one cache line."""
    facts = np.full((len(certificate), 4), np.iinfo(np.int32).max, np.int32)
    facts[:, GROUP], facts[:, DEGREE] = certificate, np.maximum(degree, 1)
    return facts


def heavy_vertices(degree: Array, cutoff: float) -> Array:
    """The vertices by whose degree an edge that is no violator may have been dropped."""
    return np.asarray(np.maximum(degree, 1).astype(np.float32) * AFTER_VIOLATORS >= cutoff)


def are_mostly_lopsided(words: Array, degree: Array) -> bool:
    some = words[:: len(words) // 10_000 + 1]
    a, b = degree[some >> 32].astype(np.int64) + 1, degree[some & 0xFFFFFFFF].astype(np.int64) + 1
    return bool(np.mean(np.maximum(a, b) > LOPSIDED * np.minimum(a, b)) > 0.5)

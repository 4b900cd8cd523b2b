"""The keys by which a pass chooses edges for the most pairs, and the filter that applies them.

A key is a degree, scaled down by the edge's hash. So a vertex whose degree is below the threshold
keeps all of its edges, and any other keeps a random sample.

Edges that violate the last certificate come first. In the first pass, all edges count as violated.
Their keys use the number of violated edges at each end, and dropping one leaves a note:

- Usually the key comes from the end of lower degree, and the note joins both ends in a component.
- If most edges are lopsided, a few vertices hold them, and those nearly always lie in the cover.
  The key then comes from the end of higher degree, which the note marks as high-degree. Its sample
  prefers neighbours of low degree. This rule is what proves R-MAT graphs in one pass.

An edge that satisfies the certificate takes its key from its end of higher degree in the cover, or
else from its end of lower degree. So the threshold alone tells where such edges were dropped.
"""

from typing import Any, NamedTuple

import numpy as np

from fewpass.algorithms.solvers.certificate import COVER, label_sizes
from fewpass.algorithms.solvers.edge_set import hash24, pack
from fewpass.algorithms.solvers.union_find import may_be_apart
from fewpass.core.compiling import Array, compiled, inlined, kernel
from fewpass.core.intrinsics import prefetch

# Columns of `facts`, which has no rows in the first pass.
LABEL = 0  # The vertex's entry in the last certificate.
DEGREE = 1  # As counted in the first pass, but at least 1.
LEAST_KEY = 2  # The `_neighbour_key` of LEAST, or NO_KEY.
LEAST = 3  # Its neighbour of least degree: Karp and Sipser's choice, which solves the half graph.
FACT_COLUMNS = 4
NO_KEY = np.iinfo(np.int32).max

#: A vertex's violated edges are counted up to this number.
MAX_VIOLATIONS = 1 << 30
#: `threshold_for` takes any higher degree for this one.
MAX_ESTIMATED_DEGREE = 1 << 20

#: A vertex above the threshold keeps about this fraction of the threshold in edges.
SAMPLED_FRACTION = 0.25
#: A high-degree vertex keeps about `threshold` edges to neighbours of this degree, fewer to others.
LOW_DEGREE = 8
#: Every key is lowered by up to this fraction, to break ties.
JITTER = 1 / 64
#: Violated edges have keys up to MAX_VIOLATED_KEY. Other keys are multiplied by AFTER_VIOLATED.
MAX_VIOLATED_KEY, AFTER_VIOLATED = np.float32(2.0**32), np.float32(2.0**60)

#: Edges go through several short loops in tiles of this size, which stay in the nearest cache.
TILE = 2048
#: How many edges ahead the rows of their ends are prefetched.
LOOKAHEAD = 32


class KeyTerms(NamedTuple):
    """All that an edge's key depends on. Nothing in it changes while threads filter."""

    #: For each vertex, the number of its violated edges so far.
    violations: Array
    facts: Array
    is_lopsided: bool
    salt: int


@inlined
def _violated_key(degree_u: Any, degree_v: Any, is_lopsided: bool, edge_hash: Any) -> Any:
    lower, higher = np.float32(min(degree_u, degree_v)), np.float32(max(degree_u, degree_v))
    chance = np.float32(edge_hash + 1) * np.float32(2.0**-24)
    nearly_one = np.float32(1 - JITTER) + chance * np.float32(JITTER)
    if is_lopsided:
        return higher * min(chance * lower / np.float32(LOW_DEGREE), nearly_one)
    return lower * min(chance / np.float32(SAMPLED_FRACTION), nearly_one)


@inlined
def _satisfied_degree(facts: Array, u: Any, v: Any) -> Any:
    """The degree that gives an edge its key if it satisfies the certificate, and otherwise 0."""
    a, b = facts[u, LABEL], facts[v, LABEL]
    if_covered = max(facts[u, DEGREE] * (a == COVER), facts[v, DEGREE] * (b == COVER))
    if_same_label = min(facts[u, DEGREE], facts[v, DEGREE]) * (a == b)
    return max(if_covered, if_same_label)


@inlined
def _satisfied_key(degree: Any, edge_hash: Any) -> Any:
    return _violated_key(degree, degree, False, edge_hash) * AFTER_VIOLATED


def may_have_dropped(degree: Array, threshold: float) -> Array:
    """The vertices whose degree may have caused a satisfied edge to be dropped."""
    return np.asarray(np.maximum(degree, 1).astype(np.float32) * AFTER_VIOLATED >= threshold)


def threshold_for(certificate: Array, degree: Array, wanted: int) -> float:
    """A threshold that about so many satisfied edges are below, judged by the degrees alone.

    An edge within a label takes its key from one of its two ends, so each end counts half.
    """
    shares_label = np.append(label_sizes(certificate) > 1, False)[certificate]
    weight = np.where(certificate == COVER, 1, shares_label / 2)
    vertices = np.bincount(np.minimum(degree, MAX_ESTIMATED_DEGREE), weight)  # By their degree.
    degrees = np.arange(len(vertices))
    sampling = SAMPLED_FRACTION * degrees * (vertices.sum() - np.cumsum(vertices))
    last = int(np.searchsorted(np.cumsum(vertices * degrees) + sampling, wanted))
    return np.inf if last == len(vertices) else float(max(last, 1) * AFTER_VIOLATED)


@inlined
def _neighbour_key(facts: Array, neighbour: Any, edge_hash: Any) -> Any:
    """Orders neighbours by degree, with ten bits of the hash to break ties."""
    return min(facts[neighbour, DEGREE], 1 << 20) << 10 | edge_hash & 0x3FF


def vertex_facts(certificate: Array, degree: Array) -> Array:
    """What a later pass needs to know of each vertex, side by side in one cache line."""
    facts = np.full((len(certificate), FACT_COLUMNS), NO_KEY, np.int32)
    facts[:, LABEL], facts[:, DEGREE] = certificate, np.maximum(degree, 1)
    return facts


@inlined
def _prefetch_facts(facts: Array, edges: Array, i: int) -> None:
    ahead = min(i + LOOKAHEAD, len(edges) - 1)
    prefetch(facts, FACT_COLUMNS * np.int64(edges[ahead, 0]))
    prefetch(facts, FACT_COLUMNS * np.int64(edges[ahead, 1]))


@compiled
def sieve(edges: Array, facts: Array, threshold: Any, salt: int) -> Array:
    """The edges of a later pass that are violated, below the threshold, or a new LEAST."""
    passed, count = np.empty_like(edges), np.uint64(0)
    for i in range(len(edges)):
        _prefetch_facts(facts, edges, i)
        u, v = np.uint32(edges[i, 0]), np.uint32(edges[i, 1])
        edge_hash, degree = hash24(u, v, salt), _satisfied_degree(facts, u, v)
        passed[count, 0], passed[count, 1] = u, v
        count += np.uint64(
            (degree == 0)
            | (_satisfied_key(degree, edge_hash) < threshold)
            | (_neighbour_key(facts, v, edge_hash) < facts[u, LEAST_KEY])
            | (_neighbour_key(facts, u, edge_hash) < facts[v, LEAST_KEY])
        )
    return passed[:count].copy()


@kernel
def count_ends(edges: Array, violations: Array) -> None:
    """Count the edges of the first pass at their ends."""
    ends = edges.reshape(edges.size)
    for i in range(len(ends)):
        v = np.uint32(ends[i])
        violations[v] = min(violations[v] + 1, MAX_VIOLATIONS)


@kernel
def count_violated(edges: Array, violations: Array, facts: Array, salt: int) -> int:
    """Count the violated edges of a later pass at their ends, and in all. This updates LEAST."""
    count = 0
    for i in range(len(edges)):
        _prefetch_facts(facts, edges, i)
        u, v = edges[i, 0], edges[i, 1]
        edge_hash, is_violated = hash24(u, v, salt), _satisfied_degree(facts, u, v) == 0
        count += is_violated
        for owner, other in ((u, v), (v, u)):
            key = _neighbour_key(facts, other, edge_hash)
            if key < facts[owner, LEAST_KEY]:
                facts[owner, LEAST_KEY], facts[owner, LEAST] = key, other
            if is_violated:
                violations[owner] = min(violations[owner] + 1, MAX_VIOLATIONS)
    return count


@kernel
def fill_keys(ends: Array, terms: KeyTerms, degrees: Array, keys: Array) -> None:
    """Edge i has the `ends` 2i and 2i + 1. `degrees` gets the violations of each end."""
    violations, facts, is_lopsided, salt = terms
    for i in range(len(ends)):
        degrees[i] = violations[np.uint32(ends[i])]
    for i in range(len(ends) // 2):  # With no branch and no random access, this is vectorized.
        u, v, at_u, at_v = ends[2 * i], ends[2 * i + 1], degrees[2 * i], degrees[2 * i + 1]
        keys[i] = _violated_key(at_u, at_v, is_lopsided, hash24(u, v, salt))
    for i in range(len(ends) // 2 if len(facts) else 0):
        u, v = np.uint32(ends[2 * i]), np.uint32(ends[2 * i + 1])
        degree = _satisfied_degree(facts, u, v)
        keys[i] = _satisfied_key(degree, hash24(u, v, salt)) if degree else keys[i]


@inlined
def _needs_note(key: Any, threshold: Any) -> Any:
    return (key >= threshold) & (key <= MAX_VIOLATED_KEY)


@kernel
def _mark_higher_ends(
    ends: Array, degrees: Array, keys: Array, threshold: Any, is_high_degree: Array
) -> None:
    for i in range(len(ends) // 2):
        higher = np.uint32(ends[np.uint64(2 * i + (degrees[2 * i] <= degrees[2 * i + 1]))])
        if np.uint8(_needs_note(keys[i], threshold)) > is_high_degree[higher]:  # This is rare.
            is_high_degree[higher] = 1


@kernel
def _list_unjoined(
    ends: Array, keys: Array, threshold: Any, links: Array, scratch: Array, unjoined: Array
) -> int:
    for i in range(len(ends)):
        scratch[i] = links[np.uint32(ends[i])]
    count = 0
    for i in range(len(ends) // 2):
        if _needs_note(keys[i], threshold) & may_be_apart(scratch[2 * i], scratch[2 * i + 1]):
            unjoined[count] = pack(ends[2 * i], ends[2 * i + 1])
            count += 1
    return count


@compiled
def filter_edges(
    edges: Array, terms: KeyTerms, threshold: Any, is_high_degree: Array, links: Array, kept: Array
) -> tuple[int, Array]:
    """Pack the edges below the threshold into `kept`, which may be their own memory.

    Returns their number, and the dropped edges whose ends the caller must join in `links`. Every
    proof rests on this: each other violated edge that is dropped lies within a component already,
    or has an end that is now marked in `is_high_degree`.

    Threads may run this side by side. They only ever set a mark, so they lose none.
    """
    keys, degrees, size = np.empty(TILE, np.float32), np.empty(2 * TILE, np.int32), 0
    unjoined, count = np.empty(0 if terms.is_lopsided else len(edges), np.int64), 0
    packed = np.empty(TILE, np.int64)
    for start in range(0, len(edges), TILE):
        ends = edges[start : start + TILE].ravel()
        fill_keys(ends, terms, degrees, keys)
        if terms.is_lopsided:
            _mark_higher_ends(ends, degrees, keys, threshold, is_high_degree)
        else:
            count += _list_unjoined(ends, keys, threshold, links, degrees, unjoined[count:])
        for i in range(len(ends) // 2):
            packed[i] = pack(ends[2 * i], ends[2 * i + 1])
        for i in range(len(ends) // 2):
            kept[np.uint64(size)] = packed[i]
            size += keys[i] < threshold
    return size, unjoined[:count].copy()

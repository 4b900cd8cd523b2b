"""The keys by which a pass chooses edges for the most pairs, and the filter that applies them.

A key is a degree, scaled down by the edge's hash. So a vertex whose degree is below the threshold
keeps all of its edges, and any other keeps a random sample.

Edges that violate the last certificate come first. In the first pass, all edges count as violated.
Their keys use the number of violated edges at each end, and dropping one leaves a note:

- Usually the key comes from the end of lower degree, and the note joins both ends in a component.
- If most edges are lopsided, a few vertices hold them, and those nearly always lie in the cover.
  The key then comes from the end of higher degree, which the note marks as high-degree. This rule
  is what proves R-MAT graphs in one pass.

An edge that satisfies the certificate takes its key from its end of higher degree in the cover, or
else from its end of lower degree. So the threshold alone tells where such edges were dropped.
"""

from typing import Any, NamedTuple

import numpy as np

from fewpass.algorithms.solvers.certificate import COVER, label_sizes
from fewpass.algorithms.solvers.edge_set import hash24, pack, unpack
from fewpass.algorithms.solvers.union_find import may_be_apart
from fewpass.core.compiling import NONE, Array, compiled, inlined, kernel
from fewpass.core.intrinsics import prefetch

# Columns of `facts`, which has no rows in the first pass.
LABEL = 0  # The vertex's entry in the last certificate.
DEGREE = 1  # As counted in the first pass, but at least 1.
LEAST_KEY = 2  # The `_neighbour_key` of LEAST, or NO_KEY.
LEAST = 3  # Its neighbour of least degree: Karp and Sipser's choice, which solves the half graph.
FACT_COLUMNS = 4
NO_KEY = np.iinfo(np.int32).max

#: A vertex's *counter* counts its violated edges in its low bits, and above them a *tag*,
#: which saves a cache miss in looking up its note. If edges are lopsided, a tagged vertex is marked
#: already. Otherwise vertices with equal tags, other than 0, share a component.
TAG_SHIFT, TAGS = 24, 127
MAX_VIOLATIONS = (1 << TAG_SHIFT) - 1
#: `threshold_for` takes any higher degree for this one.
MAX_ESTIMATED_DEGREE = 1 << 20

#: A vertex above the threshold keeps about this fraction of the threshold in satisfied edges.
SAMPLED_FRACTION = 0.25
#: The `rarity` of a violated edge between equal degrees. Tuned on social and citation graphs.
VIOLATED_RARITY = 2
#: Every key is lowered by up to this fraction, to break ties.
JITTER = 1 / 64
#: Violated edges have keys up to MAX_VIOLATED_KEY. Other keys are multiplied by AFTER_VIOLATED.
MAX_VIOLATED_KEY, AFTER_VIOLATED = np.float32(2.0**32), np.float32(2.0**60)

#: Edges go through several short loops in tiles of this size, which stay in the nearest cache.
TILE = 2048
#: How many edges ahead the rows of their ends are prefetched.
LOOKAHEAD = 32


class KeyTerms(NamedTuple):
    """All that an edge's key depends on. Only tags change while threads filter."""

    counters: Array
    facts: Array
    is_lopsided: bool
    #: If so, a high-degree vertex keeps about `threshold` edges to neighbours of this degree.
    low_degree: float
    salt: int


@inlined
def _key(degree: Any, rarity: Any, edge_hash: Any) -> Any:
    """Just under `degree`, except that one edge in `rarity` gets a uniform key below that."""
    chance = np.float32(edge_hash + 1) * np.float32(2.0**-24)
    nearly_one = np.float32(1 - JITTER) + chance * np.float32(JITTER)
    return np.float32(degree) * min(chance * np.float32(rarity), nearly_one)


@inlined
def _violated_key(at_u: Any, at_v: Any, is_lopsided: bool, low_degree: Any, edge_hash: Any) -> Any:
    """Either way, a vertex's sample prefers neighbours of low degree."""
    lower, higher = np.float32(min(at_u, at_v)), np.float32(max(at_u, at_v))
    if is_lopsided:
        return _key(higher, lower / np.float32(low_degree), edge_hash)
    return _key(lower, np.float32(VIOLATED_RARITY) * np.sqrt(higher / lower), edge_hash)


@inlined
def _satisfied_degree(facts: Array, u: Any, v: Any) -> Any:
    """The degree that gives an edge its key if it satisfies the certificate, and otherwise 0."""
    a, b = facts[u, LABEL], facts[v, LABEL]
    if_covered = max(facts[u, DEGREE] * (a == COVER), facts[v, DEGREE] * (b == COVER))
    if_same_label = min(facts[u, DEGREE], facts[v, DEGREE]) * (a == b)
    return max(if_covered, if_same_label)


@inlined
def _satisfied_key(degree: Any, edge_hash: Any) -> Any:
    return _key(degree, 1 / SAMPLED_FRACTION, edge_hash) * AFTER_VIOLATED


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
def count_ends(edges: Array, counters: Array) -> None:
    """Count violated edges at their ends."""
    ends = edges.reshape(edges.size)
    for i in range(len(ends)):
        prefetch(counters, np.int64(ends[min(i + 2 * LOOKAHEAD, len(ends) - 1)]))
        v = np.uint32(ends[i])
        counters[v] += counters[v] & MAX_VIOLATIONS < MAX_VIOLATIONS


@compiled
def keep_satisfied(
    edges: Array, facts: Array, threshold: Any, salt: int, kept: Array
) -> tuple[int, Array]:
    """Update LEAST, and pack the satisfied edges below the threshold into `kept`.

    Returns their number, and the violated edges.
    """
    violated, size, count = np.empty_like(edges), 0, 0
    for i in range(len(edges)):
        _prefetch_facts(facts, edges, i)
        u, v = edges[i, 0], edges[i, 1]
        edge_hash, degree = hash24(u, v, salt), _satisfied_degree(facts, u, v)
        for owner, other in ((u, v), (v, u)):
            key = _neighbour_key(facts, other, edge_hash)
            if key < facts[owner, LEAST_KEY]:
                facts[owner, LEAST_KEY], facts[owner, LEAST] = key, other
        kept[size], violated[count, 0], violated[count, 1] = pack(u, v), u, v
        size += (degree > 0) & (_satisfied_key(degree, edge_hash) < threshold)
        count += degree == 0
    return size, violated[:count].copy()


@kernel
def fill_keys(ends: Array, terms: KeyTerms, cells: Array, keys: Array) -> None:
    """Edge i has the `ends` 2i and 2i + 1. `cells` gets the counter of each end."""
    counters, facts, is_lopsided, low_degree, salt = terms
    for i in range(len(ends)):
        prefetch(counters, np.int64(ends[min(i + 2 * LOOKAHEAD, len(ends) - 1)]))
        cells[i] = counters[np.uint32(ends[i])]
    for i in range(len(ends) // 2):  # With no branch and no random access, this is vectorized.
        at_u, at_v = (
            np.int32(cells[2 * i] & MAX_VIOLATIONS),
            np.int32(cells[2 * i + 1] & MAX_VIOLATIONS),
        )
        edge_hash = hash24(ends[2 * i], ends[2 * i + 1], salt)
        keys[i] = _violated_key(at_u, at_v, is_lopsided, low_degree, edge_hash)
    for i in range(len(ends) // 2 if len(facts) else 0):
        u, v = np.uint32(ends[2 * i]), np.uint32(ends[2 * i + 1])
        degree = _satisfied_degree(facts, u, v)
        keys[i] = _satisfied_key(degree, hash24(u, v, salt)) if degree else keys[i]


@inlined
def _is_u_higher(cell_u: Any, cell_v: Any) -> Any:
    return cell_u & MAX_VIOLATIONS > cell_v & MAX_VIOLATIONS


@kernel
def _find_unnoted(cells: Array, keys: Array, threshold: Any, is_lopsided: bool, out: Array) -> None:
    """Set `out` for each violated edge that is dropped, unless its tags show that it has a note."""
    for i in range(len(keys)):
        tag_u, tag_v = cells[2 * i] >> TAG_SHIFT, cells[2 * i + 1] >> TAG_SHIFT
        # In a tie, it is left to `filter_edges` which end is the higher.
        may_mark_u = (tag_u == 0) & (not _is_u_higher(cells[2 * i + 1], cells[2 * i]))
        may_mark_v = (tag_v == 0) & (not _is_u_higher(cells[2 * i], cells[2 * i + 1]))
        has_no_note = may_mark_u | may_mark_v if is_lopsided else (tag_u != tag_v) | (tag_u == 0)
        out[i] = (keys[i] >= threshold) & (keys[i] <= MAX_VIOLATED_KEY) & has_no_note


@compiled
def filter_edges(
    edges: Array, terms: KeyTerms, threshold: Any, is_high_degree: Array, links: Array, kept: Array
) -> tuple[int, Array]:
    """Pack the edges below the threshold into `kept`, which may be their own memory.

    Returns their number, and the dropped edges whose ends the caller must join in `links`. Every
    proof rests on this: each other violated edge that is dropped lies within a component already,
    or has an end that is now marked in `is_high_degree`.

    Threads may run this side by side. They only ever set a mark and its tag, so they lose neither.
    """
    keys, cells, size = np.empty(TILE, np.float32), np.empty(2 * TILE, np.int32), 0
    unjoined, count = np.empty(0 if terms.is_lopsided else len(edges), np.int64), 0
    packed, is_unnoted = np.empty(TILE, np.int64), np.empty(TILE, np.bool_)
    unnoted = np.empty(TILE, np.int64)
    for start in range(0, len(edges), TILE):
        ends = edges[start : start + TILE].ravel()
        length, found = len(ends) // 2, 0
        fill_keys(ends, terms, cells, keys)
        _find_unnoted(cells, keys[:length], threshold, terms.is_lopsided, is_unnoted)
        for i in range(length):
            packed[i] = pack(ends[2 * i], ends[2 * i + 1])
        for i in range(length):
            kept[np.uint64(size)], unnoted[np.uint64(found)] = packed[i], i
            size, found = size + (keys[i] < threshold), found + is_unnoted[i]
        for i in unnoted[:found]:
            u, v = unpack(packed[i])
            if terms.is_lopsided:
                higher = u if _is_u_higher(terms.counters[u], terms.counters[v]) else v
                is_high_degree[higher] = 1
                terms.counters[higher] |= 1 << TAG_SHIFT
            else:
                unjoined[count] = packed[i]
                count += may_be_apart(links[u], links[v])
    return size, unjoined[:count].copy()


@compiled
def tag_components(counters: Array, roots: Array) -> None:
    """Tag the vertices of the largest components. Each vertex links straight to its root."""
    sizes, tags = np.zeros(len(roots) + 1, np.int32), np.zeros(len(roots) + 1, np.uint8)
    for root in roots:
        sizes[root] += root != NONE  # `NONE` indexes the spare last cell.
    members, count = sizes.sum(), 0
    for root in range(len(roots)):
        if sizes[root] * 8 * TAGS > members and count < TAGS:
            count += 1
            tags[root] = count
    for v in range(len(roots)):
        counters[v] = counters[v] & MAX_VIOLATIONS | np.int32(tags[roots[v]]) << TAG_SHIFT

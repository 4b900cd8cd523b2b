"""The keys by which edges compete at a vertex: their reduced costs, in three strata.

Where gains follow popularity, everybody's best edges lead to the same few vertices. So a hash puts
each edge in one of three strata, which compete separately. The first two are thin random samples,
in which a popular vertex has no more edges than any other. The third holds the rest.

Each vertex has a threshold in each stratum, which only falls. An edge is dropped only if its key
reaches the thresholds at both ends, so they bound the reduced costs of all dropped edges.
"""

from typing import Any

import numpy as np

from fewpass.algorithms.certified.weighted.duals import Duals, rounded_up
from fewpass.algorithms.solvers.certificate import COVER
from fewpass.algorithms.solvers.edge_set import hash24, unpack
from fewpass.algorithms.solvers.odd_sets import common_set_price
from fewpass.core.compiling import Array, compiled, inlined, kernel
from fewpass.core.intrinsics import prefetch

# Columns of `facts`, which are uint32.
PRICE = 0  # A double, which takes two columns. It is column 0 of a view as doubles too.
FIRST_THRESHOLD, THRESHOLDS = 2, slice(2, 5)  # One for each stratum.
DEGREE = 5
SET_COLUMN = 6  # For `common_set_price`.
LABEL = 7  # The vertex's entry in the last certificate.
FACT_COLUMNS = 8
NO_THRESHOLD, MAX_DEGREE = 0xFFFFFFFF, 1 << 30
UNSIGNED_COVER = COVER & 0xFFFFFFFF

# Rows of `looked_up`, which has a column for each edge of a tile. PAID is the prices of the edge's
# ends and sets, and CEILING caps its reduced cost.
PAID, CEILING, DEGREE_U, DEGREE_V = range(4)
#: The ceiling of an edge that violates the certificate, so that it counts as violated here too.
BARELY_NEGATIVE = -1e-300

#: A key has 32 bits: the leading bits of the reduced cost, and then this many to break ties.
TIE_BITS = 8
#: An edge is sorted as an int64 entry: its key, 29 bits for its position, and 2 for its stratum.
KEY_SHIFT, POSITION_SHIFT, STRATUM_MASK = 31, 2, 3
MAX_POSITION = (1 << KEY_SHIFT - POSITION_SHIFT) - 1

#: On average, an edge's end of higher degree has 3 edges in the first stratum, and 16 in both.
STRATUM_LIMITS = (3, 16)
#: Edges go through several short loops in tiles of this size, which stay in the nearest caches.
TILE = 1024
#: How many edges ahead the rows of their ends are prefetched: in `_look_up`, and elsewhere.
LOOKAHEAD, SHORT_LOOKAHEAD = 24, 16


@inlined
def leading_bits(reduced_cost: Any) -> Any:
    """The first 24 bits of a double, as a number that never falls as the double rises.

    The bits of positive doubles sort as the doubles do, and those of negative ones in reverse. So
    a negative double has all bits flipped, and a positive one only its sign.
    """
    bits = np.float64(reduced_cost).view(np.int64)
    flipped = bits ^ ((bits >> 63) | -(1 << 63))
    return (flipped >> (32 + TIE_BITS)) & ((1 << (32 - TIE_BITS)) - 1)


def least_reduced_cost(keys: Array) -> Array:
    """For each key, a lower bound on the reduced cost of every edge with that key or a higher one.

    This undoes `leading_bits`. Every bound on a total rests on the two.
    """
    flipped = (keys >> TIE_BITS).astype(np.uint64) << np.uint64(32 + TIE_BITS)
    least = np.where(flipped >> np.uint64(63), flipped ^ np.uint64(1 << 63), ~flipped).view(float)
    least[keys == NO_THRESHOLD] = np.inf
    # The factor makes up for the rounding of the reduced cost itself.
    return np.asarray(least * np.where(least > 0, 1 - 2.0**-50, 1 + 2.0**-50))


@inlined
def _tie_breaker(edge_hash: Any, degree_u: Any, degree_v: Any) -> Any:
    """Prefers ends of low degree, at random: about 4 log₂ of a product, read off its double.

    A reducer may know an end's degree only as 0. The result must still fit in TIE_BITS.
    """
    product = ((edge_hash & 0xFFF) + 1) * max(degree_u, 1.0) * max(degree_v, 1.0)
    bits: Any = np.float64(product).view(np.int64)
    return min((bits >> 50) - 4 * 1023, (1 << TIE_BITS) - 1)


@kernel
def _look_up(edges: Array, facts: Array, prices: Array, set_table: Array, looked_up: Array) -> None:
    last = np.uint64(len(edges) - 1)
    for i in range(len(edges)):
        ahead = min(np.uint64(i + LOOKAHEAD), last)
        prefetch(facts, FACT_COLUMNS * np.int64(edges[ahead, 0]))
        prefetch(facts, FACT_COLUMNS * np.int64(edges[ahead, 1]))
        u, v = np.uint32(edges[i, 0]), np.uint32(edges[i, 1])
        looked_up[PAID, i] = prices[u, PRICE] + prices[v, PRICE]
        a, b = facts[u, LABEL], facts[v, LABEL]
        is_violated = (a != b) & (a != UNSIGNED_COVER) & (b != UNSIGNED_COVER)
        looked_up[CEILING, i] = BARELY_NEGATIVE if is_violated else np.inf
        looked_up[DEGREE_U, i], looked_up[DEGREE_V, i] = facts[u, DEGREE], facts[v, DEGREE]
    for i in range(len(edges) if set_table.shape[1] > 1 else 0):
        u, v = np.uint32(edges[i, 0]), np.uint32(edges[i, 1])
        looked_up[PAID, i] += common_set_price(
            set_table, facts[u, SET_COLUMN], facts[v, SET_COLUMN]
        )


@kernel
def _entries_of_tile(
    ends: Array, values: Array, looked_up: Array, terms: Any, first: int, out: Array
) -> None:
    """The entries of a tile that starts at `first`. With no branch, this loop is vectorized."""
    sign, bonus, salt = terms
    paid, ceiling = looked_up[PAID], looked_up[CEILING]
    degree_u, degree_v = looked_up[DEGREE_U], looked_up[DEGREE_V]
    for i in range(len(values)):
        reduced_cost = min(paid[i] - bonus - rounded_up(sign * values[i]), ceiling[i])
        edge_hash = hash24(ends[2 * i], ends[2 * i + 1], salt)
        draw = edge_hash * 2.0**-24 * max(degree_u[i], degree_v[i])  # Uniform, up to that degree.
        stratum = np.int64(draw >= STRATUM_LIMITS[0]) + np.int64(draw >= STRATUM_LIMITS[1])
        tie = _tie_breaker(edge_hash, degree_u[i], degree_v[i])
        key = leading_bits(reduced_cost) << TIE_BITS | tie
        out[i] = key << KEY_SHIFT | (first + i) << POSITION_SHIFT | stratum


@compiled
def fill_entries(
    edges: Array, values: Array, facts: Array, set_table: Array, terms: Any, first: int, out: Array
) -> None:
    """Positions count from `first`. `terms` are the sign of a gain, the bonus, and the salt."""
    looked_up = np.empty((4, TILE))
    for start in range(0, len(edges), TILE):
        tile, stop = edges[start : start + TILE], start + TILE
        _look_up(tile, facts, facts.view(np.float64), set_table, looked_up)
        ends = tile.reshape(tile.size)
        _entries_of_tile(ends, values[start:stop], looked_up, terms, first + start, out[start:])


@compiled
def sieve(edges: Array, values: Array, facts: Array, set_table: Array, terms: Any) -> Any:
    """The edges whose key is below their stratum's threshold at either end, and their values."""
    passed, their_values, count = np.empty_like(edges), np.empty_like(values), np.uint64(0)
    entries = np.empty(TILE, np.int64)
    for start in range(0, len(edges), TILE):
        tile, tile_values = edges[start : start + TILE], values[start : start + TILE]
        fill_entries(tile, tile_values, facts, set_table, terms, 0, entries)
        for i in range(len(tile)):
            u, v = np.uint32(tile[i, 0]), np.uint32(tile[i, 1])
            column = np.uint64(FIRST_THRESHOLD + (entries[i] & STRATUM_MASK))
            passed[count, 0], passed[count, 1], their_values[count] = u, v, tile_values[i]
            count += np.uint64(entries[i] >> KEY_SHIFT < max(facts[u, column], facts[v, column]))
    return passed[:count].copy(), their_values[:count].copy()


@compiled
def ranges_of(entries: Array, packed: Array, facts: Array, ranges: int) -> Array:
    """Each edge goes to the ranges of the ends whose thresholds it is below. Here, in two rows.

    A thinning may keep an edge that is below neither. That goes to the range of its first end.
    """
    owners = np.empty((2, len(packed)), np.uint8)
    for i in range(len(packed)):
        (u, v), key = unpack(packed[i]), entries[i] >> KEY_SHIFT
        column = np.uint64(FIRST_THRESHOLD + (entries[i] & STRATUM_MASK))
        second = v if key < facts[v, column] else u
        first = u if key < facts[u, column] else second
        owners[0, i] = np.uint32(first) % np.uint32(ranges)
        owners[1, i] = np.uint32(second) % np.uint32(ranges)
    return owners


def vertex_facts(duals: Duals, certificate: Array, degree: Array) -> Array:
    """What a later pass needs to know of each vertex, side by side in one cache line."""
    facts = np.full((len(degree), FACT_COLUMNS), NO_THRESHOLD, np.uint32)
    facts.view(np.float64)[:, PRICE] = duals.of_vertices
    facts[:, DEGREE], facts[:, LABEL] = np.maximum(degree, 1), certificate.view(np.uint32)
    facts[:, SET_COLUMN], _ = duals.set_lookup
    return facts


@kernel
def count_degrees(edges: Array, facts: Array) -> None:
    for i in range(len(edges)):
        ahead = min(i + SHORT_LOOKAHEAD, len(edges) - 1)
        for end in range(2):
            prefetch(facts, FACT_COLUMNS * np.int64(edges[ahead, end]))
            facts[edges[i, end], DEGREE] += facts[edges[i, end], DEGREE] < MAX_DEGREE

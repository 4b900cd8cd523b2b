"""The order in which a pass prefers edges under prices: by lane, and within it by slack.

Where gains follow popularity, everybody's best edges lead to the same few vertices. So a hash puts
each edge in a lane: one of two thin random shares, in which a popular vertex has no more edges
than any other, or the rest.
"""

from typing import Any

import numpy as np

from fewpass.algorithms.certified.pricing.prices import Prices, at_most, shared_price
from fewpass.algorithms.solvers.certificate import COVER
from fewpass.algorithms.solvers.edge_set import pack, roll
from fewpass.core.compiling import Array, compiled, kernel
from fewpass.core.intrinsics import prefetch

# Columns of `facts`, which are unsigned. The first two hold the price, as a double.
BARS, DEGREE, PLACE, GROUP = 2, 5, 6, 7
COLUMNS = 8
NO_BAR = 0xFFFFFFFF
_COVER = COVER & 0xFFFFFFFF

#: The thin lanes end after so many edges of the end with the greater degree, on average.
LANE_ENDS = (3, 16)
#: A key is the top bits of the slack, and then so many that break ties.
TIE_BITS = 8
#: An edge's entry is a word of its key, its position and two bits for its lane.
KEY_SHIFT = 31
POSITIONS = (1 << KEY_SHIFT - 2) - 1
#: The slack of an edge that pays its way but violates the bound on pairs.
BARELY_NEGATIVE = -1e-300
#: Edges go through one short loop after another, so many at a time, within the nearest caches.
STRETCH = 1024
LOOKAHEAD = 24


@kernel
def _look_up(edges: Array, facts: Array, prices: Array, shared: Array, found: Array) -> None:
    """For each edge, in rows: what its ends pay, its most slack, and their degrees."""
    last = np.uint64(len(edges) - 1)
    for i in range(len(edges)):
        ahead = min(np.uint64(i + LOOKAHEAD), last)
        prefetch(facts, COLUMNS * np.int64(edges[ahead, 0]))
        prefetch(facts, COLUMNS * np.int64(edges[ahead, 1]))
        u, v = np.uint32(edges[i, 0]), np.uint32(edges[i, 1])
        found[0, i] = prices[u, 0] + prices[v, 0]
        a, b = facts[u, GROUP], facts[v, GROUP]
        found[1, i] = BARELY_NEGATIVE if (a != b) & (a != _COVER) & (b != _COVER) else np.inf
        found[2, i], found[3, i] = facts[u, DEGREE], facts[v, DEGREE]
    for i in range(len(edges) if shared.shape[1] > 1 else 0):
        u, v = np.uint32(edges[i, 0]), np.uint32(edges[i, 1])
        found[0, i] += shared_price(shared, facts[u, PLACE], facts[v, PLACE])


@kernel
def _enter(ends: Array, values: Array, found: Array, terms: Any, first: int, out: Array) -> None:
    """A loop by itself, without a jump or a look-up, so that it runs on vectors."""
    sign, bonus, salt = terms
    paid, most, degrees_u, degrees_v = found[0], found[1], found[2], found[3]
    for i in range(len(values)):
        slack = min(paid[i] - bonus - at_most(sign * values[i]), most[i])
        bits = np.float64(slack).view(np.int64)
        ordered = (bits ^ (bits >> 63 | -(1 << 63))) >> 32 + TIE_BITS & (1 << 32 - TIE_BITS) - 1
        dice = roll(pack(ends[2 * i], ends[2 * i + 1]), salt)
        spot = dice * 2.0**-24 * max(degrees_u[i], degrees_v[i])
        lane = np.int64(spot >= LANE_ENDS[0]) + np.int64(spot >= LANE_ENDS[1])
        # Ties go to neighbours of low degree, at random. Positive floats order as their bits do.
        tie: Any = np.float64(((dice & 0xFFF) + 1) * degrees_u[i] * degrees_v[i]).view(np.int64)
        key = ordered << TIE_BITS | min((tie >> 50) - 4 * 1023, (1 << TIE_BITS) - 1)
        out[i] = key << KEY_SHIFT | (first + i) << 2 | lane


@compiled
def entries_of(edges: Array, values: Array, facts: Array, shared: Array, terms: Any) -> Array:
    """`terms` are the sign that makes a value a gain, the bonus and the salt."""
    entries, found = np.empty(len(edges), np.int64), np.empty((4, STRETCH))
    for start in range(0, len(edges), STRETCH):
        part, stop = edges[start : start + STRETCH], start + STRETCH
        _look_up(part, facts, facts.view(np.float64), shared, found)
        _enter(part.reshape(part.size), values[start:stop], found, terms, start, entries[start:])
    return entries


@compiled
def below_bars(edges: Array, values: Array, facts: Array, shared: Array, terms: Any) -> Any:
    """The edges whose key is below the bar of their lane at either end, and their values."""
    passed, their_values, count = np.empty_like(edges), np.empty_like(values), np.uint64(0)
    for start in range(0, len(edges), STRETCH):
        part, part_values = edges[start : start + STRETCH], values[start : start + STRETCH]
        entries = entries_of(part, part_values, facts, shared, terms)
        for i in range(len(part)):
            u, v, bar = (
                np.uint32(part[i, 0]),
                np.uint32(part[i, 1]),
                np.uint64(BARS + (entries[i] & 3)),
            )
            passed[count, 0], passed[count, 1], their_values[count] = u, v, part_values[i]
            count += np.uint64(entries[i] >> KEY_SHIFT < max(facts[u, bar], facts[v, bar]))
    return passed[:count].copy(), their_values[:count].copy()


def vertex_facts(prices: Prices, certificate: Array, degree: Array) -> Array:
    """What a later pass needs to know of each vertex, side by side in one cache line."""
    facts = np.full((len(degree), COLUMNS), NO_BAR, np.uint32)
    facts.view(np.float64)[:, 0] = prices.of_vertices
    facts[:, DEGREE], facts[:, PLACE] = np.maximum(degree, 1), prices.places[0]
    facts[:, GROUP] = certificate.view(np.uint32)
    return facts


def least_dropped_slack(bars: Array) -> Array:
    """For each vertex, a slack that none of its dropped edges is below. It is infinite if none."""
    lowest = np.minimum.reduce(list(bars.T))
    ordered = (lowest >> TIE_BITS).astype(np.uint64) << np.uint64(32 + TIE_BITS)
    slack = np.where(ordered >> np.uint64(63), ordered ^ np.uint64(1 << 63), ~ordered).view(float)
    slack[lowest == NO_BAR] = np.inf
    return np.asarray(slack * np.where(slack > 0, 1 - 2.0**-50, 1 + 2.0**-50))  # It was rounded.

"""Lower the prices of free vertices, all at once, until each is matched or costs nothing.

Every free node whose base has a price is the root of a tree. As time passes, even vertices get
cheaper and odd ones dearer, until an edge loses its slack or a price reaches 0. The agenda keeps
this invariant: *one end of each edge is due no later than the edge loses its slack*. A vertex may
be due too early; then it finds nothing to do, and is scheduled again.

A tree that ends is lost work, and one root after another could sweep the whole graph. So the search
runs in phases. In each, a tree that outgrows its share of the vertices is taken apart, and its root
waits for the next. Then the remaining roots start together, and meet while their trees are small.

An even vertex's price has the parity of the time, and weights and the prices of blossoms are even.
So the slack between two even vertices is even, and every event falls on a whole time.
"""

import numpy as np

from fewpass.algorithms.solvers.weighted_blossom.agenda import (
    COUNTERS,
    NEVER,
    NOW,
    empty_agenda,
    enqueue,
    refill,
    schedule,
    take,
    upcoming,
)
from fewpass.algorithms.solvers.weighted_blossom.moving_prices import (
    EVEN,
    ODD,
    RESTING,
    any_even,
    rate_of,
    resting_values,
    value_at,
)
from fewpass.algorithms.solvers.weighted_blossom.nodes import (
    BASE,
    COLUMNS,
    FIRST,
    LEADER,
    MATE,
    OUTER,
    TREE,
    wide,
)
from fewpass.algorithms.solvers.weighted_blossom.trees import expand, grow, plant, rematch, shrink
from fewpass.algorithms.solvers.weighted_blossom.weighted_adjacency import prefetch_edges
from fewpass.core.compiling import NONE, Array, kernel
from fewpass.core.intrinsics import prefetch

#: Items of the agenda between returns to Python, where an interrupt is noticed.
ITEMS_AT_A_TIME = 1 << 18
#: A vertex with more edges than this leaves it to lesser neighbours to watch the edge to them.
HUB_DEGREE = 64
#: From one phase to the next, trees may get at least so many times larger.
GROWTH = 4
#: Any tree may have so many vertices.
SMALLEST_LIMIT = 16


def find_roots(moving: Array, nodes: Array) -> Array:
    """The bases of the free outer nodes, as far as they have a price. All must be resting."""
    free = np.flatnonzero(nodes[: len(nodes) // 2, MATE] == NONE)
    bases = nodes[free[nodes[free, LEADER] == free], BASE]
    return np.asarray(bases[moving[bases] > 0], np.int64)


def search(moving: Array, nodes: Array, graph: tuple[Array, Array, Array]) -> None:
    """Make feasible prices optimal."""
    vertices, most = len(nodes) // 2, 0
    while len(roots := find_roots(moving, nodes)):
        most = max(GROWTH * most, vertices // len(roots), SMALLEST_LIMIT)
        _phase(moving, nodes, graph, roots, min(most, 2 * vertices))


def _phase(
    moving: Array, nodes: Array, graph: tuple[Array, Array, Array], roots: Array, most: int
) -> None:
    """Grow trees of at `most` so many vertices, until none is left."""
    agenda, is_odd = empty_agenda(len(nodes)), resting_values(moving[roots]) % 2 == 1

    def work_to_horizon() -> None:
        while _advance(moving, nodes, agenda, *graph):
            pass
        refill(agenda)

    # Each root starts at a time of its price's parity. The first horizon is time 0.
    plant(moving, nodes, agenda, roots[~is_odd], most)
    work_to_horizon()
    agenda[COUNTERS, NOW] = 1
    plant(moving, nodes, agenda, roots[is_odd], most)
    while any_even(moving[: len(nodes) // 2]):
        work_to_horizon()


@kernel
def _follow(moving: Array, nodes: Array, agenda: Array, v: int, w: int) -> None:
    """Use an edge without slack, from even v to a vertex of another node that is not odd."""
    other = nodes[w, LEADER]
    if rate_of(moving[w]) == RESTING:
        if nodes[other, MATE] != NONE:
            grow(moving, nodes, agenda, v, w)
            return
        nodes[other, BASE], nodes[other, MATE] = w, v
    elif nodes[other, TREE] == nodes[nodes[v, LEADER], TREE]:
        shrink(moving, nodes, agenda, v, w)
        return
    else:
        rematch(moving, nodes, agenda, w, v)
    rematch(moving, nodes, agenda, v, w)


@kernel
def _scan(
    moving: Array,
    nodes: Array,
    agenda: Array,
    start: Array,
    neighbours: Array,
    gains: Array,
    v: int,
) -> None:
    """Do what is due at a vertex that is not odd, and schedule it for its next event."""
    now, rate = agenda[COUNTERS, NOW], rate_of(moving[v])
    price = value_at(moving[v], now)
    wait = NEVER
    if rate == EVEN:
        wait = price
        if price == 0:
            rematch(moving, nodes, agenda, v, NONE)
            enqueue(agenda, v)
            return

    degree = start[v + 1] - start[v]
    in_blossom = rate == EVEN and nodes[nodes[v, LEADER], OUTER] != v
    for position in range(start[v], start[v + 1]):
        w = wide(neighbours[position])
        speed = rate + rate_of(moving[w])
        slack = price + value_at(moving[w], now) - gains[position]
        left = slack >> (speed == 2) if speed > 0 else NEVER  # The time until it has no slack.
        if in_blossom and left < wait and nodes[w, LEADER] == nodes[v, LEADER]:
            continue
        if left == 0:
            even, reached = (v, w) if rate == EVEN else (w, v)
            _follow(moving, nodes, agenda, even, reached)
            if rate_of(moving[v]) == RESTING:
                enqueue(agenda, v)
            if rate_of(moving[v]) != EVEN:
                return
            in_blossom = nodes[nodes[v, LEADER], OUTER] != v
        elif degree > HUB_DEGREE and left < wait and start[w + 1] - start[w] < degree:
            schedule(agenda, w, now + left)
        else:
            wait = min(wait, left)
    if wait != NEVER:
        schedule(agenda, v, now + wait)


@kernel
def _look_ahead(
    moving: Array, nodes: Array, agenda: Array, start: Array, neighbours: Array, gains: Array
) -> None:
    """Prefetch for the items to come, in three stages, each of which needs the one before."""
    vertices = len(nodes) // 2
    v = upcoming(agenda, 5)
    prefetch(start, v)
    prefetch(moving, v)
    prefetch(agenda, v)
    v = upcoming(agenda, 2)
    if v < vertices:
        prefetch_edges(start, neighbours, gains, v)
        prefetch(nodes, v * COLUMNS)
    v = upcoming(agenda, 0)
    if v < vertices:
        for position in range(start[v], min(start[v + 1], start[v] + 16)):
            prefetch(moving, wide(neighbours[position]))


@kernel
def _advance(
    moving: Array, nodes: Array, agenda: Array, start: Array, neighbours: Array, gains: Array
) -> bool:
    """Work through the agenda for a while. Returns False once it needs a refill."""
    for _ in range(ITEMS_AT_A_TIME):
        node = take(agenda)
        if node == NONE:
            return False
        _look_ahead(moving, nodes, agenda, start, neighbours, gains)
        is_odd = rate_of(moving[node]) == ODD
        if node < len(nodes) // 2:
            if not is_odd:
                _scan(moving, nodes, agenda, start, neighbours, gains, node)
        elif is_odd and nodes[nodes[node, FIRST], OUTER] == node:
            now = agenda[COUNTERS, NOW]
            half_price = -value_at(moving[node], now)
            if half_price == 0:
                expand(moving, nodes, agenda, wide(nodes[node, FIRST]))
            else:
                schedule(agenda, node, now + half_price)
    return True

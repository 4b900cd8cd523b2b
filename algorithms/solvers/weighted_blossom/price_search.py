"""Lower the prices of free vertices, all at once, until each is matched or costs nothing.

Every free node whose base has a price is the root of a tree. As time passes, even vertices get
cheaper and odd ones dearer, until an edge loses its slack or a price reaches 0. The agenda keeps
this invariant: *one end of each edge is due no later than the edge loses its slack*. A vertex may
be due too early; then it finds nothing to do, and is scheduled again.

An even vertex's price has the parity of the time, and weights and the prices of blossoms are even.
So the slack between two even vertices is even, and every event falls on a whole time.
"""

import numpy as np

from fewpass.algorithms.solvers.edge_set import unpack
from fewpass.algorithms.solvers.weighted_blossom.agenda import (
    COUNTERS,
    NEVER,
    NOW,
    empty_agenda,
    enqueue,
    schedule,
    take,
)
from fewpass.algorithms.solvers.weighted_blossom.nodes import (
    BASE,
    EVEN,
    FIRST,
    LEADER,
    MATE,
    ODD,
    OUTER,
    PRICE,
    RATE,
    RESTING,
    TREE,
    drop,
    wide,
)
from fewpass.algorithms.solvers.weighted_blossom.trees import expand, grow, plant, rematch, shrink
from fewpass.core.compiling import NONE, Array, compiled, kernel

#: Edges scanned between returns to Python, where an interrupt is noticed.
SCANS_AT_A_TIME = 1 << 23
#: A vertex with more edges than this leaves it to lesser neighbours to watch the edge to them.
HUB_DEGREE = 64


def search(duals: Array, nodes: Array, roots: Array, edges: Array, weights: Array) -> None:
    """Make feasible prices optimal. `roots` are the free bases that still have a price."""
    start, neighbours, gains = _weighted_adjacency(edges, weights, len(nodes) // 2)
    agenda = empty_agenda(len(nodes))
    _enqueue_all(agenda, roots)
    while _advance(duals, nodes, agenda, start, neighbours, gains):
        pass


@compiled
def _weighted_adjacency(edges: Array, weights: Array, vertices: int) -> tuple[Array, Array, Array]:
    """Positions `start[v]:start[v + 1]` hold the neighbours of v, and the weights of its edges."""
    start = np.zeros(vertices + 2, np.int64)
    for edge in edges:
        for end in unpack(edge):
            start[end + 2] += 1
    for v in range(vertices):
        start[v + 2] += start[v + 1]
    neighbours, gains = np.empty(2 * len(edges), np.uint32), np.empty(2 * len(edges), np.int64)
    for i in range(len(edges)):
        u, v = unpack(edges[i])
        neighbours[start[u + 1]], neighbours[start[v + 1]] = v, u
        gains[start[u + 1]] = gains[start[v + 1]] = weights[i]
        start[u + 1] += 1
        start[v + 1] += 1
    return start, neighbours, gains


@kernel
def _enqueue_all(agenda: Array, items: Array) -> None:
    for item in items:
        enqueue(agenda, item)


@kernel
def _follow(duals: Array, nodes: Array, agenda: Array, v: int, w: int) -> None:
    """Use an edge without slack, from even v to a vertex of another node that is not odd."""
    other = duals[w, LEADER]
    if duals[other, RATE] == RESTING:
        if nodes[other, MATE] != NONE:
            grow(duals, nodes, agenda, v, w)
            return
        nodes[other, BASE], nodes[other, MATE] = w, v
    elif nodes[other, TREE] == nodes[duals[v, LEADER], TREE]:
        shrink(duals, nodes, agenda, v, w)
        return
    else:
        rematch(duals, nodes, agenda, w, v)
    rematch(duals, nodes, agenda, v, w)


@kernel
def _scan(
    duals: Array, nodes: Array, agenda: Array, start: Array, neighbours: Array, gains: Array, v: int
) -> None:
    """Do what is due at a vertex that is not odd, and schedule it for its next event."""
    now, leader = agenda[COUNTERS, NOW], duals[v, LEADER]
    rate, price = duals[leader, RATE], duals[v, PRICE] - drop(duals, leader, now)
    wait = NEVER
    if rate == RESTING and price > 0 and nodes[leader, MATE] == NONE and nodes[leader, BASE] == v:
        if (price + now) % 2 == 0:
            plant(duals, nodes, agenda, leader)
            rate = EVEN
        else:
            wait = 1
    if rate == EVEN:
        wait = price
        if price == 0:
            rematch(duals, nodes, agenda, v, wide(NONE))
            enqueue(agenda, v)
            return

    degree = start[v + 1] - start[v]
    for position in range(start[v], start[v + 1]):
        w = wide(neighbours[position])
        other = duals[w, LEADER]
        speed = rate + duals[other, RATE]
        if speed <= 0 or other == leader:
            continue
        slack = price + duals[w, PRICE] - drop(duals, other, now) - gains[position]
        if slack == 0:
            even, reached = (v, w) if rate == EVEN else (w, v)
            _follow(duals, nodes, agenda, even, reached)
            leader = duals[v, LEADER]
            if duals[leader, RATE] != rate or rate == RESTING:
                enqueue(agenda, v)
                return
        elif degree > HUB_DEGREE and start[w + 1] - start[w] < degree:
            schedule(agenda, w, now + (slack >> (speed - 1)))
        else:
            wait = min(wait, slack >> (speed - 1))
    if wait != NEVER:
        schedule(agenda, v, now + wait)


@kernel
def _advance(
    duals: Array, nodes: Array, agenda: Array, start: Array, neighbours: Array, gains: Array
) -> bool:
    """Work through the agenda for a while, and tell whether anything may be left."""
    scanned = 0
    while scanned < SCANS_AT_A_TIME:
        node = take(agenda)
        if node == NONE:
            return False
        scanned += 1
        if node < len(nodes) // 2:
            if duals[duals[node, LEADER], RATE] != ODD:
                _scan(duals, nodes, agenda, start, neighbours, gains, node)
                scanned += start[node + 1] - start[node]
            continue
        now, leader = agenda[COUNTERS, NOW], duals[nodes[node, FIRST], LEADER]
        if nodes[leader, OUTER] == node and duals[leader, RATE] == ODD:
            half_price = duals[node, PRICE] + drop(duals, leader, now)
            if half_price == 0:
                expand(duals, nodes, agenda, leader)
            else:
                schedule(agenda, node, now + half_price)
    return True

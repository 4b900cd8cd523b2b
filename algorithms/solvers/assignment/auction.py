"""Prices that are nearly right, from an auction in which every bid overshoots by a step.

Slacks may then have the wrong sign by up to the step. In return no bid has to look beyond its own
edges, and a coarse step moves the prices of whole regions quickly. See Bertsekas, "The auction
algorithm" (1988); with capacities, it is the push and relabel of Goldberg and Tarjan, "Finding
minimum-cost circulations by successive approximation" (1990).

A bidder's *gain* from an arc is its weight less the price at the far end. Chosen arcs have negative
weights, and so never attract a bid.

Nothing here has to be exact, since searches finish the work from whatever it leaves.
"""

from typing import Any, NamedTuple

import numpy as np

from fewpass.algorithms.solvers.assignment import seating
from fewpass.algorithms.solvers.assignment.flow_network import (
    Network,
    flip,
    prefetch_arcs,
    uneven_vertices,
)
from fewpass.algorithms.solvers.assignment.row_heap import ITEM, KEY, pop, push
from fewpass.algorithms.solvers.assignment.seating import BATCH, Seating, seat
from fewpass.core.compiling import NONE, Array, kernel
from fewpass.core.intrinsics import prefetch

#: A vertex doubles its own step after this many bids. So a price war, in which too many vertices
#: want too few, lasts as long as the weights have bits, and not as long as they are large.
PATIENCE = 32

#: With more arcs than this, a bidder takes any that beat its price before it looks for the best.
#: Each seat that it loses would otherwise cost a scan of them all.
HUB = 256

#: Arcs scanned between returns to Python, where an interrupt is noticed.
SLICE = 20_000_000


class Floor(NamedTuple):
    """The bidders' working space."""

    #: Each bidder with room and a price waits here for its turn in this round,
    queue: Array
    #: or here for the next round.
    later: Array
    #: How often each vertex has lowered its price.
    bids: Array
    #: For a hub, the arc at which its look for bargains goes on.
    cursors: Array
    #: Rows (gain, arc) of the bid in hand.
    best: Array
    #: The claims of a batch of bids.
    claims: Array


def hold(network: Network, step: int, budget: int) -> bool:
    """Try to even out every vertex to within the step, and tell whether `budget` arcs sufficed.

    First one side bids, and then the other. A bidder that finds no gain comes down to price 0.
    """
    release(network, step)
    size = len(network.vertices)
    floor = Floor(
        queue=np.empty(size, np.int64),
        later=np.empty(size, np.int64),
        bids=np.zeros(size, np.uint16),
        cursors=network.vertices["first"].copy(),
        best=np.empty((size + 2, 2), np.int64),
        claims=np.empty(len(network.arcs) // 2 + 1, np.int64),
    )
    for side in (0, 1):
        with seating.opened(network, side, floor.claims) as seats:
            bidders = uneven_vertices(network, side)
            waiting = len(bidders)
            floor.queue[:waiting] = bidders
            while waiting and budget > 0:
                waiting, work = _take_bids(network, seats, floor, waiting, step, min(budget, SLICE))
                budget -= work
        if waiting:
            return False
    return True


@kernel
def release(network: Network, tolerance: int) -> None:
    """Bring slacks within the tolerance, by raising prices on side 0 and giving up edges."""
    arcs, vertices, prices, sides = network
    for v in range(len(vertices)):
        if sides[v]:
            continue
        price = prices[v]
        for position in range(vertices[v].first, vertices[v].end):
            price = max(price, arcs[position].weight - prices[arcs[position].head] - tolerance)
        prices[v] = price
        for position in range(vertices[v].first, vertices[v].end):
            arc = arcs[position]
            if arc.weight < 0 and price + prices[arc.head] + arc.weight > tolerance:
                flip(network, v, np.int64(position))


@kernel
def _best_arc(arcs: Array, prices: Array, bidder: Any) -> tuple[int, int]:
    """The arc that gains the bidder most, or NONE if none gains anything, and the next gain."""
    best = runner_up = 0
    where: Any = NONE
    for position in range(bidder.first, bidder.end):
        gain = arcs[position].weight - prices[arcs[position].head]
        runner_up = max(runner_up, min(best, gain))
        where = np.int64(position) if gain > best else where
        best = max(best, gain)
    return where, runner_up


@kernel
def _best_arcs(arcs: Array, prices: Array, bidder: Any, heap: Array) -> int:
    """Fill a heap with the best arcs that fit, under the next gain; return its size."""
    heap[0, KEY] = 0
    size = 1
    for position in range(bidder.first, bidder.end):
        gain = arcs[position].weight - prices[arcs[position].head]
        if gain > heap[0, KEY]:
            if size > bidder.room:
                pop(heap, size)
                size -= 1
            push(heap, size, gain, np.int64(position))
            size += 1
    return size


@kernel
def _claim_bargains(
    arcs: Array, prices: Array, v: int, bidder: Any, cursors: Array, claims: Array
) -> bool:
    """Try to fill the bidder's room with arcs of negative slack, from where it last left off."""
    found = 0
    for position in range(cursors[v], bidder.end):
        if arcs[position].weight - prices[arcs[position].head] > prices[v]:
            claims[found] = v << 32 | np.int64(position)
            found += 1
            if found == bidder.room:
                cursors[v] = position + 1
                return True
    cursors[v] = bidder.first
    return False


@kernel
def _bid(network: Network, floor: Floor, v: int, step: int, claims: Array) -> int:
    """Even out v: claim its best arcs, and lower its price to a step below the next best gain.

    Returns the number of claims.
    """
    arcs, vertices, prices, _ = network
    bidder, best = vertices[v], floor.best
    if bidder.end - bidder.first > HUB and _claim_bargains(
        arcs, prices, v, bidder, floor.cursors, claims
    ):
        return int(bidder.room)
    if bidder.room == 1:
        best[1, ITEM], best[0, KEY] = _best_arc(arcs, prices, bidder)
        count = int(best[1, ITEM] != NONE)
    else:
        count = _best_arcs(arcs, prices, bidder, best) - 1
    overshoot = step << (floor.bids[v] // PATIENCE)
    prices[v] = max(min(best[0, KEY] - overshoot, prices[v]), 0)
    floor.bids[v] += overshoot < prices[v]
    for i in range(count):
        claims[i] = v << 32 | best[i + 1, ITEM]
    return count


@kernel
def _take_bids(
    network: Network, seats: Seating, floor: Floor, waiting: int, step: int, limit: int
) -> tuple[int, int]:
    """Hold rounds of bids up to a limit. Returns the bidders left waiting, and the arcs scanned."""
    vertices, queue, later, claims = network.vertices, floor.queue, floor.later, floor.claims
    work = 0
    while waiting and work < limit:
        losers = 0
        for first in range(0, waiting, BATCH):
            batch = queue[first : min(first + BATCH, waiting)]
            for v in batch:
                prefetch(floor.bids, v)
                prefetch_arcs(network.arcs, vertices[v])
            count = 0
            for v in batch:
                claimed = _bid(network, floor, v, step, claims[count:])
                vertices[v].room -= claimed
                count += claimed
                work += min(vertices[v].end - vertices[v].first, HUB)
            for loser in claims[: seat(network, seats, claims[:count])]:
                later[losers] = loser
                losers += 1
        for i in range(losers):
            queue[i] = later[i]
        waiting = losers
    return waiting, work

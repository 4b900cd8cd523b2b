"""Who holds the seats of each host, which is a vertex of the side that is being bid for.

A host has as many seats as its capacity, in a heap by what their holders offer: the weight of the
edge less the holder's price. Outbidding thus takes no look at the host's arcs, of which there may
be millions. Meanwhile only the bidders' arcs show which edges are chosen.

A *claim* is a bidder and the position of one of its arcs, in one word: `bidder << 32 | position`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from fewpass.algorithms.solvers.assignment.flow_network import Network
from fewpass.algorithms.solvers.assignment.row_heap import ITEM, KEY, pop, push
from fewpass.algorithms.solvers.edge_set import unpack
from fewpass.core.compiling import Array, kernel
from fewpass.core.intrinsics import prefetch

#: Claims are handled this many at a time, so that their waits for memory overlap.
BATCH = 32


class Seating(NamedTuple):
    #: The row at which each host's heap starts. The heap has a spare row, for a newcomer.
    firsts: Array
    #: Rows (offer, claim). An offer may have grown since it was noted.
    rows: Array


@contextmanager
def opened(network: Network, bidding_side: int, claims: Array) -> Iterator[Seating]:
    """Seat the chosen edges, as far as they fit; afterwards, bring the hosts' arcs up to date."""
    sizes = np.where(network.sides == bidding_side, 0, network.vertices["capacity"] + 1)
    ends = np.cumsum(sizes)
    seats = Seating((ends - sizes).astype(np.uint32), np.zeros((ends[-1], 2), np.int64))
    seat(network, seats, claims[: _vacate(network, bidding_side, claims)])
    yield seats
    _mark_seated(network, seats, bidding_side)


@kernel
def seat(network: Network, seats: Seating, claims: Array) -> int:
    """Seat claims, which already count against their bidders' room. The least offers lose.

    Overwrites `claims` with the bidders that have become uneven by losing, and returns how many.
    """
    arcs, vertices, prices, _ = network
    losers = 0
    for first in range(0, len(claims), BATCH):
        batch = claims[first : first + BATCH]
        _prefetch_seats(network, seats, batch)
        for claim in batch:
            bidder, position = unpack(claim)
            arc = arcs[position]
            host, heap = vertices[arc.head], seats.rows[seats.firsts[arc.head] :]
            size = host.capacity - host.room
            push(heap, size, arc.weight - prices[bidder], claim)
            arc.weight = -arc.weight
            if host.room > 0:
                host.room -= 1
                continue
            while True:
                noted, least = pop(heap, size + 1)
                loser, position = unpack(least)
                offer = -arcs[position].weight - prices[loser]
                if offer == noted:
                    break
                push(heap, size, offer, least)
            prices[arc.head] = max(prices[arc.head], heap[0, KEY])
            arcs[position].weight = -arcs[position].weight
            vertices[loser].room += 1
            if vertices[loser].room == 1 and prices[loser] > 0:
                claims[losers] = loser
                losers += 1
    return losers


@kernel
def _prefetch_seats(network: Network, seats: Seating, claims: Array) -> None:
    arcs, vertices, prices, _ = network
    for claim in claims:
        host = arcs[unpack(claim)[1]].head
        prefetch(vertices, host)
        prefetch(seats.rows, 2 * seats.firsts[host])
        prefetch(seats.rows, 2 * seats.firsts[host] + 3)
    for claim in claims:
        holder, position = unpack(seats.rows[seats.firsts[arcs[unpack(claim)[1]].head], ITEM])
        prefetch(vertices, holder)
        prefetch(prices, holder)
        prefetch(arcs, position)


@kernel
def _vacate(network: Network, bidding_side: int, claims: Array) -> int:
    """Turn the chosen edges into claims, and return their number."""
    arcs, vertices, _, sides = network
    count = 0
    for v in range(len(vertices)):
        if sides[v] != bidding_side:
            vertices[v].room = vertices[v].capacity
        for position in range(vertices[v].first, vertices[v].end):
            weight = arcs[position].weight
            arcs[position].weight = abs(weight)
            claims[count] = v << 32 | np.int64(position)
            count += (weight < 0) & (sides[v] == bidding_side)
    return count


@kernel
def _mark_seated(network: Network, seats: Seating, bidding_side: int) -> None:
    arcs, vertices, _, sides = network
    for v in range(len(vertices)):
        if sides[v] != bidding_side:
            first = seats.firsts[v]
            for row in range(first, first + vertices[v].capacity - vertices[v].room):
                arc = arcs[unpack(seats.rows[row, ITEM])[1]]
                arcs[arc.twin].weight = arc.weight

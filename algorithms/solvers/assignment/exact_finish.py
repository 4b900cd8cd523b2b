"""Evening out a network exactly: short searches first, and maximum flows where searches overlap."""

from fewpass.algorithms.solvers.assignment import path_search, tight_flow
from fewpass.algorithms.solvers.assignment.flow_network import (
    FAR,
    Network,
    uneven_vertices,
    unevenness,
)
from fewpass.algorithms.solvers.assignment.path_search import Search

#: The arcs that each uneven vertex may scan in the first round, and by what factor that grows.
FIRST_LIMIT, GROWTH = 64, 4

#: Flows go on for as long as each removes this share of the unevenness.
GOOD_SHARE = 1 / 8


def finish(network: Network, budget: int, *, is_tied: bool = False) -> bool:
    """Try to even out every vertex within about `budget` arcs, and tell whether that was done.

    Every slack must have the right sign, and still has afterwards.
    """
    search, arcs = path_search.prepare(network), len(network.arcs)
    if is_tied:
        _flow(network, search, 0)
    limit = FIRST_LIMIT
    while unevenness(network):
        if budget < 0:
            return False
        work = _search_round(network, search, limit, budget)
        budget -= work
        if work > arcs:
            # The searches covered the same ground. Flows cover it once, so give them as long.
            _flow(network, search, work // 2)
        # No search scans an arc twice, so at this limit each one succeeds.
        limit = min(GROWTH * limit, arcs)
    return True


def _search_round(network: Network, search: Search, limit: int, budget: int) -> int:
    """Let each uneven vertex search within the limit, and return the arcs scanned."""
    # Few enough at a time that an interrupt is noticed soon.
    at_once, work = len(network.arcs) // limit + 1, 0
    for side in (0, 1):
        sources = uneven_vertices(network, side)
        for first in range(0, len(sources), at_once):
            if work > budget:
                return work
            some = sources[first : first + at_once]
            work += path_search.search_from_each(network, search, some, side, limit)
    return work


def _flow(network: Network, search: Search, allowance: int) -> None:
    """The primal-dual method: move prices for all sources at once, then fill the tight edges."""
    while before := unevenness(network):
        for side in (0, 1):
            if len(sources := uneven_vertices(network, side)) == 0:
                continue
            work, _ = path_search.search_from(network, search, sources, side, FAR)
            allowance -= work + len(network.vertices)
            paths = 1
            while paths:
                sources = uneven_vertices(network, side)
                work, paths = tight_flow.augment(network, search, sources, side)
                allowance -= work
        if allowance < 0 and unevenness(network) > (1 - GOOD_SHARE) * before:
            return

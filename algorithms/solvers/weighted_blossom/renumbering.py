"""A `PricedMatching` in the numbers of a subgraph, and back in those of the graph."""

from dataclasses import replace

import numpy as np

from fewpass.algorithms.solvers.subgraphs import Subgraph, all_edges, by_vertex
from fewpass.algorithms.solvers.weighted_blossom.priced_matching import (
    FIRST_LINK,
    LINK_TAIL,
    PARENT,
    SET,
    PricedMatching,
)
from fewpass.core.compiling import NONE, Array


def within(subgraph: Subgraph, whole: PricedMatching) -> PricedMatching:
    """A warm start for the subgraph. Each blossom lies wholly inside it or outside."""
    vertices, numbers = subgraph.vertices, subgraph.numbers(len(whole.mate))
    has_link = numbers[whole.links[:, LINK_TAIL]] != NONE
    has_blossom = has_link[whole.blossoms[:, FIRST_LINK]]
    has_set = has_blossom[whole.blossoms[:, SET] != NONE]
    own = PricedMatching(
        mate=numbers[whole.mate[vertices]],
        prices=whole.prices[vertices],
        inside=whole.inside[vertices],
        parents=whole.parents[has_set],
        set_prices=whole.set_prices[has_set],
        witnesses=whole.witnesses[:0],
        blossoms=whole.blossoms[has_blossom],
        holders=whole.holders[vertices],
        links=numbers[whole.links[has_link]],
        anchors=subgraph.own_edges(whole.anchors[vertices], len(whole.mate)),
    )
    earlier = (np.append(0, np.cumsum(has)) for has in (has_blossom, has_set, has_link))
    return _renumbered(own, *earlier)


def joined(subgraphs: list[Subgraph], found: list[PricedMatching]) -> PricedMatching:
    """The graph's result. Links are in the reverse order of their blossoms, as in each result."""
    moved, blossoms, sets, links = [], 0, 0, sum(len(each.links) for each in found)
    for each in found:
        links -= len(each.links)
        firsts = (blossoms, each.blossoms), (sets, each.parents), (links, each.links)
        moved.append(_renumbered(each, *(n + np.arange(len(rows) + 1) for n, rows in firsts)))
        blossoms, sets = blossoms + len(each.blossoms), sets + len(each.parents)
    mates = map(Subgraph.graph_vertices, subgraphs, (each.mate for each in found))
    cycles = map(Subgraph.graph_vertices, subgraphs, (each.links for each in found))
    anchors = map(Subgraph.graph_edges, subgraphs, (each.anchors for each in found))
    return PricedMatching(
        mate=by_vertex(subgraphs, mates),
        prices=by_vertex(subgraphs, (each.prices for each in found)),
        inside=by_vertex(subgraphs, (each.inside for each in moved)),
        parents=np.concatenate([each.parents for each in moved]),
        set_prices=np.concatenate([each.set_prices for each in found]),
        witnesses=all_edges(subgraphs, (each.witnesses for each in found)),
        blossoms=np.concatenate([each.blossoms for each in moved]),
        holders=by_vertex(subgraphs, (each.holders for each in moved)),
        links=np.concatenate(list(cycles)[::-1]),
        anchors=by_vertex(subgraphs, anchors),
    )


def _renumbered(
    found: PricedMatching, of_blossom: Array, of_set: Array, of_link: Array
) -> PricedMatching:
    """Each array has the new number for each old one, and then one for the end of the old ones."""

    def new(numbers: Array, old: Array) -> Array:
        return np.where(old == NONE, NONE, numbers[old]).astype(old.dtype)

    blossoms = found.blossoms.copy()
    blossoms[:, PARENT] = new(of_blossom, blossoms[:, PARENT])
    blossoms[:, SET] = new(of_set, blossoms[:, SET])
    blossoms[:, FIRST_LINK:] = of_link[blossoms[:, FIRST_LINK:]]
    inside, parents = new(of_set, found.inside), new(of_set, found.parents)
    holders = new(of_blossom, found.holders)
    return replace(found, inside=inside, parents=parents, blossoms=blossoms, holders=holders)

"""Graphs of many components, solved side by side, against the same solvers on the whole graph."""

import random

import numpy as np
import pytest

from fewpass.algorithms.solvers import blossom, subgraphs
from fewpass.algorithms.solvers.assignment import heaviest_assignment
from fewpass.algorithms.solvers.edge_set import empty_cells, matching_size, pack_all, union
from fewpass.algorithms.solvers.weighted_blossom import heaviest_matching
from fewpass.core import interpreting
from tests.algorithms.solvers.test_heaviest_matching import assert_proven

VERTICES = 120


@pytest.fixture(autouse=True)
def small_subgraphs(monkeypatch):
    monkeypatch.setattr(interpreting, "bytes_left", 0)
    monkeypatch.setattr(subgraphs, "MIN_EDGES", 30)


def scattered_components(seed, edges):
    """Even vertices are joined to odd ones in every other graph. More edges extend fewer."""
    dice, pairs = random.Random(seed), []
    evens, odds = (dice.sample(range(side, VERTICES, 2), VERTICES // 2) for side in (0, 1))
    for _ in range(edges):
        members = slice(first := 6 * dice.randrange(9), first + 6)
        both = dice.sample(evens[members] + odds[members], 2)
        pairs.append(both if seed % 2 else [dice.choice(side[members]) for side in (evens, odds)])
    packed = union(pack_all(np.array(pairs)))
    return packed, 2 + 2 * (packed * 7919 % 11)


def test_components_are_dealt_evenly_and_a_giant_is_left_whole():
    def sizes(edges):
        return subgraphs.solve_side_by_side(lambda _, own, rows: len(own), edges, VERTICES, 2)

    edges, _ = scattered_components(1, 400)
    parts, counts = sizes(edges)
    assert sorted(np.concatenate([each.vertices for each in parts])) == list(range(VERTICES))
    assert sum(counts) == len(edges) and max(counts) < len(edges) / 3
    assert sizes(union(edges, pack_all(np.array([(0, v) for v in range(1, VERTICES)])))) is None


def test_the_decomposition_is_that_of_the_whole_graph():
    for seed in range(40):
        edges, _ = scattered_components(seed, 100 + 3 * seed)
        start = blossom.solve(edges[::2].copy(), empty_cells(VERTICES)).mate
        whole, found = (
            blossom._solve_whole(edges, start, None),
            blossom.solve(edges, start, None, 2),
        )
        assert matching_size(found.mate) == matching_size(whole.mate)
        again = blossom._solve_whole(found.witnesses, found.mate, None)
        for other in (whole, again):  # The same vertices share labels, whatever the labels are.
            labels = set(zip(found.certificate, other.certificate, strict=True))
            assert len(labels) == len(set(found.certificate)) == len(set(other.certificate))


def test_a_general_graph_is_proven_from_each_warm_start():
    sets = 0
    for seed in range(1, 40, 2):
        found = None
        for count in (150, 200, 300, 170):
            edges, weights = scattered_components(seed, count)
            found = heaviest_matching.solve(edges, weights, VERTICES, found, threads=2)
            ends = zip((edges >> 32).tolist(), (edges & 0xFFFFFFFF).tolist(), strict=True)
            assert_proven(dict(zip(ends, weights.tolist(), strict=True)), VERTICES, found)
            again = heaviest_matching.solve(edges, weights, VERTICES, found)
            assert np.array_equal(again.prices, found.prices)
            assert sorted(again.set_prices) == sorted(found.set_prices)
            sets += len(found.set_prices)
    assert sets > 100


def test_an_assignment_has_the_total_and_the_bound_of_the_whole_graph():
    sides, capacities = np.arange(VERTICES, dtype=np.uint8) % 2, np.arange(VERTICES) % 3
    for seed in range(0, 40, 2):
        found = None
        for count in (150, 300):
            edges, weights = scattered_components(seed, count)
            found = heaviest_assignment.solve(edges, weights, sides, capacities, found, threads=2)
            whole = heaviest_assignment._solve_whole(edges, weights, sides, capacities, None)
            total = weights[np.isin(edges, found.chosen)].sum()
            assert total == weights[np.isin(edges, whole.chosen)].sum()
            unpaid = weights - found.prices[edges >> 32] - found.prices[edges & 0xFFFFFFFF]
            assert found.prices @ capacities + unpaid.clip(min=0).sum() == total

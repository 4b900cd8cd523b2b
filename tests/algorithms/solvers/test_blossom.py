import random

import numpy as np
import pytest

from fewpass.algorithms.greedy import match_greedily
from fewpass.algorithms.solvers.blossom import solve
from fewpass.algorithms.solvers.certificate import COVER, upper_bound
from fewpass.algorithms.solvers.edge_set import pack_all, union
from fewpass.algorithms.stream import empty_cells, matched_pairs, matching_size
from tests.support.graphs import assert_is_matching, maximum_size, random_graph


def solved(edges, warm_edges=0):
    edges = np.array([edge for edge in edges if edge[0] != edge[1]], np.int32).reshape(-1, 2)
    mate = empty_cells(edges.max(initial=0) + 1)
    match_greedily(edges[:warm_edges], mate)
    solution = solve(union(pack_all(edges)), mate)
    assert_is_matching(matched_pairs(solution.mate).tolist(), edges.tolist())
    a, b = solution.certificate[edges].T
    assert np.all((a == COVER) | (b == COVER) | (a == b))
    assert upper_bound(solution.certificate) == matching_size(solution.mate)
    return solution


@pytest.mark.parametrize(("most_vertices", "graphs"), [(12, 1500), (80, 300), (1500, 40)])
def test_any_warm_start_ends_in_a_tight_certificate(most_vertices, graphs):
    for seed in range(graphs):
        dice = random.Random(seed)
        edges = random_graph(dice, most_vertices)
        solution = solved(edges, dice.randint(0, len(edges)))
        witnesses = union(solution.witnesses)
        again = solve(witnesses, solution.mate)
        assert len(witnesses) <= 1.5 * len(solution.mate)
        assert np.array_equal(again.inessential, solution.inessential)
        assert np.array_equal(again.certificate, solution.certificate)


def test_inessential_vertices_are_those_that_some_maximum_matching_misses():
    for seed in range(100):
        edges = random_graph(random.Random(seed), 9)
        solution, size = solved(edges), maximum_size(edges)
        for vertex, is_inessential in enumerate(solution.inessential):
            assert is_inessential == (maximum_size(e for e in edges if vertex not in e) == size)


def test_augmenting_path_through_a_hundred_thousand_nested_blossoms():
    depth = 100_000
    matched = [(2 * i + 1, 2 * i + 2) for i in range(depth)]
    rungs = [(0, 1), (0, 2)] + [(v, v + 2) for v in range(1, 2 * depth - 1)]
    pendant = [(2 * depth - 1, 2 * depth + 1)]
    assert matching_size(solved(matched + rungs + pendant, depth).mate) == depth + 1

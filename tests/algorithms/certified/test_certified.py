import random

import numpy as np
import pytest

from fewpass.algorithms.certified.budget import share_slots
from fewpass.algorithms.graph_class import GraphClass
from tests.support.graphs import maximum_size, random_graph
from tests.support.streams import run_algorithm


@pytest.mark.parametrize("graph_class", [GraphClass.GENERAL, GraphClass.BIPARTITE])
@pytest.mark.parametrize(("most_vertices", "graphs"), [(14, 1500), (70, 150)])
def test_maximum_with_a_tight_certificate_at_every_cap(graph_class, most_vertices, graphs):
    most_passes = 0
    for seed in range(graphs):
        edges = random_graph(random.Random(seed), most_vertices, graph_class == "bipartite")
        maximum, vertices = maximum_size(edges), max(map(max, edges), default=-1) + 1
        for cap in (None, 2, 4):
            run = run_algorithm(
                "certified", edges, graph_class=graph_class, edges_per_vertex=cap, seed=seed
            )
            assert run.size == run.bound == maximum
            assert run.passes == 1 if cap is None else run.kept_edges <= cap * vertices
            most_passes = max(most_passes, run.passes)
    assert most_passes > 2


@pytest.mark.parametrize("max_passes", [1, 2, 3])
def test_a_run_cut_short_claims_only_what_holds(max_passes):
    for seed in range(150):
        edges = random_graph(random.Random(seed), 40)
        run = run_algorithm("certified", edges, max_passes, edges_per_vertex=2)
        assert run.passes <= max_passes
        assert run.outcome.guarantee >= 1 / 2
        assert run.size >= run.outcome.guarantee * maximum_size(edges) - 1e-9


def test_half_graph_in_its_worst_order():
    n = 200
    edges = [(2 * i, 2 * j + 1) for i in range(n) for j in reversed(range(i, n))]
    run = run_algorithm("certified", edges, 10, edges_per_vertex=8)
    assert run.size == run.bound == n


def test_warm_start_keeps_true_pairs_and_ignores_false_ones():
    n = 200
    edges = [(2 * i, 2 * j + 1) for i in range(n) for j in reversed(range(i, n))]
    suggested = np.array([(2 * i, 2 * i + 1) for i in range(n)] + [(0, 2), (7000, 7001)])
    assert run_algorithm("certified", edges, 1, edges_per_vertex=2).size < n
    assert (
        run_algorithm("certified", edges, 1, edges_per_vertex=2, suggested_pairs=suggested).size
        == n
    )


@pytest.mark.parametrize(
    ("room", "widths"),
    [(0, [0, 0, 0, 0]), (1, [0, 0, 0, 1]), (6, [2, 0, 1, 3]), (99, [5, 0, 1, 9])],
)
def test_slots_are_shared_evenly_and_the_rest_goes_to_the_urgent(room, widths):
    start = share_slots(np.array([5, 0, 1, 9]), room, np.array([False, False, False, True]))
    assert np.diff(start).tolist() == widths

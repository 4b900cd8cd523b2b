import logging
import random

import numpy as np
import pytest

from fewpass.algorithms.certified.cardinality import keys
from fewpass.algorithms.problem import GraphClass
from tests.support.graphs import maximum_size, random_graph
from tests.support.streams import run_algorithm


@pytest.mark.parametrize("graph_class", [GraphClass.GENERAL, GraphClass.BIPARTITE])
@pytest.mark.parametrize(
    ("most_vertices", "graphs"),
    [
        (14, 500),
        (70, 100),
        pytest.param(14, 5000, marks=pytest.mark.soak),
        pytest.param(70, 1000, marks=pytest.mark.soak),
    ],
)
def test_maximum_with_a_tight_certificate_at_every_cap(graph_class, most_vertices, graphs):
    most_passes = 0
    for seed in range(graphs):
        edges = random_graph(random.Random(seed), most_vertices, graph_class == "bipartite")
        if seed % 10 == 0:
            edges += banded(most_vertices * 2, 12, seed)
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
        assert run.solution.guarantee >= 1 / 2
        assert run.size >= run.solution.guarantee * maximum_size(edges) - 1e-9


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


@pytest.mark.parametrize("graph_class", [GraphClass.GENERAL, GraphClass.BIPARTITE])
@pytest.mark.parametrize("graphs", [400, pytest.param(8000, marks=pytest.mark.soak)])
def test_proofs_from_dropped_edges_hold_for_the_whole_input(graph_class, graphs, small_waves):
    """Several workers, each of which thins its edges out after nearly every batch."""
    proven_at_once = 0
    for seed in range(graphs):
        dice = random.Random(seed)
        edges = random_graph(dice, 40, graph_class == "bipartite")
        edges += [
            edge for _ in range(4) for edge in random_graph(dice, 14, graph_class == "bipartite")
        ]
        edges += banded(dice.randint(1, 40), 9, seed) if seed % 3 == 0 else []
        dice.shuffle(edges)
        cap, cuts = (
            dice.choice([2, 2, 3]),
            {"shares": dice.randint(1, 4), "batch_size": dice.randint(1, 30)},
        )
        run = run_algorithm(
            "certified", edges, graph_class=graph_class, edges_per_vertex=cap, seed=seed, **cuts
        )
        assert run.size == run.bound == maximum_size(edges)
        distinct = len({frozenset(edge) for edge in edges if edge[0] != edge[1]})
        proven_at_once += run.passes == 1 and run.kept_edges < distinct
    assert proven_at_once > graphs // 50


def test_one_pass_is_enough_when_the_distinct_edges_fit(small_waves):
    for seed in range(100):
        edges = [(u, v) for u in range(30) for v in random.Random(seed + u).sample(range(30), 2)]
        assert run_algorithm("certified", edges * 20, edges_per_vertex=2, batch_size=50).passes == 1


def banded(rows, width, seed=0):
    """The diagonal is the only perfect matching."""
    dice = random.Random(seed)
    edges = [
        (i, min(rows - 1, i + dice.randint(0, width) * k))
        for i in range(rows)
        for k in [0] + [1] * 25
    ]
    dice.shuffle(edges)
    return [(2 * i, 2 * j + 1) for i, j in edges]


def test_the_cap_grows_when_passes_stop_paying(monkeypatch, caplog):
    monkeypatch.setattr("fewpass.algorithms.stream.DEFAULT_MIN_KEPT_EDGES", 0)
    edges, bipartite = banded(3000, 300), {"graph_class": GraphClass.BIPARTITE}
    with caplog.at_level(logging.INFO, "fewpass"):
        grown = run_algorithm("certified", edges, **bipartite)
        assert "edges are now kept" in caplog.text
        held = run_algorithm("certified", edges, 9, memory=0, **bipartite)
    assert grown.size == grown.bound == 3000 and grown.passes <= 5
    assert held.kept_edges <= 8 * 6000 < grown.kept_edges
    assert "--epsilon" in caplog.text and "--memory" in caplog.text


def test_epsilon_ends_the_run_once_it_is_proven_close_enough():
    run = run_algorithm("certified", banded(3000, 300), edges_per_vertex=4, epsilon=0.03)
    assert 0.97 * run.bound <= run.size < 3000


@pytest.mark.parametrize("is_kept", [True, False])
def test_only_a_dropped_edge_leaves_a_note(is_kept):
    def filtered(degrees, is_lopsided, links):
        """The edge 0–1: which ends it marks, and whether it is left to be joined."""
        terms = keys.KeyTerms(np.int32(degrees), np.empty((0, 4), np.int32), is_lopsided, 8.0, 0)
        marks, threshold = np.zeros(2, np.uint8), np.float32(100 if is_kept else 0)
        size, unjoined = keys.filter_edges(
            np.int32([[1, 0]]), terms, threshold, marks, np.int32(links), np.empty(1, np.int64)
        )
        assert size == is_kept
        return marks.tolist(), unjoined.tolist()

    for degrees, marked in (((9, 2), [1, 0]), ((2, 9), [0, 1])):
        assert filtered(degrees, True, [-1, -1]) == ([0, 0] if is_kept else marked, [])
    for links, is_apart in (([-1, -1], True), ([0, -1], True), ([0, 1], True), ([0, 0], False)):
        assert filtered((1, 1), False, links) == ([0, 0], [1] * (is_apart and not is_kept))

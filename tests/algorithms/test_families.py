import numpy as np
import pytest

from fewpass.algorithms import families
from fewpass.algorithms.families import FAMILIES, ID_STYLES, RANDOM_FAMILIES, Size
from fewpass.core.ids import to_arrow
from fewpass.errors import InputError
from tests.support.graphs import maximum_size
from tests.support.streams import run_algorithm

HARD_KINDS = [kind for kind in FAMILIES if kind not in RANDOM_FAMILIES]


def edges_of(kind, vertices, edges=0, seed=0):
    return np.concatenate(list(FAMILIES[kind](Size(vertices, edges, seed)))).tolist()


@pytest.mark.parametrize("kind", RANDOM_FAMILIES)
def test_random_kinds_follow_their_seed(kind):
    edges = edges_of(kind, 100, 500)
    assert len(edges) == 500
    assert set(np.ravel(edges)) <= set(range(100))
    assert edges == edges_of(kind, 100, 500) != edges_of(kind, 100, 500, seed=1)


@pytest.mark.parametrize("kind", HARD_KINDS)
def test_hard_kinds_have_two_sides_of_distinct_ids_and_a_perfect_matching(kind):
    edges = edges_of(kind, 41)
    assert {a for a, _ in edges} == set(range(20))
    assert {b for _, b in edges} == set(range(20, 40))
    assert len(set(map(tuple, edges))) == len(edges)
    assert maximum_size(edges) == 20
    assert run_algorithm("greedy", edges).size == (12 if kind in ("kmm-tight", "kt-tight") else 10)


@pytest.mark.parametrize("kind", HARD_KINDS)
def test_hard_kinds_come_in_bounded_batches(kind, monkeypatch):
    whole = edges_of(kind, 60)
    monkeypatch.setattr(families, "BATCH_EDGES", 7)
    assert max(map(len, FAMILIES[kind](Size(60, 0, 0)))) == 7
    assert edges_of(kind, 60) == whole


def test_the_half_graph_offers_the_needed_edge_last():
    assert edges_of("half-graph", 6) == [[0, 5], [0, 4], [0, 3], [1, 5], [1, 4], [2, 5]]


def test_too_few_vertices_for_one_copy_are_refused():
    with pytest.raises(InputError, match="--vertices 10 or more"):
        edges_of("kt-tight", 9)


@pytest.mark.parametrize("style", ID_STYLES)
def test_id_styles_are_one_to_one(style):
    restyle, id_type = ID_STYLES[style]
    column = np.tile(np.arange(1000), (2, 1)).T.copy()[:, 0]
    ids = to_arrow(restyle(column), id_type).to_pylist()
    assert len(set(ids)) == 1000
    if style == "sparse":
        assert min(ids) < -(2**62) < 2**62 < max(ids)

import random

import pytest

import fewpass
from fewpass.connectors.formats.avro import blocks
from tests.support.concurrency import unruly_workers
from tests.support.graphs import assert_is_matching, maximum_size, random_graph, write_avro
from tests.support.interruptions import skewed_edges


def skewed_graph(seed, vertices=300, edges=1500):
    dice = random.Random(seed)
    return [tuple(int(vertices * dice.random() ** 4) for _ in "uv") for _ in range(edges)]


@pytest.mark.parametrize("cap", [None, 2])
def test_certified_is_maximum_and_verified(tmp_path, server, cap):
    outputs = {"output": tmp_path / "m.avro", "certificate": tmp_path / "c.csv"}
    for seed in range(12):
        edges = random_graph(random.Random(seed), 40)
        path = write_avro(tmp_path / "g.avro", edges, sync_interval=20)
        result = fewpass.match(path, redis=server.url, edges_per_vertex=cap, **outputs)
        assert_is_matching(result.pairs(), edges)
        assert result.matching_size == result.upper_bound == maximum_size(edges)
        assert result.report["self_loops"] == sum(u == v for u, v in edges)
        assert fewpass.verify(path, *outputs.values()).optimal


@pytest.mark.parametrize(
    ("algorithm", "ratio"), [("greedy", 1 / 2), ("kt-two-pass", 17 / 32), ("certified", 1)]
)
def test_processes_with_overlapping_and_repeated_shares(tmp_path, server, pool, algorithm, ratio):
    processes = 0
    for seed in range(6):
        edges = [(f"v{u}", f"v{v}") for u, v in skewed_graph(seed)]
        path = write_avro(tmp_path / "g.avro", edges, "string", sync_interval=100)
        outputs = {"output": tmp_path / "m.avro", "certificate": tmp_path / "c.avro"}
        with unruly_workers(pool, seed):
            result = fewpass.match(
                path, algorithm=algorithm, redis=server.url, edges_per_vertex=2, **outputs
            )
        assert_is_matching(result.pairs(), edges)
        assert result.matching_size >= ratio * maximum_size(edges)
        assert fewpass.verify(path, *outputs.values()).upper_bound == result.upper_bound
        assert [each["edges"] for each in result.report["per_pass"]] == [1500] * result.passes
        processes = max(processes, result.report["worker_processes"])
    assert processes > 1


def test_greedy_follows_the_order_of_the_files_with_any_number_of_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "WINDOW_BYTES", 200)
    edges, expected, used = skewed_graph(0), set(), set()
    for u, v in edges:
        if u != v and not used & {u, v}:
            expected.add(frozenset((u, v)))
            used |= {u, v}
    for part in range(3):
        write_avro(tmp_path / f"{part}.avro", edges[500 * part :][:500], sync_interval=50)
    for workers in (1, 4):
        result = fewpass.match(tmp_path, algorithm="greedy", workers=workers)
        assert set(map(frozenset, result.pairs())) == expected


def test_bipartite_ids_are_separate_and_stay_on_their_side(tmp_path):
    path = write_avro(tmp_path / "g.avro", [(7, 7), (-(2**63), 7), (7, 2**63 - 1)])
    assert sorted(fewpass.match(path, bipartite=True).pairs()) == [(-(2**63), 7), (7, 2**63 - 1)]
    assert fewpass.match(path).matching_size == 1


@pytest.mark.parametrize("algorithm", ["certified", "greedy", "kt-two-pass"])
def test_no_edges_give_an_empty_matching(tmp_path, algorithm):
    result = fewpass.match(write_avro(tmp_path / "g.avro", []), algorithm=algorithm)
    assert result.pairs() == []
    assert result.optimal


def test_a_run_cut_short_reports_the_guarantee_it_has_earned(tmp_path):
    path = write_avro(tmp_path / "g.avro", [(1, 2), (0, 1), (2, 3)])
    cut, whole = (fewpass.match(path, algorithm="kt-two-pass", max_passes=n) for n in (1, 2))
    assert (cut.passes, cut.matching_size, cut.report["guarantee"]) == (1, 1, 1 / 2)
    assert (whole.passes, whole.matching_size, whole.report["guarantee"]) == (2, 2, 17 / 32)


@pytest.mark.parametrize("id_type", ["long", "string"])
def test_warm_start_trusts_only_pairs_that_are_edges(tmp_path, id_type):
    n, name = 150, int if id_type == "long" else str
    half_graph = [(name(i), name(n + j)) for i in range(n) for j in reversed(range(i, n))]
    path = write_avro(tmp_path / "g.avro", half_graph, id_type)
    earlier = tmp_path / "earlier.csv"
    earlier.write_text("src,dst\n0,1\ngone,too\n" + "".join(f"{i},{n + i}\n" for i in range(n)))
    limits = {"max_passes": 1, "edges_per_vertex": 2}
    assert not fewpass.match(path, **limits).optimal
    warm = fewpass.match(path, warm_start=str(earlier), **limits)
    assert_is_matching(warm.pairs(), half_graph)
    assert warm.matching_size == n


@pytest.mark.parametrize("id_type", ["long", "string"])
def test_certified_does_not_depend_on_the_number_of_threads(tmp_path, server, monkeypatch, id_type):
    monkeypatch.setattr(blocks, "WINDOW_BYTES", 200)
    name = int if id_type == "long" else str
    edges = [(name(u), name(v)) for u, v in skewed_edges(0, 600, 6000)]
    path = write_avro(tmp_path / "g.avro", edges, id_type, sync_interval=50)
    options = {"edges_per_vertex": 2, "max_passes": 6, "redis": server.url}
    one, many = (fewpass.match(path, workers=n, **options) for n in (1, 4))
    assert one.passes > 1
    assert (one.pairs(), one.certificate) == (many.pairs(), many.certificate)

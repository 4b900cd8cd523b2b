"""Weights, costs, capacities, groups and kept fields, through real passes."""

import datetime

import numpy as np
import pyarrow as pa
import pytest

import fewpass
from fewpass.algorithms.catalogue import CATALOGUE
from fewpass.connectors.formats.avro import blocks
from fewpass.core.objective import Objective
from fewpass.errors import InputError
from tests.support.concurrency import unruly_workers
from tests.support.graphs import maximum_size, write_records
from tests.support.interruptions import BeforePass, Stopped, match_observed, stop, without_beam
from tests.support.priced import RIDE_FIELDS, optimum, optimum_with_capacities, rides, write_rides

OBJECTIVES = {
    Objective.WEIGHT: {"weight": "value"},
    Objective.MOST_PAIRS_WEIGHT: {"weight": "value", "most_pairs": True},
    Objective.COST: {"cost": "value"},
}
EVERYTHING = {"bipartite": True, "cost": "value", "src_capacity": 2, "by": "city", "keep": "trip"}


def columns(records):
    return [(each["src"], each["dst"]) for each in records], [each["value"] for each in records]


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("bipartite", [False, True])
def test_unruly_workers_reach_the_best_total(tmp_path, server, pool, objective, bipartite):
    records = rides(seed=int(bipartite))
    path, options = (
        write_rides(tmp_path, records),
        {**OBJECTIVES[objective], "bipartite": bipartite},
    )
    with unruly_workers(pool):
        result = fewpass.match(path, redis=server.url, edges_per_vertex=4, **options)
    edges, values = columns(records)
    edges = [(2 * u, 2 * v + 1) for u, v in edges] if bipartite else edges
    total = objective.sign * optimum(edges, values, objective)[1]
    report = result.report
    assert (report["objective"], report["total"], report["total_bound"]) == (
        objective,
        total,
        total,
    )
    assert result.optimal and result.passes > 1
    assert sum(result.matching[objective.column].to_pylist()) == total
    assert all(objective.sign * (each["total_bound"] - total) >= 0 for each in report["per_pass"])
    assert fewpass.verify(path, result).optimal


def test_a_limit_leaves_edges_out_and_the_best_repeat_counts(server):
    edges = [(1, 2, 1.5), (2, 1, 4.25), (2, 3, 3.0), (3, 4, 0.5)]
    result = fewpass.match(edges, weight=3, most_pairs=True, min_weight=1, redis=server.url)
    assert result.matching.to_pylist() == [{"src": 1, "dst": 2, "weight": 4.25}]
    assert (result.report["left_out"], result.report["edges"]) == (1, 4)


def test_capacities_from_a_file_and_the_room_that_is_left(tmp_path, server):
    listed = tmp_path / "capacities.csv"
    listed.write_text("vertex,side,capacity\n0,src,1000000\n1,dst,0\n999,dst,4\n")
    records = rides(seed=2)
    path = write_rides(tmp_path, records)
    options = {"weight": "value", "dst_capacity": 2, "capacities": listed, "edges_per_vertex": 4}
    result = fewpass.match(path, bipartite=True, redis=server.url, **options)
    edges, values = columns(records)
    room = np.tile([1, 2], 60)
    room[[0, 3]] = 10**6, 0
    numbered = [(2 * u, 2 * v + 1) for u, v in edges]
    assert (
        result.report["total"]
        == optimum_with_capacities(numbered, values, Objective.WEIGHT, room)[1]
    )
    used = sum(src == 0 for src in result.matching["src"].to_pylist())
    assert {"vertex": 0, "side": "src", "room": 10**6 - used} in result.unmatched.to_pylist()
    assert any("1 vertex with no edge" in warning for warning in result.report["warnings"])
    assert result.optimal and fewpass.verify(path, result).optimal


@pytest.mark.parametrize("options", [{}, {"weight": "value"}, {"cost": "value", "bipartite": True}])
def test_groups_equal_separate_runs(tmp_path, server, options):
    records, groups = rides(seed=3, edges=900), {}
    for record in records:
        groups.setdefault((record["city"], record["day"]), []).append(record)
    assert any(city is None for city, _ in groups)
    options = {**options, "redis": server.url, "edges_per_vertex": 4}
    with without_beam():
        together = fewpass.match(write_rides(tmp_path, records), by="city,day", **options)
        assert together.optimal and together.report["groups"] == len(groups)
        for group, own in groups.items():
            alone = fewpass.match(write_records(tmp_path / "one.avro", RIDE_FIELDS, own), **options)
            rows = [
                row for row in together.matching.to_pylist() if (row["city"], row["day"]) == group
            ]
            assert (
                sum(row.get("weight", row.get("cost", 1)) for row in rows) == alone.report["total"]
            )


@pytest.mark.parametrize("entry", CATALOGUE, ids=lambda entry: entry.name)
def test_every_algorithm_matches_within_groups(tmp_path, server, entry):
    records = rides(seed=4, edges=300)
    path = write_rides(tmp_path, records)
    with without_beam():
        result = fewpass.match(
            path, bipartite=True, by="city", algorithm=entry.name, redis=server.url
        )
    edges = [((each["city"], each["src"]), (each["city"], ~each["dst"])) for each in records]
    pairs = [
        ((row["city"], row["src"]), (row["city"], ~row["dst"]))
        for row in result.matching.to_pylist()
    ]
    assert set(pairs) <= set(edges) and len({end for pair in pairs for end in pair}) == 2 * len(
        pairs
    )
    assert len(pairs) <= maximum_size(edges) <= min(result.upper_bound, 2 * len(pairs))


def test_kept_fields_come_from_the_best_record_and_then_the_first(server):
    day = datetime.date(2026, 3, 1)
    table = pa.table(
        {
            "src": [1, 2, 1, 4],
            "dst": [2, 1, 2, 3],
            "score": [5, 9, 9, 1],
            "trip": ["worse", "best", "later", None],
            "day": [day] * 4,
        }
    )
    result = fewpass.match(table, weight="score", keep=["trip", "day"], redis=server.url)
    assert result.matching.to_pylist() == [
        {"src": 2, "dst": 1, "weight": 9, "trip": "best", "day": day},
        {"src": 4, "dst": 3, "weight": 1, "trip": None, "day": day},
    ]
    assert (result.passes, result.report["keep_reads"]) == (1, 1)
    plain = fewpass.match(table, keep="trip", algorithm="greedy", redis=server.url)
    assert plain.matching["trip"].to_pylist() == ["worse", None]


@pytest.mark.parametrize("options", [{"weight": "value"}, {"cost": "value"}, EVERYTHING])
def test_a_resumed_run_ends_as_if_it_had_never_stopped(tmp_path, server, options):
    path = write_rides(tmp_path, rides(seed=5, vertices=40))
    options = {**options, "redis": server.url, "run_id": "priced", "edges_per_vertex": 4}
    with without_beam():
        expected = fewpass.match(path, **options)
        for number in range(2, expected.passes + 1):
            with pytest.raises(Stopped):
                match_observed(path, BeforePass(number, stop), **options)
        resumed = fewpass.match(path, **options)
    assert resumed.report["resumed_from_pass"] == expected.passes - 1 > 0
    assert (resumed.matching, resumed.certificate) == (expected.matching, expected.certificate)


def test_the_pairs_do_not_depend_on_the_number_of_threads(tmp_path, server, monkeypatch):
    monkeypatch.setattr(blocks, "WINDOW_BYTES", 300)
    monkeypatch.setattr("fewpass.algorithms.collector.MIN_WAITING_EDGES", 1)
    records = [{**each, "value": each["value"] % 4} for each in rides(seed=6, edges=4000)]
    options = {"weight": "value", "edges_per_vertex": 4, "redis": server.url}
    path = write_rides(tmp_path, records)
    one, many = (fewpass.match(path, workers=workers, **options) for workers in (1, 4))
    assert (one.matching, one.certificate) == (many.matching, many.certificate)


def test_a_warm_start_keeps_the_earlier_pairs(tmp_path, server, pool):
    path, earlier = write_rides(tmp_path, rides(seed=7)), tmp_path / "earlier.csv"
    options = {"weight": "value", "edges_per_vertex": 4, "redis": server.url}
    best = fewpass.match(path, output=earlier, **options).report["total"]
    assert fewpass.match(path, max_passes=1, **options).report["total"] < best
    assert fewpass.match(path, max_passes=1, warm_start=earlier, **options).report["total"] == best
    with unruly_workers(pool):
        assert fewpass.match(path, max_passes=1, warm_start=earlier, **options).total == best


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"weight": 3, "cost": 3}, "not both"),
        ({"min_weight": 1}, "needs"),
        ({"weight": 3, "edges_per_vertex": 3}, "4 or more"),
        ({"weight": 3, "algorithm": "greedy"}, "certified"),
        ({"src_capacity": 2}, "bipartite"),
        ({"memory": "lots"}, "such as 500MB"),
    ],
)
def test_options_that_do_not_go_together(options, advice):
    with pytest.raises(InputError, match=advice):
        fewpass.match([(1, 2, 3)] * 3, **options)


@pytest.mark.parametrize("options", [*OBJECTIVES.values(), EVERYTHING])
def test_no_edges(tmp_path, server, options):
    path = write_records(tmp_path / "none.avro", RIDE_FIELDS, [])
    result = fewpass.match(path, redis=server.url, **options)
    assert result.optimal and result.report["total"] == len(result.matching) == 0

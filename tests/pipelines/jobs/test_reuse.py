"""What a run takes over from earlier ones, and what it refuses to."""

import json
import random
from collections import Counter
from datetime import date
from pathlib import Path
from uuid import UUID

import pytest

import fewpass
from fewpass import InputError
from fewpass.pipelines.driver import match_run
from fewpass.pipelines.jobs.output_folder import FILE_NAMES
from tests.support.graphs import assert_is_matching, maximum_size, random_graph, write_records
from tests.support.jobs import Site, opened_files

STAR = [(0, 1), (0, 2), (0, 3)]
COUNTS = ("vertices", "edges", "self_loops", "bad_records", "matching_size", "upper_bound")


def assert_as_from_scratch(site, day, files, **options):
    """The folder says what `match` says of the same files, and proves it."""
    fresh = fewpass.match(files, redis=site.values["redis"], **options)
    report = json.loads((site.out(day) / "report.json").read_text())
    assert {key: report[key] for key in COUNTS} == {key: fresh.report[key] for key in COUNTS}
    assert len(site.rows("unmatched", day)) == len(set(site.rows("unmatched", day)))
    assert len(site.rows("unmatched", day)) == len(fresh.unmatched)
    tables = site.out(day) / "matching.avro", site.out(day) / "certificate.avro"
    assert fewpass.verify(files, *tables, **options).optimal


def test_unchanged_input_is_not_opened_and_the_output_not_touched(site):
    log = site.log(1, "a", STAR)
    with opened_files() as opened:
        assert site.run().method == "computed"
    assert log in opened
    before = site.contents()
    assert sorted(before) == sorted(FILE_NAMES)
    with opened_files() as opened:
        assert site.run(workers=1, schedule="@daily", seed=0).method == "unchanged"
    assert log not in opened
    assert site.contents() == before


def test_other_options_or_a_rewritten_file_are_recomputed(site):
    site.log(1, "a", [(1, 2), (2, 1)])
    assert site.run().report["matching_size"] == 1
    assert site.run(bipartite=True).report["matching_size"] == 2
    site.log(1, "a", [(1, 2), (1, 3)])
    assert site.run(bipartite=True).report["matching_size"] == 1


def test_added_edges_within_the_certificate_leave_the_old_files_unopened(site):
    old = site.log(1, "a", STAR)
    first = site.run()
    new = site.log(1, "b", [(0, 4), (3, 0), (5, 5)])
    with opened_files() as opened:
        second = site.run()
    assert second.method == "carried_over"
    assert new in opened
    assert old not in opened
    assert (second.report["passes"], second.report["per_pass"]) == (0, [])
    assert second.report.keys() == first.report.keys()
    assert_as_from_scratch(site, 1, [old, new])


def test_bad_records_among_added_files_are_counted(site):
    site.values["skip_bad_records"] = True
    files = [site.log(1, "a", [*STAR, (None, 1)], ["null", "long"])]
    site.run()
    files.append(site.log(1, "b", [(0, 4), (8, None)], ["null", "long"]))
    assert site.run().method == "carried_over"
    assert_as_from_scratch(site, 1, files, skip_bad_records=True)


@pytest.mark.parametrize(("bipartite", "id_type"), [(False, "long"), (True, "string")])
def test_a_growing_window_agrees_with_runs_from_scratch(site, bipartite, id_type):
    dice, files, edges, methods = random.Random(3), [], [], Counter()
    name = str if id_type == "string" else int
    for day in range(1, 13):
        if day == 1:
            added = random_graph(dice, 30)
        else:
            added = [(dice.choice(dice.choice(edges)), dice.randrange(40)) for _ in range(2)]
        edges += added
        files.append(site.log(day, "a", [(name(u), name(v)) for u, v in added], id_type))
        methods[site.run(day, window_days=30, bipartite=bipartite).method] += 1
        assert_as_from_scratch(site, day, files, bipartite=bipartite)
    assert methods["computed"] == 1
    assert min(methods["carried_over"], methods["warm_started"]) >= 2


def test_a_rolling_window_drops_the_pairs_of_days_that_left_it(site, monkeypatch):
    warm_starts, run_match = [], match_run.run_match

    def watch(source, options, *others):
        warm_starts.append(options.warm_start)
        return run_match(source, options, *others)

    monkeypatch.setattr(match_run, "run_match", watch)
    days = {1: [(1, 2), (3, 4)], 2: [(2, 3), (5, 6)], 4: [(6, 7), (8, 9)]}
    for day, edges in days.items():
        site.log(day, "a", edges)
    assert site.run(2, window_days=3).report["matching_size"] == 3
    finished = site.run(4, window_days=3)
    assert finished.method == "warm_started"
    assert finished.report["job"]["started_from"] == str(site.out(2))
    assert warm_starts == [None, str(site.out(2) / "matching.avro")]
    assert_is_matching(site.rows("matching", 4), days[2] + days[4])
    assert finished.report["matching_size"] == maximum_size(days[2] + days[4])
    with pytest.raises(InputError, match="2026-03-03"):
        site.run(3, window_days=3)
    assert not site.out(3).exists()


def test_a_result_not_proven_maximum_is_repeated_but_never_extended(site):
    site.values |= {"algorithm": "greedy", "input": str(site.root / "logs")}
    log = site.log(1, "a", [(1, 2), (0, 1), (2, 3)])
    assert not site.run(1).report["optimal"]
    with opened_files() as opened:
        repeated = site.run(2)
    assert log not in opened
    assert (repeated.method, repeated.report["optimal"]) == ("carried_over", False)
    site.log(1, "b", [(1, 2)])
    assert site.run(2).method == "computed"


def test_added_ids_of_another_type_start_afresh(site):
    files = [site.log(1, "a", STAR)]
    site.run()
    files.append(site.log(1, "b", [("0", "x")], "string"))
    assert site.run().method == "computed"
    assert_as_from_scratch(site, 1, files)


@pytest.mark.parametrize(
    ("dst_type", "name"),
    [
        ("string", "{:03}".format),
        ("bytes", lambda number: bytes([255, number])),
        ({"type": "string", "logicalType": "uuid"}, lambda number: UUID(int=number)),
        ({"type": "int", "logicalType": "date"}, lambda number: date(2020, 1, number)),
    ],
)
def test_carried_ids_keep_their_types(site, dst_type, name):
    def log(file, edges):
        fields = [{"name": "src", "type": "long"}, {"name": "dst", "type": dst_type}]
        write_records(site.root / file, fields, ({"src": u, "dst": name(v)} for u, v in edges))

    def tables(day):
        return [set(site.rows(table, day)) for table in ("matching", "certificate", "unmatched")]

    site.values |= {"input": f"{site.root}/*.avro", "bipartite": True}
    log("a.avro", [(1, 1), (1, 2), (1, 3), (2, 4), (3, 4), (4, 4)])
    site.run(1)
    assert site.run(2).method == "carried_over"
    log("b.avro", [(1, 3), (2, 4)])
    assert site.run(3).method == "carried_over"
    assert tables(1) == tables(2) == tables(3)


def test_an_added_file_that_is_refused_alone_is_read_with_the_others(site):
    log = site.log(1, "a", STAR)
    site.run()
    Path(log).with_name("b.avro").touch()
    assert site.run().report["edges"] == 3


def test_no_edges_are_carried_over_too(site):
    files = [site.log(1, "a", [])]
    site.run()
    files.append(site.log(1, "b", [(1, 1)]))
    assert site.run().method == "carried_over"
    assert_as_from_scratch(site, 1, files)


def flip_last_bit(path):
    data = path.read_bytes()
    path.write_bytes(data[:-1] + bytes([data[-1] ^ 1]))


def edit(old, new):
    return lambda path: path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("matching.avro", flip_last_bit),
        ("certificate.avro", flip_last_bit),
        ("unmatched.avro", lambda path: path.unlink()),
        ("report.json", edit('"edges": 3', '"edges": 4')),
        ("_SUCCESS", lambda path: path.unlink()),
        ("_SUCCESS", lambda path: path.write_text("")),
        ("_SUCCESS", lambda path: path.write_text("[]")),
        ("_SUCCESS", edit('"date": "2026', '"date": "2025')),
        ("_SUCCESS", edit('"format_version": 1', '"format_version": 2')),
    ],
)
def test_a_spoilt_output_is_neither_kept_nor_built_on(site, name, spoil):
    site.log(1, "a", STAR)
    site.log(2, "a", [(0, 4)])
    site.run(1)
    spoil(site.out(1) / name)
    assert site.run(2, window_days=2).method == "computed"
    assert site.run(1).method == "computed"
    assert site.run(1).method == "unchanged"


def test_output_inside_the_input_is_not_read_as_edges(tmp_path, server):
    site = Site(tmp_path, input=f"{tmp_path}/**/*.avro", redis=server.url)
    site.log(1, "a", STAR)
    site.run(1)
    assert site.run(1).method == "unchanged"
    assert site.run(2).report["edges"] == 3


def test_copies_are_written_even_when_nothing_is_recomputed(site):
    site.log(1, "a", STAR)
    site.run()
    copies = {"report": f"{site.root}/{{date}}.json", "unmatched": f"{site.root}/left.csv"}
    assert site.run(**copies).method == "unchanged"
    assert (site.root / "2026-03-01.json").read_bytes() == site.contents()["report.json"]
    assert len((site.root / "left.csv").read_text().splitlines()) == 3
    with pytest.raises(InputError, match="itself"):
        site.run(certificate=str(site.out() / "matching.avro"))

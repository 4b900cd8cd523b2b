import itertools
import os
import random
import signal
from contextlib import contextmanager, suppress
from unittest import mock

import pytest

import fewpass
from fewpass.algorithms.catalogue import CATALOGUE
from fewpass.algorithms.greedy import greedy_rule, maximal_matching
from fewpass.algorithms.problem import GraphClass
from fewpass.algorithms.solvers.certificate import from_maximal_matching
from fewpass.algorithms.stream import Settings, Solution
from fewpass.errors import InfrastructureError, InputError
from fewpass.pipelines.driver.reads import Read
from fewpass.state.embedded import server_in_use
from fewpass.state.run_listing import open_records
from fewpass.state.store import Store, run_key
from tests.support.graphs import maximum_size, write_avro
from tests.support.interruptions import (
    BeforePass,
    Stopped,
    match_observed,
    skewed_edges,
    stop_after_pass,
    stuck_driver,
    without_beam,
    write_parts,
)

EDGES = skewed_edges()


@pytest.fixture
def graph(tmp_path):
    return write_parts(tmp_path / "edges", EDGES)


@pytest.fixture
def named(server, request):
    """The options of a named run of several passes, which must be gone after the test."""
    yield {"redis": server.url, "run_id": request.node.name, "edges_per_vertex": 2}
    assert fields_of(server, request.node.name) == []


def fields_of(server, run_id):
    with server.connect() as client:
        return [name.decode() for name in client.hkeys(run_key(run_id))]


@contextmanager
def stopping_at_call(owner, method, number):
    calls, original = itertools.count(1), getattr(owner, method)

    def counted(*arguments, **keywords):
        if next(calls) >= number:
            raise Stopped
        return original(*arguments, **keywords)

    with mock.patch.object(owner, method, counted), suppress(Stopped):
        yield


def essentials(result):
    varying = ("seconds", "resumed_from_pass", "count_scans", "per_pass")
    report = {name: value for name, value in result.report.items() if name not in varying}
    passes = [(each["edges"], each["size"], each["bound"]) for each in result.report["per_pass"]]
    return result.pairs(), result.certificate.to_pylist(), report, passes


@pytest.mark.parametrize("max_passes", [None, 4])
@pytest.mark.parametrize("entry", CATALOGUE, ids=lambda entry: entry.name)
def test_stopping_before_every_read_changes_nothing(entry, max_passes, graph, named):
    """That includes the slices of a pass, and algorithms with and without checkpoints."""
    bipartite = max_passes is not None or GraphClass.GENERAL not in entry.guarantees
    options = {**named, "algorithm": entry.name, "max_passes": max_passes, "bipartite": bipartite}
    with without_beam():
        expected, result = fewpass.match(graph, **options), None
        while result is None:
            with stopping_at_call(Read, "make", 2):
                result = fewpass.match(graph, **options)
    assert essentials(result) == essentials(expected)
    assert result.report["resumed_from_pass"] == result.passes - 1


@pytest.mark.parametrize("algorithm", ["certified", "kt-multi-pass", "kmm-one-pass"])
def test_stopping_at_any_write_changes_nothing(algorithm, graph, named):
    options, dice = {**named, "algorithm": algorithm, "bipartite": True}, random.Random(0)
    with without_beam():
        expected, result, attempt = fewpass.match(graph, **options), None, 0
        while result is None:
            attempt += 1
            with stopping_at_call(Store, "write", dice.randint(1, 5 + attempt)):
                result = fewpass.match(graph, **options)
    assert attempt > 3
    assert essentials(result) == essentials(expected)


def test_what_a_dead_driver_left_half_done_is_removed(graph, named, server):
    stop_after_pass(2, graph, **named)
    needed = set(fields_of(server, named["run_id"]))
    leftovers = ["checkpoint/unfinished/mate/0", "read/0/0/0/0", "read/2/0/0/0", "scratch/tally/0"]
    with server.connect() as client:
        client.hset(run_key(named["run_id"]), mapping=dict.fromkeys(leftovers, "x"))
    stop_after_pass(2, graph, **named)
    remaining = set(fields_of(server, named["run_id"]))
    assert not remaining & set(leftovers)
    assert len(remaining) == len(needed)
    assert fewpass.match(graph, **named).optimal


def test_a_run_without_a_name_stores_nothing_to_resume_from(graph, server):
    stored = []

    def look():
        with server.connect() as client:
            (key,) = client.keys("*unnamed-*")
            stored.extend(name.partition(b"/")[0] for name in client.hkeys(key))

    assert match_observed(graph, BeforePass(3, look), redis=server.url, edges_per_vertex=2).optimal
    assert b"vertices" in stored
    assert not {b"read", b"checkpoint"} & set(stored)


def test_other_options_or_input_are_refused_and_nothing_is_lost(graph, named, tmp_path):
    stop_after_pass(1, graph, **named)
    with pytest.raises(InputError, match="bipartite was off, now on; seed was 0, now 5"):
        fewpass.match(graph, **named, seed=5, bipartite=True)
    with pytest.raises(InputError, match="the input's files differ"):
        fewpass.match(graph / "00.avro", **named)
    assert fewpass.match(graph, **named, workers=3).report["resumed_from_pass"] == 1


def test_a_file_that_changes_stops_the_run_but_not_the_next_command(graph, named):
    changing = BeforePass(2, lambda: write_avro(graph / "01.avro", [(1000, 1001)]))
    with pytest.raises(InputError, match=r"01\.avro changed"):
        match_observed(graph, changing, **named)
    result = fewpass.match(graph, **named)
    assert result.report["resumed_from_pass"] == 0
    assert result.matching_size == maximum_size(
        [(1000, 1001), *(edge for i, edge in enumerate(EDGES) if i % 4 != 1)]
    )


def test_input_that_was_away_for_a_while_costs_no_pass(graph, named, tmp_path):
    with pytest.raises(InputError, match=r"00\.avro"):
        moving = BeforePass(3, lambda: graph.rename(tmp_path / "away"))
        match_observed(graph, moving, **named)
    (tmp_path / "away").rename(graph)
    assert fewpass.match(graph, **named).report["resumed_from_pass"] == 2


def test_a_bad_record_does_not_block_the_corrected_command(tmp_path, named, server):
    path = write_avro(tmp_path / "g.avro", [(1, 2), (None, 3)], ["null", "long"])
    with pytest.raises(InputError, match="skip_bad_records"):
        fewpass.match(path, **named)
    assert fields_of(server, named["run_id"]) == []
    assert fewpass.match(path, **named, skip_bad_records=True).matching_size == 1


def test_a_cut_between_two_solutions_is_reported_in_full(graph, named):
    def silent_after_one_pass(stream, settings):
        yield maximal_matching(stream)
        while True:
            stream.read(greedy_rule(stream))

    def silent_after_one_slice(stream, settings):
        (mate,) = stream.read(greedy_rule(stream), part=(0, 9))
        yield Solution.of(mate, 0, from_maximal_matching(mate), 0)
        stream.read(greedy_rule(stream), part=(9, stream.count_records()))

    for algorithm, passes in ((silent_after_one_pass, 3), (silent_after_one_slice, 1)):
        chosen = (algorithm, Settings())
        with mock.patch("fewpass.pipelines.driver.match_run.choose_algorithm", return_value=chosen):
            result = fewpass.match(graph, **named, max_passes=3)
        figures = [(each["size"], each["bound"]) for each in result.report["per_pass"]]
        assert figures == [(len(result.pairs()), result.upper_bound)] * passes
        assert result.upper_bound >= maximum_size(EDGES)
        assert len(result.unmatched) == result.report["vertices"] - 2 * result.matching_size


def driver_arguments(graph, *flags):
    return ["match", graph, "-o", graph.parent / "pairs.csv", "--edges-per-vertex", 2, *flags]


@pytest.mark.parametrize(("signal_number", "code"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143)])
def test_a_live_driver_holds_its_run_and_a_dead_one_does_not(graph, named, signal_number, code):
    flags = "--redis", named["redis"], "--run-id", named["run_id"]
    with stuck_driver(2, *driver_arguments(graph, *flags)) as driver:
        with pytest.raises(InfrastructureError, match=f":{driver.pid}, holds run"):
            fewpass.match(graph, **named)
        driver.send_signal(signal_number)
        assert driver.wait(60) == code
    result = fewpass.match(graph, **named)
    assert result.report["resumed_from_pass"] == 2
    assert result.optimal and result.matching_size == maximum_size(EDGES)


@pytest.mark.parametrize(("signal_number", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_state_folder_resumes_the_same_command(graph, tmp_path, signal_number, code):
    folder = tmp_path / ("a long name, with 'quotes' " * 6) / "state"
    folder.parent.mkdir()
    options = {"state_dir": str(folder), "edges_per_vertex": 2}
    environment = {**os.environ, "TMPDIR": str(folder.parent)}
    with stuck_driver(
        2, *driver_arguments(graph, "--state-dir", folder), env=environment
    ) as driver:
        with pytest.raises(InfrastructureError, match="Another process holds the runs in"):
            fewpass.match(graph, **options)
        with open_records(server_in_use(folder)) as records:
            assert [(run.state, run.passes) for run in records.all()] == [("running", 2)]
        driver.send_signal(signal_number)
        assert driver.wait(60) == code
        assert "Traceback" not in driver.stderr.read()
    result = fewpass.match(graph, **options)
    assert result.report["resumed_from_pass"] == 2
    assert result.optimal and result.matching_size == maximum_size(EDGES)
    assert sum(path.stat().st_size for path in folder.rglob("*")) < 200


def test_a_state_folder_survives_a_killed_server(graph, tmp_path):
    options = {"state_dir": str(tmp_path / "state"), "edges_per_vertex": 2}

    def kill_server():
        server = server_in_use(options["state_dir"])
        with server.connect() as client:
            os.kill(client.info()["process_id"], signal.SIGKILL)

    with pytest.raises(InfrastructureError, match="embedded Redis server failed"):
        match_observed(graph, BeforePass(3, kill_server), **options)
    assert fewpass.match(graph, **options).report["resumed_from_pass"] == 2

"""Copying, `verify`, `convert` and `--keep` give on workers what they give on the driver."""

import logging
import os
import random
import signal
import sys
import time
from contextlib import ExitStack

import distributed
import pyarrow as pa
import pytest

import fewpass
from fewpass.connectors.edges import staging
from fewpass.connectors.edges.conversion import Converted, convert
from fewpass.connectors.formats.avro import writer
from fewpass.connectors.formats.text import lines
from fewpass.core.options import ReadOptions
from fewpass.pipelines.runner_executor import open_executor
from tests.cli.test_compare import invoke
from tests.connectors.lakes.writers import create_iceberg
from tests.one_way_in.formats import write_parquet, written
from tests.support import commands
from tests.support.cluster import dask_cluster, redis_process
from tests.support.concurrency import UnrulyRunner, named_runner, unruly_executor, unruly_workers
from tests.support.graphs import write_avro, write_records
from tests.support.object_stores import s3, s3_server  # noqa: F401
from tests.support.reading import read, read_all, save

DICE = random.Random(0)
ROWS = [
    {"src": f"r{DICE.randrange(60)}", "dst": DICE.randrange(20), "w": DICE.randrange(1, 4)}
    | {"city": DICE.choice(["Oslo", "Rome", None]), "trip": trip}
    for trip in range(900)
]
TYPES = {"src": "string", "dst": "long", "w": "long", "city": ["null", "string"], "trip": "long"}
PROBLEM = {"src": "src", "dst": "dst", "bipartite": True, "weight": "w", "by": "city"}

pytestmark = pytest.mark.filterwarnings("ignore::fewpass.FewpassWarning")


@pytest.fixture(scope="module")
def rides(tmp_path_factory):
    fields = [{"name": name, "type": kind} for name, kind in TYPES.items()]
    path = tmp_path_factory.mktemp("rides") / "rides.avro"
    return write_records(path, fields, ROWS, sync_interval=200)


@pytest.fixture(scope="module")
def result(rides):
    return fewpass.match(rides, **PROBLEM)


@pytest.fixture
def threads():
    with unruly_executor() as executor:
        yield executor


@pytest.fixture(scope="module")
def cluster(s3_server):
    own = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    with ExitStack() as stack:
        running = stack.enter_context(dask_cluster(env=own | s3_server.environment))
        running.client = stack.enter_context(
            distributed.Client(running.address, set_as_default=False)
        )
        running.keywords = {"runner": "dask", "dask_scheduler": running.address}
        running.redis = stack.enter_context(redis_process()).url
        yield running


@pytest.fixture
def notes(caplog):
    """The notes in which the driver says that it does the workers' work."""
    caplog.set_level(logging.INFO, "fewpass")
    return lambda: [each for each in caplog.messages if "takes over" in each]


def claims_about(result):
    """The result, and wrong versions of it. Those name fewer vertices than the input has."""
    matching, proof = result.matching, result.certificate
    stranger = pa.Table.from_pylist([{"src": "nobody", "dst": 99, "weight": 1}], matching.schema)
    wrong_weights = matching.set_column(2, "weight", pa.array([9] * len(matching)))
    return [
        (matching, proof),
        (matching[:2], proof[:2]),
        (pa.concat_tables([matching, stranger]), None),
        (wrong_weights, proof),
    ]


def assert_has_first_records(matching):
    first = {(r["src"], r["dst"], r["w"], r["city"]): r["trip"] for r in reversed(ROWS)}
    rows = [tuple(row.values()) for row in matching.to_pylist()]
    assert rows and all(first[row[:4]] == row[4] for row in rows)


def test_verify_with_repeated_shares_out_of_order(rides, result, pool, notes):
    verdicts = []
    for seed, claims in enumerate(claims_about(result)):
        with named_runner(UnrulyRunner(pool, seed)) as runner:
            verdicts.append(fewpass.verify(rides, *claims, **PROBLEM, **runner))
        assert verdicts[-1] == fewpass.verify(rides, *claims, **PROBLEM)
    assert [each.valid for each in verdicts] == [True, False, False, False] and not notes()


def test_verify_counts_the_vertices_that_no_table_names(rides, result, threads, caplog):
    caplog.set_level(logging.INFO, "fewpass")
    fewpass.verify(rides, result.matching[:2], **PROBLEM)
    local = list(caplog.messages)
    with named_runner(threads.runner()) as runner:
        fewpass.verify(rides, result.matching[:2], **PROBLEM, **runner)
    assert caplog.messages == local * 2 and "Read 900 records" in local[0]


def test_verify_on_a_runner_that_beam_knows_by_name(rides, result, notes):
    assert fewpass.verify(rides, result, runner="BundleBasedDirect", workers=3).optimal
    assert not notes()


def test_verify_reads_a_share_that_the_runner_lost(tmp_path, notes):
    class Forgetful:
        share_count, threads = 4, 1

        def run(self, tasks):
            for element in tasks.elements[:-1] * 2:
                tasks.work(element)

    path = write_avro(tmp_path / "g.avro", [(0, 1)] * 500 + [(2, 3)], sync_interval=50)
    with named_runner(Forgetful()) as runner:
        verdict = fewpass.verify(path, [(0, 1)], [(0, "", -1)], **runner)
    assert verdict.problems == ("The certificate misses the edge 2, 3.",) and len(notes()) == 1


def test_verify_names_a_bad_record_by_its_number_in_the_file(tmp_path, threads):
    edges = [(0, 1)] * 400 + [(None, 3)] + [(0, 1)] * 100
    path = write_avro(tmp_path / "g.avro", edges, ["null", "long"], sync_interval=50)
    refusal = pytest.raises(fewpass.InputError, match=r"^Record 401 of ")
    with named_runner(threads.runner()) as runner, refusal:
        fewpass.verify(path, [(0, 1)], **runner)


def test_verify_is_not_misled_by_a_sync_marker_within_a_record(tmp_path, threads):
    edges = [(f"{n}{'x' * 16}", "hub") for n in range(200)]
    path = write_avro(tmp_path / "g.avro", edges, "string", sync_marker=b"x" * 16)
    with named_runner(threads.runner()) as runner:
        assert fewpass.verify(path, edges[-1:], [("hub", "", -1)], **runner).optimal


def test_convert_with_repeated_shares_out_of_order(tmp_path, threads, monkeypatch):
    monkeypatch.setattr(lines, "PIECE_BYTES", 1000)
    monkeypatch.setattr(staging, "MIN_SHARE_BYTES", 1)
    monkeypatch.setattr(writer, "BLOCK_BYTES", 200)
    path = written(pa.Table.from_pylist([*ROWS, {}, ROWS[0] | {"dst": None}]), "csv", tmp_path)
    keywords = PROBLEM | {"keep": "trip", "min_weight": 2, "skip_bad_records": True}
    options, rows = ReadOptions(**keywords, temp_dir=tmp_path / "temp"), read_all(path, **keywords)

    def converted(seed):
        output = str(tmp_path / "out.avro")
        done = convert(path, output, options, codec="deflate", seed=seed, executor=threads)
        assert done == Converted(len(rows), 1, len(ROWS) - len(rows))
        return read_all(output, **keywords)

    plain, first, again, other = map(converted, (None, 1, 1, 2))
    assert plain == rows != first == again != other
    assert sorted(first, key=lambda row: row[-1]) == rows
    # Every part of the output draws on the whole input.
    assert {row[-1] * 3 // len(ROWS) for row in first[:40]} == {0, 1, 2}
    assert not list((tmp_path / "temp").iterdir())


@pytest.mark.parametrize("seed", [None, 1])
def test_convert_without_any_edge(tmp_path, threads, seed):
    path, output = save(tmp_path / "g.csv", "src,dst\n"), str(tmp_path / "out.avro")
    assert convert(path, output, ReadOptions(), seed=seed, executor=threads) == Converted()
    assert read(output) == []


def test_keep_with_repeated_shares_out_of_order(rides, pool, server, notes):
    with unruly_workers(pool):
        found = fewpass.match(rides, **PROBLEM, keep="trip", redis=server.url)
    assert_has_first_records(found.matching)
    assert not notes()


def test_every_read_on_dask_in_a_bucket(cluster, s3, result, tmp_path, notes):
    path = written(pa.Table.from_pylist(ROWS), "parquet", tmp_path)
    url = s3.put("rides.parquet", path.read_bytes())
    where = cluster.keywords | {"temp_dir": s3.url("temp")}
    found = fewpass.match(url, **PROBLEM, keep="trip", **where, redis=cluster.redis)
    assert found.report["total"] == result.report["total"]
    assert_has_first_records(found.matching)
    assert fewpass.verify(url, found, **where).optimal
    assert not fewpass.verify(url, *claims_about(result)[1], **PROBLEM, **where).valid
    options = ReadOptions(**PROBLEM, keep="trip", **where)
    with open_executor(options) as executor:
        convert(url, s3.url("out.avro"), options, seed=1, executor=executor)
    trips = [row[-1] for row in read_all(s3.url("out.avro"), **PROBLEM, keep="trip")]
    assert trips != sorted(trips) == list(range(len(ROWS)))
    assert s3.keys() == ["out.avro", "rides.parquet"] and not notes()


def test_the_command_converts_lake_tables_and_text_on_dask(cluster, tmp_path, notes):
    edges = [(n, f"{n:0120}") for n in range(20_000)]  # Over 2 MiB, so that the text is cut.
    save(tmp_path / "a.csv", "src,dst\n" + "".join(f"{u},{v}\n" for u, v in edges) + "5,\n")
    table = pa.table({"src": [-1], "dst": ["lake"]})
    iceberg = create_iceberg(tmp_path, table.schema)
    iceberg.append(table)
    inputs = tmp_path / "a.csv", written(table, "delta", tmp_path), iceberg.metadata_location
    flags = "--runner", "dask", "--dask-scheduler", cluster.address, "--skip-bad-records"
    beam = "--", "--dask_client_name=converting"
    printed = invoke("convert", *inputs, "-o", tmp_path / "out.avro", *flags, *beam)
    assert printed.startswith("Wrote 20,002 edges") and printed.endswith("Skipped 1 bad record.\n")
    assert sorted(read(tmp_path / "out.avro", bipartite=True)) == [(-1, "lake")] * 2 + edges
    with pytest.raises(fewpass.InputError, match=r"^Line 20002 of "):
        fewpass.verify(tmp_path / "a.csv", edges[:1], **cluster.keywords)
    assert not notes()


def test_two_hyphens_come_before_options_for_beam_or_before_inputs(tmp_path):
    save(tmp_path / "-a.csv", "1,2\n")
    commands.fewpass("convert", "-o", "out.avro", "--", "-a.csv", cwd=tmp_path)
    assert read(tmp_path / "out.avro") == [(1, 2)]
    words = "convert", "out.avro", "-o", "b.avro", "--runner=direct", "--", "--runner=dask"
    assert "before `--`" in commands.fewpass(*words, cwd=tmp_path, expect=2).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs a path that differs between processes")
def test_the_driver_reads_what_dask_cannot_see(cluster, result, tmp_path, monkeypatch, notes):
    path = written(pa.Table.from_pylist(ROWS), "parquet", tmp_path)
    monkeypatch.chdir(tmp_path)
    private = f"/proc/self/cwd/{path.name}"
    found = fewpass.match(private, **PROBLEM, **cluster.keywords, redis=cluster.redis)
    assert found.report["total"] == result.report["total"]
    assert len(notes()) == 1 and f"cannot see {private}" in notes()[0]
    assert fewpass.verify(path, found, **cluster.keywords, temp_dir="/proc/self/cwd/t").optimal
    assert len(notes()) == 3 and "no result in /proc/self/cwd/t/" in notes()[2]


def test_a_free_dask_worker_reads_while_the_other_still_copies(cluster, tmp_path, notes):
    def hold_up(victim, flag):
        from fewpass.connectors.edges import copies
        from fewpass.pipelines.worker import shares

        def wait_until(condition):  # The workers cannot import the tests' own.
            deadline = time.monotonic() + 120
            while not condition():
                assert time.monotonic() < deadline
                time.sleep(0.05)

        def once_reading_has_begun(path, written=copies.written):
            copies.written = written
            wait_until(flag.exists)
            return written(path)

        def note_reading(share, check=shares._check_paths):
            shares._check_paths = check
            flag.touch()

        if os.getpid() == victim:
            copies.written = once_reading_has_begun
        else:
            shares._check_paths = note_reading

    cluster.client.run(hold_up, cluster.workers[0].pid, tmp_path / "reading")
    ends = [random.Random(end).sample(range(2**62), 140_000) for end in (0, 1)]
    table = pa.table(ends, ["src", "dst"])
    path = write_parquet(table, tmp_path / "g.parquet", row_group_size=70_000)
    found = fewpass.match(path, **cluster.keywords, redis=cluster.redis)
    assert found.optimal and found.matching_size == 140_000 and not notes()


def test_a_dask_worker_is_killed_while_it_copies(cluster, tmp_path, notes):
    """This comes last, since it leaves the cluster with one worker."""

    def arm(victim):
        from fewpass.connectors.edges import copies

        if os.getpid() == victim:
            copies.written = lambda path: os.kill(victim, signal.SIGKILL)

    cluster.client.run(arm, cluster.workers[0].pid)
    ends = [random.Random(end).sample(range(2**62), 140_000) for end in (0, 1)]
    path = write_parquet(
        pa.table(ends, ["src", "dst"]), tmp_path / "g.parquet", row_group_size=70_000
    )
    pairs = [(ends[0][row], ends[1][row]) for row in (0, -1)]
    assert fewpass.verify(path, pairs, **cluster.keywords, temp_dir=tmp_path / "temp").valid
    assert cluster.workers[0].wait(60) == -signal.SIGKILL
    assert not list((tmp_path / "temp").iterdir()) and not notes()

import os
import signal
import sys
import threading
from functools import partial

import distributed
import psutil
import pytest

import fewpass
from fewpass.algorithms.catalogue import CATALOGUE
from fewpass.algorithms.problem import GraphClass
from fewpass.errors import InfrastructureError, InputError
from tests.support.cluster import dask_cluster, redis_process, reserved_port, wait_until
from tests.support.commands import fewpass as command
from tests.support.graphs import assert_is_matching, maximum_size, write_avro
from tests.support.interruptions import (
    BeforePass,
    match_observed,
    skewed_edges,
    stop_after_pass,
    write_parts,
)

SECRET = "s3cr3t-w0rd"
EDGES = skewed_edges()
TWO_SIDED = [(u, -1 - v) for u, v in EDGES]


@pytest.fixture(scope="module")
def redis():
    with redis_process(password=SECRET) as running:
        yield running


@pytest.fixture(scope="module")
def cluster():
    with dask_cluster() as running:
        yield running


@pytest.fixture
def graph(tmp_path):
    return write_parts(tmp_path / "edges", EDGES, parts=8)


def on_workers(cluster, function, *arguments):
    with distributed.Client(cluster.address, set_as_default=False) as client:
        return list(client.run(function, *arguments).values())


def die_after_next_commit(cluster, workers):
    """The worker is killed with a part of its share's effects in Redis."""

    def arm(victims):
        from fewpass.pipelines.worker.rules import Replica

        def commit(*arguments, original=Replica.commit):
            if original(*arguments):
                os.kill(os.getpid(), signal.SIGKILL)
            return False

        if os.getpid() in victims:
            Replica.commit = commit

    on_workers(cluster, arm, [worker.pid for worker in workers])


@pytest.mark.parametrize("entry", CATALOGUE, ids=lambda entry: entry.name)
def test_every_algorithm_runs_on_both_workers(entry, cluster, redis, tmp_path):
    bipartite = GraphClass.GENERAL not in entry.guarantees
    edges = TWO_SIDED if bipartite else EDGES
    graph = write_parts(tmp_path / "edges", edges, parts=8)
    outputs = {"output": tmp_path / "m.avro", "certificate": tmp_path / "c.avro"}
    options = {"algorithm": entry.name, "bipartite": bipartite, "max_passes": 4, "tau": 0.3}

    result = fewpass.match(graph, **options, **outputs, **cluster.options(redis.url))

    assert_is_matching(result.pairs(), edges)
    assert result.matching_size >= result.report["guarantee"] * maximum_size(edges)
    verdict = fewpass.verify(graph, *outputs.values(), bipartite=bipartite)
    assert verdict.upper_bound == result.upper_bound
    assert result.report["worker_processes"] == 2
    assert redis.admin.dbsize() == 0


def test_every_pass_gives_each_worker_one_share(cluster, redis, graph):
    def dictionaries_held():
        from fewpass.pipelines.worker.shares import _dictionaries

        return len(_dictionaries)

    def shares_read(dask_worker):
        events = dask_worker.state.stimulus_log
        keys = [event.key for event in events if type(event).__name__ == "ExecuteSuccessEvent"]
        return sum(key.startswith("fewpass-share-") for key in keys)

    before = on_workers(cluster, shares_read)
    result = fewpass.match(graph, edges_per_vertex=2, **cluster.options(redis.url))
    assert result.optimal and result.passes > 2
    assert on_workers(cluster, shares_read) == [count + result.passes for count in before]
    wait_until(lambda: on_workers(cluster, dictionaries_held) == [0, 0])


def test_the_cluster_listens_on_loopback_only(cluster):
    processes = [psutil.Process(each.pid) for each in (cluster.scheduler, *cluster.workers)]
    sockets = [each for process in processes for each in process.net_connections("inet")]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}


def test_bad_input_on_a_worker_exits_with_2_and_shows_no_secret(cluster, redis, tmp_path):
    path = write_avro(tmp_path / "g.avro", [(1, 2), (None, 3)], ["null", "long"])
    flags = ["--runner", "dask", "--dask-scheduler", cluster.address, "--redis", redis.url]
    process = command("match", path, "-o", tmp_path / "m.csv", *flags, expect=2)
    assert "--skip-bad-records" in process.stderr
    assert SECRET not in process.stderr + cluster.log()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a path that differs between processes")
def test_files_that_workers_cannot_reach(cluster, redis, graph, monkeypatch):
    monkeypatch.chdir(graph)
    with pytest.raises(InputError, match=r"cannot find .*00\.avro.*temp_dir"):
        fewpass.match("/proc/self/cwd/00.avro", **cluster.options(redis.url))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a path that differs between processes")
def test_a_redis_that_workers_cannot_reach(cluster, redis, graph, monkeypatch):
    monkeypatch.chdir(os.path.dirname(redis.admin.get_connection_kwargs()["path"]))
    with pytest.raises(InfrastructureError, match=r"^On worker .*: Redis at unix:"):
        fewpass.match(graph, **cluster.options(f"unix://:{SECRET}@/proc/self/cwd/socket"))
    wait_until(lambda: "Compute Failed" in cluster.log())
    assert SECRET not in cluster.log()


def test_workers_that_have_all_paused_for_lack_of_memory(cluster, redis, graph, monkeypatch):
    def pause_above(share, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = share

    def wait_for(status):
        with distributed.Client(cluster.address, set_as_default=False) as client:
            workers = partial(client.scheduler_info, n_workers=-1)
            wait_until(lambda: {w["status"] for w in workers()["workers"].values()} == {status})

    monkeypatch.setattr("fewpass.pipelines.runners.dask_runner.WORKER_WAIT_SECONDS", 0)
    on_workers(cluster, pause_above, 1e-9)
    try:
        wait_for("paused")
        with pytest.raises(InfrastructureError, match="--memory-limit"):
            fewpass.match(graph, **cluster.options(redis.url))
    finally:
        on_workers(cluster, pause_above, 0.8)
        wait_for("running")


def test_a_run_moves_between_runners(cluster, redis, graph):
    named = {"run_id": "moving", "edges_per_vertex": 2}
    stop_after_pass(1, graph, **named, redis=redis.url)
    stop_after_pass(2, graph, **named, **cluster.options(redis.url))
    result = fewpass.match(graph, **named, redis=redis.url, runner="BundleBasedDirect", workers=3)
    assert result.report["resumed_from_pass"] == 2
    assert result.optimal and result.matching_size == maximum_size(EDGES)


def test_a_cluster_that_falls_apart(redis, graph, tmp_path, monkeypatch):
    """One story, since every new process takes seconds to start."""
    monkeypatch.setattr("fewpass.pipelines.runners.dask_runner.WORKER_WAIT_SECONDS", 1)
    with dask_cluster() as cluster:
        options = {**cluster.options(redis.url), "algorithm": "kt-two-pass", "run_id": "story"}
        first, second = cluster.workers

        die_after_next_commit(cluster, [first])
        result = fewpass.match(graph, **options)
        assert first.wait(60) == -signal.SIGKILL
        assert_is_matching(result.pairs(), EDGES)
        assert result.matching_size >= 17 / 32 * maximum_size(EDGES)
        assert [each["edges"] for each in result.report["per_pass"]] == [len(EDGES)] * 2

        last_one_dies = BeforePass(2, lambda: die_after_next_commit(cluster, [second]))
        with pytest.raises(InfrastructureError, match="has had no workers"):
            match_observed(graph, last_one_dies, **options)
        with pytest.raises(InfrastructureError, match="has had no workers"):
            fewpass.match(graph, **options)

        cluster.add_workers(1, threads=4)
        result = fewpass.match(graph, **options)
        assert result.report["resumed_from_pass"] == 1
        assert_is_matching(result.pairs(), EDGES)

        # The threads of one worker number new vertices in one dictionary.
        edges = [(f"v{u}", f"v{v}") for u, v in skewed_edges(1, 40_000, 20_000)]
        many = write_parts(tmp_path / "many", edges, parts=40, id_type="string")
        result = fewpass.match(many, **cluster.options(redis.url), edges_per_vertex=4)
        assert result.report["vertices"] == len({end for edge in edges for end in edge})
        assert_is_matching(result.pairs(), edges)
        assert result.matching_size == fewpass.match(many, redis=redis.url).upper_bound

        def lose_scheduler():
            cluster.workers[-1].send_signal(signal.SIGSTOP)
            threading.Timer(0.5, cluster.scheduler.kill).start()

        with pytest.raises(InfrastructureError, match="stopped answering"):
            match_observed(graph, BeforePass(2, lose_scheduler), **options)
        assert SECRET not in cluster.log()
    assert (
        fewpass.match(graph, **{**options, "runner": "direct", "dask_scheduler": None}).passes == 2
    )


def test_mistakes_in_choosing_a_runner(graph, redis, monkeypatch):
    with reserved_port() as port:
        nobody = f"tcp://127.0.0.1:{port}"
        dask = {"runner": "dask", "dask_scheduler": nobody, "redis": redis.url}
        with pytest.raises(InfrastructureError, match=f"No Dask scheduler answers at {nobody}"):
            fewpass.match(graph, **dask, beam_args=["--dask_connection_timeout=1"])
        mistakes = {
            "cannot reach the embedded": {"redis": None},
            "needs a cluster": {"dask_scheduler": None},
            "Add runner='dask'": {"runner": "DirectRunner"},
            "Add runner='pyspark'": {"spark_master": "local"},
            "Write it as tcp://HOST:PORT": {"dask_scheduler": "tcp://127.0.0.1:port"},
            "before `--`": {"beam_args": ["--runner=dask"]},
            "does not accept": {"beam_args": ["--num_workers=many"]},
            "Cannot use runner='nonsense'": {"runner": "nonsense", "dask_scheduler": None},
            "--prism_location": {"runner": "PrismRunner", "dask_scheduler": None},
            "--flink_job_server_jar": {"runner": "flink", "dask_scheduler": None},
        }
        for remedy, change in mistakes.items():
            with pytest.raises(InputError, match=remedy):
                fewpass.match(graph, **{**dask, **change})
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"\[dask\]"):
            fewpass.match(graph, **dask)
        monkeypatch.setitem(sys.modules, "pyspark", None)
        with pytest.raises(InputError, match=r"\[spark\]"):
            fewpass.match(graph, runner="pyspark")

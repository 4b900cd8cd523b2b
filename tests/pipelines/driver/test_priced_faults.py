"""Runs with costs, capacities, groups and kept fields, on Dask and through killed processes."""

import json
import os
import signal

import fewpass
from tests.pipelines.runners.test_cluster import on_workers
from tests.support.cluster import dask_cluster, redis_process
from tests.support.commands import fewpass as command
from tests.support.interruptions import BeforePass, match_observed, stuck_driver
from tests.support.priced import rides, write_rides

PROBLEM = {"bipartite": True, "cost": "value", "src_capacity": 2, "by": "city"}
OPTIONS = {**PROBLEM, "keep": "trip", "edges_per_vertex": 4}


def test_a_killed_worker_costs_nothing_but_time(tmp_path, monkeypatch):
    def die_in_the_next_reduction(victim):
        from fewpass.pipelines.worker.collectors import CollectorStep

        if os.getpid() == victim:
            CollectorStep.reduce = lambda *_: os.kill(victim, signal.SIGKILL)

    monkeypatch.setattr("fewpass.algorithms.collector.MIN_WAVE_EDGES", 500)

    path = write_rides(tmp_path, rides(seed=0, vertices=40, edges=3000))
    expected = fewpass.match(path, **OPTIONS).report["total"]
    with redis_process() as redis, dask_cluster() as cluster:
        victim = cluster.workers[0]

        def arm():
            on_workers(cluster, die_in_the_next_reduction, victim.pid)

        result = match_observed(path, BeforePass(2, arm), **OPTIONS, **cluster.options(redis.url))
        assert victim.wait(60) == -signal.SIGKILL
    assert result.optimal and result.report["total"] == expected
    assert result.report["worker_processes"] == 2 and "trip" in result.matching.column_names
    assert fewpass.verify(path, result).optimal


def test_a_killed_driver_is_resumed(tmp_path):
    path, report = write_rides(tmp_path, rides(seed=0)), tmp_path / "report.json"
    files = {"matching": tmp_path / "m.csv", "certificate": tmp_path / "c.csv"}
    arguments = ["match", path, "--weight", "value", "--edges-per-vertex", 4, "--report", report]
    arguments += ["-o", files["matching"], "--certificate", files["certificate"]]
    arguments += ["--state-dir", tmp_path / "state"]
    with stuck_driver(2, *arguments) as driver:
        driver.kill()
        driver.wait()
    command(*arguments)
    assert json.loads(report.read_text())["resumed_from_pass"] == 2
    assert fewpass.verify(path, **files, weight="value").optimal

"""Runs that fail, die or meet another."""

import json
import os
import subprocess
import sys
import tempfile

import pytest

from fewpass import InfrastructureError, InputError
from fewpass.pipelines.driver.observer import Observer
from fewpass.pipelines.jobs import exclusion
from fewpass.pipelines.jobs.output_folder import FILE_NAMES
from fewpass.state.store import run_key
from tests.support.graphs import maximum_size
from tests.support.jobs import Site

#: Needs several passes when only two edges are kept for each vertex.
HALF_GRAPH = [(a, 100 + b) for a in range(30) for b in reversed(range(a, 30))]

# Runs a job, and dies without any cleanup as its second pass begins.
DYING_JOB = """
import datetime, os, signal, sys
from fewpass.pipelines.jobs.job_file import read_job
from fewpass.pipelines.jobs.job_run import run_job
from fewpass.pipelines.driver.observer import Observer

class Killer(Observer):
    def pass_advanced(self, number, *_):
        if number == 2:
            os.kill(os.getpid(), signal.SIGKILL)

run_job(read_job(sys.argv[1]), datetime.date(2026, 3, 1), Killer())
"""


class AfterFirstPass(Observer):
    def __init__(self, action):
        self.actions = [action]

    def pass_finished(self, number, record):
        if self.actions:
            self.actions.pop()()


def interrupt():
    raise KeyboardInterrupt


def job_keys(server, site):
    with server.connect() as client:
        return client.keys(f"*{exclusion.key_of(str(site.out()))}*")


def test_a_killed_job_resumes(site, server):
    site.values["edges_per_vertex"] = 2
    site.log(1, "a", HALF_GRAPH)
    died = subprocess.run([sys.executable, "-c", DYING_JOB, site.job_file()], timeout=300)
    assert died.returncode == -9
    assert "_SUCCESS" not in site.contents()
    report = site.run().report
    assert (report["resumed_from_pass"], report["matching_size"]) == (1, maximum_size(HALF_GRAPH))
    assert sorted(site.contents()) == sorted(FILE_NAMES)
    assert job_keys(server, site) == []


def test_a_stopped_job_resumes_from_its_state_folder(tmp_path):
    site = Site(tmp_path, state_dir=str(tmp_path / "state"), edges_per_vertex=2)
    site.log(1, "a", HALF_GRAPH)
    with pytest.raises(KeyboardInterrupt):
        site.run(observer=AfterFirstPass(interrupt))
    assert site.run().report["resumed_from_pass"] == 1


def test_a_stale_run_neither_blocks_other_input_nor_stays(site, server):
    site.values["run_id"] = "nightly"
    site.log(1, "a", [(1, 2)])
    with pytest.raises(KeyboardInterrupt):
        site.run(observer=AfterFirstPass(interrupt))
    assert any(b"nightly" in key for key in job_keys(server, site))
    site.log(1, "b", [(3, 4)])
    report = site.run().report
    assert (report["resumed_from_pass"], report["matching_size"]) == (0, 2)
    assert job_keys(server, site) == []


def test_a_failed_recomputation_leaves_the_earlier_result_whole(site):
    site.log(1, "a", [(1, 2)])
    site.run()
    before = site.contents()
    site.log(1, "b", [(3, 4), (5, None)], ["null", "long"])
    with pytest.raises(InputError, match=r"b\.avro"):
        site.run()
    assert site.contents() == before


def test_the_marker_is_absent_whenever_the_files_are_mixed(site, monkeypatch):
    site.log(1, "a", [(1, 2)])
    site.run()
    site.log(1, "b", [(3, 4)])
    steps, replace = [], os.replace

    def watch(draft, target):
        steps.append((os.path.basename(target), (site.out() / "_SUCCESS").exists()))
        replace(draft, target)

    monkeypatch.setattr(os, "replace", watch)
    site.run()
    assert [step for step in steps if step[0] in FILE_NAMES] == [(n, False) for n in FILE_NAMES]
    assert FILE_NAMES[-1] == "_SUCCESS"


def test_a_second_run_into_the_same_folder_is_refused(tmp_path):
    site = Site(tmp_path)
    site.log(1, "a", [(1, 2)])
    site.log(2, "a", [(3, 4)])

    def compete():
        with pytest.raises(InfrastructureError, match="Another process"):
            site.run(1, output=f"file://{tmp_path}/./out/{{date}}")
        assert site.run(2).method == "computed"

    site.run(1, AfterFirstPass(compete))
    assert site.out(2).exists()
    assert site.run(1).method == "unchanged"


def test_a_shared_redis_keeps_out_another_machine(server, tmp_path, monkeypatch):
    """Only the name of the folder is used. Another temporary folder stands for another machine."""
    folder = "s3://results/riders"
    with exclusion.hold_folder(folder, server.url):
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        with exclusion.hold_folder(folder, None):
            pass
        refused = pytest.raises(InfrastructureError, match="Another process is running a job")
        with refused, exclusion.hold_folder(folder, server.url):
            pass
    with exclusion.hold_folder(folder, server.url):
        pass


def test_a_run_that_lost_its_lease_publishes_nothing(site, server):
    site.log(1, "a", [(1, 2)])
    site.run()
    before = site.contents()
    site.log(1, "b", [(3, 4)])

    def lose_lease():
        with server.connect() as client:
            assert client.delete(run_key(f"job-lock-{exclusion.key_of(str(site.out()))}"))

    with pytest.raises(InfrastructureError, match="no longer held"):
        site.run(observer=AfterFirstPass(lose_lease))
    assert site.contents() == before


def test_no_secret_is_stored(site, server):
    site.log(1, "a", [(1, 2)])
    site.run(redis=f"{server.url}?client_name=hunter2", beam_args=["--job_name=hunter2"], seed=7)
    assert not any(b"hunter2" in content for content in site.contents().values())
    assert json.loads(site.contents()["_SUCCESS"])["options"] == {"seed": 7}

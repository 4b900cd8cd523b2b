"""The runners that submit to a job server, with Beam's own job service standing in for theirs."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from tests.state.test_embedded import is_running
from tests.support import job_server
from tests.support.cluster import running, wait_until
from tests.support.commands import COMMAND
from tests.support.graphs import maximum_size
from tests.support.interruptions import skewed_edges, write_parts
from tests.support.namespaces import can_make_namespaces, network_namespace

pytestmark = pytest.mark.skipif(not can_make_namespaces(), reason="needs a network namespace")

EDGES = skewed_edges()
SERVICE = "--job_endpoint=localhost:8099"
POOL = ["--environment_type=EXTERNAL", "--environment_config=localhost:50000"]


class Site:
    """A private network, with the input, a Redis and a job server's program."""

    def __init__(self, enter, folder, redis_url):
        self.enter, self.folder = enter, folder
        self.environment = {**os.environ, "STARTS": str(folder / "starts"), "TMPDIR": str(folder)}
        # Beam's pool starts each worker with the first `python` on the path.
        self.environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.program = folder / "server"
        self.write_program(f'exec {sys.executable} {job_server.__file__} "$@"')
        graph = write_parts(folder / "edges", EDGES)
        self._match = [*COMMAND, "match", graph, "-o", folder / "pairs.csv", "--redis", redis_url]
        self._match += ["--report", folder / "report", "--workers", 2]
        self._match += ["--algorithm", "kt-two-pass"]

    def write_program(self, line):
        self.program.write_text(f"#!/bin/sh\n{line}\n")
        self.program.chmod(0o700)

    def start(self, *command, **options):
        return running([*self.enter, *command], env=self.environment, **options)

    def driver(self, runner, *beam_options):
        command = [*self._match, "--runner", runner, "--", *beam_options]
        return self.start(*command, stderr=subprocess.PIPE, text=True)

    def match(self, *arguments, expect=0):
        with self.driver(*arguments) as driver:
            errors = driver.communicate(timeout=400)[1]
        assert driver.returncode == expect and "Traceback" not in errors, errors
        return errors if expect else json.loads((self.folder / "report").read_text())

    def service(self):
        return self.start(self.program, "--job-port", 8099)

    @contextmanager
    def worker_pool(self):
        pool = "apache_beam.runners.worker.worker_pool_main"
        with self.start(sys.executable, "-m", pool, "--service_port=50000") as process:
            sockets = list(Path(f"/proc/{process.pid}/net").glob("tcp*"))
            wait_until(lambda: any(f":{50000:X} " in table.read_text() for table in sockets))
            yield process

    def starts(self):
        noted = self.folder / "starts"
        return list(map(int, noted.read_text().split())) if noted.exists() else []


@pytest.fixture
def site(server, tmp_path):
    with network_namespace() as enter:
        yield Site(enter, tmp_path, server.url)


def assert_made_both_passes(report):
    assert [each["edges"] for each in report["per_pass"]] == [len(EDGES)] * 2
    assert report["matching_size"] >= report["guarantee"] * maximum_size(EDGES)


def test_a_running_job_server_with_workers_in_another_process(site):
    with site.service(), site.worker_pool():
        assert_made_both_passes(site.match("FlinkRunner", SERVICE, *POOL))
    assert len(site.starts()) == 1


@pytest.mark.parametrize(
    "runner",
    ["prism", *(pytest.param(name, marks=pytest.mark.soak) for name in ("flink", "spark"))],
)
def test_a_job_server_is_started_once_and_then_stopped(site, runner):
    where = [f"--{runner}_job_server_jar={__file__}", f"--job_server_java_launcher={site.program}"]
    if runner == "prism":
        where = [f"--prism_location={site.program}"]
    assert_made_both_passes(site.match(runner, *where))
    (process,) = site.starts()
    assert not psutil.pid_exists(process)
    assert not [path for path in site.folder.iterdir() if "fewpass" in path.name]
    assert not list(site.folder.glob("beam-*temp*"))


def test_a_job_server_ends_with_a_killed_driver(site):
    site.write_program('echo $$ >> "$STARTS"; exec sleep 600')
    with site.driver("prism", f"--prism_location={site.program}") as driver:
        wait_until(lambda: site.starts() or driver.poll() is not None)
        (server,) = map(psutil.Process, site.starts())
    wait_until(lambda: not is_running(server))


@pytest.mark.soak
@pytest.mark.parametrize(
    ("program", "message"),
    [("echo No such class; exit 1", "No such class"), ("exec sleep 600", "--job_server_timeout")],
)
def test_a_job_server_that_does_not_come_up(site, program, message):
    site.write_program(program)
    where = f"--prism_location={site.program}"
    assert message in site.match("prism", where, "--job_server_timeout=3", expect=3)


@pytest.mark.soak
def test_a_stuck_job_ends_the_run(site):
    assert "No job server" in site.match("portable", SERVICE, "--job_server_timeout=1", expect=3)
    with site.service():
        assert "failed to connect" in site.match("portable", SERVICE, *POOL, expect=3)
        site.environment["FEWPASS_STALL_SECONDS"] = "3"
        with site.worker_pool() as pool:
            pool.send_signal(signal.SIGSTOP)
            assert "FEWPASS_STALL_SECONDS" in site.match("portable", SERVICE, *POOL, expect=3)

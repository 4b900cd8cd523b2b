import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import redis

import fewpass
from fewpass.errors import InfrastructureError
from fewpass.state.embedded import MAX_SPARE_BYTES, embedded_server, open_server, server_in_use
from tests.support.cluster import running, wait_until
from tests.support.graphs import maximum_size
from tests.support.interruptions import BeforePass, match_observed, skewed_edges, write_parts
from tests.support.namespaces import can_make_namespaces, small_disk

EDGES = skewed_edges()

SERVE = """
import time
from fewpass.state.embedded import embedded_server
with embedded_server() as server:
    print(server.connect().info()["process_id"], server.url, flush=True)
    time.sleep(600)
"""


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_server_opens_no_port_and_ends_with_a_killed_driver():
    with subprocess.Popen(
        [sys.executable, "-c", SERVE], stdout=subprocess.PIPE, text=True
    ) as driver:
        try:
            pid, url = driver.stdout.readline().split()
            server = psutil.Process(int(pid))
            assert server.net_connections("inet") == []
        finally:
            driver.kill()
    deadline = time.monotonic() + 30
    while is_running(server) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not is_running(server)
    assert not Path(url.removeprefix("unix://")).parent.exists()


def process_of(server):
    with server.connect() as client:
        return psutil.Process(int(client.info()["process_id"]))


def fail_with_advice(advice, action):
    with pytest.raises(InfrastructureError, match=advice) as caught:
        action()
    assert "and check" not in str(caught.value) and "afresh" not in str(caught.value)


def assert_resumes(graph, options):
    result = fewpass.match(graph, **options)
    assert result.matching_size == maximum_size(EDGES) and result.report["resumed_from_pass"] == 2


def test_a_killed_server_is_not_blamed_on_a_flag(tmp_path):
    graph = write_parts(tmp_path / "edges", EDGES)
    options = {"state_dir": str(tmp_path / "state"), "edges_per_vertex": 2}
    killing = BeforePass(3, lambda: process_of(server_in_use(options["state_dir"])).kill())
    fail_with_advice("embedded .* killed", lambda: match_observed(graph, killing, **options))
    assert_resumes(graph, options)


@pytest.mark.skipif(not can_make_namespaces(), reason="needs to mount a disk")
def test_a_full_state_folder_asks_for_room_and_keeps_its_runs(tmp_path):
    graph, advice = write_parts(tmp_path / "edges", EDGES), "state.dir.* is full. Make room"
    with small_disk(tmp_path / "disk") as disk:
        options = {"state_dir": str(disk.path), "edges_per_vertex": 2}
        disk.fill()
        fail_with_advice(advice, lambda: fewpass.match(graph, **options))
        disk.make_room()

        def fill():
            disk.fill()
            with suppress(redis.RedisError), server_in_use(disk.path).connect() as client:
                # The last page of the server's log still has room.
                client.set("padding", bytes(1 << 16), px=1)

        fail_with_advice(advice, lambda: match_observed(graph, BeforePass(3, fill), **options))
        disk.fill()
        fail_with_advice(advice, lambda: fewpass.match(graph, **options))
        disk.make_room()
        assert_resumes(graph, options)


def test_a_frozen_server_does_not_hold_up_the_end():
    with embedded_server() as server:
        (process := process_of(server)).send_signal(signal.SIGSTOP)
    assert not is_running(process)


def test_the_folder_of_a_server_that_died_with_its_watcher_is_swept():
    with subprocess.Popen([sys.executable, "-c", SERVE], stdout=subprocess.PIPE) as driver:
        try:
            pid, url = driver.stdout.readline().decode().split()
            os.killpg(int(pid), signal.SIGKILL)
            folder = Path(url.removeprefix("unix://")).parent
            with embedded_server():
                assert folder.exists()
        finally:
            driver.kill()
    with embedded_server():
        assert not folder.exists()


def spare_process():
    with open_server(None, None) as server:
        return process_of(server)


def test_calls_reuse_one_server_and_leave_nothing_in_it():
    process = spare_process()
    assert [fewpass.match([(1, 2), (3, end)]).matching_size for end in (2, 4)] == [1, 2]
    with open_server(None, None) as server, server.connect() as client:
        assert process_of(server) == process and client.dbsize() == 0


def test_runs_at_the_same_time_have_servers_of_their_own_and_one_is_kept():
    with open_server(None, None) as first, open_server(None, None) as second:
        processes = {process_of(first), process_of(second)}
    assert sorted(map(is_running, processes)) == [False, True]
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(fewpass.match, [[(u, -u) for u in range(1, n)] for n in range(2, 10)])
    assert [result.matching_size for result in results] == list(range(1, 9))


@pytest.mark.parametrize("fault", ["killed", "socket removed"])
def test_a_spare_server_that_cannot_be_reached_is_replaced(fault):
    process = spare_process()
    folder = Path(process.cwd())
    process.kill() if fault == "killed" else shutil.rmtree(folder)
    assert fewpass.match([(1, 2)]).matching_size == 1
    wait_until(lambda: not is_running(process) and not folder.exists())


def test_a_server_is_not_kept_after_a_large_run_or_a_failure():
    with open_server(None, None) as server, server.connect() as client:
        large = process_of(server)
        client.setrange("pages", MAX_SPARE_BYTES, "x")
        client.delete("pages")
    with pytest.raises(ZeroDivisionError), open_server(None, None) as server:
        failed = process_of(server)
        raise ZeroDivisionError
    assert not is_running(large) and not is_running(failed)


FORK = """
import os, sys
from fewpass.state.embedded import open_server

def show():
    with open_server(None, None) as server:
        print(server.connect().info()["process_id"], server.folder, flush=True)

show()
if not os.fork():
    show()
    sys.exit()
os.wait()
show()
if not os.fork():
    sys.stdin.read()
    sys.exit()
print("forked", flush=True)
if sys.argv[1] == "killed":
    os.kill(os.getpid(), 9)
"""


@pytest.mark.parametrize("ending", ["exits", "killed"])
def test_a_fork_neither_uses_nor_stops_nor_prolongs_the_spare_server(ending):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with running([sys.executable, "-c", FORK, ending], **pipes) as driver:
        first, childs, again, _ = (driver.stdout.readline().split() for _ in range(4))
        assert first == again != childs
        driver.wait(20)
        for pid, folder in (first, childs):
            with suppress(psutil.NoSuchProcess):
                wait_until(lambda pid=pid: not is_running(psutil.Process(int(pid))))
            assert not Path(folder).exists()

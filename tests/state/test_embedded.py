import subprocess
import sys
import time
from pathlib import Path

import psutil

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

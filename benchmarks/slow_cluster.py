"""Whole runs on a Dask cluster of slow machines, with every process warmed up beforehand."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.governor import cpu_seconds, governing
from tests.support.cluster import dask_cluster, redis_process, running

#: Eight workers, the scheduler, the driver and Redis then fit on two cores.
CORE_FRACTION = 1 / 6

#: Dask's watch on itself runs by the clock, and would take a fifth of a slow machine's time.
_QUIET_DASK = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "120ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "3s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED": "False",
}

# A driver that lives on. Each line of its input has the keywords of a run, and it prints a report.
_DRIVER = """
import json, sys, fewpass
for line in sys.stdin:
    print(json.dumps(fewpass.match(**json.loads(line)).report), flush=True)
"""


@dataclass(frozen=True)
class ClusterRun:
    seconds: float
    #: The CPU seconds of the "workers" together, the "driver", "Redis" and the "scheduler".
    cpu: dict[str, float]
    bytes_to_redis: int
    report: dict[str, Any]


class SlowCluster:
    def __init__(self, dask: Any, redis: Any, driver: Any, folder: Path) -> None:
        self._dask, self._redis, self._driver, self._folder = dask, redis, driver, folder

    def match(self, path: Path, **options: Any) -> dict[str, Any]:
        """At full speed. It writes the matching and the certificate, and returns the report."""
        files = {"source": path, "temp_dir": self._folder}
        files |= {"output": self._folder / "m.avro", "certificate": self._folder / "c.avro"}
        keywords = files | options | self._dask.options(self._redis.url)
        print(json.dumps(keywords, default=str), file=self._driver.stdin, flush=True)
        return dict(json.loads(self._driver.stdout.readline()))

    def measure(self, path: Path, fraction: float = CORE_FRACTION, **options: Any) -> ClusterRun:
        roles = {
            "workers": [worker.pid for worker in self._dask.workers],
            "driver": [self._driver.pid],
            "Redis": [self._redis.process.pid],
            "scheduler": [self._dask.scheduler.pid],
        }

        def used() -> tuple[dict[str, float], int]:
            cpu = {role: sum(map(cpu_seconds, pids)) for role, pids in roles.items()}
            return cpu, self._redis.admin.info("stats")["total_net_input_bytes"]

        cpu_before, bytes_before = used()
        with governing((pid for pids in roles.values() for pid in pids), fraction):
            started = time.perf_counter()
            report = self.match(path, **options)
            seconds = time.perf_counter() - started
        cpu, sent = used()
        cpu = {role: cpu[role] - cpu_before[role] for role in roles}
        return ClusterRun(seconds, cpu, sent - bytes_before, report)

    def grow_to(self, workers: int, threads: int = 1) -> None:
        self._dask.add_workers(workers - len(self._dask.workers), threads)


@contextmanager
def slow_cluster(folder: Path) -> Iterator[SlowCluster]:
    """It starts without workers."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": None, "text": True}
    with (
        redis_process() as redis,
        dask_cluster(workers=0, env=os.environ | _QUIET_DASK) as dask,
        running([sys.executable, "-c", _DRIVER], **pipes) as driver,
    ):
        yield SlowCluster(dask, redis, driver, folder)

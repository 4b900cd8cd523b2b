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

#: By the number of workers, what each process gets. With the other three, they fit on two cores.
CORE_FRACTIONS = {1: 1 / 2, 2: 1 / 3, 4: 1 / 4, 8: 1 / 6}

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
    #: The wall time, multiplied by each process's fraction of a core.
    seconds: float
    #: The CPU seconds of the "workers" together, the "driver", "Redis" and the "scheduler".
    cpu: dict[str, float]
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

    def measure(self, path: Path, **options: Any) -> ClusterRun:
        fraction = CORE_FRACTIONS[len(self._dask.workers)]
        roles = {
            "workers": [worker.pid for worker in self._dask.workers],
            "driver": [self._driver.pid],
            "Redis": [self._redis.process.pid],
            "scheduler": [self._dask.scheduler.pid],
        }

        def used() -> dict[str, float]:
            return {role: sum(map(cpu_seconds, pids)) for role, pids in roles.items()}

        before = used()
        with governing((pid for pids in roles.values() for pid in pids), fraction):
            started = time.perf_counter()
            report = self.match(path, **options)
            seconds = time.perf_counter() - started
        cpu = {role: so_far - before[role] for role, so_far in used().items()}
        return ClusterRun(seconds * fraction, cpu, report)

    def grow_to(self, workers: int) -> None:
        self._dask.add_workers(workers - len(self._dask.workers))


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

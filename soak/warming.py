"""Prepares the process of which every driver and worker is a fork."""

import gc
import logging
import os
from importlib import import_module
from pathlib import Path

import dask

import fewpass
from fewpass.algorithms import collector
from soak.problems import Problem

#: Timeouts in seconds, so short that a lasting fault costs little waiting.
IMPATIENCE = {
    "connectors.storage.buckets": {
        "CONNECT_TIMEOUT_SECONDS": 2,
        "READ_TIMEOUT_SECONDS": 3,
        "ATTEMPTS": 2,
    },
    "pipelines.runners.dask_runner": {
        "CONNECT_TIMEOUT_SECONDS": 4,
        "REPLY_TIMEOUT_SECONDS": 4,
        "WORKER_WAIT_SECONDS": 3,
        "SILENT_SECONDS": 2,
    },
    "state.connection": {"CONNECT_TIMEOUT_SECONDS": 2, "REPLY_TIMEOUT_SECONDS": 3},
    "state.lease": {"LEASE_SECONDS": 3.0},
}
STALL_SECONDS = 5
#: The problems are small, and must still be read in several waves that workers reduce.
MIN_WAVE_EDGES = 40

#: What only some drivers import.
_LATE_IMPORTS = ("connectors.storage.s3", "pipelines.jobs.job_run", "pipelines.driver.match_run")


def warm_up(problems: list[Problem], folder: Path) -> None:
    """Import everything and load each kernel that a trial needs, then shorten the timeouts."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "FEWPASS_", "DASK_")) or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ["AWS_CONFIG_FILE"] = os.environ["AWS_SHARED_CREDENTIALS_FILE"] = os.devnull
    for name in _LATE_IMPORTS:
        import_module(f"fewpass.{name}")
    logging.disable(logging.WARNING)
    for problem in problems:
        files = {"output": folder / "matching.avro", "certificate": folder / "certificate.avro"}
        result = fewpass.match(problem.folder, **problem.for_match, **files)
        print(f"{problem.name}: {result.passes} passes without a fault", flush=True)
        fewpass.verify(problem.folder, *files.values(), **problem.options)
    logging.disable(logging.NOTSET)

    for name, settings in IMPATIENCE.items():
        vars(import_module(f"fewpass.{name}")).update(settings)
    collector.MIN_WAVE_EDGES = MIN_WAVE_EDGES
    os.environ["FEWPASS_STALL_SECONDS"] = str(STALL_SECONDS)
    # Dask's watch on itself would cost more than the runs.
    dask.config.set({"distributed.worker.profile.enabled": False})
    dask.config.set({"distributed.admin.tick.interval": "1s"})
    dask.config.set({"distributed.admin.system-monitor.interval": "5s"})
    dask.config.set({"distributed.admin.system-monitor.gil.enabled": False})
    gc.freeze()  # A collection in a fork would copy every page.

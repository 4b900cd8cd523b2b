"""The services of docker-compose.yml, which outlive many faults, and the host that runs jobs."""

import asyncio
import os
import shlex
import time
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import boto3
import distributed
import redis
from botocore.config import Config

from soak import forking
from soak.hosts import Bridged, Loopback
from tests.deploy.stack import services
from tests.support.namespaces import Disk, small_disk

BUCKET = "fewpass"
WORKERS = ("worker-1", "worker-2")
SERVERS = ("redis", "s3", "scheduler", *WORKERS)

#: The size in MB of each disk that can be filled.
DISKS = {"redis": 96, "state": 8, "temp": 8, "output": 8}

HEALING_SECONDS = 120


class Stack:
    """`described` is what the file says of each host, and `disks` is empty without namespaces."""

    def __init__(self, folder: Path, has_namespaces: bool, exits: ExitStack) -> None:
        names = [*SERVERS, "job"]
        self.folder, self.processes = folder, dict[str, BaseProcess]()
        self.hosts = (Bridged if has_namespaces else Loopback)(names, folder)
        self._described = {name: services()[name.partition("-")[0]] for name in names}
        self.disks: dict[str, Disk] = {}
        for name, size in DISKS.items() if has_namespaces else ():
            self.disks[name] = exits.enter_context(small_disk(folder / name, size))
        for name in {*names, *DISKS, "logs", "tmp"}:
            (folder / name).mkdir(exist_ok=True)
        # This process reads the results, and reaches the services as the job does.
        self.settings = self._environment("job")
        os.environ.update({key: self.settings[key] for key in self.settings if "AWS" in key})
        patience = Config(connect_timeout=2, read_timeout=20, retries={"total_max_attempts": 1})
        self.s3 = boto3.Session().client("s3", "us-east-1", config=patience)
        exits.callback(self._stop)

    def run(self, host: str, command: Any, log: str, **variables: str) -> BaseProcess:
        """Start a command on a host, with that service's environment."""
        environment, enter = self._environment(host) | variables, partial(self.hosts.enter, host)
        return forking.start(command, environment, self.folder / "logs" / log, enter)

    def restart(self, name: str) -> None:
        words = self._described[name]["command"]
        command = [
            self.hosts.moved(w) for w in (shlex.split(words) if isinstance(words, str) else words)
        ]
        command += self.hosts.further_arguments(command)
        command += ["--dir", str(self.folder / name)] if name == "redis" else []
        self.processes[name] = self.run(name, command, name)

    def heal(self) -> None:
        """Restart what has ended, as Compose does, until every service works."""
        deadline, trouble = time.monotonic() + HEALING_SECONDS, None
        while time.monotonic() < deadline:
            for name in SERVERS:
                if name not in self.processes or not self.processes[name].is_alive():
                    self.restart(name)
            try:
                return self._check_health()
            except Exception as error:
                trouble = error
                time.sleep(0.5)
        raise RuntimeError(f"The services did not recover: {trouble!r}")

    def _check_health(self) -> None:
        with redis.Redis.from_url(self.settings["FEWPASS_REDIS"], socket_timeout=2) as client:
            client.set("health", 1)
        asyncio.run(asyncio.wait_for(self._check_workers(), 5))
        with suppress(self.s3.exceptions.NoSuchBucket):
            self.s3.put_object(Bucket=BUCKET, Key="health", Body=b"written")
            self.s3.get_object(Bucket=BUCKET, Key="health")["Body"].read()
            return
        self.s3.create_bucket(Bucket=BUCKET)
        self._check_health()

    async def _check_workers(self) -> None:
        """With no `Client`, whose thread would not survive a fork."""
        async with distributed.rpc(self.settings["FEWPASS_DASK_SCHEDULER"]) as scheduler:
            workers = (await scheduler.identity())["workers"].values()
        assert sum(time.time() - each["last_seen"] < 1.5 for each in workers) == len(WORKERS)

    def _environment(self, host: str) -> dict[str, str]:
        given = self._described[host].get("environment", {})
        moved = {key: self.hosts.moved(value) for key, value in given.items()}
        return {**moved, "TMPDIR": str(self.folder / "tmp")}

    def _stop(self) -> None:
        for process in self.processes.values():
            process.kill()
            process.join()

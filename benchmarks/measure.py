"""The time and memory of a whole process, from outside."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any

import psutil

SAMPLE_SECONDS = 0.02

#: Listing children scans every process of the machine, so it is done only every so many samples.
SAMPLES_PER_LISTING = 10


@dataclass(frozen=True)
class Measurement:
    """One run, or the median of several."""

    seconds: float
    #: The peak of the resident memory summed over the process and its descendants.
    gigabytes: float
    output: str
    #: The report, if the process was `fewpass match`.
    report: dict[str, Any] = field(default_factory=dict)

    @property
    def total(self) -> float:
        """The pairs, or their weight. A peer prints it as its only output."""
        return self.report["total"] if self.report else int(self.output)

    @property
    def figures(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def measure(
    command: Sequence[object], *, timeout: float = 3600, env: Mapping[str, str] | None = None
) -> Measurement:
    """Run a command. Raises `TimeoutError` after killing one that takes too long."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started, peak, samples = time.perf_counter(), 0, 0
        process = psutil.Popen(list(map(str, command)), stdout=output, stderr=errors, env=env)
        while process.poll() is None:
            with suppress(psutil.Error):
                if samples % SAMPLES_PER_LISTING == 0:
                    tree = [process, *process.children(recursive=True)]
                samples += 1
                peak = max(peak, sum(member.memory_info().rss for member in tree))
            if time.perf_counter() - started > timeout:
                process.kill()
                process.wait()
                raise TimeoutError
            time.sleep(SAMPLE_SECONDS)
        seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            print(errors.read())
            raise subprocess.CalledProcessError(process.returncode, process.args)
        return Measurement(seconds, peak / 1e9, output.read())


def side_by_side(repeats: int, *contenders: Callable[[], Measurement]) -> list[Measurement]:
    """Run the contenders in turns, so that a slow spell hits all alike. Returns their medians."""
    rounds = [[contender() for contender in contenders] for _ in range(repeats)]
    return [
        replace(
            sorted(runs, key=lambda run: run.seconds)[len(runs) // 2],
            gigabytes=median(run.gigabytes for run in runs),
        )
        for runs in zip(*rounds, strict=True)
    ]

"""What every section works with: a scratch folder, and the programs to measure."""

import json
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from benchmarks.graphs import Graph
from benchmarks.measure import Measurement, measure
from benchmarks.page import Row

FEWPASS = [sys.executable, "-m", "fewpass"]
PEERS = Path(__file__).parent / "peers"

_PACKAGES = ("apache-beam", "numba", "fastavro", "polars-avro", "scipy", "networkx", "rustworkx")


@dataclass
class Bench:
    folder: Path
    repeats: int
    real_graphs: Path | None

    @contextmanager
    def file_of(self, graph: Graph) -> Iterator[Path]:
        """The graph as an Avro file, in the page cache, until the block ends."""
        path = self.folder / "graph.avro"
        graph.write_avro(path)
        os.sync()  # Otherwise the kernel writes it out during the measurement.
        try:
            yield path
        finally:
            path.unlink()

    def match(self, path: Path, *flags: object, **options: Any) -> Measurement:
        """`fewpass match`, writing the matching, the certificate and the report."""
        report = self.folder / "report.json"
        outputs = [*self._result_flags("-o"), "--report", report]
        run = measure([*FEWPASS, "match", path, *outputs, *flags], **options)
        return replace(run, report=json.loads(report.read_text()))

    def verify(self, path: Path, *flags: object) -> Measurement:
        """`fewpass verify` on the last result. Raises unless it is valid."""
        return measure([*FEWPASS, "verify", path, *self._result_flags("--matching"), *flags])

    def _result_flags(self, matching_flag: str) -> list[object]:
        return [matching_flag, self.folder / "m.avro", "--certificate", self.folder / "c.avro"]

    def warm_up(self, graph: Graph, *flags: object) -> None:
        """Have the kernels that this kind of file needs compiled, outside any measurement."""
        with self.file_of(replace(graph, edges=200_000, vertices=5000)) as path:
            for cap in ([], ["--edges-per-vertex", 8]):
                self.match(path, *cap, *flags)

    def peer(self, script: str, *arguments: object, **options: Any) -> Measurement:
        """One of the Python programs in `peers`."""
        return measure([sys.executable, PEERS / script, *arguments], **options)

    @cached_property
    def lemon(self) -> Path:
        """The LEMON program, built from `peers/lemon.cpp`."""
        program = self.folder / "lemon"
        command = ["g++", "-O3", "-march=native", "-w", PEERS / "lemon.cpp", "-o", program]
        if subprocess.run([*command, "-llemon"]).returncode:
            raise SystemExit("Building the LEMON peer needs g++ and Debian's liblemon-dev.")
        return program

    def machine(self) -> Iterator[Row]:
        cpuinfo = Path("/proc/cpuinfo")
        lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
        models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
        yield {
            "Processor": f"{os.cpu_count()} cores of {models[0] if models else platform.machine()}",
            "Memory": f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
            "Software": ", ".join(
                [f"{platform.system()}, Python {platform.python_version()}"]
                + [f"{package} {version(package)}" for package in _PACKAGES]
            ),
        }


def require_maximum(ours: Measurement, *peers: Measurement) -> None:
    """No figure counts unless the result is proven, and every peer agrees with it."""
    if not ours.report["optimal"] or any(p.matching_size != ours.matching_size for p in peers):
        sizes = [run.matching_size for run in (ours, *peers)]
        raise SystemExit(f"The result is not proven, or the solvers disagree: {sizes}")

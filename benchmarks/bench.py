"""What every section works with: a scratch folder, and the programs to measure."""

import json
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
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

_PACKAGES = ("apache-beam", "numba", "polars", "polars-avro", "scipy", "ortools", "rustworkx")


@dataclass(eq=False)
class Bench:
    folder: Path
    repeats: int
    real_graphs: Path | None
    real_weighted_graphs: Path | None
    #: Where generated graphs stay for the next time. Without it they go once they are measured.
    cache: Path | None

    def file_of(self, graph: Graph) -> Path:
        """The graph's file, in the page cache."""
        folder = self.cache or self.folder / "graphs"
        if not (path := folder / graph.file_name).exists():
            folder.mkdir(parents=True, exist_ok=True)
            graph.write(draft := path.with_suffix(".draft"))
            draft.rename(path)
            os.sync()  # Otherwise the kernel writes it out during the measurement.
        with path.open("rb") as file:
            while file.read(1 << 24):
                pass
        return path

    def forget_files(self) -> None:
        shutil.rmtree(self.folder / "graphs", ignore_errors=True)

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
        small = replace(graph, edges=min(graph.edges, 2_500_000), vertices=20_000)
        self.match(self.file_of(small), *graph.flags, "--edges-per-vertex", 4, *flags)

    def peer(self, script: str, *arguments: object, **options: Any) -> Measurement:
        """One of the Python programs in `peers`."""
        return measure([sys.executable, PEERS / script, *arguments], **options)

    @cached_property
    def lemon(self) -> Path:
        return self._built("lemon", "g++ and Debian's liblemon-dev", "-llemon")

    @cached_property
    def push_relabel(self) -> Path:
        return self._built("push_relabel", "g++")

    def _built(self, name: str, needs: str, *libraries: str) -> Path:
        """One of the C++ programs in `peers`."""
        source, program = PEERS / f"{name}.cpp", self.folder / name
        command = ["g++", "-O3", "-march=native", "-w", source, "-o", program, *libraries]
        if subprocess.run(command).returncode:
            raise SystemExit(f"Building {source} needs {needs}.")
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


def require_agreement(ours: Measurement, *peers: Measurement) -> None:
    """No figure counts unless the result is proven, and every peer agrees with it."""
    if not ours.report["optimal"] or any(p.total != ours.total for p in peers):
        totals = [run.total for run in (ours, *peers)]
        raise SystemExit(f"The result is not proven, or the solvers disagree: {totals}")

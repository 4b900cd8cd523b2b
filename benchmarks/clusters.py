"""From one worker to eight, and from one share to 64."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import nnls

from benchmarks.against_peers import COMMUNITIES, POWER_LAW, RMAT, WEIGHTED
from benchmarks.bench import Bench, require_agreement
from benchmarks.graphs import Graph
from benchmarks.measure import Measurement
from benchmarks.page import PAGE, Row
from benchmarks.slow_cluster import CORE_FRACTIONS, ClusterRun, slow_cluster
from tests.support.cluster import redis_process

INPUTS = {
    "R-MAT": RMAT,
    "Power law": POWER_LAW,
    "Weights": Graph("random", 100_000_000, 50_000, True, "independent", format="parquet"),
}
#: Sorted input is measured only at both ends of this range.
WORKERS = tuple(CORE_FRACTIONS)
SHARES = (1, 8, 64)
#: What the model is asked about.
LARGE_EDGES, LARGE_VERTICES, LARGE_CLUSTER = 10**11, 10**7, 100


class _Case(NamedTuple):
    name: str
    is_sorted: bool
    workers: int


def _keywords(graph: Graph) -> dict[str, Any]:
    return {"bipartite": graph.bipartite} | ({"weight": "weight"} if graph.values else {})


@cache
def _runs(bench: Bench) -> dict[_Case, ClusterRun]:
    runs = {}
    with slow_cluster(bench.folder) as cluster:
        for workers in WORKERS:
            cluster.grow_to(workers)
            for name, graph in INPUTS.items():
                small = bench.file_of(replace(graph, edges=10_000_000, vertices=20_000))
                cluster.match(small, edges_per_vertex=4, max_passes=2, **_keywords(graph))
                for is_sorted in (False, True) if workers in (1, WORKERS[-1]) else (False,):
                    path = bench.file_of(replace(graph, is_sorted=is_sorted))
                    run = runs[_Case(name, is_sorted, workers)] = cluster.measure(
                        path, **_keywords(graph)
                    )
                    print(f"{path.name}, {workers} workers: {run.seconds:.1f} s", flush=True)
                    reports = run.report, runs[_Case(name, False, 1)].report
                    require_agreement(*(Measurement(0, 0, "", each) for each in reports))
    bench.forget_files()
    return runs


def across_workers(bench: Bench) -> Iterator[Row]:
    runs = _runs(bench)
    _plot(runs, PAGE.with_name("workers.png"))
    for is_sorted in (False, True):
        for name in INPUTS:
            one, many = (runs[_Case(name, is_sorted, n)] for n in (1, WORKERS[-1]))
            yield {
                "Input": name + ", sorted" * is_sorted,
                "One worker": f"{one.seconds:.1f} s",
                "Eight": f"{many.seconds:.1f} s",
                "Speed-up": f"{one.seconds / many.seconds:.1f}×",
                "Passes": f"{one.report['passes']}, {many.report['passes']}",
                "The workers' CPU": f"{many.cpu['workers'] / one.cpu['workers']:.1f}×",
                "The driver's CPU with eight": f"{many.cpu['driver']:.1f} s",
            }


def _plot(runs: dict[_Case, ClusterRun], path: Path) -> None:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(WORKERS, WORKERS, color="0.7", linestyle=":", label="Linear")
    for name in INPUTS:
        seconds = np.array([runs[_Case(name, False, workers)].seconds for workers in WORKERS])
        axes.plot(WORKERS, seconds[0] / seconds, marker="o", label=name)
    axes.set(
        xlabel="Dask workers", ylabel="Speed-up of a whole run", xticks=WORKERS, ylim=(0, None)
    )
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


def _terms(edges: int, vertices: int, workers: int) -> list[float]:
    """What the time of a pass is proportional to: reading, solving, and the workers' summaries."""
    return [edges / workers, vertices, vertices * (workers - 1)]


def model(bench: Bench) -> Iterator[Row]:
    """Least squares in the relative error. Each input gets its own constants."""
    for name in INPUTS:
        runs = {workers: _runs(bench)[_Case(name, False, workers)] for workers in WORKERS}
        relative = np.array(
            [
                np.multiply(
                    _terms(run.report["edges"], run.report["vertices"], workers),
                    run.report["passes"] / run.seconds,
                )
                for workers, run in runs.items()
            ]
        )
        constants = nnls(relative, np.ones(len(runs)))[0]
        large = [constants @ _terms(LARGE_EDGES, LARGE_VERTICES, n) for n in (1, LARGE_CLUSTER)]
        yield {
            "Input": name,
            **{
                letter: f"{1e9 * each:,.0f} ns"
                for letter, each in zip("abc", constants, strict=True)
            },
            "Worst error": f"{abs(relative @ constants - 1).max():.0%}",
            "A large pass on one worker": f"{large[0] / 60:.0f} min",
            "On 100": f"{large[1] / 60:.1f} min",
        }


def across_shares(bench: Bench) -> Iterator[Row]:
    """Beam's bundle-based runner reads the shares one after another, in the driver's process."""
    graphs = {
        "R-MAT": RMAT,
        "R-MAT, sorted": replace(RMAT, is_sorted=True),
        "Power law": Graph("power-law", vertices=1_000_000),
        "Communities": COMMUNITIES,
        "Triangular": Graph("triangular", 0, 400_000, True),
        **{f"Weights: {name}": graph for name, graph in WEIGHTED.items()},
    }
    with redis_process() as redis:
        for name, graph in graphs.items():
            flags = [*graph.flags, *["--weight", "weight"] * bool(graph.values)]
            flags += ["--redis", redis.url, "--runner", "BundleBasedDirect"]
            runs, sent = [], []
            for shares in SHARES:
                redis.admin.config_resetstat()
                runs.append(bench.match(bench.file_of(graph), *flags, "--workers", shares))
                received = redis.admin.info("stats")["total_net_input_bytes"]
                sent.append(received / runs[-1].report["vertices"] / runs[-1].report["passes"])
                require_agreement(runs[-1], runs[0])
            yield {
                "Graph": name,
                "Passes with 1, 8 and 64 shares": ", ".join(str(r.report["passes"]) for r in runs),
                "Bytes with 8": round(sent[1]),
                "With 64": round(sent[2]),
                "For each further share": round((sent[2] - sent[1]) / (SHARES[2] - SHARES[1])),
            }
            bench.forget_files()

"""From ten edges to a billion, and from one worker to two."""

import os
from collections.abc import Iterator
from functools import partial
from statistics import median

from benchmarks.bench import Bench, require_maximum
from benchmarks.graphs import KINDS, Graph
from benchmarks.measure import Measurement, side_by_side
from benchmarks.page import Row
from tests.support.cluster import dask_cluster, redis_process


def start_up(bench: Bench) -> Iterator[Row]:
    empty_cache = {**os.environ, "NUMBA_CACHE_DIR": str(bench.folder / "kernels")}
    with bench.file_of(Graph("random", edges=10, vertices=10)) as path:
        first = bench.match(path, env=empty_cache)
        (later,) = side_by_side(bench.repeats, partial(bench.match, path, env=empty_cache))
    yield {
        "First run, which compiles": f"{first.seconds:.1f} s",
        "Later runs": f"{later.seconds:.1f} s",
        "Memory": f"{later.gigabytes:.2f} GB",
    }


def across_workers(bench: Bench) -> Iterator[Row]:
    graph, sweeps = Graph("rmat", edges=200_000_000, codec="deflate"), {}
    bench.warm_up(graph)
    with bench.file_of(graph) as path, redis_process() as redis:
        for workers in (1, 2):
            with dask_cluster(workers) as cluster:
                flags = ["--runner", "dask", "--dask-scheduler", cluster.address]
                runs = [bench.match(path, *flags, "--redis", redis.url) for _ in range(2)]
            require_maximum(*runs)
            passes = runs[-1].report["per_pass"]
            sweeps[workers] = median(each["seconds"] for each in passes[1:])
            yield {
                "Workers": workers,
                "First pass": f"{passes[0]['seconds']:.1f} s",
                "A later pass (a sweep)": f"{sweeps[workers]:.1f} s",
                "Speed-up of the sweep": f"{sweeps[1] / sweeps[workers]:.2f}×",
            }


def _against_baseline(bench: Bench, large: Graph) -> Iterator[Row]:
    runs: list[Measurement] = []
    bench.warm_up(large)
    for graph in (Graph(large.kind), large):
        with bench.file_of(graph) as path:
            runs.append(run := bench.match(path))
            require_maximum(run)
            bench.verify(path)
        nanoseconds = [1e9 * each.seconds / each.report["edges"] for each in (runs[0], run)]
        yield {
            "Graph": graph.kind,
            "Edges": graph.edges,
            "Vertices": run.report["vertices"],
            "Passes": run.report["passes"],
            "Time": f"{run.seconds:.1f} s",
            "Time an edge": f"{nanoseconds[1]:.0f} ns ({nanoseconds[1] / nanoseconds[0]:.2f}×)",
            "Memory": f"{run.gigabytes:.2f} GB ({run.gigabytes / runs[0].gigabytes:.2f}×)",
        }


def with_more_edges(bench: Bench) -> Iterator[Row]:
    for kind in KINDS:
        yield from _against_baseline(bench, Graph(kind, edges=500_000_000))


def to_a_billion_edges(bench: Bench) -> Iterator[Row]:
    for kind in KINDS:
        yield from _against_baseline(bench, Graph(kind, edges=10**9, vertices=10**7))

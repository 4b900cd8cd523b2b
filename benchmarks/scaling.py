"""From three edges to a billion."""

import os
import resource
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from benchmarks.against_peers import RMAT, WEIGHTED
from benchmarks.bench import Bench, require_agreement
from benchmarks.graphs import Graph
from benchmarks.measure import side_by_side
from benchmarks.page import Row


def _cpu_seconds_of_children() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def start_up(bench: Bench) -> Iterator[Row]:
    path = bench.folder / "rides.csv"
    path.write_text("rider,driver,minutes\nr1,d1,4\nr1,d2,6\nr2,d1,5\n")
    for number, flags in enumerate((["--bipartite"], ["--bipartite", "--cost", "minutes"])):
        empty_cache = {**os.environ, "NUMBA_CACHE_DIR": str(bench.folder / f"kernels-{number}")}
        run, before = (
            partial(bench.match, path, *flags, env=empty_cache),
            _cpu_seconds_of_children(),
        )
        run()
        first = _cpu_seconds_of_children() - before
        (later,) = side_by_side(bench.repeats, run)
        yield {
            "Three rows of CSV": f"`{' '.join(flags)}`",
            "First run": f"{first:.1f} CPU seconds",
            "Later runs": later.figures,
        }


def _measured(bench: Bench, graph: Graph, *flags: object) -> Row:
    bench.warm_up(graph, *flags)
    run = bench.match(bench.file_of(graph), *graph.flags, *flags)
    require_agreement(run)
    bench.verify(bench.file_of(graph), *graph.flags, *flags)
    bench.forget_files()
    return {
        "Graph": f"{graph.name}{', weighted' * bool(graph.values)}",
        "Edges": graph.edges,
        "Vertices": run.report["vertices"],
        "Passes": run.report["passes"],
        "fewpass": run.figures,
    }


def with_more_edges(bench: Bench) -> Iterator[Row]:
    graph = WEIGHTED["independent"]
    for edges in (graph.edges, 10 * graph.edges):
        yield _measured(bench, replace(graph, edges=edges), "--weight", "weight")


def to_a_billion_edges(bench: Bench) -> Iterator[Row]:
    yield _measured(bench, replace(RMAT, edges=10**9, vertices=10**7))

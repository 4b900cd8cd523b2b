"""Whole processes, against the solvers that load the whole graph."""

from collections.abc import Iterator
from functools import partial
from statistics import geometric_mean

from benchmarks.bench import Bench, require_maximum
from benchmarks.graphs import KINDS, Graph
from benchmarks.measure import Measurement, measure, side_by_side
from benchmarks.page import PAGE, Row
from benchmarks.plot import plot_against_peers


def _compared(ours: Measurement, peer: Measurement) -> Row:
    require_maximum(ours, peer)
    return {
        "Passes": ours.report["passes"],
        "fewpass": f"{ours.seconds:.1f} s, {ours.gigabytes:.2f} GB",
        "Peer": f"{peer.seconds:.1f} s, {peer.gigabytes:.2f} GB",
        "Time ratio": f"{ours.seconds / peer.seconds:.2f}",
        "Memory ratio": f"{ours.gigabytes / peer.gigabytes:.2f}",
    }


def on_generated_graphs(bench: Bench) -> Iterator[Row]:
    results: dict[str, dict[str, list[Measurement]]] = {"SciPy": {}, "LEMON": {}}
    for kind in KINDS:
        graph, pairs = Graph(kind), bench.folder / "pairs.int32"
        bench.warm_up(graph)
        graph.write_int32_pairs(pairs)
        with bench.file_of(graph) as path:
            runs = side_by_side(
                bench.repeats,
                partial(bench.match, path, "--bipartite"),
                partial(bench.peer, "with_scipy.py", path),
                partial(bench.match, path),
                partial(measure, [bench.lemon, pairs]),
            )
        pairs.unlink()
        results["SciPy"][kind], results["LEMON"][kind] = runs[:2], runs[2:]
    plot_against_peers(results, PAGE.with_suffix(".png"))
    for peer, graph_class in (("SciPy", "bipartite"), ("LEMON", "general")):
        for kind, (ours, theirs) in results[peer].items():
            label = {"Graph": f"{kind}, {graph_class}", "Against": peer}
            yield {**label, "Maximum": ours.matching_size, **_compared(ours, theirs)}
        mean = geometric_mean(a.seconds / b.seconds for a, b in results[peer].values())
        yield {"Graph": "**geometric mean**", "Against": peer, "Time ratio": f"**{mean:.2f}**"}


def on_other_encodings(bench: Bench) -> Iterator[Row]:
    changes = {"is_sorted": [True], "ids": ["sparse", "string"], "codec": ["deflate", "snappy"]}
    for field, values in changes.items():
        for value in values:
            bench.warm_up(Graph("rmat", **{field: value}))
            for kind in KINDS:
                graph = Graph(kind, **{field: value})
                renumber = [] if graph.ids == "dense" else ["--renumber"]
                with bench.file_of(graph) as path:
                    ours = bench.match(path, "--bipartite")
                    theirs = bench.peer("with_scipy.py", path, *renumber)
                yield {"Graph": kind, "File": graph.encoding, **_compared(ours, theirs)}

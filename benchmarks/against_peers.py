"""Whole processes, against the solvers that load the whole graph."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from benchmarks.bench import Bench, require_agreement
from benchmarks.graphs import Graph
from benchmarks.measure import Measurement, measure, side_by_side
from benchmarks.page import Row

RMAT = Graph("rmat")
POWER_LAW = Graph("power-law", 300_000_000, 400_000)
COMMUNITIES = Graph("communities", 33_000_000, 870_000)
WEIGHTED = {
    "independent": Graph("skewed", 20_000_000, 200_000, True, "independent"),
    "distances": Graph("geometric", 20_000_000, 200_000, True, "distances"),
    "dot products": Graph("skewed", 20_000_000, 200_000, True, "dot-products"),
}
#: How long a peer gets on a graph that is hard for it.
PATIENCE_SECONDS = 30


def _unweighted_peer(bench: Bench, graph: Graph) -> Callable[..., Measurement]:
    if not graph.bipartite:
        return partial(measure, [bench.lemon, bench.file_of(replace(graph, format="int32"))])
    renumber = [] if graph.ids == "dense" else ["--renumber"]
    return partial(bench.peer, "with_scipy.py", bench.file_of(graph), *renumber)


def _compared(ours: Measurement, peer: Measurement) -> Row:
    require_agreement(ours, peer)
    return {
        "Passes": ours.report["passes"],
        "fewpass": ours.figures,
        "Peer": peer.figures,
        "Time ratio": f"{ours.seconds / peer.seconds:.2f}",
        "Memory ratio": f"{ours.gigabytes / peer.gigabytes:.2f}",
    }


def _side_by_side(bench: Bench, graph: Graph, repeats: int) -> Row:
    bench.warm_up(graph)
    ours = partial(bench.match, bench.file_of(graph), *graph.flags)
    row = _compared(*side_by_side(repeats, ours, _unweighted_peer(bench, graph)))
    bench.forget_files()
    return row


def against_push_relabel(bench: Bench) -> Iterator[Row]:
    for graph in (RMAT, Graph("power-law", 100_000_000, 1_000_000)):
        bench.warm_up(graph := replace(graph, bipartite=True))
        ours = partial(bench.match, bench.file_of(graph), *graph.flags)
        peer = partial(measure, [bench.push_relabel, bench.file_of(replace(graph, format="int32"))])
        label = {"Graph": graph.name, "Edges": graph.edges}
        yield label | _compared(*side_by_side(bench.repeats, ours, peer))
        bench.forget_files()


def for_the_most_pairs(bench: Bench) -> Iterator[Row]:
    power_law = Graph("power-law", vertices=1_000_000)
    for graph in (
        *(replace(RMAT, bipartite=True, format=each) for each in ("avro", "parquet", "csv")),
        replace(power_law, bipartite=True),
        RMAT,
        power_law,
        COMMUNITIES,
    ):
        against = "SciPy" if graph.bipartite else "LEMON"
        label = {"Graph": graph.name, "Format": graph.format, "Against": against}
        yield label | _side_by_side(bench, graph, bench.repeats)


def on_other_encodings(bench: Bench) -> Iterator[Row]:
    two_sided = replace(RMAT, bipartite=True)
    for label, graph in {
        "bipartite, sorted": replace(two_sided, is_sorted=True),
        "general, sorted": replace(RMAT, is_sorted=True),
        "bipartite, 64-bit ids": replace(two_sided, ids="sparse"),
        "bipartite, string ids": replace(two_sided, ids="string"),
        "bipartite, deflate": replace(two_sided, codec="deflate"),
    }.items():
        yield {"R-MAT from Avro": label, **_side_by_side(bench, graph, 1)}


def _compared_with_patience(ours: Measurement, peer: Callable[..., Measurement]) -> Row:
    try:
        return _compared(ours, peer(timeout=PATIENCE_SECONDS))
    except TimeoutError:
        require_agreement(ours)
        return {
            "Passes": ours.report["passes"],
            "fewpass": ours.figures,
            "Peer": f"stopped at {PATIENCE_SECONDS} s",
            "Time ratio": f"under {math.ceil(100 * ours.seconds / PATIENCE_SECONDS) / 100:.2f}",
        }


def on_hard_graphs(bench: Bench) -> Iterator[Row]:
    for kind in ("triangular", "block-triangular"):
        for bipartite in (True, False):
            graph = Graph(kind, 0, 400_000, bipartite)
            ours = bench.match(bench.file_of(graph), *graph.flags)
            label = {"Graph": graph.name, "Against": "SciPy" if bipartite else "LEMON"}
            yield label | _compared_with_patience(ours, _unweighted_peer(bench, graph))


def for_the_best_total(bench: Bench) -> Iterator[Row]:
    """A peer takes a minute or so, and is run once."""
    with_capacities = "--src-capacity", 3, "--dst-capacity", 2
    cases = [(name, graph, ()) for name, graph in WEIGHTED.items()]
    cases.append(("independent, capacities 3 and 2", WEIGHTED["independent"], with_capacities))
    for name, graph in WEIGHTED.items():
        cases.append((name, replace(graph, edges=5_000_000, vertices=100_000, bipartite=False), ()))
    for name, graph, capacities in cases:
        flags, path = ("--weight", "weight", *capacities), bench.file_of(graph)
        bench.warm_up(graph, *flags)
        (ours,) = side_by_side(bench.repeats, partial(bench.match, path, *graph.flags, *flags))
        bench.verify(path, *graph.flags, *flags)
        if graph.bipartite:
            peer = bench.peer("with_or_tools.py", path, *capacities[1::2])
            row = {"Against": "OR-tools", **_compared(ours, peer)}
        else:
            command = [bench.lemon, bench.file_of(replace(graph, format="int32")), "weighted"]
            row = {"Against": "LEMON", **_compared_with_patience(ours, partial(measure, command))}
        yield {"Graph": graph.name, "Weights": name, **row}
        bench.forget_files()

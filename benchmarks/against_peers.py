"""Whole processes, against the solvers that load the whole graph."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from benchmarks.bench import Bench, require_agreement
from benchmarks.graphs import Graph
from benchmarks.measure import Measurement, measure, side_by_side
from benchmarks.page import Row

RMAT = Graph("rmat")
WEIGHTED = {
    "independent": Graph("skewed", 20_000_000, 200_000, True, "independent"),
    "distances": Graph("geometric", 20_000_000, 200_000, True, "distances"),
    "dot products": Graph("skewed", 20_000_000, 200_000, True, "dot-products"),
}
#: How long a peer gets on a graph that is hard for it.
PATIENCE_SECONDS = 60


def _unweighted_peer(bench: Bench, graph: Graph, **options: float) -> Callable[[], Measurement]:
    if not graph.bipartite:
        return partial(
            measure, [bench.lemon, bench.file_of(replace(graph, format="int32"))], **options
        )
    renumber = [] if graph.ids == "dense" else ["--renumber"]
    return partial(bench.peer, "with_scipy.py", bench.file_of(graph), *renumber, **options)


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


def for_the_most_pairs(bench: Bench) -> Iterator[Row]:
    power_law = Graph("power-law", vertices=1_000_000)
    for graph in (
        *(replace(RMAT, bipartite=True, format=each) for each in ("avro", "parquet", "csv")),
        replace(power_law, bipartite=True),
        RMAT,
        power_law,
        Graph("communities", 33_000_000, 870_000),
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


def on_hard_graphs(bench: Bench) -> Iterator[Row]:
    for kind in ("triangular", "block-triangular"):
        for bipartite in (True, False):
            graph = Graph(kind, 0, 400_000, bipartite)
            ours = bench.match(bench.file_of(graph), *graph.flags)
            label = {"Graph": graph.name, "Against": "SciPy" if bipartite else "LEMON"}
            try:
                peer = _unweighted_peer(bench, graph, timeout=PATIENCE_SECONDS)()
                require_agreement(ours, peer)
                theirs = peer.figures
            except TimeoutError:
                require_agreement(ours)
                theirs = f"stopped after {PATIENCE_SECONDS} s"
            yield {
                **label,
                "Passes": ours.report["passes"],
                "fewpass": ours.figures,
                "Peer": theirs,
            }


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
            against, peer = "OR-tools", bench.peer("with_or_tools.py", path, *capacities[1::2])
        else:
            bare = bench.file_of(replace(graph, format="int32"))
            against, peer = "LEMON", measure([bench.lemon, bare, "weighted"])
        yield {"Graph": graph.name, "Weights": name, "Against": against, **_compared(ours, peer)}
        bench.forget_files()

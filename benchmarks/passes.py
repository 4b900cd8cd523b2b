"""How fast a pass is, and how few are needed."""

import csv
import shlex
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.bench import FEWPASS, Bench, require_maximum
from benchmarks.graphs import Graph
from benchmarks.measure import Measurement, measure, side_by_side
from benchmarks.page import Row

#: How long NetworkX and rustworkx get for a graph.
PATIENCE_SECONDS = 10


def speed(bench: Bench) -> Iterator[Row]:
    for change in ({}, {"ids": "sparse"}, {"ids": "string"}, {"codec": "deflate"}):
        graph = Graph("rmat", **change)
        bench.warm_up(graph)
        with bench.file_of(graph) as path:
            (ours,) = side_by_side(
                bench.repeats, partial(bench.match, path, "--algorithm", "greedy")
            )
            loop_seconds = float(bench.peer("bare_fastavro.py", path).output)
        seconds = ours.report["per_pass"][0]["seconds"]
        yield {
            "File": graph.encoding,
            "greedy pass": f"{seconds:.2f} s",
            "Edges a second": f"{graph.edges / seconds / 1e6:.0f} million",
            "fastavro loop": f"{loop_seconds:.1f} s",
            "Speed-up": f"{loop_seconds / seconds:.1f}×",
        }


def _share(size: int, maximum: int) -> str:
    return f"{size * 10_000 // maximum / 100:.2f}%"


def _real_graphs(folder: Path) -> list[tuple[Path, list[str]]]:
    """Files and their flags, from the columns `file` and `flags` of expected.tsv, if any."""
    if not (listing := folder / "expected.tsv").exists():
        return [(path, []) for path in sorted(folder.iterdir())]
    with listing.open(newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    return [(folder / row["file"], shlex.split(row["flags"])) for row in rows]


def _small_peer(bench: Bench, ours: Measurement, library: str, avro: Path) -> str:
    try:
        arguments = library, avro, ours.report["graph_class"]
        theirs = bench.peer("with_graph_library.py", *arguments, timeout=PATIENCE_SECONDS)
    except TimeoutError:
        return f"over {PATIENCE_SECONDS} s"
    require_maximum(ours, theirs)
    return f"{theirs.seconds:.1f} s"


def on_real_graphs(bench: Bench) -> Iterator[Row]:
    avro = bench.folder / "real.avro"
    bench.warm_up(Graph("rmat", ids="string"))
    for path, flags in _real_graphs(bench.real_graphs) if bench.real_graphs else []:
        measure([*FEWPASS, "convert", path, *flags, "-o", avro])
        sides = [flag for flag in flags if flag == "--bipartite"]
        capped = bench.match(avro, *sides, "--edges-per-vertex", 4)
        two_passes = bench.match(avro, *sides, "--edges-per-vertex", 4, "--max-passes", 2)
        ours = bench.match(avro, *sides)
        require_maximum(capped, ours)
        yield {
            "Graph": path.name,
            "Edges": ours.report["edges"],
            "Maximum": ours.matching_size,
            "After 2 passes": _share(two_passes.matching_size, ours.matching_size),
            "Passes to proof": capped.report["passes"],
            "fewpass": f"{ours.seconds:.1f} s",
            "NetworkX": _small_peer(bench, ours, "networkx", avro),
            "rustworkx": _small_peer(bench, ours, "rustworkx", avro),
        }


def on_the_half_graph(bench: Bench) -> Iterator[Row]:
    side = 2000
    with bench.file_of(Graph("half-graph", edges=side * side, vertices=2 * side)) as path:
        for flags in (["--bipartite"], []):
            report = bench.match(path, *flags, "--edges-per-vertex", 8, "--max-passes", 10).report
            shares = [_share(each["size"], side) for each in report["per_pass"]]
            yield {
                "Read as": report["graph_class"],
                "Share of the maximum after each pass": ", ".join(shares),
                "Proven": "yes" if report["optimal"] else "no",
            }

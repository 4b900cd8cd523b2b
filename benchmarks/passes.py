"""How fast a pass is, and how few are needed."""

import csv
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.against_peers import POWER_LAW, RMAT, WEIGHTED
from benchmarks.bench import FEWPASS, Bench, require_agreement
from benchmarks.graphs import Graph
from benchmarks.measure import measure
from benchmarks.page import Row

#: How long rustworkx gets for a graph.
PATIENCE_SECONDS = 5


def _read_seconds(bench: Bench, graph: Graph, *variants: list[object], number: int) -> list[float]:
    """For each set of flags, the median time that a pass spends reading."""
    path, limit = bench.file_of(graph), ["--max-passes", number]
    runs = [partial(bench.match, path, *graph.flags, *flags, *limit) for flags in variants]
    for flags in variants:
        bench.warm_up(graph, *flags)
    rounds = [[run().report["per_pass"][-1] for run in runs] for _ in range(bench.repeats)]
    return [median(each["read_seconds"] for each in found) for found in zip(*rounds, strict=True)]


def _passes() -> Iterator[tuple[str, Graph, list[object], int]]:
    two_sided, weighted = replace(RMAT, bipartite=True), ["--weight", "weight"]
    yield "R-MAT, first pass", two_sided, [], 1
    yield "R-MAT, second pass at 2 edges a vertex", two_sided, ["--edges-per-vertex", 2], 2
    yield "Independent weights, third pass", WEIGHTED["independent"], weighted, 3


def across_threads(bench: Bench) -> Iterator[Row]:
    for name, graph, flags, number in (("Power law, first pass", POWER_LAW, [], 1), *_passes()):
        variants = ([*flags, "--workers", workers] for workers in (1, 2))
        one, two = _read_seconds(bench, graph, *variants, number=number)
        seconds = {"One thread": f"{one:.2f} s", "Two": f"{two:.2f} s"}
        yield {"Pass": name, "Edges": graph.edges, **seconds, "Speed-up": f"{one / two:.2f}×"}
    bench.forget_files()


def with_groups(bench: Bench) -> Iterator[Row]:
    for name, graph, flags, number in _passes():
        if "--edges-per-vertex" not in flags:
            variants = flags, [*flags, "--by", "city"]
            plain, by = _read_seconds(bench, replace(graph, groups=100), *variants, number=number)
            seconds = {"Without": f"{plain:.2f} s", "With `--by`": f"{by:.2f} s"}
            yield {"Pass": name, **seconds, "Ratio": f"{by / plain:.2f}"}
    bench.forget_files()


def _listed(folder: Path | None) -> list[tuple[Path, list[str]]]:
    """Files and their flags, from the columns `file` and `flags` of expected.tsv, if any."""
    if folder is None or not (listing := folder / "expected.tsv").exists():
        return [(path, []) for path in sorted(folder.iterdir())] if folder else []
    with listing.open(newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    return [(folder / row["file"], shlex.split(row["flags"])) for row in rows]


def on_real_graphs(bench: Bench) -> Iterator[Row]:
    avro = bench.folder / "real.avro"
    for path, flags in _listed(bench.real_graphs):
        capped = bench.match(path, *flags, "--edges-per-vertex", 8)
        measure([*FEWPASS, "convert", path, *flags, "-o", avro])
        ours, theirs = bench.match(avro), f"over {PATIENCE_SECONDS} s"
        require_agreement(capped, ours)
        with suppress(TimeoutError):
            graph_class = ours.report["graph_class"]
            peer = bench.peer("with_rustworkx.py", avro, graph_class, timeout=PATIENCE_SECONDS)
            require_agreement(ours, peer)
            theirs = f"{peer.seconds:.1f} s"
        yield {
            "Graph": path.name,
            "Edges": ours.report["edges"],
            "Maximum": ours.total,
            "Passes at 8 edges a vertex": capped.report["passes"],
            "fewpass": f"{ours.seconds:.1f} s",
            "rustworkx": theirs,
        }


def on_real_weighted_graphs(bench: Bench) -> Iterator[Row]:
    for path, flags in _listed(bench.real_weighted_graphs):
        ours = bench.match(path, *flags, "--edges-per-vertex", 8)
        require_agreement(ours)
        shares = [each["total"] / each["total_bound"] for each in ours.report["per_pass"]]
        yield {
            "Graph": path.name,
            "Edges": ours.report["edges"],
            "Heaviest": f"{ours.total:.12g}",
            "Passes to a proven 99.9%": 1 + [share >= 0.999 for share in shares].index(True),
            "To the proof": len(shares),
        }

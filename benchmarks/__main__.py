"""Measure each section, and rewrite its table in docs/benchmarks.md."""

import argparse
import os
import tempfile
from pathlib import Path

from benchmarks import against_peers, calls, clusters, passes, scaling
from benchmarks.bench import Bench
from benchmarks.page import replace_table

SECTIONS = {
    "machine": Bench.machine,
    "push-relabel": against_peers.against_push_relabel,
    "pairs": against_peers.for_the_most_pairs,
    "encodings": against_peers.on_other_encodings,
    "hard-graphs": against_peers.on_hard_graphs,
    "totals": against_peers.for_the_best_total,
    "real-graphs": passes.on_real_graphs,
    "real-weights": passes.on_real_weighted_graphs,
    "threads": passes.across_threads,
    "groups": passes.with_groups,
    "start-up": scaling.start_up,
    "workers": clusters.across_workers,
    "model": clusters.model,
    "shares": clusters.across_shares,
    "calls": calls.in_one_process,
    "growth": scaling.with_more_edges,
    "billion": scaling.to_a_billion_edges,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"default: all of {', '.join(SECTIONS)}")
    parser.add_argument("--graphs", type=Path, help="a folder of real graphs")
    parser.add_argument("--weighted", type=Path, help="a folder of real weighted graphs")
    parser.add_argument("--cache", type=Path, help="keep generated graphs here for the next time")
    parser.add_argument("--scratch", type=Path, help="where to put up to 15 GB of generated graphs")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(unknown)}")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    with tempfile.TemporaryDirectory(prefix="fewpass-bench-", dir=arguments.scratch) as folder:
        folders = arguments.graphs, arguments.weighted, arguments.cache
        bench = Bench(Path(folder), arguments.repeats, *folders)
        for name in arguments.sections or SECTIONS:
            rows = []
            for row in SECTIONS[name](bench):  # A section may take a quarter of an hour.
                print(*row.values(), sep=" | ", flush=True)
                rows.append(row)
            if rows:
                print(f"\n{name}\n{replace_table(name, rows)}", flush=True)


main()

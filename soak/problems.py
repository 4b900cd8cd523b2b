"""Small graphs that take many passes, and their optima by NetworkX."""

import random
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fastavro
import networkx as nx

PARTS = 3
_SCHEMA = {
    "type": "record",
    "name": "Edge",
    "fields": [{"name": name, "type": "long"} for name in ("src", "dst", "value")],
}


@dataclass(frozen=True)
class Problem:
    """`folder` holds the input, and `options` are keywords of both `match` and `verify`."""

    folder: Path
    options: dict[str, Any]
    best_total: int

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def is_weighted(self) -> bool:
        return "weight" in self.options or "cost" in self.options

    @property
    def for_match(self) -> dict[str, Any]:
        """With the least memory that is allowed."""
        return {**self.options, "edges_per_vertex": 4 if self.is_weighted else 2}


def make_problems(folder: Path, seed: int) -> list[Problem]:
    """CSV input is copied to Avro first, which gives faults one more phase to land in."""
    kinds: dict[str, dict[str, Any]] = {
        "pairs-avro": {},
        "pairs-bipartite-csv": {"bipartite": True},
        "weight-csv": {"weight": "value"},
        "weight-bipartite-avro": {"weight": "value", "bipartite": True},
        "cost-bipartite-avro": {"cost": "value", "bipartite": True},
    }
    return [_make(folder / name, kinds[name], random.Random(f"{seed} {name}")) for name in kinds]


def _make(folder: Path, options: dict[str, Any], dice: random.Random) -> Problem:
    has_values = "cost" in options or "weight" in options
    rows = 60 if has_values else 28
    ends = {  # A band, whose only perfect matching is its diagonal.
        (row, 1000 + min(rows - 1, row + reach))
        for row in range(rows)
        for reach in (0, *(dice.randrange(15) for _ in range(15)))
    }
    if not options.get("bipartite"):
        ends |= {(row, row + 1) for row in dice.sample(range(rows - 1), 3)}
    edges = [(u, v, dice.randint(1, 99)) for u, v in sorted(ends)]
    dice.shuffle(edges)
    folder.mkdir(parents=True)
    for part in range(PARTS):
        _write(folder / f"{part}.{folder.name.rpartition('-')[2]}", edges[part::PARTS])

    graph = nx.Graph()
    sign = -1 if "cost" in options else 1
    graph.add_weighted_edges_from((u, v, sign * w if has_values else 1) for u, v, w in edges)
    best = nx.max_weight_matching(graph, maxcardinality="cost" in options)
    total = sign * sum(graph.edges[pair]["weight"] for pair in best)
    return Problem(folder, {"src": "src", "dst": "dst", **options}, total)


def _write(path: Path, edges: list[tuple[int, int, int]]) -> None:
    if path.suffix == ".csv":
        path.write_text("src,dst,value\n" + "".join(f"{u},{v},{w}\n" for u, v, w in edges))
        return
    with path.open("wb") as file:
        records = ({"src": u, "dst": v, "value": w} for u, v, w in edges)
        fastavro.writer(file, _SCHEMA, records, sync_interval=100)

"""The generated graphs, in each order and encoding."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fewpass.algorithms.families import BATCH_EDGES, FAMILIES, ID_STYLES, Size
from fewpass.connectors.avro.writer import AvroWriter

#: The number of ids of each kind of graph, unless a section says otherwise.
KINDS = {"rmat": 1 << 20, "power-law": 1_000_000}
EDGES = 50_000_000

#: More than a record of two dense ids ever takes.
_BYTES_PER_EDGE = 10


@dataclass(frozen=True)
class Graph:
    """A recipe for a file."""

    kind: str
    edges: int = EDGES
    vertices: int | None = None
    is_sorted: bool = False
    ids: str = "dense"
    codec: str = "null"

    @property
    def encoding(self) -> str:
        return f"{'sorted' if self.is_sorted else 'random'} order, {self.ids} ids, {self.codec}"

    def _batches(self) -> Iterator[np.ndarray]:
        batches = FAMILIES[self.kind](Size(self.vertices or KINDS[self.kind], self.edges, 0))
        if not self.is_sorted:
            return batches
        words = np.sort(np.concatenate([batch[:, 0] << 32 | batch[:, 1] for batch in batches]))
        parts = np.array_split(words, len(words) // BATCH_EDGES + 1)
        return (np.column_stack((part >> 32, part & 0xFFFFFFFF)) for part in parts)

    def write_avro(self, path: Path) -> None:
        if shutil.disk_usage(path.parent).free < self.edges * _BYTES_PER_EDGE:
            raise SystemExit(f"{path.parent} has too little free space. Pass --scratch.")
        restyle, id_type = ID_STYLES[self.ids]
        with path.open("wb") as file:
            writer = AvroWriter(file, {"src": id_type, "dst": id_type}, codec=self.codec)
            for batch in self._batches():
                writer.write([restyle(column) for column in batch.T])

    def write_int32_pairs(self, path: Path) -> None:
        with path.open("wb") as file:
            for batch in self._batches():
                batch.astype(np.int32).tofile(file)

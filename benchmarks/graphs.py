"""The generated graphs, in each order, encoding and format."""

import shutil
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from fewpass.algorithms.families import BATCH_EDGES, FAMILIES, ID_STYLES, VALUES, Size
from fewpass.connectors.formats.avro.writer import AvroWriter

#: More than a record of dense ids ever takes in Avro.
_BYTES_PER_EDGE = 12


@dataclass(frozen=True)
class Graph:
    """A recipe for a file."""

    kind: str
    edges: int = 50_000_000
    vertices: int = 1 << 20
    bipartite: bool = False
    values: str | None = None
    #: With so many, a field `city` puts each `src` in one of these groups, and its `dst` with it.
    groups: int = 0
    is_sorted: bool = False
    ids: str = "dense"
    codec: str = "null"
    #: avro, parquet, csv, or int32 for the bare numbers that the C++ peers are given.
    format: str = "avro"

    @property
    def file_name(self) -> str:
        """Without values, a graph's two readings are one file."""
        kind, edges, vertices, bipartite, *rest, extension = astuple(self)
        parts = [kind, edges, vertices, bipartite and bool(self.values), *rest]
        return f"{'-'.join(map(str, parts))}.{extension}"

    @property
    def flags(self) -> list[str]:
        return ["--bipartite"] * self.bipartite

    @property
    def name(self) -> str:
        return f"{self.kind}, {'bipartite' if self.bipartite else 'general'}"

    def write(self, path: Path) -> None:
        if shutil.disk_usage(path.parent).free < 2 * self.edges * _BYTES_PER_EDGE:
            raise SystemExit(f"{path.parent} has too little free space. Pass --scratch.")
        names = ["src", "dst", *["weight"] * bool(self.values), *["city"] * bool(self.groups)]
        fields = dict.fromkeys(names, pa.int64())
        with path.open("wb") as file:
            if self.format == "avro":
                restyle, id_type = ID_STYLES[self.ids]
                avro = AvroWriter(file, fields | {"src": id_type, "dst": id_type}, codec=self.codec)
                for src, dst, *others in self._columns():
                    avro.write([restyle(src), restyle(dst), *others])
            elif self.format == "int32":
                for columns in self._columns():
                    np.column_stack(columns).astype(np.int32).tofile(file)
            else:
                kind = (
                    pyarrow.csv.CSVWriter if self.format == "csv" else pyarrow.parquet.ParquetWriter
                )
                with kind(file, pa.schema(fields)) as writer:
                    for columns in self._columns():
                        writer.write_table(pa.table(columns, names))

    def _columns(self) -> Iterator[list[np.ndarray]]:
        size = Size(self.vertices, self.edges, 0, self.bipartite and bool(self.values))
        batches = FAMILIES[self.kind](size)
        if self.is_sorted:
            words = np.concatenate([batch[:, 0] << 32 | batch[:, 1] for batch in batches])
            words.sort()
            parts = np.array_split(words, len(words) // BATCH_EDGES + 1)
            batches = (np.column_stack((part >> 32, part & 0xFFFFFFFF)) for part in parts)
        for batch in batches:
            src, dst = batch.T.copy()
            values = [VALUES[self.values](batch, size)] if self.values else []
            if self.groups:
                city = src % self.groups
                yield [src, dst - dst % self.groups + city, *values, city]
            else:
                yield [src, dst, *values]

"""Numbers for the vertices that a result names, and then for the input's other ones."""

import numpy as np
import pyarrow as pa

from fewpass.connectors.avro.edge_batches import EdgeBatch
from fewpass.connectors.avro.slot_values import Column
from fewpass.connectors.edges.edge_source import Reader
from fewpass.connectors.results.capacity_file import Listed
from fewpass.connectors.results.result_files import MATCHING_COLUMNS
from fewpass.core.compiling import NONE, Array
from fewpass.core.ids import Ids, is_text, take, to_arrow
from fewpass.core.options import ReadOptions
from fewpass.pipelines.verification.claimed_rows import ClaimedRows, show
from fewpass.state.vertex_names import VertexNames


class KnownVertices:
    """The vertices met so far. Any thread may add more."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.names = VertexNames(reader.bipartite, len(reader.group_fields))

    def __len__(self) -> int:
        return len(self.names)

    def _groups_of(self, rows: ClaimedRows) -> Array | None:
        return self.names.number_groups(list(map(rows.group_values, self.reader.group_fields)))

    def in_column(self, rows: ClaimedRows, name: str, end: int) -> Array:
        """The vertices in a column of ids that belong to one end."""
        ids = rows.ids(name, self.reader.id_types[end])
        return self.names.number(end, ids, self._groups_of(rows))

    def in_rows(self, rows: ClaimedRows) -> Array:
        """The vertices of a table with the columns `vertex` and `side`."""
        allowed = MATCHING_COLUMNS if self.reader.bipartite else ("",)
        ends = rows.choices("side", allowed, "must be src or dst with --bipartite, and else empty")
        vertices = np.empty(len(rows), np.int32)
        for end in range(len(allowed)):
            vertices[ends == end] = self.in_column(rows.where(ends == end), "vertex", end)
        return vertices

    def in_batch(self, batch: EdgeBatch) -> tuple[Array, Array]:
        """The ends of edges. Only those that are new make a thread wait for the others."""
        groups = self.names.find_groups(batch.groups)
        if groups is not None and NONE in groups:
            groups = self.names.number_groups(batch.groups)

        def numbers(end: int, ids: Ids) -> Array:
            found = self.names.find(end, ids, groups)
            if len(new := np.flatnonzero(found == NONE)):
                theirs = None if groups is None else groups[new]
                found[new] = self.names.number(end, take(ids, new), theirs)
            return found

        return numbers(0, batch.src), numbers(1, batch.dst)

    def capacities(self, options: ReadOptions, listed: Listed | None) -> Array:
        """How many partners each vertex may have."""
        usual = np.array([options.src_capacity, options.dst_capacity], np.int64)
        capacities: Array = usual[self.names.sides]
        for end, rows in enumerate(listed.ends if listed else ()):
            groups = self.names.find_groups(rows.groups)
            self.names.spread(end, rows.ids, groups, rows.capacities, capacities)
        return capacities

    def ids_by_side(self, vertices: Array) -> list[Ids]:
        """A column for each side, or one in all unless the graph is bipartite."""
        sides = self.names.sides[vertices]
        return [
            self._ids(vertices[sides == side], side) for side in range(1 + self.reader.bipartite)
        ]

    def _ids(self, vertices: Array, end: int) -> Ids:
        return self.names.ids(vertices, text=is_text(self.reader.id_types[end]))

    def _group_columns(self, vertices: Array) -> list[pa.Array]:
        """The `--by` fields of vertices."""
        return [
            Column(*self.names.field_values(vertices, at, text=is_text(f.type))).to_arrow(f.type)
            for at, f in enumerate(self.reader.group_fields)
        ]

    def show(self, *vertices: int) -> str:
        """A vertex, or the two ends of an edge, with their group."""
        sides, types = self.names.sides[list(vertices)], self.reader.id_types
        ids = ", ".join(
            show(to_arrow(self._ids(np.array([vertex]), side), types[side]))
            for vertex, side in zip(vertices, sides, strict=True)
        )
        columns = zip(
            self.reader.group_fields, self._group_columns(np.array(vertices)), strict=True
        )
        group = ", ".join(f"{field.name} {show(column)}" for field, column in columns)
        return f"{ids} ({group})" if group else ids

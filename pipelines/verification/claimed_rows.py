"""The cells of a table that anyone may have written, as numbers and as vertices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.columns import numerals
from fewpass.connectors.columns.spelling import spell
from fewpass.connectors.columns.types import is_string, plain_type
from fewpass.connectors.edges.edge_source import EdgeBatch, Reader
from fewpass.connectors.tables import MATCHING_COLUMNS, as_type, group_column
from fewpass.core.compiling import NONE, Array
from fewpass.core.ids import Ids, NullableIds, from_arrow, is_text, take
from fewpass.pipelines.vertices import Vertices
from fewpass.state.vertex_names import VertexNames

_SHOWN_CHARACTERS = 80


class Flaw(Exception):
    """A table is wrong whatever the edges are. The message is a sentence for the verdict."""


def show(column: pa.Array | pa.ChunkedArray, row: int = 0) -> str:
    """A cell, short and safe to print."""
    value = column[int(row)]
    if value.is_valid and plain_type(column.type) == column.type and not is_string(column.type):
        alone = column.slice(int(row), 1)
        alone = alone.combine_chunks() if isinstance(alone, pa.ChunkedArray) else alone
        return str(spell(alone)[0])[:_SHOWN_CHARACTERS]
    cell = value.as_py()
    if isinstance(cell, str):
        return repr(cell[:_SHOWN_CHARACTERS])
    return "null" if cell is None else repr(cell)[:_SHOWN_CHARACTERS]


def _is_valid(column: pa.ChunkedArray) -> Array:
    return np.asarray(column.is_valid(), np.bool_)


@dataclass(frozen=True)
class ClaimedRows:
    """Some rows of a matching or certificate. Reading a cell that is unfit raises a `Flaw`."""

    table: pa.Table
    what: str
    #: The columns of such a table, which a field of `--by` must not be confused with.
    own_columns: Sequence[str]
    #: Where the rows are in the whole table.
    positions: Array

    @classmethod
    def of(cls, table: pa.Table, what: str, own_columns: Sequence[str] = ()) -> Self:
        return cls(table, what, own_columns, np.arange(len(table)))

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, name: str) -> bool:
        return name in self.table.column_names

    def where(self, is_chosen: Array) -> Self:
        if is_chosen.all():
            return self
        return replace(
            self, table=self.table.filter(is_chosen), positions=self.positions[is_chosen]
        )

    def require(self, is_fine: Array, name: str, complaint: str) -> None:
        if is_fine.all():
            return
        row = int(is_fine.argmin())
        place = f"Row {self.positions[row] + 1} of the {self.what}"
        if name != "side" and not self.is_filled(name)[row]:
            raise Flaw(f"{place} has no {name}.")
        raise Flaw(f"{place} has the {name} {show(self.table[name], row)}, which {complaint}.")

    def is_filled(self, name: str) -> Array:
        """Which rows have a cell in that column that is neither null nor empty."""
        if name not in self:
            return np.zeros(len(self), np.bool_)
        column = self.table[name]
        if is_string(column.type):
            return np.asarray(pc.not_equal(column.cast(pa.large_string()), "").fill_null(False))
        return _is_valid(column)

    def words(self, name: str) -> pa.ChunkedArray:
        """The cells as trimmed text in lower case, and empty for null."""
        column = self.table[name]
        texts = column.cast(pa.string()) if column.type == pa.bool_() else column
        return pc.ascii_lower(pc.ascii_trim_whitespace(as_type(texts, pa.string()).fill_null("")))

    def choices(self, name: str, allowed: Sequence[str], complaint: str) -> Array:
        """Each cell's position among the words allowed."""
        found = pc.index_in(self.words(name), pa.array(allowed))
        self.require(_is_valid(found), name, complaint)
        return np.asarray(found, np.int32)

    def ids(self, name: str, id_type: pa.DataType) -> Ids:
        typed = as_type(self.table[name], id_type)
        shown = getattr(id_type, "type_name", id_type)
        self.require(_is_valid(typed), name, f"is not an id of the input's type, {shown}")
        return from_arrow(typed)

    def group_values(self, field: pa.Field) -> NullableIds:
        """A column of `--by`, in which null is a value like any other."""
        name = group_column(field.name, self.own_columns)
        typed = as_type(self.table[name], field.type)
        is_fine = _is_valid(typed) == _is_valid(self.table[name])
        self.require(is_fine, name, f"is not of the input's type, {field.type}")
        return NullableIds.from_arrow(typed)

    def integers(self, name: str) -> Array:
        typed = as_type(self.table[name], pa.int64())
        self.require(_is_valid(typed), name, "is not a whole number")
        return np.array(typed, np.int64)

    def doubles(self, name: str) -> Array:
        """Text may have either decimal mark, but no separator of thousands."""
        column = self.table[name]
        if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
            numbers = numerals.typed_numbers(column.combine_chunks())
        else:
            texts = pc.replace_substring(self.words(name), ",", ".").combine_chunks()
            numbers = numerals.plain_numbers(texts, numerals.POINT).values
        self.require(np.isfinite(numbers), name, "is not a finite number")
        return numbers


class NamedVertices(NamedTuple):
    """Some vertices of one side: their numbers in one process, and their names."""

    numbers: Array
    end: int
    ids: Ids
    groups: list[NullableIds]


class KnownVertices(Vertices):
    """Numbers the vertices that a result names, then the input's others. Any thread may add."""

    def __init__(self, reader: Reader) -> None:
        super().__init__(VertexNames(reader.bipartite, len(reader.group_fields)), reader)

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

    def named(self, first: int) -> list[NamedVertices]:
        """The vertices from number `first` on, for `number` in another process."""
        names, found = self.names, []
        for end in (0, 1):
            if len(vertices := first + np.flatnonzero(names.sides[first:] == end)):
                ids = names.ids(vertices, text=is_text(self.reader.id_types[end]))
                groups = [
                    names.field_values(vertices, position, text=is_text(field.type))
                    for position, field in enumerate(self.reader.group_fields)
                ]
                found.append(NamedVertices(vertices, end, ids, groups))
        return found

    def number(self, named: NamedVertices) -> Array:
        """The numbers that these vertices have in this process."""
        return self.names.number(named.end, named.ids, self.names.number_groups(named.groups))

    def show(self, *vertices: int) -> str:
        """A vertex, or the two ends of an edge, with their group."""
        ends = np.array(vertices)
        ids = ", ".join(
            show(self.ids(ends[[n]], side)) for n, side in enumerate(self.names.sides[ends])
        )
        fields = enumerate(self.reader.group_fields)
        group = ", ".join(f"{field.name} {show(self.group_values(ends, n))}" for n, field in fields)
        return f"{ids} ({group})" if group else ids

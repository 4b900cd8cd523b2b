"""Checks a matching and a certificate in one read of the input.

It works from their definitions alone and uses nothing from `algorithms`, so a fault there cannot
hide itself here. Memory grows with the two tables, and not with the input.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.avro.edge_batches import EdgeBatch
from fewpass.connectors.edges.edge_source import EdgeSource, Reader
from fewpass.connectors.results.result_files import as_ids
from fewpass.connectors.tables.id_types import plain_type
from fewpass.connectors.tables.spelling import is_string, spell
from fewpass.core.compiling import NONE, Array, compiled
from fewpass.core.ids import from_arrow, is_text, take, to_arrow
from fewpass.state.vertex_index import VertexIndex, distinct
from fewpass.verdict import Verdict

_COVER, _ALONE = -1, -2

#: No id has this number, not even an unknown one, which has `NONE`.
_NO_PARTNER = -2

# Columns of what the tables claim about each vertex.
_PARTNER, _GROUP = range(2)

_SHOWN_CHARACTERS = 80

_Read = TypeVar("_Read")


class _Flaw(Exception):
    """A table is wrong whatever the edges are. The message is a sentence for the verdict."""


@dataclass(frozen=True)
class _Groups:
    """A well-formed certificate."""

    vertices: Array
    #: For each of `vertices`, `_COVER` or a number from 0.
    numbers: Array

    @property
    def bound(self) -> int:
        """The Tutte–Berge bound."""
        in_cover = self.numbers == _COVER
        return int(in_cover.sum() + (np.bincount(self.numbers[~in_cover]) // 2).sum())


def _show(column: pa.Array | pa.ChunkedArray, row: int) -> str:
    value = column[int(row)]
    if is_string(column.type):
        return repr(value.as_py()[:_SHOWN_CHARACTERS])
    text = spell(pa.repeat(value, 1))[0] if plain_type(column.type) == column.type else value
    return str(text)[:_SHOWN_CHARACTERS]


class _Vertices:
    """Numbers for the ids that the tables name."""

    def __init__(self, reader: Reader) -> None:
        self.index, self.types = VertexIndex(), reader.id_types
        #: The id space of each end of an edge.
        self.sides = (0, int(reader.bipartite))

    def add(self, end: int, column: pa.ChunkedArray) -> Array:
        """The numbers of ids that have the type of that end."""
        side, ids = self.sides[end], from_arrow(column)
        unknown = np.flatnonzero(self.index.find(side, ids) == NONE)
        self.index.add(side, distinct(take(ids, unknown)))
        return self.index.find(side, ids)

    def show(self, vertex: int) -> str:
        id_type = self.types[self.index.sides[vertex]]
        ids = self.index.ids(np.array([vertex]), text=is_text(id_type))
        return _show(to_arrow(ids, id_type), 0)

    def repeated(self, vertices: Array) -> str | None:
        """A vertex that occurs twice, if one does."""
        twice = np.flatnonzero(np.bincount(vertices) > 1)
        return self.show(twice[0]) if len(twice) else None


def _typed(
    table: pa.Table, what: str, name: str, wanted: pa.DataType, rows: Array
) -> pa.ChunkedArray:
    """Some rows of a column in the type that they must have."""
    column = table[name] if len(rows) == len(table) else table[name].take(rows)
    typed = as_ids(column, wanted)
    if typed.null_count:
        bad = pc.index(typed.is_null(), True).as_py()
        place = f"Row {rows[bad] + 1} of the {what}"
        if not column[bad].is_valid or (is_string(column.type) and not column[bad].as_py()):
            raise _Flaw(f"{place} has no {name}.")
        expected = "a whole number" if name == "group" else f"an id of the input's type, {wanted}"
        raise _Flaw(f"{place} has the {name} {_show(column, bad)}, which is not {expected}.")
    return typed


def _read_pairs(matching: pa.Table, vertices: _Vertices) -> tuple[Array, Array]:
    rows = np.arange(len(matching))
    src, dst = (
        vertices.add(end, _typed(matching, "matching", name, vertices.types[end], rows))
        for end, name in enumerate(("src", "dst"))
    )
    if (vertex := vertices.repeated(np.concatenate((src, dst)))) is not None:
        raise _Flaw(f"Vertex {vertex} is matched more than once.")
    return src, dst


def _rows_by_side(certificate: pa.Table, is_bipartite: bool) -> list[Array]:
    labels = pc.ascii_trim_whitespace(as_ids(certificate["side"], pa.string()).fill_null(""))
    expected = ["src", "dst"] if is_bipartite else [""]
    sides = pc.index_in(pc.ascii_lower(labels), pa.array(expected))
    if sides.null_count:
        row = pc.index(sides.is_null(), True).as_py()
        raise _Flaw(
            f"Row {row + 1} of the certificate has the side {_show(labels, row)}. "
            "A side is src or dst with --bipartite, and empty without."
        )
    return [np.flatnonzero(sides.to_numpy() == side) for side in range(len(expected))]


def _read_groups(certificate: pa.Table, vertices: _Vertices) -> _Groups:
    by_side = _rows_by_side(certificate, is_bipartite=vertices.sides[1] == 1)
    listed = np.empty(len(certificate), np.int32)
    for side, rows in enumerate(by_side):
        ids = _typed(certificate, "certificate", "vertex", vertices.types[side], rows)
        listed[rows] = vertices.add(side, ids)
    if (vertex := vertices.repeated(listed)) is not None:
        raise _Flaw(f"The certificate lists vertex {vertex} more than once.")
    rows = np.arange(len(certificate))
    labels = _typed(certificate, "certificate", "group", pa.int64(), rows).to_numpy()
    # Any other label, negative or not, names a group.
    numbers = np.where(labels == _COVER, _COVER, np.unique(labels, return_inverse=True)[1])
    return _Groups(listed, numbers)


@compiled
def _check_edges(src: Array, dst: Array, claims: Array, is_joined: Array) -> Array:
    """Mark the pairs that are edges, and return the positions of edges outside the groups."""
    outside = np.empty(len(src), np.int64)
    count = 0
    for i in range(len(src)):
        u, v = src[i], dst[i]
        if claims[u, _PARTNER] == v:
            is_joined[u] = is_joined[v] = True
        a, b = claims[u, _GROUP], claims[v, _GROUP]
        if a != _COVER and b != _COVER and (a != b or a == _ALONE):
            outside[count] = i
            count += 1
    return outside[:count]


class _Scan:
    """One read of the input, against whichever of the two tables is well-formed."""

    def __init__(
        self, vertices: _Vertices, pairs: tuple[Array, Array] | None, groups: _Groups | None
    ) -> None:
        self._vertices = vertices
        # The extra last row stands for every vertex that neither table lists.
        self._claims = np.empty((len(vertices.index) + 1, 2), np.int32)
        self._claims[:] = _NO_PARTNER, _ALONE if groups else _COVER
        #: Whether an edge was seen between a vertex and its partner.
        self.is_joined = np.zeros(len(self._claims), np.bool_)
        if pairs:
            self._claims[pairs[0], _PARTNER], self._claims[pairs[1], _PARTNER] = pairs[::-1]
        if groups:
            self._claims[groups.vertices, _GROUP] = groups.numbers

    def missed_edges(self, source: EdgeSource, threads: int) -> Iterator[tuple[int, str]]:
        """For each batch with edges that the certificate misses: how many, and the first."""
        found = source.reader.read(source.splits(), threads, lambda _, batch: self._check(batch))
        return (each for each in found if each)

    def _check(self, batch: EdgeBatch) -> tuple[int, str] | None:
        vertices, ends = self._vertices, (batch.src, batch.dst)
        src, dst = map(vertices.index.find, vertices.sides, ends)
        missed = _check_edges(src, dst, self._claims, self.is_joined)
        if len(missed) and vertices.sides[0] == vertices.sides[1]:
            # Unlisted vertices share one number, so only their ids can tell a self-loop.
            differ = pc.not_equal(*(to_arrow(take(ids, missed)) for ids in ends))
            missed = missed[differ.to_numpy(zero_copy_only=False)]
        if len(missed) == 0:
            return None
        first = map(to_arrow, (take(ids, missed[:1]) for ids in ends), vertices.types)
        return len(missed), ", ".join(_show(column, 0) for column in first)


def _others(count: int) -> str:
    return f" The same goes for {count - 1:,} more." if count > 1 else ""


def verify_tables(
    source: EdgeSource, matching: pa.Table, certificate: pa.Table | None, threads: int
) -> Verdict:
    """Check tables with the columns of a matching and of a certificate against the source."""
    vertices, problems = _Vertices(source.reader), []

    def attempt(read: Callable[[pa.Table, _Vertices], _Read], table: pa.Table) -> _Read | None:
        try:
            return read(table, vertices)
        except _Flaw as flaw:
            problems.append(str(flaw))
            return None

    pairs = attempt(_read_pairs, matching)
    groups = None if certificate is None else attempt(_read_groups, certificate)
    if pairs is None and groups is None:
        return Verdict(len(matching), None, tuple(problems))

    scan = _Scan(vertices, pairs, groups)
    missed, first_missed = 0, ""
    for count, edge in scan.missed_edges(source, threads):
        missed, first_missed = missed + count, first_missed or edge
    if pairs and len(absent := np.flatnonzero(~scan.is_joined[pairs[0]])):
        pair = ", ".join(vertices.show(end[absent[0]]) for end in pairs)
        problems.append(f"The pair {pair} is not an edge.{_others(len(absent))}")
    if missed:
        problems.append(f"The certificate misses the edge {first_missed}.{_others(missed)}")
    return Verdict(len(matching), groups.bound if groups and not missed else None, tuple(problems))


def certificate_holds(source: EdgeSource, certificate: pa.Table, threads: int) -> bool:
    """Whether a certificate is valid for the source. Reading stops at the first edge it misses."""
    vertices = _Vertices(source.reader)
    try:
        groups = _read_groups(certificate, vertices)
    except _Flaw:
        return False
    return not any(_Scan(vertices, None, groups).missed_edges(source, threads))

"""From vertex numbers back to tables of the user's ids."""

import numpy as np
import pyarrow as pa

from fewpass.algorithms.solvers.certificate import COVER, group_sizes
from fewpass.algorithms.stream import matched_pairs
from fewpass.connectors.edges.edge_source import Reader
from fewpass.connectors.results.result_files import INTEGER_SIDE, MATCHING_COLUMNS, id_field
from fewpass.connectors.tables.spelling import spell
from fewpass.core.compiling import NONE, Array
from fewpass.core.ids import Texts, is_text, take, to_arrow
from fewpass.state.vertex_index import VertexIndex

#: "", "src" and "dst".
_SIDE_NAMES = Texts(np.array([0, 0, 3, 6]), np.frombuffer(b"srcdst", np.uint8))

#: An Arrow array of strings holds 2 GiB at most, so a long column is made of several.
_ROWS_IN_A_CHUNK = 1 << 18


def _ids(vertices: Array, index: VertexIndex, id_type: pa.DataType) -> list[pa.Array]:
    shown_type = id_field("", id_type).type
    return [
        to_arrow(index.ids(part, text=is_text(id_type)), shown_type)
        for part in np.array_split(vertices, len(vertices) // _ROWS_IN_A_CHUNK + 1)
    ]


def matching_table(mate: Array, index: VertexIndex, reader: Reader) -> pa.Table:
    """Columns `src` and `dst`. In a bipartite graph each id is in its own side's column."""
    pairs = matched_pairs(mate)
    is_reversed = index.sides[pairs[:, 0]] == 1
    pairs[is_reversed] = pairs[is_reversed, ::-1]
    columns = [pa.chunked_array(_ids(pairs[:, end], index, reader.id_types[end])) for end in (0, 1)]
    return pa.table(columns, schema=pa.schema(map(id_field, MATCHING_COLUMNS, reader.id_types)))


def _vertex_field(id_types: tuple[pa.DataType, pa.DataType]) -> pa.Field:
    """One column for the ids of both sides. If their types differ much, it holds their spelling."""
    if id_types[0] == id_types[1]:
        return id_field("vertex", id_types[0])
    are_integers = [pa.types.is_integer(each) and each != pa.uint64() for each in id_types]
    if all(are_integers):
        return pa.field("vertex", pa.int64())
    notes = (
        {INTEGER_SIDE: MATCHING_COLUMNS[are_integers.index(True)]} if any(are_integers) else None
    )
    return pa.field("vertex", pa.string(), metadata=notes)


def _vertex_table(chosen: Array, index: VertexIndex, reader: Reader) -> tuple[pa.Table, Array]:
    """Columns `vertex` and `side` for a mask of vertices, and the vertices in the rows' order."""
    field = _vertex_field(reader.id_types)
    by_side = [np.flatnonzero(chosen & (index.sides == side)) for side in (0, 1)]
    chunks = [
        spell(chunk) if field.type == pa.string() else chunk.cast(field.type)
        for side in (0, 1)
        for chunk in _ids(by_side[side], index, reader.id_types[side])
    ]
    vertices = np.concatenate(by_side)
    sides = to_arrow(take(_SIDE_NAMES, index.sides[vertices] + int(reader.bipartite)), pa.string())
    schema = pa.schema([field, pa.field("side", pa.string())])
    return pa.table([pa.chunked_array(chunks), sides], schema=schema), vertices


def unmatched_table(mate: Array, index: VertexIndex, reader: Reader) -> pa.Table:
    """Columns `vertex` and `side`."""
    return _vertex_table(mate == NONE, index, reader)[0]


def certificate_table(certificate: Array, index: VertexIndex, reader: Reader) -> pa.Table:
    """Columns `vertex`, `side` and `group`, without the vertices that are alone."""
    is_shared = np.append(group_sizes(certificate) > 1, True)  # `COVER` indexes the last.
    table, vertices = _vertex_table(is_shared[certificate], index, reader)
    groups = certificate[vertices]
    numbered_from_zero = np.where(groups == COVER, COVER, np.cumsum(is_shared)[groups] - 1)
    return table.append_column("group", to_arrow(numbered_from_zero))

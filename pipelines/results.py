"""From vertex numbers back to tables of the user's ids."""

import numpy as np
import pyarrow as pa

from ..algorithms.certificate import COVER, group_sizes
from ..algorithms.stream import matched_pairs
from ..connectors.source import Reader
from ..ids import Texts, is_text, take, to_arrow
from ..jit import NONE, Array
from ..state.index import VertexIndex

#: "", "src" and "dst".
_SIDE_NAMES = Texts(np.array([0, 0, 3, 6]), np.frombuffer(b"srcdst", np.uint8))


def _ids(vertices: Array, index: VertexIndex, id_type: pa.DataType) -> pa.Array:
    return to_arrow(index.ids(vertices, text=is_text(id_type)), id_type)


def matching_table(mate: Array, index: VertexIndex, reader: Reader) -> pa.Table:
    """Columns `src` and `dst`. In a bipartite graph each id is in its own side's column."""
    pairs = matched_pairs(mate)
    is_reversed = index.sides[pairs[:, 0]] == 1
    pairs[is_reversed] = pairs[is_reversed, ::-1]
    columns = [_ids(pairs[:, end], index, reader.id_types[end]) for end in (0, 1)]
    return pa.Table.from_arrays(columns, ["src", "dst"])


def _vertex_table(chosen: Array, index: VertexIndex, reader: Reader) -> tuple[pa.Table, Array]:
    """Columns `vertex` and `side` for a mask of vertices, and the vertices in the rows' order."""
    by_side = [np.flatnonzero(chosen & (index.sides == side)) for side in (0, 1)]
    columns = [_ids(by_side[side], index, reader.id_types[side]) for side in (0, 1)]
    if columns[0].type != columns[1].type:
        columns = [column.cast(pa.string()) for column in columns]
    vertices = np.concatenate(by_side)
    sides = to_arrow(take(_SIDE_NAMES, index.sides[vertices] + int(reader.bipartite)), pa.string())
    return pa.Table.from_arrays([pa.chunked_array(columns), sides], ["vertex", "side"]), vertices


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

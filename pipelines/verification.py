"""Checks a matching and a certificate in one read of the input.

It works from their definitions alone, and uses nothing from `algorithms`.
"""

import numpy as np
import pyarrow as pa

from ..connectors.source import EdgeSource
from ..errors import InputError
from ..ids import Ids, from_arrow, is_text, take, to_arrow
from ..jit import NONE, Array
from ..result import Verdict
from ..state.index import VertexIndex, distinct

_COVER, _ALONE = -1, -2


def _number(index: VertexIndex, side: int, column: pa.ChunkedArray, id_type: pa.DataType) -> Array:
    try:
        ids = from_arrow(column.cast(id_type))
    except pa.ArrowInvalid as error:
        raise InputError(f"An id is not of the input's type: {error}") from None
    index.add(side, distinct(take(ids, np.flatnonzero(index.find(side, ids) == NONE))))
    return index.find(side, ids)


def _show(ids: Ids, position: int, id_type: pa.DataType) -> str:
    return repr(to_arrow(ids, id_type)[int(position)].as_py())


def verify_tables(
    source: EdgeSource, matching: pa.Table, certificate: pa.Table | None, threads: int
) -> Verdict:
    """Check the tables against the source."""
    types, sides = source.reader.id_types, (0, int(source.reader.bipartite))
    index, problems = VertexIndex(), []

    def name(vertex: int) -> str:
        id_type = types[index.sides[vertex]]
        return _show(index.ids(np.array([vertex]), text=is_text(id_type)), 0, id_type)

    src, dst = (_number(index, sides[end], matching.column(end), types[end]) for end in (0, 1))
    if len(repeated := np.flatnonzero(np.bincount(np.concatenate((src, dst))) > 1)):
        problems.append(f"Vertex {name(repeated[0])} is matched more than once.")
    listed, groups = np.empty(0, np.int32), np.empty(0, np.int64)
    if certificate is not None:
        for side, label in enumerate(("src", "dst") if source.reader.bipartite else ("",)):
            rows = certificate.filter(np.array(certificate["side"].to_pylist()) == label)
            listed = np.append(listed, _number(index, side, rows["vertex"], types[side]))
            groups = np.append(groups, rows["group"].cast(pa.int64()).to_numpy())
        if len(repeated := np.flatnonzero(np.bincount(listed) > 1)):
            problems.append(f"The certificate lists vertex {name(repeated[0])} more than once.")

    # The extra last cell stands for every vertex that neither table lists.
    partner = np.full(len(index) + 1, -2)
    partner[src], partner[dst] = dst, src
    is_paired_by_edge = np.zeros(len(index) + 1, np.bool_)
    _, group_numbers, sizes = np.unique(groups[groups != _COVER], False, True, True)
    group = np.full(len(index) + 1, _ALONE)
    group[listed[groups == _COVER]], group[listed[groups != _COVER]] = _COVER, group_numbers

    missed: list[str] = []
    for batch in source.batches(threads):
        u, v = index.find(sides[0], batch.src), index.find(sides[1], batch.dst)
        is_pair = (partner[u] == v) & (u != v)
        is_paired_by_edge[u[is_pair]] = is_paired_by_edge[v[is_pair]] = True
        if certificate is not None and not missed:
            a, b = group[u], group[v]
            suspects = np.flatnonzero((a != _COVER) & (b != _COVER) & ((a != b) | (a == _ALONE)))
            ends = take(batch.src, suspects), take(batch.dst, suspects)
            if not source.reader.bipartite and len(suspects):
                suspects = suspects[np.array(to_arrow(ends[0])) != np.array(to_arrow(ends[1]))]
            for first in suspects[:1]:
                missed = [_show(batch.src, first, types[0]), _show(batch.dst, first, types[1])]

    if not len(repeated) and len(absent := np.flatnonzero(~is_paired_by_edge[src])):
        problems.append(f"The pair {name(src[absent[0]])}, {name(dst[absent[0]])} is not an edge.")
    if missed:
        problems.append(f"The certificate misses the edge {', '.join(missed)}.")
    is_proven = certificate is not None and not problems
    bound = int(np.count_nonzero(groups == _COVER) + (sizes // 2).sum()) if is_proven else None
    return Verdict(len(matching), bound, tuple(problems))

"""Extends a proven maximum to more input, reading only what was added.

A certificate that holds for the old edges and for the new ones bounds every matching of their
union. The old matching is still a matching there and meets that bound, so it is still a maximum.
"""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute

from ...algorithms.certificate import COVER
from ...connectors.source import EdgeSource, Reader
from ...ids import Ids, from_arrow, take
from ...jit import NONE, Array
from ...result import Result
from ...state.index import VertexIndex, distinct
from ..results import unmatched_table

_ALONE = -2

#: The fields of a report that describe the result, and not the run that found it.
_LASTING_FIELDS = (
    "format_version",
    "algorithm",
    "graph_class",
    "vertices",
    "edges",
    "self_loops",
    "bad_records",
    "matching_size",
    "upper_bound",
    "optimal",
    "guarantee",
    "guarantee_in_expectation",
)
_NO_WORK = ("passes", "count_scans", "kept_edges", "resumed_from_pass", "worker_processes")


def describe_ids(reader: Reader) -> dict[str, Any]:
    """What must agree between two inputs for an id to name the same vertex in both."""
    return {"bipartite": reader.bipartite, "types": [str(each) for each in reader.id_types]}


def repeated(earlier: Result) -> Result:
    """An earlier result, reported for a run over the very same files."""
    return replace(earlier, report=_report(earlier, {}, seconds=0))


def extended(earlier: Result, added: EdgeSource, threads: int) -> Result | None:
    """The result for the earlier input and `added`, or None if an edge violates the certificate."""
    started = time.perf_counter()
    reader, index = added.reader, VertexIndex()
    sides = (0, int(reader.bipartite))
    for end, side in enumerate(sides):
        _number(index, side, from_arrow(earlier.matching.column(end).cast(reader.id_types[end])))
    matched = len(index)
    for side in set(sides):
        _number(index, side, _ids(_rows_of(earlier.unmatched, side), reader.id_types[side]))
    known = len(index)
    group = np.full(known + 1, _ALONE)  # The last cell stands for every new vertex.
    for side in set(sides):
        rows = _rows_of(earlier.certificate, side)
        group[index.find(side, _ids(rows, reader.id_types[side]))] = rows["group"].to_numpy()

    more: Counter[str] = Counter()
    for batch in added.batches(threads):
        u, v = _number(index, sides[0], batch.src), _number(index, sides[1], batch.dst)
        a, b = group[np.minimum(u, known)], group[np.minimum(v, known)]
        is_loop = u == v
        if not np.all(is_loop | (a == COVER) | (b == COVER) | ((a == b) & (a != _ALONE))):
            return None
        more.update(
            edges=batch.records, self_loops=int(is_loop.sum()), bad_records=batch.bad_records
        )
    more["vertices"] = len(index) - known

    partner = np.where(np.arange(len(index)) < matched, 0, NONE)  # Only who has none matters.
    return replace(
        earlier,
        unmatched=unmatched_table(partner, index, reader),
        report=_report(earlier, more, seconds=time.perf_counter() - started),
    )


def _rows_of(table: pa.Table, side: int) -> pa.Table:
    is_on_dst_side = pyarrow.compute.equal(table["side"].cast(pa.string()), "dst")
    return table.filter(is_on_dst_side if side else pyarrow.compute.invert(is_on_dst_side))


def _ids(rows: pa.Table, id_type: pa.DataType) -> Ids:
    return from_arrow(rows["vertex"].cast(id_type))


def _number(index: VertexIndex, side: int, ids: Ids) -> Array:
    numbers = index.find(side, ids)
    if len(missing := np.flatnonzero(numbers == NONE)):
        unknown = take(ids, missing)
        index.add(side, distinct(unknown))
        numbers[missing] = index.find(side, unknown)
    return numbers


def _report(earlier: Result, more: Mapping[str, int], seconds: float) -> dict[str, Any]:
    """Counts are those of the whole input. No pass was made, since a pass reads all of it."""
    report = {field: earlier.report[field] for field in _LASTING_FIELDS}
    report |= {field: report[field] + count for field, count in more.items()}
    return report | dict.fromkeys(_NO_WORK, 0) | {"seconds": round(seconds, 3), "per_pass": []}

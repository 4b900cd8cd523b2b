"""Extends a proven maximum to more input, reading only what was added.

A certificate that holds for the old edges and for the new ones bounds every matching of their
union. The old matching is still a matching there and meets that bound, so it is still a maximum.
"""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.algorithms.solvers.certificate import COVER
from fewpass.connectors.avro.file_header import read_header
from fewpass.connectors.avro.layout import layout_of
from fewpass.connectors.edges.edge_source import EdgeSource, Reader
from fewpass.connectors.edges.opening import open_source
from fewpass.connectors.results.result_files import MATCHING_COLUMNS, as_ids
from fewpass.connectors.storage.files import StoredFile
from fewpass.core.compiling import NONE, Array
from fewpass.core.ids import Ids, from_arrow, take
from fewpass.core.options import MatchOptions
from fewpass.errors import InputError
from fewpass.pipelines.driver.result_tables import (
    certificate_table,
    matching_table,
    unmatched_table,
)
from fewpass.pipelines.jobs.output_folder import MATCHING, SavedResult
from fewpass.result import Result
from fewpass.state.vertex_index import VertexIndex, distinct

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


class _NumberedResult:
    """An earlier result as arrays over vertex numbers, to which more vertices can be added."""

    def __init__(self, earlier: Result, reader: Reader) -> None:
        self._reader, self.index = reader, VertexIndex()
        self._pairs = [self._number_column(end, earlier.matching.column(end)) for end in (0, 1)]
        self._number_rows(earlier.unmatched)
        #: Each earlier vertex's group. The last cell stands for every new vertex.
        self._groups = np.full(len(self.index) + 1, _ALONE, np.int32)
        listed = self._number_rows(earlier.certificate)
        self._groups[listed] = earlier.certificate["group"].to_numpy()

    def number(self, end: int, ids: Ids) -> Array:
        """The numbers of the ids at one end of edges, adding those that are new."""
        side = end if self._reader.bipartite else 0
        numbers = self.index.find(side, ids)
        if len(missing := np.flatnonzero(numbers == NONE)):
            unknown = take(ids, missing)
            self.index.add(side, distinct(unknown))
            numbers[missing] = self.index.find(side, unknown)
        return numbers

    def _number_column(self, end: int, column: pa.ChunkedArray) -> Array:
        return self.number(end, from_arrow(as_ids(column, self._reader.id_types[end])))

    def _number_rows(self, table: pa.Table) -> Array:
        ends = pc.equal(table["side"], "dst").to_numpy()
        numbers = np.empty(len(table), np.int32)
        for end in (0, 1):
            numbers[ends == end] = self._number_column(end, table["vertex"].filter(ends == end))
        return numbers

    def groups_of(self, vertices: Array) -> Array:
        """Each vertex's group in the certificate, `COVER` or `_ALONE`."""
        return self._groups.take(vertices, mode="clip")

    def result(self, report: dict[str, Any]) -> Result:
        """The tables as a run would write them. New vertices are unmatched and alone."""
        index, reader, (src, dst) = self.index, self._reader, self._pairs
        mate = np.full(len(index), NONE, np.int32)
        mate[src], mate[dst] = dst, src
        certificate = self.groups_of(np.arange(len(index)))
        alone = np.flatnonzero(certificate == _ALONE)
        certificate[alone] = certificate.max(initial=COVER) + 1 + np.arange(len(alone))
        return Result(
            matching=matching_table(mate, index, reader),
            certificate=certificate_table(certificate, index, reader),
            unmatched=unmatched_table(mate, index, reader),
            report=report,
        )


def restored(saved: SavedResult) -> Result:
    """A saved result as the run had it. Reading alone loses some types of ids, such as UUIDs."""
    loaded, matching = saved.load(), saved.files[MATCHING]
    layout = layout_of(read_header(matching).schema, MATCHING_COLUMNS, matching.path)
    src_type, dst_type = layout.id_types
    reader = Reader((src_type, dst_type), saved.manifest.basis.ids["bipartite"], False)
    return _NumberedResult(loaded, reader).result(loaded.report)


def carry_over(
    earlier: SavedResult, files: Sequence[StoredFile], options: MatchOptions
) -> Result | None:
    """The result that `earlier` proves for these files, if it proves one."""
    started = time.perf_counter()
    old = set(earlier.manifest.basis.inputs)
    added = [file for file in files if file not in old]
    if not old.issubset(files) or (added and not earlier.report["optimal"]):
        return None
    if not added:
        return replace(restored(earlier), report=_report(earlier, {}, started))
    with ExitStack() as stack:
        try:
            source = stack.enter_context(open_source(added, options))
        except InputError:
            return None  # A shard may make sense only beside the others. If not, the run says so.
        if describe_ids(source.reader) != earlier.manifest.basis.ids:
            return None
        numbered = _NumberedResult(earlier.load(), source.reader)
        more = _count_unless_violated(numbered, source, options.threads)
    return None if more is None else numbered.result(_report(earlier, more, started))


def _count_unless_violated(
    numbered: _NumberedResult, added: EdgeSource, threads: int
) -> dict[str, int] | None:
    """What `added` adds to the report's counts, or None if an edge violates the certificate."""
    known = len(numbered.index)
    more: Counter[str] = Counter()
    for batch in added.batches(threads):
        u, v = numbered.number(0, batch.src), numbered.number(1, batch.dst)
        a, b, is_loop = numbered.groups_of(u), numbered.groups_of(v), u == v
        if not np.all(is_loop | (a == COVER) | (b == COVER) | ((a == b) & (a != _ALONE))):
            return None
        more.update(
            edges=batch.records, self_loops=int(is_loop.sum()), bad_records=batch.bad_records
        )
    return {**more, "vertices": len(numbered.index) - known}


def _report(earlier: SavedResult, more: Mapping[str, int], started: float) -> dict[str, Any]:
    """Counts are those of the whole input. No pass was made, since a pass reads all of it."""
    report = {field: earlier.report[field] for field in _LASTING_FIELDS}
    report |= {field: report[field] + count for field, count in more.items()}
    seconds = round(time.perf_counter() - started, 3)
    return report | dict.fromkeys(_NO_WORK, 0) | {"seconds": seconds, "per_pass": []}

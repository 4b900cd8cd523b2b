"""The matching as a step of your own Apache Beam pipeline."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from apache_beam.options.pipeline_options import GoogleCloudOptions
from apache_beam.transforms.window import GlobalWindows

from fewpass.api import checked_keywords, match
from fewpass.connectors.results.given_tables import column_of
from fewpass.connectors.results.result_avro import legal_names
from fewpass.connectors.results.result_files import write_table
from fewpass.connectors.storage import files
from fewpass.errors import InfrastructureError, InputError
from fewpass.pipelines.runners.beam_import import beam

__all__ = ["Match"]

#: A worker holds no more edges than this. Each such lot becomes a file.
_EDGES_IN_A_FILE = 100_000
_PAIRS_IN_A_LOT = 10_000

_FIELD_OPTIONS = ("src", "dst", "weight", "cost", "by", "keep")

#: A file of edges, and the names that their fields had before Avro's rules were applied.
_Written: TypeAlias = tuple[str, list[str]]


class Match(beam.PTransform):  # type: ignore[misc]
    """From a bounded PCollection of edges to one of the matched pairs.

    An edge is a tuple, a dictionary, a named tuple or a `beam.Row`. A pair is a tuple of `src`,
    `dst`, the weight or cost if there is one, and the fields of `by` and of `keep`.

    The options are those of `fewpass.match`. The edges go to Avro files in `temp_dir`, or else in
    the pipeline's `temp_location` or this machine's temporary folder. Every worker must reach that
    folder. One of them then reads the files in passes, and the last step removes them.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._temp_dir = checked_keywords(options)["temp_dir"]
        self._options = options

    def expand(self, edges: Any) -> Any:
        if not edges.is_bounded:
            raise InputError("Match reads its edges several times, so they must be bounded.")
        parent = self._temp_dir or edges.pipeline.options.view_as(GoogleCloudOptions).temp_location
        folder = files.join(parent or tempfile.gettempdir(), f"fewpass-beam-{uuid.uuid4().hex}")
        return (
            edges
            | "Forget windows" >> beam.WindowInto(GlobalWindows())
            | "Write edges" >> beam.ParDo(_WriteEdges(folder))
            | "Gather the files' names" >> beam.combiners.ToList()
            | "Match" >> beam.FlatMap(_match_files, folder, self._options)
            # Until its output has crossed a shuffle, a step may run again, and needs its files.
            | "Secure the pairs" >> beam.GroupByKey()
            | "List pairs and clean up" >> beam.FlatMap(_pairs_of_lot, folder)
        )


class _WriteEdges(beam.DoFn):  # type: ignore[misc]
    """Each attempt at a bundle has files of its own. Beam passes on the names from one attempt."""

    def __init__(self, folder: str) -> None:
        self._folder = folder

    def start_bundle(self) -> None:
        self._edges: list[Mapping[Any, Any]] = []

    def process(self, edge: Any) -> Iterator[_Written]:
        self._edges.append(_fields_of(edge))
        if len(self._edges) == _EDGES_IN_A_FILE:
            yield self._write()

    def finish_bundle(self) -> Iterator[Any]:
        if self._edges:
            yield GlobalWindows.windowed_value(self._write())

    def _write(self) -> _Written:
        edges, self._edges = self._edges, []
        keys = list(dict.fromkeys(key for edge in edges for key in edge))
        names = list(map(str, keys))
        table = pa.table([_column([edge.get(key) for edge in edges]) for key in keys], names)
        if not files.is_in_bucket(self._folder):
            os.makedirs(files.resolve(self._folder), 0o700, exist_ok=True)
        path = files.join(self._folder, f"{uuid.uuid4().hex}.avro")
        with files.Outputs() as outputs, outputs.create(path) as file:
            write_table(table, file, path)
        return path, names


def _fields_of(edge: Any) -> Mapping[Any, Any]:
    if isinstance(edge, Mapping):
        return edge
    if hasattr(edge, "_asdict"):
        named: Mapping[Any, Any] = edge._asdict()
        return named
    if not isinstance(edge, tuple | list) or len(edge) < 2:
        raise InputError(
            f"{edge!r:.60} is no edge. Give tuples of two ids at least, dictionaries or rows."
        )
    return {"src": edge[0], "dst": edge[1], **{f"item{n}": x for n, x in enumerate(edge[2:], 3)}}


def _column(values: list[Any]) -> pa.Array:
    for build in (pa.array, column_of):
        with suppress(ValueError, TypeError, OverflowError, NotImplementedError):
            return build(values)
    return pa.array([None if value is None else str(value) for value in values])


def _match_files(
    written: Sequence[_Written], folder: str, options: Mapping[str, Any]
) -> Iterator[tuple[int, pa.Table]]:
    """Numbered lots of pairs. There is always a lot 0."""
    paths = sorted(path for path, _ in written)
    if not all(map(files.find, paths)):
        raise InfrastructureError(
            f"This worker cannot see all files in {folder}. Give a temp_dir that all workers share."
        )
    in_avro = {
        old: new for _, own in written for old, new in zip(own, legal_names(own), strict=True)
    }
    given = checked_keywords(options)
    fields = {name: _renamed(given[name], in_avro) for name in _FIELD_OPTIONS}
    try:
        matching = match(paths, **{**options, **fields}).matching
    except InputError:
        if not files.is_in_bucket(folder):  # A cluster would retry, and report the files missing.
            _remove(folder)
        raise
    for start in range(0, len(matching) or 1, _PAIRS_IN_A_LOT):
        # Pickling a mere slice would take all of the table's memory along.
        yield start, matching.take(np.arange(start, min(start + _PAIRS_IN_A_LOT, len(matching))))


def _renamed(field: Any, names: Mapping[str, str]) -> Any:
    if isinstance(field, tuple):
        return [_renamed(each, names) for each in field]
    return names.get(field, field)


def _pairs_of_lot(keyed: tuple[int, Iterable[pa.Table]], folder: str) -> Iterator[tuple[Any, ...]]:
    start, lots = keyed
    if start == 0:
        _remove(folder)
    for lot in lots:
        yield from zip(*(column.to_pylist() for column in lot.columns), strict=True)


def _remove(folder: str) -> None:
    if files.is_in_bucket(folder):
        files.empty_folder(folder)
    else:
        shutil.rmtree(files.resolve(folder), ignore_errors=True)

"""Data that is held in columns: arrays, frames, tables and sparse matrices."""

import sys
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from fewpass.connectors.columns.python_values import is_a, to_column
from fewpass.connectors.formats.nesting import ArrowFields, column_at
from fewpass.connectors.formats.symmetry import imbalance, is_symmetric, not_symmetric
from fewpass.connectors.source import (
    BATCH_ROWS,
    Batch,
    Cursor,
    Part,
    Remark,
    Request,
    Schema,
    Source,
    numbered,
    place_of,
)
from fewpass.errors import FewpassError, InputError

_SAMPLE_ROWS = 1000

#: A number of rows, and the values of each field in any form that `to_column` takes.
Columns: TypeAlias = tuple[int, dict[int, Any]]


class ObjectSource(Source):
    """An object. It may be bound to the thread that made it, so `parts` does all the reading."""

    @abstractmethod
    def _columns(self, request: Request) -> Iterator[Columns]:
        """The fields, in pieces of about `BATCH_ROWS` rows."""

    def parts(self, request: Request, cursor: Cursor) -> Iterator[Part]:
        assert self.schema is not None
        where, done = self.schema.where, 0
        for rows, values in self._columns(request):
            try:
                columns = {
                    field: each if isinstance(each, pa.Array) else to_column(each)
                    for field, each in values.items()
                }
            except UnicodeError as error:
                raise InputError(f"A string in {where} is not valid Unicode: {error}.") from None
            place = place_of("Row", range(done + 1, done + 1 + rows), where)
            yield partial(list, [Batch(rows, columns, place)])
            done += rows


class Arrays(ObjectSource):
    """Columns that can be sliced."""

    def __init__(self, schema: Schema, arrays: Any) -> None:
        self.schema, self._arrays = schema, arrays

    def _columns(self, request: Request) -> Iterator[Columns]:
        for start in range(0, rows := len(self._arrays[0]), BATCH_ROWS):
            piece = {n: self._arrays[n][start : start + BATCH_ROWS] for n in request.fields}
            yield min(BATCH_ROWS, rows - start), piece


def open_array(array: Any, where: str) -> Source:
    """A structured NumPy array, or one of two dimensions."""
    if names := array.dtype.names:
        fields = [array[name] for name in names]
        return Arrays(Schema(where, names, fractional=_fractional(fields)), fields)
    columns = (np.asarray(array) if isinstance(array, np.matrix) else array).T
    return Arrays(Schema(where, numbered("column", len(columns)), is_positional=True), columns)


def open_frame(frame: Any, where: str) -> Source:
    """A pandas frame. The levels of its index are fields too."""
    columns = [frame.iloc[:, position].array for position in range(frame.shape[1])]
    names, levels = tuple(map(str, frame.columns)), []
    schema = Schema(where, names, fractional=_fractional(columns))
    for level, name in enumerate(frame.index.names):
        if (name := f"level_{level}" if name is None else str(name)) not in names:
            levels.append(name)
            values = frame.index.get_level_values(level)
            columns.append(values if is_a(values, "pandas", "RangeIndex") else values.array)
    return Arrays(replace(schema, levels=tuple(levels)), columns)


def _fractional(columns: Sequence[Any]) -> frozenset[int]:
    floats = {n: each[:_SAMPLE_ROWS] for n, each in enumerate(columns) if each.dtype.kind == "f"}
    with np.errstate(invalid="ignore"):
        return frozenset(n for n, each in floats.items() if (np.asarray(each, float) % 1 > 0).any())


class SparseMatrix(ObjectSource):
    """Each stored entry is an edge between its row and its column, as in SciPy's matchings."""

    schema: Schema

    def __init__(self, matrix: Any, where: str) -> None:
        if matrix.ndim != 2:
            raise InputError(f"A matrix has two dimensions, not the shape {matrix.shape}.")
        self._matrix, self._found = matrix, list[Remark]()
        is_square = matrix.shape[0] == matrix.shape[1]
        names = "row", "column", "value"
        self.schema = Schema(where, names, graph_format="a matrix", is_bipartite=not is_square)

    def _columns(self, request: Request) -> Iterator[Columns]:
        entries, where, total = self._matrix.tocoo(), self.schema.where, 0
        # Blocks and diagonals are padded with zeros that are no entries.
        is_entry = entries.data != 0 if self._matrix.format in ("bsr", "dia") else slice(None)
        values = entries.data.view(np.uint8) if entries.dtype == bool else entries.data
        arrays = [each[is_entry] for each in (entries.row, entries.col, values)]
        for start in range(0, len(arrays[0]), BATCH_ROWS):
            *ends, values = (each[start : start + BATCH_ROWS] for each in arrays)
            rows, columns = (each.astype(np.int64) for each in ends)
            total += 0 if request.bipartite else imbalance(rows, columns)
            yield len(rows), {n: (rows, columns, values)[n] for n in request.fields}
        if not is_symmetric(total):
            self._found.append(not_symmetric(where))
        may_repeat = not getattr(self._matrix, "has_canonical_format", True)
        if request.value is not None and may_repeat and entries.tocsr().nnz < entries.nnz:
            message = (
                f"An entry of {where} is repeated. Its best value counts, whereas SciPy would add "
                "the values up. For their sum, call sum_duplicates() first."
            )
            self._found.append(Remark("repeated entry", message))

    def finish(self, tally: object) -> Iterable[Remark]:
        return self._found


def open_table(source: Any, where: str) -> Source | None:
    """Whatever gives Arrow batches. A lazy table computes only the chosen columns, in pieces."""
    if is_a(source, "polars", "LazyFrame"):
        schema = sys.modules["polars"].DataFrame(schema=source.collect_schema()).to_arrow().schema
        return _ArrowBatches(schema, lambda names: _collect(source.select(names)), where)
    if is_a(source, "pyarrow.dataset", "Dataset"):
        return _ArrowBatches(source.schema, lambda names: source.to_batches(columns=names), where)
    if is_a(source, "pyiceberg.table", "Table"):
        source = source.scan()
    if is_a(source, "pyiceberg.table", "DataScan"):
        source = source.to_arrow_batch_reader()
    if is_a(source, "pyarrow.dataset", "Scanner"):
        source = source.to_reader()
    if is_a(source, "deltalake", "DeltaTable"):
        source = source.scan()
    if hasattr(source, "__arrow_c_stream__") and not is_a(source, "pandas", "Series"):
        stream = pa.RecordBatchReader.from_stream(source)
        return _ArrowBatches(stream.schema, lambda _: stream, where)
    return None


def _collect(lazy: Any) -> Iterator[pa.RecordBatch]:
    frames = lazy.collect_batches() if hasattr(lazy, "collect_batches") else [lazy.collect()]
    for frame in frames:
        yield from frame.to_arrow().to_batches()


@contextmanager
def explaining(failure: str) -> Iterator[None]:
    """A lazy table runs the user's query, which may raise anything."""
    try:
        yield
    except (FewpassError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{failure}: {error}") from error


class _ArrowBatches(ObjectSource):
    """`read` is told the columns that are needed."""

    def __init__(
        self, schema: pa.Schema, read: Callable[[list[Any]], Iterable[pa.RecordBatch]], where: str
    ) -> None:
        self._read, self._fields = read, ArrowFields(schema, where)
        self.schema = self._fields.schema

    def _columns(self, request: Request) -> Iterator[Columns]:
        paths = self._fields.paths(request)
        with explaining(f"Cannot read {self._fields.schema.where}"):
            for batch in self._read(list(dict.fromkeys(path[0] for path in paths.values()))):
                for start in range(0, len(batch), BATCH_ROWS):
                    piece = batch.slice(start, BATCH_ROWS)
                    yield len(piece), {n: column_at(piece, path) for n, path in paths.items()}

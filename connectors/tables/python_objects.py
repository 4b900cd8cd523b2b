"""Edges that a Python program holds in columns: arrays, frames, tables and sparse matrices."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.connectors.edges.read_once import Feed
from fewpass.connectors.edges.selection import Selection, choose_fields
from fewpass.connectors.tables.graph_objects import open_graph
from fewpass.connectors.tables.records import (
    choose_unnamed,
    fields_named,
    is_a,
    numbered,
    to_column,
)
from fewpass.connectors.tables.typed_columns import (
    BATCH_ROWS,
    ColumnFeed,
    Columns,
    choose_columns,
    column_at,
)
from fewpass.core.options import ReadOptions
from fewpass.errors import FewpassError, InputError

_SAMPLE_ROWS = 1000


def open_object(source: Any, options: ReadOptions) -> Feed | None:
    """The edges of an array, table, matrix or graph; None for anything else."""
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(source):
        return _open_matrix(source, options)
    if is_a(source, "pandas", "Series") and source.index.nlevels > 1 and source.dtype != object:
        source = source.to_frame("value" if source.name is None else source.name)
    if is_a(source, "pandas", "DataFrame"):
        return _open_frame(source, options)
    if isinstance(source, np.ndarray) and source.dtype.names:
        names = list(source.dtype.names)
        columns = [source[name] for name in names]
        selection = choose_fields(names, options, "the array", fractional=_fractional(columns))
        return _Arrays(selection, columns, options)
    if isinstance(source, np.ndarray) and source.ndim != 1:
        return _open_array(source, options)
    with explaining(f"Cannot read {type(source).__name__} as a table"):
        table = _open_table(source, options)
    return table or open_graph(source, options)


def _open_array(array: Any, options: ReadOptions) -> Feed:
    """Columns that no option names would more likely be those of a matrix."""
    named = len(fields_named(options))
    if (
        array.ndim != 2
        or array.shape[1] < 2
        or (options.src is None and array.shape[1] > 2 + named)
    ):
        raise InputError(
            f"An array of edges has the shape (edges, 2), not {array.shape}. Transpose it, choose "
            "two columns with src= and dst=, or pass an adjacency matrix as a SciPy sparse one."
        )
    array = np.asarray(array) if isinstance(array, np.matrix) else array
    selection = choose_unnamed(numbered("column", array.shape[1]), options, "the array")
    return _Arrays(selection, array.T, options)


def _open_frame(frame: Any, options: ReadOptions) -> Feed:
    """Named index levels are fields too, and so are all of a MultiIndex."""
    columns = [frame.iloc[:, position].array for position in range(frame.shape[1])]
    names, levels = list(map(str, frame.columns)), []
    fractional = _fractional(columns)
    for level, name in enumerate(frame.index.names):
        if (name is not None or frame.index.nlevels > 1) and str(name) not in names:
            levels.append(f"level_{level}" if name is None else str(name))
            columns.append(frame.index.get_level_values(level).array)
    selection = choose_fields(
        names, options, "the data frame", fractional=fractional, levels=levels
    )
    return _Arrays(selection, columns, options)


def _fractional(columns: Sequence[Any]) -> list[int]:
    floats = {n: each[:_SAMPLE_ROWS] for n, each in enumerate(columns) if each.dtype.kind == "f"}
    with np.errstate(invalid="ignore"):
        return [n for n, each in floats.items() if (np.asarray(each, float) % 1 > 0).any()]


def _open_matrix(matrix: Any, options: ReadOptions) -> Feed:
    """Each stored entry is an edge between its row and its column, as in SciPy's matchings."""
    if matrix.ndim != 2:
        raise InputError(f"A matrix has two dimensions, not the shape {matrix.shape}.")
    names = ["row", "column", "value"]
    selection = choose_fields(names, options, "the matrix", ends=(0, 1))
    entries = matrix.tocoo()
    # Blocks and diagonals are padded with zeros that are no entries.
    is_entry = entries.data != 0 if matrix.format in ("bsr", "dia") else slice(None)
    values = entries.data.view(np.uint8) if entries.dtype == bool else entries.data
    columns = [each[is_entry] for each in (entries.row, entries.col, values)]
    feed = _Arrays(selection, columns, options, end_type=pa.int64())
    feed.is_bipartite = matrix.shape[0] != matrix.shape[1]
    return feed


class _Arrays(ColumnFeed):
    """Columns that can be sliced."""

    def __init__(
        self,
        selection: Selection,
        columns: Any,
        options: ReadOptions,
        end_type: pa.DataType | None = None,
    ) -> None:
        super().__init__(selection.where, options)
        self.selection, self._arrays, self._end_type = selection, columns, end_type

    def _columns(self, stored: Sequence[int]) -> Iterator[Columns]:
        assert self.selection is not None
        for start in range(0, rows := len(self._arrays[0]), BATCH_ROWS):
            columns = {
                n: to_column(self._arrays[n][start : start + BATCH_ROWS], self.selection, n)
                for n in stored
            }
            for end in self.selection.ends if self._end_type else ():
                columns[end] = columns[end].cast(self._end_type)
            yield min(BATCH_ROWS, rows - start), columns


def _open_table(source: Any, options: ReadOptions) -> Feed | None:
    """Lazy tables compute only the chosen columns, and a piece at a time."""
    if is_a(source, "polars", "LazyFrame"):
        schema = sys.modules["polars"].DataFrame(schema=source.collect_schema()).to_arrow().schema
        return Table(schema, lambda names: _collect(source.select(names)), options)
    if is_a(source, "pyarrow.dataset", "Dataset"):
        return Table(source.schema, lambda names: source.to_batches(columns=names), options)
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
        return Table(stream.schema, lambda _: stream, options)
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


class Table(ColumnFeed):
    """Arrow batches from any library. `read` is told the columns that are needed."""

    def __init__(
        self,
        schema: pa.Schema,
        read: Callable[[list[Any]], Iterable[pa.RecordBatch]],
        options: ReadOptions,
        where: str = "the table",
    ) -> None:
        super().__init__(where, options)
        self._read = read
        self.selection, self._paths = choose_columns(schema, options, where)

    def _columns(self, stored: Sequence[int]) -> Iterator[Columns]:
        with explaining(f"Cannot read {self.where}"):
            for batch in self._read(list(dict.fromkeys(path[0] for path in self._paths.values()))):
                for start in range(0, len(batch), BATCH_ROWS):
                    piece = batch.slice(start, BATCH_ROWS)
                    yield len(piece), {n: column_at(piece, self._paths[n]) for n in stored}

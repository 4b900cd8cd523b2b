"""Edges that a Python program holds: pairs, arrays, tables, sparse matrices and graphs.

A library's objects can exist only once it is imported, so none is imported here.
"""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.connectors.edges.field_choice import ask_for_endpoints
from fewpass.connectors.edges.read_once import Feed
from fewpass.connectors.tables.typed_columns import BATCH_ROWS, ColumnFeed, column_at
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

_Columns = Iterator[tuple[pa.Array, pa.Array]]


def open_object(source: Any, options: ReadOptions) -> Feed | None:
    """The edges of an array, table, matrix or graph; None for anything else."""
    if _is_a(source, "networkx", "Graph"):
        return _Graph(source, options)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(source):
        return _Matrix(source, options)
    if _is_a(source, "pandas", "DataFrame"):
        columns = [source.iloc[:, position].array for position in range(source.shape[1])]
        return _Arrays("the data frame", list(map(str, source.columns)), columns, options)
    if isinstance(source, np.ndarray) and source.dtype.names:
        names = list(source.dtype.names)
        return _Arrays("the array", names, [source[name] for name in names], options)
    if isinstance(source, np.ndarray) and source.ndim > 1:
        return _open_array(source, options)
    if hasattr(source, "__arrow_c_stream__") and not _is_a(source, "pandas", "Series"):
        return _Table(source, options)
    return None


def _is_a(value: Any, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _open_array(array: Any, options: ReadOptions) -> Feed:
    if array.ndim != 2 or array.shape[1] < 2 or (array.shape[1] > 2 and options.src is None):
        raise InputError(
            f"An array of edges has the shape (edges, 2), not {array.shape}. Transpose it, choose "
            "two columns with src= and dst=, or pass an adjacency matrix as a SciPy sparse one."
        )
    array = np.asarray(array) if isinstance(array, np.matrix) else array
    names = [f"column {number + 1}" for number in range(array.shape[1])]
    return _Arrays("the array", names, array.T, options)


def _to_arrow(values: Any, where: str) -> pa.Array:
    """Where integers and strings are mixed, an integer stands for its digits, as in a file."""
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if _is_a(values, "pandas.arrays", "NumpyExtensionArray"):
        values = np.asarray(values)
    kinds = (
        set(map(type, values)) if getattr(values, "dtype", object) == np.dtype(object) else set()
    )
    try:
        if not {str, bytes} <= kinds:  # Arrow would make bytes of both.
            column = pa.array(values, from_pandas=True)
            return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    except (pa.ArrowException, OverflowError, UnicodeError, TypeError):
        pass
    texts = []
    for value in values:
        is_integer = isinstance(value, Integral) and not isinstance(value, bool)
        is_missing = value is None or (isinstance(value, float) and value != value)
        if not (is_integer or is_missing or isinstance(value, str)):
            raise _not_an_id(value, where)
        texts.append(None if is_missing else str(value))
    try:
        column = pa.array(texts, pa.string())
    except UnicodeError as error:
        raise InputError(f"An id in {where} is not valid Unicode: {error}.") from None
    if all(not issubclass(kind, str) for kind in kinds):
        try:
            return column.cast(pa.uint64())
        except pa.ArrowInvalid:
            pass
    return column


def _not_an_id(value: Any, where: str) -> InputError:
    return InputError(
        f"{value!r:.80} in {where} cannot be an id, or not beside the others. "
        "Use integers or strings."
    )


class _Arrays(ColumnFeed):
    """Named columns that can be sliced."""

    def __init__(self, where: str, names: list[str], columns: Any, options: ReadOptions) -> None:
        super().__init__(where, options)
        self._ends = [columns[end] for end in self._choose(names)]

    def _columns(self, bipartite: bool) -> _Columns:
        for start in range(0, len(self._ends[0]), BATCH_ROWS):
            src, dst = (
                _to_arrow(end[start : start + BATCH_ROWS], self.where) for end in self._ends
            )
            yield src, dst


class _Table(ColumnFeed):
    """Anything that offers Arrow's stream interface: pyarrow, Polars, DuckDB."""

    def __init__(self, table: Any, options: ReadOptions) -> None:
        super().__init__("the table", options)
        try:
            self._stream = pa.RecordBatchReader.from_stream(table)
        except pa.ArrowException as error:
            raise InputError(f"Cannot read {type(table).__name__} as a table: {error}") from None
        self._paths = self._choose_paths(self._stream.schema)

    def _columns(self, bipartite: bool) -> _Columns:
        for batch in self._stream:
            for start in range(0, len(batch), BATCH_ROWS):
                piece = batch.slice(start, BATCH_ROWS)
                yield column_at(piece, self._paths[0]), column_at(piece, self._paths[1])


class _Matrix(ColumnFeed):
    """Each stored entry is an edge between its row and its column, as in SciPy's matchings."""

    def __init__(self, matrix: Any, options: ReadOptions) -> None:
        super().__init__("the matrix", options)
        if matrix.ndim != 2:
            raise InputError(f"A matrix has two dimensions, not the shape {matrix.shape}.")
        self._matrix, self.is_bipartite = matrix, matrix.shape[0] != matrix.shape[1]
        self.names = "the row", "the column"

    def _columns(self, bipartite: bool) -> _Columns:
        # Blocks and diagonals are padded with zeros that are no entries.
        entries = self._matrix.tocoo()
        is_entry = entries.data != 0 if self._matrix.format in ("bsr", "dia") else slice(None)
        rows, columns = entries.row[is_entry], entries.col[is_entry]
        for start in range(0, len(rows), BATCH_ROWS):
            src, dst = (pa.array(end[start : start + BATCH_ROWS]) for end in (rows, columns))
            yield src.cast(pa.int64()), dst.cast(pa.int64())


class Pairs(ColumnFeed):
    """An iterable of tuples, lists or dictionaries. It is gone through once."""

    def __init__(
        self, records: Iterable[Any], options: ReadOptions, where: str = "the edges"
    ) -> None:
        super().__init__(where, options)
        records = iter(records)
        start = list(islice(records, 3))
        self._records: Iterator[Any] = chain(start, records)
        self._keys: Sequence[Any] = (0, 1)
        self.names = "the first item", "the second item"
        if start and (isinstance(start[0], Mapping) or hasattr(start[0], "_fields")):
            fields = getattr(start[0], "_fields", None)
            keys = list(start[0] if fields is None else range(len(fields)))
            self._keys = [keys[end] for end in self._choose(list(map(str, fields or keys)))]
        elif start and (options.src is not None or self._width(start[0]) > 2):
            names = [f"item {number + 1}" for number in range(self._width(start[0]))]
            if options.src is not None:
                self._keys = self._choose(names)
            # Two long lists are more likely the two columns than two weighted edges.
            elif len(names) > 3 or (len(start) == 2 and type(start[0][2]) is type(start[0][1])):
                advice = "If these are two columns, pass zip(src, dst)."
                raise InputError(f"{ask_for_endpoints(names, where)} {advice}")

    def _width(self, record: Any) -> int:
        if isinstance(record, str | bytes) or not isinstance(record, Sequence | np.ndarray):
            raise InputError(f"An edge is a pair of ids, not {record!r:.80}.")
        return len(record)

    def _columns(self, bipartite: bool) -> _Columns:
        while records := list(islice(self._records, BATCH_ROWS)):
            src, dst = (_to_arrow(self._ids(records, key), self.where) for key in self._keys)
            yield src, dst

    def _ids(self, records: list[Any], key: Any) -> Any:
        ids = np.empty(len(records), object)
        for position, record in enumerate(records):
            if isinstance(record, str | bytes):
                self._width(record)
            try:
                ids[position] = record[key]
            except (LookupError, TypeError):  # It stays None, which is a bad record.
                continue
        return ids


class _Graph(Pairs):
    """A NetworkX graph. The node attribute `bipartite` tells the two sides apart."""

    def __init__(self, graph: Any, options: ReadOptions) -> None:
        super().__init__((), options, "the graph")
        self.names = "one end", "the other end"
        for node in graph:
            if isinstance(node, tuple | frozenset | bool):
                advice = "networkx.convert_node_labels_to_integers gives each node one."
                raise InputError(f"{_not_an_id(node, self.where)} {advice}")
            if isinstance(node, Integral) and str(node) in graph:
                raise InputError(f"The graph has both {node} and '{node}' as nodes. Rename one.")
        sides = dict(graph.nodes(data="bipartite"))
        self.is_bipartite = graph.number_of_edges() > 0 and all(
            (sides[u], sides[v]) in ((0, 1), (1, 0)) for u, v in graph.edges()
        )
        self._records = iter(graph.edges())
        if options.bipartite and not self.is_bipartite and not graph.is_directed():
            sides = _two_colours(graph)
        elif not self.is_bipartite:
            return
        # An undirected edge comes either way round, but each side must keep to its column.
        self._records = ((v, u) if sides[u] else (u, v) for u, v in graph.edges())


def _two_colours(graph: Any) -> dict[Any, int]:
    networkx = sys.modules["networkx"]
    try:
        return {node: 1 - colour for node, colour in networkx.bipartite.color(graph).items()}
    except networkx.NetworkXError:
        raise InputError("The graph is not bipartite. Leave out bipartite=True.") from None

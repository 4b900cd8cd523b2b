"""Edges from typed columns: Parquet files, and the Arrow form of data in memory."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.edges.field_choice import choose_endpoints
from fewpass.connectors.edges.read_once import (
    Batch,
    Feed,
    Place,
    Remarks,
    bad_record,
    check_lengths,
)
from fewpass.connectors.storage.files import StoredFile
from fewpass.connectors.tables.id_types import plain_type
from fewpass.core import limits
from fewpass.core.ids import Texts, from_arrow
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: The names, or positions in a list, that lead to a nested field.
Path: TypeAlias = tuple[str | int, ...]

BATCH_ROWS = 1 << 16

#: From here on, a float may be the rounded form of another integer.
LARGEST_EXACT_FLOAT = 2**53 - 1

_READ_BUFFER_BYTES = 1 << 20


def dotted(path: Path) -> str:
    """The name by which `--src` and `--dst` know a field."""
    return ".".join(step if isinstance(step, str) else str(step + 1) for step in path)


def leaf_paths(fields: Iterable[pa.Field], parent: Path = ()) -> Iterator[Path]:
    """The fields that are not structs, however deep."""
    for field in fields:
        if pa.types.is_struct(field.type) and len(parent) < limits.MAX_SCHEMA_DEPTH:
            yield from leaf_paths(field.type, (*parent, field.name))
        else:
            yield *parent, field.name


def column_at(table: pa.Table | pa.RecordBatch, path: Path) -> Any:
    """A nested column, which is null wherever a parent is."""
    column = table.column(path[0])
    return pc.struct_field(column, list(path[1:])) if path[1:] else column


class ColumnFeed(Feed):
    """Input that comes as pairs of Arrow columns."""

    names: tuple[str, str]

    def __init__(self, where: str, options: ReadOptions) -> None:
        self.where, self._options = where, options

    def _choose(self, names: list[str]) -> tuple[int, int]:
        src, dst = choose_endpoints(names, self._options, self.where)
        self.names = names[src], names[dst]
        return src, dst

    def _choose_paths(self, schema: pa.Schema) -> list[Path]:
        # pandas saves an unnamed index as a column.
        paths = [
            path for path in leaf_paths(schema) if not dotted(path).startswith("__index_level")
        ]
        chosen = [paths[end] for end in self._choose([dotted(path) for path in paths])]
        if any(paths.count(path) > 1 or schema.names.count(path[0]) > 1 for path in chosen):
            raise InputError(f"{self.where} has several columns of one name. Rename them.")
        return chosen

    @abstractmethod
    def _columns(self, bipartite: bool) -> Iterator[tuple[pa.Array, pa.Array]]:
        """The two ends, in pieces of about `BATCH_ROWS`."""

    def batches(self, bipartite: bool, remarks: Remarks) -> Iterator[Batch]:
        done = 0
        for src, dst in self._columns(bipartite):
            yield self._batch(src, dst, done)
            done += len(src)

    def _batch(self, src: pa.Array, dst: pa.Array, done: int) -> Batch:
        rows = np.arange(done + 1, done + len(src) + 1)

        def place(position: int) -> str:
            return f"Row {rows[position]} of {self.where}"

        src, dst = self._as_ids(src, 0, place), self._as_ids(dst, 1, place)
        bad_records = 0
        if src.null_count or dst.null_count:
            is_good = pc.and_(src.is_valid(), dst.is_valid()).to_numpy(zero_copy_only=False)
            if not self._options.skip_bad_records:
                row = int(is_good.argmin())
                raise bad_record(place(row), f"has a null {self.names[src[row].is_valid]}")
            src, dst, rows = src.filter(is_good), dst.filter(is_good), rows[is_good]
            bad_records = len(is_good) - len(rows)
        ends = from_arrow(src), from_arrow(dst)
        for ids in ends:
            if isinstance(ids, Texts):
                check_lengths(np.diff(ids.offsets), place)
        return Batch(ends, (plain_type(src.type), plain_type(dst.type)), bad_records)

    def _as_ids(self, column: pa.Array, end: int, place: Place) -> pa.Array:
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pa.types.is_null(column.type):
            return column.cast(pa.int64())
        if pa.types.is_floating(column.type):
            return self._whole_numbers(column, end, place)
        if (id_type := plain_type(column.type)) is None:
            raise InputError(
                f"{self.names[end]} of {self.where} holds {column.type}, which cannot be an id. "
                "Name fields of integers or text with --src and --dst."
            )
        return (
            column.cast(id_type) if column.type in (pa.string_view(), pa.binary_view()) else column
        )

    def _whole_numbers(self, column: pa.Array, end: int, place: Place) -> pa.Array:
        """pandas and NumPy turn integers into floats to make room for a gap, or a weight."""
        values = column.to_numpy(zero_copy_only=False)
        largest = 2 ** (np.finfo(values.dtype).nmant + 1) - 1
        is_null = np.isnan(values)
        values = np.where(is_null, 0, values)
        if len(wrong := np.flatnonzero((values != np.trunc(values)) | (abs(values) > largest))):
            raise InputError(
                f"{place(wrong[0])} has {values[wrong[0]]} in {self.names[end]}. A float is an id "
                "only if it is exactly a whole number. Name fields of integers or text with "
                "--src and --dst."
            )
        return pa.array(values.astype(np.int64), mask=is_null)


class Parquet(ColumnFeed):
    """Only the two columns are fetched, a few pages at a time."""

    MAGIC = b"PAR1"

    def __init__(self, stored: StoredFile, options: ReadOptions) -> None:
        super().__init__(stored.path, options)
        self._stored = stored
        with self._open() as file:
            self._paths = self._choose_paths(file.schema_arrow) if file.metadata.num_rows else []

    @contextmanager
    def _open(self) -> Iterator[Any]:
        import pyarrow.parquet

        try:
            with self._stored.open() as file:
                yield pyarrow.parquet.ParquetFile(
                    file,
                    buffer_size=_READ_BUFFER_BYTES,
                    pre_buffer=False,
                    page_checksum_verification=True,
                )
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(
                f"{self.where} is truncated or corrupt, or is not Parquet ({str(error).strip()}). "
                "Copy or write it again."
            ) from None

    def _columns(self, bipartite: bool) -> Iterator[tuple[pa.Array, pa.Array]]:
        if not self._paths:
            return
        with self._open() as file:
            rows = 0
            for batch in file.iter_batches(BATCH_ROWS, columns=self.names, use_threads=False):
                batch.validate(full=True)
                rows += len(batch)
                yield column_at(batch, self._paths[0]), column_at(batch, self._paths[1])
            if rows != file.metadata.num_rows:
                raise pa.ArrowInvalid(f"{rows:,} of its {file.metadata.num_rows:,} rows are there")

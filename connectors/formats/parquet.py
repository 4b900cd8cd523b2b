"""Parquet files. Only the chosen columns are fetched, and a part is one or more row groups."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pyarrow as pa

from fewpass.connectors.formats.lakes.live_file import LiveFile
from fewpass.connectors.formats.nesting import ArrowFields, Path, column_at, dotted
from fewpass.connectors.source import BATCH_ROWS, Batch, Cursor, Part, Request, Source, place_of
from fewpass.connectors.storage.files import StoredFile
from fewpass.errors import InputError

MAGIC = b"PAR1"

#: A larger row group would fill memory, so `parts` decodes it and hands it out a batch at a time.
PART_ROWS = 1 << 21

_READ_BUFFER_BYTES = 4 << 20
_SMALL_FILE_BYTES = 256 << 10


class Parquet(Source):
    """One file. A file of a lake table has `live`, which gives the table's schema and deletions."""

    stored: StoredFile

    def __init__(self, stored: StoredFile, live: LiveFile | None = None, where: str = "") -> None:
        """`where` is the path whose `key=value` folders are fields, if not the file's own path."""
        self.stored, self._live = stored, live
        with self._open() as file:
            self._rows, self._groups = file.metadata.num_rows, file.metadata.num_row_groups
            self._fields = ArrowFields(
                live.schema if live else file.schema_arrow, where or stored.path
            )
        self.schema = self._fields.schema if self._rows else None

    def is_splittable(self) -> bool:
        return bool(self._rows > BATCH_ROWS and self._groups > 1)

    def _position(self, row: int) -> int:
        """The byte at which a row would lie if all rows had the same size."""
        return int(self.size * row // self._rows)

    @contextmanager
    def _open(self, metadata: Any = None, buffer_bytes: int = 0) -> Iterator[Any]:
        import pyarrow.parquet

        stored = self.stored
        is_small = stored.size <= _SMALL_FILE_BYTES
        try:
            yield pyarrow.parquet.ParquetFile(
                pa.BufferReader(stored.read(0, stored.size))
                if is_small
                else pa.PythonFile(stored.open(buffered=False), "r"),
                metadata=metadata,
                buffer_size=buffer_bytes,
                pre_buffer=False,
                page_checksum_verification=True,
                # In nanoseconds, Spark's timestamps would wrap around after the year 2262.
                coerce_int96_timestamp_unit="us",
            )
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(
                f"{stored.path} is truncated or corrupt, or is not Parquet ({str(error).strip()}). "
                "Copy or write it again."
            ) from None

    def parts(self, request: Request, cursor: Cursor) -> Iterator[Part]:
        """A part belongs to the range that holds its middle row."""
        paths = self._fields.paths(request)
        if self._rows <= BATCH_ROWS:  # Most of the cost of a small file is in opening it.
            yield partial(self._read, paths, None, range(self._groups), range(self._rows))
            return
        with self._open() as file:
            metadata = file.metadata
            sizes = [metadata.row_group(n).num_rows for n in range(metadata.num_row_groups)]
            if sum(sizes) != metadata.num_rows:
                raise pa.ArrowInvalid("its row groups do not add up")
        first_group, rows, wanted = 0, range(0), range(cursor.position, cursor.stop or self.size)
        for group, size in enumerate(sizes):
            rows = range(rows.start, rows.stop + size)
            if len(rows) < BATCH_ROWS and group < len(sizes) - 1:
                continue
            groups = range(first_group, group + 1)
            is_wanted = bool(rows) and self._position(rows[len(rows) // 2]) in wanted
            if is_wanted and len(rows) <= PART_ROWS:
                cursor.position = self._position(rows.stop)
                yield partial(self._read, paths, metadata, groups, rows)
            elif is_wanted:
                for first_row, piece in self._pieces(paths, metadata, groups, rows):
                    cursor.position = self._position(first_row)
                    yield partial(self._batches, paths, [(first_row, piece)])
            first_group, rows = group + 1, range(rows.stop, rows.stop)

    def _read(
        self, paths: dict[int, Path], metadata: Any, groups: range, rows: range
    ) -> Iterator[Batch]:
        return self._batches(paths, self._pieces(paths, metadata, groups, rows))

    def _pieces(
        self, paths: dict[int, Path], metadata: Any, groups: range, rows: range
    ) -> Iterator[tuple[int, pa.RecordBatch]]:
        """The chosen columns as stored, in batches. With each batch, how many rows precede it."""
        with self._open(metadata, _READ_BUFFER_BYTES * (len(rows) > PART_ROWS)) as file:
            names, done = list(map(dotted, paths.values())), rows.start
            if self._live is not None:
                names = self._live.stored_columns(_top_names(paths), file.schema_arrow)
            for piece in file.iter_batches(BATCH_ROWS, groups, names, use_threads=False):
                piece.validate(full=True)
                yield done, piece
                done += len(piece)
            if done != rows.stop:
                raise pa.ArrowInvalid(f"{rows.stop - done:,} of its rows are missing")

    def _batches(
        self, paths: dict[int, Path], pieces: Iterable[tuple[int, pa.RecordBatch]]
    ) -> Iterator[Batch]:
        for first_row, piece in pieces:
            numbers: Any = range(first_row + 1, first_row + 1 + len(piece))
            if self._live is not None:
                piece, positions = self._live.current_rows(piece, first_row, _top_names(paths))
                numbers = first_row + 1 + positions
            columns = {field: column_at(piece, path) for field, path in paths.items()}
            yield Batch(len(numbers), columns, place_of("Row", numbers, self.stored.path))


def _top_names(paths: dict[int, Path]) -> list[str]:
    return list(dict.fromkeys(str(path[0]) for path in paths.values()))

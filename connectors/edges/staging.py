"""Avro copies of other input, so that it is parsed once however many passes read it."""

import hashlib
import os
import secrets
import tempfile
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import chain, count, groupby, islice, repeat
from typing import Any

import pyarrow as pa

from fewpass.connectors.avro.writer import AvroWriter
from fewpass.connectors.edges.read_once import Batch, Feed, Remarks
from fewpass.connectors.storage.files import Outputs, StoredFile, find, is_url, join, remove
from fewpass.core.ids import Texts, from_arrow, to_arrow
from fewpass.core.options import ReadOptions
from fewpass.core.read_ahead import map_ahead
from fewpass.errors import FewpassError, InfrastructureError

#: Opening a file is mostly waiting, so more threads than cores pay off.
OPENING_THREADS = 8

_NULLS_AT_ONCE = 1 << 17


@contextmanager
def local_folder(options: ReadOptions) -> Iterator[str]:
    """A private folder on this machine, which is gone after the block."""
    parent = None if options.temp_dir is None or is_url(options.temp_dir) else options.temp_dir
    try:
        if parent is not None:
            os.makedirs(parent, exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix="_fewpass-", dir=parent)
    except OSError as error:
        raise InfrastructureError(
            f"Cannot make a folder in {parent or tempfile.gettempdir()}: {error.strerror}. "
            "Choose another with --temp-dir."
        ) from None
    with folder as path:
        yield os.path.abspath(path)


class Stage:
    """Writes the copies, and removes them when it is closed."""

    def __init__(self, options: ReadOptions, bipartite: bool, remarks: Remarks) -> None:
        self._options, self._bipartite, self._remarks = options, bipartite, remarks
        self._cleanup = ExitStack()
        self._folder: str | None = None
        self._numbers = count()
        self._bad_records = 0

    def close(self) -> None:
        self._cleanup.close()

    def copy_files(self, feeds: Sequence[Feed]) -> list[StoredFile]:
        """The edges of all the files, in as few shards as the types of their ids allow."""

        def start(feed: Feed) -> Iterator[Batch]:
            batches = feed.batches(self._bipartite, self._remarks)
            return chain(list(islice(batches, 1)), batches)

        def read() -> Generator[Batch, None, None]:
            """Small files are parsed ahead. A large one is parsed while it is written."""
            batches = chain.from_iterable(map_ahead(start, feeds, OPENING_THREADS))
            # A single thread takes its turns in order, so it can advance one iterator.
            for batch in map_ahead(lambda _: next(batches, None), count(), 1):
                if batch is None:
                    return
                yield batch

        with closing(read()) as batches:
            return self._copy(batches)

    def copy_object(self, feed: Feed) -> tuple[list[StoredFile], StoredFile]:
        """The same for edges in memory, and a stand-in for their file that tells them apart."""
        digest = hashlib.sha256()

        def digested(batch: Batch) -> Batch:
            digest.update(repr((batch.id_types, batch.bad_records)).encode())
            for ids in batch.ends:
                for array in (ids.offsets, ids.data) if isinstance(ids, Texts) else (ids,):
                    digest.update(array.tobytes())
            return batch

        # No threads: a user's iterator, such as a database cursor, may be bound to this one.
        shards = self._copy(map(digested, feed.batches(self._bipartite, self._remarks)))
        return shards, StoredFile(feed.where, 0, digest.hexdigest())

    def empty_shard(self) -> StoredFile:
        """What an input without any record is read from."""
        return self._write((pa.int64(), pa.int64()), [])

    def _copy(self, batches: Iterable[Batch]) -> list[StoredFile]:
        self._bad_records = 0
        shards, id_types = [], (pa.int64(), pa.int64())
        for id_types, group in groupby(self._settled(batches), lambda batch: batch.id_types):
            shards.append(self._write(id_types, (batch.ends for batch in group)))
        if self._bad_records:
            # As nulls they are counted like those of any Avro file, and slow no other shard down.
            full, rest = divmod(self._bad_records, _NULLS_AT_ONCE)
            sizes = chain(repeat(_NULLS_AT_ONCE, full), [rest] if rest else [])
            nulls = ([pa.nulls(size, id_type) for id_type in id_types] for size in sizes)
            shards.append(self._write(id_types, nulls, nullable=True))
        return shards

    def _settled(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """The batches that have edges. A column that has turned to text stays text."""
        before: Sequence[pa.DataType] = (pa.null(), pa.null())
        for batch in batches:
            self._bad_records += batch.bad_records
            if not len(batch.ends[0]):
                continue
            ends, id_types = list(batch.ends), list(batch.id_types)
            for end in (0, 1):
                if before[end] == pa.string() and id_types[end] == pa.int64():
                    ends[end] = from_arrow(to_arrow(ends[end]).cast(pa.large_string()))
                    id_types[end] = pa.string()
            before = id_types
            yield replace(batch, ends=(ends[0], ends[1]), id_types=(id_types[0], id_types[1]))

    def _write(
        self, id_types: Sequence[pa.DataType], batches: Iterable[Any], *, nullable: bool = False
    ) -> StoredFile:
        path = self._new_path()
        with Outputs() as outputs, outputs.create(path) as file:
            writer = AvroWriter(file, {"src": id_types[0], "dst": id_types[1]}, nullable=nullable)
            for columns in batches:
                writer.write(columns)
        if (stored := find(path)) is None:
            raise InfrastructureError(f"{path} vanished once written. Choose another --temp-dir.")
        return stored

    def _new_path(self) -> str:
        parent = self._options.temp_dir
        if self._folder is None and parent is not None and is_url(parent):
            # The underscore hides the copies from a listing of the input, should it hold them.
            self._folder = join(parent, f"_fewpass-{secrets.token_hex(8)}")
        elif self._folder is None:
            self._folder = self._cleanup.enter_context(local_folder(self._options))
        path = join(self._folder, f"edges-{next(self._numbers):05}.avro")
        if is_url(path):
            self._cleanup.callback(self._remove, path)
        return path

    def _remove(self, path: str) -> None:
        """A failure here must hide neither the result nor an earlier error."""
        try:
            remove(path)
        except FewpassError as error:
            self._remarks.warn("remove", f"A temporary copy may be left. {error}")

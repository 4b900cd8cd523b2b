"""Avro copies of other input, so that it is parsed once however many passes read it."""

import hashlib
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, closing
from contextvars import copy_context
from functools import partial
from itertools import chain, count, groupby, islice, repeat

import pyarrow as pa

from fewpass.connectors.avro.edge_file import EdgeFile
from fewpass.connectors.avro.encoder import FieldType
from fewpass.connectors.avro.writer import encode_blocks
from fewpass.connectors.edges.read_once import Batch, Feed, Remarks, Task
from fewpass.connectors.edges.shards import Encoded, conform, encode, write_shard
from fewpass.connectors.edges.stand_ins import Progress
from fewpass.connectors.storage.files import StoredFile, is_url, join
from fewpass.connectors.storage.scratch import scratch_folder
from fewpass.core.ids import Texts
from fewpass.core.options import ReadOptions
from fewpass.core.read_ahead import map_ahead
from fewpass.errors import InputError

#: Opening a file in a bucket is mostly waiting, so more threads than cores pay off.
OPENING_THREADS = 8

#: Each holds a piece of the input, and with more the one thread that writes cannot keep up.
MOST_PARSING_THREADS = 16

_NULLS_AT_ONCE = 1 << 17


class Stage:
    """Writes the copies, and removes them when it is closed."""

    def __init__(self, options: ReadOptions, remarks: Remarks, progress: Progress) -> None:
        self._options, self.remarks, self.progress = options, remarks, progress
        self._cleanup = ExitStack()
        self._folder: str | None = None
        self._lock = threading.Lock()
        self._numbers = count()
        self._bad_records = 0
        self._is_abandoned = threading.Event()

    def close(self) -> None:
        self._cleanup.close()

    def new_path(self, suffix: str = ".avro") -> str:
        """A name for a file that lasts until `close`."""
        with self._lock:
            if self._folder is None:
                self._folder = self._cleanup.enter_context(scratch_folder(self._options.temp_dir))
        return join(self._folder, f"edges-{next(self._numbers):05}{suffix}")

    def copy_files(
        self,
        parts: Sequence[EdgeFile | Feed],
        bipartite: bool,
        meanwhile: Callable[[], object] | None,
    ) -> list[EdgeFile]:
        """Avro files as they are, and between them as few shards as the others' types allow."""

        def copy_all() -> list[EdgeFile]:
            files: list[EdgeFile] = []
            for _, group in groupby(parts, lambda part: isinstance(part, Feed)):
                run = list(group)
                files += [part for part in run if isinstance(part, EdgeFile)]
                if feeds := [part for part in run if isinstance(part, Feed)]:
                    with closing(self._parse(feeds, bipartite)) as batches:
                        files += self._copy(batches)
            return files

        if meanwhile is None:
            return copy_all()
        with ThreadPoolExecutor(1) as background:
            try:
                files = background.submit(copy_context().run, copy_all)
                meanwhile()
                return files.result()
            finally:
                self._is_abandoned.set()

    def _parse(self, feeds: Sequence[Feed], bipartite: bool) -> Generator[Encoded, None, None]:
        """Threads parse and encode. Order and cuts do not depend on their number."""

        def start(feed: Feed) -> Iterator[tuple[Feed, Task | None]]:
            tasks = _tasks_of(feed, bipartite, self.remarks)
            return zip(repeat(feed), chain(list(islice(tasks, 1)), tasks, [None]))

        def run(job: tuple[Feed, Task | None]) -> tuple[Feed, list[Encoded] | None]:
            feed, task = job
            return feed, None if task is None else _encode_all(task())

        is_remote = any(is_url(feed.where) for feed in feeds)
        jobs = chain.from_iterable(map_ahead(start, feeds, OPENING_THREADS * is_remote))
        threads, records = min(self._options.threads, MOST_PARSING_THREADS), 0
        for feed, batches in map_ahead(run, jobs, threads if threads > 1 else 0, spare=2):
            if self._is_abandoned.is_set():
                raise CancelledError
            if batches is None:
                feed.finish(records, self.remarks)
                self.progress.count(feed.where)
                records = 0
            for batch in batches or ():
                records += batch.edges + batch.bad_records
                yield batch
            self.progress.report()

    def copy_object(self, feed: Feed, bipartite: bool) -> tuple[list[EdgeFile], StoredFile]:
        """The same for edges in memory, and a stand-in for their file that tells them apart."""
        digest = hashlib.sha256()

        def digested(batch: Batch) -> Encoded:
            digest.update(repr((batch.id_types, batch.bad_records)).encode())
            for ids in batch.ends:
                for array in (ids.offsets, ids.data) if isinstance(ids, Texts) else (ids,):
                    digest.update(array.tobytes())
            encoded = encode(batch)
            for block in encoded.blocks if batch.values or batch.groups else ():
                digest.update(block.payload)
            return encoded

        # No threads: a user's iterator, such as a database cursor, may be bound to this one.
        shards = self._copy(map(digested, feed.batches(bipartite, self.remarks)))
        return shards, StoredFile(feed.where, 0, digest.hexdigest())

    def empty_shard(self) -> EdgeFile:
        """What an input without any record is read from."""
        return self._write_bad_records(0)

    def _copy(self, batches: Iterable[Encoded]) -> list[EdgeFile]:
        self._bad_records = 0
        shards = [
            write_shard(self.new_path(), types, group, self._options)
            for types, group in groupby(self._with_edges(batches), lambda batch: batch.types)
        ]
        if self._bad_records:
            shards.append(self._write_bad_records(self._bad_records))
        return shards

    def _with_edges(self, batches: Iterable[Encoded]) -> Iterator[Encoded]:
        before: tuple[FieldType, ...] = ()
        for batch in batches:
            self._bad_records += batch.bad_records
            if batch.blocks:
                batch = conform(batch, before)
                before = batch.types
                yield batch

    def _write_bad_records(self, records: int) -> EdgeFile:
        """As nulls they are counted like those of any Avro file, and slow no other shard down."""
        options = self._options
        fields = 2 + (options.value_field is not None) + len(options.by)
        types = (FieldType(pa.null(), is_nullable=True),) * fields
        sizes = (min(_NULLS_AT_ONCE, records - done) for done in range(0, records, _NULLS_AT_ONCE))
        nulls = (Encoded(types, encode_blocks([pa.nulls(n)] * fields, types)) for n in sizes)
        return write_shard(self.new_path(), types, nulls, options)


def _encode_all(batches: Iterable[Batch]) -> list[Encoded]:
    """A task of many batches is large, so only its bytes are held until their turn."""
    rest = iter(batches)
    first = list(islice(rest, 2))
    return [encode(batch, hold=len(first) == 1) for batch in chain(first, rest)]


def _tasks_of(feed: Feed, bipartite: bool, remarks: Remarks) -> Iterator[Task]:
    """A failure to fetch or cut becomes a task, so that errors come in the input's order."""
    try:
        yield from feed.tasks(bipartite, remarks)
    except InputError as error:
        yield partial(_fail, error)


def _fail(error: InputError) -> list[Batch]:
    raise error

"""Makes every source an Avro file, so that other formats are parsed once for all passes."""

import hashlib
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, suppress
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby, islice
from typing import NamedTuple

import numpy as np

from fewpass.connectors.columns.types import is_string
from fewpass.connectors.edges.copies import (
    Encoded,
    encode,
    widen_to_previous,
    write_dropped,
    write_shard,
)
from fewpass.connectors.edges.edge_source import EdgeFile
from fewpass.connectors.formats.avro.reader import Avro
from fewpass.connectors.formats.avro.writer import FieldType
from fewpass.connectors.projection import NO_LIMITS, Projection
from fewpass.connectors.selection import Selection
from fewpass.connectors.source import Batch, Part, Remark, Remarks, Severity, Source
from fewpass.connectors.storage.files import StoredFile, is_url
from fewpass.connectors.storage.temporary import TemporaryFiles
from fewpass.core.ids import Texts
from fewpass.core.options import ReadOptions
from fewpass.core.threads import map_ahead
from fewpass.errors import InputError

#: Opening a file in a bucket is mostly waiting, so more threads than cores pay off.
OPENING_THREADS = 8

#: Each thread holds a piece of the input, and the one writing thread cannot keep up with more.
MOST_PARSING_THREADS = 16


class Selected(NamedTuple):
    """A source, and the fields to read from it."""

    source: Source
    selection: Selection


class _Parsed(NamedTuple):
    """What has become of one batch."""

    encoded: Encoded
    tally: dict[str, int]
    remarks: Sequence[Remark]


#: Parses one part, in any thread.
_Parser = Callable[[Part, Projection], list[_Parsed]]
_Task = Callable[[], list[_Parsed]]


@dataclass
class Staging:
    """Writes the copies of one run."""

    options: ReadOptions
    bipartite: bool
    temporary: TemporaryFiles
    remarks: Remarks
    #: Is told how many bytes are parsed, and of how many.
    on_progress: Callable[[int, int], object]

    def __post_init__(self) -> None:
        self._is_abandoned = threading.Event()
        self._parsed_bytes = self._total_bytes = 0

    def stage_files(
        self, files: Sequence[Selected], meanwhile: Callable[[], object] | None
    ) -> list[EdgeFile]:
        """The files in their order. `meanwhile` is called in this thread, while others parse."""
        staged = [self._in_place(each) or each for each in files]
        self._total_bytes = sum(each.source.size for each in staged if isinstance(each, Selected))

        def copy_all() -> list[EdgeFile]:
            shards: list[EdgeFile] = []
            for _, run in groupby(staged, type):
                consecutive = list(run)
                shards += [each for each in consecutive if isinstance(each, EdgeFile)]
                if others := [each for each in consecutive if isinstance(each, Selected)]:
                    shards += self._copy(
                        others, min(self.options.threads, MOST_PARSING_THREADS), _parse
                    )
            return shards

        if meanwhile is None:
            return copy_all()
        with ThreadPoolExecutor(1) as background:
            try:
                shards = background.submit(copy_context().run, copy_all)
                meanwhile()
                return shards.result()
            finally:
                self._is_abandoned.set()

    def stage_object(self, objects: Sequence[Selected]) -> tuple[list[EdgeFile], StoredFile]:
        """Copy edges in memory. Returns the copies, and a digest that stands in for a file."""
        digest = hashlib.sha256()

        def parse(part: Part, projection: Projection) -> list[_Parsed]:
            for batch in (batches := list(part())):
                for content in _content_of(batch, projection):
                    digest.update(content)
            return _parse(lambda: batches, projection)

        # No threads: a user's iterator, such as a database cursor, may be bound to this one.
        shards = self._copy(objects, 1, parse)
        where = objects[0].selection.where if objects else "the input"
        return shards, StoredFile(where, 0, digest.hexdigest())

    def empty_shard(self) -> EdgeFile:
        """What an input without any record is read from."""
        return write_dropped(self.temporary.new_path(".avro"), 0, 0, self.options)

    def _in_place(self, selected: Selected) -> EdgeFile | None:
        """The user's Avro file, to be read without a copy, or None if a copy is needed.

        With `--numeric-ids`, string ids need a copy, since they may all turn out to be integers.
        """
        source, selection = selected
        if not isinstance(source, Avro):
            return None
        empty = source.empty_batch(request := selection.request(with_kept=True))
        labels = (empty.columns.get(n) for n in (*selection.id_fields, *selection.groups))
        if self.options.numeric_ids and any(
            each is None or is_string(each.type) for each in labels
        ):
            return None
        sample = empty
        if any(n == selection.value and is_string(each.type) for n, each in empty.columns.items()):
            first_part = next(source.parts(replace(request, others=())))
            first = next(iter(first_part()))
            sample = replace(first, columns={**empty.columns, **first.columns})
        projection = Projection.of(selection, self.options, sample)
        edges = projection.edges(empty)  # This shows the types.
        remarks = replace(projection, skip_bad_records=True).edges(sample).remarks
        self.remarks.tell(remarks)
        kept_types = tuple(column.type for column in edges.kept(np.empty(0, np.int64)))
        reported = frozenset(remark.kind for remark in remarks)
        return EdgeFile(
            source.file.stored,
            source.file.header,
            projection,
            edges.types,
            kept_types,
            reported=reported,
        )

    def _copy(
        self,
        sources: Sequence[Selected],
        threads: int,
        parse: _Parser,
    ) -> list[EdgeFile]:
        """Write the shards, which are Avro files. Only a change of types starts a new one."""
        dropped = Counter[str]()

        def with_edges() -> Iterator[Encoded]:
            previous: tuple[FieldType, ...] = ()
            for encoded, tally, _ in self._parse_all(sources, threads if threads > 1 else 0, parse):
                dropped.update(tally)
                if encoded.blocks or tally["left out"]:  # Edges that are left out still show types.
                    encoded = widen_to_previous(
                        encoded, previous, self.options.value_field is not None
                    )
                    previous = encoded.types
                    yield encoded

        with closing(with_edges()) as batches:  # type: ignore[type-var]
            shards = [
                write_shard(self.temporary.new_path(".avro"), types, group, self.options)
                for types, group in groupby(batches, lambda batch: batch.types)
            ]
        if dropped["bad"] or dropped["left out"]:
            path = self.temporary.new_path(".avro")
            shards.append(write_dropped(path, dropped["bad"], dropped["left out"], self.options))
        return shards

    def _parse_all(
        self,
        sources: Sequence[Selected],
        helpers: int,
        parse: _Parser,
    ) -> Iterator[_Parsed]:
        """Open several files ahead, parse their parts in threads, and yield those in order."""

        def open_ahead(selected: Selected) -> Iterator[tuple[Source, _Task | None]]:
            """Each task of a file, with its source. A task of `None` marks the file's end."""
            tasks = self._tasks(selected, parse)
            first = list(islice(tasks, 1))  # Taking it opens the file, in this thread.
            return ((selected.source, task) for task in chain(first, tasks, [None]))

        def run(
            source_and_task: tuple[Source, _Task | None],
        ) -> tuple[Source, list[_Parsed] | None]:
            source, task = source_and_task
            return source, None if task is None else task()

        opening_threads = helpers if len(sources) > 1 else 0
        if any(is_url(each.selection.where) for each in sources):
            opening_threads = OPENING_THREADS
        tasks = chain.from_iterable(map_ahead(open_ahead, sources, opening_threads))
        tally, finished_bytes = Counter[str](), self._parsed_bytes
        for source, batches in map_ahead(run, tasks, helpers, spare=2):
            if self._is_abandoned.is_set():
                raise CancelledError
            self._tell(source.remarks)
            if batches is None:
                self._tell(source.finish(tally))
                tally, finished_bytes = Counter(), finished_bytes + source.size
            for batch in batches or ():
                self._tell(batch.remarks)
                tally.update(batch.tally)
                yield batch
            self._parsed_bytes = finished_bytes + (source.bytes_read if batches else 0)
            if self._total_bytes:
                self.on_progress(self._parsed_bytes, self._total_bytes)

    def _tasks(self, selected: Selected, parse: _Parser) -> Iterator[_Task]:
        """A failure to fetch becomes a task too, so that errors come in the input's order."""
        source, selection = selected
        try:
            parts = source.parts(selection.request(with_kept=True, bipartite=self.bipartite))
            # The first batch with rows settles the nulls and the decimal mark of the whole file.
            for first_part in parts:
                batches = iter(first_part())
                sample = next(batches)
                projection = Projection.of(selection, self.options, sample)
                yield partial(parse, partial(chain, [sample], batches), projection)
                if sample.rows:
                    yield from (partial(parse, part, projection) for part in parts)
        except InputError as error:
            yield partial(_fail, error)

    def _tell(self, remarks: Iterable[Remark]) -> None:
        for remark in remarks:
            if remark.severity is Severity.ERROR:
                raise InputError(remark.message)
            if remark.severity is Severity.FAULT and not self.options.skip_bad_records:
                raise InputError(
                    f"{remark.message} Copy it again, name its --format, "
                    "or pass --skip-bad-records to read what is there."
                )
            self.remarks.tell([remark])


def _parse(part: Part, projection: Projection) -> list[_Parsed]:
    """Encode a part's batches. A part of several is large, so it keeps no columns to re-encode."""
    batches, parsed = iter(part()), []
    first = list(islice(batches, 2))
    for batch in chain(first, batches):
        edges = projection.edges(batch)
        tally = {"rows": batch.rows, "bad": edges.bad_records, "left out": edges.left_out}
        encoded = encode(edges, projection, may_reencode=len(first) == 1)
        parsed.append(_Parsed(encoded, {**tally, **batch.tally}, edges.remarks))
    return parsed


def _fail(error: InputError) -> list[_Parsed]:
    raise error


def _content_of(batch: Batch, projection: Projection) -> Iterator[bytes | memoryview]:
    """The bytes to digest, left-out edges included. If they change, stored runs cannot resume."""
    edges = projection.edges(batch)
    if edges.left_out:
        with suppress(InputError):
            edges = replace(projection, value_range=NO_LIMITS).edges(batch)
    yield repr((edges.types.ends, edges.bad_records)).encode()
    for ids in (edges.src, edges.dst):
        for array in (ids.offsets, ids.data) if isinstance(ids, Texts) else (ids,):
            yield array.data
    if edges.values is not None or edges.groups:
        without_kept = replace(projection, selection=replace(projection.selection, kept=()))
        yield from (
            block.payload for block in encode(edges, without_kept, may_reencode=True).blocks
        )

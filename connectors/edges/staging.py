"""Makes every source an Avro file, so that other formats are parsed once for all passes.

The input is cut into shares, and a task copies each. A task that starts within a text file guesses
what the text before it leaves open, and does not know its line numbers. The driver goes through
the results in order, and has a share copied again if either of the two has made a difference.
"""

import hashlib
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fewpass.connectors.columns.types import is_string
from fewpass.connectors.edges.copies import encode, write_dropped
from fewpass.connectors.edges.copying import (
    Content,
    Copied,
    FileRange,
    Outcome,
    Parsed,
    Shard,
    copy_share,
    parse_part,
    unless_fatal,
)
from fewpass.connectors.edges.edge_source import EdgeFile
from fewpass.connectors.executor import Executor, TaskContext
from fewpass.connectors.formats.avro.reader import Avro
from fewpass.connectors.projection import NO_LIMITS, Projection
from fewpass.connectors.source import UNKNOWN_LINE, Batch, Cursor, Part, Remarks
from fewpass.connectors.storage.files import StoredFile
from fewpass.connectors.storage.temporary import TemporaryFiles
from fewpass.core.ids import Texts
from fewpass.core.options import ReadOptions
from fewpass.core.threads import start_daemon
from fewpass.errors import InputError

#: A smaller share would take longer to start than to copy.
MIN_SHARE_BYTES = 1 << 20
#: How long an ending command waits for the thread that watches workers, which storage may stall.
ABANDON_SECONDS = 0.5


class Staged(NamedTuple):
    """The files for the passes, in their order."""

    files: list[EdgeFile]
    #: If some tasks are still copying: their fraction of the input, and all files once they end.
    missing_fraction: float = 0.0
    whole: Future[list[EdgeFile]] | None = None


@dataclass
class Staging:
    """Has the copies of one run written."""

    #: Its `bipartite` also holds if only the input declares two sides.
    options: ReadOptions
    executor: Executor
    temporary: TemporaryFiles
    remarks: Remarks
    #: Is told how many bytes are parsed, and of how many.
    on_progress: Callable[[int, int], object]

    @contextmanager
    def stage_files(
        self,
        files: Sequence[FileRange],
        meanwhile: Callable[[], object] | None,
        *,
        may_leave_stragglers: bool,
    ) -> Iterator[Staged]:
        """`meanwhile` is called in this thread, while others parse. They stop with the block."""
        in_place: list[Shard] = []
        others: list[FileRange] = []
        for each in files:
            if file := self._in_place(each):
                in_place.append(Shard(len(in_place), Content.NOT_COPIED, file))
            else:
                others.append(replace(each, after=len(in_place)))
        shares = _deal(others, self.executor.share_count) if others else []
        early, is_abandoned, total = Future[Staged](), threading.Event(), _size_of(others)

        def report(done: int) -> None:
            if is_abandoned.is_set():
                raise CancelledError
            if not early.done():
                self.on_progress(done, total)

        def leave_stragglers(results: Mapping[int, Copied]) -> None:
            shards = [*in_place, *(each for n in sorted(results) for each in results[n].shards)]
            late = sum(_size_of(share) for n, share in enumerate(shares) if n not in results)
            has_error = any(each.error for result in results.values() for each in result.outcomes)
            if shards and 0 < late < _size_of(files) and not has_error:
                early.set_result(Staged(_in_order(shards), late / _size_of(files)))

        def copy(some: Sequence[Sequence[FileRange]]) -> Iterator[Copied]:
            on_stragglers = leave_stragglers if may_leave_stragglers and some is shares else None
            given = self.options, self.temporary, report, on_stragglers
            return self.executor.map("Copy to Avro", copy_share, some, *given)

        def copy_all() -> list[EdgeFile]:
            return _in_order(in_place + (self._gather(shares, copy) if shares else []))

        if meanwhile is None and not may_leave_stragglers:
            yield Staged(copy_all())
            return
        whole: Future[Any] = start_daemon(copy_all)
        try:
            if meanwhile:
                meanwhile()
            wait([whole, early], return_when=FIRST_COMPLETED)
            yield Staged(whole.result()) if whole.done() else early.result()._replace(whole=whole)
        finally:
            is_abandoned.set()
            wait([whole], ABANDON_SECONDS if self.executor.is_remote else None)

    def stage_object(self, objects: Sequence[FileRange]) -> tuple[list[EdgeFile], StoredFile]:
        """Copy edges in memory. Returns the copies, and a digest that stands in for a file."""
        digest = hashlib.sha256()

        def parse(part: Part, projection: Projection) -> list[Parsed]:
            for batch in (batches := list(part())):
                for content in _content_of(batch, projection):
                    digest.update(content)
            return parse_part(lambda: batches, projection)

        # No threads: a user's iterator, such as a database cursor, may be bound to this one.
        task = TaskContext(1, self.temporary.new_path, int)
        shards = self._gather(
            [objects], lambda shares: (copy_share(s, self.options, task, parse) for s in shares)
        )
        where = objects[0].selection.where if objects else "the input"
        return [shard.file for shard in shards], StoredFile(where, 0, digest.hexdigest())

    def empty_shard(self) -> EdgeFile:
        """What an input without any record is read from."""
        return write_dropped(self.temporary.new_path(".avro"), 0, self.options, are_bad=True)

    def _in_place(self, given: FileRange) -> EdgeFile | None:
        """The user's Avro file, to be read without a copy, or None if a copy is needed.

        With `--numeric-ids`, string ids need a copy, since they may all turn out to be integers.
        """
        source, selection = given.source, given.selection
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
            first_part = next(source.parts(replace(request, others=()), Cursor()))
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

    def _gather(
        self,
        shares: Sequence[Sequence[FileRange]],
        copy: Callable[[Sequence[Sequence[FileRange]]], Iterator[Copied]],
    ) -> list[Shard]:
        """Copy the shares. Tell their remarks, and raise the first error, in the input's order."""
        results = list(copy(shares))
        # Of the ranges of the current file so far: their tally, and the cursor at their end.
        tally, cursor = Counter[str](), Cursor()
        for number, share in enumerate(shares):
            if share and not self._stands(results[number].outcomes[0], cursor, tally):
                again = {number: _continuing(share, cursor)} | _misled(shares, results, number)
                for repeated, result in zip(again, copy(list(again.values())), strict=True):
                    results[repeated] = result
            for given, outcome in zip(share, results[number].outcomes, strict=True):
                self.remarks.tell(outcome.remarks.values())
                if outcome.error:
                    raise outcome.error
                tally.update(outcome.tally)
                lines = outcome.ended.line - outcome.began.line
                cursor = replace(outcome.ended, line=cursor.line + lines)
                if given.stop is None:
                    if given.start:
                        self.remarks.tell(unless_fatal(given.source.finish(tally), self.options))
                    tally, cursor = Counter(), Cursor()
        return [shard for result in results for shard in result.shards]

    def _stands(self, outcome: Outcome, before: Cursor, tally: Counter[str]) -> bool:
        """Whether a task that had known the cursor before its range would have done the same."""
        return outcome.began.line < UNKNOWN_LINE or (
            outcome.began.carries_same_text(before)
            # Line numbers matter only to find the end of the header, and in messages.
            and tally["rows"] > 0
            and outcome.error is None
            and outcome.remarks.keys() <= self.remarks.kinds
        )


def _size_of(files: Sequence[FileRange]) -> int:
    return sum(each.size for each in files)


def _in_order(shards: Sequence[Shard]) -> list[EdgeFile]:
    return [shard.file for shard in sorted(shards, key=lambda shard: shard[:2])]


def _deal(files: Sequence[FileRange], count: int) -> list[list[FileRange]]:
    """Cut files into at most `count` consecutive shares of about equal size."""
    share_bytes = max(MIN_SHARE_BYTES, -(-_size_of(files) // count))
    shares: dict[int, list[FileRange]] = {}
    position = 0
    for file in files:
        cuts = range(share_bytes - position % share_bytes, file.size, share_bytes)
        inner = cuts if cuts and file.source.is_splittable() else ()
        for start, stop in pairwise([0, *inner, None]):
            each = replace(file, start=start or 0, stop=stop)
            shares.setdefault((position + each.size // 2) // share_bytes, []).append(each)
            position += each.size
    return list(shares.values())


def _continuing(share: Sequence[FileRange], before: Cursor) -> list[FileRange]:
    """The share, told what the range before it carries over."""
    first = share[0]
    cursor = replace(before, position=first.start, stop=first.stop)
    return [replace(first, cursor=cursor), *share[1:]]


def _misled(
    shares: Sequence[Sequence[FileRange]], results: Sequence[Copied], after: int
) -> dict[int, list[FileRange]]:
    """The later shares whose guess seems wrong too, each with a better guess."""
    again = {}
    for number in range(after + 1, len(shares)):
        before, began = results[number - 1].outcomes, results[number].outcomes[0].began
        is_known = began.position > 0 and not any(each.error for each in before)
        if is_known and not began.carries_same_text(before[-1].ended):
            again[number] = _continuing(
                shares[number], replace(before[-1].ended, line=UNKNOWN_LINE)
            )
    return again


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

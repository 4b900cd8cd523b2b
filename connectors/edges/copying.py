"""The task that copies one share of the input to Avro. Threads parse, and one writes in order."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial
from itertools import chain, groupby, islice
from typing import NamedTuple

from fewpass.connectors.edges.copies import (
    Encoded,
    encode,
    widen_to_previous,
    write_dropped,
    write_shard,
)
from fewpass.connectors.edges.edge_source import EdgeFile
from fewpass.connectors.executor import TaskContext
from fewpass.connectors.formats.avro.writer import FieldType
from fewpass.connectors.projection import Projection
from fewpass.connectors.selection import Selection
from fewpass.connectors.source import Cursor, Part, Remark, Severity, Source
from fewpass.connectors.storage.files import is_url
from fewpass.core.options import ReadOptions
from fewpass.core.threads import map_ahead
from fewpass.errors import InputError

#: Opening a file in a bucket is mostly waiting, so more threads than cores pay off.
OPENING_THREADS = 8

#: Each thread holds a piece of the input, and the one writing thread cannot keep up with more.
MOST_PARSING_THREADS = 16


@dataclass(frozen=True)
class FileRange:
    """The bytes of a source from `start` to `stop`, and the fields to read there."""

    source: Source
    selection: Selection
    #: How many of the input's files before this one are read without a copy.
    after: int = 0
    start: int = 0
    #: None stands for the end of the file.
    stop: int | None = None
    #: The state of the parser at `start`, if the range before has shown it.
    cursor: Cursor | None = None

    @property
    def size(self) -> int:
        return (self.stop or self.source.size) - self.start


class Content(IntEnum):
    """What a file holds. Passes read files in this order, so no cut moves a record."""

    EDGES, BAD_RECORDS, LEFT_OUT, NOT_COPIED = range(4)


class Shard(NamedTuple):
    """A file for the passes. They read the shards in the order of the first two fields."""

    after: int
    content: Content
    file: EdgeFile


@dataclass
class Outcome:
    """What reading a range has shown."""

    began: Cursor
    ended: Cursor
    tally: Counter[str] = field(default_factory=Counter)
    #: The first remark of each kind.
    remarks: dict[str, Remark] = field(default_factory=dict)
    #: If there is one, the share was read no further.
    error: InputError | None = None


class Copied(NamedTuple):
    """The result of a task. It has an outcome for each range of its share."""

    outcomes: list[Outcome]
    shards: list[Shard]


class Parsed(NamedTuple):
    """What has become of one batch."""

    encoded: Encoded
    tally: dict[str, int]
    remarks: Sequence[Remark]


def parse_part(part: Part, projection: Projection) -> list[Parsed]:
    """Encode a part's batches. A part of several is large, so it keeps no columns to re-encode."""
    batches, parsed = iter(part()), []
    first = list(islice(batches, 2))
    for batch in chain(first, batches):
        edges = projection.edges(batch)
        tally = {"rows": batch.rows, "bad": edges.bad_records, "left out": edges.left_out}
        encoded = encode(edges, projection, may_reencode=len(first) == 1)
        parsed.append(Parsed(encoded, {**tally, **batch.tally}, edges.remarks))
    return parsed


def copy_share(
    share: Sequence[FileRange],
    options: ReadOptions,
    task: TaskContext,
    parse: Callable[[Part, Projection], list[Parsed]] = parse_part,
) -> Copied:
    """Copy consecutive ranges. `options.bipartite` must also hold if only the input declares it."""
    task.require(each.source.stored for each in share if each.source.stored)
    return _Copier(share, options, task, parse).copy()


def unless_fatal(remarks: Iterable[Remark], options: ReadOptions) -> Iterator[Remark]:
    """The remarks, up to one that stops the run. That one is raised."""
    for remark in remarks:
        if remark.severity is Severity.ERROR:
            raise InputError(remark.message)
        if remark.severity is Severity.FAULT and not options.skip_bad_records:
            raise InputError(
                f"{remark.message} Copy it again, name its --format, "
                "or pass --skip-bad-records to read what is there."
            )
        yield remark


#: Parses one part, in any thread. None in place of batches marks the end of a range.
_Step = Callable[[], list[Parsed] | None]


@dataclass
class _Copier:
    share: Sequence[FileRange]
    options: ReadOptions
    task: TaskContext
    parse: Callable[[Part, Projection], list[Parsed]]

    def __post_init__(self) -> None:
        cursors = (
            each.cursor or each.source.cursor_at(each.start, each.stop) for each in self.share
        )
        self._outcomes = [Outcome(cursor, replace(cursor)) for cursor in cursors]
        self._finished = self._finished_bytes = 0

    def copy(self) -> Copied:
        shards: list[Shard] = []
        try:
            for after, numbers in groupby(range(len(self.share)), lambda n: self.share[n].after):
                shards += (Shard(after, *each) for each in self._write(list(numbers)))
        except InputError as error:
            self._outcomes[min(self._finished, len(self.share) - 1)].error = error
        return Copied(self._outcomes, shards)

    def _write(self, numbers: Sequence[int]) -> Iterator[tuple[Content, EdgeFile]]:
        """Write the Avro files of some ranges. Only a change of types starts a new one."""
        options, new_path = self.options, partial(self.task.new_path, ".avro")

        def with_edges() -> Iterator[Encoded]:
            previous: tuple[FieldType, ...] = ()
            for encoded, tally, _ in self._parse_all(numbers):
                if encoded.blocks or tally["left out"]:  # Edges that are left out still show types.
                    encoded = widen_to_previous(encoded, previous, options.value_field is not None)
                    previous = encoded.types
                    yield encoded

        with closing(with_edges()) as batches:  # type: ignore[type-var]
            for types, group in groupby(batches, lambda batch: batch.types):
                yield Content.EDGES, write_shard(new_path(), types, group, options)
        if bad := sum(self._outcomes[n].tally["bad"] for n in numbers):
            yield Content.BAD_RECORDS, write_dropped(new_path(), bad, options, are_bad=True)
        if left_out := sum(self._outcomes[n].tally["left out"] for n in numbers):
            yield Content.LEFT_OUT, write_dropped(new_path(), left_out, options, are_bad=False)

    def _parse_all(self, numbers: Sequence[int]) -> Iterator[Parsed]:
        """Open several files ahead, parse their parts in threads, and yield those in order."""

        def open_ahead(number: int) -> Iterator[_Step]:
            steps = self._steps(self.share[number], self._outcomes[number].ended)
            first = list(islice(steps, 1))  # Taking it opens the file, in this thread.
            return chain(first, steps, [lambda: None])

        helpers = min(self.task.threads, MOST_PARSING_THREADS) if self.task.threads > 1 else 0
        opening_threads = helpers if len(numbers) > 1 else 0
        if any(is_url(self.share[n].selection.where) for n in numbers):
            opening_threads = OPENING_THREADS
        steps = chain.from_iterable(map_ahead(open_ahead, numbers, opening_threads))
        for batches in map_ahead(lambda step: step(), steps, helpers, spare=2):
            current, outcome = self.share[self._finished], self._outcomes[self._finished]
            self._note(outcome, current.source.remarks)
            for batch in batches or ():
                self._note(outcome, batch.remarks)
                outcome.tally.update(batch.tally)
                yield batch
            done = min(outcome.ended.position - current.start, current.size)
            if batches is None:
                if not current.start and current.stop is None:  # Else the driver adds up tallies.
                    self._note(outcome, current.source.finish(outcome.tally))
                self._finished, done = self._finished + 1, 0
                self._finished_bytes += current.size
            self.task.report(self._finished_bytes + done)

    def _steps(self, given: FileRange, cursor: Cursor) -> Iterator[_Step]:
        """A failure to fetch becomes a step too, so that errors come in the input's order."""
        source, selection, options = given.source, given.selection, self.options
        request = selection.request(with_kept=True, bipartite=options.bipartite)
        try:
            # The first batch with rows settles the nulls and the decimal mark of the whole file.
            earlier = source.parts(request, Cursor(0, given.start)) if given.start else ()
            samples = (batch for part in earlier for batch in islice(part(), 1) if batch.rows)
            settled = next((Projection.of(selection, options, each) for each in samples), None)
            del earlier, samples  # They hold a part of the file.
            for part in source.parts(request, cursor):
                if settled:
                    yield partial(self.parse, part, settled)
                    continue
                batches = iter(part())
                sample = next(batches)
                projection = Projection.of(selection, options, sample)
                yield partial(self.parse, partial(chain, [sample], batches), projection)
                settled = projection if sample.rows else None
        except InputError as error:
            yield partial(_fail, error)

    def _note(self, outcome: Outcome, remarks: Iterable[Remark]) -> None:
        for remark in unless_fatal(remarks, self.options):
            outcome.remarks.setdefault(remark.kind, remark)


def _fail(error: InputError) -> list[Parsed]:
    raise error

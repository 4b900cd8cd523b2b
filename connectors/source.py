"""What every format offers: a schema, and parts that give batches of Arrow columns."""

import logging
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, TypeAlias

import pyarrow as pa

from fewpass.connectors.storage.files import StoredFile
from fewpass.core.compiling import Array

#: The rows in a batch, for formats that can cut them anywhere.
BATCH_ROWS = 1 << 16

#: In place of a line's number, while the lines above it are uncounted. No header is this long.
UNKNOWN_LINE = 1 << 50

#: What a field is called that has only a number: "column 3", "item 3" or "3".
UNNAMED = re.compile(r"(?:(column|item) )?([0-9]+)")

#: Names the record at a position in a batch, as in "Line 7 of edges.csv".
Place: TypeAlias = Callable[[int], str]

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Schema:
    """The fields of a file or object. Other code refers to them by position, in this order:

    names | levels of an index | nested records | partition keys | named but missing fields

    A schema has the first three. A `Selection` adds the last two.
    """

    #: The path, or words for the object.
    where: str
    #: The fields that can be chosen by name or by number. The name of a nested one is dotted.
    names: tuple[str, ...]
    #: Only a name can choose these: the levels of a frame's index, and records of nested fields.
    levels: tuple[str, ...] = ()
    records: tuple[str, ...] = ()
    #: Other names for some of the fields.
    aliases: Mapping[str, str] = field(default_factory=dict)
    #: Whether each cell is text as it was typed, which may stand for a number or for null.
    is_untyped: bool = False
    #: Words such as "a METIS graph", if the format defines its first two fields as the ends.
    graph_format: str | None = None
    #: Whether the format declares two sides, so that 7 as `src` and 7 as `dst` are two vertices.
    is_bipartite: bool = False

    # The rest is evidence for the guesses.
    #: Whether the ends have no names. Other fields may have one, as in `1 2 {'weight': 0.5}`.
    is_positional: bool = False
    #: The fields in whose first rows there are fractions.
    fractional: frozenset[int] = frozenset()
    #: Whether the first column has no name, and counts the rows.
    has_row_numbers: bool = False
    #: Whether `;` is the delimiter. Then a comma is probably a decimal mark.
    has_semicolons: bool = False
    #: What to tell the user if the ends cannot be guessed, because the rows look like no edges.
    objection: str | None = None

    @property
    def fields(self) -> tuple[str, ...]:
        return self.names + self.levels + self.records

    @cached_property
    def has_names(self) -> bool:
        return not all(map(UNNAMED.fullmatch, self.names))


@dataclass(frozen=True)
class Request:
    """The fields that a source is to read. No position is in two of the three tuples."""

    #: The ends.
    ids: tuple[int, ...] = ()
    #: The value and the fields of `--by`, which must hold single values.
    scalars: tuple[int, ...] = ()
    #: The fields of `--keep`, which may also hold lists and records.
    others: tuple[int, ...] = ()
    #: If so, a symmetric format gives each edge in both directions.
    bipartite: bool = False
    #: The field that holds the weights or costs.
    value: int | None = None

    @property
    def fields(self) -> tuple[int, ...]:
        return self.ids + self.scalars + self.others


@dataclass(frozen=True)
class Expected:
    """What is known of a table other than the edges, before it is opened."""

    #: Words for it, such as "the matching".
    title: str
    #: The columns that it must have, and those that it may have.
    columns: Sequence[str]
    optional: Sequence[str] = ()
    #: The columns that hold ids, or fields of `--by`.
    id_columns: Sequence[str] = ()
    #: What the items of a plain tuple mean. By default, `columns` and then `optional`.
    tuple_order: Sequence[str] = ()
    #: Whether fewpass writes such tables. Then text is taken as it is, even `NA` and `#python`.
    is_result: bool = False


class Severity(IntEnum):
    """How much a remark matters. `edges.copying` raises `InputError` for the last two."""

    NOTE = logging.INFO
    WARNING = logging.WARNING
    #: It stops the run, unless bad records are skipped. Then it is a warning.
    FAULT = logging.ERROR
    #: It stops the run in any case.
    ERROR = logging.CRITICAL


class Remark(NamedTuple):
    """Something to tell the user about the input. Only the first remark of each `kind` is told."""

    kind: str
    message: str
    severity: Severity = Severity.WARNING


@dataclass(frozen=True)
class Batch:
    """Consecutive records, good and bad. A column's type may change from one batch to the next."""

    rows: int
    #: By the position of the field.
    columns: Mapping[int, pa.Array]
    place: Place
    #: By message, such as "has more than 2 fields": a mask of the records with that fault.
    faults: Mapping[str, Array] = field(default_factory=dict)
    #: For text: gives a record as it was typed.
    as_typed: Callable[[int], str] | None = None
    remarks: tuple[Remark, ...] = ()
    #: Counts that are added up over the source, for `Source.finish`.
    tally: Mapping[str, int] = field(default_factory=dict)

    def describe(self, row: int) -> str:
        """The start of a message about a record, as in `Line 7 of edges.csv, 'a,b',`."""
        if self.as_typed is None:
            return self.place(row)
        return f"{self.place(row)}, {excerpt(self.as_typed(row))},"


#: Reads consecutive records, in any thread.
Part: TypeAlias = Callable[[], Iterable[Batch]]


@dataclass
class Cursor:
    """How far a file has been read, and where to stop. `Source.parts` moves it forward.

    A source that `is_splittable` may be cut at any byte, and each part then lies in one range.
    """

    position: int = 0
    #: None stands for the end of the file.
    stop: int | None = None
    # The rest is what text carries from one range into the next.
    line: int = 1
    #: The start of a line that has not ended.
    open_line: bytes = b""
    #: The lines before that one, if they belong to a row whose quote is still open.
    open_row: bytes = b""

    def carries_same_text(self, other: "Cursor") -> bool:
        return (self.open_line, self.open_row) == (other.open_line, other.open_row)


class Source(ABC):
    """One file, or one object in memory, of which no more than the start has been read.

    The source of a file can be pickled, and read in any process.
    """

    #: None if there is no record to show the fields.
    schema: Schema | None = None
    #: Remarks from the guesses about its first rows.
    remarks: tuple[Remark, ...] = ()
    #: None for an object in memory.
    stored: StoredFile | None = None

    @property
    def size(self) -> int:
        """The bytes of the file as it is stored."""
        return self.stored.size if self.stored else 0

    def is_splittable(self) -> bool:
        """Whether `parts` can start and stop within the file."""
        return False

    def cursor_at(self, start: int, stop: int | None) -> Cursor:
        """A cursor for a range. If its line is `UNKNOWN_LINE`, what it carries is only a guess."""
        return Cursor(start, stop)

    @abstractmethod
    def parts(self, request: Request, cursor: Cursor) -> Iterator[Part]:
        """The records in order, cut in the same places on every run. Calling a part parses it."""

    def finish(self, tally: Mapping[str, int]) -> Iterable[Remark]:
        """Remarks that need the whole file. `tally` sums each `Batch.tally`, and counts "rows"."""
        return ()


class Remarks:
    """Tells the user each kind of remark once, however many files and threads give cause."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.kinds: set[str] = set()
        self._lock = threading.Lock()

    def tell(self, remarks: Iterable[Remark]) -> None:
        for kind, message, severity in remarks:
            with self._lock:
                if kind in self.kinds:
                    continue
                self.kinds.add(kind)
            if severity >= Severity.WARNING:
                self.warnings.append(message)
            logger.log(min(severity, Severity.WARNING), "%s", message)


def numbered(word: str, count: int) -> tuple[str, ...]:
    """Names for fields that have none."""
    return tuple(f"{word} {number + 1}" for number in range(count))


def place_of(unit: str, numbers: Array | range, where: str) -> Place:
    """For records whose lines or rows have these numbers."""
    return lambda row: f"{unit} {numbers[row]} of {where}"


def excerpt(text: str) -> str:
    """Text from the input, fit for a message."""
    return repr(text if len(text) <= 60 else f"{text[:60]}…")

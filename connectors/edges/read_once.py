"""What all input that is not Avro has in common: it is read once, from start to end."""

import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from fewpass.connectors.edges.selection import Selection
from fewpass.connectors.tables.edge_values import Values
from fewpass.core import limits
from fewpass.core.compiling import Array
from fewpass.core.ids import Ids
from fewpass.errors import InputError

#: Names the record at a position in a batch, as in "Line 7 of edges.csv".
Place: TypeAlias = Callable[[int], str]

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Batch:
    """Consecutive edges, as `make_batch` builds them. Types may change from one to the next."""

    ends: tuple[Ids, Ids]
    id_types: tuple[pa.DataType, pa.DataType]
    #: Records left out under `--skip-bad-records`.
    bad_records: int = 0
    #: All finite. `--min-weight` and `--max-cost` are applied later, as the copy is read.
    values: Values | None = None
    #: A column for each field of `--by`, and for each of `--keep`.
    groups: tuple[pa.Array, ...] = ()
    kept: tuple[pa.Array, ...] = ()
    #: The types that `kept` may take. Numbers wait as text, in case words follow them.
    kept_types: tuple[pa.DataType, ...] = ()


#: Parses one piece of a feed, in any thread. Its batches are in memory together.
Task: TypeAlias = Callable[[], Iterable[Batch]]


class Remarks:
    """Tells the user each kind of thing once, however many files and threads give cause."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._told: set[str] = set()
        self._lock = threading.Lock()

    def note(self, kind: str, message: str, level: int = logging.INFO) -> None:
        with self._lock:
            if kind in self._told:
                return
            self._told.add(kind)
        if level >= logging.WARNING:
            self.warnings.append(message)
        logger.log(level, "%s", message)

    def warn(self, kind: str, message: str) -> None:
        self.note(kind, message, logging.WARNING)


class Feed(ABC):
    """One file, or one object in memory, of which no more than the start has been read.

    A feed sets `selection` from `choose_fields`, parses the fields in `selection.stored()`, and
    hands those columns to `make_batch`. That is all it takes to have values, groups, kept fields
    and fields from folders. To be parsed on all threads, it derives from `ParallelFeed`.
    """

    #: The path, or words for the object.
    where: str
    #: None if there is no record to show the fields.
    selection: Selection | None = None
    #: Whether the input itself says that its two ends are separate id spaces.
    is_bipartite: bool = False

    @abstractmethod
    def batches(self, bipartite: bool, remarks: Remarks) -> Iterator[Batch]:
        """The edges in order, cut in the same places on every run."""

    def tasks(self, bipartite: bool, remarks: Remarks) -> Iterator[Task]:
        """The same batches, as work that threads can share."""
        return (partial(list, [batch]) for batch in self.batches(bipartite, remarks))

    def finish(self, records: int, remarks: Remarks) -> None:  # noqa: B027
        """Called after the last task, with the number of edges and bad records that all gave."""


class ParallelFeed(Feed):
    """A feed whose pieces can be parsed at the same time."""

    @abstractmethod
    def tasks(self, bipartite: bool, remarks: Remarks) -> Iterator[Task]:
        """One thread at a time advances this, so it should only fetch and cut.

        The tasks run in any order and must not depend on one another. Their batches are written in
        the order of the tasks, and the error of the earliest task is the one raised.
        """

    def batches(self, bipartite: bool, remarks: Remarks) -> Iterator[Batch]:
        records = 0
        for task in self.tasks(bipartite, remarks):
            for batch in task():
                records += len(batch.ends[0]) + batch.bad_records
                yield batch
        self.finish(records, remarks)


def bad_record(place: str, problem: str) -> InputError:
    """The error for a record that `--skip-bad-records` would pass over."""
    return InputError(f"{place} {problem}. Pass --skip-bad-records to count and skip such records.")


def check_lengths(lengths: Array, place: Place) -> None:
    """Refuse ids beyond the limit, given the length of each in bytes."""
    if len(lengths) and lengths.max() > limits.MAX_ID_BYTES:
        raise InputError(
            f"{place(int(np.argmax(lengths > limits.MAX_ID_BYTES)))} has an id beyond the limit "
            f"of {limits.MAX_ID_BYTES >> 10} KiB. Check that --src and --dst name the ids."
        )


def excerpt(text: str) -> str:
    """Text from the input, fit for a message."""
    return repr(text if len(text) <= 60 else f"{text[:60]}…")

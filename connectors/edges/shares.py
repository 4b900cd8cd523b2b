"""One read of the edges by an executor, with a check that every block was read exactly once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from fewpass.connectors.edges.edge_source import (
    EdgeBatch,
    EdgeSource,
    Reader,
    Split,
    deal,
    require_all_read,
)
from fewpass.connectors.executor import Data, Executor, Result, TaskContext
from fewpass.connectors.storage.temporary import TemporaryFiles
from fewpass.errors import InputError

_Merged = TypeVar("_Merged")


@dataclass
class EdgeShare:
    """Consecutive edges, for one task to read once."""

    number: int
    reader: Reader
    splits: Sequence[Split]
    task: TaskContext
    bytes_read: int = 0

    def read(self, transform: Callable[[EdgeBatch], Result]) -> Iterator[Result]:
        """What `transform` makes of each batch, in order. It mostly runs in helper threads."""
        for size, result in self.reader.read(
            self.splits, self.task.threads, lambda batch: (batch.stored_bytes, transform(batch))
        ):
            self.bytes_read += size
            self.task.report(self.bytes_read)
            yield result


def read_in_shares(
    source: EdgeSource,
    executor: Executor,
    temporary: TemporaryFiles,
    label: str,
    work: Callable[[EdgeShare, Data], Result],
    data: Data,
    merge: Callable[[Iterator[Result]], _Merged],
) -> _Merged:
    """What `merge` makes of all the shares' results, in the input's order. It may be called twice.

    A share that starts within a file does not know the number of a bad record, and may take a
    record's bytes for the start of a block. So after an error, one task reads the whole input.
    """

    def results(count: int) -> Iterator[Result]:
        shares, total = list(enumerate(deal(source.splits(), count) or [[]])), 0
        read = partial(_read, work, source.reader)
        for size, result in executor.map(label, read, shares, data, temporary):
            total += size
            yield result
        require_all_read(source.splits(), total, "Copy or write it again.")

    if (count := executor.share_count) > 1:
        with suppress(InputError):
            return merge(results(count))
    return merge(results(1))


def _read(
    work: Callable[[EdgeShare, Any], Result],
    reader: Reader,
    numbered: tuple[int, Sequence[Split]],
    data: Any,
    task: TaskContext,
) -> tuple[int, Result]:
    number, splits = numbered
    task.require(split.file.stored for split in splits)
    result = work(share := EdgeShare(number, reader, splits, task), data)
    return share.bytes_read, result

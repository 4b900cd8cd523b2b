"""What all input that is not Avro has in common: it is read once, from start to end."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from fewpass.core import limits
from fewpass.core.compiling import Array
from fewpass.core.ids import Ids, Texts
from fewpass.errors import InputError

#: Names the record at a position in a batch, as in "Line 7 of edges.csv".
Place: TypeAlias = Callable[[int], str]

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Batch:
    """Consecutive edges. The types of their ids may change from one batch to the next."""

    ends: tuple[Ids, Ids]
    id_types: tuple[pa.DataType, pa.DataType]
    #: Records left out under `--skip-bad-records`.
    bad_records: int = 0

    @classmethod
    def plain(cls, src: Ids, dst: Ids, bad_records: int = 0) -> "Batch":
        """A batch from a format that has no types of its own."""
        src_type, dst_type = (
            pa.string() if isinstance(ids, Texts) else pa.int64() for ids in (src, dst)
        )
        return cls((src, dst), (src_type, dst_type), bad_records)


class Remarks:
    """Tells the user each kind of thing once, however many files give cause."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def note(self, kind: str, message: str, level: int = logging.INFO) -> None:
        if kind not in self._told:
            self._told.add(kind)
            logger.log(level, "%s", message)

    def warn(self, kind: str, message: str) -> None:
        self.note(kind, message, logging.WARNING)


class Feed(ABC):
    """One file, or one object in memory, of which no more than the start has been read."""

    #: The path, or words for the object.
    where: str
    #: The fields taken as `src` and `dst`, if there was a choice.
    names: tuple[str, str] | None = None
    #: Whether the input itself says that its two ends are separate id spaces.
    is_bipartite: bool = False

    @abstractmethod
    def batches(self, bipartite: bool, remarks: Remarks) -> Iterator[Batch]:
        """The edges in order, cut in the same places on every run."""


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

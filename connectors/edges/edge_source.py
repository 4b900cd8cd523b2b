"""The input of a run: a fixed list of Avro files, which can be split and read many times."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from fewpass.connectors.capacities import ListedCapacities
from fewpass.connectors.columns.numerals import doubles_as
from fewpass.connectors.columns.spelling import widen
from fewpass.connectors.edges.kept_copy import KeptCopy
from fewpass.connectors.formats.avro.blocks import AvroFile, Chunk, Split, read_chunks
from fewpass.connectors.formats.avro.columns import decode
from fewpass.connectors.projection import EdgeBatch, EdgeTypes, Projection
from fewpass.connectors.selection import Selection
from fewpass.connectors.source import Remarks
from fewpass.connectors.storage.files import StoredFile
from fewpass.core.compiling import Array
from fewpass.core.ids import Ids, NullableIds, from_arrow, to_arrow
from fewpass.core.option_declaration import Section
from fewpass.core.options import ReadOptions
from fewpass.core.threads import map_ahead
from fewpass.errors import InputError

__all__ = [
    "EdgeBatch",
    "EdgeFile",
    "EdgeSource",
    "FalseStart",
    "Reader",
    "Split",
    "Stragglers",
    "deal",
    "require_all_read",
    "slice_splits",
]

#: `counted_splits` joins consecutive blocks up to this size, so that there are few splits.
MIN_SPLIT_BYTES = 1 << 20

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class EdgeFile(AvroFile):
    """One of the user's own Avro files, or a temporary copy of other input."""

    projection: Projection
    types: EdgeTypes
    kept_types: tuple[pa.DataType, ...] = ()
    #: Where a copy has its fields of `--keep`.
    kept_copy: KeptCopy | None = None
    #: The kinds of warning already given for this file. Any other kind is an error in a pass.
    reported: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Reader:
    """Turns splits into batches of edges, in one type for each field. It is sent to each worker."""

    #: Of `src` and `dst` over all files. The two are equal unless the graph is bipartite.
    id_types: tuple[pa.DataType, pa.DataType]
    bipartite: bool
    #: Of the matching's column of weights or costs, if it has one.
    value_type: pa.DataType | None = None
    #: The name and type of each field of `--by`, and of `--keep`.
    group_fields: tuple[pa.Field, ...] = ()
    kept_fields: tuple[pa.Field, ...] = ()
    #: Whether batches can give their `--keep` fields, which ordinary passes never decode.
    with_kept: bool = False

    def values_to_arrow(self, values: Array) -> pa.Array:
        """Values of batches, in `value_type`."""
        return doubles_as(values, self.value_type)

    def columns_of(self, batch: EdgeBatch) -> list[pa.Array]:
        """The ends, the value, the groups and the kept fields, as far as they are read."""
        columns = list(map(to_arrow, (batch.src, batch.dst), self.id_types))
        if batch.values is not None:
            columns.append(self.values_to_arrow(batch.values))
        for group, described in zip(batch.groups, self.group_fields, strict=True):
            columns.append(group.to_arrow(described.type))
        return columns + (batch.kept(np.arange(len(batch.src))) if self.with_kept else [])

    def read(
        self, splits: Sequence[Split], threads: int, transform: Callable[[EdgeBatch], _Result]
    ) -> Iterator[_Result]:
        """What `transform` makes of each batch, in order. It mostly runs in helper threads."""

        def start(chunk: Chunk) -> Iterator[_Result]:
            results = map(transform, self._batches(chunk))
            # Taking the first result here makes a helper thread do the work.
            return chain([next(results)], results)

        helpers = threads if threads > 1 else 0
        for results in map_ahead(start, read_chunks(splits, helpers), helpers):
            yield from results

    def _batches(self, chunk: Chunk) -> Iterator[EdgeBatch]:
        """The batches of a chunk, often one. The first has all of the chunk's `stored_bytes`."""
        file, (start, end), done = chunk.split.file, chunk.span, 0
        assert isinstance(file, EdgeFile)
        for batch in decode(chunk, file.projection.selection.request(with_kept=self.with_kept)):
            edges = file.projection.edges(batch)
            for remark in edges.remarks:
                if remark.kind not in file.reported:  # A worker has no way to warn.
                    raise InputError(f"{remark.message} To go on, name the --decimal mark.")
            kept = edges.kept
            if file.kept_copy is not None:
                kept = partial(file.kept_copy.read, start, done, self.kept_fields)
            try:
                src, dst = map(_widen, (edges.src, edges.dst), edges.types.ends, self.id_types)
                groups = tuple(
                    map(_widen_group, edges.groups, edges.types.groups, self.group_fields)
                )
            except pa.ArrowInvalid as error:
                raise InputError(
                    f"An id in {file.stored.path} does not fit the type of the other ids: {error}. "
                    "Write the files with one type."
                ) from None
            yield replace(
                edges,
                src=src,
                dst=dst,
                groups=groups,
                kept=partial(self._in_kept_types, kept, file.stored.path),
                where=file.stored.path,
                stored_bytes=0 if done else end - start,
            )
            done += batch.rows

    def _in_kept_types(
        self, kept: Callable[[Array], list[pa.Array]], where: str, edges: Array
    ) -> list[pa.Array]:
        try:
            return [
                widen(column, field.type)
                for column, field in zip(kept(edges), self.kept_fields, strict=True)
            ]
        except pa.ArrowException as error:
            raise InputError(
                f"Cannot keep the fields of {where}: {error}. Give each field one type."
            ) from None


def _widen(ids: Ids, own: pa.DataType, wider: pa.DataType) -> Ids:
    if own == wider or (pa.types.is_integer(own) and pa.types.is_integer(wider)):
        return ids
    return from_arrow(widen(to_arrow(ids, own), wider) if len(ids) else pa.nulls(0, wider))


def _widen_group(group: NullableIds, own: pa.DataType, wider: pa.Field) -> NullableIds:
    return NullableIds(_widen(group.ids, own, wider.type), group.is_present)


class Stragglers(NamedTuple):
    """The tasks of a copy that go on while the first pass reads what the others have written."""

    #: Their fraction of the input's bytes.
    fraction: float
    have_ended: Callable[[], bool]
    #: Waits for them. Returns the whole input, or raises the copy's first error.
    whole: Callable[[], "EdgeSource"]


class FalseStart(Exception):
    """The stragglers have shown that the other copies had the wrong types, or were cut wrongly."""

    def __init__(self, whole: "EdgeSource") -> None:
        self.whole = whole


@dataclass(frozen=True)
class EdgeSource:
    """The files of a run, in the order they are read."""

    files: Sequence[EdgeFile]
    reader: Reader
    #: The fingerprint of the user's own input. What is not Avro has a copy in `files`.
    originals: Sequence[StoredFile]
    #: The selection of the first input file that has every field which the options name.
    selection: Selection | None
    remarks: Remarks
    capacities: ListedCapacities
    #: Whether `convert --shuffle` wrote the input.
    is_shuffled: bool = False
    #: The value of `--null`.
    null_words: tuple[str, ...] | None = None
    #: If there are any, `files` lacks their copies, and `reader` is only a guess.
    stragglers: Stragglers | None = None

    def completed(self) -> "EdgeSource":
        """The whole input, once it is copied. Raises `FalseStart` unless it extends this one."""
        if self.stragglers is None:
            return self
        whole = self.stragglers.whole()
        if whole.reader != self.reader or self.splits_beyond(whole):
            raise FalseStart(whole)
        return whole

    def splits_beyond(self, other: "EdgeSource") -> list[Split]:
        """The files that the other source lacks."""
        theirs = {file.stored for file in other.files}
        return [Split.whole(file) for file in self.files if file.stored not in theirs]

    @property
    def warnings(self) -> list[str]:
        """Every warning about the input so far."""
        return self.remarks.warnings

    @property
    def size(self) -> int:
        """The bytes that a pass reads, headers aside."""
        return sum(split.size for split in self.splits())

    def options_for_verify(self, options: ReadOptions) -> dict[str, Any]:
        """The keywords that read the same graph again, from this input or from a copy of it."""
        chosen = (each.name for each in ReadOptions.declared() if each.section is Section.INPUT)
        keywords = {name: getattr(options, name) for name in chosen}
        if self.selection and options.ends:  # By name, as a converted file may reorder the fields.
            names = self.selection.names
            for option, end in zip(("src", "dst"), self.selection.ends, strict=True):
                if all(names.count(names[position]) == 1 for position in end):
                    keywords[option] = [names[position] for position in end]
        return keywords | {"bipartite": self.reader.bipartite, "capacities": self.capacities.tables}

    def estimate_records(self) -> int:
        """A guess from each file's first block."""
        records = sum(file.header.estimated_records for file in self.files)
        return int(records / (1 - self.stragglers.fraction)) if self.stragglers else records

    def splits(self) -> list[Split]:
        """The whole input."""
        return list(map(Split.whole, self.files))

    def batches(self, threads: int) -> Iterator[EdgeBatch]:
        """Every edge once, in order."""
        return self.reader.read(self.splits(), threads, lambda batch: batch)

    def counted_splits(self, threads: int) -> list[Split]:
        """The input as small splits whose `take` is their record count. Decodes nothing."""
        counted: list[Split] = []
        for chunk in read_chunks(self.splits(), threads):
            (start, end), records = chunk.span, chunk.records
            is_same_file = chunk.first_record > 0
            if is_same_file and counted[-1].size < MIN_SPLIT_BYTES:
                last = counted.pop()
                start, records = last.start, records + (last.take or 0)
            counted.append(Split(chunk.split.file, start, end, take=records))
        return counted


def slice_splits(counted: Sequence[Split], first: int, stop: int) -> list[Split]:
    """The records from position `first` up to `stop`, out of `counted_splits`."""
    chosen, position = [], 0
    for split in counted:
        records = split.take or 0
        skip, end = max(first - position, 0), min(stop - position, records)
        if skip < end:
            chosen.append(replace(split, skip=skip, take=end - skip))
        position += records
    return chosen


def require_all_read(splits: Sequence[Split], bytes_read: int, advice: str) -> None:
    """Tasks find the blocks by their markers, so check that the blocks fill the splits exactly."""
    if bytes_read != (expected := sum(split.size for split in splits)):
        raise InputError(
            f"The blocks read hold {bytes_read:,} bytes instead of {expected:,}, so a file is "
            f"corrupt. {advice}"
        )


def deal(splits: Sequence[Split], count: int) -> list[list[Split]]:
    """Cut splits into at most `count` consecutive shares of about equal size."""
    share_bytes = max(1, -(-sum(split.size for split in splits) // count))
    shares: dict[int, list[Split]] = {}
    position = 0
    for split in splits:
        start = split.start
        while start < split.end:
            share, used = divmod(position, share_bytes)
            is_divisible = split.take is None  # `skip` and `take` count from the split's start.
            end = min(split.end, start + share_bytes - used) if is_divisible else split.end
            shares.setdefault(share, []).append(replace(split, start=start, end=end))
            position, start = position + end - start, end
    return list(shares.values())

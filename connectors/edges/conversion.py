"""Copying any input into one Avro file of edges.

Workers each encode a part, and the driver joins the parts' bytes. To shuffle, they first deal the
records to random piles, and then each turns one pile into a part.
"""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import astuple, dataclass, field, replace
from functools import partial
from itertools import chain, count
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import pyarrow as pa

from fewpass.connectors.edges.edge_source import EdgeSource
from fewpass.connectors.edges.opening import SHUFFLED_NOTE, end_type, open_source
from fewpass.connectors.edges.review import review_sample
from fewpass.connectors.edges.shares import EdgeShare, read_in_shares
from fewpass.connectors.edges.shuffle import PILES, deal_to_piles, in_buffers, shuffled
from fewpass.connectors.executor import Executor, TaskContext
from fewpass.connectors.formats.avro.blocks import SYNC_BYTES, WINDOW_BYTES
from fewpass.connectors.formats.avro.codecs import COMPRESSORS
from fewpass.connectors.formats.avro.reader import BIPARTITE_NOTE
from fewpass.connectors.formats.avro.writer import AvroWriter, FieldType
from fewpass.connectors.storage.files import Outputs, StoredFile, check_writable
from fewpass.connectors.storage.temporary import (
    TemporaryFiles,
    create,
    local_scratch_folder,
    written,
)
from fewpass.core.options import ReadOptions
from fewpass.core.threads import map_ahead
from fewpass.errors import InfrastructureError, InputError

_ROWS_AT_ONCE = 1 << 17

_Columns: TypeAlias = Sequence[pa.Array]

logger = logging.getLogger(__name__)


@dataclass
class Converted:
    """The records that were written, and those that were skipped."""

    edges: int = 0
    bad_records: int = 0
    #: Beyond `--min-weight` or `--max-cost`.
    left_out: int = 0


@dataclass(frozen=True)
class _Plan:
    """How the output is written. Its parts are written alike, and so have the same header."""

    fields: dict[str, FieldType]
    #: The position of each field among those of `Reader.columns_of`.
    positions: Sequence[int]
    codec: str
    notes: dict[str, str]
    seed: int | None
    sync: bytes = field(default_factory=lambda: os.urandom(SYNC_BYTES))

    def write(self, file: BinaryIO, batches: Iterable[_Columns]) -> int:
        """Write an Avro file, and return its size."""
        writer = AvroWriter(file, self.fields, codec=self.codec, notes=self.notes, sync=self.sync)
        for columns in batches:
            writer.write(columns)
        return writer.size

    def write_part(self, task: TaskContext, batches: Iterable[_Columns]) -> StoredFile:
        with create(path := task.new_path(".avro")) as file:
            self.write(file, batches)
        return written(path)

    def read(self, share: EdgeShare, done: Converted) -> Iterator[_Columns]:
        for batch in share.read(lambda batch: batch):
            done.edges += len(batch.src)
            done.bad_records += batch.bad_records
            done.left_out += batch.left_out
            columns = share.reader.columns_of(batch)
            yield [columns[n] for n in self.positions]


def convert(
    source: Any,
    output: str,
    options: ReadOptions,
    *,
    codec: str = "null",
    seed: int | None = None,
    executor: Executor | None = None,
) -> Converted:
    """Write the edges of `source` to `output`: in their order or, given a seed, in a random one."""
    if not output.lower().endswith(".avro"):
        raise InputError(f"convert writes Avro, so {output} must end in .avro.")
    if codec not in COMPRESSORS:
        raise InputError(f"There is no codec {codec!r}. Use {', '.join(COMPRESSORS)}.")
    check_writable(output)
    executor, options = executor or Executor(options.threads), replace(options, capacities=())
    with ExitStack() as stack:
        edges = stack.enter_context(open_source(source, options, executor=executor))
        if edges.selection is not None:
            logger.info("Taking %s as src and %s as dst.", *edges.selection.end_names)
        review_sample(edges)
        # Each column keeps its own type, since a later run may read them as two id spaces.
        src_type, dst_type = (end_type(edges.files, [end]) for end in (0, 1))
        reader = replace(edges.reader, id_types=(src_type, dst_type), with_kept=True)
        edges = replace(edges, reader=reader)
        fields = _fields(edges, options)
        # A field that serves several options is written once.
        firsts = {name: n for n, (name, _) in reversed(list(enumerate(fields)))}
        positions = sorted(firsts.values())
        marks = {
            BIPARTITE_NOTE: edges.reader.bipartite,
            SHUFFLED_NOTE: seed is not None or edges.is_shuffled,
        }
        notes = {note: "true" for note, holds in marks.items() if holds}
        plan = _Plan(dict(fields[n] for n in positions), positions, codec, notes, seed)
        temporary = stack.enter_context(TemporaryFiles(options.temp_dir))
        read = partial(read_in_shares, edges, executor, temporary, "Convert", data=plan, merge=list)
        if not executor.is_remote:
            done: Converted = read(partial(_write_output, output, options.temp_dir))[0]
            return done
        if seed is None:
            counts, parts = zip(*read(_write_share), strict=True)
        else:
            counts, dealt = zip(*read(partial(_deal_share, executor.share_count)), strict=True)
            piles = list(enumerate(zip(*filter(None, dealt), strict=True)))
            parts = tuple(executor.map("Shuffle", _shuffle_pile, piles, plan, temporary))
        _join(parts, output, plan)
        return Converted(*map(sum, zip(*map(astuple, counts), strict=True)))


def _fields(edges: EdgeSource, options: ReadOptions) -> list[tuple[str, FieldType]]:
    """The name and type of each column that `Reader.columns_of` gives."""
    reader, selection = edges.reader, edges.selection
    fields = list(zip(("src", "dst"), map(FieldType, reader.id_types), strict=True))
    if (name := options.objective.column) is not None:
        if selection and selection.value is not None and selection.schema.has_names:
            own = selection.names[selection.value]
            name = name if own in ("src", "dst") else own
        fields.append((name, FieldType(reader.value_type)))
    others = (*reader.group_fields, *reader.kept_fields)
    return fields + [(each.name, FieldType(each.type, is_nullable=True)) for each in others]


def _write_output(output: str, temp_dir: str | None, share: EdgeShare, plan: _Plan) -> Converted:
    """A task that has all the edges and runs only once needs no part."""
    batches = plan.read(share, done := Converted())
    if plan.seed is not None:
        batches = _in_random_order(_as_records(batches), np.random.default_rng(plan.seed), temp_dir)
    with Outputs() as outputs, outputs.create(output) as file, closing(batches):  # type: ignore[type-var]
        plan.write(file, batches)
    return done


def _write_share(share: EdgeShare, plan: _Plan) -> tuple[Converted, StoredFile]:
    done = Converted()
    return done, plan.write_part(share.task, plan.read(share, done))


def _deal_share(piles: int, share: EdgeShare, plan: _Plan) -> tuple[Converted, list[StoredFile]]:
    """The share's counts, and its file for each pile. A share without edges has no files."""
    buffers = in_buffers(_as_records(plan.read(share, done := Converted())))
    if (first := next(buffers, None)) is None:
        return done, []
    paths = [share.task.new_path(".pile") for _ in range(min(piles, PILES))]
    random = np.random.default_rng([plan.seed or 0, 0, share.number])
    deal_to_piles(chain([first], buffers), first.schema, random, paths, create)
    return done, list(map(written, paths))


def _shuffle_pile(
    pile: tuple[int, Sequence[StoredFile]], plan: _Plan, task: TaskContext
) -> StoredFile:
    (number, files), steps = pile, count(1)
    task.require(files)

    def reporting(items: Iterable[Any]) -> Iterator[Any]:
        for item in items:
            task.report(next(steps))
            yield item

    records = reporting(batch for file in files for batch in pa.ipc.open_stream(file.open()))
    random = np.random.default_rng([plan.seed or 0, 1, number])
    # Within the run's folder, even the piles of a killed worker are removed at the end.
    batches = _in_random_order(records, random, os.path.dirname(task.new_path("")))
    return plan.write_part(task, reporting(batches))


def _join(parts: Sequence[StoredFile], output: str, plan: _Plan) -> None:
    with Outputs() as outputs, outputs.create(output) as file:
        header = plan.write(file, [])
        windows = ((part, at) for part in parts for at in range(header, part.size, WINDOW_BYTES))
        file.writelines(map_ahead(lambda each: each[0].read(each[1], WINDOW_BYTES), windows, 4))


def _as_records(batches: Iterable[_Columns]) -> Iterator[pa.RecordBatch]:
    return (pa.record_batch(columns, [""] * len(columns)) for columns in batches)


def _in_random_order(
    records: Iterable[pa.RecordBatch], random: np.random.Generator, temp_dir: str | None
) -> Iterator[_Columns]:
    with local_scratch_folder(temp_dir) as folder:
        try:
            for table in shuffled(records, random, os.path.join(folder, "pile")):
                for batch in table.to_batches(_ROWS_AT_ONCE):
                    yield batch.columns
        except OSError as error:
            raise InfrastructureError(
                f"Cannot shuffle in {folder}: {error}. Choose a folder with room with --temp-dir."
            ) from None

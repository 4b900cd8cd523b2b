"""Copying any input into one Avro file of edges."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.connectors.avro.codecs import COMPRESSORS
from fewpass.connectors.avro.writer import AvroWriter
from fewpass.connectors.edges.opening import BIPARTITE_NOTE, SHUFFLED_NOTE, open_source
from fewpass.connectors.edges.shuffle import shuffled
from fewpass.connectors.edges.staging import local_folder
from fewpass.connectors.storage.files import Outputs, check_writable
from fewpass.connectors.tables.id_types import common_type
from fewpass.core.ids import Ids, from_arrow, to_arrow
from fewpass.core.options import ReadOptions
from fewpass.errors import InfrastructureError, InputError

_ROWS_AT_ONCE = 1 << 17


@dataclass
class Converted:
    """The records that were written, and those that were skipped."""

    edges: int = 0
    bad_records: int = 0


def convert(
    source: Any, output: str, options: ReadOptions, *, codec: str = "null", seed: int | None = None
) -> Converted:
    """Write the edges of `source` to `output`: in their order or, given a seed, in a random one."""
    if not output.lower().endswith(".avro"):
        raise InputError(f"convert writes Avro, so {output} must end in .avro.")
    if codec not in COMPRESSORS:
        raise InputError(f"There is no codec {codec!r}. Use {', '.join(COMPRESSORS)}.")
    check_writable(output)
    converted = Converted()
    with ExitStack() as stack:
        edges = stack.enter_context(open_source(source, options))
        # Each column keeps its own type, since a later run may read them as two id spaces.
        src_type, dst_type = (
            common_type(file.layout.id_types[end] for file in edges.files) for end in (0, 1)
        )
        edges = replace(edges, reader=replace(edges.reader, id_types=(src_type, dst_type)))

        def read() -> Iterator[Sequence[Ids]]:
            for batch in edges.batches(options.threads):
                converted.edges += len(batch.src)
                converted.bad_records += batch.bad_records
                yield batch.src, batch.dst

        batches = read()
        if seed is not None:
            batches = _in_random_order(batches, seed, stack.enter_context(local_folder(options)))
        marks = {
            BIPARTITE_NOTE: edges.reader.bipartite,
            SHUFFLED_NOTE: seed is not None or edges.is_shuffled,
        }
        notes = {note: "true" for note, holds in marks.items() if holds}
        with Outputs() as outputs, outputs.create(output) as file:
            writer = AvroWriter(file, {"src": src_type, "dst": dst_type}, codec=codec, notes=notes)
            for columns in batches:
                writer.write(columns)
    return converted


def _in_random_order(
    batches: Iterator[Sequence[Ids]], seed: int, folder: str
) -> Iterator[Sequence[Ids]]:
    records = (pa.record_batch(list(map(to_arrow, ends)), ["src", "dst"]) for ends in batches)
    try:
        for table in shuffled(records, np.random.default_rng(seed), os.path.join(folder, "pile")):
            for batch in table.to_batches(_ROWS_AT_ONCE):
                yield [from_arrow(column) for column in batch.columns]
    except OSError as error:
        raise InfrastructureError(
            f"Cannot shuffle in {folder}: {error}. Choose a folder with room with --temp-dir."
        ) from None

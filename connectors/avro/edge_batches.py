"""From a chunk of blocks to the ids of its edges."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fewpass.connectors.avro.blocks import Chunk
from fewpass.connectors.avro.chunk_columns import decode_columns
from fewpass.core.ids import Ids


@dataclass(frozen=True)
class EdgeBatch:
    """Consecutive edges, with their ids as the input has them."""

    src: Ids
    dst: Ids
    #: Records left out for a missing end.
    bad_records: int = 0

    @property
    def records(self) -> int:
        """The number of records read, bad ones included."""
        return len(self.src) + self.bad_records


def decode_chunk(chunk: Chunk, *, skip_bad_records: bool) -> Iterator[EdgeBatch]:
    """The chunk's edges, as far as its split takes them, in one batch or more."""
    split, done = chunk.split, 0
    for src, dst in decode_columns(chunk):
        skip = split.skip - chunk.first_record - done
        first = min(max(skip, 0), src.records)
        stop = src.records if split.take is None else min(skip + split.take, src.records)
        if (first, stop) == (0, src.records) and src.is_present is None is dst.is_present:
            yield EdgeBatch(src.ids, dst.ids)
        else:
            wanted = np.arange(first, stop)
            lacks = np.zeros((len(wanted), 2), np.bool_)
            for end, column in enumerate((src, dst)):
                if column.is_present is not None:
                    lacks[:, end] = ~column.is_present[wanted]
            if lacks.any() and not skip_bad_records:
                row, end = divmod(int(lacks.argmax()), 2)
                raise chunk.bad_record(
                    done + first + row,
                    f"has a null or missing {split.file.layout.names[end]}. "
                    "Pass --skip-bad-records to count and skip such records.",
                )
            kept = wanted[~(lacks[:, 0] | lacks[:, 1])]
            yield EdgeBatch(src.of_records(kept), dst.of_records(kept), len(wanted) - len(kept))
        done += src.records

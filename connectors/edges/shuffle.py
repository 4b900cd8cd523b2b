"""A uniformly random order for more records than memory holds.

Each record is dealt to a random pile on disk, and the piles are shuffled in the same way, one
after another. A pile that fits in memory is permuted there. This is the method of Rao and
Sandelius, and every order is equally likely.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

#: Records are gathered up to this size. A few such buffers are in memory at once.
BUFFER_BYTES = 32 << 20

#: Each level of dealing writes the records once more, and divides their size by this.
PILES = 64


def shuffled(
    batches: Iterable[pa.RecordBatch], random: np.random.Generator, path: str
) -> Iterator[pa.Table]:
    """The same records in random order. The names of the piles start with `path`."""
    buffers = in_buffers(batches)
    start = list(islice(buffers, 2))
    if len(start) < 2:
        for buffer in start:
            yield buffer.take(random.permutation(len(buffer)))
        return
    paths = [f"{path}-{pile}" for pile in range(PILES)]
    deal_to_piles(chain(start, buffers), start[0].schema, random, paths)
    start.clear()
    for pile in paths:
        with pa.OSFile(pile) as file:
            yield from shuffled(pa.ipc.open_stream(file), random, pile)
        os.remove(pile)


def in_buffers(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    held, size = [], 0
    for batch in filter(len, batches):
        held.append(batch)
        size += batch.nbytes
        if size >= BUFFER_BYTES:
            yield pa.Table.from_batches(held)
            held, size = [], 0
    if held:
        yield pa.Table.from_batches(held)


def deal_to_piles(
    buffers: Iterable[pa.Table],
    schema: pa.Schema,
    random: np.random.Generator,
    paths: list[str],
    create: Callable[[str], AbstractContextManager[Any]] = lambda path: pa.OSFile(path, "wb"),
) -> None:
    """Write each record to a random one of at most `PILES` Arrow streams."""
    with ExitStack() as stack:
        files = [stack.enter_context(create(path)) for path in paths]
        writers = [stack.enter_context(pa.ipc.new_stream(file, schema)) for file in files]
        for buffer in buffers:
            piles = random.integers(len(paths), size=len(buffer), dtype=np.uint8)
            dealt, start = buffer.take(np.argsort(piles, kind="stable")), 0
            for writer, size in zip(writers, np.bincount(piles).tolist(), strict=False):
                writer.write_table(dealt.slice(start, size))
                start += size

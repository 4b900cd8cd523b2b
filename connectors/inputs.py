"""From what the user points at to an `EdgeSource`."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from ..ids import is_text
from ..options import ReadOptions
from .ahead import map_ahead
from .avro.blocks import AvroFile
from .avro.header import read_header
from .avro.layout import find_layout
from .source import EdgeSource, Reader
from .storage import StoredFile, list_files

#: Opening a file is mostly waiting, so more threads than cores pay off.
OPENING_THREADS = 8

logger = logging.getLogger(__name__)


@contextmanager
def open_source(
    source: Any, options: ReadOptions, before_reading: Callable[[bool], object] = bool
) -> Iterator[EdgeSource]:
    """Open a path, a list of paths, or a list of files already found, for the block.

    `before_reading` is told whether the graph is bipartite, before any more than headers is read.
    """
    items: list[Any] = [source] if isinstance(source, str | os.PathLike) else list(source)
    is_listed = all(isinstance(item, StoredFile) for item in items)
    stored = items if is_listed else list_files([os.fspath(item) for item in items])

    before_reading(options.bipartite)

    def open_file(file: StoredFile) -> AvroFile:
        header = read_header(file)
        return AvroFile(file, header, find_layout(header.schema, options, file.path))

    files = list(map_ahead(open_file, stored, OPENING_THREADS))
    for src, dst in dict.fromkeys(file.layout.names for file in files):
        logger.info("Taking %s as src and %s as dst.", src, dst)
    src_type, dst_type = (
        _common_type(file.layout.id_types[end] for file in files) for end in (0, 1)
    )
    if not options.bipartite:
        src_type = dst_type = _common_type([src_type, dst_type])
    reader = Reader((src_type, dst_type), options.bipartite, options.skip_bad_records)
    yield EdgeSource(files, reader, stored)


def _common_type(id_types: Iterable[pa.DataType]) -> pa.DataType:
    distinct = set(id_types)
    if len(distinct) == 1:
        return distinct.pop()
    return pa.string() if any(map(is_text, distinct)) else pa.int64()

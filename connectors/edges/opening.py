"""From what the user points at to an `EdgeSource`."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from io import IOBase
from itertools import chain, groupby, islice
from typing import Any, TypeAlias

from fewpass.connectors.avro.blocks import AvroFile
from fewpass.connectors.avro.file_header import MAGIC, Header, read_header
from fewpass.connectors.avro.layout import find_layout
from fewpass.connectors.edges.edge_source import EdgeSource, Reader
from fewpass.connectors.edges.read_once import Feed, Remarks
from fewpass.connectors.edges.staging import OPENING_THREADS, Stage
from fewpass.connectors.storage.files import StoredFile, list_files
from fewpass.connectors.tables.id_types import common_type
from fewpass.connectors.tables.python_objects import Pairs, open_object
from fewpass.connectors.tables.typed_columns import Parquet
from fewpass.connectors.text.compression import COMPRESSED_SUFFIXES
from fewpass.connectors.text.format_detection import open_text, settle
from fewpass.connectors.text.table_shape import Doubt
from fewpass.core.options import ReadOptions
from fewpass.core.read_ahead import map_ahead
from fewpass.errors import InputError

#: Keys in the header of an Avro file. `convert` writes them, with the value `true`.
BIPARTITE_NOTE = "fewpass.bipartite"
SHUFFLED_NOTE = "fewpass.shuffled"

_BINARY_FORMATS = {"avro": MAGIC, "parquet": Parquet.MAGIC}
_NEVER_EMPTY = (".avro", ".parquet", *COMPRESSED_SUFFIXES)
_MOST_ANNOUNCEMENTS = 10

_Part: TypeAlias = AvroFile | Feed


@contextmanager
def _restoring_interrupts() -> Iterator[None]:
    """numba wraps Ctrl-C in a SystemError if it arrives while a kernel hands back its result."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if cause is None or isinstance(cause, Exception):
            raise
        raise cause from None


@contextmanager
def open_source(
    source: Any, options: ReadOptions, before_reading: Callable[[bool], object] = bool
) -> Iterator[EdgeSource]:
    """Open a path, a list of paths or of files already found, or edges in memory, for the block.

    `before_reading` is told whether the graph is bipartite, before any more than headers is read.
    Whatever is not Avro is then copied as Avro, and the copies last as long as the block.
    """
    remarks = Remarks()
    found = _resolve(source, options)
    parts = [found] if isinstance(found, Feed) else _open_files(found, options, remarks)
    declaring = next(filter(_is_bipartite, parts), None)
    bipartite = options.bipartite or declaring is not None
    if declaring is not None and not options.bipartite:
        remarks.note("bipartite", f"Reading a bipartite graph, as {_where(declaring)} declares.")
    _announce_endpoints(parts, options, bipartite, remarks)
    before_reading(bipartite)

    with _restoring_interrupts(), closing(Stage(options, bipartite, remarks)) as stage:
        if isinstance(found, Feed):
            shards, stand_in = stage.copy_object(found)
            files, originals = list(map(_open_copy, shards)), [stand_in]
        else:
            files, originals = _as_avro(parts, stage), list(found)
        if not files:
            remarks.warn("no edges", "The input holds no edges.")
            files = [_open_copy(stage.empty_shard())]
        src_type, dst_type = (
            common_type(file.layout.id_types[side] for file in files for side in sides)
            for sides in ([(0,), (1,)] if bipartite else [(0, 1)] * 2)
        )
        reader = Reader((src_type, dst_type), bipartite, options.skip_bad_records)
        is_shuffled = len(files) == 1 and files[0].header.notes.get(SHUFFLED_NOTE) == "true"
        yield EdgeSource(files, reader, originals, is_shuffled)


def _resolve(source: Any, options: ReadOptions) -> Sequence[StoredFile] | Feed:
    if isinstance(source, str | os.PathLike | StoredFile):
        source = [source]
    if (feed := open_object(source, options)) is not None:
        return feed
    is_dictionary = isinstance(source, dict)  # Other mappings, like NetworkX's views, yield edges.
    if not isinstance(source, Iterable) or isinstance(source, bytes | IOBase) or is_dictionary:
        raise InputError(
            f"Cannot read edges from {type(source).__name__}. Pass paths, pairs, a NumPy array, "
            "a table or data frame, a SciPy sparse matrix or a NetworkX graph."
        )
    items = iter(source)
    first = list(islice(items, 1))
    if not first or not isinstance(first[0], str | os.PathLike | StoredFile):
        return Pairs(chain(first, items), options)
    paths: list[Any] = [*first, *items]
    if all(isinstance(path, StoredFile) for path in paths):
        return paths
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("The source mixes paths and other things. Pass paths, or pairs of ids.")
    return list_files([os.fsdecode(path) for path in paths])


def _open_files(files: Sequence[StoredFile], options: ReadOptions, remarks: Remarks) -> list[_Part]:
    """Look at the start of each file. Those without records have no say in anything."""
    empty = [file for file in files if not file.size]
    for file in empty[:1]:
        if len(empty) == len(files) and file.path.lower().endswith(_NEVER_EMPTY):
            raise InputError(f"{file.path} is empty, so it is truncated. Copy or write it again.")
        more = f", like {len(empty) - 1:,} more" if empty[1:] else ""
        remarks.note("empty", f"{file.path} is empty{more}.")
    files = [file for file in files if file.size]
    opened = map_ahead(partial(_open, options=options), files, OPENING_THREADS)
    starts = dict(zip(files, opened, strict=True))
    others = [(file, start) for file, start in starts.items() if not isinstance(start, Header)]
    parts: dict[StoredFile, _Part] = dict(zip(dict(others), settle(others, options), strict=True))
    headers = {file: start for file, start in starts.items() if isinstance(start, Header)}
    filled = {file: header for file, header in headers.items() if header.length < file.size}
    for file, header in (filled if filled or parts else dict(islice(headers.items(), 1))).items():
        parts[file] = AvroFile(file, header, find_layout(header.schema, options, file.path))
    return [parts[file] for file in files if file in parts]


def _open(file: StoredFile, options: ReadOptions) -> Header | Feed | Doubt:
    name = options.format
    if name is None:
        start, path = file.read(0, len(MAGIC) + 1), file.path.lower()
        # Parquet's magic is printable, but the byte after it is not.
        by_magic = (
            each
            for each, magic in _BINARY_FORMATS.items()
            if start.startswith(magic) and (each == "avro" or start[-1:] < b" ")
        )
        by_name = (each for each in _BINARY_FORMATS if path.endswith(f".{each}"))
        name = next(chain(by_magic, by_name), None)
    if name == "avro":
        return read_header(file)
    return Parquet(file, options) if name == "parquet" else open_text(file, options)


def _where(part: _Part) -> str:
    return part.where if isinstance(part, Feed) else part.stored.path


def _is_bipartite(part: _Part) -> bool:
    if isinstance(part, Feed):
        return part.is_bipartite
    return part.header.notes.get(BIPARTITE_NOTE) == "true"


def _announce_endpoints(
    parts: Sequence[_Part], options: ReadOptions, bipartite: bool, remarks: Remarks
) -> None:
    choices: dict[tuple[str, ...], str] = {}
    for part in parts:
        if names := part.names if isinstance(part, Feed) else part.layout.names:
            choices.setdefault(names, _where(part))
    for (src, dst), where in choices.items():
        if bipartite and options.src is None and src != dst and (dst, src) in choices:
            raise InputError(
                f"{where} has {src} before {dst}, and {choices[dst, src]} has them the other way "
                "round. Name the two sides with --src and --dst."
            )
    for (src, dst), where in islice(choices.items(), _MOST_ANNOUNCEMENTS):
        which = f" in files like {where}" if len(choices) > 1 else ""
        remarks.note(f"ends {src} {dst}", f"Taking {src} as src and {dst} as dst{which}.")


def _as_avro(parts: Sequence[_Part], stage: Stage) -> list[AvroFile]:
    files: list[AvroFile] = []
    for _, group in groupby(parts, lambda part: isinstance(part, Feed)):
        run = list(group)
        files += [part for part in run if isinstance(part, AvroFile)]
        if feeds := [part for part in run if isinstance(part, Feed)]:
            files += map(_open_copy, stage.copy_files(feeds))
    return files


def _open_copy(stored: StoredFile) -> AvroFile:
    header = read_header(stored)
    return AvroFile(stored, header, find_layout(header.schema, ReadOptions(), stored.path))

"""From whatever the user points at to its sources: paths, pipes, lake tables or an object."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

from fewpass.connectors.formats.lakes.listing import Listing, list_again, list_paths
from fewpass.connectors.formats.parquet import Parquet
from fewpass.connectors.sniffing.across_files import settle_avro, settle_headers
from fewpass.connectors.sniffing.formats import open_file
from fewpass.connectors.sniffing.json_fields import Wanted, with_missing_fields
from fewpass.connectors.sniffing.objects import (
    goes_by_position,
    items_of,
    open_object,
    open_records,
)
from fewpass.connectors.sniffing.sample import Doubt
from fewpass.connectors.source import Expected, Remark, Severity, Source
from fewpass.connectors.storage.compression import COMPRESSED_SUFFIXES
from fewpass.connectors.storage.files import StoredFile, map_files
from fewpass.connectors.storage.temporary import TemporaryFiles, is_pipe
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: Files with these suffixes have a header even without records, so an empty one is truncated.
_NEVER_EMPTY = (".avro", ".parquet", *COMPRESSED_SUFFIXES)


@dataclass(frozen=True)
class Input:
    """Sources of which only the start has been read."""

    #: Each has a schema. Files without records are left out.
    sources: Sequence[Source]
    #: The user's files, with versions that change whenever their rows do. None for an object.
    fingerprint: list[StoredFile] | None = None
    #: The latest name of each field that an Avro schema has renamed.
    renamed: dict[str, str] | None = None
    remarks: Sequence[Remark] = ()


def list_input(paths: Sequence[str], allow_empty: bool = False) -> list[StoredFile]:
    """The files now at these paths, with versions: a fingerprint. `open_input` takes any subset.

    A fingerprint that has only gained files means that rows were only added.
    """
    return list_paths(paths, allow_empty).versioned


def open_input(
    given: Any, options: ReadOptions, temporary: TemporaryFiles, expected: Expected | None = None
) -> Input:
    """Open a path, a list of paths or a fingerprint, or an object. `expected` is None for edges."""
    given = [given] if isinstance(given, str | os.PathLike | StoredFile) else given
    if (source := open_object(given, options, expected)) is None:
        items = iter(items_of(given, expected))
        first = list(islice(items, 1))
        if first and isinstance(first[0], str | os.PathLike | StoredFile):
            listing = _list_files([*first, *items], temporary)
            return _open_files(listing, options, temporary, expected)
        if first and expected and goes_by_position(first[0], expected):
            first, items = [tuple(first[0])], map(tuple, items)
        source = open_records(chain(first, items), given, options, expected)
    return Input([source] if source.schema else [])


def _list_files(items: list[Any], temporary: TemporaryFiles) -> Listing:
    """The files, and after them the saved content of each pipe."""
    if all(isinstance(item, StoredFile) for item in items):
        return list_again(items)
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError("A list mixes paths and other things. Pass either paths or rows.")
    paths = list(dict.fromkeys(map(os.fsdecode, items)))
    pipes = list(filter(is_pipe, paths))
    listing = list_paths([path for path in paths if path not in pipes])
    return replace(listing, files=[*listing.files, *map(temporary.save_pipe, pipes)])


def _open_files(
    listing: Listing, options: ReadOptions, temporary: TemporaryFiles, expected: Expected | None
) -> Input:
    remarks = [Remark(note, note, Severity.NOTE) for note in listing.notes]
    files, empty = listing.files, [file for file in listing.files if not file.size]
    for file in empty[:1]:
        is_never_empty = len(empty) == len(files) and file.path.lower().endswith(_NEVER_EMPTY)
        if is_never_empty or file.path in listing.live:
            raise InputError(f"{file.path} is empty, so it is truncated. Copy or write it again.")
        more = f", like {len(empty) - 1:,} more" if len(empty) > 1 else ""
        remarks.append(Remark("empty", f"{file.path} is empty{more}.", Severity.NOTE))
    # Empty files are dropped, except the only file of a table such as a matching: it must fail.
    if expected is None or files[1:]:
        files = [file for file in files if file.size]

    def open_one(file: StoredFile, header: bool | None = options.header) -> Source | Doubt | None:
        if live := listing.live.get(file.path):
            return Parquet(file, live, listing.originals[file.path].path)
        chosen = options if header is options.header else replace(options, header=header)
        try:
            return open_file(file, chosen, expected, temporary)
        except Doubt as doubt:  # The other files may settle it, so it is not raised yet.
            return doubt.with_traceback(None)

    def reopen(number: int, header: bool) -> Source | Doubt | None:
        return open_one(files[number], header)

    opened = map_files(open_one, files, near=files[0].path) if files else []
    sources = list(settle_headers(opened, reopen if options.header is None else None))
    sources = with_missing_fields(sources, Wanted.of(options, expected))
    sources, renamed = settle_avro(sources)
    return Input(sources, listing.versioned, renamed, remarks)

"""The files that paths stand for, when some of them lie in the tables of a lake."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from glob import has_magic
from itertools import accumulate

from fewpass.connectors.lakes import iceberg
from fewpass.connectors.lakes.delta import LOG_FOLDER, LiveFile, read_log
from fewpass.connectors.storage.backend import changed
from fewpass.connectors.storage.files import (
    StoredFile,
    find,
    is_in_bucket,
    is_url,
    list_files,
    resolve,
)
from fewpass.errors import FewpassError, InputError

#: In the version of a file of a Delta table, what the digest of its log entry follows.
_MARK = " delta:"

_ICEBERG_DATA = (".parquet", ".avro", ".orc")


@dataclass(frozen=True)
class Listing:
    """The current files, in name order."""

    #: As they are stored.
    files: list[StoredFile]
    #: By path, those of Delta tables.
    live: dict[str, LiveFile]
    #: The version of each Delta table, by its folder.
    tables: dict[str, int]

    @property
    def versioned(self) -> list[StoredFile]:
        """The files with versions that change whenever their rows do. These cannot be read."""
        return [
            replace(file, version=file.version + _MARK + self.live[file.path].digest)
            if file.path in self.live
            else file
            for file in self.files
        ]


def list_paths(paths: Sequence[str], allow_empty: bool = False) -> Listing:
    """`list_files`, with just the current files of a table. A path may be anywhere within one."""
    places = [path.rstrip("/") if is_in_bucket(path) else resolve(path) for path in paths]
    files, has_log = [], _log_finder(places)
    for path, place in zip(paths, places, strict=True):
        files += list_files([path], allow_empty=True) or list_files(
            [path], allow_empty or has_log(place)
        )
    return _current(files, places, has_log)


def list_again(files: Sequence[StoredFile]) -> Listing:
    """The same for files that `Listing.versioned` or `list_files` gave."""
    stored = [replace(file, version=file.version.partition(_MARK)[0]) for file in files]
    listing = _current(stored, [], _log_finder([], in_doubt=any(_MARK in f.version for f in files)))
    now = set(listing.versioned)
    for file in (file for file in files if _MARK in file.version and file not in now):
        raise changed(file.path)
    order = {file.path: number for number, file in enumerate(files)}
    return replace(listing, files=sorted(listing.files, key=lambda file: order[file.path]))


def _log_finder(places: Sequence[str], *, in_doubt: bool = False) -> Callable[[str], bool]:
    @cache
    def has_log(folder: str) -> bool:
        # In a bucket each look is a request, and there may be thousands of partitions.
        is_partition = is_url(folder) and "=" in folder.rpartition("/")[2]
        if (
            is_partition
            and not in_doubt
            and not any(f"{p}/".startswith(f"{folder}/") for p in places)
        ):
            return False
        try:
            return bool(list_files([f"{folder}/{LOG_FOLDER}/"], allow_empty=True))
        except FewpassError:
            if f"{folder}/".startswith(tuple(f"{place}/" for place in places)):
                raise
            return False  # Above the input, listing may well be forbidden.

    return has_log


def _folders_above(path: str) -> Iterator[str]:
    """From the outermost on."""
    scheme, separator, rest = path.rpartition("://") if is_url(path) else ("", "/", path[1:])
    folders = accumulate(rest.split("/")[:-1], "{}/{}".format)
    return (scheme + separator + folder for folder in folders)


def _current(
    listed: Sequence[StoredFile], places: Sequence[str], has_log: Callable[[str], bool]
) -> Listing:
    files = {file.path: file for file in listed}
    folders = {path.rpartition("/")[0] + "/" for path in files if path.endswith(".parquet")}
    _refuse_iceberg(files, places)
    # A table may have no files of its own. A pattern is no folder, although it may match one.
    bare = (f"{place}/" for place in places if place not in files and not has_magic(place))
    within = [*folders, *(place for place in bare if not any(f.startswith(place) for f in files))]
    roots = {next(filter(has_log, _folders_above(folder)), None) for folder in within}
    live: dict[str, LiveFile] = {}
    tables: dict[str, int] = {}
    for root in sorted(filter(None, roots)):
        tables[root], parts = read_log(root)
        inside = {path: files.pop(path) for path in list(files) if path.startswith(f"{root}/")}
        wanted = tuple(f"{place}/" for place in places)
        is_whole = f"{root}/".startswith(wanted)
        chosen = [path for path in parts if is_whole or path in inside or path.startswith(wanted)]
        for path in (
            path for path in places if path in inside and path not in parts and not chosen
        ):
            raise InputError(
                f"{path} is no part of the current version of the Delta table {root}. "
                "Give the table's folder."
            )
        for path in chosen:
            if (file := inside.get(path) or find(path)) is None:
                raise InputError(f"{path} of the Delta table {root} is missing. Restore it.")
            files[path], live[path] = file, parts[path]
    return Listing([files[path] for path in sorted(files)], live, tables)


def _refuse_iceberg(files: dict[str, StoredFile], places: Sequence[str]) -> None:
    """Its data lies in a folder `data`, beside one named `metadata`."""
    folders = {path.rpartition("/")[0] + "/" for path in files if path.endswith(_ICEBERG_DATA)}
    above = {each for folder in folders for each in _folders_above(folder)}
    roots = {folder.removesuffix("/data") for folder in above if folder.endswith("/data")}
    found = (path for path in files if path.endswith(iceberg.METADATA_SUFFIX))
    roots |= {path.rpartition("/metadata/")[0] for path in found if path not in places and places}
    for root in sorted(filter(None, roots)):
        versions = []
        with suppress(FewpassError):
            versions = list_files([f"{root}/metadata/*{iceberg.METADATA_SUFFIX}"], allow_empty=True)
        if versions:
            raise iceberg.refusal(root, [file.path for file in versions])

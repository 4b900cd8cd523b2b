"""From a path, folder or glob to the data files that it stands for, on any backend."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from glob import has_magic

from fewpass.connectors.storage.backend import Backend, Status, is_data

#: A path, and its status if that is known already.
Found = tuple[str, Status | None]


def expand(backend: Backend, folder: str, pattern: str) -> Iterator[Found]:
    """The files that `pattern` names in a folder, and the data in the folders that it names.

    It is taken one level at a time, so that only folders which can hold a match are listed.
    """
    first, slash, rest = pattern.partition("/")
    if not has_magic(pattern):
        yield from _named(backend, folder + pattern)
    elif not has_magic(first):
        yield from expand(backend, f"{folder}{first}/", rest)
    elif first == "**":
        parts = [part for part in pattern.split("/") if part]
        for path, status in _data_below(backend, folder):
            if _fits(path.removeprefix(folder).split("/"), parts):
                yield path, status
    else:
        children = [entry for entry in backend.children(folder) if entry.is_folder or not slash]
        wants_hidden = first.startswith(("_", ".", "beam-temp-"))
        # A name may itself hold `[`, `*` or `?`. If so, that name is what was meant.
        matches = [entry for entry in children if entry.name == first] or [
            entry
            for entry in children
            if fnmatchcase(entry.name, first)
            and (wants_hidden or is_data(entry.name, entry.is_folder))
        ]
        folders = {entry.name for entry in matches if entry.is_folder}
        for name, is_folder, status in matches:
            if is_folder:
                yield from expand(backend, f"{folder}{name}/", rest)
            elif not _is_marker(name, status, folders):
                yield folder + name, status


def _named(backend: Backend, path: str) -> list[Found]:
    """A file that is named outright is taken, whatever its name."""
    if path.endswith("/"):
        return _data_below(backend, path)
    status = backend.status(path)
    if status and status.size:
        return [(path, status)]
    return _data_below(backend, f"{path}/") or ([(path, status)] if status else [])


def _data_below(backend: Backend, folder: str) -> list[Found]:
    entries = list(backend.descendants(folder))
    folders = {
        name[:end] for name, *_ in entries for end, letter in enumerate(name) if letter == "/"
    }
    return [
        (folder + name, status)
        for name, _, status in entries
        if _is_data_path(name) and not _is_marker(name, status, folders)
    ]


def _is_data_path(path: str) -> bool:
    *folders, name = path.split("/")
    return is_data(name, False) and all(is_data(folder, True) for folder in folders)


def _is_marker(name: str, status: Status | None, folders: set[str]) -> bool:
    """Tools that imitate folders in a bucket leave objects named `a/`, or empty ones named `a`."""
    return name.rpartition("/")[2] == "" or (name in folders and not (status and status.size))


def _fits(names: Sequence[str], patterns: Sequence[str]) -> bool:
    """Whether the patterns match a file's path, or that of a folder above it."""
    if not patterns or not names:
        return not patterns
    if patterns[0] == "**":
        return any(_fits(names[skipped:], patterns[1:]) for skipped in range(len(names)))
    is_match = names[0] == patterns[0] or fnmatchcase(names[0], patterns[0])
    return is_match and _fits(names[1:], patterns[1:])

"""Finding, reading and writing files. Every other connector reaches storage through here."""

import glob
import os
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Self

from ..errors import InfrastructureError, InputError


@dataclass(frozen=True)
class StoredFile:
    """A file as it was when the run listed it."""

    path: str
    size: int
    #: Changes whenever the content does.
    version: str

    def read(self, start: int, length: int) -> bytes:
        """Up to `length` bytes from `start`; fewer only at the end of the file."""
        with self.open() as file:
            file.seek(start)
            return file.read(max(0, min(length, self.size - start)))

    def open(self) -> BinaryIO:
        """The file, seekable, provided that it has not changed."""
        if _describe(self.path) != self:
            raise InputError(f"{self.path} changed during the run. Run again once it is complete.")
        try:
            return open(self.path, "rb")
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None


def is_url(path: str) -> bool:
    """Whether the path starts with a scheme, so that `os.path` must not be used on it."""
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", path) is not None


def join(folder: str, name: str) -> str:
    """The path or URL of `name` in a folder."""
    return f"{folder.rstrip('/')}/{name}" if is_url(folder) else os.path.join(folder, name)


def find(path: str) -> StoredFile | None:
    """The file of exactly that name, if there is one."""
    return _describe(os.path.abspath(path)) if os.path.isfile(path) else None


def remove(path: str) -> None:
    """Delete a file, if there is one."""
    with _explaining_write_failures(Path(path)):
        Path(path).unlink(missing_ok=True)


def list_files(inputs: Sequence[str], allow_empty: bool = False) -> list[StoredFile]:
    """The files that paths, folders and globs stand for, each once, in name order.

    With `allow_empty`, an input that is absent or holds no data file is no error.
    """
    paths: set[str] = set()
    for pattern in inputs:
        if allow_empty and not glob.has_magic(pattern) and not os.path.exists(pattern):
            continue
        is_literal = os.path.exists(pattern) or not glob.has_magic(pattern)
        matches = [pattern] if is_literal else filter(_is_data, glob.glob(pattern, recursive=True))
        found = {os.path.abspath(path) for match in matches for path in _walk(match)}
        if not found and not allow_empty:
            raise InputError(f"{pattern} holds or matches no data file. Check the path.")
        paths |= found
    return [_describe(path) for path in sorted(paths)]


def _is_data(path: str) -> bool:
    """Hadoop's convention: `_SUCCESS`, `_temporary` and `.part-0.crc` are not data."""
    return not os.path.basename(path).startswith(("_", "."))


def _walk(path: str) -> Iterator[str]:
    if not os.path.isdir(path):
        yield path
        return
    for name in filter(_is_data, os.listdir(path)):
        yield from _walk(os.path.join(path, name))


def _describe(path: str) -> StoredFile:
    try:
        status = os.stat(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return StoredFile(path, status.st_size, str(status.st_mtime_ns))


def check_writable(path: str) -> None:
    """Refuse, before any long work, an output that could not be written."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    existing = next(folder for folder in Path(path).absolute().parents if folder.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write {path}: {existing} is not a writable folder.")


class Outputs:
    """Files that appear only once all of them are written, in the order they were created."""

    def __init__(self) -> None:
        self._drafts: list[tuple[Path, Path]] = []
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        with self._cleanup:
            if error_type is None:
                for draft, target in self._drafts:
                    with _explaining_write_failures(target):
                        draft.replace(target)

    @contextmanager
    def create(self, path: str) -> Iterator[BinaryIO]:
        """Open a hidden draft of `path`."""
        target = Path(path)
        draft = target.with_name(f".fewpass-{secrets.token_hex(6)}.tmp")
        with _explaining_write_failures(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            self._cleanup.callback(draft.unlink, missing_ok=True)
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
        self._drafts.append((draft, target))


@contextmanager
def _explaining_write_failures(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InfrastructureError(f"Cannot write {target}: {error.strerror or error}.") from None

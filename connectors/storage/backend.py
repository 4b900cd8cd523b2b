"""What a place that holds files must be able to do, be it a disk or an object store."""

import re
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import BinaryIO, NamedTuple, Protocol

from fewpass.errors import InputError

#: As Hadoop, Spark, Kafka Connect, Beam and Flink name them.
_OWN_FOLDER = re.compile(r"[_.].*|\+tmp|beam-temp-.*|temp-beam-.*", re.DOTALL)
#: As those name them, and the tools that copy and download files.
_OWN_FILE = re.compile(
    r"[_.].*|.*(_\$folder\$|\._COPYING_|\.inprogress(\..*)?|\.in-progress|\.crdownload|_\.gstmp)",
    re.DOTALL,
)


class Status(NamedTuple):
    """What tells one state of a file from another."""

    size: int
    version: str


class Entry(NamedTuple):
    """One line of a listing."""

    #: Relative to the folder that was listed.
    name: str
    is_folder: bool = False
    #: Where the listing gives it at no extra cost.
    status: Status | None = None


class Draft(Protocol):
    """An output that nobody can see yet. All that is slow or likely to fail precedes `publish`."""

    #: Where to write the content.
    file: BinaryIO

    def store(self) -> None:
        """Bring what was written to its destination, still unseen."""

    def publish(self) -> None:
        """Show it under its name, in one step."""

    def revert(self) -> bool:
        """Undo `publish`, and tell whether that was possible."""


class Backend(Protocol):
    """Paths are absolute paths or whole URLs. Those of folders end in a slash."""

    def status(self, path: str) -> Status | None:
        """None if no file has that name."""

    def read(self, path: str, listed: Status, start: int, length: int) -> bytes:
        """Exactly those bytes of the file as it was listed. `length` is positive."""

    def children(self, folder: str) -> Iterable[Entry]:
        """The files and folders directly in a folder. One that is absent has none."""

    def descendants(self, folder: str) -> Iterable[Entry]:
        """The files at any depth. Those in folders that are not data may be left out."""

    def remove(self, path: str) -> None:
        """Delete a file, if there is one."""

    def check_writable(self, path: str) -> None:
        """Raise what writing the file would raise, and leave nothing behind."""

    def draft(self, path: str) -> AbstractContextManager[Draft]:
        """A draft of which nothing outlives the block, unless it is published."""


def is_data(name: str, is_folder: bool) -> bool:
    """Whether a name is not one that writers give to their own files, or to unfinished ones."""
    if is_folder and name.startswith("_") and "=" in name:  # A partition on a column like `_day`.
        return True
    return not (_OWN_FOLDER if is_folder else _OWN_FILE).fullmatch(name)


def split_url(url: str) -> tuple[str, str]:
    """The bucket and the key."""
    bucket, _, key = url.partition("://")[2].partition("/")
    return bucket, key


def changed(path: str) -> InputError:
    return InputError(f"{path} changed during the run. Run again once it is complete.")


def vanished(path: str) -> InputError:
    return InputError(
        f"{path} was removed during the run, or this machine cannot see it. "
        "Keep the input in place, where every worker can read it."
    )

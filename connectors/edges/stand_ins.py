"""Files that are read in place of the user's own, and under their names."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from fewpass.connectors.storage.files import StoredFile


@dataclass(frozen=True)
class StandIn(StoredFile):
    """Its `path` is for messages and folder fields. The bytes come from `actual`."""

    actual: StoredFile

    def read(self, start: int, length: int) -> bytes:
        return self.actual.read(start, length)


@dataclass(frozen=True)
class Watched(StandIn):
    """Tells a `Progress` of each read, so that no parser has to."""

    progress: "Progress" = field(compare=False)

    def read(self, start: int, length: int) -> bytes:
        data = self.actual.read(start, length)
        self.progress.count(self.path, len(data))
        return data


class Progress:
    """How many bytes of the files that need parsing have been read."""

    def __init__(self, tell: Callable[[int, int | None], object] | None) -> None:
        self._tell = tell
        self._unread: dict[str, int] = {}
        self._done = self._total = 0

    def watch(self, file: StoredFile) -> Watched:
        return Watched(file.path, file.size, file.version, file, self)

    def expect(self, files: Iterable[StoredFile]) -> None:
        """Start to count. Earlier reads were only looks at the start of each file."""
        self._unread = {file.path: file.size for file in files}
        self._done, self._total = 0, sum(self._unread.values())

    def count(self, path: str, size: int | None = None) -> None:
        """Note that so many bytes of a file are read, or that it is done with."""
        if unread := self._unread.get(path):
            size = unread if size is None else min(size, unread)
            self._unread[path] -= size
            self._done += size

    def report(self) -> None:
        if self._tell is not None:
            self._tell(min(self._done, self._total), self._total)

    def report_stream(self, size: int) -> None:
        """For input whose end is not known."""
        if self._tell is not None:
            self._tell(size, None)

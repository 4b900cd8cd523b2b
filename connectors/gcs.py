"""Google Cloud Storage, through the client that comes with pyarrow."""

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from typing import BinaryIO

import pyarrow as pa
from pyarrow.fs import FileInfo, FileSelector, GcsFileSystem

from ..errors import FewpassError, InfrastructureError
from .backend import Entry, Status, changed, no_bucket, vanished

#: How long a failing request is tried again. The client's own default is 15 minutes.
RETRY_SECONDS = 15
UPLOAD_BYTES = 16 << 20

_EPOCH = datetime.fromtimestamp(0, UTC)
#: How the client's message begins when the failure is the service's.
_SERVICE_STATUS = re.compile(r"google::cloud::Status\((\w+)")


class GoogleCloudStorage:
    """A `Backend`. A version is the time of the last update, as listings here lack generations."""

    def __init__(self) -> None:
        options: dict[str, object] = {"retry_time_limit": timedelta(seconds=RETRY_SECONDS)}
        if emulator := os.environ.get("STORAGE_EMULATOR_HOST"):
            scheme, _, host = emulator.rstrip("/").rpartition("://")
            options.update(anonymous=True, scheme=scheme or "http", endpoint_override=host)
        self._client = GcsFileSystem(**options)

    def status(self, path: str) -> Status | None:
        with _explaining("read", path):
            found = self._client.get_file_info(_bare(path))
        return _status_of(found) if found.is_file else None

    def read(self, path: str, listed: Status, start: int, length: int) -> bytes:
        # An open file is pinned to one generation, so checking it before the read is enough.
        with _explaining("read", path), self._client.open_input_file(_bare(path)) as file:
            updated = datetime.fromisoformat(file.metadata()["updated"].decode())
            if (file.size(), str((updated - _EPOCH) // timedelta(microseconds=1))) != listed:
                raise changed(path)
            data: bytes = file.read_at(length, start)
        if len(data) != length:
            raise InfrastructureError(f"Cannot read {path}: the download broke off. Try again.")
        return data

    def children(self, folder: str) -> set[Entry]:
        """Taken from all that is below, since a shallow listing can miss folders with no marker."""
        return {
            Entry(entry.name.partition("/")[0], is_folder=True) if "/" in entry.name else entry
            for entry in self.descendants(folder)
        }

    def descendants(self, folder: str) -> list[Entry]:
        prefix = _bare(folder)
        with _explaining("list", folder):
            try:
                found = self._client.get_file_info(FileSelector(prefix[:-1], recursive=True))
            except OSError as error:
                if _SERVICE_STATUS.search(str(error)):
                    raise
                return []  # The bucket exists, and has no such folder.
        return [
            Entry(item.path.removeprefix(prefix), status=_status_of(item))
            for item in found
            if item.is_file
        ]

    def remove(self, path: str) -> None:
        if self.status(path):
            with _explaining("remove", path), suppress(FileNotFoundError):
                self._client.delete_file(_bare(path))

    def check_writable(self, path: str) -> None:
        with self.draft(path) as draft:
            draft.store()

    @contextmanager
    def draft(self, path: str) -> Iterator["_Upload"]:
        with tempfile.TemporaryFile() as file, closing(_Upload(self._client, path, file)) as upload:
            yield upload


class _Upload:
    """A `Draft` as a hidden object, because the client completes even an abandoned upload."""

    def __init__(self, client: GcsFileSystem, path: str, file: BinaryIO) -> None:
        self.file, self._client, self._path = file, client, path
        self._hidden = f"{_bare(path).rpartition('/')[0]}/.fewpass-{secrets.token_hex(6)}.tmp"
        self._is_begun = False

    def store(self) -> None:
        self.file.seek(0)
        with (
            _explaining("write", self._path),
            self._client.open_output_stream(self._hidden, compression=None) as upload,
        ):
            self._is_begun = True
            shutil.copyfileobj(self.file, upload, UPLOAD_BYTES)

    def publish(self) -> None:
        with _explaining("write", self._path):
            self._client.copy_file(self._hidden, _bare(self._path))

    def revert(self) -> bool:
        return False

    def close(self) -> None:
        if self._is_begun:
            with suppress(FewpassError), _explaining("remove", self._path):
                self._client.delete_file(self._hidden)


def _bare(url: str) -> str:
    return url.removeprefix("gs://")


def _status_of(found: FileInfo) -> Status:
    return Status(found.size, str(found.mtime_ns // 1000))


@contextmanager
def _explaining(verb: str, path: str) -> Iterator[None]:
    """Errors give codes alone, since the client's own words may quote a token."""
    try:
        yield
    except FileNotFoundError:
        raise (vanished(path) if verb == "read" else no_bucket(path)) from None
    except (OSError, pa.ArrowException) as error:
        status = _SERVICE_STATUS.search(str(error))
        raise InfrastructureError(
            f"Cannot {verb} {path}: the request to Google Cloud Storage failed "
            f"({status[1] if status else type(error).__name__}). "
            "Check the network, the credentials and their permissions."
        ) from None

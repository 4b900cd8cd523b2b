"""What the object stores share: their patience, their drafts and their errors.

Errors give a host and a code alone, since a server's or a library's own words may quote a secret.
"""

import base64
import hashlib
import re
import tempfile
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, BinaryIO

from fewpass.connectors.storage.backend import Backend, Draft, Entry, changed, vanished
from fewpass.errors import FewpassError, InfrastructureError, InputError

CONNECT_TIMEOUT_SECONDS = 5
#: The longest silence in the middle of a request.
READ_TIMEOUT_SECONDS = 20
#: How often a request is tried. The pauses between attempts are random, and double.
ATTEMPTS = 5
#: How many connections a process keeps open.
CONNECTIONS = 64
#: How much of an output one request carries.
PART_BYTES = 16 << 20
#: The HTTP statuses that may be gone at the next attempt.
PASSING = frozenset({408, 429, *range(500, 600)})


class Upload(Draft):
    """A draft whose content waits in a local file until it is stored."""

    def revert(self) -> bool:
        return False

    @abstractmethod
    def close(self) -> None:
        """Cancel the upload, unless it is published."""


class ObjectStore(Backend):
    """What S3 and Google Cloud Storage do alike."""

    endpoint: str
    upload: Callable[[str, BinaryIO], Upload]
    #: What to set for credentials, if requests go without any.
    missing: str | None
    #: The setting that accepts the charges for a bucket's use.
    payer: str

    @abstractmethod
    def listing(self, folder: str, delimiter: str) -> Iterator[Entry]:
        """The objects in a folder. Those whose keys go on past a delimiter come as folders."""

    def children(self, folder: str) -> Iterator[Entry]:
        return self.listing(folder, "/")

    def descendants(self, folder: str) -> Iterator[Entry]:
        return self.listing(folder, "")

    def check_writable(self, path: str) -> None:
        with self.draft(path) as draft:
            draft.store()

    @contextmanager
    def draft(self, path: str) -> Iterator[Upload]:
        with tempfile.TemporaryFile() as file, closing(self.upload(path, file)) as upload:
            yield upload

    def refusal(self, verb: str, path: str, status: int, code: str) -> FewpassError:
        if code == "NoSuchBucket":
            return InputError(f"The bucket of {path} does not exist. Check its name, or create it.")
        if verb == "read" and status in (404, 412, 416):
            return vanished(path) if status == 404 else changed(path)
        if status in PASSING:
            remedy = "Try again later."
        elif status in (404, 409, 410) or code == "BadDigest":
            remedy = "The upload was lost or damaged on the way. Try again."
        elif status == 400 and not re.search("Token|Auth|Key", code):
            remedy = f"Check the bucket's settings. A requester-pays one needs {self.payer}."
        elif self.missing:
            remedy = f"No credentials were found. Set {self.missing}."
        else:
            remedy = "Check the credentials and their permissions. "
            remedy += f"A requester-pays bucket needs {self.payer}."
        answer = f"{self._host} answered {code or status}"
        return InfrastructureError(f"Cannot {verb} {path}: {answer}. {remedy}")

    def no_answer(self, verb: str, path: str, error: Exception) -> InfrastructureError:
        return InfrastructureError(
            f"Cannot {verb} {path}: the request to {self._host} failed ({type(error).__name__}). "
            "Check the network, the endpoint and the credentials."
        )

    @property
    def _host(self) -> str:
        return self.endpoint.partition("://")[2].rpartition("@")[2].partition("/")[0]


def md5_of(content: Any) -> str:
    """The checksum of a binary file that every store accepts, as they spell it."""
    digest = hashlib.file_digest(content, lambda: hashlib.md5(usedforsecurity=False))
    return base64.b64encode(digest.digest()).decode()


def stranger(verb: str, path: str, setting: str) -> InfrastructureError:
    return InfrastructureError(
        f"Cannot {verb} {path}: the answer is not that of an object store. "
        f"Check {setting} and any proxy."
    )


def whole_range(path: str, data: bytes, length: int) -> bytes:
    """The answer to a ranged read, if it has the length that was asked for."""
    if len(data) != length:
        raise InfrastructureError(
            f"Cannot read {path}: the server sent {len(data)} bytes for a range of {length}. "
            "Use a server that supports ranged reads."
        )
    return data

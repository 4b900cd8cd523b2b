"""Google Cloud Storage, through its JSON API.

pyarrow's client holds the GIL during requests and completes an upload that is abandoned half way.
Google's own is imported by Beam wherever it is installed, which slows the start of every run.
"""

import json
import os
import random
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import Any, BinaryIO, NamedTuple
from urllib.parse import quote

import google.auth
import requests
from google.auth.credentials import AnonymousCredentials
from google.auth.exceptions import DefaultCredentialsError, GoogleAuthError, TransportError
from google.auth.transport.requests import AuthorizedSession
from urllib3.exceptions import HTTPError

from fewpass.connectors.storage import network
from fewpass.connectors.storage.backend import (
    Entry,
    Status,
    changed,
    no_bucket,
    split_url,
    vanished,
)
from fewpass.errors import FewpassError, InfrastructureError

ENDPOINT = "https://storage.googleapis.com"
SCOPE = "https://www.googleapis.com/auth/devstorage.read_write"

#: Every chunk of an upload but the last must be a multiple of this.
CHUNK_UNIT = 256 << 10

_INCOMPLETE = 308


class _Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes


class GoogleCloudStorage:
    """A `Backend`, with Application Default Credentials. A version is an object's generation."""

    def __init__(self) -> None:
        emulator = os.environ.get("STORAGE_EMULATOR_HOST", "").rstrip("/")
        endpoint = emulator or ENDPOINT
        self._endpoint = endpoint if "://" in endpoint else f"http://{endpoint}"
        credentials = None if emulator else _default_credentials()
        self._is_anonymous = credentials is None
        self._session: requests.Session = AuthorizedSession(  # type: ignore[no-untyped-call]
            credentials or AnonymousCredentials(),  # type: ignore[no-untyped-call]
            refresh_status_codes=[401] if credentials else [],
        )
        pool = requests.adapters.HTTPAdapter(pool_maxsize=network.CONNECTIONS)
        self._session.mount(self._endpoint, pool)

    def status(self, path: str) -> Status | None:
        answer = self.request("read", path, "GET", self._object(path), expect=(200, 404))
        return None if answer.status == 404 else _status_of(_parse(answer, path))

    def read(self, path: str, listed: Status, start: int, length: int) -> bytes:
        answer = self.request(
            "read",
            path,
            "GET",
            self._object(path),
            expect=(200, 206, 404, 412, 416),
            params={"alt": "media", "ifGenerationMatch": listed.version},
            # Without this encoding, an object stored with it is inflated and the range ignored.
            headers={"Range": f"bytes={start}-{start + length - 1}", "Accept-Encoding": "gzip"},
        )
        if answer.status >= 400:
            raise vanished(path) if answer.status == 404 else changed(path)
        # An emulator may neither heed the condition nor say which generation it sent.
        if (
            answer.headers.get("x-goog-generation") != listed.version
            and self.status(path) != listed
        ):
            raise changed(path)
        return network.whole_range(path, answer.body, length)

    def children(self, folder: str) -> Iterator[Entry]:
        return self._list(folder, delimiter="/")

    def descendants(self, folder: str) -> Iterator[Entry]:
        return self._list(folder)

    def _list(self, folder: str, **query: str) -> Iterator[Entry]:
        bucket, prefix = split_url(folder)
        url = f"{self._endpoint}/storage/v1/b/{bucket}/o"
        query.update(prefix=prefix, fields="items(name,size,generation),prefixes,nextPageToken")
        while True:
            page = _parse(self.request("list", folder, "GET", url, params=query), folder)
            for name in page.get("prefixes", ()):
                yield Entry(name[len(prefix) : -1], is_folder=True)
            for item in page.get("items", ()):
                yield Entry(item["name"][len(prefix) :], status=_status_of(item))
            if not page.get("nextPageToken"):
                return
            query["pageToken"] = page["nextPageToken"]

    def remove(self, path: str) -> None:
        self.request("remove", path, "DELETE", self._object(path), expect=(200, 204, 404))

    def check_writable(self, path: str) -> None:
        with self.draft(path) as draft:
            draft.store()

    @contextmanager
    def draft(self, path: str) -> Iterator["_Upload"]:
        with tempfile.TemporaryFile() as file, closing(_Upload(self, path, file)) as upload:
            yield upload

    def begin_upload(self, path: str) -> str:
        """The URL of a new resumable upload, which is a secret."""
        bucket, key = split_url(path)
        url = f"{self._endpoint}/upload/storage/v1/b/{bucket}/o?uploadType=resumable"
        answer = self.request("write", path, "POST", url, json={"name": key})
        if "Location" not in answer.headers:
            raise network.stranger("write", path, "STORAGE_EMULATOR_HOST")
        return answer.headers["Location"]

    def _object(self, path: str) -> str:
        bucket, key = split_url(path)
        return f"{self._endpoint}/storage/v1/b/{bucket}/o/{quote(key, safe='')}"

    def request(
        self,
        verb: str,
        path: str,
        method: str,
        url: str,
        expect: tuple[int, ...] = (200,),
        attempts: int | None = None,
        **options: Any,
    ) -> _Answer:
        """Try until the answer is one that is expected, or one that will not get better."""
        timeout = network.CONNECT_TIMEOUT_SECONDS, network.READ_TIMEOUT_SECONDS
        for attempt in range(attempts or network.ATTEMPTS):
            if attempt:
                time.sleep(random.uniform(0, 2 ** (attempt - 1)))
            try:
                with self._session.request(
                    method, url, timeout=timeout, stream=True, **options
                ) as response:
                    is_content = "Range" in options.get("headers", ())
                    body = response.raw.read(decode_content=not is_content)
            except (requests.RequestException, HTTPError, GoogleAuthError) as error:
                failure = network.no_answer(verb, path, url, error)
                if isinstance(error, GoogleAuthError) and not isinstance(error, TransportError):
                    break
                continue
            status = response.status_code
            if status in expect:
                return _Answer(status, response.headers, body)
            if status == 404 and method != "PUT":
                raise no_bucket(path)
            missing = "GOOGLE_APPLICATION_CREDENTIALS" if self._is_anonymous else None
            failure = network.refusal(verb, path, url, status, str(status), missing)
            if not network.is_passing(status):
                break
        raise failure


class _Upload:
    """A `Draft` as a resumable upload, which does not show before its last byte has arrived."""

    def __init__(self, service: GoogleCloudStorage, path: str, file: BinaryIO) -> None:
        self.file, self._service, self._path = file, service, path
        self._open_url = ""
        self._size = self._sent = 0

    def store(self) -> None:
        self._size = self.file.seek(0, os.SEEK_END)
        self._open_url = self._service.begin_upload(self._path)
        self._send_up_to(max(0, self._size - 1) // CHUNK_UNIT * CHUNK_UNIT)

    def publish(self) -> None:
        if self._size == 0:
            self._request("PUT", expect=(200, 201), headers={"Content-Range": "bytes */0"})
        self._send_up_to(self._size)
        self._open_url = ""

    def _send_up_to(self, end: int) -> None:
        while (start := self._sent) < end:
            self.file.seek(start)
            data = self.file.read(min(network.PART_BYTES, end - start))
            span = {"Content-Range": f"bytes {start}-{start + len(data) - 1}/{self._size}"}
            answer = self._request("PUT", expect=(200, 201, _INCOMPLETE), headers=span, data=data)
            # The service may keep less than it was sent.
            last_kept = answer.headers.get("Range", "").partition("-")[2] or -1
            self._sent = int(last_kept) + 1 if answer.status == _INCOMPLETE else self._size
            if self._sent <= start:
                raise InfrastructureError(
                    f"Cannot write {self._path}: the upload stalled. Try again."
                )

    def revert(self) -> bool:
        return False

    def close(self) -> None:
        if self._open_url:
            with suppress(FewpassError):  # One that is not cancelled expires.
                self._request("DELETE", attempts=1)

    def _request(self, method: str, **options: Any) -> _Answer:
        return self._service.request("write", self._path, method, self._open_url, **options)


def _default_credentials() -> Any:
    """None if there are none, which is enough for a public bucket."""
    try:
        return google.auth.default(scopes=[SCOPE])[0]
    except DefaultCredentialsError:
        if os.environ.get("GOOGLE_APPLICATION_CREDENTIALS"):
            raise InfrastructureError(
                "GOOGLE_APPLICATION_CREDENTIALS names no usable credentials. Check that file."
            ) from None
        return None


def _parse(answer: _Answer, path: str) -> Any:
    try:
        return json.loads(answer.body)
    except ValueError:
        raise network.stranger("read", path, "STORAGE_EMULATOR_HOST") from None


def _status_of(item: dict[str, Any]) -> Status:
    return Status(int(item["size"]), str(item["generation"]))

"""The header of an Avro container file.

It is parsed here because metadata values are arbitrary bytes, which fastavro requires to be UTF-8.
"""

import sys
from dataclasses import dataclass

from fewpass.connectors.avro.codecs import COMPRESSORS
from fewpass.connectors.avro.varint import MAX_BYTES
from fewpass.connectors.storage.files import StoredFile
from fewpass.core import limits
from fewpass.errors import InputError

MAGIC = b"Obj\x01"
SYNC_BYTES = 16

#: Real headers have a handful. Millions of empty ones would fit the limit on bytes.
MAX_METADATA_ENTRIES = 10_000

_FIRST_READ_BYTES = 8 << 10


@dataclass(frozen=True)
class Header:
    """What a file says about its blocks."""

    schema: str
    codec: str
    sync: bytes
    #: Where the first block starts.
    length: int
    #: The metadata that fewpass itself writes: every key that starts with `fewpass.`.
    notes: dict[str, str]
    #: Guessed from the first block's records and bytes.
    estimated_records: int


class _Cursor:
    """Reads a file from its start, fetching more only as needed."""

    def __init__(self, file: StoredFile) -> None:
        self.position = 0
        self._file = file
        self._data = b""

    def _fetch(self, end: int) -> None:
        if len(self._data) < min(end, self._file.size):
            self._data += self._file.read(len(self._data), max(end, _FIRST_READ_BYTES))

    def take(self, length: int) -> bytes:
        end = self.position + length
        if length < 0 or end > self._file.size:
            raise self._broken()
        if end > limits.MAX_HEADER_BYTES:
            raise InputError(
                f"The Avro header of {self._file.path} is beyond the limit of "
                f"{limits.MAX_HEADER_BYTES >> 20} MiB."
            )
        self._fetch(end)
        self.position = end
        return self._data[end - length : end]

    def long(self) -> int:
        self._fetch(self.position + MAX_BYTES)
        code = 0
        for place, byte in enumerate(self._data[self.position : self.position + MAX_BYTES]):
            code |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                self.take(place + 1)
                return (code >> 1) ^ -(code & 1)
        raise self._broken()

    def _broken(self) -> InputError:
        return InputError(
            f"{self._file.path} is truncated or corrupt at byte {self.position}. "
            "Copy or write it again."
        )


def read_header(file: StoredFile) -> Header:
    """Parse the header, or say why the file is not usable Avro."""
    cursor = _Cursor(file)
    if file.size == 0:
        raise InputError(f"{file.path} is empty: it has not even an Avro header.")
    if file.size < len(MAGIC) or cursor.take(len(MAGIC)) != MAGIC:
        raise InputError(f"{file.path} is not an Avro file.")
    metadata: dict[str, str] = {}
    total = 0
    while entries := cursor.long():
        if (total := total + abs(entries)) > MAX_METADATA_ENTRIES:
            raise InputError(
                f"The Avro header of {file.path} is corrupt, or beyond the limit of "
                f"{MAX_METADATA_ENTRIES:,} entries."
            )
        if entries < 0:
            cursor.long()  # A negative count is followed by a size in bytes.
        for _ in range(abs(entries)):
            key = cursor.take(cursor.long()).decode(errors="replace")
            metadata[key] = cursor.take(cursor.long()).decode(errors="replace")
    sync = cursor.take(SYNC_BYTES)
    length, estimate = cursor.position, 0
    if length < file.size:
        records, size = cursor.long(), cursor.long()
        block_bytes = cursor.position - length + max(size, 0) + SYNC_BYTES
        # An empty first block tells nothing, so assume records of a few bytes.
        is_telling = 0 < records <= limits.MAX_BLOCK_BYTES
        estimate = (file.size - length) * records // block_bytes if is_telling else file.size // 4
    codec = metadata.get("avro.codec") or "null"
    if codec not in COMPRESSORS:
        raise InputError(
            f"{file.path} uses the codec {codec!r}. Avro defines {', '.join(COMPRESSORS)}."
        )
    if "avro.schema" not in metadata:
        raise InputError(f"{file.path} is corrupt: its header has no schema.")
    notes = {key: value for key, value in metadata.items() if key.startswith("fewpass.")}
    # Interned, so that a folder of shards holds and pickles its schema once.
    return Header(sys.intern(metadata["avro.schema"]), codec, sync, length, notes, estimate)

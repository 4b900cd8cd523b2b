"""An append-only log in Redis. Replicas that apply it in order all reach the same state."""

import struct
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fewpass.core.compiling import Array
from fewpass.state.arrays import PAGE_BYTES
from fewpass.state.store import Store, Value, new_token

#: A replica is often several short entries behind. So many full pages do not stall the server.
ENTRIES_PER_READ = 6


class Log:
    """One reader's position in a log whose entries are lists of one-dimensional arrays."""

    def __init__(self, name: str) -> None:
        self._position = 0
        #: The prefix of its fields.
        self.folder = f"{name}/"

    def append(self, store: Store, arrays: Sequence[Array]) -> bool:
        """Add an entry, unless the log holds one that this reader has not seen.

        A long entry goes in page by page, so that no command stalls the server. Its first page
        goes last and names the others, which mean nothing until then.
        """
        data = memoryview(_encode(arrays))
        guard = (f"{self.folder}length", str(self._position or ""))
        first, *others = (data[at : at + PAGE_BYTES] for at in range(0, len(data), PAGE_BYTES))
        prefix = f"{self.folder}{new_token()}/"
        fields = [f"{prefix}{number}" for number in range(len(others))]
        entry = b"".join((" ".join(fields).encode(), b"\n", first))
        writes: list[Mapping[str, Value]] = [
            *({field: page} for field, page in zip(fields, others, strict=True)),
            {f"{self.folder}{self._position}": entry, guard[0]: self._position + 1},
        ]
        is_appended = all(store.write(values, only_if=guard) for values in writes)
        if fields and not is_appended:
            store.drop(prefix)
        self._position += is_appended
        return is_appended

    def unseen(self, store: Store) -> Iterator[list[Array]]:
        """The entries that this reader has neither seen nor appended, up to the very latest."""
        while True:
            positions = range(self._position, self._position + ENTRIES_PER_READ)
            for entry in store.read(*(f"{self.folder}{each}" for each in positions)):
                if entry is None:
                    return
                fields, _, first = entry.partition(b"\n")
                data = bytearray(first)
                for field in fields.decode().split():
                    data += store.read(field)[0] or b""
                yield _decode(data)
                self._position += 1


#: Before each array: its dtype, such as `<i4`, and its length. Arrays are padded to 8 bytes.
_ARRAY_HEADER = struct.Struct("<8sq")


def _encode(arrays: Sequence[Array]) -> bytes:
    parts: list[bytes | memoryview] = []
    for array in arrays:
        parts.append(_ARRAY_HEADER.pack(array.dtype.str.encode(), len(array)))
        parts += [np.ascontiguousarray(array).data, bytes(-array.nbytes % 8)]
    return b"".join(parts)


def _decode(data: bytearray) -> list[Array]:
    arrays, offset = [], 0
    while offset < len(data):
        dtype, length = _ARRAY_HEADER.unpack_from(data, offset)
        offset += _ARRAY_HEADER.size
        arrays.append(np.frombuffer(data, dtype.rstrip(b"\0").decode(), length, offset))
        offset += arrays[-1].nbytes + -arrays[-1].nbytes % 8
    return arrays

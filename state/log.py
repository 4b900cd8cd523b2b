"""An append-only log in Redis. Replicas that apply it in order all reach the same state."""

import struct
from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from ..jit import Array
from .arrays import PAGE_BYTES
from .store import Store, Value


class Log:
    """One reader's position in a log whose entries are lists of one-dimensional arrays."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._position = 0

    def append(self, store: Store, arrays: Sequence[Array]) -> bool:
        """Add an entry, unless the log holds one that this reader has not seen."""
        data = memoryview(_encode(arrays))
        length_field = f"{self._name}/length"
        values: dict[str, Value] = {length_field: self._position + 1}
        # The last page is always a short one, which is how a reader knows it.
        for page, start in enumerate(range(0, len(data) + 1, PAGE_BYTES)):
            values[f"{self._name}/{self._position}/{page}"] = data[start : start + PAGE_BYTES]
        is_appended = store.write(values, only_if=(length_field, str(self._position or "")))
        self._position += is_appended
        return is_appended

    def unseen(self, store: Store) -> Iterator[list[Array]]:
        """The entries that this reader has neither seen nor appended."""
        length = int(store.read(f"{self._name}/length")[0] or 0)
        while self._position < length:
            data = bytearray()
            for page in count():
                part = store.read(f"{self._name}/{self._position}/{page}")[0] or b""
                data += part
                if len(part) < PAGE_BYTES:
                    break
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

"""Arrays in Redis, cut into pages. A page with every bit set is blank, and is not stored."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fewpass.core.compiling import Array
from fewpass.core.threads import map_ahead
from fewpass.state.store import Store

#: Small enough not to stall the server, and just under a size class of its allocator.
PAGE_BYTES = (1 << 19) - 64
BLANK_BYTE = 0xFF


def blank(shape: Sequence[int], dtype: DTypeLike) -> Array:
    """An array with every bit set: -1 if signed, and the largest value if not."""
    array = np.empty(shape, dtype)
    _bytes_of(array).fill(BLANK_BYTE)
    return array


def _bytes_of(array: Array) -> Array:
    return array.reshape(-1).view(np.uint8)


def _for_each_page(name: str, array: Array, action: Callable[[str, Array], None]) -> None:
    """The pages of a large array go two at a time, so that the server and this process overlap."""
    data = _bytes_of(array)

    def act(start: int) -> None:
        action(f"{name}/{start // PAGE_BYTES}", data[start : start + PAGE_BYTES])

    threads = 2 if array.nbytes > 8 * PAGE_BYTES else 0
    for _ in map_ahead(act, range(0, len(data), PAGE_BYTES), threads):
        pass


def save_array(store: Store, name: str, array: Array) -> None:
    """Store an array under a name that has no pages yet."""

    def save(field: str, page: Array) -> None:
        if page.min() != BLANK_BYTE:
            store.write({field: page.data})

    _for_each_page(name, np.ascontiguousarray(array), save)


def load_array(store: Store, name: str, shape: Sequence[int], dtype: DTypeLike) -> Array:
    """Read an array. It is blank beyond what was stored."""
    array = np.empty(shape, dtype)

    def fill(field: str, page: Array) -> None:
        stored = np.frombuffer(store.read(field)[0] or b"", np.uint8)[: len(page)]
        page[: len(stored)] = stored
        page[len(stored) :] = BLANK_BYTE

    _for_each_page(name, array, fill)
    return array


def save_values(store: Store, name: str, values: Mapping[str, Any]) -> None:
    """Store arrays, JSON values and dictionaries of these together."""

    def describe(path: str, value: Any) -> dict[str, Any]:
        if isinstance(value, Mapping):
            return {"values": {key: describe(f"{path}/{key}", each) for key, each in value.items()}}
        if isinstance(value, np.ndarray):
            save_array(store, path, value)
            return {"shape": value.shape, "dtype": value.dtype.str}
        return {"value": value.item() if isinstance(value, np.generic) else value}

    store.write({f"{name}/manifest": json.dumps(describe(name, values)["values"])})


def load_values(store: Store, name: str, without: str = "") -> dict[str, Any]:
    """Read what `save_values` stored, except for one key. Once it is deleted, there is nothing."""

    def load(path: str, entry: dict[str, Any]) -> Any:
        if "values" in entry:
            return {key: load(f"{path}/{key}", each) for key, each in entry["values"].items()}
        return entry["value"] if "value" in entry else load_array(store, path, **entry)

    manifest = json.loads(store.read(f"{name}/manifest")[0] or "{}")
    return {key: load(f"{name}/{key}", entry) for key, entry in manifest.items() if key != without}

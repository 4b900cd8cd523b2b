"""Arrays in Redis, cut into pages. A page with every bit set is blank, and is not stored."""

import json
import random
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fewpass.core.compiling import Array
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


def _pages(name: str, array: Array) -> Iterator[tuple[str, Array]]:
    data = _bytes_of(array)
    for number, start in enumerate(range(0, len(data), PAGE_BYTES)):
        yield f"{name}/{number}", data[start : start + PAGE_BYTES]


def _filled_pages(name: str, array: Array) -> Iterator[tuple[str, Array]]:
    pages = _pages(name, np.ascontiguousarray(array))
    return ((field, page) for field, page in pages if page.min() != BLANK_BYTE)


def save_array(store: Store, name: str, array: Array) -> None:
    """Store an array under a name that has no pages yet."""
    for field, page in _filled_pages(name, array):
        store.write({field: page.data})


def load_array(store: Store, name: str, shape: Sequence[int], dtype: DTypeLike) -> Array:
    """Read an array. It is blank beyond what was stored."""
    array = np.empty(shape, dtype)
    for field, page in _pages(name, array):
        stored = np.frombuffer(store.read(field)[0] or b"", np.uint8)[: len(page)]
        page[: len(stored)] = stored
        page[len(stored) :] = BLANK_BYTE
    return array


def merge_minimum(store: Store, name: str, array: Array) -> None:
    """Lower each stored cell to the unsigned `array`'s, safely beside other writers."""
    pages = list(_filled_pages(name, array))
    # Workers finish together, and in the same order they would collide on every page.
    random.Random().shuffle(pages)
    for field, page in pages:
        version_field, version = f"{field}/version", 0
        merged = page.view(array.dtype)
        while not store.write(
            {field: _bytes_of(merged).data, version_field: version + 1},
            only_if=(version_field, str(version or "")),
        ):
            data, stored_version = store.read(field, version_field)
            version = int(stored_version or 0)
            # A writer that knew fewer vertices has left a shorter last page.
            shorter, longer = sorted((merged, np.frombuffer(data or b"", array.dtype)), key=len)
            merged = longer.copy()
            np.minimum(merged[: len(shorter)], shorter, out=merged[: len(shorter)])


def save_values(store: Store, name: str, values: Mapping[str, Any]) -> None:
    """Store arrays and JSON values together."""
    manifest: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, np.ndarray):
            save_array(store, f"{name}/{key}", value)
            manifest[key] = {"shape": value.shape, "dtype": value.dtype.str}
        else:
            manifest[key] = {"value": value.item() if isinstance(value, np.generic) else value}
    store.write({f"{name}/manifest": json.dumps(manifest)})


def load_values(store: Store, name: str) -> dict[str, Any]:
    """Read what `save_values` stored."""
    (manifest,) = store.read(f"{name}/manifest")
    assert manifest is not None, f"{name} was never saved"
    return {
        key: entry["value"] if "value" in entry else load_array(store, f"{name}/{key}", **entry)
        for key, entry in json.loads(manifest).items()
    }

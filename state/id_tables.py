"""Compiled hash tables from ids to vertex numbers.

A table has a power of two of rows (key, vertex) and is probed linearly. An integer id is its own
key. A text id's key is its hash, and a hit counts only if the stored bytes are equal too.

Lookups may run while another thread inserts. They ignore vertices from the number `settled` on,
whose rows may be half written.
"""

from typing import Any

import numpy as np

from fewpass.core.compiling import NONE, Array, compiled, kernel, scramble
from fewpass.core.intrinsics import load_word, prefetch

KEY, VERTEX = 0, 1

#: How many ids ahead memory is prefetched.
LOOKAHEAD = 16


@kernel
def _home(table: Array, key: Any) -> Any:
    return scramble(key) & np.uint64(len(table) - 1)


@kernel
def _next(table: Array, row: Any) -> Any:
    return (row + np.uint64(1)) & np.uint64(len(table) - 1)


@kernel
def _if_settled(vertex: Any, settled: int) -> Any:
    return vertex if vertex < settled else NONE


@kernel
def insert(table: Array, keys: Array, vertices: Array) -> None:
    """Add rows for vertices that are not in the table yet."""
    for i in range(len(keys)):
        if i + LOOKAHEAD < len(keys):
            prefetch(table, 2 * np.int64(_home(table, keys[i + LOOKAHEAD])))
        row = _home(table, keys[i])
        while table[row, VERTEX] != NONE:
            row = _next(table, row)
        table[row, KEY], table[row, VERTEX] = keys[i], vertices[i]


@kernel
def find_keys(table: Array, keys: Array, settled: int, found: Array) -> None:
    """Set `found` to the first vertex with each key, or `NONE`."""
    for i in range(len(keys)):
        if i + LOOKAHEAD < len(keys):
            prefetch(table, 2 * np.int64(_home(table, keys[i + LOOKAHEAD])))
        row = _home(table, keys[i])
        while table[row, KEY] != keys[i] and table[row, VERTEX] != NONE:
            row = _next(table, row)
        found[i] = _if_settled(table[row, VERTEX], settled)


@kernel
def find_directly(vertex_of: Array, lowest: int, ids: Array, settled: int, found: Array) -> None:
    """The same for dense ids, in an array that starts at the id `lowest`."""
    last = np.uint64(len(ids) - 1)
    for i in range(len(ids)):
        prefetch(vertex_of, ids[min(np.uint64(i + 4 * LOOKAHEAD), last)] - lowest)
        index = np.uint64(ids[i]) - np.uint64(lowest)
        vertex = vertex_of[index] if index < np.uint64(len(vertex_of)) else NONE
        found[i] = _if_settled(vertex, settled)


@kernel
def _word(data: Array, start: Any, end: Any) -> Any:
    """Up to eight bytes from `start`, with zeros from `end` on."""
    if start + 8 <= len(data):
        return load_word(data, start) & (~np.uint64(0) >> np.uint64(64 - 8 * min(end - start, 8)))
    word = np.uint64(0)
    for position in range(start, end):
        word |= np.uint64(data[position]) << np.uint64(8 * (position - start))
    return word


@compiled
def hash_texts(offsets: Array, data: Array) -> Array:
    """A key for each text. Seeded samples depend on it, so it must never change."""
    keys = np.empty(len(offsets) - 1, np.int64)
    for i in range(len(keys)):
        key = np.uint64(offsets[i + 1] - offsets[i]) * np.uint64(0x9E3779B97F4A7C15)
        for start in range(offsets[i], offsets[i + 1], 8):
            key = scramble(key ^ _word(data, start, offsets[i + 1]))
        keys[i] = key
    return keys


@kernel
def _equal(offsets: Array, data: Array, i: Any, known_offsets: Array, known: Array, v: Any) -> bool:
    length = offsets[i + 1] - offsets[i]
    if length != known_offsets[v + 1] - known_offsets[v]:
        return False
    for step in range(0, length, 8):
        word = _word(data, offsets[i] + step, offsets[i + 1])
        if word != _word(known, known_offsets[v] + step, known_offsets[v + 1]):
            return False
    return True


@kernel
def confirm_texts(
    table: Array,
    keys: Array,
    offsets: Array,
    data: Array,
    known_offsets: Array,
    known: Array,
    settled: int,
    found: Array,
) -> None:
    """Compare the bytes of what `find_keys` found, and probe on where two texts share a hash."""
    for i in range(len(keys)):
        if i + 2 * LOOKAHEAD < len(keys):
            prefetch(known_offsets, found[i + 2 * LOOKAHEAD])
            prefetch(known, known_offsets[max(found[i + LOOKAHEAD], 0)])
        if found[i] == NONE or _equal(offsets, data, i, known_offsets, known, found[i]):
            continue
        row = _home(table, keys[i])
        while True:
            found[i] = _if_settled(table[row, VERTEX], settled)
            if found[i] == NONE or _equal(offsets, data, i, known_offsets, known, found[i]):
                break
            row = _next(table, row)

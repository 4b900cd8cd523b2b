"""Hash tables from ids to vertex numbers, in this process's memory.

A table has 2^k rows (key, vertex), and is probed linearly. An integer id is its own key. A text
id's key is its hash, and a hit counts only if the stored bytes are equal too.

Lookups may run while another thread inserts. They ignore vertices numbered `settled` or higher,
whose rows may be half written.
"""

from typing import Any, NamedTuple

import numpy as np

from fewpass.core import limits
from fewpass.core.compiling import GOLDEN_RATIO, NONE, Array, compiled, kernel, scramble
from fewpass.core.growing import GrowingArray
from fewpass.core.ids import Ids, Texts, from_arrow, take, to_arrow
from fewpass.core.intrinsics import load_word, prefetch
from fewpass.core.sorting import sorted_distinct
from fewpass.errors import InputError
from fewpass.state.arrays import blank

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
        key = np.uint64(offsets[i + 1] - offsets[i]) * np.uint64(GOLDEN_RATIO)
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
    """Compare the bytes of what `find_keys` found, and probe on where two texts have one hash."""
    for i in range(len(keys)):
        if i + 2 * LOOKAHEAD < len(keys):
            prefetch(known_offsets, found[i + 2 * LOOKAHEAD])
            soon = max(found[i + LOOKAHEAD], 0)
            # Most UUIDs lie across two cache lines.
            prefetch(known, known_offsets[soon])
            prefetch(known, known_offsets[min(soon + 1, len(known_offsets) - 1)])
        if found[i] == NONE or _equal(offsets, data, i, known_offsets, known, found[i]):
            continue
        row = _home(table, keys[i])
        while True:
            found[i] = _if_settled(table[row, VERTEX], settled)
            if found[i] == NONE or _equal(offsets, data, i, known_offsets, known, found[i]):
                break
            row = _next(table, row)


#: Integer ids get a plain array while their range is at most 8 times their count, or small.
DIRECT_SPREAD = 8
DIRECT_MIN_RANGE = 1 << 22

#: The fraction of a hash table's rows that may be in use.
MAX_LOAD = 0.5


def keys_of(ids: Ids) -> Array:
    """An int64 for each id that depends on nothing else: the id, or a hash of its text."""
    return hash_texts(ids.offsets, ids.data) if isinstance(ids, Texts) else ids


def distinct(ids: Ids) -> Ids:
    """Each of the ids once."""
    if isinstance(ids, Texts):
        return from_arrow(to_arrow(ids).unique())
    return sorted_distinct(ids.copy())


class _KeyTable(NamedTuple):
    """A plain array that starts at `first_key`, or a hash table if that is None."""

    cells: Array
    first_key: int | None = None

    def find(self, keys: Array, settled: int) -> Array:
        found = np.empty(len(keys), np.int32)
        if self.first_key is None:
            find_keys(self.cells, keys, settled, found)
        else:
            find_directly(self.cells, self.first_key, keys, settled, found)
        return found

    def insert(self, keys: Array, vertices: Array) -> None:
        if self.first_key is None:
            insert(self.cells, keys, vertices)
        else:
            self.cells[keys - self.first_key] = vertices


class _Side:
    """The table of one side's keys, which is replaced whole when it no longer suits them."""

    def __init__(self) -> None:
        self.table = _KeyTable(blank((2, 2), np.int64))
        self._count = 0
        self._lowest, self._highest = 2**63, -(2**63)

    def table_with_room_for(self, keys: Array, *, may_be_direct: bool) -> _KeyTable:
        """The present table if these keys fit in too, and otherwise an empty one for all."""
        self._count += len(keys)
        self._lowest = min(self._lowest, int(keys.min()))
        self._highest = max(self._highest, int(keys.max()))
        cells, first = self.table
        spread = self._highest - self._lowest + 1
        if may_be_direct and spread <= max(DIRECT_MIN_RANGE, DIRECT_SPREAD * self._count):
            if first is not None and first <= self._lowest and self._highest < first + len(cells):
                return self.table
            # Margins on both ends, so that ids which keep rising or falling seldom rebuild it.
            first = max(self._lowest - spread // 8, -(2**63))
            return _KeyTable(blank((spread + spread // 4,), np.int32), first)
        if first is None and self._count <= MAX_LOAD * len(cells):
            return self.table
        return _KeyTable(blank((1 << int(self._count / MAX_LOAD).bit_length(), 2), np.int64))


class VertexIndex:
    """Numbers ids from 0 in the order they are added.

    A bipartite graph has sides 0 and 1, each with ids of its own. Any other has side 0 alone.
    """

    def __init__(self) -> None:
        self._by_side = (_Side(), _Side())
        self._settled = 0
        self._keys = GrowingArray(np.empty(0, np.int64))
        self._sides = GrowingArray(np.empty(0, np.uint8))
        # The bytes of text ids. Vertices with integer ids take none.
        self._offsets = GrowingArray(np.zeros(1, np.int64))
        self._data = GrowingArray(np.empty(0, np.uint8))

    def __len__(self) -> int:
        return len(self._keys.rows)

    @property
    def keys(self) -> Array:
        """Each vertex's key; see `keys_of`."""
        return self._keys.rows

    @property
    def sides(self) -> Array:
        """Each vertex's side."""
        return self._sides.rows

    def find(self, side: int, ids: Ids) -> Array:
        """Each id's number, or `NONE`. Any thread may call this, also while one is adding."""
        settled = self._settled  # Read first, so that the table and the texts hold all of them.
        table, keys = self._by_side[side].table, keys_of(ids)
        found = table.find(keys, settled)
        if isinstance(ids, Texts):
            known = self._offsets.rows, self._data.rows, settled
            confirm_texts(table.cells, keys, ids.offsets, ids.data, *known, found)
        return found

    def add(self, side: int, ids: Ids) -> None:
        """Give the next numbers to ids that are distinct and new."""
        first, keys = len(self), keys_of(ids)
        if first + len(keys) > limits.MAX_VERTICES:
            raise InputError(
                f"The graph has more than the {limits.MAX_VERTICES:,} vertices allowed."
            )
        if len(keys) == 0:
            return
        self._keys.extend(keys)
        self._sides.extend(np.full(len(keys), side, np.uint8))
        if isinstance(ids, Texts):
            end = self._offsets.rows[-1]
            self._offsets.extend(np.full(first + 1 - len(self._offsets.rows), end))
            self._offsets.extend(ids.offsets[1:] + end)
            self._data.extend(ids.data[: ids.offsets[-1]])
        owner = self._by_side[side]
        table = owner.table_with_room_for(keys, may_be_direct=not isinstance(ids, Texts))
        if table is owner.table:
            table.insert(keys, np.arange(first, len(self)))
        else:
            vertices = np.flatnonzero(self.sides == side)
            table.insert(self.keys[vertices], vertices)
        owner.table = table
        self._settled = len(self)

    def ids(self, vertices: Array, *, text: bool) -> Ids:
        """The ids of vertices, all of which have text ids or all integers."""
        if text:
            return take(Texts(self._offsets.rows, self._data.rows), vertices)
        return self._keys.rows[vertices]

"""Exact numbers for vertex ids, in this process's memory."""

from typing import NamedTuple

import numpy as np

from fewpass.core import limits
from fewpass.core.compiling import Array
from fewpass.core.growing import GrowingArray
from fewpass.core.ids import Ids, Texts, from_arrow, take, to_arrow
from fewpass.core.sorting import sorted_distinct
from fewpass.errors import InputError
from fewpass.state import id_tables
from fewpass.state.arrays import blank

#: Integer ids get a plain array while their range is within so many times their count, or small.
DIRECT_SPREAD = 8
DIRECT_MIN_RANGE = 1 << 22

#: The share of a hash table's rows that may be in use.
MAX_LOAD = 0.5


def keys_of(ids: Ids) -> Array:
    """An int64 for each id that depends on nothing else: the id, or a hash of its text."""
    return id_tables.hash_texts(ids.offsets, ids.data) if isinstance(ids, Texts) else ids


def distinct(ids: Ids) -> Ids:
    """Each of the ids once."""
    if isinstance(ids, Texts):
        return from_arrow(to_arrow(ids).unique())
    return sorted_distinct(ids.copy())


class _Table(NamedTuple):
    """A plain array that starts at `first_key`, or a hash table if that is None."""

    cells: Array
    first_key: int | None = None

    def find(self, keys: Array, settled: int) -> Array:
        found = np.empty(len(keys), np.int32)
        if self.first_key is None:
            id_tables.find_keys(self.cells, keys, settled, found)
        else:
            id_tables.find_directly(self.cells, self.first_key, keys, settled, found)
        return found

    def insert(self, keys: Array, vertices: Array) -> None:
        if self.first_key is None:
            id_tables.insert(self.cells, keys, vertices)
        else:
            self.cells[keys - self.first_key] = vertices


class _Side:
    """The table of one side's keys, which is replaced whole when it no longer suits them."""

    def __init__(self) -> None:
        self.table = _Table(blank((2, 2), np.int64))
        self._count = 0
        self._lowest, self._highest = 2**63, -(2**63)

    def table_with_room_for(self, keys: Array, *, may_be_direct: bool) -> _Table:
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
            return _Table(blank((spread + spread // 4,), np.int32), first)
        if first is None and self._count <= MAX_LOAD * len(cells):
            return self.table
        return _Table(blank((1 << int(self._count / MAX_LOAD).bit_length(), 2), np.int64))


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
            id_tables.confirm_texts(table.cells, keys, ids.offsets, ids.data, *known, found)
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

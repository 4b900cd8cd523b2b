"""Exact numbers for vertex ids, in this process's memory."""

import numpy as np

from .. import limits
from ..errors import InputError
from ..ids import Ids, Texts, from_arrow, take, to_arrow
from ..jit import NONE, Array
from . import id_tables
from .arrays import blank
from .growing import GrowingArray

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
    ordered = np.sort(ids)
    return np.concatenate((ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]))


class _KeyTable:
    """The keys of one side: a plain array for dense integers, and otherwise a hash table."""

    def __init__(self) -> None:
        self.hashed = blank((2, 2), np.int64)
        self._direct: Array | None = None
        self._count = 0
        self._first_direct_key = 0
        self._lowest, self._highest = 2**63, -(2**63)

    def find(self, keys: Array) -> Array:
        found = np.empty(len(keys), np.int32)
        if self._direct is None:
            id_tables.find_keys(self.hashed, keys, found)
        else:
            id_tables.find_directly(self._direct, self._first_direct_key, keys, found)
        return found

    def add(self, keys: Array, vertices: Array, *, may_be_direct: bool) -> None:
        self._count += len(keys)
        self._lowest = min(self._lowest, int(keys.min()))
        self._highest = max(self._highest, int(keys.max()))
        spread = self._highest - self._lowest + 1
        if may_be_direct and spread <= max(DIRECT_MIN_RANGE, DIRECT_SPREAD * self._count):
            first = self._first_direct_key
            if self._direct is None or not first <= self._lowest <= self._highest < first + len(
                self._direct
            ):
                keys, vertices = self._remove_all_and_join(keys, vertices)
                # Margins on both ends, so that ids which keep rising or falling seldom rebuild it.
                self._first_direct_key = max(self._lowest - spread // 8, -(2**63))
                self._direct = blank((spread + spread // 4,), np.int32)
            self._direct[keys - self._first_direct_key] = vertices
            return
        if self._direct is not None or self._count > MAX_LOAD * len(self.hashed):
            keys, vertices = self._remove_all_and_join(keys, vertices)
            self.hashed = blank((1 << int(self._count / MAX_LOAD).bit_length(), 2), np.int64)
        id_tables.insert(self.hashed, keys, vertices)

    def _remove_all_and_join(self, keys: Array, vertices: Array) -> tuple[Array, Array]:
        if self._direct is None:
            old_keys, old_vertices = self.hashed[self.hashed[:, id_tables.VERTEX] != NONE].T
        else:
            used = np.flatnonzero(self._direct != NONE)
            old_keys, old_vertices = used + self._first_direct_key, self._direct[used]
        self.hashed, self._direct = blank((2, 2), np.int64), None
        return np.concatenate((old_keys, keys)), np.concatenate((old_vertices, vertices))


class VertexIndex:
    """Numbers ids from 0 in the order they are added.

    A bipartite graph has sides 0 and 1, each with ids of its own. Any other has side 0 alone.
    """

    def __init__(self) -> None:
        self._tables = (_KeyTable(), _KeyTable())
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
        """Each id's number, or `NONE`. Threads may do this together while nothing is added."""
        table, keys = self._tables[side], keys_of(ids)
        found = table.find(keys)
        if isinstance(ids, Texts):
            known = self._offsets.rows, self._data.rows
            id_tables.confirm_texts(table.hashed, keys, ids.offsets, ids.data, *known, found)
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
        vertices = np.arange(first, first + len(keys))
        self._tables[side].add(keys, vertices, may_be_direct=not isinstance(ids, Texts))
        self._keys.extend(keys)
        self._sides.extend(np.full(len(keys), side, np.uint8))
        if isinstance(ids, Texts):
            end = self._offsets.rows[-1]
            self._offsets.extend(np.full(first + 1 - len(self._offsets.rows), end))
            self._offsets.extend(ids.offsets[1:] + end)
            self._data.extend(ids.data[: ids.offsets[-1]])

    def ids(self, vertices: Array, *, text: bool) -> Ids:
        """The ids of vertices, all of which have text ids or all integers."""
        if text:
            return take(Texts(self._offsets.rows, self._data.rows), vertices)
        return self._keys.rows[vertices]

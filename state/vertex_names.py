"""Numbers for vertices, which are named by an id, a side and the values of the `--by` fields.

Without such fields a vertex's number is that of its id. With them, each part of the name is
numbered by itself, and then each pair of numbers that occurs. So a group costs no more than a
vertex does, and integer ids stay integers.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from fewpass.core.compiling import NONE, Array, compiled
from fewpass.core.growing import GrowingArray
from fewpass.core.ids import Ids, NullableIds, Texts, take
from fewpass.state.append_log import Log
from fewpass.state.store import Store
from fewpass.state.vertex_index import VertexIndex, distinct

#: Workers meet the same new ids at the same time. In short appends, each adds a part of them and
#: learns the rest, and losing a race wastes little. Tuned on 8 workers and 500,000 UUIDs.
TEXTS_PER_APPEND = 1 << 15


class Dictionary(VertexIndex):
    """A replica of one numbering of ids, which all workers agree on through a log in Redis."""

    def __init__(self, name: str = "vertices") -> None:
        super().__init__()
        self._log = Log(name)
        self.folder, self.lock = self._log.folder, threading.RLock()

    def catch_up(self, store: Store) -> bool:
        """Learn the ids that others have added, and say whether there were any."""
        with self.lock:
            known = len(self)
            for side, *arrays in self._log.unseen(store):
                self.add(int(side[0]), Texts(*arrays) if len(arrays) == 2 else arrays[0])
            return len(self) > known

    def number(self, side: int, ids: Ids, store: Store | None) -> Array:
        """Each id's number, adding those that are new. Without a store, nobody else learns them."""
        numbers = []
        with self.lock:
            for part in _slices(ids):
                numbers.append(found := self.find(side, part))
                if len(missing := np.flatnonzero(found == NONE)):
                    unknown = take(part, missing)
                    self._add_unknown(side, unknown, store)
                    found[missing] = self.find(side, unknown)
        return np.concatenate(numbers)

    def _add_unknown(self, side: int, ids: Ids, store: Store | None) -> None:
        """Add those of the ids that no other worker adds first."""
        is_distinct = False
        while True:
            if store and self.catch_up(store):
                ids = take(ids, np.flatnonzero(self.find(side, ids) == NONE))
            if not len(ids):
                return None
            if not is_distinct:
                ids, is_distinct = distinct(ids), True
            arrays = [ids.offsets, ids.data] if isinstance(ids, Texts) else [ids]
            if store is None or self._log.append(store, [np.array([side]), *arrays]):
                return self.add(side, ids)


def _slices(ids: Ids) -> Iterator[Ids]:
    """Texts are numbered in the order they come, so cutting them up changes no number.

    Integers are numbered in sorted order, and stay whole.
    """
    if not isinstance(ids, Texts) or len(ids) <= TEXTS_PER_APPEND:
        yield ids
        return
    for start in range(0, len(ids), TEXTS_PER_APPEND):
        offsets = ids.offsets[start : start + TEXTS_PER_APPEND + 1]
        yield Texts(offsets - offsets[0], ids.data[offsets[0] : offsets[-1]])


_LookUp: TypeAlias = Callable[[Dictionary, int, Ids], Array]


@compiled
def _paired(high: Array, low: Array) -> Array:
    """One key for two numbers. If either is `NONE`, the key is negative and matches nothing."""
    keys = np.empty(len(low), np.int64)
    for i in range(len(low)):
        keys[i] = np.int64(high[i]) << 32 | np.int64(low[i])
    return keys


class VertexNames:
    """Vertices are numbered from 0 as they are added.

    `end` is 0 for `src` and 1 for `dst`. `groups` is what `find_groups` or `number_groups` gave
    for the same rows. The `find` methods give `NONE` for what is unknown, and any thread may call
    them. The `number` methods add it, and with a store they tell the run's other workers.
    """

    def __init__(self, bipartite: bool, group_fields: int = 0) -> None:
        self._sides = (0, int(bipartite))
        self._vertices = Dictionary()
        self._ids = Dictionary("ids") if group_fields else self._vertices
        self._values = [Dictionary(f"field{field}") for field in range(group_fields)]
        #: Entry i numbers the combinations of the first i + 2 fields.
        self._groups = [Dictionary(f"group{field}") for field in range(1, group_fields)]
        self._keys = GrowingArray(np.empty(0, np.int64))

    def __len__(self) -> int:
        return len(self._vertices)

    @property
    def folders(self) -> set[str]:
        """The prefixes of its fields in Redis."""
        return {each.folder for each in (self._vertices, self._ids, *self._values, *self._groups)}

    @property
    def sides(self) -> Array:
        """For each vertex, 1 if it is on the `dst` side of a bipartite graph, and otherwise 0."""
        return self._vertices.sides

    def find_groups(self, fields: Sequence[NullableIds]) -> Array | None:
        return self._look_up_groups(Dictionary.find, fields)

    def number_groups(
        self, fields: Sequence[NullableIds], store: Store | None = None
    ) -> Array | None:
        return self._look_up_groups(partial(Dictionary.number, store=store), fields)

    def find(self, end: int, ids: Ids, groups: Array | None = None) -> Array:
        return self._look_up(Dictionary.find, end, ids, groups)

    def number(
        self, end: int, ids: Ids, groups: Array | None = None, store: Store | None = None
    ) -> Array:
        return self._look_up(partial(Dictionary.number, store=store), end, ids, groups)

    def _look_up(self, look_up: _LookUp, end: int, ids: Ids, groups: Array | None) -> Array:
        side = self._sides[end]
        numbers = look_up(self._ids, side, ids)
        if groups is None:
            return numbers
        return look_up(self._vertices, side, _paired(groups, numbers))

    def _look_up_groups(self, look_up: _LookUp, fields: Sequence[NullableIds]) -> Array | None:
        groups = None
        for position, field in enumerate(fields):
            numbers = look_up(self._values[position], 0, field.ids)
            numbers += numbers != NONE  # 0 stands for null.
            if field.is_present is not None:
                present, numbers = numbers, np.zeros(len(field.is_present), np.int32)
                numbers[field.is_present] = present
            if groups is not None:
                numbers = look_up(self._groups[position - 1], 0, _paired(groups, numbers))
            groups = numbers
        return groups

    def catch_up(self, store: Store) -> None:
        """Learn the vertices that others have added, and then the parts of their names."""
        with self._vertices.lock:
            self._vertices.catch_up(store)
            for part in (*reversed(self._groups), *self._values, self._ids) if self._values else ():
                part.catch_up(store)

    def keys(self, store: Store, at_least: int = 0) -> Array:
        """The key of each vertex's id, after catching up if fewer than `at_least` are known.

        Other threads may be adding vertices, so this is the one safe way to learn their number.
        """
        with self._vertices.lock:
            if len(self) < at_least:
                self.catch_up(store)
            if not self._values:
                return self._vertices.keys
            if len(new := np.arange(len(self._keys.rows), len(self))):
                self._ids.catch_up(store)
                self._keys.extend(self._ids.keys[self._id_numbers(new)])
            return self._keys.rows

    def ids(self, vertices: Array, *, text: bool) -> Ids:
        """The ids of vertices, all of which have text ids or all integers."""
        return self._ids.ids(self._id_numbers(vertices), text=text)

    def _id_numbers(self, vertices: Array) -> Array:
        return self._vertices.keys[vertices] & 0xFFFFFFFF if self._values else vertices

    def groups_of(self, vertices: Array) -> Array:
        """A number for each vertex's group. There must be `--by` fields."""
        groups: Array = self._vertices.keys[vertices] >> 32
        return groups

    def field_values(self, vertices: Array, field: int, *, text: bool) -> NullableIds:
        """One `--by` field of vertices."""
        numbers = self.groups_of(vertices)
        for later in reversed(self._groups[field:]):
            numbers = later.keys[numbers] >> 32
        if field:
            numbers = self._groups[field - 1].keys[numbers] & 0xFFFFFFFF
        is_present = numbers > 0
        return NullableIds(self._values[field].ids(numbers[is_present] - 1, text=text), is_present)

    def spread(self, end: int, ids: Ids, groups: Array | None, values: Array, out: Array) -> int:
        """Set the cells of `out` for the vertices named. Returns how many names are no vertex's.

        Without `groups`, an id names its vertex in every group.
        """
        if groups is not None or not self._values:
            vertices = self.find(end, ids, groups)
            out[vertices[vertices != NONE]] = values[vertices != NONE]
            return int(np.count_nonzero(vertices == NONE))
        numbers = self._ids.find(self._sides[end], ids)
        row_of_id = np.full(len(self._ids) + 1, NONE)  # `NONE` indexes the spare last cell.
        row_of_id[numbers] = np.arange(len(numbers))
        rows = row_of_id[self._id_numbers(np.arange(len(self)))]
        out[rows != NONE] = values[rows[rows != NONE]]
        return int(np.count_nonzero(numbers == NONE))

"""A dictionary: one numbering of ids, shared by all workers through a log."""

import threading

import numpy as np

from fewpass.core.compiling import NONE, Array
from fewpass.core.ids import Ids, Texts, take
from fewpass.state.append_log import Log
from fewpass.state.store import Store
from fewpass.state.vertex_index import VertexIndex, distinct


class Dictionary:
    """A replica of a dictionary. An id gets its number only once Redis has recorded it."""

    def __init__(self, name: str = "vertices") -> None:
        self.index = VertexIndex()
        self._log = Log(name)
        self.lock = threading.RLock()

    def catch_up(self, store: Store) -> None:
        """Learn the ids that others have added."""
        with self.lock:
            for side, *arrays in self._log.unseen(store):
                self.index.add(int(side[0]), Texts(*arrays) if len(arrays) == 2 else arrays[0])

    def number(self, store: Store | None, side: int, ids: Ids) -> Array:
        """Each id's number, adding those that are new. Without a store, nobody else learns them."""
        with self.lock:
            numbers = self.index.find(side, ids)
            while len(missing := np.flatnonzero(numbers == NONE)):
                unknown = take(ids, missing)
                self._add(store, side, distinct(unknown))
                numbers[missing] = self.index.find(side, unknown)
            return numbers

    def _add(self, store: Store | None, side: int, new: Ids) -> None:
        """Add the ids, or else learn those that others have added first."""
        arrays = [new.offsets, new.data] if isinstance(new, Texts) else [new]
        if store is None or self._log.append(store, [np.array([side]), *arrays]):
            self.index.add(side, new)
        else:
            self.catch_up(store)

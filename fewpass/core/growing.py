"""Arrays that gain rows as vertices are found."""

import numpy as np

from fewpass.core.compiling import Array


class GrowingArray:
    """`rows` is the array as it stands. Spare rows are untouched, so they occupy no memory."""

    def __init__(self, rows: Array, fill: int = 0xFF) -> None:
        """Each byte of a new row is `fill`. The default makes every integer `NONE`."""
        self.rows = self._buffer = rows
        self._fill = fill

    def grow_to(self, length: int) -> None:
        """Add new rows until there are at least `length`."""
        former = len(self.rows)
        if length <= former:
            return
        if length > len(self._buffer):
            self._buffer = np.empty((3 * length, *self.rows.shape[1:]), self.rows.dtype)
            self._buffer[:former] = self.rows
        self._buffer[former:length].view(np.uint8).fill(self._fill)
        self.rows = self._buffer[:length]

    def extend(self, rows: Array) -> None:
        """Add these rows."""
        former = len(self.rows)
        self.grow_to(former + len(rows))
        self.rows[former:] = rows

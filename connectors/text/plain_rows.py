"""The short way from bytes to edges, for a piece whose every row is plain.

In a plain row the ends are canonical integers, the value is a number as programs write it, and
nothing is quoted or commented. Anything else sends the whole piece to the general splitter, so
this path needs no errors of its own.
"""

from dataclasses import dataclass

import numpy as np

from fewpass.connectors.text.fields import Fields
from fewpass.connectors.text.lines import Piece
from fewpass.connectors.text.numerals import (
    NO_NUMBER,
    REAL,
    round_long,
    scan_number,
    to_double,
)
from fewpass.connectors.text.splitter import byte_at
from fewpass.core import interpreting
from fewpass.core.compiling import Array, kernel
from fewpass.core.intrinsics import load_word, trailing_zeros

# What a column is for. The first two are also the rows of the array of ends.
_SRC, _DST, _VALUE, _IGNORED = range(4)

_TAB, _LF, _CR, _SPACE, _QUOTE, _MINUS, _ZERO, _NINE = b'\t\n\r "-09'
_DELIMITERS = ",;|\t \x01"
_WORD_BYTES = 8
_MOST_DIGITS = 18
_NOT_PLAIN = -1


@kernel
def _scan_id(data: Array, start: int) -> tuple[int, int]:
    """Where the canonical integer at `start` ends, or _NOT_PLAIN, and its value."""
    first = start + 1 if byte_at(data, start) == _MINUS else start
    # Up to eight digits at once: a loop would mispredict the end of most ids.
    within = min(first, len(data) - _WORD_BYTES)
    word = (load_word(data, within) >> np.uint64(8 * (first - within))) ^ np.uint64(
        0x3030303030303030
    )
    others = (word | (word + np.uint64(0x7676767676767676))) & np.uint64(0x8080808080808080)
    count = trailing_zeros(others) >> 3
    if count == 0:
        return _NOT_PLAIN, 0
    word <<= np.uint64(64 - 8 * count)
    word = (word * np.uint64(10) + (word >> np.uint64(8))) & np.uint64(0x00FF00FF00FF00FF)
    word = (word * np.uint64(100) + (word >> np.uint64(16))) & np.uint64(0x0000FFFF0000FFFF)
    value = int(
        np.int64((word * np.uint64(10_000) + (word >> np.uint64(32))) & np.uint64(2**32 - 1))
    )
    end = first + count
    if count == _WORD_BYTES:
        while _ZERO <= byte_at(data, end) <= _NINE:
            value, end = value * 10 + int(byte_at(data, end)) - _ZERO, end + 1
    if end - first > _MOST_DIGITS or (byte_at(data, first) == _ZERO and end - start > 1):
        return _NOT_PLAIN, 0
    return end, -value if first > start else value


@kernel
def _skip_blanks(data: Array, position: int, delimiter: int) -> int:
    while byte_at(data, position) == _SPACE or (
        byte_at(data, position) == _TAB and delimiter != _TAB
    ):
        position += 1
    return position


@kernel
def _read_rows(
    data: Array, delimiter: int, mark: int, roles: Array, ends: Array, values: Array, spans: Array
) -> tuple[int, bool]:
    """Fill `ends` and `values`. Gives the rows, or _NOT_PLAIN, and whether all values are whole.

    A value that is left NaN has its place in `spans`. `data` is at least a word long.
    """
    position, row, is_whole, size = 0, 0, True, len(data)
    while position < size:
        if byte_at(data, position) == _LF or byte_at(data, position) == _CR:
            position += 1
            continue
        for column in range(len(roles)):
            start = position = _skip_blanks(data, position, delimiter)
            if roles[column] <= _DST:
                position, ends[roles[column], row] = _scan_id(data, start)
                if position == _NOT_PLAIN:
                    return _NOT_PLAIN, False
            elif roles[column] == _VALUE:
                position, digits, power, spelling = scan_number(data, start, size, mark)
                if spelling == NO_NUMBER:
                    return _NOT_PLAIN, False
                values[row], is_whole = to_double(digits, power), is_whole and spelling != REAL
                spans[row, 0], spans[row, 1] = start, position
            else:
                # Comments, byte-order marks and tables' footers start with no letter or digit.
                if column == 0 and not _ZERO <= byte_at(data, start) < 0x80:
                    return _NOT_PLAIN, False
                while byte_at(data, position) != delimiter and byte_at(data, position) > _CR:
                    if byte_at(data, position) == _QUOTE:
                        return _NOT_PLAIN, False
                    position += 1
            if column + 1 < len(roles):
                if byte_at(data, position) != delimiter and (
                    delimiter != _SPACE or byte_at(data, position) != _TAB
                ):
                    return _NOT_PLAIN, False
                position += 1
        position = _skip_blanks(data, position, delimiter)
        if byte_at(data, position) != _LF and byte_at(data, position) != _CR:
            return _NOT_PLAIN, False
        position, row = position + 1, row + 1
    return row, is_whole


@dataclass(frozen=True)
class PlainEdges:
    """The edges of a piece."""

    src: Array
    dst: Array
    #: None if no column is for them. Those that overflow are infinite.
    values: Array | None
    #: Whether every value is spelled as a whole number.
    is_whole: bool


@dataclass(frozen=True)
class PlainRows:
    """What the rows of one table are like when they are plain."""

    delimiter: str
    width: int
    #: The positions of src, dst and, if there is one, the value.
    columns: tuple[int, ...]
    #: The decimal mark. With none, only whole values are plain.
    mark: int | None

    def read(self, piece: Piece) -> PlainEdges | None:
        """The edges, or None if the piece is not plain, or is too small to compile anything for."""
        mark, has_values = self.mark or 0, len(self.columns) > _VALUE
        is_usual = self.delimiter in _DELIMITERS and mark != ord(self.delimiter)
        if (
            not is_usual
            or max(self.columns) >= self.width
            or interpreting.is_small(len(piece.text))
        ):
            return None
        roles = np.full(self.width, _IGNORED)
        roles[list(self.columns)] = range(len(self.columns))
        data = np.frombuffer(piece.text.ljust(_WORD_BYTES, b"\n"), np.uint8)
        # One more than the line endings, since a row may fail once it has been written to.
        most = piece.line_count + 1
        ends, values = np.empty((2, most), np.int64), np.empty(most * has_values)
        spans = np.empty((len(values), 2), np.int32)
        count, is_whole = _read_rows(data, ord(self.delimiter), mark, roles, ends, values, spans)
        if count == _NOT_PLAIN:
            return None
        values = values[:count]
        if len(long := np.flatnonzero(np.isnan(values))):
            values[long] = round_long(Fields(data.copy(), spans)[long])
        return PlainEdges(
            ends[_SRC, :count], ends[_DST, :count], values if has_values else None, is_whole
        )

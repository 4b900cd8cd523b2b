"""Splitting lines into fields, in compiled code.

pyarrow's CSV reader has no comments, runs of blanks, rows of unequal length or line numbers, and
every format here needs some of them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fewpass.connectors.text.lines import Piece
from fewpass.core import limits
from fewpass.core.compiling import Array, compiled, kernel
from fewpass.core.ids import Texts

#: As a delimiter: any run of spaces and tabs.
BLANKS = " "

# A row's flags. A MARKED row starts with # or %. In a COMMENT no word is attached to that mark.
MARKED, COMMENT, BAD_QUOTE = 1, 2, 4

# What a field holds. A CANONICAL integer is spelled as it would be printed: not 007, +7 or -0.
OTHER, INTEGER, CANONICAL = range(3)

_FIRST, _WIDTH, _FILLED, _LINE, _FLAGS = range(5)
_TAB, _LF, _CR, _SPACE, _QUOTE, _HASH, _PERCENT, _PLUS, _MINUS, _ZERO = b'\t\n\r "#%+-0'


@kernel
def _is_line_end(byte: Any) -> Any:
    return (byte == _LF) | (byte == _CR)


@kernel
def _is_padding(byte: Any, delimiter: int) -> Any:
    return (byte == _SPACE) | ((byte == _TAB) & (delimiter != _TAB))


@kernel
def _ends_field(byte: Any, delimiter: int) -> Any:
    return (byte == delimiter) | _is_line_end(byte) | ((byte == _TAB) & (delimiter == _SPACE))


@kernel
def _closing_quote(data: Array, position: int, may_span_lines: bool) -> tuple[int, int, bool]:
    """Where the quote that opens at `position` ends, the lines it passes, and if it holds tabs."""
    lines, has_tab = 0, False
    position += 1
    while position < len(data):
        byte = data[position]
        if byte == _QUOTE:
            if data[position + 1] != _QUOTE:
                break
            position += 1
        elif _is_line_end(byte):
            if not may_span_lines:
                break
            lines += byte == _CR or data[position - 1] != _CR
        has_tab |= byte == _TAB
        position += 1
    return position, lines, has_tab


@kernel
def _undouble_quotes(data: Array, start: int, end: int) -> int:
    written = start
    while start < end:
        data[written] = data[start]
        start += 2 if data[start] == _QUOTE else 1
        written += 1
    return written


@compiled
def _split(data: Array, delimiter: int, is_last: bool) -> tuple[Array, Array, int, int]:
    """The rows, each field's start and end, and the bytes and lines that they take up.

    `data` ends with a line ending, which stops every scan. Quoted fields are unquoted in place.
    """
    rows, spans = np.empty((len(data), 5), np.int32), np.empty((len(data), 2), np.int32)
    position = line = row = count = 0
    while position < len(data):
        row_start, row_line, first, filled, flags = position, line, count, 0, 0
        if data[position] == 0xEF and data[position + 1] == 0xBB and data[position + 2] == 0xBF:
            position += 3  # Files that were joined keep their byte-order marks.
        while _is_padding(data[position], delimiter):
            position += 1
        if data[position] == _HASH or data[position] == _PERCENT:
            after = data[position + 1]
            is_alone = after <= _SPACE or after == data[position]
            flags = MARKED | COMMENT if is_alone else MARKED
        while delimiter != _SPACE or not _is_line_end(data[position]):
            start, end = position, -1
            if data[position] == _QUOTE:
                may_span_lines = delimiter != _SPACE and not flags & MARKED
                close, lines, has_tab = _closing_quote(data, position, may_span_lines)
                if close == len(data):
                    if not is_last and close - row_start <= limits.MAX_LINE_BYTES:
                        return rows[:row], spans[:first], row_start, row_line
                elif data[close] == _QUOTE:
                    after_quote = close + 1
                    while delimiter != _SPACE and _is_padding(data[after_quote], delimiter):
                        after_quote += 1
                    if _ends_field(data[after_quote], delimiter):
                        if delimiter == _TAB and lines and has_tab:
                            flags |= BAD_QUOTE  # More likely two stray quotes, with rows between.
                        else:
                            start, end = start + 1, _undouble_quotes(data, start + 1, close)
                            position, line = after_quote, line + lines
                # Writers of tabs and blanks seldom quote, so there a stray quote is a character.
                if end < 0 and delimiter != _TAB and delimiter != _SPACE:
                    flags |= BAD_QUOTE
            if end < 0:
                while not _ends_field(data[position], delimiter):
                    position += 1
                end = position
                while end > start and _is_padding(data[end - 1], delimiter):
                    end -= 1
            spans[count, 0], spans[count, 1] = start, end
            count += 1
            if end > start:
                filled = count - first
            if _is_line_end(data[position]):
                break
            position += 1
            while _is_padding(data[position], delimiter):
                position += 1
        rows[row, _FIRST], rows[row, _WIDTH], rows[row, _FILLED] = first, count - first, filled
        rows[row, _LINE], rows[row, _FLAGS] = row_line, flags
        if data[position] == _CR and position + 1 < len(data) and data[position + 1] == _LF:
            position += 1
        position, line, row = position + 1, line + 1, row + 1
    return rows[:row], spans[:count], position, line


@compiled
def _column(rows: Array, spans: Array, column: int) -> Array:
    chosen = np.zeros((len(rows), 2), np.int32)
    for row in range(len(rows)):
        if column < rows[row, _WIDTH]:
            field = rows[row, _FIRST] + column
            chosen[row, 0], chosen[row, 1] = spans[field, 0], spans[field, 1]
    return chosen


@compiled
def _parse_integers(data: Array, spans: Array) -> tuple[Array, Array]:
    values, kinds = np.zeros(len(spans), np.int64), np.zeros(len(spans), np.uint8)
    for field in range(len(spans)):
        start, end = spans[field, 0], spans[field, 1]
        sign = data[start]
        first = start + ((sign == _MINUS) | (sign == _PLUS))
        if not 0 < end - first <= 19:  # Nineteen digits cannot overflow 64 unsigned bits.
            continue
        size, is_number = np.uint64(0), True
        for position in range(first, end):
            digit = np.uint64(data[position]) - np.uint64(_ZERO)
            is_number &= bool(digit < np.uint64(10))
            size = size * np.uint64(10) + digit
        if is_number and size <= np.uint64(2**63 - 1) + np.uint64(sign == _MINUS):
            values[field] = -np.int64(size) if sign == _MINUS else np.int64(size)
            is_padded = sign == _PLUS or (data[first] == _ZERO and end - start > 1)
            kinds[field] = INTEGER if is_padded else CANONICAL
    return values, kinds


@compiled
def _gather(data: Array, spans: Array, offsets: Array) -> Array:
    texts = np.empty(offsets[-1], np.uint8)
    for field in range(len(spans)):
        for step in range(spans[field, 1] - spans[field, 0]):
            texts[offsets[field] + step] = data[spans[field, 0] + step]
    return texts


@dataclass(frozen=True)
class Fields:
    """Some fields of a piece of text."""

    data: Array
    #: A row (start, end) for each.
    spans: Array

    def __getitem__(self, chosen: Array) -> "Fields":
        return Fields(self.data, self.spans[chosen])

    @property
    def lengths(self) -> Array:
        return self.spans[:, 1] - self.spans[:, 0]

    @property
    def initials(self) -> Array:
        """The first byte of each field that is not empty."""
        initials: Array = self.data[self.spans[:, 0]]
        return initials

    def integers(self) -> tuple[Array, Array]:
        """Each field's value, and whether it is OTHER, an INTEGER or CANONICAL."""
        return _parse_integers(self.data, self.spans)

    def texts(self) -> Texts:
        offsets = np.zeros(len(self.spans) + 1, np.int64)
        np.cumsum(self.lengths, out=offsets[1:])
        return Texts(offsets, _gather(self.data, self.spans, offsets))

    def equal(self, text: str) -> Array:
        """Which fields are exactly that text."""
        wanted = text.encode()
        is_equal: Array = self.lengths == len(wanted)
        for step, byte in enumerate(wanted):
            if not len(candidates := np.flatnonzero(is_equal)):
                break
            is_equal[candidates] = self.data[self.spans[candidates, 0] + step] == byte
        return is_equal

    def decoded(self) -> list[str]:
        data = self.data.data
        return [str(data[start:end], "utf-8", "replace") for start, end in self.spans.tolist()]


@dataclass(frozen=True)
class Rows:
    """Some rows of a piece of text. A blank line is a row that has nothing `filled`."""

    table: Array
    fields: Fields
    piece: Piece

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, chosen: Array) -> "Rows":
        """The rows that a mask, or a list of positions, picks."""
        if chosen.dtype == np.bool_ and chosen.all():
            return self
        return replace(self, table=self.table[chosen])

    @property
    def widths(self) -> Array:
        return self.table[:, _WIDTH]

    @property
    def filled(self) -> Array:
        """The widths without trailing empty fields."""
        return self.table[:, _FILLED]

    @property
    def flags(self) -> Array:
        return self.table[:, _FLAGS]

    @property
    def lines(self) -> Array:
        return self.table[:, _LINE].astype(np.int64) + self.piece.line

    def column(self, number: int) -> Fields:
        """One field of each row; an empty one where the row is too short."""
        return Fields(self.fields.data, _column(self.table, self.fields.spans, number))

    def flattened(self) -> tuple[Fields, Array, Array]:
        """Every field, with the position of its row and of its column."""
        rows = np.repeat(np.arange(len(self)), self.widths)
        columns = np.arange(len(rows)) - (np.cumsum(self.widths) - self.widths)[rows]
        return self.fields[self.table[rows, _FIRST] + columns], rows, columns

    def decoded(self, row: int, most: int) -> list[str]:
        """The first fields of one row."""
        first, width = self.table[row, :2].tolist()
        spans = self.fields.spans[first : first + min(width, most)]
        return Fields(self.fields.data, spans).decoded()

    def as_typed(self, row: int) -> str:
        """The line on which a row starts."""
        return self.piece.text.splitlines()[int(self.table[row, _LINE])].decode(errors="replace")


def split_rows(pieces: Iterable[Piece], delimiter: str) -> Iterator[Rows]:
    """The rows of each piece. A quoted field may go on in the next one."""
    rest = Piece(b"", 1)
    for piece in pieces:
        whole = Piece(rest.text + piece.text, rest.line) if rest.text else piece
        rows, rest = _split_piece(whole, delimiter, is_last=False)
        yield rows
    if rest.text:
        yield _split_piece(rest, delimiter, is_last=True)[0]


def _split_piece(piece: Piece, delimiter: str, *, is_last: bool) -> tuple[Rows, Piece]:
    data = np.frombuffer(bytearray(piece.text), np.uint8)
    table, spans, used, lines = _split(data, ord(delimiter), is_last)
    return Rows(table, Fields(data, spans), piece), Piece(piece.text[used:], piece.line + lines)

"""From a piece of text to its rows and fields, which are positions in its bytes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from fewpass.connectors.formats.text.lines import Piece, count_lines, not_utf8
from fewpass.connectors.formats.text.splitter import (
    BAD_QUOTE,
    BLANKS,
    END,
    FILLED,
    FIRST,
    FLAGS,
    LINE,
    START,
    STRAY_QUOTE,
    WIDTH,
    split,
)
from fewpass.connectors.source import Cursor, Place, excerpt
from fewpass.core.compiling import Array
from fewpass.core.ids import Texts, as_strings, gather, to_arrow

_ESCAPES = {"double": ord('"'), "backslash": ord("\\")}

#: Besides the delimiter, the bytes that may come before a quote that leaves its field open.
#: 0xBF is the last byte of a byte-order mark.
_BEFORE_OPEN_QUOTE = b" \t\r\n\\\xbf"
_LOOK_BACK_BYTES = 4096


def _pick(table: Array, chosen: Array | slice) -> Array:
    """`table[chosen]`, which NumPy is several times slower at."""
    if isinstance(chosen, slice):
        return table[chosen]
    if chosen.dtype != np.bool_:
        return table.take(chosen, axis=0)
    return table if chosen.all() else table.compress(chosen, axis=0)


def text_column(texts: Texts, is_null: Array, place: Place) -> pa.Array:
    """The texts as strings. They must be valid UTF-8."""
    try:
        column = as_strings(texts)
    except pa.ArrowInvalid:
        cells = enumerate(to_arrow(texts).to_pylist())
        row = next(n for n, cell in cells if cell.decode(errors="replace").encode() != cell)
        raise not_utf8(place(row)) from None
    if not is_null.any():
        return column
    validity = pa.py_buffer(np.packbits(~is_null, bitorder="little"))
    return pa.Array.from_buffers(column.type, len(column), [validity, *column.buffers()[1:]])


@dataclass(frozen=True)
class Spans:
    """Some fields of a piece of text."""

    data: Array
    #: A row (start, end) for each.
    spans: Array

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, chosen: Array | slice) -> "Spans":
        return Spans(self.data, _pick(self.spans, chosen))

    @cached_property
    def lengths(self) -> Array:
        return self.spans[:, END] - self.spans[:, START]

    @cached_property
    def initials(self) -> Array:
        """The first byte of each field. For an empty field the entry means nothing."""
        initials: Array = self.data.take(self.spans[:, START])
        return initials

    @property
    def is_quoted(self) -> Array:
        is_quoted: Array = self.data.take(self.spans[:, START] - 1) == ord('"')
        return is_quoted

    def texts(self) -> Texts:
        return gather(self.data, self.spans[:, START], self.lengths)

    def emptied(self, is_chosen: Array) -> "Spans":
        """The same, with the fields that a mask marks made empty."""
        return Spans(self.data, self.spans * ~is_chosen[:, None]) if is_chosen.any() else self

    def to_column(self, place: Place) -> pa.Array:
        """The fields as strings, with null for each that is empty."""
        return text_column(self.texts(), self.lengths == 0, place)

    def equal(self, text: str) -> Array:
        """Which fields are exactly that text."""
        wanted = text.encode()
        is_equal: Array = self.lengths == len(wanted)
        for step, byte in enumerate(wanted):
            if not len(candidates := np.flatnonzero(is_equal)):
                break
            is_equal[candidates] = self.data[self.spans[candidates, START] + step] == byte
        return is_equal


@dataclass(frozen=True)
class Rows:
    """Some rows of a piece of text. A blank line is a row that has nothing `filled`."""

    #: An entry for each row, with the columns FIRST, WIDTH, FILLED, LINE and FLAGS of `splitter`.
    table: Array
    #: The fields of the whole piece, also of rows that are not in `table`.
    fields: Spans
    piece: Piece
    #: How quotes within quotes were read, as `--quoting` names it.
    quoting: str

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, chosen: Array | slice) -> "Rows":
        """The rows that a mask, a slice or a list of positions picks."""
        return replace(self, table=_pick(self.table, chosen))

    @property
    def widths(self) -> Array:
        return self.table[:, WIDTH]

    @property
    def filled(self) -> Array:
        """The widths without trailing empty fields."""
        return self.table[:, FILLED]

    @property
    def flags(self) -> Array:
        return self.table[:, FLAGS]

    @property
    def lines(self) -> Array:
        return self.table[:, LINE].astype(np.int64) + self.piece.line

    def column(self, number: int | Array) -> Spans:
        """One field of each row; an empty one where the row is too short."""
        if not len(self.fields):
            return Spans(self.fields.data, np.zeros((len(self), 2), np.int32))
        positions: Array = np.add(self.table[:, FIRST], number, dtype=np.intp)
        spans = self.fields.spans.take(positions, axis=0, mode="clip")
        if (is_short := self.widths <= number).any():
            spans[is_short] = 0
        return Spans(self.fields.data, spans)

    def tail(self, number: int) -> Spans:
        """Each row from that field to its end, as one field."""
        starts = self.column(number).spans[:, START]
        ends = self.column(self.widths - 1).spans[:, END]
        return Spans(self.fields.data, np.column_stack((starts, ends * (self.widths > number))))

    def flattened(self) -> tuple[Spans, Array, Array]:
        """Every field, with the position of its row and of its column."""
        rows = np.repeat(np.arange(len(self)), self.widths)
        columns = np.arange(len(rows)) - (np.cumsum(self.widths) - self.widths)[rows]
        return self.fields[self.table[rows, FIRST] + columns], rows, columns

    def decoded(self, row: int, most: int) -> list[str]:
        """The first fields of one row."""
        first, width = self.table[row, [FIRST, WIDTH]].tolist()
        data, spans = self.fields.data.data, self.fields.spans[first : first + min(width, most)]
        return [str(data[start:end], "utf-8", "replace") for start, end in spans.tolist()]

    def describe(self, row: int, where: str) -> str:
        """For the start of a message about a row of the file `where`."""
        return f"Line {self.lines[row]} of {where}, {excerpt(self.as_typed(row))},"

    @property
    def as_typed(self) -> Callable[[int], str]:
        """Gives the line on which a row starts."""
        return lambda row: self.piece.start_of_line(self.piece.line + int(self.table[row, LINE]))


@dataclass(frozen=True)
class Dialect:
    """How lines are split into fields."""

    delimiter: str
    #: As `--quoting` names it. With None, each piece is read in the way that leaves fewer faults.
    quoting: str | None = None
    #: Whether every line is a record and every cell means what it says, as in a saved result.
    is_verbatim: bool = False

    def rows(self, pieces: Iterable[Piece]) -> Iterator[Rows]:
        """The rows of each piece, in this thread."""
        return map(self.split, self.whole_rows(pieces, Cursor()))

    def whole_rows(self, pieces: Iterable[Piece], cursor: Cursor) -> Iterator[Piece]:
        """The same text, never cut within quotes, so that each piece can be split by itself."""
        rest = Piece(cursor.open_row, cursor.line - count_lines(cursor.open_row))
        for piece in pieces:
            if rest.text:
                piece, rest = Piece(rest.text + piece.text, rest.line), Piece(b"", 1)
            if self._may_end_in_quotes(piece.text):
                rest = self._best_split(piece, is_last=False)[1]
                piece = Piece(piece.text[: len(piece.text) - len(rest.text)], piece.line)
            if piece.text:
                yield piece
        cursor.open_row = rest.text
        if rest.text and cursor.stop is None:
            yield rest

    def _may_end_in_quotes(self, text: bytes) -> bool:
        """A quick test: whether the last quote that is not doubled could open a field."""
        if self.delimiter == BLANKS or not (end := text.rfind(b'"') + 1):
            return False
        tail = text[max(end - _LOOK_BACK_BYTES, 0) : end].replace(b'""', b"")
        before = tail.rpartition(b'"')[0][-1:]
        return not before or before in _BEFORE_OPEN_QUOTE + self.delimiter.encode()

    def split(self, piece: Piece) -> Rows:
        """The rows of a piece that is not cut within a row, as `whole_rows` gives it."""
        return self._best_split(piece, is_last=True)[0]

    def _best_split(self, piece: Piece, *, is_last: bool) -> tuple[Rows, Piece]:
        usual = self._split(piece, self.quoting or "double", is_last)
        if self.quoting is None and b"\\" in piece.text and b'\\"' in piece.text:
            return min(usual, self._split(piece, "backslash", is_last), key=_faults)
        return usual

    def _split(self, piece: Piece, quoting: str, is_last: bool) -> tuple[Rows, Piece]:
        """The rows, and the rest of the text: a last row with an open quote, unless `is_last`."""
        data = np.frombuffer(bytearray(piece.text), np.uint8)
        delimiter, escape = ord(self.delimiter), _ESCAPES[quoting]
        table, spans, used, lines = split(data, delimiter, escape, self.is_verbatim, is_last)
        rest = Piece(piece.text[used:], piece.line + int(lines))
        return Rows(table, Spans(data, spans), piece, quoting), rest


def _faults(reading: tuple[Rows, Piece]) -> int:
    rows, rest = reading
    return int(np.count_nonzero(rows.flags & (BAD_QUOTE | STRAY_QUOTE))) + bool(rest.text)

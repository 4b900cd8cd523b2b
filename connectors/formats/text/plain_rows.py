"""The fast path from bytes to columns, for a piece whose every row is plain.

A plain row has the table's width, is no comment or footer, and has no escape or line break within
quotes. Any other row sends the whole piece to the general splitter, so this path needs no errors of
its own. With it, a CSV of integers is read 2.5 times as fast, and one of strings 1.5 times.
pyarrow's reader is as fast for strings, but takes twice as long for integers.
"""

import re
from collections.abc import Sequence

import numpy as np

from fewpass.connectors.formats.text.lines import Piece
from fewpass.connectors.formats.text.rows import text_column
from fewpass.connectors.formats.text.splitter import BLANKS
from fewpass.connectors.source import Batch
from fewpass.core import interpreting
from fewpass.core.compiling import Array, inlined, kernel
from fewpass.core.ids import byte_at, gather, to_arrow
from fewpass.core.intrinsics import load_word, trailing_zeros

# How a column is read.
_INTEGER, _TEXT, _IGNORED = range(3)

_TAB, _LF, _CR, _SPACE, _QUOTE, _MINUS, _ZERO, _NINE = b'\t\n\r "-09'
_DELIMITERS = ",;|\t \x01"
_WORD_BYTES = 8
_MOST_DIGITS = 18
_NOT_PLAIN = -1

_SAMPLE_LINES = 8
_DIGITS = re.compile(rb"\s*-?[0-9]*\s*")

#: Multiplying a byte by this repeats it in all eight bytes of a 64-bit word.
_EACH_BYTE = np.uint64(0x0101010101010101)
_TOP_BITS = np.uint64(0x8080808080808080)

#: How comments, byte-order marks and the footers of `delimited.py` start: by their first byte,
#: by their first four ("Time", "Run ", "only"), or by the four after a number, as in `3 rows`.
_IS_ODD_INITIAL = np.isin(np.arange(256), list(b"#%([.\xe2\xef"))
_FOOTER_STARTS = np.frombuffer(b"TimeRun only", np.uint32)
_AFTER_ROW_COUNT = np.frombuffer(b" row\trow", np.uint32)


@inlined
def _scan_integer(data: Array, start: int) -> tuple[int, int]:
    """(end, value) of the integer at `start`. `end` is _NOT_PLAIN for `007`, `+7` or `-0`."""
    first = start + 1 if byte_at(data, start) == _MINUS else start
    # Up to eight digits at once: a loop would mispredict the end of most ids.
    word = load_word(data, first) ^ _EACH_BYTE * np.uint64(_ZERO)
    count = trailing_zeros((word | (word + _EACH_BYTE * np.uint64(0x80 - 10))) & _TOP_BITS) >> 3
    if count == 0:
        return _NOT_PLAIN, 0
    word <<= np.uint64(64 - 8 * count)
    word = (word * np.uint64(10) + (word >> np.uint64(8))) & np.uint64(0x00FF00FF00FF00FF)
    word = (word * np.uint64(100) + (word >> np.uint64(16))) & np.uint64(0x0000FFFF0000FFFF)
    word = (word * np.uint64(10_000) + (word >> np.uint64(32))) & np.uint64(2**32 - 1)
    value, end = int(np.int64(word)), first + count
    if count == _WORD_BYTES:
        while _ZERO <= byte_at(data, end) <= _NINE:
            value, end = value * 10 + int(byte_at(data, end)) - _ZERO, end + 1
    if end - first > _MOST_DIGITS or (byte_at(data, first) == _ZERO and end - start > 1):
        return _NOT_PLAIN, 0
    return end, -value if first > start else value


@inlined
def _bytes_below(word: np.uint64, limit: int) -> np.uint64:
    """A word whose lowest set bit lies in the first byte of `word` that is below `limit`."""
    return (word - _EACH_BYTE * np.uint64(limit)) & ~word & _TOP_BITS


@inlined
def _scan_text(data: Array, position: int, delimiter: int) -> int:
    """Where the next delimiter, quote, tab or line ending is."""
    while True:
        word = load_word(data, position)
        stops = _bytes_below(word, _CR + 1) | _bytes_below(word ^ _EACH_BYTE * np.uint64(_QUOTE), 1)
        stops |= _bytes_below(word ^ _EACH_BYTE * np.uint64(delimiter), 1)
        if stops:
            return position + (trailing_zeros(stops) >> 3)
        position += _WORD_BYTES


@inlined
def _skip_blanks(data: Array, position: int, delimiter: int) -> int:
    while byte_at(data, position) == _SPACE or (
        byte_at(data, position) == _TAB and delimiter != _TAB
    ):
        position += 1
    return position


@inlined
def _may_be_no_record(data: Array, position: int) -> bool:
    """Whether the row that starts here may be a comment or a footer, such as `3 rows in set`."""
    word = np.uint32(load_word(data, position))
    is_odd = _IS_ODD_INITIAL[byte_at(data, position)]
    for footer_start in _FOOTER_STARTS:
        is_odd |= word == footer_start
    while _ZERO <= byte_at(data, position) <= _NINE:
        position += 1
    word = np.uint32(load_word(data, position))
    return bool(is_odd | (word == _AFTER_ROW_COUNT[0]) | (word == _AFTER_ROW_COUNT[1]))


@kernel
def _read_rows(
    data: Array,
    delimiter: int,
    kinds: Array,
    slots: Array,
    cells: Array,
    sizes: Array,
    lines: Array,
) -> int:
    """The number of rows, or _NOT_PLAIN. `data` ends with a word of padding.

    Column c of row r goes into `cells[slots[c], r]`: the integer, or where the text starts. `sizes`
    gets the length of the text. `lines` gets the number of lines above each row.
    """
    position = row = line = 0
    starts_with_integers = kinds[0] == _INTEGER and kinds[1] == _INTEGER
    while position < len(data) - _WORD_BYTES:
        if byte_at(data, position) == _LF or byte_at(data, position) == _CR:
            line += byte_at(data, position) == _LF or byte_at(data, position + 1) != _LF
            position += 1
            continue
        filled = 0
        for column in range(len(kinds)):
            start = position = _skip_blanks(data, position, delimiter)
            is_quoted = byte_at(data, start) == _QUOTE
            if (
                column == 0
                and not starts_with_integers
                and _may_be_no_record(data, start + is_quoted)
            ):
                return _NOT_PLAIN
            if kinds[column] == _INTEGER:
                position, cells[slots[column], row] = _scan_integer(data, start)
                if position == _NOT_PLAIN:
                    return _NOT_PLAIN
                filled += 1
            else:
                start += is_quoted
                end = position = _scan_text(data, start, _QUOTE if is_quoted else delimiter)
                if is_quoted and (byte_at(data, end) != _QUOTE or end == start):
                    return _NOT_PLAIN
                while not is_quoted and end > start and byte_at(data, end - 1) == _SPACE:
                    end -= 1
                position, filled = position + is_quoted, filled + (end > start)
                if kinds[column] == _TEXT:
                    cells[slots[column], row], sizes[slots[column], row] = start, end - start
            if column + 1 < len(kinds):
                is_blank = delimiter == _SPACE and byte_at(data, position) == _TAB
                if byte_at(data, position) != delimiter and not is_blank:
                    return _NOT_PLAIN
                position += 1
        position = _skip_blanks(data, position, delimiter)
        if filled < 2 or (byte_at(data, position) != _LF and byte_at(data, position) != _CR):
            return _NOT_PLAIN
        lines[row], row = line, row + 1
    return row


def read_plain_rows(
    piece: Piece, delimiter: str, width: int, fields: Sequence[int], where: str
) -> Batch | None:
    """The records, or None if the piece is not plain, or is too small to compile anything for.

    A column of canonical integers comes as int64, which loses nothing of its text.
    """
    text = piece.text
    may_have_escapes = b'"' in text and b"\\" in text
    is_suitable = delimiter in _DELIMITERS and width > 1 and not may_have_escapes
    if not is_suitable or interpreting.is_small(len(text)):
        return None
    data = np.frombuffer(text + b"\n" * _WORD_BYTES, np.uint8)
    # One spare row, since cells are written before their row is known to be plain.
    most = piece.line_count + 1
    if most * width > 2 * len(data):  # Most lines are too short, and would waste the arrays.
        return None
    cells, sizes = np.empty((2, len(fields), most), np.int64)
    lines, slots, kinds = (
        np.empty(most, np.int32),
        np.zeros(width, np.int64),
        np.full(width, _IGNORED),
    )
    slots[list(fields)] = range(len(fields))
    # If a likely column of integers holds anything else, try again with every column as text.
    for integer_fields in dict.fromkeys((_likely_integers(text, delimiter, fields), ())):
        kinds[list(fields)], kinds[list(integer_fields)] = _TEXT, _INTEGER
        if (rows := _read_rows(data, ord(delimiter), kinds, slots, cells, sizes, lines)) >= 0:
            break
    else:
        return None
    first_line = piece.line

    def place(row: int) -> str:
        return f"Line {first_line + int(lines[row])} of {where}"

    columns = {
        field: to_arrow(starts)
        if kinds[field] == _INTEGER
        else text_column(gather(data, starts, lengths), lengths == 0, place)
        for field, starts, lengths in zip(fields, cells[:, :rows], sizes[:, :rows], strict=True)
    }
    return Batch(
        rows, columns, place, as_typed=lambda n: piece.start_of_line(first_line + int(lines[n]))
    )


def _likely_integers(text: bytes, delimiter: str, fields: Sequence[int]) -> tuple[int, ...]:
    """The fields that hold digits alone in the first few lines."""
    lines = text[: 1 << 12].splitlines()[:_SAMPLE_LINES]
    rows = [line.split(None if delimiter == BLANKS else delimiter.encode()) for line in lines]
    return tuple(
        field
        for field in fields
        if all(_DIGITS.fullmatch(row[field]) for row in rows if field < len(row))
    )
